"""Are service times, stays and patience as simple as the textbook models take them to be?"""

from typing import NamedTuple

import numpy as np

from ...estimate.checks.durations import (
    Survival,
    differ_by_group,
    distance_to_law,
    hazard_by_age,
    tail_against_law,
    trend_with,
)
from ..data.log import Log
from ..data.time_units import DAY, HOUR
from ..data.visits import Stays, dates_only, hour_and_weekday, stays, waits
from ..data.wording import WEEKDAYS, amount, percent, spoken
from .check import Check, Judged, skipped, worst

FEWEST_DURATIONS = 30
FEWEST_IN_GROUP = 15
FEWEST_ABANDONED = 30


def exponential_durations(log: Log) -> Check:
    """Are service times, or stays, exponential?"""
    name, sample = "exponential_durations", stays(log)
    if reason := _unmeasurable(log, sample):
        return skipped(name, *reason)
    durations = sample.durations
    mean = durations.length.sum() / durations.finished
    evidence = distance_to_law(durations, lambda ages: np.exp(-ages / mean))
    median, long = np.quantile(durations.length, [0.5, 0.95])
    return Judged(evidence, warn=0.02, fail=0.04).check(
        name,
        holds=f"{sample.noun.capitalize()} are close to exponential, with a mean of {spoken(mean)}.",
        broken=f"{sample.noun.capitalize()} are not exponential. They average {spoken(mean)}; half are over "
        f"within {spoken(median)} and one in twenty passes {spoken(long)}. The exponential law, which would "
        f"say {spoken(mean * np.log(2))} and {spoken(mean * np.log(20))}, is out by up to "
        f"{amount(100 * evidence.effect)} percentage points.",
        advice="Time already spent says something about the time left, which Erlang formulas ignore. "
        "Model this with a phase-type law.",
    )


def duration_fit(log: Log, law: Survival) -> Check:
    """Does a fitted survival function match the durations, tail and censoring included?"""
    name, sample = "duration_fit", stays(log)
    if reason := _unmeasurable(log, sample):
        return skipped(name, *reason)
    body, tail = distance_to_law(sample.durations, law), tail_against_law(sample.durations, law)
    points = f"{amount(100 * body.effect)} percentage points"
    longest = (
        f"It has {percent(tail.expected)} lasting over {spoken(tail.age)}, and the log has "
        f"{percent(tail.observed)}."
    )
    return worst(Judged(body, warn=0.03, fail=0.06), Judged(tail.evidence, warn=1.6, fail=2.5)).check(
        name,
        holds=f"The fitted law matches the {sample.noun} within {points}. {longest}",
        broken=f"The fitted law misses the {sample.noun} by up to {points}. {longest}",
        advice="Look for a fixed cut-off, visits that were never closed, or different kinds of visit that "
        "are better analysed apart (--by). If the model was saved earlier, fit it again.",
    )


def stays_independent_of_time(log: Log) -> Check:
    """Are durations the same whatever the hour of arrival?"""
    name, sample = "stays_independent_of_time", stays(log)
    if reason := _unmeasurable(log, sample):
        return skipped(name, *reason)
    groups = stays_by_time(log, sample)
    if len(groups.labels) < 2:
        return skipped(name, f"There are too few {sample.noun} at different times to compare.")
    means = groups.means()
    judged = Judged(differ_by_group(groups.lengths, groups.member), warn=0.05, fail=0.1)
    contrast = (
        f"about {spoken(means.max())} for those who arrive {groups.labels[means.argmax()]}, against "
        f"{spoken(means.min())} {groups.labels[means.argmin()]}"
    )
    if dates_only(log):
        by_weekday = "differ little" if judged.verdict == "pass" else f"do differ: {contrast}"
        return skipped(
            name,
            f"The log has dates but no hours of arrival. By weekday, {sample.noun} {by_weekday}.",
            "Export times as well as dates, if they are kept.",
        )
    return judged.check(
        name,
        holds=f"{sample.noun.capitalize()} are much the same whatever the hour of arrival.",
        broken=f"{sample.noun.capitalize()} depend on the hour of arrival: {contrast}.",
        advice="Find out what holds people up at the slow hours, or whether different people come then. "
        "Plan with durations by hour of arrival, not one average.",
    )


