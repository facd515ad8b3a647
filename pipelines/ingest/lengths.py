"""Columns of durations: numbers in some unit, `H:MM:SS`, or `1h 30min`."""

import re
from datetime import date

import numpy as np
import pyarrow as pa

from ...models.errors import InputError
from ..data.time_units import DAY, HOUR, MINUTE, UNITS, parse_duration
from .text import Column, as_text, categories, flags, matches, pc, words
from .times import NUMBER, Times, captured_number, filled_text, typed_seconds


def unit_in_name(name: str) -> str | None:
    """The unit that a name such as `wait_mins` or `LOS (days)` declares."""
    return next((word for word in reversed(words(name).split()) if word in UNITS and word not in "mw"), None)


def bare_numbers(column: Column) -> np.ndarray:
    return matches(as_text(column[:1000]), r"^[\d.,]+$") & (not pa.types.is_duration(column.type))


def all_below_one(column: Column) -> bool:
    text = as_text(column[:1000])
    return bool(matches(text, r"^0[.,]0*[1-9]").any() and not matches(text, r"^[1-9][^e]*$").any())


def parse_lengths(column: Column, name: str, unit: str | None) -> Times:
    """Seconds in each cell. Bare numbers are in `unit`, or else seconds."""
    fine = np.zeros(len(column), dtype=bool)
    if pa.types.is_duration(column.type):
        return Times(typed_seconds(column), fine)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return Times(np.asarray(column.cast(pa.float64(), safe=False)) * UNITS[unit or "s"], fine)
    text = filled_text(column)
    parts = pc.extract_regex(text, r"^(?P<hour>\d+):(?P<minute>[0-5]\d):(?P<second>[0-5]\d)$")
    hour, minute, second = (captured_number(parts, part) for part in ("hour", "minute", "second"))
    seconds = hour * HOUR + minute * MINUTE + second
    others = flags(parts.is_null())
    codes, labels = categories(text.filter(others))  # few distinct values, so Python is quick enough
    # Beside `1:02:03`, `2:03` is minutes and seconds.
    pair_unit = unit or ("min" if not others.all() and np.all(hour[~others] > 0) else None)
    lengths = [
        _length(label, name, pair_unit if ":" in label else unit) for label in _without_grouping(labels, name)
    ]
    seconds[others] = np.array(lengths, dtype=float)[codes]
    return Times(seconds, np.isnan(seconds) & flags(text.is_valid()))


def _without_grouping(labels: list[str], name: str) -> list[str]:
    """Remove the marks between thousands. Whether `1.204` has one is told by the column's other numbers."""
    labels = [re.sub(r"(?<=\d)[ '](?=\d{3}\b)", "", label) for label in labels]
    numbers = [label for label in labels if re.fullmatch(r"[\d.,]+", label)]
    doubtful = [number for number in numbers if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", number)]
    decimal = {_decimal_mark(number) for number in set(numbers) - set(doubtful)} - {None}
    if not decimal and doubtful:
        whole = [int(number) for number in numbers if number.isdecimal() and int(number)]
        if any(number >= 1000 for number in whole) or not (whole or "," in "".join(doubtful)):
            return labels
        if len(whole) < 20:  # in a column of decimals, whole numbers would be rare
            raise InputError(
                f"The mark in {doubtful[0]!r} in column {name!r} may separate thousands or decimals: "
                "save the column without thousands separators, or with two decimals."
            )
        decimal = {"." if "," in doubtful[0] else ","}
    if len(decimal) != 1:
        return labels
    grouping = r"(?<=\d),(?=\d{3}\b)" if decimal == {"."} else r"(?<=\d)\.(?=\d{3}\b)"
    return [label if ":" in label else re.sub(grouping, "", label) for label in labels]


def _decimal_mark(number: str) -> str | None:
    marks = re.findall(r"[.,]", number)
    if len(marks) > 1 and len(set(marks)) == 1:  # 1,234,567
        return "." if marks[0] == "," else ","
    return marks[-1] if marks else None


def _elapsed_days(written: str) -> float:
    """A spreadsheet shows a duration of a day or more as a date just after its day zero."""
    try:
        day = date.fromisoformat(written)
    except ValueError:
        return np.nan
    if day.year == 1904:
        return (day - date(1904, 1, 1)).days
    return (day - date(1899, 12, 31)).days + (day.month > 2)  # it counts a 29 February that 1900 never had


def _length(text: str, name: str, unit: str | None) -> float:
    text = re.sub(r"^(1899-12-3[01]|1970-01-01)[ T]", "", text)  # a time of day on a spreadsheet's day zero
    if elapsed := re.fullmatch(r"(190[04]-\d\d-\d\d)(?:[ T](.+))?", text):
        return _elapsed_days(elapsed[1]) * DAY + _length(elapsed[2] or "0", name, "s")
    if re.match(NUMBER, text, re.IGNORECASE):
        return float(text.replace(",", ".")) * UNITS[unit or "s"]
    if clock := re.fullmatch(r"(?:(\d+)(?: days?,? |[.:]))?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", text):
        days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups("0"))
        return days * DAY + hours * HOUR + minutes * MINUTE + seconds
    if pair := re.fullmatch(r"(\d*):([0-5]\d)", text):
        if not unit:
            raise InputError(
                f"{text!r} in column {name!r} may be hours and minutes or minutes and seconds: "
                "say which with --time-unit h or --time-unit min."
            )
        return (int(pair[1] or 0) * 60 + int(pair[2])) * (MINUTE if UNITS[unit] >= HOUR else 1.0)
    text = re.sub(r"^P(\d+D)?T?", r"\1", text)  # ISO 8601, as in P1DT2H
    if re.fullmatch(r"(0[0.,]* ?[a-z]+ ?)+", text, re.IGNORECASE):
        return 0.0
    try:
        return parse_duration(text.replace(",", "."))
    except InputError:
        return np.nan
