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

SPEED_ROOM = 0.25  # how far from 1 a speed is expected to stray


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
    so this is a ridge regression, with an equation for each slot of starting.
    """
    durations = np.minimum(durations, np.quantile(durations, 0.995))
    width, begin = period / slots, starts % period
    group = (begin // width).astype(np.int64)

    def time_in(slot: int, until: Floats) -> Floats:
        return until // period * width + np.clip(until % period - slot * width, 0, width)

    spent = np.column_stack(
        [np.bincount(group, time_in(s, begin + durations) - time_in(s, begin), slots) for s in range(slots)]
    )
    sizes = np.bincount(group, minlength=slots)
    weighted = spent.T / (np.maximum(sizes, 1) * (durations.var() + 1e-4 * durations.mean() ** 2 + 1e-12))
    shortfall = sizes * durations.mean() - spent.sum(axis=1)
    change = np.linalg.solve(weighted @ spent + np.eye(slots) / SPEED_ROOM**2, weighted @ shortfall)
    return np.clip(1 + change, 0.25, 4)
