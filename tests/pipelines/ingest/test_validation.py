import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuelens.models import InputError
from queuelens.pipelines import rates, read_log
from queuelens.pipelines.data.sorting import sort_order

ORIGIN = pd.Timestamp("2024-03-04")


def table(pairs):
    """Arrivals and departures in minutes; None for an empty cell."""
    stamps = [
        [pd.NaT if minute is None else ORIGIN + pd.Timedelta(minutes=minute) for minute in row]
        for row in pairs
    ]
    return pd.DataFrame(stamps, columns=["arrival", "departure"]).astype("datetime64[s]")


def test_a_departure_makes_room_for_an_arrival_at_the_same_time():
    assert read_log(table([(540, 600), (600, 660)])).peak == 1


def test_a_visit_shorter_than_a_tick_is_kept():
    facts = read_log(table([(540, 540)])).to_dict()
    assert [facts[key] for key in ("visits", "served", "mean_stay_seconds", "peak_in_system")] == [1, 1, 0, 0]


def test_one_open_row_can_be_inspected():
    log = read_log(table([(540, None)]))
    assert (log.to_dict()["open"], log.to_dict()["mean_stay_seconds"], log.peak) == (1, None, 1)
    assert "1 visit," in log.summary()


def test_a_departure_before_its_arrival_is_dropped():
    assert read_log(table([(10, 20), (30, 25), (40, 50)])).dropped == {"departure before arrival": 1}


@pytest.mark.parametrize("backwards", [30, 100])
def test_many_departures_before_their_arrivals_stop_the_reading(backwards):
    with pytest.raises(InputError, match=f"{backwards} of 100.*swapped.*day order"):
        read_log(table([(i, i - 5 if i < backwards else i + 5) for i in range(100)]))


def test_duplicates_with_an_id_are_dropped():
    frame = table([(0, 10), (0, 10), (0, 10), (5, 9)]).assign(visit_id=["007", "7", "007", "007"])
    log = read_log(frame)
    assert (len(log), log.dropped, log.warnings) == (3, {"duplicate": 1}, ())


def test_duplicates_without_an_id_are_kept_with_a_warning():
    log = read_log(table([(0, 10), (0, 10), (5, 9)]))
    assert (len(log), log.dropped, log.to_dict()["duplicates"]) == (3, {}, 1)
    assert "duplicate" in log.warnings[0]


def test_rows_that_share_a_guessed_id_but_differ_are_kept():
    frame = table([(0, 10), (0, 10)]).assign(call_number=5, unit=["engine", "medic"])
    assert len(read_log(frame)) == 2
    assert len(read_log(frame, visit_id="call_number")) == 1


def test_a_service_start_outside_the_stay_is_moved_and_reported():
    frame = table([(10, 20)]).assign(service_start=ORIGIN)
    log = read_log(frame)
    assert log.service_start[0] == log.arrival[0]
    assert "outside the stay" in log.warnings[0]


def test_dates_only_at_one_end_make_a_daily_census():
    log = read_log(table([(1440 * day + 601, 1440 * (day + day % 2)) for day in range(20)]))
    assert (log.resolution, log.dropped) == (86400, {})
    assert list(log.departure - log.arrival) == [0, 86400] * 10


def test_filters():
    frame = table([(1440 * day + 60, 1440 * day + 90) for day in range(6)]).assign(ward=list("AABBCc"))
    assert len(read_log(frame, since="2024-03-05", until="2024-03-07")) == 3
    assert len(read_log(frame, until="2024-03-07 01:00")) == 3
    assert read_log(frame, where={"Ward": ["a", "C"]}).dropped == {"excluded by --where": 2}
    assert len(read_log(frame, where=["ward!=A", "ward!=B"])) == 2
    with pytest.raises(InputError, match=r"No row has 'D'.*'A', 'B'"):
        read_log(frame, where="ward=D")
    with pytest.raises(InputError, match=r"no usable visit.*6 arrived before --since"):
        read_log(frame, since="2025-01-01")


def test_stays_left_open_by_mistake_are_pointed_out_and_can_be_dropped():
    frame = table([(0, None), *((i, i + 5) for i in range(1, 900, 9)), (899, None)])
    assert "--drop-open-after" in read_log(frame).warnings[0]
    assert read_log(frame, drop_open_after="2h").dropped == {"open for too long": 1}


