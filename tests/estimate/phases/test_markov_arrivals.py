import numpy as np
import pytest
from scipy import linalg

from queuelens.estimate import fit_entry, fit_map, rescaled_gaps
from queuelens.models import MAP, AccuracyWarning, InputError, PhaseType

MMPP = MAP([[-5.2, 0.2], [0.05, -0.55]], [[5, 0], [0, 0.5]])
ALTERNATING = MAP([[-4, 0], [0, -0.5]], [[0.4, 3.6], [0.45, 0.05]])
ERLANG = MAP([[-8, 8, 0], [0, -8, 0], [0, 0, -0.5]], [[0, 0, 0], [7.2, 0, 0.8], [0.1, 0, 0.4]])


def direct_log_likelihood(process, gaps):
    values, where = np.unique(gaps, return_inverse=True)
    steps = linalg.expm(process.D0 * values[:, None, None]) @ process.D1
    phases, total = process.gaps.alpha, 0.0
    for step in where:
        phases = phases @ steps[step]
        total, phases = total + np.log(phases.sum()), phases / phases.sum()
    return total


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("order", "target"), [(2, -0.91022), (4, -0.84330)])
def test_the_bellcore_trace(real_data, order, target, seed):
    gaps = np.loadtxt(real_data / "bellcore-gaps.txt")
    fit = fit_map(gaps, order, seed=seed)
    direct = direct_log_likelihood(fit.model, gaps) / len(gaps)
    assert fit.converged
    assert direct >= target
    assert fit.log_likelihood / len(gaps) == pytest.approx(direct, abs=1e-6)


@pytest.mark.parametrize(
    ("process", "kind"), [(MMPP, "mmpp"), (ERLANG, "erlang"), (ALTERNATING, "general"), (ERLANG, "general")]
)
def test_bic_recovers_a_known_process(process, kind):
    process = process.scaled(180)
    gaps = process.sample(20_000, 0)
    fit = fit_map(gaps, kind=kind)
    assert (fit.kind, fit.model.order) == (kind, process.order)
    assert fit.log_likelihood == pytest.approx(direct_log_likelihood(fit.model, gaps), abs=0.02)
    assert fit.log_likelihood > direct_log_likelihood(process, gaps)
    assert fit.model.autocorrelation([1, 2, 5]) == pytest.approx(
        process.autocorrelation([1, 2, 5]), abs=0.015
    )
    if kind != "general":  # a general MAP has many equivalent matrices
        assert np.sort(fit.model.D1, axis=None) == pytest.approx(np.sort(process.D1, axis=None), rel=0.1)


@pytest.mark.parametrize(
    ("law", "kind"),
    [
        (PhaseType.exponential(2), "poisson"),
        (PhaseType.erlang(3, 2), "renewal"),
        (PhaseType.hyperexponential([0.8, 0.2], [1, 9]), "renewal"),
    ],
)
def test_bic_does_not_invent_correlation(law, kind):
    fit = fit_map(law.sample(10_000, 0))
    assert (fit.kind, fit.model.order) == (kind, law.order)
    assert fit.index_of_dispersion.value == pytest.approx(law.scv, rel=0.06)
    assert "BIC chose" in fit.summary()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mmpp", "general"])
def test_intervals_cover(kind, assert_covers):
    fits = [fit_map(gaps, 2, kind=kind) for gaps in MMPP.sample(360_000, 0).reshape(120, -1)]
    truth = [MMPP.rate, MMPP.autocorrelation(1), MMPP.index_of_dispersion()]
    assert_covers([(fit.rate, fit.autocorrelation, fit.index_of_dispersion) for fit in fits], truth)


@pytest.mark.parametrize("resolution", [0, 1])
def test_tied_arrivals_are_not_taken_for_bursts(resolution):
    times = np.floor(np.cumsum(np.random.default_rng(0).exponential(0.5, 20_000)))
    fit = fit_map(np.diff(times), resolution=resolution)
    assert (fit.kind, fit.model.rate) == ("poisson", pytest.approx(2, rel=0.02))
    assert ("Ties were spread" in fit.reason) == (resolution == 0)


def test_the_rescaled_clock_takes_out_the_daily_cycle():
    def cumulative(times):
        return times + 80 * np.sin(times / 100)

    grid = np.arange(0, 21_000.0)
    times = np.interp(np.cumsum(np.random.default_rng(0).exponential(1, 20_000)), cumulative(grid), grid)
    assert fit_map(np.diff(times), max_order=2).kind == "general"
    assert fit_map(rescaled_gaps(np.floor(times), cumulative, resolution=1)).kind == "poisson"


def test_a_level_that_shifts_once_keeps_the_overall_rate():
    gaps = np.random.default_rng(0).exponential(np.repeat([5.0, 1.0], 3000))
    assert fit_map(gaps, 2, kind="mmpp").model.rate == pytest.approx(1 / 3, rel=0.2)


def test_few_or_constant_gaps():
    assert fit_map([1, 3, 0.2, 2, 0.5]).kind == "poisson"
    with pytest.warns(AccuracyWarning, match="cannot fit"):
        regular = fit_map(np.full(500, 60.0))
    assert (regular.kind, regular.model.gaps.scv) == ("renewal", pytest.approx(0.25, rel=0.01))


@pytest.mark.parametrize(
    ("gaps", "options", "words"),
    [
        ([1, -1], {}, "gaps has 1 negative"),
        ([1, np.inf], {}, "infinite"),
        ([1, np.nan], {}, "missing"),
        ([0, 0], {}, "above zero"),
        ([], {}, "above zero"),
        ([1, 2, 3, 4, 5], {"order": 4}, "5 gaps cannot determine"),
        ([1, 2], {"kind": "batch"}, "kind must be"),
    ],
)
def test_bad_input_is_refused_by_name(gaps, options, words):
    with pytest.raises(InputError, match=words):
        fit_map(gaps, **options)


SERVICE = PhaseType.hyperexponential([0.5, 0.5], [1, 10])


def pairs(entry, size, rng):
    """Gaps of ALTERNATING, each with a service time chosen by the phase after its arrival."""
    stay = np.diag(ALTERNATING.D1) / -np.diag(ALTERNATING.D0)
    phases = [0]
    for draw in rng.random(size):
        phases.append(phases[-1] if draw < stay[phases[-1]] else 1 - phases[-1])
    gaps = rng.exponential(-1 / np.diag(ALTERNATING.D0)[phases[:-1]])
    return gaps, rng.exponential(np.where(rng.random(size) < entry[phases[1:], 0], 1, 10))


def test_the_entry_matrix_is_recovered_from_censored_pairs(assert_covers):
    entry, fits = np.array([[0.85, 0.15], [0.3, 0.7]]), []
    for seed in range(120):
        gaps, durations = pairs(entry, 1500, np.random.default_rng(seed))
        fits.append(fit_entry(gaps, np.minimum(durations, 12), ALTERNATING, SERVICE, censored=durations > 12))
    assert np.mean([fit.entry for fit in fits], axis=0) == pytest.approx(entry, abs=0.01)
    assert max(fit.p_value for fit in fits) < 1e-6
    assert_covers([fit.to_frame().loc[[0, 2], ["low", "high"]] for fit in fits], entry[:, 0])


def test_service_that_ignores_the_arrival_phase_is_rejected_one_time_in_twenty():
    samples = (pairs(np.full((2, 2), 0.5), 500, np.random.default_rng(seed)) for seed in range(200))
    assert (
        0.01 < np.mean([fit_entry(*sample, ALTERNATING, SERVICE).p_value < 0.05 for sample in samples]) < 0.1
    )
