"""The survival curve of censored durations, with no model assumed."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...models.errors import InputError
from ...models.plotting import BLUE, axes
from ...models.result import Result
from ..inputs import Floats, Ints, flags, numbers
from ..intervals import Z

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class KaplanMeier(Result):
    """The chance of lasting beyond each time at which some duration finished, with 95% pointwise limits."""

    times: Floats
    survival: Floats
    low: Floats
    high: Floats
    at_risk: Ints
    events: Ints

    def __call__(self, times: ArrayLike) -> Floats:
        """The curve at any `times`."""
        return np.append(1.0, self.survival)[np.searchsorted(self.times, np.asarray(times), side="right")]

    @property
    def median(self) -> float:
        """Infinite if the curve never falls to a half."""
        return float(self.times.min(where=self.survival <= 0.5 + 1e-12, initial=np.inf))

    def plot(self, ax: Any = None) -> Any:
        """The curve with its band. Returns the figure."""
        ax, times = axes(ax), np.append(0.0, self.times)
        low, survival, high = (np.append(1.0, curve) for curve in (self.low, self.survival, self.high))
        ax.fill_between(times, low, high, step="post", color=BLUE, alpha=0.2, lw=0)
        ax.step(times, survival, where="post", color=BLUE, label="Kaplan-Meier")
        ax.set(xlabel="Duration", ylabel="Share lasting longer", ylim=(0, 1.02))
        return ax.figure

    def summary(self) -> str:
        median = f"the median is {self.median:.4g}" if self.median < np.inf else "the median was not reached"
        return f"Kaplan-Meier curve from {self.events.sum():,} finished durations; {median}."

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(vars(self)).rename(columns={"times": "time"})


def kaplan_meier(durations: ArrayLike, censored: ArrayLike | None = None) -> KaplanMeier:
    """The product-limit curve, with Greenwood's variance on the log-log scale.

    Args:
        durations: In any unit.
        censored: True where a duration had not finished. It is still at risk at its own time.

    Returns:
        The curve with its band. Call it with times to get the share who last longer.

    Example:
        >>> kaplan_meier([1, 2, 3, 4], [False, True, False, False])([1, 3]).tolist()
        [0.75, 0.375]
    """
    values = numbers("durations", durations)
    if not len(values):
        raise InputError("durations is empty; at least one is needed.")
    times, events = np.unique(values[~flags("censored", censored, len(values))], return_counts=True)
    at_risk = len(values) - np.searchsorted(np.sort(values), times)
    survival = np.cumprod(1 - events / at_risk)
    with np.errstate(all="ignore"):
        stretch = np.exp(-Z * np.sqrt(np.cumsum(events / at_risk / (at_risk - events))) / np.log(survival))
    low, high = survival**stretch, survival ** (1 / stretch)
    if len(times) and survival[-1] == 0:  # Greenwood's formula fails here: use the exact binomial limit
        low[-1], high[-1] = 0.0, np.append(1.0, survival)[-2] * (1 - 0.025 ** (1 / at_risk[-1]))
    return KaplanMeier(times, survival, low, high, at_risk, events)
