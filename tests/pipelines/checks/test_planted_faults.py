"""Each check fails a simulated log with its own fault, rounded to the minute or to the date."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from queuelens.pipelines import backtest, diagnose, fit
from queuelens.pipelines.checks import arrivals, durations
from queuelens.pipelines.evaluation.calibration import forecast_calibration
from queuelens.pipelines.ingest import Log
from queuelens.pipelines.model.calendar_rate import fit_calendar_rate
from support.systems import verdicts

pytestmark = pytest.mark.filterwarnings("ignore::queuelens.models.errors.AccuracyWarning")
DAY = 86400.0


def gamma(shape):
    return lambda rng, size: rng.gamma(shape, 1 / shape, size)


def lognormal(rng, size):
    return rng.lognormal(-0.32, 0.8, size)


def hasty_or_patient(rng, size):
    return rng.exponential(np.where(rng.random(size) < 0.5, 0.2, 1.8))


def rushes_and_lulls(rng, size):
    rushing = np.cumsum(rng.random(size) < 0.05) % 2
    return rng.exponential(np.where(rushing, 0.4, 1.6))


def longer_at_night(hour, crowd):
    return 1.4 if hour < 8 else 0.9


@pytest.mark.parametrize(
    ("check", "system", "fault", "words"),
    [
        (arrivals.poisson_arrivals, "emergency", {"group_size": 2}, "bursts or groups"),
        (arrivals.poisson_arrivals, "emergency", {"gap_law": gamma(2)}, "evenly spaced"),
        (
            arrivals.poisson_arrivals,
            "calls",
            {"gap_law": gamma(3), "per_day": 8000, "days": 7},
            "evenly spaced",
        ),
        (arrivals.day_to_day_variation, "emergency", {"day_spread": 0.1}, "busier"),
        (arrivals.day_to_day_variation, "ward", {"day_spread": 0.3}, "busier"),
        (arrivals.independent_gaps, "emergency", {"gap_law": rushes_and_lulls}, "rushes and lulls"),
    ],
)
def test_faults_in_arrivals(sound, check, system, fault, words):
    log = replace(sound[system], **fault).log()
    found = check(log, fit_calendar_rate(log))
    assert found.verdict == "fail"
    assert words in found.finding


@pytest.mark.parametrize(
    ("check", "system", "fault", "words"),
    [
        (durations.exponential_durations, "calls", {"stay_law": lognormal}, "Service times are not"),
        (durations.exponential_durations, "ward", {"stay_law": hasty_or_patient}, "Stays are not"),
        (durations.exponential_durations, "small", {"stay_law": gamma(3)}, "Stays are not"),
        (durations.stays_independent_of_time, "emergency", {"stay_factor": longer_at_night}, "arrive from 0"),
        (
            durations.stays_independent_of_load,
            "emergency",
            {"stay_factor": lambda _, n: 0.7 + n / 100},
            "longer",
        ),
        (
            durations.stays_independent_of_load,
            "calls",
            {"stay_factor": lambda _, n: 0.7 if n > 7 else 1},
            "shorter",
        ),
        (
            durations.exponential_patience,
            "calls",
            {"patience_law": hasty_or_patient, "servers": 5},
            "the first",
        ),
        (durations.exponential_patience, "calls", {"patience_law": gamma(3), "servers": 5}, "after"),
    ],
)
def test_faults_in_durations(sound, check, system, fault, words):
    found = check(replace(sound[system], **fault).log())
    assert found.verdict == "fail"
    assert words in found.finding


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("duration_fit", {"stay_law": lambda rng, size: np.minimum(rng.exponential(size=size), 1)}),
        ("birth_signature", {"joining": lambda crowd: 1.0 if crowd < 38 else 0.2}),
        ("death_signature", {"stay_factor": lambda hour, crowd: 1.8 if hour < 8 else 0.8}),
        ("steady_state", {"joining": lambda crowd: float(crowd < 32)}),
    ],
)
def test_faults_that_the_fitted_model_cannot_follow(sound, name, fault):
    assert diagnose(replace(sound["emergency"], **fault).log(), backtest=False)[name].verdict == "fail"


def test_one_fault_is_not_mistaken_for_its_neighbour(sound):
    log = replace(sound["emergency"], day_spread=0.3, stay_factor=longer_at_night).log()
    demand = fit_calendar_rate(log)
    assert arrivals.poisson_arrivals(log, demand).verdict == "pass"
    assert arrivals.independent_gaps(log, demand).verdict == "pass"
    assert durations.stays_independent_of_load(log).verdict == "pass"
    log = replace(sound["emergency"], gap_law=gamma(0.5), tick=1).log()
    assert arrivals.independent_gaps(log, fit_calendar_rate(log)).verdict == "pass"


def test_a_slight_fault_in_a_large_log_is_significant_but_passes(sound):
    found = durations.exponential_durations(
        replace(sound["calls"], days=70, tick=1, stay_law=gamma(1.05)).log()
    )
    assert found.p_value < 1e-6
    assert found.verdict == "pass"


def test_a_model_of_another_system_fails(sound):
    other = fit(replace(sound["emergency"], stay=6 * 3600).log())
    found = diagnose(sound["emergency"].log(1), other, backtest=False)
    assert {found[name].verdict for name in ("duration_fit", "death_signature", "steady_state")} == {"fail"}


def test_shocks_that_the_past_never_showed_break_the_bands(sound):
    calm = replace(sound["emergency"], days=40).log()
    wild = replace(sound["emergency"], days=40, day_spread=1.2, group_size=12).log(1)
    change = calm.start + 28 * DAY
    before, after = calm.arrival < change, wild.arrival >= change
    times = (
        np.append(getattr(calm, name)[before], getattr(wild, name)[after])
        for name in ("arrival", "departure")
    )
    log = Log.from_arrays(*times, end=calm.end)
    start = calm.clock.iso(change)
    broken, held = (
        forecast_calibration(backtest(one, start=start, every="13h", methods=())) for one in (log, calm)
    )
    assert (broken.verdict, held.verdict) == ("fail", "pass")
    assert "too narrow" in broken.finding


@pytest.mark.slow
@pytest.mark.parametrize(("system", "days"), [("calls", 4), ("emergency", 28), ("small", 8), ("ward", 300)])
def test_sound_logs_seldom_raise_an_alarm(sound, system, days):
    runs = [verdicts(replace(sound[system], days=days), seed, with_backtest=False) for seed in range(10)]
    alarms = Counter(name for run in runs for name, verdict in run.items() if verdict in ("warn", "fail"))
    assert max(alarms.values(), default=0) <= 1, alarms
    assert sum(verdict == "pass" for verdict in runs[0].values()) >= 6
