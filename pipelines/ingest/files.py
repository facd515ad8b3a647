"""Text files, JSON Lines and workbooks. A file's kind is told by its contents, not by its name."""

import bz2
import codecs
import csv
import gzip
import io
import json
import lzma
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.csv

from ...models.errors import InputError
from .. import limits
from ..data.wording import listing
from ..read_options import ReadOptions
from .headers import SEARCHED_LINES, find_header, find_layout, holds_value, split_lines
from .parts import ParquetPart, Part, TablePart, cell_text, distinct_names

ASTERISK_COLUMNS = ["time", "callid", "queue", "member", "event", "data1", "data2", "data3", "data4", "data5"]
_ASTERISK_LINE = re.compile(r"\s*\d[\d .:-]{8,}(\|[^|\n]*){3}\|[A-Z]{5,}(\||\s*$)", re.MULTILINE)
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_WRAPPERS = {"data", "records", "rows", "results", "value", "calls", "visits"}
_HEAD_BYTES = 1 << 17


def open_file(path: Path, options: ReadOptions) -> Part:
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(b"PAR1") or (magic and path.suffix.lower() == ".parquet"):
        return ParquetPart(path)
    _check_unpacked_size(path, magic)
    if magic.startswith(b"\xd0\xcf\x11\xe0") or (magic.startswith(b"PK\x03\x04") and _is_workbook(path)):
        return _read_sheet(path, options.sheet)
    with _unpacked(path) as file:
        start = file.read(_HEAD_BYTES)
    encoding = options.encoding or _encoding(start)
    head = _decode(start) if encoding is None else start.decode(encoding, errors="replace")
    head = head.lstrip("\ufeff")
    if not head.strip():
        raise InputError(f"{path.name} is empty: export the log again.")
    if re.match(r'\s*((```|//).*\s*)*(\[\s*)?\{\s*"', head):
        return _read_json(path, encoding)
    return DelimitedPart(path, head, encoding)


class DelimitedPart(Part):
    """Every cell is read as text, so that nothing is converted behind the time parser's back."""

    def __init__(self, path: Path, head: str, encoding: str | None) -> None:
        self.name, self.path, self._file, self._encoding = (
            path.name,
            path.absolute(),
            path.absolute(),
            encoding,
        )
        self._asterisk = bool(_ASTERISK_LINE.match(head))
        layout = ("|", -1, ASTERISK_COLUMNS) if self._asterisk else find_layout(head)
        if layout is None or re.search(r"[\x01-\x08]", "".join(layout[2])):
            raise InputError(
                f"{path.name} has no header row that names its columns: add one, or give a CSV, "
                "Parquet, xlsx "
                "or JSON Lines file."
            )
        self._separator, line, names = layout
        self._skipped, self.header_line, self.columns = line + 1, line + 1, distinct_names(names)
        above = head.splitlines()[: line + 1]
        self._regular = not (
            self._asterisk
            or self._separator == " "
            or f'{self._separator} "' in head
            or any(text.count('"') % 2 for text in above)
        )

    def batches(self, names: list[str], size: int) -> Iterator[pa.Table]:
        done = 0
        if self._regular:
            try:
                for batch in self._arrow_batches(names, size):
                    done += len(batch)
                    yield pa.table({name: self._as_utf8(batch[name]) for name in names})
                if self._skipped + done < self._line_ends():  # some cell spans lines: see that it is meant to
                    deque(self._even_rows(0), maxlen=0)
                return
            except pa.ArrowInvalid:
                pass  # rows of uneven length, which only the slow reader can mend
        positions = [self.columns.index(name) for name in names]
        rows = ([row[position] for position in positions] for row in self._even_rows(done))
        while batch := list(islice(rows, min(size, 100_000))):
            cells = (
                [text.encode("utf-8", "surrogateescape") for text in column]
                for column in zip(*batch, strict=True)
            )
            yield pa.table([self._as_utf8(pa.array(column, pa.binary())) for column in cells], names=names)

    def _arrow_batches(self, names: list[str], size: int) -> Iterator[pa.RecordBatch]:
        arrow: Any = pyarrow.csv
        reading = arrow.ReadOptions(
            column_names=self.columns,
            skip_rows=self._skipped,
            encoding=self._encoding or "utf8",
            block_size=min(max(size * 200, 1 << 18), 1 << 24),
            use_threads=False,
        )
        parsing = arrow.ParseOptions(
            delimiter=self._separator, newlines_in_values=True, ignore_empty_lines=False
        )
        converting = arrow.ConvertOptions(
            include_columns=names, column_types=dict.fromkeys(names, pa.binary())
        )
        with _unpacked(self._file) as file, arrow.open_csv(file, reading, parsing, converting) as reader:
            yield from reader

    def _even_rows(self, done: int) -> Iterator[list[str]]:
        width = len(self.columns)
        with io.TextIOWrapper(
            _unpacked(self._file), self._encoding or "utf-8-sig", "surrogateescape", ""
        ) as file:
            rows = (
                (line.split("|") for line in file) if self._asterisk else split_lines(file, self._separator)
            )
            for line, row in islice(enumerate(rows, 1), self._skipped + done, None):
                if len(row) != width and self.columns[0].lower() == "vru+line":
                    row = " ".join(row).split()  # the bank's files have spaces for some of their tabs
                if not self._asterisk and any(cell.strip() for cell in row[width:]):
                    raise InputError(
                        f"Line {line} of {self.name} has {len(row)} cells but the header has {width}: "
                        f"put quotes around any value that contains {self._separator!r}."
                    )
                if not self._asterisk and any(self._swallows_rows(cell) for cell in row if "\n" in cell):
                    raise InputError(
                        f"A quote on line {line} of {self.name} is never closed, and takes in the rows "
                        "below: remove it."
                    )
                yield row + [""] * (width - len(row))

    def _swallows_rows(self, cell: str) -> bool:
        lines = cell.splitlines()[1:]
        return any(
            line.count(self._separator) == len(self.columns) - 1 and holds_value(line) for line in lines
        )

    def _line_ends(self) -> int:
        with _unpacked(self._file) as file:
            return sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 22), b""))

    def _as_utf8(self, cells: pa.Array) -> pa.Array:
        try:
            return cells.cast(pa.string())
        except pa.ArrowInvalid:
            self.guessed_encoding = True
            encoded = cells.dictionary_encode()
            return pa.array([_decode(raw) for raw in encoded.dictionary.to_pylist()]).take(encoded.indices)


