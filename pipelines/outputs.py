"""Writing results: whole or not at all, never over an input, and with the user's text kept as text."""

import hashlib
import json
import os
import re
import secrets
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..models.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

MANIFEST = (
    ".queuelens"  # lists the files that queuelens wrote in a folder, which are the only ones it may remove
)
# Names that Windows keeps for devices, with any extension.
_DEVICES = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\..*)?", re.IGNORECASE)
_WINDOWS = sys.platform == "win32"
_PAUSES = (0.05, 0.2, 0.75)  # seconds; a virus scanner or an indexer holds a new file for a moment


class _Stranded(InputError):
    """Earlier results were moved aside and could not be moved back, so they must not be cleared away."""


def write_text(path: PathLike, text: str) -> None:
    """Write a UTF-8 file whole, or leave what was there."""
    path = Path(path)
    with _explained(path):
        if _is_device(path) or (path.exists() and not path.is_file()):
            raise InputError(f"Cannot write {path}, which is a folder or a device: give the name of a file.")
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{secrets.token_hex(6)}.part")
        try:
            _write(draft, text)
            _move(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def write_folder(
    folder: PathLike,
    files: Mapping[str, str | bytes],
    *,
    inputs: Iterable[Path] = (),
    replaces: Iterable[str] = (),
) -> None:
    """Write all these files, or none of them.

    Earlier results with a name in `replaces` that are not written again are removed, so that they cannot pass
    for new ones. A file that queuelens did not write is never removed.
    """
    folder, inputs, replaces = Path(folder), list(inputs), set(replaces)
    protect(inputs, [folder / name for name in files])
    earlier = results_in(folder)
    outdated = {name for name in earlier if Path(name).name in replaces} - files.keys()
    stale = {
        name for name in outdated if not (os.path.exists(folder / name) and _overlap(inputs, [folder / name]))
    }
    files = {**files, MANIFEST: json.dumps(sorted((earlier - stale) | files.keys()), indent=0)}
    with _explained(folder):
        check_folder(folder)
        folder.mkdir(parents=True, exist_ok=True)
        drafts = folder / f".{secrets.token_hex(6)}.part"
        try:
            for name, content in files.items():
                if (folder / name).is_dir():
                    raise InputError(
                        f"Cannot write {folder / name}, which is a folder: move it or choose another --out."
                    )
                (drafts / "new" / name).parent.mkdir(parents=True, exist_ok=True)
                _write(drafts / "new" / name, content)
            with _uninterrupted():
                _swap(folder, drafts, list(files), stale)
        except _Stranded:
            drafts = drafts / "new"
            raise
        finally:
            shutil.rmtree(drafts, ignore_errors=True)


def check_folder(folder: PathLike) -> None:
    """Refuse a folder that cannot be written, before the work rather than after it."""
    folder = Path(folder)
    if _is_device(folder):
        raise InputError(
            f"Cannot write into {folder}, a name that Windows keeps for a device: choose another --out."
        )
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {folder}, because {nearest} is a file: choose another --out.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write into {folder}, which is read-only: choose another --out.")


def results_in(folder: Path) -> set[str]:
    """The files that queuelens has written into this folder."""
    try:
        names = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        return {name for name in names if folder.resolve() in (folder / name).resolve().parents}
    except (OSError, ValueError, TypeError):
        return set()


def protect(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Refuse to write over an input, under any of its names."""
    if clash := _overlap(inputs, outputs):
        raise InputError(f"Writing {clash} would overwrite an input: choose another place for the output.")


def csv_text(frame: "pd.DataFrame") -> str:
    """CSV with times in ISO 8601, in which no cell can run as a spreadsheet formula."""
    import pandas as pd

    safe = frame.copy()
    for position, (_, values) in enumerate(frame.items()):
        if pd.api.types.is_datetime64_any_dtype(values):
            codes, stamps = pd.factorize(values)
            safe.isetitem(position, pd.array([*(stamp.isoformat() for stamp in stamps), ""]).take(codes))
        elif not pd.api.types.is_numeric_dtype(values):
            safe.isetitem(position, values.map(_inert).array)
    return safe.to_csv(index=False, header=[str(_inert(name)) for name in frame.columns], lineterminator="\n")


def safe_names(labels: Iterable[str]) -> dict[str, str]:
    """A distinct file name for each label: the label itself, if that is harmless on every system."""
    labels = list(labels)
    folded = [label.casefold() for label in labels]
    names = {}
    for label in labels:
        plain = re.sub(r"[^\w-]+", "_", label).strip("_-")[:40]
        if plain != label or not plain or _DEVICES.fullmatch(plain) or folded.count(label.casefold()) > 1:
            stem = f"_{plain}" if _DEVICES.fullmatch(plain) else plain or "group"  # `con.1a` is one too
            plain = f"{stem}.{hashlib.sha256(label.encode(errors='replace')).hexdigest()[:8]}"
        names[label] = plain
    return names


def _inert(value: object) -> object:
    if isinstance(value, str):
        value = re.sub(r"\r\n?", "\n", value)  # a bare carriage return is not quoted, and would begin a row
        if re.match(r"\s*[=+@-]|[\t\n]", value) and not re.fullmatch(r"[+-]?\d+\.?\d*", value):
            return "'" + value
    return value


def _write(path: Path, content: str | bytes) -> None:
    with path.open("xb") as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())  # a full disk may show only now


def _is_device(path: Path) -> bool:
    return _WINDOWS and any(map(_DEVICES.fullmatch, path.parts))


def _move(origin: Path, target: Path) -> None:
    """Windows moves no file that a program has open, and replaces none."""
    for pause in _PAUSES if _WINDOWS else ():
        with suppress(PermissionError):
            origin.replace(target)
            return
        time.sleep(pause)
    origin.replace(target)


def _swap(folder: Path, drafts: Path, names: list[str], stale: set[str]) -> None:
    """Move the old files aside and the new ones in, and move everything back if any step fails."""
    moves = [(folder / name, drafts / "old" / name) for name in (*names, *stale) if (folder / name).is_file()]
    moves += [(drafts / "new" / name, folder / name) for name in names]
    done = []
    try:
        for origin, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            _move(origin, target)
            done.append((origin, target))
    except BaseException:
        try:
            for origin, target in reversed(done):
                _move(target, origin)
        except OSError as error:
            raise _Stranded(
                f"Cannot write {folder} ({error.strerror}), nor put back all its earlier results: the rest "
                f"of them are in {drafts / 'old'}."
            ) from error
        raise
    for emptied in {(folder / name).parent for name in stale} - {folder}:
        with suppress(OSError):
            emptied.rmdir()


def _overlap(inputs: Iterable[Path], outputs: Iterable[Path]) -> Path | None:
    def identity(path: Path) -> tuple[int, int] | str:
        status = path.stat()  # some network drives number every file 0
        return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())

    taken = {identity(path) for path in inputs if os.path.exists(path)}
    return next((path for path in outputs if os.path.exists(path) and identity(path) in taken), None)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination for the moment in which files change places."""
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, lambda caught, _: held.append(caught)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for number in held:
            signal.raise_signal(number)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        held = _WINDOWS and isinstance(error, PermissionError)
        raise InputError(
            f"Cannot write {path} ({cause}): any earlier results there are unchanged."
            + (" If one is open in Excel or another program, close it and run again." if held else "")
        ) from error
