"""A law that follows the clock: its likelihood against matrix exponentials, and known laws recovered."""

import numpy as np
import pytest
from scipy import integrate, linalg

from queuelens.estimate import fit_varying_phase_type
from queuelens.estimate.phases import varying
from queuelens.estimate.phases.durations import Durations
from queuelens.estimate.phases.timed import TimedLikelihood
from queuelens.models import AccuracyWarning, InputError, PhaseType, Queue, Schedule, simulate_visits

DAY, NIGHT = PhaseType.coxian([3, 1], [0.9]), PhaseType.coxian([2, 0.25], [0.2])
SHIFTS = Schedule([0, 7, 19], [NIGHT, DAY, NIGHT], period=24)


def visits(service, until=1500, **options):
    found = simulate_visits(Queue(arrival_rate=20, service=service, **options), until=until)
    return found.arrival, np.minimum(found.departure, until)


def direct(flows, start, age, censored):
    """The density or the survival, by one matrix exponential for each slot of length 1 that is met."""
    edges = np.unique([start, *np.arange(np.ceil(start), start + age), start + age])
    state = np.eye(flows.shape[1])[0]
    for begin, span in zip(edges, np.diff(edges), strict=False):
        now = flows[int(begin) % len(flows)]
        state = state @ linalg.expm((np.diag(now[:-1, 0], 1) - np.diag(now.sum(axis=1))) * span)
    return state.sum() if censored else state @ flows[int(start + age) % len(flows), :, 1]


def likelihood_of(starts, ages, censored, tick=0.0):
    data = Durations.from_sample(ages, censored, None, tick)
    return TimedLikelihood(data, starts / 4, ages / data.scale, censored, 4 / data.scale, 4, 3), data.scale


@pytest.fixture
def flows():
    flows = np.random.default_rng(0).uniform(0.2, 1.5, (4, 3, 2))
    flows[:, -1, 0] = 0
    flows[2] *= 2
    return flows