def stays_independent_of_load(log: Log) -> Check:
    """Are durations the same whatever the crowd at their start, comparing like hours?"""
    name, sample = "stays_independent_of_load", stays(log)
    if reason := _unmeasurable(log, sample):
        return skipped(name, *reason)
    known, lengths = sample.durations.capped()
    # Ties are shuffled, because a log lists the shortest stays among them first.
    order = np.lexsort((np.random.default_rng(0).random(lengths.size), sample.began[known]))
    began, lengths = sample.began[known][order], lengths[order]
    # Just before the tick, so that a visit's own length cannot change the crowd that it met.
    crowd = log.in_system(began - max(log.resolution / 2, 1e-3)).astype(float)
    hour, weekday = hour_and_weekday(log, began)
    stratum = 24 * weekday + hour if dates_only(log) or began.size >= 20_000 else hour
    # Stays that lengthen over the years fill the place up; that is no effect of the crowd on them.
    eras = max(1, np.ptp(began) // max(56 * DAY, 20 * lengths.mean()))
    stratum = stratum + 168 * ((began - began[0]) / (np.ptp(began) + 1) * eras).astype(np.int64)
    if np.ptp(crowd) == 0 or began.size < 2 * np.unique(stratum).size:
        return skipped(name, "The number present varies too little at any one hour to compare.")
    evidence = trend_with(lengths, crowd, stratum)
    quiet, busy = np.quantile(crowd, [0.1, 0.9])
    slower = evidence.statistic > 0
    return Judged(evidence, warn=0.08, fail=0.15).check(
        name,
        holds=f"{sample.noun.capitalize()} are much the same whether it is crowded or quiet.",
        broken=f"{sample.noun.capitalize()} are about {percent(evidence.effect)} "
        f"{'longer' if slower else 'shorter'} when it is crowded ({busy:,.0f} present) than when it is "
        f"quiet ({quiet:,.0f}), at the same {'point in the week' if dates_only(log) else 'time of day'}.",
        advice="Crowding may slow the work, or slow spells may cause the crowd. Either way, leave extra "
        "room at peaks, and doubt scenarios with much more demand."
        if slower
        else "Work may be hurried or cut short under pressure. Check quality at peaks, and expect longer "
        "durations if capacity is added.",
    )


def exponential_patience(log: Log) -> Check:
    """Is the hazard of giving up the same however long someone has waited?"""
    name = "exponential_patience"
    if log.service_start is None:
        return skipped(
            name,
            "The log has no service starts, so waiting cannot be told from service.",
            "If the log has them, name the column with --service-start.",
        )
    waited, abandoned = waits(log)
    tick = max(log.resolution, 1e-3)
    ticks = np.round(waited / tick)
    ticks, gave_up = ticks[ticks > 0], abandoned[ticks > 0]
    if abandoned.sum() < FEWEST_ABANDONED:
        return skipped(
            name,
            f"Fewer than {FEWEST_ABANDONED} people gave up waiting.",
            "If the log records who gave up, name the column with --outcome.",
        )
    if gave_up.sum() < FEWEST_ABANDONED or np.ptp(ticks[gave_up]) == 0:
        return skipped(
            name, f"Waits are too short to compare when rounded to {spoken(tick)}.", "Export finer times."
        )
    hazard = hazard_by_age(ticks, gave_up, bands=int(np.clip(gave_up.sum() // 15, 2, 6)))
    if hazard.events.size < 2:
        return skipped(
            name, "Nearly all who gave up did so after the same wait.", "Look for an automatic cut-off."
        )
    rate = hazard.events / hazard.exposure
    peak = int(rate.argmax())
    low, high = tick * hazard.edges[peak : peak + 2]
    if peak == 0:
        when = f"in the first {spoken(high)}"
    else:
        when = (
            f"after {spoken(low)}" if peak == rate.size - 1 else f"between {spoken(low)} and {spoken(high)}"
        )
    return Judged(hazard.against_flat(), warn=0.05, fail=0.1).check(
        name,
        holds="People give up at much the same rate however long they have waited.",
        broken=f"People are most likely to give up {when}: {amount(rate.max() / rate.min())} times as "
        "likely as at the calmest point of the wait.",
        advice="Look at what people hear or see at that point of the wait. Erlang A assumes a steady rate of "
        "giving up; model this with phase-type patience.",
    )


class TimeGroups(NamedTuple):
    """Capped durations in groups by hour of arrival (by weekday in a log of dates)."""

    lengths: np.ndarray
    member: np.ndarray
    labels: list[str]
    middles: np.ndarray  # in hours, or in days since Monday

    def means(self) -> np.ndarray:
        """Each group's mean, in seconds."""
        return np.bincount(self.member, self.lengths) / np.bincount(self.member)


def stays_by_time(log: Log, sample: Stays) -> TimeGroups:
    """Group durations as finely as their number allows, leaving out the times when few arrive."""
    known, lengths = sample.durations.capped()
    hour, weekday = hour_and_weekday(log, sample.arrival[known])
    needed = max(np.unique(hour).size * 300 / max(lengths.size, 1), log.resolution / HOUR)
    width = 1 if dates_only(log) else next((width for width in (1, 2, 3) if width >= needed), 4)
    slot = weekday if dates_only(log) else hour // width * width
    common = np.bincount(slot)[slot] >= max(FEWEST_IN_GROUP, lengths.size / 200)
    slots, member = np.unique(slot[common], return_inverse=True)
    if dates_only(log):
        return TimeGroups(lengths[common], member, [f"on a {WEEKDAYS[day]}" for day in slots], slots)
    labels = [f"from {hour:02d}:00 to {hour + width:02d}:00" for hour in slots]
    return TimeGroups(lengths[common], member, labels, slots + width / 2)


def _unmeasurable(log: Log, sample: Stays) -> tuple[str, str] | None:
    """Why these durations support no check, and the remedy."""
    durations = sample.durations
    if not log.paired:
        return "Without ids, arrivals cannot be matched to their departures.", "Export an id with each event."
    if durations.finished < FEWEST_DURATIONS:
        return (
            f"There are fewer than {FEWEST_DURATIONS} finished {sample.noun}.",
            "Run it again on a longer log.",
        )
    if np.count_nonzero(durations.length) < max(FEWEST_DURATIONS / 2, durations.length.size / 20):
        return f"Nearly all {sample.noun} are shorter than the log's rounding.", "Export finer times."
    return None
