import numpy as np
import pytest
from scipy.signal import lfilter

from queuelens.estimate.arrivals.effects import Cells, day_waves, fit_bends, fit_effects, harmonics
from queuelens.estimate.arrivals.level import DAY, Level

DAYS = np.arange(200)
LEVEL = Level(np.array([0.05, 1e-4, 0.08, 1e-4]) ** 2, np.array([0.1, 10, 300]) * DAY, 1.0)
CAMPAIGN = (DAYS % 50 < 5)[:, None] * 1.0


def fitted(rng, factor, size=400.0, incident=1.0):
    keep = np.exp(-1 / 10)
    drift = 0.08 * lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=260))[60:]
    mean = size * np.exp(drift + rng.normal(0, 0.05, 200)) * factor ** CAMPAIGN[:, 0]
    mean[101] *= incident
    cells = Cells(rng.poisson(mean) * 1.0, np.full(200, size), (DAYS + 0.5) * DAY, np.full(200, DAY), DAYS)
    return fit_effects(cells, [CAMPAIGN], np.ones((200, 1)), LEVEL)[0]


@pytest.mark.parametrize(("factor", "size"), [(1.3, 400), (0.2, 400), (8, 400), (2, 4)])
def test_an_effect_is_recovered_through_a_drifting_level_and_its_interval_covers(factor, size):
    rng = np.random.default_rng(0)
    found = [fitted(rng, factor, size) for _ in range(60)]
    raw, shrunk = [np.mean(each.interval) for each in found], [each.coefficients[0] for each in found]
    assert np.exp(np.mean(raw)) == pytest.approx(factor, rel=0.04)
    assert abs(np.mean(shrunk) - np.log(factor)) < np.std(raw) / 2  # shrinking costs less than chance does
    assert np.mean([low < np.log(factor) < high for low, high in (e.interval for e in found)]) >= 0.87


def test_an_effect_that_is_not_there_is_shrunk_to_little():
    rng = np.random.default_rng(1)
    found = [fitted(rng, 1.0) for _ in range(60)]
    raw = np.std([np.mean(each.interval) for each in found])
    assert np.std([each.coefficients for each in found]) < 0.5 * raw


def test_one_incident_does_not_set_an_effect():
    effect = fitted(np.random.default_rng(2), 1.3, incident=6)
    assert np.exp(effect.coefficients[0]) == pytest.approx(1.3, rel=0.06)


def test_a_season_that_moves_arrivals_within_the_day_is_found_only_where_it_is():
    rng, year = np.random.default_rng(3), harmonics(np.arange(730) / 365, 1)
    evening = 0.15 * np.outer(year[:, 0], np.cos(2 * np.pi * (np.arange(24) + 0.5 - 20) / 24))
    for truth in (evening, 0 * evening):
        [bend] = fit_bends(rng.poisson(10 * np.exp(truth)), np.full((730, 24), 10.0), [year])
        assert year @ bend @ day_waves(24).T == pytest.approx(truth, abs=0.03 if truth.any() else 0.005)
