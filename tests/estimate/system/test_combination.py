import numpy as np
import pytest
from scipy.special import ndtri

from queuelens.estimate.system.combination import HEDGE, MEDIAN, PROFILE, WIDTH, fit_combination, terms_of

LEVELS, LEADS = np.array([0.05, 0.25, 0.5, 0.75, 0.95]), np.arange(1.0, 5)


def learned(model_error, model_spread, origins=400):
    """The truth is a known signal plus unit noise. The profile is right, but for an error of 2."""
    rng = np.random.default_rng(0)
    signal = rng.normal(50, 5, (origins, 4, 1))
    model, profile, persistence = (
        signal + size * rng.normal(size=signal.shape) for size in (model_error, 2, 20)
    )
    terms = terms_of(
        model + model_spread * ndtri(LEVELS),
        model,
        profile + 2.2 * ndtri(LEVELS),
        persistence + ndtri(LEVELS),
    )
    return fit_combination(
        LEADS, LEVELS, terms, signal[..., 0] + rng.normal(size=(origins, 4)), np.ones((origins, 4))
    )


def test_a_sound_forecast_is_only_hedged():
    assert learned(0, 1).weights[:, MEDIAN] == pytest.approx(1 - HEDGE, abs=0.03)


def test_a_poor_forecast_yields_to_the_better_baseline_and_is_known_to():
    found = learned(8, 8)
    assert (found.weights[:, PROFILE] > 0.7).all()
    assert found.skill > 2


def test_a_narrow_forecast_is_widened():
    weights = learned(0, 0.5).weights
    assert (weights[:, WIDTH] > 1.4 * weights[:, MEDIAN]).all()


def test_a_few_cases_teach_nothing():
    assert learned(8, 8, origins=5) is None
