"""The checks that every layout's visits pass on their way to a log."""

import re
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, datetime
from itertools import pairwise
from typing import Any

import numpy as np

from ...models.errors import InputError
from .. import limits
from ..data.log import Log
from ..data.records import ARRAYS, Ending, Reading
from ..data.sorting import in_natural_order, sort_order
from ..data.time_units import DAY, parse_duration
from ..data.wording import listing, plural
from .layout import Layout, Sieve, Visits
from .repeats import drop_repeats
from .rows import Rows
from .sense import objections
from .text import categories, words
from .vocabulary import CHANNELS


def validate(rows: Rows, visits: Visits, layout: Layout) -> Log:
    sieve = Sieve(rows, visits)
    sieve.drop(np.isnan(visits.arrival), "no arrival time")
    if visits.stays is None:
        _close_silent(sieve, visits)
    period = _keep_period(sieve, visits)
    _drop_backwards(sieve, visits, layout)
    _drop_postdated(sieve, visits)
    _drop_stale(sieve, visits)
    if not sieve.kept.any():
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in rows.dropped.items())
        raise InputError(
            f"{rows.source.label} has no usable visit (dropped: {reasons}): check the columns and filters."
        )
    labels = _categorise(sieve, visits, layout.columns["category"]) if "category" in layout.columns else ()
    if "channel" in layout.columns:
        _doubt_pooled_channels(rows, layout.columns["channel"][0])
    rows.release()
    _tidy(rows, visits, sieve.kept)

    stays = visits.stays and visits.stays.of(sieve.kept, visits.category)
    arrays = {name: values for name in ARRAYS if (values := getattr(visits, name)) is not None}
    order = sort_order(list(arrays.values()), np.flatnonzero(sieve.kept))

    def reorder(name: str) -> None:
        arrays[name] = arrays[name].take(order)
        setattr(visits, name, None)

    with ThreadPoolExecutor(2) as pool:  # each thread holds a spare copy of one array
        list(pool.map(reorder, list(arrays)))
    duplicates = drop_repeats(sieve, arrays, order, layout)

    source = rows.source
    if any(part.guessed_encoding for part, _ in source.parts):
        rows.notes.append(
            "Text that is not UTF-8 is read as Windows-1252; --encoding names another code page."
        )
    rows.notes += [part.note.strip() for part, _ in source.parts if part.note]
    reading = Reading(
        rows=rows.count,
        layout=layout.name,
        columns={role: "+".join(names) for role, names in layout.columns.items()},
        guessed=layout.guessed,
        dropped=rows.dropped,
        duplicates=duplicates,
        notes=tuple(dict.fromkeys([*rows.notes, *layout.notes])),
        warnings=(*layout.warnings, *rows.warnings),
        paths=source.paths,
        **period,
    )
    since = -np.inf if rows.options.since is None else visits.clock.parse(rows.options.since)
    log = Log.from_sorted(
        arrays,
        clock=visits.clock,
        name=source.name,
        reading=reading,
        paired=visits.paired,
        categories=labels,
        since=since,
        stays=stays,
    )
    limits.SPAN_YEARS.check((log.end - log.start) / (365.25 * DAY), source.label)
    if np.isfinite(reading.until):  # the log was still being kept then
        log = replace(log, end=max(log.end, reading.until - DAY * (log.resolution >= DAY)))
    found = (*rows.objections, *objections(log, source))
    if rows.options.trust_reading:
        return replace(log, reading=replace(reading, warnings=(*found, *reading.warnings)))
    return replace(log, reading=replace(reading, objections=found))


def _categorise(sieve: Sieve, visits: Visits, names: tuple[str, ...]) -> tuple[str, ...]:
    """Give each visit its category, which is the first that its rows state, and return the labels."""
    rows = sieve.rows
    codes, labels = categories(rows[names[0]])
    for name in names[1:]:
        more, others = categories(rows[name])
        pairs, codes = np.unique(codes.astype(np.int64) * len(others) + more, return_inverse=True)
        labels = [f"{labels[p // len(others)]} {others[p % len(others)]}".strip() for p in pairs]
    codes = _one_spelling(rows, codes, labels)
    if visits.of_row is not None:
        stating = np.flatnonzero((visits.of_row >= 0) & np.array([bool(label) for label in labels])[codes])
        stated, first = np.unique(visits.of_row[stating], return_index=True)
        of_visit = np.full(len(visits.arrival), len(labels))
        of_visit[stated] = codes[stating[first]]
        codes, labels = of_visit, [*labels, ""]
    limits.CATEGORIES.check(
        len(np.flatnonzero(np.bincount(codes[sieve.kept]))), f"Column {'+'.join(names)!r}"
    )
    visits.category = np.zeros(len(codes), np.int32)
    visits.category[sieve.kept], ordered = in_natural_order(codes[sieve.kept], labels)
    return ordered


def _one_spelling(rows: Rows, codes: np.ndarray, labels: list[str]) -> np.ndarray:
    """Labels that differ only in letter case, width or a final stop are one, spelled as it is most often."""
    folded = [unicodedata.normalize("NFKC", label).casefold().removesuffix(".") for label in labels]
    if len(set(folded)) == len(labels):
        return codes
    usual = {
        folded[code]: code for code in np.argsort(np.bincount(codes, minlength=len(labels)), kind="stable")
    }
    rows.notes.append("Categories that differ only in letter case or a final stop are joined.")
    return np.array([usual[text] for text in folded])[codes]


def _doubt_pooled_channels(rows: Rows, name: str) -> None:
    codes, labels = categories(rows[name])
    used = [label for label, yes in zip(labels, rows.in_use(codes, len(labels)), strict=True) if yes]
    if len(kinds := [label for label in used if CHANNELS.fullmatch(words(label))]) > 1:
        rows.warnings.append(
            f"The log pools the channels {listing(kinds)}, which take very different times: keep one with "
            f'--where "{name}={kinds[-1]}", or analyze each with --by "{name}".'
        )


