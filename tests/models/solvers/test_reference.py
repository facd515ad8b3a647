from dataclasses import replace

import numpy as np
import pytest

from queuelens.models import AccuracyWarning, solve

TIMES = np.arange(1, 81) / 4
RETRIALS = ["retrial_20_100", "retrial_40_80"]
LARGE = [*(f"wave{i}" for i in range(1, 9)), "linger1", "linger2", "linger3", "impatient", *RETRIALS]


@pytest.mark.parametrize("name", [*LARGE, "small"])
def test_auto(cases, name):
    solution = solve(cases.queue(name), TIMES)
    errors = cases.errors(solution, name)
    assert solution.method == "closure" and not solution.warnings
    assert (errors[["mean", "variance", "p_delay"]] < [0.015, 0.06, 0.015]).all(), errors


@pytest.mark.parametrize("name", [*LARGE, "small"])
def test_closure(cases, name):
    errors = cases.errors(solve(cases.queue(name), TIMES, "closure"), name)
    assert (errors[["mean", "variance", "p_delay"]] < [0.005, 0.03, 0.012]).all(), errors
    if name in RETRIALS:
        assert (errors[["variance", "orbit_mean", "orbit_covariance", "wait_mean"]] < 0.015).all(), errors
        assert errors["wait_variance"] < 0.015


@pytest.mark.parametrize("name", RETRIALS)
def test_exact(cases, name):
    solution = solve(cases.queue(name), TIMES, "exact")
    assert cases.errors(solution, name).max() < 1e-7
    assert solution.truncation_error < 1e-8


@pytest.mark.parametrize("name", RETRIALS)
def test_the_limits_are_the_published_ones(cases, name):
    with pytest.warns(AccuracyWarning, match="lingers"):
        diffusion, fluid = (solve(cases.queue(name), TIMES, method) for method in ("diffusion", "fluid"))
    assert cases.errors(diffusion, f"{name}_diffusion").max() < 0.002
    assert cases.errors(fluid, f"{name}_diffusion")[["mean", "orbit_mean"]].max() < 0.002
    assert not fluid.variance.any()


@pytest.mark.parametrize("name", ["wave1", "linger1", "retrial_40_80"])
def test_simulation_with_the_true_laws(cases, name):
    errors = cases.errors(solve(cases.queue(name, cases.LAWS.get), TIMES, "simulate"), name)
    assert errors["mean"] < 0.005
    assert errors.max() < 0.06, errors


@pytest.mark.parametrize(("method", "servers"), [("closure", 4), ("diffusion", 8)])
def test_a_small_system_draws_a_warning(cases, method, servers):
    with pytest.warns(AccuracyWarning) as caught:
        solution = solve(replace(cases.queue("small"), servers=servers), TIMES, method)
    assert f"as few as {servers} servers" in str(caught[-1].message)
    assert "Warning: With as few" in solution.summary()
