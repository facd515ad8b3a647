"""Kinds of shift as planners write them: a length such as `8h`, or a TOML file. Times are in seconds."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import time, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...models.errors import InputError
from ...models.validation import Array
from ..data.time_units import DAY, HOUR, MINUTE, format_duration, parse_duration
from ..data.wording import WEEKDAYS, listing

ShiftSource = str | timedelta | os.PathLike[str] | Mapping[str, Any]

KEYS = ("name", "length", "breaks", "starts", "every", "days", "cost", "max_people")
FINEST = 5 * MINUTE  # every time in a rule is a multiple of this
LONGEST = 2 * DAY


class Break(NamedTuple):
    """Unpaid. The whole of it lies between `after` and `before`, which count from the shift's start."""

    length: float
    after: float
    before: float


@dataclass(frozen=True)
class ShiftRule:
    name: str
    length: float
    breaks: tuple[Break, ...] = ()
    starts: tuple[tuple[float, float], ...] = ()  # spans of the day; none means at any time
    every: float | None = None  # between the starts in a span
    days: tuple[int, ...] = tuple(range(7))  # on which it begins; Monday is 0
    price: float | None = None
    max_people: float = np.inf  # who begin it on one day

    @property
    def hours(self) -> float:
        """The paid hours."""
        return (self.length - sum(pause.length for pause in self.breaks)) / HOUR

    @property
    def cost(self) -> float:
        return self.hours if self.price is None else self.price

    @property
    def times(self) -> list[float]:
        """Every time that the rule names."""
        return [self.length, self.every or 0, *np.ravel(self.breaks), *np.ravel(self.starts)]

    def may_start(self, time_of_day: Array, every: float, first: float) -> Array:
        """At which of these times it may begin. With no `starts`, that is `every` so long from `first`."""
        spans = self.starts or ((first, first - 1),)
        since = (time_of_day[:, None] - [start for start, _ in spans]) % DAY
        inside = since <= [(end - start) % DAY if end - start < DAY else DAY for start, end in spans]
        return (inside & (since % (self.every or every) == 0)).any(axis=1)


def read_shifts(sources: ShiftSource | Sequence[ShiftSource]) -> tuple[list[ShiftRule], float]:
    """The kinds of shift, and the most people who may begin any of them on one day."""
    rules, most = [], np.inf
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if isinstance(source, Mapping):
            rules.append(_rule(source))
        elif (path := shift_file(source)) is None:
            rules.append(_rule({"length": source}))
        else:
            table = _toml(path)
            _check_keys(table, ("shift", "max_people"), str(path))
            if not isinstance(kinds := table.get("shift"), list) or not kinds:
                raise InputError(f"{path} has no kind of shift: begin each with a line [[shift]].")
            rules += [_rule(kind) for kind in kinds]
            most = min(most, most_people(table.get("max_people")))
    names = [rule.name for rule in rules]
    if not rules:
        raise InputError("Give at least one kind of shift, as in --shift 8h or --shift shifts.toml.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two kinds of shift are called {twice[0]!r}: give each its own name.")
    if len({rule.price is None for rule in rules}) > 1:
        raise InputError("Give every kind of shift a cost, or none: without one, it costs its paid hours.")
    return rules, most


def shift_file(source: Any) -> Path | None:
    """The file that a source names, unless it is a length."""
    named = isinstance(source, str) and (source.lower().endswith(".toml") or os.path.isfile(source))
    return Path(source) if named or isinstance(source, os.PathLike) else None


def most_people(value: Any) -> float:
    if value is None:
        return np.inf
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"max_people is a whole number from 1, not {value!r}.")
    return float(value)


def _toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        return tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as TOML ({getattr(error, 'strerror', error)}).") from error


def _rule(table: Any) -> ShiftRule:
    _check_keys(table, KEYS, "A shift")
    if "length" not in table:
        raise InputError('Each kind of shift needs a length, as in length = "8h".')
    length = _duration(table["length"])
    written = table["length"] if isinstance(table["length"], str) else format_duration(length)
    name, cost = str(table.get("name", written)), table.get("cost")
    try:
        if length > LONGEST:
            raise InputError(f"A shift lasts at most 48h, not {format_duration(length)}.")
        if cost is not None and (
            isinstance(cost, bool) or not isinstance(cost, int | float) or not 0 < cost < 1e9
        ):
            raise InputError(f"Its cost must be a number above 0, not {cost!r}.")
        return ShiftRule(
            name,
            length,
            _breaks(_several(table.get("breaks", [])), length),
            tuple(_span(each, _time_of_day) for each in _several(table.get("starts", []))),
            _duration(table["every"]) if "every" in table else None,
            _days(_several(table.get("days", "Mon-Sun"))),
            cost,
            most_people(table.get("max_people")),
        )
    except InputError as error:
        raise InputError(f"In the shift {name!r}: {error}") from None


def _breaks(tables: list[Any], length: float) -> tuple[Break, ...]:
    breaks = []
    for table in tables:
        _check_keys(table, Break._fields, "A break")
        if len(table) < len(Break._fields):
            raise InputError('Write each break as { length = "30min", after = "3h", before = "5h" }.')
        pause = Break(*(_duration(table[key]) for key in Break._fields))
        if not pause.after + pause.length <= pause.before <= length:
            raise InputError(
                f"A break of {table['length']} does not fit between {table['after']} and {table['before']} "
                f"into a shift of {format_duration(length)}."
            )
        breaks.append(pause)
    breaks.sort(key=lambda pause: pause.after)
    if any(first.before > second.after for first, second in pairwise(breaks)):
        raise InputError("The windows of two breaks overlap: let each end before the next opens.")
    return tuple(breaks)


def _duration(value: Any) -> float:
    if (seconds := parse_duration(value)) % FINEST:
        raise InputError(f"Shifts are planned to 5 minutes, so round {value}.")
    return seconds


def _time_of_day(text: str) -> float:
    found = re.fullmatch(r"(\d\d?):([0-5][05])(?::00)?", text)
    if not found or (seconds := int(found[1]) * HOUR + int(found[2]) * MINUTE) > DAY:
        raise InputError(f'A start is a time to 5 minutes, as in "07:30" or "06:00-10:00", not {text!r}.')
    return seconds


def _days(spans: list[Any]) -> tuple[int, ...]:
    def weekday(text: str) -> int:
        for number, name in enumerate(WEEKDAYS):
            if len(text) >= 3 and name.lower().startswith(text.lower()):
                return number
        raise InputError(f'A day is written as in "Sat" or "Mon-Fri", not {text!r}.')

    ends = [_span(span, weekday) for span in spans]
    return tuple(sorted({(first + day) % 7 for first, last in ends for day in range((last - first) % 7 + 1)}))


def _span(value: Any, read: Any) -> tuple[Any, Any]:
    first, _, last = (value.isoformat() if isinstance(value, time) else str(value)).partition("-")
    return read(first.strip()), read((last or first).strip())


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _check_keys(table: Any, keys: Sequence[str], subject: str) -> None:
    unknown = [key for key in table if key not in keys] if isinstance(table, Mapping) else [table]
    if unknown:
        raise InputError(f"{subject} has {unknown[0]!r}, but its keys can only be {listing(keys)}.")