def test_the_likelihood_keeps_the_phase_at_each_change(flows):
    rng = np.random.default_rng(1)
    starts, ages, censored = rng.uniform(0, 4, 400), rng.exponential(2, 400), rng.random(400) < 0.3
    likelihood, scale = likelihood_of(starts, ages, censored)
    logs = np.log([direct(flows, *row) for row in zip(starts, ages, censored, strict=True)])
    expected = logs.mean() + np.log(scale) * np.mean(~censored)
    assert likelihood(flows * scale)[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("ticks", [0, 1, 7])
def test_rounded_durations_count_by_the_triangle_around_them(flows, ticks):
    ages = np.array([ticks, 2]) / 8
    likelihood, scale = likelihood_of(np.array([25, 41]) / 16, ages, np.zeros(2, bool), tick=1 / 8)

    def chance(start, age):
        def weighted(x):
            return (1 - 8 * abs(x - age)) * direct(flows, start, x, False)

        return integrate.quad(weighted, max(age - 1 / 8, 0), age + 1 / 8, points=[age])[0]

    expected = np.log(chance(25 / 16, ages[0]) * chance(41 / 16, ages[1])) / 2
    # The triangle is taken under the first law, which is exact only if no change is met.
    assert likelihood(flows * scale)[0] == pytest.approx(expected, abs=0.005 if ticks == 7 else 1e-3)


def test_the_expected_moves_and_times_give_the_gradient(flows):
    rng = np.random.default_rng(2)
    ages = np.append(rng.exponential(2, 200), [60, 300])  # past the age to which the clock is followed
    likelihood, _ = likelihood_of(rng.uniform(0, 4, 202), ages, rng.random(202) < 0.3)
    push, (_, counts, spent) = rng.normal(size=flows.shape), likelihood(flows)
    above, below = (likelihood(flows * (1 + h * push))[0] for h in (1e-5, -1e-5))
    expected = (push * (counts - flows * spent[..., None])).sum()
    assert (above - below) / 2e-5 == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("form", ["exact", "rounded", "censored"])
def test_known_laws_and_their_changes_are_recovered(form):
    came, left = visits(SHIFTS, until=3000)
    tick = 0.125 * (form == "rounded")
    came, left = (came // tick * tick, left // tick * tick) if tick else (came, left)
    watched = np.random.default_rng(0).exponential(2, len(came)) if form == "censored" else np.inf
    censored, lengths = (left - came > watched) | (left == 3000), np.minimum(left - came, watched)
    start = PhaseType.coxian([2, 0.5], [0.5])
    fit = fit_varying_phase_type(came, lengths, 24, censored=censored, resolution=tick, law=start)
    assert (fit.laws, fit.converged) == (2, True)
    assert fit.lead > 1000
    for hour in range(24):
        assert pytest.approx(SHIFTS(hour).T, rel=0.15) == fit.model(hour).T
        assert fit.model(hour).mean == pytest.approx(SHIFTS(hour).mean, rel=0.04)


def test_three_laws_with_the_order_left_to_bic():
    rates, onward = [[9, 9, 9], [9, 1, 0.5], [3, 2, 2]], [[1, 1], [0.2, 0.3], [0.9, 0.5]]
    laws = list(map(PhaseType.coxian, rates, onward))
    came, left = visits(Schedule([0, 8, 16], laws, period=24))
    fit = fit_varying_phase_type(came, left - came, 24, censored=left == 1500)
    assert fit.laws == 3
    for hour in (3, 11, 19):
        assert fit.model(hour).sf([0.2, 0.5, 1]) == pytest.approx(laws[hour // 8].sf([0.2, 0.5, 1]), abs=0.02)
    nearest = np.rint(came).astype(int) % 24
    observed = np.bincount(nearest, left - came) / np.bincount(nearest)
    assert fit.to_frame()["mean"][[3, 11, 19]].tolist() == pytest.approx(observed[[3, 11, 19]], rel=0.1)
    assert "BIC chose 3 laws" in fit.summary()


@pytest.mark.parametrize(("swing", "name"), [(0.0, "one law"), (0.6, "one law with speeds")])
def test_bic_keeps_to_one_law_where_that_is_the_truth(swing, name):
    speeds = 1 + swing * np.sin(np.arange(24) * np.pi / 6)
    came, left = visits(DAY, service_speed=Schedule(np.arange(24), speeds, period=24))
    fit = fit_varying_phase_type(came, left - came, 24, censored=left == 1500)
    assert (fit.laws, fit.lead, fit.reason) == (1, 0, f"BIC chose {name}.")
    assert [DAY.mean / law.mean for law in fit.model.values] == pytest.approx(speeds, abs=0.15)


def test_hours_without_data_and_a_record_left_open_for_years():
    rng = np.random.default_rng(0)
    starts = rng.uniform(9, 17, 3000) - 24 * rng.integers(0, 30, 3000)
    lengths = np.append(DAY.sample(2999, rng) / 20, 30_000)
    fit = fit_varying_phase_type(starts, lengths, 24, censored=lengths > 100)
    assert fit.laws == 1
    assert fit.model(3).quantile(0.5) == pytest.approx(np.median(lengths), rel=0.1)


def test_a_handful_of_durations():
    fit = fit_varying_phase_type([1, 5, 9, 30], [0.5, 2, 1, 0.5], 24)
    assert fit.means == pytest.approx(np.ones(24), rel=0.05)


def test_a_fit_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr(varying, "PRECISION", -1.0)
    monkeypatch.setattr(varying, "MOST_STEPS", 0)
    came, left = visits(SHIFTS, until=200)
    with pytest.warns(AccuracyWarning, match="did not converge"):
        assert not fit_varying_phase_type(came, left - came, 24, law=DAY).converged


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"starts": [1.0]}, "starts has 1 values"),
        ({"starts": [1.0, np.nan]}, "starts has 1 missing"),
        ({"period": 0}, "period"),
        ({"slots": 1}, "slots"),
        ({"resolution": 1}, "cannot show changes"),
        ({"law": "erlang"}, "law must be a PhaseType"),
    ],
)
def test_bad_input_is_refused_by_name(options, words):
    with pytest.raises(InputError, match=words):
        fit_varying_phase_type(**{"starts": [1, 2], "durations": [1, 2], "period": 24} | options)
