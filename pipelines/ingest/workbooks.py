"""The table in a workbook: xlsx, xlsm, xlsb, xls or ods."""

import re
import zipfile
from pathlib import Path

import pyarrow as pa

from ...models.errors import InputError
from .. import limits
from ..data.wording import listing
from .headers import SEARCHED_LINES, find_header, holds_value
from .parts import Part, TablePart, cell_text


def is_workbook(path: Path) -> bool:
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


def read_sheet(path: Path, sheet: str | None) -> Part:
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
