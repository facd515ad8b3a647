"""Are arrivals Poisson, once the calendar's rate is allowed for?"""

import numpy as np

from ...estimate.checks.arrivals import bunching, conditional_uniform, gap_correlation, lewis, overdispersion
from ..data.calendar import weekday
from ..data.log import Log
from ..data.time_units import DAY, HOUR
from ..data.visits import MOST_VISITS, dates_only, in_gap, midnights, trusted_span
from ..data.wording import amount, percent, spoken
from ..model.calendar_rate import CalendarRate
from .check import Check, Judged, skipped, worst

FEWEST_ARRIVALS = 100
ARRIVALS_PER_PIECE = 12
NO_HOURS = "The log has dates but no times, so it says nothing about arrivals within a day."
ADD_TIMES = "Export times as well as dates, if they are kept."


def poisson_arrivals(log: Log, rate: CalendarRate, seed: int = 0) -> Check:
    """Within a day, are arrivals Poisson with a varying rate?"""
    name = "poisson_arrivals"
    if dates_only(log):
        return skipped(name, NO_HOURS, ADD_TIMES)
    arrival, rescaled = _rescaled(log, rate, seed)
    edges = _piece_edges(log, arrival)
    piece = np.searchsorted(edges, arrival, side="right") - 1
    whole = (piece >= 0) & (piece < edges.size - 1)
    if whole.sum() < FEWEST_ARRIVALS:
        return skipped(name, f"There are fewer than {FEWEST_ARRIVALS} arrivals to test.")
    piece, bounds = piece[whole], rate.cumulative(edges)
    positions = np.clip((rescaled[whole] - bounds[piece]) / (bounds[piece + 1] - bounds[piece]), 0, 1)

    counts = bunching(positions, piece)
    judged = worst(
        Judged(lewis(positions, piece), warn=0.03, fail=0.06),
        Judged(counts, warn=0.2, fail=0.4),
        Judged(conditional_uniform(positions), warn=0.03, fail=0.06),
    )
    if counts.statistic > 1.1:
        how = f"come in bursts or groups: short spells vary {amount(counts.statistic)} times as much as"
        advice = "Allow more slack than Erlang formulas give, and look for batch entry or repeated rows."
    elif counts.statistic < 0.9:
        how = f"are evenly spaced: short spells vary only {percent(counts.statistic)} as much as"
        advice = "Erlang formulas will overstate the queues. If visits are booked, plan from the bookings."
    else:
        how = "are spaced differently from what"
        advice = "Look for times that are typed in by hand or rounded to round numbers."
    return judged.check(
        name,
        holds="Within a day, people arrive at random and independently, at a rate that follows the clock.",
        broken=f"Arrivals {how} chance would give.",
        advice=advice,
    )


def day_to_day_variation(log: Log, rate: CalendarRate) -> Check:
    """Do days differ no more than Poisson allows?"""
    start, end = trusted_span(log)
    edges = midnights(log, start, end)
    seen = np.clip(edges, start, end)
    counts, expected = np.diff(np.searchsorted(log.arrival, seen)), np.diff(rate.cumulative(seen))
    noon = edges[:-1] + DAY / 2
    usable = (expected > 0.5 * np.diff(rate.cumulative(edges))) & (expected > 0.05 * expected.mean())
    usable &= ~in_gap(log, noon) & (np.diff(np.searchsorted(log.excluded_spans.ravel(), edges + 1)) == 0)
    return days_alike(
        counts[usable], expected[usable], rate.calendar.day(noon[usable]), rate.day_type(noon[usable])
    )


