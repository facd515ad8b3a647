"""Results as one Excel workbook: a summary, and a sheet for each table."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook

MOST_CELLS = (
    300_000  # of a sheet. Past that, writing takes longer than the analysis, and the CSV has them all
)
SHARES = re.compile(r"p_(?!value).*|.*_share|service_level|occupancy|within_\d+h|coverage.*")
EXCEL_EPOCH, FIRST_DATE = np.datetime64("1899-12-30"), np.datetime64("1900-03-01")
WIDEST = 60  # letters


def workbook(summary: Sequence[tuple[str, str]], tables: Mapping[str, pd.DataFrame]) -> bytes:
    """`summary` has a heading and a text in each row. Times keep their wall clock: Excel has no zones."""
    packed = BytesIO()
    book = Workbook(packed, {"in_memory": True})
    book.set_properties({"created": datetime(2000, 1, 1)})  # the same file from run to run
    heading = book.add_format({"bold": True, "valign": "top", "text_wrap": True})
    first = book.add_worksheet("summary")
    first.set_column(0, 0, 28, heading)
    first.set_column(1, 1, 110, book.add_format({"valign": "top", "text_wrap": True}))
    rows = list(summary)
    for name, table in tables.items():
        if len(table) > (most := MOST_CELLS // len(table.columns)):
            rows.append(
                (name, f"The sheet has the last {most:,} of {len(table):,} rows. {name}.csv has them all.")
            )
        _add_table(book, name, table.tail(most))
    for row, texts in enumerate(rows):
        for column, text in enumerate(texts):
            _write_text(first, row, column, text)
    book.close()
    return packed.getvalue()


def _add_table(book: Workbook, name: str, table: pd.DataFrame) -> None:
    sheet = book.add_worksheet(name[:31])
    header = book.add_format({"bold": True, "bottom": 1, "bg_color": "#f3f6f9"})
    for column, (title, values) in enumerate(table.items()):
        kind, cells, layout, width = _cells(str(title), values)
        write: Callable[..., Any] = (
            partial(_write_text, sheet) if kind == "string" else getattr(sheet, f"write_{kind}")
        )
        style = book.add_format({"num_format": layout})
        sheet.set_column(column, column, min(max(width, len(str(title)) + 2) + 2, WIDEST))
        _write_text(sheet, 0, column, str(title), header)
        for row in np.flatnonzero(values.notna()).tolist():
            if (cell := cells[row]) in (np.inf, -np.inf):  # which Excel has no number for
                sheet.write_string(row + 1, column, str(cell))
            else:
                write(row + 1, column, cell, style)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    """Plain `write` would run "=1+1", and older XlsxWriters take a whole `<r>...</r>` for their own XML."""
    if text.startswith("<r>") and text.endswith("</r>"):
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)


def _cells(title: str, values: pd.Series) -> tuple[str, list[Any], str, int]:
    """How to write a column, its cells, their number format, and their width in letters."""
    kind = pd.api.types.infer_dtype(values)
    if kind in ("datetime64", "datetime", "date"):
        stamps = pd.DatetimeIndex(values).tz_localize(None)
        if not (stamps < FIRST_DATE).any():
            days = (stamps.to_numpy() - EXCEL_EPOCH) / np.timedelta64(1, "D")
            layout = "yyyy-mm-dd hh:mm" if np.nan_to_num(days % 1).any() else "yyyy-mm-dd"
            return "number", days.tolist(), layout, len(layout)
    if kind == "boolean":
        return "boolean", values.tolist(), "General", 6
    if kind in ("integer", "floating", "mixed-integer-float"):
        numbers = values.to_numpy(float, na_value=np.nan)
        sizes = np.abs(numbers[np.isfinite(numbers)])
        layout = "#,##0" if not (sizes % 1).any() else "#,##0.00" if sizes.max() > 1 else "0.000"
        return "number", numbers.tolist(), "0.0%" if SHARES.fullmatch(title) else layout, 9
    texts = [str(value) for value in values]
    return "string", texts, "@", max(map(len, texts), default=0)
