"""How long people will wait. Those who were served show only that their patience outlasted their wait."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...models import PhaseType
from ...models.errors import InputError
from ...models.plotting import ORANGE, axes
from ...models.result import Result
from ..inputs import flags, numbers
from ..intervals import Estimate, poisson_interval
from ..phases.phase_type import PhaseTypeFit, fit_phase_type
from .survival import KaplanMeier, kaplan_meier

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class PatienceFit(Result):
    """`exponential_mean` is total waiting over abandonments, the figure that Erlang A uses.

    Beyond the longest waits the law is an extrapolation, so its own mean can be far from that one.
    """

    fit: PhaseTypeFit
    kaplan_meier: KaplanMeier
    exponential_mean: Estimate

    @property
    def model(self) -> PhaseType:
        return self.fit.model

    def plot(self, ax: Any = None) -> Any:
        """The fitted law over the Kaplan-Meier curve. Returns the figure."""
        ax, times = axes(ax), np.linspace(0, self.kaplan_meier.times[-1], 400)
        self.kaplan_meier.plot(ax)
        ax.plot(times, self.model.sf(times), "--", color=ORANGE, label="Fitted law")
        ax.set(xlabel="Wait", ylabel="Share willing to wait longer")
        ax.legend(frameon=False)
        return ax.figure

    def summary(self) -> str:
        lines = [
            f"{self.kaplan_meier.events.sum():,} gave up. Waiting per abandonment: {self.exponential_mean}.",
            f"Patience is phase-type. {self.fit.reason}",
        ]
        return "\n".join([*lines, *self.fit.warnings])

    def to_frame(self) -> "pd.DataFrame":
        """The Kaplan-Meier curve, with the fitted law beside it."""
        return self.kaplan_meier.to_frame().assign(fitted=self.model.sf(self.kaplan_meier.times))


def fit_patience(
    waits: ArrayLike,
    abandoned: ArrayLike,
    *,
    resolution: float = 0.0,
    order: int | None = None,
    max_order: int = 6,
    seed: int = 0,
) -> PatienceFit:
    """Fit a law of patience. Those who were served count as censored.

    Args:
        waits: Everyone's time in the queue, in any unit.
        abandoned: True where the wait ended in giving up.
        resolution: The tick to which both ends of each wait were rounded.
        order: The number of phases. Without it, BIC chooses one up to `max_order`.
        max_order: The most phases that BIC may choose.
        seed: The same seed gives the same fit.

    Returns:
        The fit, whose `model` is a `PhaseType` in the unit of the waits.

    Example:
        >>> fit_patience([10, 50, 30, 30], [True, False, True, False]).exponential_mean.value
        60.0
    """
    waited = numbers("waits", waits)
    gave_up = flags("abandoned", abandoned, len(waited))
    if not gave_up.any():
        raise InputError(
            f"None of the {len(waited)} waits was abandoned, so patience is unlimited as far as they show."
        )
    fit = fit_phase_type(
        waited, order, censored=~gave_up, resolution=resolution, max_order=max_order, seed=seed
    )
    count = np.array(gave_up.sum(), dtype=float)
    fewest, most = poisson_interval(count)
    mean = Estimate.of(waited.sum() / np.array([count, most, fewest]))
    return PatienceFit(fit, kaplan_meier(waited, ~gave_up), mean)
