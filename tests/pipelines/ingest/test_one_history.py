"""One simulated history, written in every layout, gives the same visits back."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuelens.pipelines import read_log
from queuelens.pipelines.data.records import Ending
from support import histories

LAYOUTS = (
    "timestamps dates_and_times durations successive_exports ringing_phones events numbered_events lifecycle "
    "xes queue_log avaya contact_records contact_search bank"
)


def assert_is(log, calls):
    np.testing.assert_array_equal(log.arrival, calls.arrival)
    np.testing.assert_array_equal(log.service_start, calls.start)
    np.testing.assert_array_equal(log.departure, calls.departure.fillna(np.inf))
    for fate, found in (
        ("served", log.served),
        ("abandoned", log.abandoned),
        ("moved", log.ended(Ending.MOVED)),
    ):
        np.testing.assert_array_equal(found, calls.fate == fate, err_msg=fate)


@pytest.mark.parametrize("layout", LAYOUTS.split())
@settings(max_examples=4, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), size=st.integers(20, 150))
def test_every_layout_gives_the_same_visits(layout, seed, size, tmp_path_factory):
    calls = histories.history(seed, size)
    if layout == "bank":
        calls = calls[calls.fate.isin(["served", "abandoned"])]
    source = getattr(histories, layout)(calls)
    if isinstance(source, str):
        (path := tmp_path_factory.mktemp("log") / "export").write_text(source)
        source = path
    log = read_log(source)
    assert_is(log, calls)
    assert_is(read_log(log.to_frame()), calls)
    assert not log.reading.objections


def test_events_with_no_ids_give_the_same_number_present():
    calls = histories.history(0, 200)
    log, whole = read_log(histories.events(calls).drop(columns="id")), read_log(histories.timestamps(calls))
    assert not log.paired and list(log.in_system(whole.arrival)) == list(whole.in_system(whole.arrival))
