"""From a file to its text: compression, and the marks and code pages of encodings."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
from pathlib import Path
from typing import IO, Any

from ...models.errors import InputError
from .. import limits

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def decode(raw: bytes) -> str:
    """UTF-8, with any other byte read as Western Windows text. Detectors misjudge short files."""
    text = raw.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda stray: _windows_letter(ord(stray[0]) - 0xDC00), text)


def _windows_letter(byte: int) -> str:
    return bytes([byte]).decode("cp1252", "ignore") or chr(byte)


def wide_encoding(start: bytes) -> str | None:
    """The encoding, if the file's first bytes prove that it is a wide one."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    if len(odd) > 4 and max(even.count(0), odd.count(0)) > 0.7 * len(odd):
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None


def unpacked(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        magic = file.read(6)
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
            if len(members) != 1:
                raise InputError(f"{path.name} holds {len(members)} files: unpack it and give the folder.")
            return archive.open(members[0])
    return (_unpacker(magic) or open)(path, "rb")


def check_unpacked_size(path: Path, magic: bytes) -> None:
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:  # which never unpacks more than it declares
            _check_packing(sum(member.file_size for member in archive.infolist()), path.stat().st_size, path)
    elif unpack := _unpacker(magic):
        with (
            path.open("rb") as packed,
            unpack(packed) as file,
        ):  # these declare nothing, so count without keeping
            size = 0
            while block := file.read(1 << 24):
                size += len(block)
                _check_packing(size, packed.tell(), path)


def _unpacker(magic: bytes) -> Any:
    return next((unpack for mark, unpack in _UNPACKERS.items() if magic.startswith(mark)), None)


def _check_packing(unpacked: int, packed: int, path: Path) -> None:
    limits.UNPACKED_MEGABYTES.check(unpacked / 1e6, path.name)
    if unpacked > 100e6:
        limits.PACKING_RATIO.check(unpacked / packed, path.name)
