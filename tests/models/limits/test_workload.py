import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from queuelens.models import AccuracyWarning, Fixed, InputError, PhaseType, Polya, Schedule, workload

JOBS = PhaseType.exponential(1)
DAY = Polya(0.05 / 400, Schedule([0, 2], [410, 395]))
HISTORY = {"service": JOBS, "capacity": 400, "now": 2, "initial": 25, "net_input": 60}


def test_the_formula_and_the_simulated_queue_give_their_check_values():
    formula, simulated = (workload(DAY, [0, 1], method=m, **HISTORY) for m in ("diffusion", "simulate"))
    assert_allclose(formula.cdf([5, 20, 40, 70]), [[0, 0, 1, 1], [0.117, 0.427, 0.737, 0.956]], atol=5e-4)
    assert_allclose(simulated.cdf([5, 20, 40, 70]), [[0, 0, 1, 1], [0.138, 0.436, 0.742, 0.957]], atol=0.01)
    assert_allclose(simulated.pdf([10, 40]), formula.pdf([10, 40]), atol=0.002)
    assert_allclose(
        simulated.to_frame()[["mean", "variance", "q95"]],
        formula.to_frame()[["mean", "variance", "q95"]],
        rtol=0.05,
        atol=1e-9,
    )


def test_density_moments_and_quantiles_belong_to_the_distribution():
    law, work = workload(DAY, [0.1, 3], method="diffusion", **HISTORY), np.linspace(0, 500, 50_001)
    assert_allclose(integrate.cumulative_trapezoid(law.pdf(work), work, initial=0), law.cdf(work), atol=1e-6)
    assert_allclose(integrate.trapezoid(law.pdf(work) * work, work), law.mean, rtol=1e-6)
    assert_allclose(integrate.trapezoid(law.pdf(work) * work**2, work), law.variance + law.mean**2, rtol=1e-6)
    assert_allclose(law.cdf(law.quantile([0.1, 0.9])[1])[1], [0.1, 0.9])


def test_a_busy_morning_raises_the_backlog_in_any_unit():
    """Jobs of 3 minutes, in seconds, shared by 200 servers."""
    day, history = (
        Polya(0.01, 1.1),
        {"service": JOBS.scaled(180), "capacity": 200, "now": 3600, "initial": 5000},
    )
    usual, busy = (workload(day, [2000], arrived=count, **history) for count in (3960, 4100))
    simulated = workload(day, [2000], arrived=4100, method="simulate", replications=5000, **history)
    assert busy.method == "diffusion" and busy.mean > 1.5 * usual.mean
    assert_allclose([busy.mean, busy.variance], [simulated.mean, simulated.variance], rtol=0.06)


def test_a_changing_rate_is_simulated():
    day = Polya(0.04, Schedule([0, 3], [10, 50], period=4))
    law = workload(day, [3], service=Fixed(2), capacity=5, now=5, initial=1000)
    assert (law.method, law.reason) == ("simulate", "the arrival rate changes within the horizon")
    assert_allclose([law.mean[0] - 985, law.variance[0]], [140, 4 * 70 * (1 + 0.04 * 70)], rtol=0.03)
    with pytest.raises(InputError, match="rate changes"):
        workload(day, [4], service=JOBS, method="diffusion")


def test_far_from_full_load_the_formula_warns_and_auto_simulates():
    with pytest.warns(AccuracyWarning, match="50% of capacity"):
        workload(Polya(0, 0.5), [200], service=JOBS, method="diffusion")
    law = workload(Polya(0, 0.5), [200], service=JOBS)
    assert_allclose(law.cdf([0, 2])[0], [0.5, 1 - 0.5 / np.e], atol=0.012)
    assert "simulate" in law.summary()


def test_the_past_rate_need_not_be_near_capacity():
    day = Polya(0.04, Schedule([0, 4], [3000, 1000]))
    history = {"service": Fixed(1), "capacity": 1000, "now": 4, "initial": 300}
    by_work, by_count = (
        workload(day, [3], **history, **seen) for seen in ({"net_input": 8600}, {"arrived": 12_600})
    )
    assert by_work.method == "diffusion"
    assert_allclose([by_work.mean, by_count.mean], 450, rtol=0.002)
    assert_allclose(by_work.variance, by_count.variance)


def test_an_uncertain_day_is_not_known_to_be_near_capacity():
    with pytest.warns(AccuracyWarning, match="uncertain by 50%"):
        workload(Polya(0.25, 1000), [3], service=JOBS, capacity=1000, method="diffusion")
