"""The order of service is recovered from simulated logs."""

import numpy as np
import pytest

from queuelens.estimate.network.discipline import fit_discipline
from queuelens.models import PhaseType
from queuelens.models.network.model import Discipline, Network, Stage
from queuelens.models.network.simulation import simulate_network


def log_of(discipline, seed=0, tick=0.0):
    laws = [PhaseType.exponential(mean) for mean in (1.4, 1, 0.7)]
    stage = Stage(laws, 5, PhaseType.exponential(8), discipline)
    visits = simulate_network(Network(5, [stage], mix=[[0.15, 0.35, 0.5]]), 1500, seed=seed)
    times = visits.arrival, visits.service_start, visits.departure
    with np.errstate(invalid="ignore"):
        return (*(np.floor(values / tick) * tick if tick else values for values in times), visits.category, 3)


@pytest.mark.parametrize("tick", [0, 0.05])
@pytest.mark.parametrize("ranks", [(3, 2, 1), (1, 3, 2), (1, 1, 2)])
def test_strict_priority_is_found_with_its_ranks(ranks, tick):
    truth = Discipline("priority", ranks)
    assert fit_discipline(*log_of(truth, tick=tick), tick=tick).discipline == truth


@pytest.mark.parametrize("tick", [0, 0.05])
@pytest.mark.parametrize("rates", [(1, 0.5, 0.2), (0.1, 1, 0.8)])
def test_accumulating_priority_is_found_with_its_rates(rates, tick):
    found = fit_discipline(*log_of(Discipline("accumulating", rates), tick=tick), tick=tick).discipline
    assert found.kind == "accumulating"
    assert found.weights == pytest.approx(rates, rel=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_order_of_arrival_is_left_as_such_however_untidy(seed):
    arrival, start, departure, category, count = log_of(Discipline(), seed)
    assert fit_discipline(arrival, start, departure, category, count).agreement["arrival"] == 1
    late = np.random.default_rng(seed).exponential(0.5, len(start))
    assert fit_discipline(arrival, start + late, departure + late, category, count).discipline == Discipline()


def test_a_forced_kind_is_fitted_even_with_no_waiting():
    arrival, _, departure, category, count = log = log_of(Discipline("priority", (1, 3, 2)))
    assert fit_discipline(*log, kind="arrival").discipline == Discipline()
    assert np.argsort(fit_discipline(*log, kind="accumulating").discipline.weights).tolist() == [0, 2, 1]
    unqueued = fit_discipline(arrival, arrival, departure, category, count, kind="priority")
    assert unqueued.discipline == Discipline("priority", (3, 2, 1))
