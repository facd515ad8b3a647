"""Simulated logs with unlimited servers and the faults that defeat a plain queueing forecast."""

import heapq

import numpy as np
from scipy.signal import lfilter

from queuelens.pipelines.ingest import Log

START = 1704067200.0  # Monday 2024-01-01
HOUR, DAY = 3600.0, 86400.0
SLOT = 300.0


def arrival_rate(seconds: np.ndarray, per_hour: float) -> np.ndarray:
    """Arrivals a second: a daily wave, and weekends a quarter quieter."""
    wave = 1 + 0.6 * np.sin(2 * np.pi * (seconds / DAY - 0.35))
    return per_hour / HOUR * wave * np.where(seconds // DAY % 7 >= 5, 0.75, 1)


def simulated_log(
    days: int,
    per_hour: float,
    mean_stay: float,
    *,
    group: float = 1.0,
    level: tuple[float, float] = (0.0, HOUR),
    stay_drift: tuple[float, float] = (0.0, HOUR),
    growth: float = 0.0,
    timetable: bool = False,
    beds: int | None = None,
    resolution: float = 1.0,
    seed: int = 0,
) -> Log:
    """Lognormal stays. People come in groups of mean size `group`, whose members stay about as long.

    `level` and `stay_drift` are the size and the memory in seconds of a wander in the logarithm of the
    arrival rate and of the stays. The first also rises by `growth` over the whole log. With a `timetable`
    the same slots are booked every day. Whoever finds all `beds` taken is turned away, and not logged.
    """
    rng = np.random.default_rng(seed)
    slots = np.arange(0, days * DAY, SLOT)

    def wander(size: float, memory: float) -> np.ndarray:
        keep = np.exp(-SLOT / memory)
        noise = rng.normal(size=len(slots) + int(5 * memory / SLOT))
        return size * np.asarray(lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise))[-len(slots) :]

    rate = arrival_rate(slots + SLOT / 2, per_hour) * np.exp(wander(*level) + growth * slots / slots[-1])
    counts = rng.poisson(rate * SLOT / group)
    came = np.repeat(slots, np.tile(counts[: round(DAY / SLOT)], days) if timetable else counts)
    came += SLOT * rng.random(len(came))
    sizes = rng.geometric(1 / group, len(came))
    shared, came = np.repeat(rng.normal(size=len(came)), sizes), np.repeat(came, sizes)
    normal = np.sqrt(0.7) * shared + np.sqrt(0.3) * rng.normal(size=len(came))
    stay = mean_stay * np.exp(0.8 * normal - 0.32 + wander(*stay_drift)[(came // SLOT).astype(int)])
    if beds is not None:
        came, stay = _admitted(came, stay, beds)
    arrival, departure = (START + times // resolution * resolution for times in (came, came + stay))
    return Log.from_arrays(arrival, departure, end=START + days * DAY - resolution, name="simulated")


def _admitted(came: np.ndarray, stay: np.ndarray, beds: int) -> tuple[np.ndarray, np.ndarray]:
    free, admitted = [0.0] * beds, []
    for visit in np.argsort(came):
        if free[0] <= came[visit]:
            heapq.heapreplace(free, came[visit] + stay[visit])
            admitted.append(visit)
    return came[admitted], stay[admitted]
