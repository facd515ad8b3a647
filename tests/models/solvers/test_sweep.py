"""A slice of benchmarks/solver_sweep.py."""

from dataclasses import replace

import pytest

from queuelens.models import solve
from support.random_queues import random_case, truth, verdict

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning", "error::RuntimeWarning"),
]


@pytest.fixture(scope="module")
def solved():
    cases = [random_case(seed) for seed in range(1, 20) if seed % 10]
    truths = [truth(case, 100_000) for case in cases]
    return {
        method: [
            (solve(case.queue, case.times, method, case.start), true)
            for case, true in zip(cases, truths, strict=True)
        ]
        for method in ("fluid", "diffusion", "closure")
    }


@pytest.mark.parametrize(("method", "least"), [("fluid", 2), ("diffusion", 2), ("closure", 8)])
def test_each_method_is_right_or_warns_and_does_not_always_warn(solved, method, least):
    verdicts = [verdict(solution, true) for solution, true in solved[method]]
    assert "wrong" not in verdicts
    assert verdicts.count("right") >= least


def test_without_its_warnings_the_diffusion_would_fail(solved):
    assert "wrong" in [
        verdict(replace(solution, warnings=()), true) for solution, true in solved["diffusion"]
    ]


def test_every_wait_and_distribution_is_sound(solved):
    for solution, _ in solved["closure"] + solved["diffusion"]:
        assert (solution.wait_mean >= 0).all() and (solution.wait_variance >= 0).all()
        assert solution.distribution().sum(axis=1) == pytest.approx(1)
        assert solution.phase_mean.sum() <= solution.mean.sum() + 1e-6
