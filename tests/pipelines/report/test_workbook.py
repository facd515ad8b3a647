"""The workbook, read back by libraries that did not write it."""

from datetime import date, datetime
from io import BytesIO

import numpy as np
import openpyxl
import pandas as pd

from queuelens.pipelines.report import workbook as module
from queuelens.pipelines.report.workbook import workbook

TABLE = pd.DataFrame(
    {
        "group": ["=1+1", "007", "http://example.org", "<r>x</r>"],
        "time": pd.date_range("2024-03-31 00:30", periods=4, freq="h", tz="Europe/London"),
        "date": [date(2024, 1, day) for day in range(1, 5)],
        "whole": [True, False, True, True],
        "peak": pd.array([1, None, 3, 4], "Int64"),
        "service_level": [0.125, np.nan, 1.0, 0.5],
        "high": [1.5, np.inf, 2.0, 3.0],
    }
)


def test_cells_keep_their_values_and_kinds():
    book = openpyxl.load_workbook(BytesIO(workbook([("=A1", "=2+2")], {"days": TABLE})))
    sheet = book["days"]
    assert [cell.value for cell in sheet[1]] == list(TABLE)
    assert [cell.value for cell in sheet[3]] == [
        *("007", datetime(2024, 3, 31, 2, 30), datetime(2024, 1, 2), False, None, None, "inf")
    ]
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [
        (text, "s") for text in TABLE["group"]
    ]
    assert (sheet["F2"].value, sheet["F2"].number_format, sheet.freeze_panes) == (0.125, "0.0%", "A2")
    assert [(cell.value, cell.data_type) for cell in book["summary"][1]] == [("=A1", "s"), ("=2+2", "s")]


def test_the_same_tables_give_the_same_file():
    assert workbook([], {"days": TABLE, "none": TABLE[:0]}) == workbook(
        [], {"days": TABLE, "none": TABLE[:0]}
    )


def test_a_table_that_is_cut_short_is_said_to_be(monkeypatch):
    monkeypatch.setattr(module, "MOST_CELLS", 14)
    sheets = pd.read_excel(BytesIO(workbook([], {"days": TABLE})), None, header=None, engine="calamine")
    assert len(sheets["days"]) == 3
    assert "last 2 of 4 rows" in sheets["summary"].iloc[0, 1]