def test_dropped_rows_are_written_whole_and_inert(read_text, tmp_path):
    text = "note,arrival,departure\nok,2024-03-04,2024-03-05\n\n=1+1,,2024-03-05\nok,2024-03-04,\n"
    read_text(text, dropped_rows=tmp_path / "dropped.csv")
    assert (tmp_path / "dropped.csv").read_text().splitlines() == [
        "dropped_because,found_at,note,arrival,departure",
        "no arrival time,line 4 of log.csv,'=1+1,,2024-03-05",
    ]
    with pytest.raises(InputError, match="overwrite an input"):
        read_text(text, dropped_rows=tmp_path / "log.csv")


@pytest.mark.parametrize(
    "option",
    [
        {"timezone": "Mars"},
        {"date_order": "us"},
        {"time_unit": "x"},
        {"encoding": "hex"},
        {"arival": "a"},
        {"where": "a"},
    ],
)
def test_a_bad_option_is_refused(option):
    with pytest.raises(InputError):
        read_log(table([(0, 1)]), **option)


finished = st.lists(
    st.tuples(st.integers(0, 60), st.integers(0, 30)).map(lambda v: (v[0], sum(v))), min_size=1, max_size=40
)
messy = st.lists(st.tuples(st.none() | st.integers(0, 9), st.none() | st.integers(0, 9)), max_size=30)


@given(messy, st.data())
def test_row_order_is_irrelevant_and_every_row_is_accounted_for(pairs, data):
    frame = table([(0, 1), *pairs])
    for column in ("visit_id", "server"):
        frame[column] = data.draw(st.lists(st.sampled_from("abc"), min_size=len(frame), max_size=len(frame)))
    log = read_log(frame, skip_bad_rows=True)
    shuffled = read_log(frame.iloc[data.draw(st.permutations(range(len(frame))))], skip_bad_rows=True)
    pd.testing.assert_frame_equal(log.to_frame(), shuffled.to_frame())
    assert log.dropped == shuffled.dropped
    assert len(log) + sum(log.dropped.values()) == log.reading.rows == len(frame)
    usable = frame[frame.arrival.notna() & ~(frame.departure < frame.arrival)].drop_duplicates()
    superseded = log.dropped.get("superseded by a later record", 0)
    assert np.isfinite(log.departure).sum() == usable.departure.notna().sum()  # only open rows give way
    assert len(usable) - superseded <= len(log) <= len(usable) - bool(superseded)


@given(
    st.lists(
        st.tuples(*[st.sampled_from([0, 1e-6, 1, 2, 1.7e9])] * 2, st.integers(0, 2)), min_size=1, max_size=60
    )
)
def test_the_quick_sort_agrees_with_pythons(rows):
    order = sort_order(list(np.array(rows).T), np.arange(len(rows)))
    assert [rows[i] for i in order] == sorted(rows)


@pytest.mark.parametrize("ids", [[5, None, 3, 5], [5 * 10**12, None, 3, 5 * 10**12]])
def test_whole_numbers_as_ids(ids):
    frame = table([(i, 9) for i in range(4)]).assign(customer=pd.array(ids, dtype="Int64"))
    assert list(read_log(frame).customer) == [1, -1, 0, 1]


@given(finished)
def test_the_occupancy_is_a_head_count_and_obeys_littles_law(pairs):
    log = read_log(table(pairs))
    path = log.in_system(ORIGIN.timestamp() + 60 * np.arange(91))
    assert list(path) == [sum(a <= minute < d for a, d in pairs) for minute in range(91)]
    assert path.max() == log.peak
    assert 60 * path.sum() == pytest.approx(len(log) * log.to_dict()["mean_stay_seconds"])


@given(st.integers(0, 1000), st.integers(1, 45))
def test_the_rates_of_a_finished_log_obey_littles_law(seed, size):
    rng = np.random.default_rng(seed)
    arrival, stay = rng.uniform(0, 600, size), rng.exponential(30, size)
    result = rates(
        read_log(pd.DataFrame({"arrival": arrival, "departure": arrival + stay}), time_unit="min")
    ).to_frame()
    assert result.arrivals.sum() == result.departures.sum() == size
    assert result.state @ result.hours == pytest.approx(stay.sum() / 60)
