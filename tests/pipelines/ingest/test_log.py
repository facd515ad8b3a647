import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuelens.models import InputError
from queuelens.pipelines import rates, read_log
from queuelens.pipelines.ingest import Clock, Log

HOUR, DAY = 3600.0, 86400.0
MONDAY = Clock().parse("2024-01-01")


def simulate(per_day, mean_stay, first=0, last=120, seed=0):
    """Poisson arrivals between two days, with exponential stays."""
    rng = np.random.default_rng(seed)
    arrival = MONDAY + DAY * rng.uniform(first, last, rng.poisson(per_day * (last - first)))
    return arrival, arrival + rng.exponential(mean_stay, len(arrival))


def days(seconds):
    return ((np.asarray(seconds) - MONDAY) / DAY).tolist()


def without_days(arrival, departure, missing):
    keep = ~missing((arrival - MONDAY) // DAY)
    return Log.from_arrays(arrival[keep], departure[keep])


@pytest.mark.parametrize("tick", [0.001, 1, 60, 900, DAY])
def test_resolution(tick):
    arrival, departure = simulate(20, 3 * DAY)
    assert Log.from_arrays(arrival // tick * tick, departure // tick * tick).resolution == tick
    assert Log.from_arrays(arrival, departure).resolution == 0


@pytest.mark.parametrize("zone", ["Asia/Kathmandu", "America/Santiago"])
def test_dates_are_dates_on_any_clock(zone):
    clock = Clock(zone)
    arrival, departure = (clock.instant(times // DAY * DAY) for times in simulate(5, 3 * DAY, last=365))
    assert Log.from_arrays(arrival, departure, clock=clock).resolution == DAY


def test_missing_days_are_gaps_and_do_not_lower_the_rates():
    log = without_days(*simulate(200, 300), lambda day: np.isin(day, [30, 31, 32, 70]))
    assert days(log.gaps) == [[30, 33], [70, 71]]
    table = rates(log).to_frame()
    assert table.arrivals.sum() / table.hours.sum() == pytest.approx(200 / 24, rel=0.015)
    assert "2024-01-31 to 2024-02-02" in log.warnings[0]


@pytest.mark.parametrize("per_day", [0.1, 0.5, 2, 5])
def test_a_sparse_log_has_no_gaps(per_day):
    logs = [Log.from_arrays(*simulate(per_day, HOUR, last=400, seed=seed)) for seed in range(50)]
    assert sum(len(log.gaps) > 0 or len(log.closed_weekdays) > 0 for log in logs) <= 2


def test_groups_in_a_sparse_log_make_no_gaps():
    arrival, departure = simulate(0.7, HOUR, last=400)
    sizes = np.random.default_rng(1).geometric(0.2, len(arrival))
    assert len(Log.from_arrays(arrival.repeat(sizes), departure.repeat(sizes)).gaps) == 0


def test_a_long_silence_in_a_sparse_log_is_a_gap():
    [(start, end)] = days(
        without_days(*simulate(2, HOUR, last=400), lambda day: (day >= 100) & (day < 130)).gaps
    )
    assert 97 <= start <= 100 and 130 <= end <= 133


@pytest.mark.parametrize("length", [10, 120])
def test_a_weekday_that_is_always_closed_is_not_a_gap(length):
    log = without_days(*simulate(200, 300, last=length), lambda day: (day % 7 >= 5) | (day == 18))
    assert log.closed_weekdays == (5, 6)
    assert days(log.gaps) == ([[18, 19]] if length > 18 else [])
    assert "Saturdays, Sundays" in log.summary()


def test_a_view_knows_a_gap_only_as_far_as_it_has_got():
    log = without_days(*simulate(200, 300), lambda day: (day >= 30) & (day < 40))
    assert len(log.as_of(MONDAY + 29 * DAY).gaps) == 0
    assert days(log.as_of(MONDAY + 33.5 * DAY).gaps) == [[30, 33]]


def test_a_ward_that_was_already_full_warms_up():
    arrival, departure = simulate(20, 5 * DAY, first=-60, last=200)
    truth, log = (
        Log.from_arrays(arrival, departure),
        Log.from_arrays(arrival[arrival > MONDAY], departure[arrival > MONDAY]),
    )
    assert 12 < days(log.warm_from) < 25  # 100 exp(-t / 5) people are missing: 2.5 after 18 days
    assert truth.in_system(log.warm_from) - log.in_system(log.warm_from) <= 6
    assert rates(log).to_frame().state.min() > 60


def test_a_log_that_lists_those_present_at_its_start_begins_there():
    arrival, departure = simulate(20, 5 * DAY, first=-60, last=200)
    log = Log.from_arrays(arrival[departure > MONDAY], departure[departure > MONDAY])
    assert days(log.start) < -10
    assert 0 < days(log.warm_from) < 0.5


def test_a_system_that_often_empties_needs_no_warm_up():
    log = Log.from_arrays(*simulate(500, 300))
    assert log.warm_from == log.start


def test_a_log_of_finished_stays_thins_out_before_its_end():
    arrival, departure = simulate(20, 5 * DAY, last=200)
    listed = departure < MONDAY + 200 * DAY
    departure[:3] = np.inf  # a few departures that nobody recorded
    truth, log = Log.from_arrays(arrival, departure), Log.from_arrays(arrival[listed], departure[listed])
    assert 175 < days(log.complete_until) < 188
    assert truth.in_system(log.complete_until) - log.in_system(log.complete_until) <= 6
    assert rates(log).to_frame().state.min() > 60
    view = log.as_of(log.end)
    assert view.complete_until == view.end


@pytest.mark.parametrize("exported", [210, 400])
def test_a_log_that_follows_its_last_arrivals_is_complete_until_they_stop(exported):
    arrival, departure = simulate(20, 5 * DAY, last=200)
    log = Log.from_arrays(arrival, np.where(departure < MONDAY + exported * DAY, departure, np.inf))
    assert log.complete_until == arrival.max() < log.end
    assert len(log.gaps) == 0


@pytest.mark.parametrize(
    ("per_day", "mean_stay"), [(20, 5 * DAY), (300, 4 * HOUR), (5000, 200), (30, 2 * HOUR)]
)
@pytest.mark.parametrize("seed", range(4))
def test_a_snapshot_with_open_stays_is_complete_to_its_end(per_day, mean_stay, seed):
    arrival, departure = simulate(per_day, mean_stay, last=60, seed=seed)
    now = arrival.max() + 1e-3
    log = Log.from_arrays(arrival, np.where(departure <= now, departure, np.inf))
    assert log.complete_until == log.end


def test_a_few_mistyped_visits_do_not_move_the_ends():
    arrival, departure = simulate(200, 300)
    strays = MONDAY + DAY * np.array([-300, 400, 401])
    log = Log.from_arrays(np.append(arrival, strays), np.append(departure, strays + 60))
    assert (log.warm_from, log.complete_until) == (arrival.min(), arrival.max())


def test_a_postdated_departure_does_not_stretch_the_open_stays():
    snapshot = Log.from_arrays(*simulate(20, 5 * DAY), end=MONDAY + 100 * DAY).to_frame()
    assert read_log(snapshot).dropped == {}
    snapshot.loc[1900, "departure"] = np.datetime64("2025-04-01")
    log = read_log(snapshot)
    assert log.dropped == {"time long after the export": 1}
    assert 99.5 < days(log.complete_until) == days(log.end) <= 100


@given(st.integers(0, 1000), st.integers(0, 40))
def test_a_view_does_not_depend_on_what_happens_later(seed, now):
    rng = np.random.default_rng(seed)
    arrival = rng.integers(0, 30, 60).astype(float)
    start, stay, gave_up = arrival + rng.integers(0, 5, 60), rng.integers(5, 12, 60), rng.random(60) < 0.3
    start[gave_up] = np.nan

    def view(departure, abandoned, start):
        known = Log.from_arrays(
            arrival, departure, service_start=start, abandoned=abandoned, customer=np.arange(60)
        )
        return known.as_of(now)

    later = arrival + stay > now
    one = view(arrival + stay, gave_up, start)
    other = view(
        np.where(later, 50 + rng.random(60), arrival + stay),
        gave_up & ~later,
        np.where(later & ~(start <= now), 45, start),
    )
    assert one.to_frame().equals(other.to_frame())
    assert one.end == now
    assert one.in_system(now + 100) == np.isinf(one.departure).sum() == np.sum((arrival <= now) & later)


def test_a_log_reads_back_from_its_own_table(visits):
    log = read_log(visits, timezone="Europe/Paris")
    again = read_log(log.to_frame())
    assert again.to_frame().drop(columns="server").equals(log.to_frame().drop(columns="server"))
    assert again.clock == log.clock


def test_a_time_before_the_log_is_refused(visits):
    with pytest.raises(InputError, match="before the log begins"):
        read_log(visits).known_at("2020-01-01")
