"""A log's clock: from instants to what the wall clock showed, and back."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...models.errors import InputError
from .time_units import DAY

_YEAR = 365 * 86400


@dataclass(frozen=True)
class Clock:
    """Instants are seconds since 1970 in UTC. With no time zone, the wall clock itself is read as UTC."""

    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.timezone is not None:
            _zone(self.timezone)

    def local(self, seconds: ArrayLike) -> Any:
        """What the wall clock showed at each instant, as seconds since its own 1970."""
        seconds = np.asarray(seconds, dtype=float)
        if self.timezone is None:
            return seconds[()]
        changes, offsets = _offsets(self.timezone, seconds)
        return seconds + offsets[np.searchsorted(changes, seconds, side="right")]

    def instant(self, local_seconds: ArrayLike, *, later: bool = False) -> Any:
        """The inverse of `local`.

        A time that the clock showed twice is its first showing, or with `later` its second. A time that
        the clock skipped is the moment of the change.
        """
        local = np.asarray(local_seconds, dtype=float)
        if self.timezone is None:
            return local[()]
        changes, offsets = _offsets(self.timezone, local)
        before, after = offsets[:-1], offsets[1:]
        switches = changes + (after if later else before)
        period = np.searchsorted(switches, local, side="right")
        bounds = np.concatenate([[-np.inf], changes, [np.inf]])
        return np.clip(local - offsets[period], bounds[period], bounds[period + 1])

    def abbreviations(self) -> dict[str, float]:
        """The offsets from UTC that this clock's names for winter and summer time stand for."""
        zone = _zone(self.timezone or "UTC")
        moments = [datetime(year, month, 1, tzinfo=zone) for year in (2000, 2024) for month in (1, 7)]
        return {when.tzname() or "": (when.utcoffset() or timedelta()).total_seconds() for when in moments}

    def stamps(self, seconds: ArrayLike) -> pd.DatetimeIndex:
        """Instants as timestamps on this clock; NaT where they are not finite."""
        seconds = np.atleast_1d(np.asarray(seconds, dtype=float))
        known = np.isfinite(seconds)
        ticks = np.round(np.where(known, seconds, 0) * 1e6).astype("int64").view("datetime64[us]")
        stamps = pd.DatetimeIndex(np.where(known, ticks, np.datetime64("NaT", "us")))
        return stamps if self.timezone is None else stamps.tz_localize(UTC).tz_convert(_zone(self.timezone))

    def iso(self, seconds: float) -> str:
        """One instant in ISO 8601, on this clock."""
        return self._stamp(seconds).isoformat()

    def describe(self, seconds: float) -> str:
        """One instant for a sentence: to the minute, or the date alone at midnight."""
        return self._stamp(seconds).strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00")

    def parse(self, when: str | date | np.datetime64) -> float:
        """The instant of an ISO 8601 text or a timestamp, which is on this clock unless it has an offset."""
        stamp = _timestamp(when)
        if stamp.tzinfo is not None and self.timezone is not None:
            return stamp.timestamp()
        # A log with no zone has only a wall clock to compare with.
        return float(self.instant(stamp.replace(tzinfo=UTC).timestamp()))

    def _stamp(self, seconds: float) -> datetime:
        return self.stamps(seconds).to_pydatetime()[0]


def _timestamp(when: str | date | np.datetime64) -> datetime:
    try:
        # Year first only: 03/04/2024 has two readings, and a bare number has none.
        if isinstance(when, date | np.datetime64) or re.match(r"\s*\d{4}[-/]\d\d?[-/]\d", when):
            stamp = pd.Timestamp(when)
            if isinstance(stamp, pd.Timestamp):
                return stamp.to_pydatetime(warn=False)
    except (ValueError, TypeError):
        pass
    raise InputError(f"{when!r} is not a time: write it year first, as in 2024-03-04 or '2024-03-04 09:00'.")


@cache
def _zone(name: str) -> tzinfo:
    if fixed := re.fullmatch(r"(?:UTC)?([+-])([01]\d):?([0-5]\d)", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3]))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.strip().lower():
                return ZoneInfo(known)
    raise InputError(f"{name!r} is not a time zone: use a name such as America/New_York, or UTC.")


def _offsets(name: str, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The clock changes around these times, and the offset from UTC before, between and after them."""
    known = np.isfinite(seconds)
    span = [seconds.min(where=known, initial=np.inf), seconds.max(where=known, initial=-np.inf)]
    first, last = np.clip(np.add(span, [-2 * DAY, 2 * DAY]) / _YEAR, -70, 292) if known.any() else (0, 0)
    return _offsets_between(name, int(np.floor(first)), int(np.floor(last)))


@cache
def _offsets_between(name: str, first_year: int, last_year: int) -> tuple[np.ndarray, np.ndarray]:
    zone, epoch = _zone(name), datetime(1970, 1, 1, tzinfo=UTC)

    def offset(second: int) -> float:
        return (
            (epoch + timedelta(seconds=second)).astimezone(zone).utcoffset() or timedelta()
        ).total_seconds()

    changes, offsets = [], [offset(first_year * _YEAR)]
    for day in range(first_year * _YEAR, (last_year + 1) * _YEAR, 86400):
        low, high = day, day + 86400
        if offset(high) != offsets[-1]:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == offsets[-1] else (low, middle)
            changes.append(high)
            offsets.append(offset(high))
    return np.array(changes, dtype=float), np.array(offsets)
