import numpy as np
import pandas as pd
import pytest

from queuelens.models.errors import InputError
from queuelens.pipelines import Log, read_log
from queuelens.pipelines.ingest.splitting import split_log
from queuelens.pipelines.read_options import ReadOptions

WARDS = """
    arrival,departure,ward,site
    2024-03-14 12:00,2024-03-14 15:00,ward 2,a
    2024-03-14 09:00,2024-03-14 14:00,Ward 10,a
    2024-03-14 09:00,2024-03-14 13:00,,b
    2024-03-14 10:00,,ward 2,b
    2024-03-14 11:00,2024-03-14 10:00,dropped,b
"""


def labels(log):
    return [log.categories[code] for code in log.category]


def test_categories_are_in_natural_order_and_a_blank_has_a_label(read_text):
    log = read_text(WARDS, category="Ward")
    assert log.categories == ("ward 2", "Ward 10", "(blank)")
    assert labels(log) == ["(blank)", "Ward 10", "ward 2", "ward 2"]
    assert log.category.dtype == np.int32
    assert log.to_dict()["categories"] == {"ward 2": 2, "Ward 10": 1, "(blank)": 1}
    assert read_text(WARDS).category is None
    assert read_text(WARDS, category="site+ward").categories == ("a ward 2", "a Ward 10", "b", "b ward 2")


def test_categories_survive_views_tables_and_groups(read_text, tmp_path):
    log = read_text(WARDS, category="ward")
    early = log.known_at("2024-03-14 09:30")
    assert sorted(labels(early)) == ["(blank)", "Ward 10"] and early.categories == log.categories
    again = read_log(log.to_frame(), category="category")
    assert labels(again) == labels(log) and again.categories == log.categories
    groups, _ = split_log(tmp_path / "log.csv", "site", ReadOptions(category="ward"))
    assert [labels(group.read()[0]) for group in groups] == [["Ward 10", "ward 2"], ["(blank)", "ward 2"]]


def test_a_selection_keeps_the_end_the_cut_and_the_clock(read_text):
    log = read_text(WARDS, category="ward", timezone="Europe/Paris").known_at("2024-03-14 16:00")
    part = log.select(log.category == 0)
    assert (len(part), part.end, part.cut, part.clock) == (2, log.end, True, log.clock)
    assert part.in_system(log.end) == 1
    with pytest.raises(InputError, match="true or false"):
        log.select([0, 1])


def test_arrays_take_labels_or_codes():
    assert labels(Log.from_arrays([2, 1, 3], [4, 5, 6], category=["b", None, "a"])) == ["(blank)", "b", "a"]
    assert labels(Log.from_arrays([2, 1], [4, 5], category=[0, 1], categories=["z", "a"])) == ["a", "z"]
    with pytest.raises(InputError, match="index"):
        Log.from_arrays([2, 1], [4, 5], category=[0, 2], categories=["z", "a"])


def test_an_event_table_states_the_category_on_any_row(read_text):
    text = """
        id,event,time,priority
        a,arrival,2024-03-14 09:00,
        a,departure,2024-03-14 10:00,2
        b,arrival,2024-03-14 09:30,1
        c,arrival,2024-03-14 09:40,
    """
    assert labels(read_text(text, category="priority")) == ["2", "1", "(blank)"]


def test_a_column_of_ids_is_refused_as_a_category():
    times = pd.date_range("2024-03-14", periods=60, freq="h")
    frame = pd.DataFrame({"arrival": times, "departure": times, "ref": range(60)})
    with pytest.raises(InputError, match="60 categories"):
        read_log(frame, category="ref")


def test_the_bank_has_three_priorities(real_data):
    assert read_log(real_data / "bank-1999-01.txt", category="priority").categories == ("0", "1", "2")


def test_a_label_in_another_letter_case_is_the_same_category():
    frame = pd.DataFrame(
        {"arrival": "2024-03-14", "departure": "2024-03-15", "p": ["LOW", "low", "low", "low."]}
    )
    assert read_log(frame, category="p").categories == ("low",)
