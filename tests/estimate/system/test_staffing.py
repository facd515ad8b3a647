import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuelens.estimate import fit_staffing
from queuelens.models import InputError, PhaseType, Queue, Schedule, simulate_visits, solve
from support.centres import Centre, always

HOUR, DAYS = 3600.0, 14
EDGES, SLOTS = HOUR * np.arange(8 * DAYS + 1), np.tile(np.arange(8), DAYS)
LOAD, ROSTER = np.array([2, 5, 11, 14, 9, 12, 6, 3]), np.array([3, 6, 11, 13, 10, 11, 7, 4])
SERVICE, PATIENCE = PhaseType.coxian([1 / 60, 1 / 150], [0.8]), PhaseType.exponential(300)


def centre(roster=ROSTER, load=LOAD, patience=PATIENCE, service=SERVICE):
    rate, servers = (Schedule(EDGES[:8], values, period=8 * HOUR) for values in (load / service.mean, roster))
    return Queue(rate, service, servers=servers, patience=patience)


def columns(queue, seed=0):
    log = simulate_visits(queue, EDGES[-1], seed=seed)
    return [log.arrival, log.service_start, log.departure, log.abandoned]


@pytest.mark.parametrize("tick", [1e-6, 1, 60])
@pytest.mark.parametrize(
    ("roster", "options"),
    [
        (ROSTER, {}),
        (ROSTER + 2, {"patience": None}),
        (ROSTER * 8, {"load": LOAD * 8}),
        (ROSTER * 2, {"load": LOAD * 2, "service": SERVICE.scaled(5), "patience": PATIENCE.scaled(5)}),
        (ROSTER * [0, 1, 1, 1, 1, 1, 1, 1], {}),
    ],
)
def test_the_roster_is_recovered(roster, options, tick):
    *times, abandoned = columns(centre(roster, **options))
    fit = fit_staffing(*(np.floor(np.array(times) / tick) * tick), abandoned, edges=EDGES, slots=SLOTS)
    assert fit.servers.tolist() == roster.tolist()


def test_the_true_roster_replays_the_log_exactly_even_with_open_visits():
    arrival, start, departure, abandoned = columns(centre())
    now = EDGES[-6] + 1800
    edges = np.append(EDGES[:-5], now)
    known = arrival, np.where(start <= now, start, np.nan), np.where(departure <= now, departure, np.inf)
    fit = fit_staffing(*known, abandoned & (departure <= now), edges=edges, slots=SLOTS[: len(edges) - 1])
    assert fit.servers.tolist() == ROSTER.tolist()
    assert fit.replayed_waiting == pytest.approx(fit.waiting)
    assert fit.replayed_abandoned.tolist() == fit.abandoned.tolist()


def test_unlogged_work_lowers_the_effective_staffing_so_that_abandonment_is_right():
    arrival, start, departure, abandoned = columns(centre(ROSTER * 2, LOAD * 2))
    talk_ends = np.where(abandoned, departure, start + 0.75 * (departure - start))
    fit = fit_staffing(arrival, start, talk_ends, abandoned, edges=EDGES, slots=SLOTS)
    assert (fit.servers < ROSTER * 2).all()
    model = centre(fit.servers, LOAD * 2 * 0.75, service=SERVICE.scaled(0.75))
    predicted = solve(model, [EDGES[-1]], method="simulate", replications=10).abandoned[-1]
    assert predicted == pytest.approx(abandoned.sum(), rel=0.1)


def test_skipped_intervals_and_forgotten_visits_do_no_harm():
    arrival, start, departure, abandoned = columns(centre())
    departure[np.flatnonzero(abandoned)[:3]] = departure[np.flatnonzero(~abandoned)[:3]] = np.inf
    slots = np.where(np.arange(len(SLOTS)) // 8 % 3 == 1, -1, SLOTS)
    fit = fit_staffing(arrival, start, departure, abandoned, edges=EDGES[11:], slots=slots[11:])
    assert fit.servers.tolist() == ROSTER.tolist()


def test_slots_where_nobody_waited_or_nobody_came():
    fit = fit_staffing([1, 2, 3, 31], [1, 2, 3, 31], [4, 5, 12, 31], edges=[0, 10, 20, 30, 40])
    assert fit.servers.tolist() == [3, 1, 0, 1]
    assert fit.at_least.all()
    assert "nobody waited" in fit.summary()


def test_a_full_ward_where_nobody_is_admitted_keeps_its_beds():
    fit = fit_staffing([1, 2, 12], [1, 2, 25], [25, 40, 40], edges=[0, 10, 20, 30])
    assert fit.servers.tolist() == [2, 2, 2]
    assert fit.at_least.tolist() == [True, False, False]


@given(st.lists(st.tuples(*[st.integers(0, 12)] * 3, st.booleans(), st.booleans()), min_size=1, max_size=25))
def test_any_log_gives_a_roster_whatever_its_row_order(rows):
    arrival, wait, service, abandoned, still_open = np.array([*rows, (1, 0, 3, False, False)], dtype=float).T
    start, departure = np.where(abandoned, np.nan, arrival + wait), arrival + wait + service * (1 - abandoned)
    log = np.array([arrival, start, np.where(still_open, np.inf, departure), abandoned])
    fits = [fit_staffing(*rows, edges=[0, 5, 10, 15, 20], slots=[0, 1, 0, 2]) for rows in (log, log[:, ::-1])]
    assert fits[0].to_frame().equals(fits[1].to_frame())
    assert 0 <= fits[0].servers.min() <= fits[0].servers.max() <= len(arrival)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"edges": [5, 0]}, "out-of-order"),
        ({"edges": [0, 5], "slots": [-1]}, "no interval"),
        ({"edges": [0, 5], "slots": [0, 1]}, "slots has 2"),
        ({"edges": [50, 60]}, "No visit"),
    ],
)
def test_bad_grids_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        fit_staffing([1], [2], [3], **options)


def test_the_limits_hold_the_true_servers_and_widen_with_pauses():
    def limits(**pauses):
        came, start, left = Centre(always(100), always(10), 300, **pauses).visits(2)
        found = fit_staffing(came, start, left, edges=np.arange(0, 2 * 86400 + 1, 4 * 3600))
        return found.low, found.high

    (low, high), (paused_low, paused_high) = (
        limits(),
        limits(delay=lambda rng, size: rng.exponential(40, size)),
    )
    assert ((low < 10) & (high > 10) & (high - low < 1)).all()
    assert np.median(paused_high - paused_low) > 2 * np.median(high - low)
