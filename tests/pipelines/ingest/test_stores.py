"""Tables of data lakes, Arrow's newer types, and what else lies in a folder."""

import sys
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from queuelens.models import InputError
from queuelens.pipelines import read_log

EXPORTS = Path(__file__).parent / "exports"
NINE, TEN = "2024-03-14 09:00", "2024-03-14 10:00"


def test_without_its_library_a_delta_table_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match=r"queuelens\[delta\]"):
        read_log(EXPORTS / "delta-table")


def test_an_iceberg_table_is_read_as_it_now_stands(tmp_path):
    pytest.importorskip("sqlalchemy")
    catalogs = pytest.importorskip("pyiceberg.catalog.memory")
    catalog = catalogs.InMemoryCatalog("test", warehouse=tmp_path.as_uri())
    catalog.create_namespace("ward")
    before, after = (pa.table({"arrival": [NINE], "departure": [end]}) for end in ("", TEN))
    table = catalog.create_table("ward.stays", before.schema)
    table.append(before)
    table.overwrite(after)
    log = read_log(tmp_path)
    assert list(log.departure - log.arrival) == [3600]


@pytest.mark.parametrize("container", ["table", "frame", "parquet"])
def test_views_of_text_with_duplicate_rows(container, tmp_path):
    cells = {"arrival": [NINE] * 2, "departure": [TEN] * 2, "visit_id": ["a"] * 2, "ward": ["x"] * 2}
    source = pa.table({name: pa.array(values, pa.string_view()) for name, values in cells.items()})
    if container == "parquet":
        try:
            pq.write_table(source, source := tmp_path / "a.parquet")
        except pa.ArrowNotImplementedError:
            pytest.skip("this pyarrow cannot write views to Parquet")
    elif container == "frame":
        source = source.to_pandas(types_mapper=pd.ArrowDtype)
    assert read_log(source, category="ward").dropped == {"duplicate": 1}


def test_intervals_in_memory():
    stay = pa.array([(0, 1, 60 * 10**9), None], pa.month_day_nano_interval())
    log = read_log(pa.table({"arrival": [NINE, TEN], "stay": stay}))
    assert list(log.departure - log.arrival) == [86460, float("inf")]


def test_int96_with_no_zone_is_taken_as_written_with_a_note():
    log = read_log(EXPORTS / "spark-int96.parquet")
    assert log.clock.iso(log.start) == "2024-07-14T13:00:00" and "--timezone" in log.reading.notes[0]


def test_a_file_of_an_unknown_kind_is_named(visits, tmp_path):
    visits.to_csv(tmp_path / "march.csv")
    (tmp_path / "april.numbers").write_text("x")
    with pytest.warns(UserWarning, match="april.numbers"):
        assert len(read_log(tmp_path)) == len(visits)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE log [<!ENTITY a "b">]><log><trace/></log>', "DOCTYPE"),
        ("<log><trace><event>", "damaged"),
        ("<log></log>", "no records"),
        ("<html><table></table></html>", "save it as xlsx"),
    ],
)
def test_xml_that_is_no_log(text, message, read_text):
    with pytest.raises(InputError, match=message):
        read_text(text, name="log.xes")
