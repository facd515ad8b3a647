"""The number in system over time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...models.errors import InputError
from ...models.result import Result
from ..inputs import Floats, Ints, visit_times

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class OccupancyPath(Result):
    """A step function: `counts[i]` are present from `times[i]` until the next time, or until `end`."""

    times: Floats
    counts: Ints
    end: float

    def __call__(self, times: ArrayLike) -> Ints:
        """The number present at `times`; 0 before the path starts."""
        step = np.searchsorted(self.times, np.asarray(times, dtype=float), side="right") - 1
        return np.where(step < 0, 0, self.counts[step])

    @property
    def peak(self) -> int:
        return int(self.counts.max())

    @property
    def mean(self) -> float:
        """The average over time."""
        spans = np.diff(self.times, append=self.end)
        return float(self.counts @ spans / spans.sum()) if spans.any() else float(self.counts[0])

    def summary(self) -> str:
        return f"{self.mean:.4g} present on average, and at most {self.peak}."

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"time": self.times, "count": self.counts})


def occupancy_path(
    arrival: ArrayLike, departure: ArrayLike, start: float | None = None, end: float | None = None
) -> OccupancyPath:
    """How many have `arrival <= t < departure`. Events at the same instant net out.

    Args:
        arrival: Each visit's start, in any one unit of time.
        departure: Its end; infinite for a visit still open.
        start: Where the path begins; by default at the first event.
        end: Where it ends; by default at the last.

    Returns:
        An `OccupancyPath`, with a `peak` and a `mean`. Call it with times for the number present.

    Example:
        >>> occupancy_path([0, 1, 2], [3, 4, np.inf])([0.5, 2.5, 3.5]).tolist()
        [1, 3, 2]
    """
    came, left = visit_times(arrival, departure)
    start, end = observed_span(came, left, start, end)
    present = np.count_nonzero(came <= start) - np.count_nonzero(left <= start)
    came, left = (np.sort(times[(times > start) & (times <= end)]) for times in (came, left))
    times = np.concatenate([[start], came, left])
    order = np.argsort(times, kind="stable")  # merges the two sorted runs
    times = times[order]
    steps = np.where(order <= len(came), 1, -1)
    steps[0] = present
    settled = np.append(times[1:] > times[:-1], True)
    times, counts = times[settled], np.cumsum(steps, out=steps)[settled]
    changed = np.append(True, counts[1:] != counts[:-1])
    return OccupancyPath(times[changed], counts[changed], end)


def observed_span(
    arrival: Floats, departure: Floats, start: float | None, end: float | None
) -> tuple[float, float]:
    """`start` and `end`, which default to the first and the last event."""
    start = float(arrival.min() if start is None else start)
    end = float(departure.max(where=departure < np.inf, initial=arrival.max()) if end is None else end)
    if not -np.inf < start <= end < np.inf:
        raise InputError(f"start ({start:g}) and end ({end:g}) must be finite and in that order.")
    return start, end
