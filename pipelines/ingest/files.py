"""Opening a file, whose kind is told by its contents and not by its name; and delimited text."""

import csv
import io
import lzma
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from ...models.errors import InputError
from ..read_options import ReadOptions
from .documents import read_json, read_xes
from .headers import find_layout, holds_value, split_lines
from .lakes import open_lake
from .parts import ParquetPart, Part, distinct_names
from .unpacking import check_unpacked_size, decode, unpacked, wide_encoding
from .workbooks import is_workbook, read_sheet

ASTERISK_COLUMNS = ["time", "callid", "queue", "member", "event", "data1", "data2", "data3", "data4", "data5"]
_ASTERISK_LINE = re.compile(r"\s*\d[\d .:-]{8,}(\|[^|\n]*){3}\|[A-Za-z][\w -]*(\||\s*$)", re.MULTILINE)
# Asterisk's Master.csv has no header either. The fields after `amaflags` are optional.
_CDR_COLUMNS = (
    "accountcode src dst dcontext clid channel dstchannel lastapp lastdata start answer end duration billsec "
    "disposition amaflags uniqueid userfield peeraccount linkedid sequence"
)
_CDR_LINE = re.compile(r'".*,"?\d+"?,"?\d+"?,"[A-Z ]+","(DOCUMENTATION|BILLING|OMIT|Unknown)"')
_HEAD_BYTES = 1 << 17


class EmptyFile(InputError):
    """No fault among other files: a log is empty just after its rotation."""


def open_file(path: Path, options: ReadOptions) -> Part:
    if path.is_dir():
        return open_lake(path)
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(b"PAR1") or (magic and path.suffix.lower() == ".parquet"):
        return ParquetPart(path, options.timezone)
    check_unpacked_size(path, magic)
    if magic.startswith(b"\xd0\xcf\x11\xe0") or (magic.startswith(b"PK\x03\x04") and is_workbook(path)):
        return read_sheet(path, options.sheet)
    with unpacked(path) as file:
        start = file.read(_HEAD_BYTES)
    encoding = options.encoding or wide_encoding(start)
    head = decode(start) if encoding is None else start.decode(encoding, errors="replace")
    head = head.lstrip("\ufeff")
    if not head.strip():
        raise EmptyFile(f"{path.name} is empty: export the log again.")
    if re.match(r'\s*((```|//).*\s*)*(\[\s*)?\{\s*"', head):
        return read_json(path, encoding)
    if re.match(r"\s*<[?!\w]", head) and re.search(r"<(log|html|table|Workbook)\b", head):
        if not re.search(r"<log\b", head):
            raise InputError(f"{path.name} is a web page or XML: open it, and save it as xlsx or CSV.")
        if "<!DOCTYPE" in head:  # whose entities can unfold a small file without end
            raise InputError(f"{path.name} declares a DOCTYPE, which XES has no use for: remove that line.")
        return read_xes(path)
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
        if _CDR_LINE.match(head):
            width = len(next(iter(split_lines(head.splitlines()[:1], ","))))
            layout = ",", -1, _CDR_COLUMNS.split()[:width]
        else:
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
        with unpacked(self._file) as file, arrow.open_csv(file, reading, parsing, converting) as reader:
            yield from reader

    def _even_rows(self, done: int) -> Iterator[list[str]]:
        width = len(self.columns)
        with io.TextIOWrapper(
            unpacked(self._file), self._encoding or "utf-8-sig", "surrogateescape", ""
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
        with unpacked(self._file) as file:
            return sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 22), b""))

    def _as_utf8(self, cells: pa.Array) -> pa.Array:
        try:
            return cells.cast(pa.string())
        except pa.ArrowInvalid:
            self.guessed_encoding = True
            encoded = cells.dictionary_encode()
            return pa.array([decode(raw) for raw in encoded.dictionary.to_pylist()]).take(encoded.indices)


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