def _decode(raw: bytes) -> str:
    """UTF-8, with any other byte read as Western Windows text. Detectors misjudge short files."""
    text = raw.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda stray: _windows_letter(ord(stray[0]) - 0xDC00), text)


def _windows_letter(byte: int) -> str:
    return bytes([byte]).decode("cp1252", "ignore") or chr(byte)


def _encoding(start: bytes) -> str | None:
    """The encoding, if the file's first bytes prove that it is a wide one."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    if len(odd) > 4 and max(even.count(0), odd.count(0)) > 0.7 * len(odd):
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None


def _unpacked(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        magic = file.read(6)
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
            if len(members) != 1:
                raise InputError(f"{path.name} holds {len(members)} files: unpack it and give the folder.")
            return archive.open(members[0])
    return (_unpacker(magic) or open)(path, "rb")


def _check_unpacked_size(path: Path, magic: bytes) -> None:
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


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        if not any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist()):
            return False
        for name in archive.namelist():
            # One stray cell in a far corner would be read as a full grid.
            with archive.open(name) as member:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(2000))
            if corner:
                width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(corner[1])))
                limits.SHEET_CELLS.check(width * int(corner[2]), path.name)
    return True


def _read_sheet(path: Path, sheet: str | None) -> Part:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = [
            name
            for name in book.sheet_names
            if sheet is None or name.lower().strip() == sheet.lower().strip()
        ]
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except CalamineError as error:
        raise OSError(str(error)) from error
    if not names:
        raise InputError(f"{path.name} has no sheet {sheet!r}, only {listing(book.sheet_names)}.")
    tables = {}
    for name, grid in grids.items():
        cells = [[cell_text(value) or "" for value in row] for row in grid]
        line = find_header(cells[:SEARCHED_LINES])
        if line is not None:
            tables[name] = line, cells
    if len(tables) > 1:  # notes and summaries have no column of times
        tables = {name: table for name, table in tables.items() if _has_times(table[1][table[0] :])} or tables
    if len(tables) > 1:
        raise InputError(f"{path.name} has tables on the sheets {listing(tables)}: choose one with --sheet.")
    if not tables:
        raise InputError(f"{path.name} has no table with a header row: export the log again.")
    [(line, cells)] = tables.values()
    columns = [pa.array(column[1:], pa.string()) for column in zip(*cells[line:], strict=True)]
    part = TablePart(pa.table(columns, names=cells[line]), path.name, line + 1)
    part.path = path
    return part


def _has_times(rows: list[list[str]]) -> bool:
    header, *body = rows[:SEARCHED_LINES]
    dated = sum(any(holds_value(cell) and len(cell.split()) <= 4 for cell in row) for row in body)
    return sum(map(bool, header)) > 1 and dated > 0.5 * sum(map(any, body))


def _read_json(path: Path, encoding: str | None) -> Part:
    """Objects on lines of their own, in an array, or end to end as Amazon Firehose writes them."""
    with _unpacked(path) as file:
        raw = file.read()
    records = _records(_decode(raw) if encoding is None else raw.decode(encoding), path.name)
    del raw
    tables = []
    while batch := list(islice(records, 50_000)):
        names = dict.fromkeys(name for record in batch for name in record)
        tables.append(pa.table({name: pa.array([r.get(name) for r in batch], pa.string()) for name in names}))
    part = TablePart(pa.concat_tables(tables, promote_options="default"), path.name)
    part.path = path
    return part


def _records(text: str, name: str) -> Iterator[dict[str, str]]:
    # Numbers stay as written, like every other cell.
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)
    between, position = re.compile(r"(?:[\s,\[\]\ufeff]|(?:```|//).*)*"), 0
    while (position := (gap.end() if (gap := between.match(text, position)) else position)) < len(text):
        try:
            record, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise InputError(
                f"Line {error.lineno} of {name} is not valid JSON ({error.msg}): correct it."
            ) from error
        if not isinstance(record, dict):
            raise InputError(f"{name} holds {str(record)[:40]!r} where a JSON object should be: correct it.")
        for row in _unwrapped(record):
            yield dict(_leaves(row, ""))


def _unwrapped(record: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows in a page such as `{"count": 2, "data": [...]}`, or else the record itself."""
    pages = [
        value
        for name, value in record.items()
        if name.lower() in _WRAPPERS and isinstance(value, list) and all(isinstance(v, dict) for v in value)
    ]
    return pages[0] if len(pages) == 1 and pages[0] else [record]


def _leaves(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name.strip()}.")
        else:
            yield prefix + name.strip(), "" if value is None else str(value)


DAMAGE = (
    OSError,
    EOFError,
    UnicodeError,
    csv.Error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    zlib.error,
    pa.ArrowException,
    RuntimeError,
)
