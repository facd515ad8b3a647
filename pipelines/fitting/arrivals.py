"""Choosing how people arrive: whether days differ, and how arrivals are spaced."""

from dataclasses import replace

import numpy as np

from ...estimate.arrivals.polya import fit_polya
from ...estimate.phases.entry import fit_entry
from ...estimate.phases.markov_arrivals import fit_map, rescaled_gaps
from ...estimate.phases.phase_type import fit_phase_type
from ...models import MAP, PhaseType
from ...models.validation import Array
from .. import checks
from ..checks.check import Check
from ..data.log import Log
from ..data.time_units import DAY
from ..data.visits import in_gap, midnights, stays
from ..model.arrivals import ArrivalModel
from ..model.calendar_rate import CalendarRate, fit_calendar_rate, heaped_share, observed_time
from ..model.specification import Specification
from .evidence import AS_ASKED, Evidence

MAP_KINDS = {"auto": "general", "map": "general", "mmpp": "mmpp", "erlang": "erlang", "msp": "general"}
MOST_GAPS = 10_000
MAP_ORDER, RENEWAL_ORDER = 3, 6  # at most: each arrival phase is a further state for the solvers
WHOLE_DAY = 0.9 * DAY  # observed, for a day to be compared with others


def choose_arrivals(log: Log, specification: Specification, seed: int, evidence: Evidence) -> ArrivalModel:
    """The calendar's rate, the days and the spacing. The level's drift is fitted later."""
    rate, asked = fit_calendar_rate(log, specification.holidays, specification.events), specification.arrivals
    record_rate(rate, log.end, evidence)
    edges = midnights(log, log.warm_from, log.end)
    counts, expected = np.diff(np.searchsorted(log.arrival, edges)), rate.expected(edges)
    whole = (np.diff(observed_time(log, edges)) > WHOLE_DAY) & (expected > 0)
    check = checks.day_to_day_variation(log, rate)
    arrivals = ArrivalModel(rate, polya_days(counts[whole], expected[whole], check, asked, evidence))
    return replace(arrivals, spacing=_spacing(log, arrivals, asked, seed, evidence))


def choose_entry(log: Log, arrivals: ArrivalModel, law: PhaseType, seed: int, evidence: Evidence) -> Array:
    """How the arrival phase picks the first phase of service."""
    assert arrivals.spacing is not None
    sample = stays(log)
    gaps = _gaps(log, sample.arrival, arrivals, seed)
    length, censored = sample.durations.length[-len(gaps) :], sample.durations.censored[-len(gaps) :]
    fit = fit_entry(gaps, length, arrivals.spacing, law, censored=censored, seed=seed)
    evidence.record("first service phase", "follows the arrival phase (MSP)", AS_ASKED, fit)
    return fit.entry


def record_rate(rate: CalendarRate, now: float, evidence: Evidence) -> None:
    """Keep what was learned of the calendar."""
    evidence.record(
        "arrival rate", rate.describe(), "Day types and smoothing are chosen by Akaike's criterion."
    )
    if effects := rate.effects.describe():
        evidence.record(
            "calendar effects", effects, "Each is shrunk by as much as the moving level could explain."
        )
    evidence.doubts += rate.calendar.doubts(now)


def polya_days(counts: Array, expected: Array, check: Check, asked: str, evidence: Evidence) -> float:
    """The dispersion of these whole days, if the user or the `check` of them calls for it; or else 0."""
    if asked == "poisson" or not (check.flagged or asked == "polya"):
        evidence.record("days", "alike (Poisson)", AS_ASKED if asked == "poisson" else check.finding)
        return 0.0
    if len(counts) < 2 and asked != "polya":
        evidence.record("days", "alike (Poisson)", "There are fewer than two whole days to compare.")
        return 0.0
    fit = fit_polya(counts[:, None], expected=expected[:, None])
    low, high = fit.interval
    evidence.record(
        "days", f"Polya, dispersion {fit.model.dispersion:.3g} (95%: {low:.3g} to {high:.3g})", check.finding
    )
    return fit.model.dispersion


def _spacing(log: Log, arrivals: ArrivalModel, asked: str, seed: int, evidence: Evidence) -> MAP | None:
    """A MAP for correlated gaps, a renewal process for independent ones that are not exponential."""
    correlated, uneven, why = asked in MAP_KINDS, asked == "renewal", AS_ASKED
    if asked == "auto" and heaped_share(log, arrivals.calendar_rate.slot):
        correlated, why = False, "Arrivals are booked for set times, which the calendar's rate already holds."
    elif asked == "auto":
        order = checks.independent_gaps(log, arrivals.calendar_rate, seed)
        shape = checks.poisson_arrivals(log, arrivals.calendar_rate, seed)
        correlated, uneven, why = (
            order.flagged,
            shape.flagged,
            " ".join(dict.fromkeys([shape.finding, order.finding])),
        )
    fits = []
    if correlated or uneven:
        gaps = _gaps(
            log, log.arrival[(log.arrival >= log.listed_from) & ~in_gap(log, log.arrival)], arrivals, seed
        )
        if correlated:
            found = fit_map(gaps, kind=MAP_KINDS[asked], max_order=MAP_ORDER, seed=seed)
            fits.append((found, found.model, "renewal" if found.kind == "renewal" else f"MAP ({found.kind})"))
        if uneven:
            law = fit_phase_type(gaps, max_order=RENEWAL_ORDER, seed=seed)
            fits.append((law, MAP.renewal(law.model), "renewal"))
    if fits:
        fit, process, name = min(fits, key=lambda each: each[0].bic)
        if process.order > 1 or asked != "auto":
            index = f"counts vary {float(process.index_of_dispersion()):.2g} times as much as Poisson's"
            evidence.record("gaps", f"{name}, order {process.order}: {index}", f"{why} {fit.reason}", fit)
            return process
    evidence.record("gaps", "independent and exponential", why)
    return None


def _gaps(log: Log, arrival: Array, arrivals: ArrivalModel, seed: int) -> Array:
    """The latest gaps, on a clock that follows the calendar and each day's level, and skips missing days.

    Without the days' levels, busy and quiet days would pass for a rhythm, and be counted twice.
    """
    arrival, rate = arrival[-MOST_GAPS - 1 :], arrivals.calendar_rate
    gaps = rescaled_gaps(arrival, rate.cumulative, resolution=log.resolution, seed=seed)
    gaps = np.where(np.diff(np.searchsorted(log.gaps.ravel(), arrival, side="right")) > 0, 1.0, gaps)
    day = rate.calendar.day(arrival[1:]) - rate.calendar.day(arrival[0])
    level = (1 + arrivals.dispersion * np.bincount(day)) / (1 + arrivals.dispersion * np.bincount(day, gaps))
    return gaps * level[day]
