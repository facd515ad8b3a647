"""Which files make up a log. None is passed over without a word."""

import glob
import os
import warnings
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ...models.errors import InputError
from ..data.wording import listing
from ..outputs import MANIFEST, results_in
from .lakes import lake_format

_PARQUET = {".parquet", ".parq", ".pq"}
_TEXT = {".csv", ".tsv", ".tab", ".psv", ".txt", ".log", ".jsonl", ".ndjson", ".json", ".xes"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_SUFFIXES = _PARQUET | _TEXT | _WORKBOOKS | {".gz", ".bz2", ".xz", ".zip"}
_NO_LOG = ("readme", "license", "licence", "thumbs.db", "desktop.ini")

Partition = dict[str, str]  # the values that folders such as `site=north` give to every row of a file


def find_files(given: str | os.PathLike[str]) -> list[tuple[Path, Partition]]:
    """The file, the files that match a pattern, or the logs under a folder."""
    path = Path(given).expanduser()
    if path.is_file() or (path.is_dir() and lake_format(path)):
        return [(path, {})]
    if not path.exists():
        if matching := sorted(glob.glob(str(path))):  # Windows leaves patterns to the program
            return [file for match in matching if os.path.exists(match) for file in find_files(match)]
        raise InputError(f"There is no file or folder {str(given)!r}: check the path.")
    if not path.is_dir():
        raise InputError(
            f"{str(given)!r} is a pipe or a device, which cannot be read twice: save the log to a file."
        )
    results = {listed.parent / name for listed in path.rglob(MANIFEST) for name in results_in(listed.parent)}
    files = [file for file in _files_under(path) if file not in results]
    found = [file for file in files if _looks_like_data(file)]
    if not found:
        raise InputError(
            f"The folder {str(given)!r} holds no CSV, Parquet, xlsx or JSON Lines file: check the path."
        )
    parquet = [file for file in found if file.suffix.lower() in _PARQUET or file.is_dir()]
    if others := sorted(set(files) - set(parquet or found)):
        warnings.warn(
            f"Only the {'Parquet files' if parquet else 'logs'} in {str(given)!r} are read, not "
            f"{listing((file.name for file in others), 3)}: name any others beside it.",
            stacklevel=2,
        )
    return [(file, _partition(file.relative_to(path))) for file in parquet or found]


def _files_under(folder: Path) -> list[Path]:
    """In the same order on every system. A Delta or Iceberg table counts as one file."""
    found = []
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.startswith((".", "_", "~$")) and "=" not in entry.name:
            continue
        if entry.is_dir() and not entry.is_symlink():
            found += [entry] if lake_format(entry) else _files_under(entry)
        elif entry.is_file() and not entry.name.lower().startswith(_NO_LOG):
            found.append(entry)
    return found


def _partition(relative: Path) -> Partition:
    pairs = (step.split("=", 1) for step in relative.parts[:-1] if "=" in step)
    return {unquote(name): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for name, value in pairs}


def name_of(items: list[Any]) -> str:
    if not isinstance(items[0], str | os.PathLike):
        return "log"
    path = Path(items[0]).absolute()
    while path.suffix.lower() in _SUFFIXES:
        path = path.with_suffix("")
    return path.name + (f" and {len(items) - 1} more" if len(items) > 1 else "")


def _looks_like_data(file: Path) -> bool:
    suffix = file.suffix.lower()
    rotated = suffix[1:].isdecimal() or file.name.startswith("queue_log")  # calls.csv.1
    return suffix in _SUFFIXES or not suffix or rotated or file.is_dir()
