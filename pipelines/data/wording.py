"""Numbers as a reader would say them."""

from collections.abc import Iterable

import numpy as np

from .time_units import DAY, HOUR, MINUTE

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit that suits a duration, and its length in seconds."""
    for name, length in (("days", DAY), ("hours", HOUR), ("minutes", MINUTE)):
        if seconds >= 2 * length:
            return name, length
    return "seconds", 1.0


def spoken(seconds: float) -> str:
    """A duration to about two figures, such as "4.5 hours"."""
    for name, length in (("day", DAY), ("hour", HOUR), ("minute", MINUTE), ("second", 1.0)):
        if seconds == length:
            return f"1 {name}"
    name, length = time_unit(seconds)
    return f"{amount(seconds / length)} {name}"


def amount(value: float) -> str:
    """A number with one decimal when it is small, and none when it is not."""
    if 0 < abs(value) < 1:
        return f"{value:.2g}"
    return f"{value:,.0f}" if abs(value) >= 10 else f"{value:.1f}".removesuffix(".0")


def percent(share: float) -> str:
    """A share, with a decimal only when it would otherwise read as nothing."""
    return f"{share:.1%}" if 0 < abs(share) < 0.0195 else f"{share:.0%}"


def listing(names: Iterable[str], most: int = 12) -> str:
    quoted = [repr(name[:60]) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")


def plural(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
