"""Stays, or service times, that depend on the time of arrival."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...models.errors import InputError
from ...models.result import Result
from ..inputs import Floats, flags, numbers
from ..phases.phase_type import PhaseTypeFit, fit_phase_type

if TYPE_CHECKING:
    import pandas as pd

SPEED_ROOMS = (0.25, 0.12, 0.06, 0.03, 0.01)  # how far from 1 a speed may be expected to stray


@dataclass(frozen=True)
class StayByArrivalFit(Result):
    """A phase-type fit for each slot of arrival."""

    fits: dict[int, PhaseTypeFit]

    def summary(self) -> str:
        """The slots with the shortest and the longest stays."""
        ranked = sorted(self.fits, key=lambda slot: self.fits[slot].mean.value)
        ends = (f"{self.fits[slot].mean} in slot {slot}" for slot in (ranked[0], ranked[-1]))
        return "The mean stay runs from " + " to ".join(ends) + "."

    def to_frame(self) -> "pd.DataFrame":
        """The mean stay in each slot, with its 95% interval."""
        import pandas as pd

        rows = [(slot, *fit.mean, fit.converged) for slot, fit in self.fits.items()]
        return pd.DataFrame(rows, columns=pd.Index(["slot", "mean", "low", "high", "converged"]))


def fit_stay_by_arrival(
    slots: ArrayLike,
    durations: ArrayLike,
    *,
    censored: ArrayLike | None = None,
    resolution: float = 0.0,
    order: int | None = None,
    seed: int = 0,
) -> StayByArrivalFit:
    """Fit a phase-type law apart for each slot of arrival. For a `Queue`, use `fit_varying_phase_type`.

    Args:
        slots: A whole number for each duration, such as the hour or the weekday of arrival.
        durations: In any unit.
        censored: True where a duration had not finished.
        resolution: The tick to which both ends of each were rounded.
        order: The number of phases. Without it, BIC chooses one for each slot.
        seed: The same seed gives the same fit.

    Returns:
        The fit, whose `fits` has a `fit_phase_type` result for each slot.

    Example:
        >>> fit_stay_by_arrival([0, 0, 1, 1], [1, 3, 4, 12]).to_frame()["mean"].round().tolist()
        [2.0, 8.0]
    """
    lengths = numbers("durations", durations)
    slot = numbers("slots", slots, size=len(lengths)).astype(np.int64)
    open_stay = flags("censored", censored, len(lengths))
    fits = {}
    for label in np.unique(slot).tolist():
        rows = slot == label
        try:
            fits[label] = fit_phase_type(
                lengths[rows], order, censored=open_stay[rows], resolution=resolution, seed=seed
            )
        except InputError as error:
            raise InputError(f"Slot {label} needs merging with another: {error}") from error
    return StayByArrivalFit(fits)


def fit_speeds(starts: Floats, durations: Floats, period: float, slots: int) -> Floats:
    """Speeds for equal slots of the period, at which the mean work is the same whenever it starts.

    With these speeds one law serves for all hours. The work is a sum over the slots that a duration spans,
    so this is a ridge regression, with an equation for each slot of starting. Durations that drift together
    look like an effect of the clock, so the ridge is set for odd and even periods to foretell each other.
    """
    durations = np.minimum(durations, np.quantile(durations, 0.995))
    width, begin = period / slots, starts % period
    group = (starts // period % 2 * slots + begin // width).astype(np.int64)

    def by_half(values: Floats) -> Floats:
        return np.bincount(group, values, 2 * slots).reshape(2, slots)

    def time_in(slot: int, until: Floats) -> Floats:
        return until // period * width + np.clip(until % period - slot * width, 0, width)

    spent = np.dstack([by_half(time_in(s, begin + durations) - time_in(s, begin)) for s in range(slots)])
    sizes, noise = by_half(np.ones(len(begin))), durations.var() + 1e-4 * durations.mean() ** 2 + 1e-12
    # Each half is held to its own mean, so that a slow day is not taken for an error.
    shortfall = sizes * (spent.sum(axis=(1, 2)) / sizes.sum(axis=1).clip(1))[:, None] - spent.sum(axis=2)

    def change(halves: list[int], room: float) -> Floats:
        time, size, short = (each[halves].sum(axis=0) for each in (spent, sizes, shortfall))
        weighted = time.T / (size.clip(1) * noise)
        return np.linalg.solve(weighted @ time + np.eye(slots) / room**2, weighted @ short)

    def error(room: float) -> float:
        left = [shortfall[half] - spent[half] @ change([1 - half], room) for half in (0, 1)]
        return float((np.square(left) / sizes.clip(1)).sum())

    return np.clip(1 + change([0, 1], min(SPEED_ROOMS, key=error)), 0.25, 4)
