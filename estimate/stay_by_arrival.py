"""A law of stay, or of service, for each time of arrival."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..models.errors import InputError
from ..models.result import Result
from .inputs import flags, numbers
from .phases.phase_type import PhaseTypeFit, fit_phase_type

if TYPE_CHECKING:
    import pandas as pd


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
    """Fit durations apart for each slot of arrival: a whole number, such as the hour or the weekday.

    The other arguments are those of `fit_phase_type`.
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
