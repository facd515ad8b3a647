"""One file or table of a log, read a batch at a time and only in the columns asked for."""

import os
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from .. import limits
from .text import tidy


class Part(ABC):
    name: str
    columns: list[str]
    path: Path | None = None
    header_line: int | None = None  # for text and sheets, where rows are found by their line
    guessed_encoding = False

    @abstractmethod
    def batches(self, names: list[str], size: int) -> Iterator[pa.Table]:
        """These columns, in batches of about `size` rows."""


class TablePart(Part):
    """Columns that are already in memory."""

    def __init__(self, table: pa.Table, name: str, header_line: int | None = None) -> None:
        table = _flatten(table)
        for position, kind in enumerate(table.schema.types):
            if pa.types.is_string_view(kind):  # as Polars sends text; few of Arrow's functions take it
                table = table.set_column(
                    position, table.column_names[position], table[position].cast(pa.string())
                )
        self.name, self.columns, self.header_line = name, distinct_names(table.column_names), header_line
        self._table = table.rename_columns(self.columns)

    def batches(self, names: list[str], size: int) -> Iterator[pa.Table]:
        for start in range(0, len(self._table), size):
            yield self._table.select(names).slice(start, size)


class FramePart(Part):
    """A DataFrame, whose columns are converted only when they are needed."""

    def __init__(self, frame: pd.DataFrame) -> None:
        named = any(name is not None and name not in frame.columns for name in frame.index.names)
        self._frame = frame.reset_index(allow_duplicates=True) if named else frame
        self.name, self.columns = "the table", distinct_names(map(str, self._frame.columns))

    def batches(self, names: list[str], size: int) -> Iterator[pa.Table]:
        for start in range(0, len(self._frame), size):
            piece = self._frame.iloc[start : start + size]
            yield pa.table({name: _from_series(piece.iloc[:, self.columns.index(name)]) for name in names})


class ParquetPart(Part):
    def __init__(self, path: Path) -> None:
        self.name, self.path = path.name, path.absolute()
        with self._open() as file:
            limits.ROWS.check(file.metadata.num_rows, self.name)
            self._stored = _flatten(file.schema_arrow.empty_table()).column_names
            self._repetitive = _repetitive_text(file.metadata)
        self.columns = distinct_names(self._stored)

    def batches(self, names: list[str], size: int) -> Iterator[pa.Table]:
        stored = [self._stored[self.columns.index(name)] for name in names]
        with self._open(read_dictionary=self._repetitive) as file:
            for batch in file.iter_batches(size, columns=stored):
                yield _flatten(pa.table(batch)).select(stored).rename_columns(names)

    def _open(self, **settings: Any) -> pq.ParquetFile:
        # In nanoseconds, which is the default for Spark's timestamps, 9999-12-31 would overflow.
        return pq.ParquetFile(os.fspath(self.path or ""), coerce_int96_timestamp_unit="us", **settings)


def _repetitive_text(metadata: Any) -> list[str]:
    """Columns of a few labels, stored in under two bytes a row, which are best never spelled out."""
    if not metadata.num_row_groups:
        return []
    group = metadata.row_group(0)
    return [
        column.path_in_schema
        for column in map(group.column, range(group.num_columns))
        if column.physical_type == "BYTE_ARRAY"
        and "." not in column.path_in_schema
        and column.total_uncompressed_size < 2 * group.num_rows
    ]


def distinct_names(names: Iterable[str]) -> list[str]:
    """Tidy column names, numbering the nameless and the repeated."""
    seen: Counter[str] = Counter()
    distinct = []
    for position, written in enumerate(names, 1):
        name = " ".join(tidy(written).split()) or f"column {position}"
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct


def cell_text(value: Any) -> str | None:
    """A Python value as a text file would spell it."""
    if value is None or value is pd.NaT or value is pd.NA or (isinstance(value, float) and value != value):
        return None
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value)


def _from_series(series: pd.Series) -> pa.Array:
    if series.dtype != object and not isinstance(series.dtype, pd.PeriodDtype):
        try:
            return pa.array(series, from_pandas=True)
        except (pa.ArrowException, TypeError):
            pass  # a type that Arrow lacks, or categories of mixed types
    return pa.array([cell_text(value) for value in series], pa.string())


def _flatten(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table
