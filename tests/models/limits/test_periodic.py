import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from queuelens.estimate import fit_birth_death
from queuelens.models import (
    Fixed,
    InputError,
    PhaseType,
    Queue,
    Schedule,
    periodic_limit,
    simulate_visits,
    sinusoidal_limit,
    solve,
)

MIXED = PhaseType.hyperexponential([0.8, 0.2], [0.5, 3])


@pytest.mark.parametrize(("frequency", "slope"), [(1, 0.915), (4, -0.915)])
def test_the_slope_for_fixed_service(frequency, slope):
    assert_allclose(sinusoidal_limit(100, 0.5, frequency, Fixed(1)).slope, slope, atol=5e-4)


def test_closed_forms_for_exponential_and_hyperexponential_service():
    limit = sinusoidal_limit(100, 0.5, 2, PhaseType.exponential(1))
    assert_allclose([limit.slope, limit.swing], [1, 50 / np.sqrt(5)])
    assert_allclose(limit.peak_time, (np.pi / 2 + np.arctan(2)) / 2)
    assert_allclose(
        limit.fluid_pdf([90, 100, 130]), stats.arcsine(100 - limit.swing, 2 * limit.swing).pdf([90, 100, 130])
    )
    lag = 2 * np.array([0.5, 3])
    assert_allclose(sinusoidal_limit(1, 1, 2, MIXED).response, [0.4, 0.6] @ ((1 + 1j * lag) / (1 + lag**2)))
    general, erlang = (sinusoidal_limit(1, 1, 2, law) for law in (stats.gamma(3), PhaseType.erlang(3, 3)))
    assert_allclose(general.response, erlang.response, rtol=1e-5)


@pytest.mark.parametrize(
    "service", [Fixed(2), MIXED, stats.lognorm(1, scale=2)], ids=["fixed", "mixed", "lognormal"]
)
def test_the_general_limit_reproduces_the_sinusoidal_one(service):
    closed, times = sinusoidal_limit(50, 0.6, 2, service), np.linspace(0, 7, 9)
    limit = periodic_limit(lambda t: 50 + 30 * np.sin(2 * t), service, np.pi)
    counts = closed.load + closed.swing * np.array([-0.9, 0, 0.5, 1.1])
    assert_allclose(limit.mean(times), closed.mean(times), rtol=1e-5)
    assert_allclose(limit.departure_rate(times), closed.departure_rate(times), rtol=1e-5)
    assert_allclose(limit.fluid_cdf(counts), closed.fluid_cdf(counts), atol=1e-4)
    assert_allclose(limit.fluid_rates(counts), [closed.fluid_rate(counts)] * 2, rtol=1e-3)


def test_a_constant_rate_gives_the_poisson_law_whatever_the_service():
    limit = periodic_limit(6, stats.lognorm(1, scale=2 * np.exp(-0.5)), period=1)
    assert_allclose(limit.probability, stats.poisson.pmf(limit.state, 12), rtol=1e-6)
    assert_allclose([limit.birth_rate, limit.death_rate], [6 + 0 * limit.state, limit.state / 2], rtol=1e-6)


def test_the_mean_is_where_the_transient_settles():
    rate, times = Schedule([0, 3, 5], [10, 30, 0], period=8), np.linspace(80, 88, 17)
    assert_allclose(periodic_limit(rate, MIXED).mean(times), solve(Queue(rate, MIXED), times).mean, rtol=1e-4)


def test_a_fit_to_a_long_simulated_log_shows_the_predicted_rates():
    rate, service = Schedule([0, 3, 5], [10, 30, 0], period=8), stats.lognorm(0.7)
    visits = simulate_visits(Queue(rate, service), 80_000)
    fitted = (
        fit_birth_death(visits.arrival, visits.departure, start=80, end=80_000).to_frame().set_index("state")
    )
    predicted = periodic_limit(rate, service).to_frame().set_index("state").loc[3:35]
    rates = ["birth_rate", "death_rate"]
    assert_allclose(fitted.loc[3:35, rates], predicted[rates], rtol=0.04)
    assert_allclose(fitted.loc[3:35, "time"] / fitted.time.sum(), predicted.probability, rtol=0.06)


def test_a_rate_needs_a_period():
    with pytest.raises(InputError, match="no period"):
        periodic_limit(Schedule([0], [1]), MIXED)