def _keep_period(sieve: Sieve, visits: Visits) -> dict[str, Any]:
    """Drop what lies outside --since and --until, and return what a `Reading` keeps of it."""
    since, until, clock = sieve.rows.options.since, sieve.rows.options.until, visits.clock
    outside = {}
    if since is not None:
        begin = clock.parse(since)
        outside["first_arrival"] = float(visits.arrival.min(where=sieve.kept, initial=np.inf))
        sieve.drop((visits.arrival < begin) & (visits.departure <= begin), "arrived before --since")
        if not (sieve.kept & (visits.arrival >= begin)).any():  # which leaves nothing to learn from
            sieve.drop(visits.arrival < begin, "arrived before --since")
    if until is not None:
        last = clock.parse(until)
        whole_day = re.fullmatch(r"[\d/-]+", until.strip()) if isinstance(until, str) else None
        if whole_day or (isinstance(until, date) and not isinstance(until, datetime)):
            last = clock.instant(clock.local(last) // DAY * DAY + DAY)
        if (later := sieve.kept & (visits.arrival >= last)).any():
            leaving = np.nan_to_num(visits.departure[later], nan=np.inf)
            outside |= {"until": float(last), "last_departure": float(leaving.max())}
        sieve.drop(later, "arrived after --until")
    return outside


def _drop_backwards(sieve: Sieve, visits: Visits, layout: Layout) -> None:
    backwards = sieve.kept & (visits.departure < visits.arrival)
    count, finished = np.count_nonzero(backwards), np.count_nonzero(sieve.kept & ~np.isnan(visits.departure))
    if count > finished / 2 or (count >= 10 and count > 0.15 * finished):
        name = layout.columns.get("departure", layout.needs())[0]
        sieve.rows.refuse(
            f"{count:,} of {plural(finished, 'departure')} come before their arrival, such as "
            f"{sieve.rows.example(sieve.rows_of(backwards), name)}",
            "check whether --arrival and --departure are swapped or the day order (--date-order) is wrong",
            int(count),
        )
    sieve.drop(backwards, "departure before arrival")


def _drop_postdated(sieve: Sieve, visits: Visits) -> None:
    """A mistyped time long after the export would stretch every stay that was still open at the export."""
    is_open = sieve.kept & np.isnan(visits.departure)
    if is_open.sum() < 3 or np.sum(sieve.kept & ~is_open) < 100:
        return
    end = max(np.fmax.reduce(times) for times in (visits.arrival, visits.departure))
    if np.count_nonzero(sieve.kept & (visits.arrival >= end - 7 * DAY)) >= 6:
        return
    latest = np.fmax(visits.arrival, visits.departure)
    last_few = np.sort(np.partition(latest[sieve.kept], -6)[-6:])
    mean_stay = np.mean(
        visits.departure - visits.arrival, where=sieve.kept & ~is_open & (latest <= last_few[0])
    )
    for before, after in pairwise(last_few):
        # Recent arrivals who were still present would not all have stayed through the silence.
        recent = np.count_nonzero(np.abs(before - visits.arrival[is_open]) <= 3 * mean_stay)
        if after - before > 7 * DAY and recent >= 3 and recent * (after - before) > 50 * mean_stay:
            sieve.rows.warnings.append(
                f"{plural(np.sum(last_few > before), 'visit')} dropped for a time as late as "
                f"{visits.clock.describe(last_few[-1])}, when all else ends on "
                f"{visits.clock.describe(before)}."
            )
            sieve.drop(latest > before, "time long after the export")
            return


def _close_silent(sieve: Sieve, visits: Visits) -> None:
    if (longest := sieve.rows.options.close_open_after) is not None:
        count = visits.close(sieve.kept & (visits.silence > parse_duration(longest)))
        sieve.rows.notes.append(f"--close-open-after ended {plural(count, 'open stay')} at an unknown time.")


def _drop_stale(sieve: Sieve, visits: Visits) -> None:
    if (longest := sieve.rows.options.drop_open_after) is not None:
        end = np.fmax(visits.arrival, visits.departure).max(where=sieve.kept, initial=-np.inf)
        sieve.drop(
            np.isnan(visits.departure) & (end - visits.arrival > parse_duration(longest)), "open for too long"
        )


def _tidy(rows: Rows, visits: Visits, kept: np.ndarray) -> None:
    """Make each visit agree with itself. The outcome wins over a service start."""
    is_open = np.isnan(visits.departure)
    visits.departure = np.where(is_open, np.inf, visits.departure)
    start = None if visits.service_start is None else np.where(visits.abandoned, np.nan, visits.service_start)
    visits.abandoned = visits.abandoned & ~is_open
    if visits.server is not None:
        visits.server = np.where(visits.abandoned, np.int32(-1), visits.server)
    plain = ~is_open
    if visits.ending is not None:
        visits.ending[is_open] = Ending.PLAIN
        plain &= visits.ending == Ending.PLAIN
    if start is None:
        return
    if outside := np.count_nonzero(kept & ((start < visits.arrival) | (start > visits.departure))):
        told = rows.warnings if outside > 0.05 * kept.sum() else rows.notes
        told.append(f"{plural(outside, 'service start')} lay outside the stay and moved to its nearer end.")
    if unknown := np.count_nonzero(kept & np.isnan(start) & ~visits.abandoned & plain):
        rows.warnings.append(f"{plural(unknown, 'served visit')} with no service start: the wait is unknown.")
    visits.service_start = np.clip(start, visits.arrival, visits.departure, out=start)
