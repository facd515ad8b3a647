"""One file or table of a log, read a batch at a time and only in the columns asked for."""

import os
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from .. import limits
from .text import Column, flags, tidy


class Part(ABC):
    name: str
    columns: list[str]
    path: Path | None = None
    header_line: int | None = None  # for text and sheets, where rows are found by their line
    guessed_encoding = False
    sparse = False  # records leave out their empty fields, so a column that others have may be absent
    note = ""  # on a reading that might have been otherwise

    @abstractmethod
    def batches(self, names: list[str], size: int) -> Iterator[pa.Table]:
        """These columns, in batches of about `size` rows."""


class TablePart(Part):
    """Columns that are already in memory."""

    def __init__(self, table: pa.Table, name: str, header_line: int | None = None) -> None:
        table = flatten(table)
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
    def __init__(self, path: Path, timezone: str | None = None) -> None:
        self.name, self.path = path.name, path.absolute()
        with self._open() as file:
            limits.ROWS.check(file.metadata.num_rows, self.name)
            self._stored = flatten(file.schema_arrow.empty_table()).column_names
            self._repetitive = _repetitive_text(file.metadata)
            leaves = [file.schema.column(index) for index in range(len(file.schema))]
            by_impala = "impala" in (file.metadata.created_by or "").lower()
        self.columns = distinct_names(self._stored)
        self._intervals = {leaf.path for leaf in leaves if leaf.converted_type == "INTERVAL"}
        # INT96 has no mark of its zone. Spark and Hive write UTC in it, and Impala the wall clock.
        int96 = {leaf.path for leaf in leaves if leaf.physical_type == "INT96" and not by_impala}
        self._in_utc = int96 if timezone else set()
        if int96:
            self.note = (
                "INT96 times are read as UTC, as Spark and Hive write them; if they are on the local clock "
                "already, as Impala writes them, leave out --timezone."
                if timezone
                else "INT96 times are as written; for Spark and Hive, which write UTC, give --timezone."
            )

    def batches(self, names: list[str], size: int) -> Iterator[pa.Table]:
        stored = [self._stored[self.columns.index(name)] for name in names]
        with self._open(read_dictionary=self._repetitive) as file:
            for batch in file.iter_batches(size, columns=stored):
                table = flatten(pa.table(batch))
                yield pa.table([self._typed(table[name], name) for name in stored], names=names)

    def _typed(self, column: Column, name: str) -> Column:
        """The types of Parquet that Arrow leaves as they were stored."""
        if name in self._in_utc:
            return column.cast(pa.timestamp("us", "UTC"))
        if name not in self._intervals:
            return column
        packed = column.fill_null(bytes(12)).combine_chunks()
        numbers = np.frombuffer(packed.buffers()[1], "<u4", 3 * len(packed), 12 * packed.offset)
        months, days, milliseconds = numbers.reshape(-1, 3).astype(np.int64).T
        return _lengths(months, days, 1000 * milliseconds, column)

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


def plain(column: Column) -> Column:
    """A column in a type that all of Arrow's functions take. Polars sends views, and DuckDB intervals."""
    kind = column.type
    if pa.types.is_string_view(kind):
        return column.cast(pa.string())
    if pa.types.is_binary_view(kind):
        return column.cast(pa.binary())
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        chunks = [chunk.dictionary.cast(pa.string()).take(chunk.indices) for chunk in column.chunks]
        return pa.chunked_array(chunks, pa.string())
    if kind == pa.month_day_nano_interval():
        parts = np.array([cell or (0, 0, 0) for cell in column.to_pylist()], np.int64).reshape(-1, 3)
        return _lengths(parts[:, 0], parts[:, 1], parts[:, 2] // 1000, column)
    return column


def _lengths(months: np.ndarray, days: np.ndarray, microseconds: np.ndarray, column: Column) -> Column:
    """Intervals as durations. A month has 30 days, as it has where DuckDB compares intervals."""
    total = (30 * months + days) * 86_400_000_000 + microseconds
    return pa.chunked_array([pa.array(total, pa.duration("us"), mask=flags(column.is_null()))])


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


def flatten(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table
