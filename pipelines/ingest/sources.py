"""Whatever holds a log, as one table: files, folders, partitions, DataFrames and Arrow tables."""

import glob
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from ...models.errors import InputError
from .. import limits
from ..data.wording import listing
from ..outputs import MANIFEST, results_in
from ..read_options import ReadOptions
from .files import DAMAGE, open_file
from .parts import FramePart, Part, TablePart
from .text import Column, as_text, key

_BATCH_ROWS, _SAMPLE_ROWS = 1 << 20, 1000
_DATA_SUFFIXES = {
    ".parquet",
    ".pq",
    ".csv",
    ".tsv",
    ".txt",
    ".log",
    ".jsonl",
    ".ndjson",
    ".json",
    ".xlsx",
    ".xls",
}
_PACKED_SUFFIXES = {".gz", ".bz2", ".xz", ".zip"}

Partition = dict[str, str]  # the values that folders such as `site=north` give to every row of a file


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
        for part, partition in self.parts:
            for batch in _batches(part, partition, self.columns, _SAMPLE_ROWS, required=False):
                if len(batch):
                    return {name: batch[name][:_SAMPLE_ROWS] for name in self.columns}
        raise InputError(f"{self.label} has a header but no rows: export the log again.")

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

    def take(self, rows: np.ndarray, partitions: bool = True) -> pd.DataFrame:
        """Every column of a few rows, given in ascending order, as text."""
        names = [name for name in self.columns if partitions or name not in self.parts[0][1]]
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
        owner = np.searchsorted(self._starts, rows, side="right") - 1
        for index in np.unique(owner):
            part, taken = self.parts[index][0], rows[owner == index]
            parts.append((TablePart(pa.table(columns).take(taken), part.name, part.header_line), {}))
        return Source(parts, name, rows - np.array(self._starts)[owner])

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
    for item in items:
        if isinstance(item, str | os.PathLike):
            parts += open_files(find_files(item), options)
        elif isinstance(item, pd.DataFrame):
            parts.append((FramePart(item), {}))
        elif hasattr(item, "__arrow_c_stream__") and hasattr(item, "schema"):
            parts.append((TablePart(pa.table(item), "the table"), {}))
        else:
            raise InputError(
                f"A {type(item).__name__} is not a log: give a path, a DataFrame or an Arrow table."
            )
    opened = Source(parts, name_of(items))
    if len({path.resolve() for path in opened.paths}) < len(opened.paths):
        raise InputError("The same file is given twice, which would count its visits twice: give it once.")
    return opened


def open_files(files: list[tuple[Path, Partition]], options: ReadOptions) -> list[tuple[Part, Partition]]:
    parts = []
    for path, partition in files:
        with _explained(path.name):
            parts.append((open_file(path, options), partition))
    return parts


def find_files(given: str | os.PathLike[str]) -> list[tuple[Path, Partition]]:
    """The file, the files that match a pattern, or the logs under a folder."""
    path = Path(given).expanduser()
    if path.is_file():
        return [(path, {})]
    if not path.exists():
        if matching := sorted(glob.glob(str(path))):  # Windows leaves patterns to the program
            return [file for match in matching if os.path.exists(match) for file in find_files(match)]
        raise InputError(f"There is no file or folder {str(given)!r}: check the path.")
    if not path.is_dir():
        raise InputError(
            f"{str(given)!r} is a pipe or a device, which cannot be read twice: save the log to a file."
        )
    found = []
    results = {listed.parent / name for listed in path.rglob(MANIFEST) for name in results_in(listed.parent)}
    for file in sorted(path.rglob("*")):
        steps = file.relative_to(path).parts
        hidden = any(step.startswith((".", "_", "~$")) and "=" not in step for step in steps)
        if file.is_file() and not hidden and file not in results and _looks_like_data(file):
            pairs = (step.split("=", 1) for step in steps[:-1] if "=" in step)
            found.append(
                (file, {unquote(k): unquote(v).replace("__HIVE_DEFAULT_PARTITION__", "") for k, v in pairs})
            )
    if not found:
        raise InputError(
            f"The folder {str(given)!r} holds no CSV, Parquet, xlsx or JSON Lines file: check the path."
        )
    parquet = [entry for entry in found if entry[0].suffix.lower() == ".parquet"]
    if parquet and len(parquet) < len(found):
        others = listing((file.name for file, _ in found if file.suffix.lower() != ".parquet"), 3)
        warnings.warn(
            f"Only the Parquet files in {str(given)!r} are read, not {others}: name any others beside it.",
            stacklevel=2,
        )
    return parquet or found


def name_of(items: list[Any]) -> str:
    if not isinstance(items[0], str | os.PathLike):
        return "log"
    path = Path(items[0]).absolute()
    while path.suffix.lower() in _DATA_SUFFIXES | _PACKED_SUFFIXES:
        path = path.with_suffix("")
    return path.name + (f" and {len(items) - 1} more" if len(items) > 1 else "")


def _looks_like_data(file: Path) -> bool:
    suffix = file.suffix.lower()
    known = suffix in _DATA_SUFFIXES | _PACKED_SUFFIXES or not suffix or file.name.startswith("queue_log")
    return known and not file.name.lower().startswith(("readme", "license", "licence"))


def _find(name: str, columns: list[str]) -> str | None:
    return name if name in columns else next((column for column in columns if key(column) == key(name)), None)


def _batches(
    part: Part, partition: Partition, names: list[str], size: int, required: bool
) -> Iterator[pa.Table]:
    own = {name: _find(name, part.columns) for name in names}
    for name in names:
        if required and own[name] is None and name not in partition:
            raise InputError(
                f"{part.name} lacks the column {name!r}, which another file has: read it separately."
            )
    stored = list(dict.fromkeys(filter(None, own.values()))) or part.columns[:1]
    with _explained(part.name):
        for batch in part.batches(stored, size):
            yield pa.table(
                {n: batch[own[n]] if own[n] else pa.repeat(partition.get(n, ""), len(batch)) for n in names}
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
        if isinstance(error, PermissionError):
            raise InputError(f"{name} cannot be opened: {error.strerror}.") from error
        cause = (str(error).splitlines() or [""])[0].split(". ")[0].rstrip(".")
        raise InputError(f"{name} is damaged or truncated ({cause}): copy or export it again.") from error
