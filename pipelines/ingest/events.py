"""Reading the planner's calendar: a row for each event, with `start`, `end`, `name` and perhaps `factor`."""

import os
import re

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ..data.clock import Clock
from ..data.events import EXCLUDE, Event
from ..data.time_units import DAY
from ..data.wording import listing
from ..limits import EVENT_NAMES
from ..read_options import ReadOptions
from .rows import Rows
from .sources import open_source
from .text import as_text, is_text, matches, tidy
from .times import parse_times

CalendarSource = str | os.PathLike[str] | pd.DataFrame | tuple[Event, ...]

LARGEST_FACTOR = 100.0


def read_events(source: CalendarSource | None, clock: Clock) -> tuple[Event, ...]:
    """The events in a file or table, on the data's wall clock.

    An `end` with no time of day includes that day. With no `end`, an event lasts to the end of its first day.
    """
    if source is None or (isinstance(source, pd.DataFrame) and source.empty):
        return ()
    if isinstance(source, tuple):  # read already
        return source
    opened = open_source(source, ReadOptions())
    start, end, name, factor = (opened.find(role) for role in ("start", "end", "name", "factor"))
    if start is None or name is None:
        raise InputError(
            f"The calendar needs the columns start, end and name, and may have factor, but {opened.label} "
            f"has {listing(opened.columns)}: rename them."
        )
    rows = Rows(opened, [start, name, *filter(None, (end, factor))], ReadOptions())
    starts, ends = _spans(rows, start, end, clock)
    names = [" ".join(tidy(text).split()) for text in as_text(rows[name]).to_pylist()]
    _refuse(rows, np.array([not text for text in names]), start, "has no name: give it one")
    factors = np.full(len(rows), np.nan) if factor is None else _factors(rows, factor)
    spelling = {text.casefold(): text for text in reversed(names)} | {EXCLUDE: EXCLUDE}
    EVENT_NAMES.check(len(spelling) - 1, "The calendar")
    return tuple(
        Event(
            float(starts[row]),
            float(ends[row]),
            spelling[names[row].casefold()],
            None if np.isnan(size) else size,
        )
        for row, size in enumerate(factors.tolist())
        if rows.alive[row]
    )


def _spans(rows: Rows, start: str, end: str | None, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    try:
        parsed = parse_times({name: rows[name] for name in (start, end or start)}, zone=clock.timezone)
    except InputError as error:
        raise InputError(
            "The dates in the calendar could be day first or month first: write them as 2024-03-04. "
            f"({error})"
        ) from None
    local = {}
    for name, times in parsed.items():
        unreadable = times.unreadable | times.undated | np.isinf(times.offset)
        _refuse(rows, unreadable, name, "is not a date: write it as 2024-03-04 or 2024-03-04 09:00")
        zoned = np.isfinite(times.offset) & (clock.timezone is not None)
        local[name] = np.where(zoned, clock.local(times.seconds - np.nan_to_num(times.offset)), times.seconds)
    starts = local[start]
    _refuse(rows, np.isnan(starts), start, "is empty: give every event its start")
    if end is None:
        return starts, starts // DAY * DAY + DAY
    ends = local[end]
    # A column of timestamps holds dates as their midnights.
    dated = (
        ~matches(as_text(rows[end]), ":")
        if is_text(rows[end])
        else not (np.append(starts, ends) % DAY > 0).any()
    )
    whole_day = (ends % DAY == 0) & (dated | (ends == starts))
    ends = np.where(np.isnan(ends), starts // DAY * DAY + DAY, ends + DAY * whole_day)
    _refuse(rows, ends <= starts, end, "is not after its start: correct it")
    return starts, ends


def _factors(rows: Rows, name: str) -> np.ndarray:
    texts = as_text(rows[name]).to_pylist()
    plain = [re.fullmatch(r"\d+[.,]?\d*|[.,]\d+", text) for text in texts]
    factors = np.array([float(each[0].replace(",", ".")) if each else np.nan for each in plain])
    wrong = np.array([text.lower() not in ("", "na", "nan", "null") for text in texts]) & ~(
        factors <= LARGEST_FACTOR
    )
    _refuse(rows, wrong, name, "is not a factor: write 1.2 for 20% more, 0.8 for 20% less or 0 for closed")
    return factors


def _refuse(rows: Rows, which: np.ndarray, column: str, problem: str) -> None:
    if (which := which & rows.alive).any():
        raise InputError(f"In the calendar, {rows.example(which, column)} {problem}.")
