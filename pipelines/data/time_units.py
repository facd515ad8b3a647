"""Lengths of time as people write them."""

import re
from datetime import timedelta

from ...models.errors import InputError

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0

_SPELLINGS = {
    0.001: "ms msec millisecond milliseconds",
    1.0: "s sec secs second seconds",
    MINUTE: "m min mins minute minutes",
    HOUR: "h hr hrs hour hours",
    DAY: "d day days",
    7 * DAY: "w week weeks",
}
UNITS = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
_PART = re.compile(r"(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*")


def parse_duration(value: str | timedelta) -> float:
    """Seconds in a positive duration such as `90s`, `15min`, `1h30min` or `7d`. A bare number is refused."""
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
    else:
        text = str(value).strip().lower()
        parts = _PART.findall(text)
        if not parts or _PART.sub("", text) or any(unit not in UNITS for _, unit in parts):
            raise InputError(
                f"{value!r} is not a duration: write a positive number and a unit, as in 90s, "
                "15min, 4h or 7d."
            )
        seconds = sum(float(number) * UNITS[unit] for number, unit in parts)
    if not 0 < seconds < float("inf"):
        raise InputError(f"A duration must be longer than zero, but {value!r} is not.")
    return seconds


def format_duration(seconds: float) -> str:
    """The shortest spelling that `parse_duration` reads back exactly."""
    for unit, size in (("d", DAY), ("h", HOUR), ("min", MINUTE)):
        if seconds >= size and seconds % size == 0:
            return f"{seconds / size:.0f}{unit}"
    return f"{seconds:.6f}".rstrip("0").rstrip(".") + "s"


def describe_duration(seconds: float) -> str:
    """A rounded duration for a sentence, such as `3.3 min`."""
    for unit, size in (("days", DAY), ("h", HOUR), ("min", MINUTE)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.3g} s"