def days_alike(counts: np.ndarray, expected: np.ndarray, days: np.ndarray, kind: np.ndarray) -> Check:
    """That check, from the arrivals seen and expected on whole days, and the type of each."""
    name = "day_to_day_variation"
    if days.size and np.ptp(days) >= 20:  # three of each weekday: enough to give each its own level
        kind = 7 * kind + weekday(days)
    if days.size - np.unique(kind).size < 3:
        return skipped(name, "The log has too few days of the same kind to compare.")

    evidence = overdispersion(counts, expected, kind)
    surprise = (counts - expected) / np.sqrt(expected)
    in_runs = days.size >= 20 and surprise[1:] @ surprise[:-1] > 0.4 * (surprise @ surprise)
    return Judged(evidence, warn=0.025, fail=0.05).check(
        name,
        holds="Days of the same kind differ little more than chance would make them.",
        broken=f"Some days are busier than others: demand is typically {percent(evidence.effect)} above or "
        f"below what the calendar predicts, on top of the {percent(expected.mean() ** -0.5)} that chance "
        "gives." + (" Busy and quiet days come in runs." if in_runs else ""),
        advice="Keep some capacity flexible, and forecast again during the day: a busy start means a busy "
        "finish. Model this with a random daily level (Polya arrivals).",
    )


def independent_gaps(log: Log, rate: CalendarRate, seed: int = 0) -> Check:
    """Are the gaps between arrivals uncorrelated, on the clock of the expected arrivals?"""
    name = "independent_gaps"
    if dates_only(log):
        return skipped(name, NO_HOURS, ADD_TIMES)
    arrival, rescaled = _rescaled(log, rate, seed)
    day = log.clock.local(arrival) // DAY
    if arrival.size - 2 * np.unique(day).size < FEWEST_ARRIVALS:
        return skipped(name, "There are too few arrivals on the same day to compare their gaps.")
    evidence = gap_correlation(rescaled, day)
    pattern = "in rushes and lulls" if evidence.statistic > 0 else "with short and long gaps by turns"
    rounded = log.resolution * np.median(rate.rate(arrival)) > 1
    return Judged(evidence, warn=0.04, fail=0.08).check(
        name,
        holds="The gap before one arrival says next to nothing about the gap before the next.",
        broken=f"Arrivals come {pattern}, beyond what the clock explains: nearby gaps have a correlation of "
        f"{evidence.statistic:.2f}."
        + (f" Rounding to {spoken(log.resolution)} blurs the detail." if rounded else ""),
        advice="Expect queues to differ from what the average rate suggests. Model this with a Markovian "
        "arrival process (MAP).",
    )


def _rescaled(log: Log, rate: CalendarRate, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The latest arrivals, and the same on the clock of the expected arrivals, each spread over its tick."""
    start, end = trusted_span(log)
    arrival = log.arrival[np.searchsorted(log.arrival, start) : np.searchsorted(log.arrival, end)]
    if arrival.size > MOST_VISITS:
        arrival = arrival[np.searchsorted(arrival, arrival[-MOST_VISITS]) :]
    low = rate.cumulative(arrival)
    rescaled = low + np.random.default_rng(seed).random(arrival.size) * (
        rate.cumulative(arrival + log.resolution) - low
    )
    # A stray in closed hours has no place on this clock.
    expected = (rate.rate(arrival) > 0) & ~in_gap(log, arrival)
    return arrival[expected], np.sort(rescaled[expected])


def _piece_edges(log: Log, arrival: np.ndarray) -> np.ndarray:
    """Cut the time into whole hours, as few as hold a dozen arrivals, and never across midnight."""
    if not arrival.size:
        return arrival
    per_hour = arrival.size / np.unique(arrival // DAY).size / 24
    needed = max(ARRIVALS_PER_PIECE / per_hour, 6 * log.resolution / HOUR)
    hours = next((hours for hours in (1, 2, 3, 4, 6, 8, 12) if hours >= needed), 24)
    first, last = log.clock.local(arrival[[0, -1]]) / (hours * HOUR)
    edges = np.unique(log.clock.instant(np.arange(np.ceil(first), np.floor(last) + 1) * hours * HOUR))
    if edges.size >= 4:
        return edges
    # So busy, or so short, that the arrivals span only a few hours.
    return np.unique(np.quantile(arrival, np.linspace(0, 1, 11), method="lower"))
