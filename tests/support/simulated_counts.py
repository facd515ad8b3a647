"""Reports by interval: made from a log, or simulated with planted campaigns."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from queuelens.pipelines import Log

FIRST_DAY = pd.Timestamp("2024-01-01")  # a Monday


def report_of(log: Log, width: str, *, census: bool = False) -> pd.DataFrame:
    """What the log's own report by interval would say. Its days with no rows are left out."""
    seconds = pd.Timedelta(width).total_seconds()
    edges = np.arange(log.start // seconds, log.end // seconds + 2) * seconds
    came, left = (np.searchsorted(np.sort(times), edges) for times in (log.arrival, log.departure))
    table = pd.DataFrame({"time": log.clock.stamps(edges[:-1]), "arrivals": np.diff(came)})
    if census:
        return table.assign(departures=np.diff(left), census=(came - left)[1:])
    return table[np.searchsorted(log.gaps.ravel(), edges[:-1], side="right") % 2 == 0]


def calendar_of(days: list[int], name: str = "campaign", length: int = 3) -> pd.DataFrame:
    """Events that begin so many days after `FIRST_DAY`."""
    starts = FIRST_DAY + pd.to_timedelta(days, "D")
    return pd.DataFrame({"start": starts, "end": starts + pd.Timedelta(days=length - 1), "name": name})


def hourly_calls(
    days: int, factors: np.ndarray | float = 1.0, per_hour: float = 40, seed: int = 0
) -> pd.DataFrame:
    """Calls by the hour, with a daily wave, quiet weekends, and a level that jumps by day and drifts.

    `factors` multiplies them, and has a value for each day or for each hour.
    """
    rng, hours = np.random.default_rng(seed), np.arange(24 * days)
    drift = 0.06 * lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=days + 50))[50:]
    level = np.repeat(np.exp(drift + rng.normal(0, 0.04, days)), 24)
    wave = (1 + 0.7 * np.sin(2 * np.pi * (hours / 24 - 0.35))) * np.where(hours // 24 % 7 >= 5, 0.7, 1)
    mean = per_hour * wave * level * np.repeat(factors, len(hours) // np.size(factors))
    return pd.DataFrame({"time": FIRST_DAY + pd.to_timedelta(hours, "h"), "calls": rng.poisson(mean)})


def during(starts: list[int], days: int, factor: float, length: int = 3) -> np.ndarray:
    """A factor for each day, which is 1 outside these events."""
    return np.where(np.isin(np.arange(days), np.add.outer(starts, range(length))), factor, 1.0)
