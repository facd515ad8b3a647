"""Delta and Iceberg tables. Their folders keep replaced files, so only their libraries can read them."""

import re
from abc import abstractmethod
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

import pyarrow as pa

from ...models.errors import InputError
from .parts import Part, distinct_names, flatten


def lake_format(folder: Path) -> str | None:
    """Which kind of table this folder is, if any."""
    if (folder / "_delta_log").is_dir():
        return "Delta"
    if (folder / ".hoodie").is_dir():
        return "Hudi"
    return "Iceberg" if any(folder.glob("metadata/*.metadata.json")) else None


def open_lake(folder: Path) -> Part:
    """The current version of the table in this folder."""
    kind = lake_format(folder)
    if kind not in ("Delta", "Iceberg"):
        raise InputError(f"{folder.name} is a {kind} table, which keeps replaced rows: export it as Parquet.")
    return DeltaPart(folder) if kind == "Delta" else IcebergPart(folder)


class _LakePart(Part):
    kind: str
    library: str

    def __init__(self, folder: Path) -> None:
        self.name, self.path = folder.name, folder.absolute()
        try:
            library = import_module(self.library)
        except ImportError:
            raise InputError(
                f"{self.name} is a table in {self.kind} format, whose folder keeps replaced files: "
                f"install its reader with pip install 'queuelens[{self.kind.lower()}]'."
            ) from None
        try:
            schema = self._open(library, self.path)
        except InputError:
            raise
        except Exception as error:  # each library has errors of its own
            raise self._unreadable(error) from error
        self._stored = flatten(schema.empty_table()).column_names
        self._top_level = schema.names
        self.columns = distinct_names(self._stored)

    def batches(self, names: list[str], size: int) -> Iterator[pa.Table]:
        stored = [self._stored[self.columns.index(name)] for name in names]
        needed = [top for top in self._top_level if any(f"{name}.".startswith(f"{top}.") for name in stored)]
        try:
            for batch in self._scan(needed):
                yield flatten(pa.table(batch)).select(stored).rename_columns(names)
        except Exception as error:
            raise self._unreadable(error) from error

    def _unreadable(self, error: Exception) -> InputError:
        cause = (str(error).splitlines() or [type(error).__name__])[0][:200]
        return InputError(
            f"The {self.kind} table {self.name} cannot be read ({cause}): export it as Parquet."
        )

    @abstractmethod
    def _open(self, library: Any, folder: Path) -> pa.Schema: ...

    @abstractmethod
    def _scan(self, columns: list[str]) -> Iterator[pa.RecordBatch]: ...


class DeltaPart(_LakePart):
    kind, library = "Delta", "deltalake"

    def _open(self, library: Any, folder: Path) -> pa.Schema:
        from pyarrow import fs

        # With Arrow's own file system, none of Arrow's threads calls back into Python.
        files = fs.SubTreeFileSystem(folder.as_posix(), fs.LocalFileSystem())
        self._dataset = library.DeltaTable(str(folder)).to_pyarrow_dataset(filesystem=files)
        return self._dataset.schema

    def _scan(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        return self._dataset.to_batches(columns=columns, use_threads=False)


class IcebergPart(_LakePart):
    kind, library = "Iceberg", "pyiceberg.table"

    def _open(self, library: Any, folder: Path) -> pa.Schema:
        def version(file: Path) -> tuple[int, float]:
            number = re.match(r"v?(\d+)", file.name)
            return int(number[1]) if number else -1, file.stat().st_mtime

        latest = max(folder.glob("metadata/*.metadata.json"), key=version)
        self._table = library.StaticTable.from_metadata(str(latest))
        location = urlparse(self._table.location())
        # The table names its files in full, so a copy would be read from wherever the original is.
        if len(location.scheme) > 1 and location.scheme != "file":
            raise InputError(f"The Iceberg table {self.name} has its files elsewhere: export it as Parquet.")
        return self._table.schema().as_arrow()

    def _scan(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        return self._table.scan(selected_fields=tuple(columns)).to_arrow_batch_reader()
