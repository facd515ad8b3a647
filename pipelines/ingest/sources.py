"""Whatever holds a log, as one table: files, folders, partitions, DataFrames and Arrow tables."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...models.errors import InputError
from .. import limits
from ..data.wording import listing
from ..read_options import ReadOptions
from .files import DAMAGE, EmptyFile, open_file
from .folders import Partition, find_files, name_of
from .parts import FramePart, Part, TablePart, plain
from .text import Column, as_text, key

_BATCH_ROWS, _SAMPLE_ROWS, _SAMPLE_PARTS = 1 << 20, 1000, 50


@dataclass
class Source:
    """Parts whose columns are matched by name, whatever their order, case and spacing."""

    parts: list[tuple[Part, Partition]]
    name: str
    row_numbers: np.ndarray | None = None  # in the source that these rows were taken from
    _starts: list[int] = field(default_factory=list)

    @cached_property
    def columns(self) -> list[str]:
        first, partition = self.parts[0]
        names = list(dict.fromkeys([*first.columns, *partition]))
        known = {key(name) for name in names}
        later = {name: None for part, _ in self.parts[1:] for name in part.columns}
        return names + list({key(name): name for name in later if key(name) not in known}.values())

    @property
    def label(self) -> str:
        return self.parts[0][0].name if len(self.parts) == 1 else f"The log in {len(self.parts)} files"

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(part.path for part, _ in self.parts if part.path)

    @property
    def typed_by_hand(self) -> bool:
        """Whether titles, totals and empty lines are to be expected."""
        return any(part.header_line is not None for part, _ in self.parts)

    def find(self, name: str) -> str | None:
        return _find(name, self.columns)

    def require(self, name: str, option: str) -> str:
        found = self.find(name)
        if found is None:
            raise InputError(
                f"{self.label} has no column {name!r} for {option}: its columns are "
                f"{listing(self.columns, 30)}."
            )
        return found

    @cached_property
    def sample(self) -> dict[str, Column]:
        """The first rows of every column, to guess from."""
        batches, count = [], 0
        for part, partition in self.parts:
            with closing(_batches(part, partition, self.columns, _SAMPLE_ROWS, required=False)) as own:
                batches += islice(filter(len, own), 1)  # closed at once: Windows cannot replace an open file
            if (count := sum(map(len, batches))) >= _SAMPLE_ROWS or len(batches) >= _SAMPLE_PARTS:
                break
        if not count:
            raise InputError(f"{self.label} has a header but no rows: export the log again.")
        if len(batches) == 1:
            return {name: batches[0][name][:_SAMPLE_ROWS] for name in self.columns}
        return {
            name: _concatenate([batch[name][:_SAMPLE_ROWS] for batch in batches]) for name in self.columns
        }

    def read(self, names: list[str]) -> dict[str, Column]:
        """These columns in full."""
        batches, self._starts, count = [], [], 0
        for part, partition in self.parts:
            self._starts.append(count)
            for batch in _batches(part, partition, names, _BATCH_ROWS, required=True):
                batches.append(batch)
                count += len(batch)
                limits.ROWS.check(count, self.label)
        return {name: _concatenate([batch[name] for batch in batches]) for name in names}

    def take(self, rows: np.ndarray, partitions: bool = True, names: list[str] | None = None) -> pd.DataFrame:
        """Every column, or those named, of a few rows, given in ascending order, as text."""
        names = [name for name in names or self.columns if partitions or name not in self.parts[0][1]]
        pieces, start = [pd.DataFrame(columns=pd.Index(names), dtype=str)], 0
        for part, partition in self.parts if len(rows) else []:
            for batch in _batches(part, partition, names, _BATCH_ROWS // 16, required=False):
                low, high = np.searchsorted(rows, [start, start + len(batch)])
                if high > low:
                    taken = batch.take(rows[low:high] - start)
                    pieces.append(pa.table({name: as_text(taken[name]) for name in names}).to_pandas())
                start += len(batch)
        return pd.concat(pieces, ignore_index=True)

    def subset(self, columns: dict[str, Column], rows: np.ndarray, name: str) -> "Source":
        """Some rows that have been read, in ascending order, as a source that knows where they were."""
        parts: list[tuple[Part, Partition]] = []
        owner = self.part_of(rows)
        for index in np.unique(owner):
            part, taken = self.parts[index][0], rows[owner == index]
            parts.append((TablePart(pa.table(columns).take(taken), part.name, part.header_line), {}))
        return Source(parts, name, rows - np.array(self._starts)[owner])

    def part_of(self, rows: np.ndarray) -> np.ndarray:
        """The index of the part that each of these rows was read from."""
        return np.searchsorted(self._starts, rows, side="right") - 1

    def locate(self, row: int) -> str:
        """Where a person finds a row that has been read."""
        index = int(np.searchsorted(self._starts, row, side="right")) - 1
        part = self.parts[index][0]
        number = row - self._starts[index] if self.row_numbers is None else int(self.row_numbers[row])
        if part.header_line is None:
            return f"row {number + 1} of {part.name}"
        return f"line {number + part.header_line + 1} of {part.name}"


def open_source(source: Any, options: ReadOptions) -> Source:
    items = list(source) if isinstance(source, list | tuple | Iterator) else [source]
    if not items:
        raise InputError("No log was given: name a file or a folder.")
    parts: list[tuple[Part, Partition]] = []
    paths = [item for item in items if isinstance(item, str | os.PathLike)]
    parts += open_files([file for path in paths for file in find_files(path)], options)
    for item in items:
        if isinstance(item, pd.DataFrame):
            parts.append((FramePart(item), {}))
        elif hasattr(item, "__arrow_c_stream__") and hasattr(item, "schema"):
            parts.append((TablePart(pa.table(item), "the table"), {}))
        elif not isinstance(item, str | os.PathLike):
            raise InputError(
                f"A {type(item).__name__} is not a log: give a path, a DataFrame or an Arrow table."
            )
    opened = Source(parts, name_of(items))
    if len({path.resolve() for path in opened.paths}) < len(opened.paths):
        raise InputError("The same file is given twice, which would count its visits twice: give it once.")
    return opened


def open_files(files: list[tuple[Path, Partition]], options: ReadOptions) -> list[tuple[Part, Partition]]:
    parts, empty = [], []
    for path, partition in files:
        try:
            with _explained(path.name):
                parts.append((open_file(path, options), partition))
        except EmptyFile:
            empty.append(path.name)
            if len(empty) == len(files):
                raise
    if empty:
        parts[0][0].note += f" Nothing is in {listing(empty, 3)}."
    return parts


def _find(name: str, columns: list[str]) -> str | None:
    return name if name in columns else next((column for column in columns if key(column) == key(name)), None)


def _batches(
    part: Part, partition: Partition, names: list[str], size: int, required: bool
) -> Generator[pa.Table, None, None]:
    own = {name: _find(name, part.columns) for name in names}
    for name in names:
        if required and own[name] is None and name not in partition and not part.sparse:
            raise InputError(
                f"{part.name} lacks the column {name!r}, which another file has: read it separately."
            )
    stored = list(dict.fromkeys(filter(None, own.values()))) or part.columns[:1]
    with _explained(part.name):
        for batch in part.batches(stored, size):
            alike = {n: pa.scalar(partition.get(n), pa.string()) for n in names if not own[n]}
            yield pa.table(
                {n: plain(batch[own[n]]) if own[n] else pa.repeat(alike[n], len(batch)) for n in names}
            )


def _concatenate(pieces: list[Column]) -> Column:
    """Files may store one column in different types."""
    kinds = {piece.type for piece in pieces if piece.null_count < len(piece)} or {pa.string()}
    if len(kinds) == 1:
        [kind] = kinds
    elif all(map(pa.types.is_timestamp, kinds)) and len({kind.tz is None for kind in kinds}) == 1:
        kind = pa.timestamp("us", min((kind.tz for kind in kinds), key=str))
    else:
        kind, pieces = pa.string(), [as_text(piece) for piece in pieces]
    chunks = [chunk for piece in pieces for chunk in piece.chunks]
    return pa.chunked_array(
        [pa.nulls(len(c), kind) if c.null_count == len(c) else c.cast(kind, safe=False) for c in chunks], kind
    )


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        raise InputError(
            f"{name} is not in the encoding expected ({error}): name it with --encoding."
        ) from error
    except DAMAGE as error:
        if isinstance(error, PermissionError | FileNotFoundError):
            raise InputError(
                f"{name} cannot be opened ({error.strerror}): check that it is there, that you may read it, "
                "and that no other program has it open."
            ) from error
        cause = (str(error).splitlines() or [""])[0].split(". ")[0].rstrip(".")
        raise InputError(f"{name} is damaged or truncated ({cause}): copy or export it again.") from error
