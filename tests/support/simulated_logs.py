"""Simulated logs with unlimited servers and the faults that defeat a plain queueing forecast."""

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from queuelens.pipelines.ingest import Log

START = 1704067200.0  # Monday 2024-01-01
HOUR, DAY = 3600.0, 86400.0
SLOT = 300.0
SIGMA, SHARED = 0.8, 0.7  # of the logarithm of a stay, and the part of its variance that a group shares


class Truth(NamedTuple):
    came: np.ndarray
    stay: np.ndarray
    groups: np.ndarray  # who came in each slot
    level: np.ndarray  # the wander of the arrival rate's logarithm, by slot
    drift: np.ndarray  # and of the stays'


def arrival_rate(seconds: np.ndarray, per_hour: float) -> np.ndarray:
    """Arrivals a second: a daily wave, and weekends a quarter quieter."""
    wave = 1 + 0.6 * np.sin(2 * np.pi * (seconds / DAY - 0.35))
    return per_hour / HOUR * wave * np.where(seconds // DAY % 7 >= 5, 0.75, 1)


@dataclass(frozen=True)
class World:
    """Lognormal stays. People come in groups of mean size `group`, whose members stay about as long.

    `level` and `stay_drift` are the size and the memory in seconds of a wander in the logarithm of the
    arrival rate and of the stays. The first also rises by `growth` over the whole log. With a `timetable`
    the same slots are booked every day. Whoever finds all `beds` taken is turned away, and not logged.
    """

    days: int
    per_hour: float
    mean_stay: float
    group: float = 1.0
    level: tuple[float, float] = (0.0, HOUR)
    stay_drift: tuple[float, float] = (0.0, HOUR)
    growth: float = 0.0
    timetable: bool = False
    beds: int | None = None
    resolution: float = 1.0
    seed: int = 0

    def usual_rate(self, slots: np.ndarray) -> np.ndarray:
        """Arrivals a second in the slots that begin then, before the level's wander."""
        return arrival_rate(slots + SLOT / 2, self.per_hour) * np.exp(
            self.growth * slots / (self.days * DAY - SLOT)
        )

    @cached_property
    def truth(self) -> Truth:
        """All that happened, with what a log does not show."""
        rng, slots = np.random.default_rng(self.seed), np.arange(0, self.days * DAY, SLOT)

        def wander(size: float, memory: float) -> np.ndarray:
            keep = np.exp(-SLOT / memory)
            noise = rng.normal(size=len(slots) + int(5 * memory / SLOT))
            return size * np.asarray(lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise))[-len(slots) :]

        level = wander(*self.level)
        counts = rng.poisson(self.usual_rate(slots) * np.exp(level) * SLOT / self.group)
        counts = np.tile(counts[: round(DAY / SLOT)], self.days) if self.timetable else counts
        came = np.repeat(slots, counts)
        came += SLOT * rng.random(len(came))
        sizes = rng.geometric(1 / self.group, len(came))
        shared, came = np.repeat(rng.normal(size=len(came)), sizes), np.repeat(came, sizes)
        normal = np.sqrt(SHARED) * shared + np.sqrt(1 - SHARED) * rng.normal(size=len(came))
        drift = wander(*self.stay_drift)
        stay = self.mean_stay * np.exp(SIGMA * normal - SIGMA**2 / 2 + drift[(came // SLOT).astype(int)])
        if self.beds is not None:
            came, stay = _admitted(came, stay, self.beds)
        return Truth(came, stay, counts, level, drift)

    def log(self) -> Log:
        """As exported at the end of the last day."""
        came, stay, tick = self.truth.came, self.truth.stay, self.resolution
        arrival, departure = (START + times // tick * tick for times in (came, came + stay))
        return Log.from_arrays(arrival, departure, end=START + self.days * DAY - tick, name="simulated")


def simulated_log(days: int, per_hour: float, mean_stay: float, **faults) -> Log:
    """The log of a `World`."""
    return World(days, per_hour, mean_stay, **faults).log()


def _admitted(came: np.ndarray, stay: np.ndarray, beds: int) -> tuple[np.ndarray, np.ndarray]:
    free, admitted = [0.0] * beds, []
    for visit in np.argsort(came):
        if free[0] <= came[visit]:
            heapq.heapreplace(free, came[visit] + stay[visit])
            admitted.append(visit)
    return came[admitted], stay[admitted]
