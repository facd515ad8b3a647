"""What it means that a report leaves an interval out: closed, nobody came, or nobody wrote it down."""

import numpy as np

from ...models.validation import Array

IMPLAUSIBLE = 12.0  # arrivals due in a stretch, beyond which its silence is a hole in the data
RARELY = 0.25  # a weekday that is listed no more often than this is closed
NEARLY_ALWAYS = 0.9
WEEKEND = (4, 5, 6)  # Friday to Sunday covers the world's weekends


def true_zeros(counts: Array, day: Array, weekday: Array, slot: Array, can_close: bool) -> Array:
    """Which of the intervals with no count (NaN) had no arrivals. The others are missing.

    `day` and `slot` number each interval's day and time of day from 0. A whole day that is left out is
    missing, unless its weekday nearly always is and the service is one that `can_close`.
    """
    absent = np.isnan(counts)
    listed_days = np.bincount(day, ~absent) > 0
    listed = listed_days[day]
    cell = weekday * (slot.max() + 1) + slot
    days_seen = np.maximum(np.bincount(cell, listed), 1)
    usual = (np.bincount(cell, np.nan_to_num(counts)) / days_seen)[cell]
    stretch = np.cumsum(np.diff(absent, prepend=False) | (np.diff(day, prepend=0) > 0))
    quiet = np.bincount(stretch, usual)[stretch] < IMPLAUSIBLE
    if np.mean(counts[~absent] == 0) > 0.01:  # a report that writes its zeros leaves out only closed hours
        quiet &= (np.bincount(cell, ~absent) / days_seen)[cell] < NEARLY_ALWAYS
    never_open = usual == 0

    weekdays = np.zeros(len(listed_days), np.int64)
    weekdays[day] = weekday
    times, times_listed = (np.bincount(weekdays, weights, 7) for weights in (None, listed_days))
    closed = can_close & (times_listed <= RARELY * times) & ((times > 1) | np.isin(range(7), WEEKEND))
    return absent & np.where(listed, quiet | never_open, closed[weekday])
