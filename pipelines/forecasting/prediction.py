"""What any engine predicts, in one shape."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...models.validation import Array
from ..data.measures import as_shown
from .predictive import Count, Predictive
from .scoring import LEVELS, quantile_names


@dataclass(frozen=True, eq=False)
class Prediction:
    """Every array and law has a row for the as-of time, and one for the end of each step.

    `laws` has the other measures, as `observed_measures` names them. `p_delay` and `wait` are for
    somebody who comes at the time itself and never gives up.
    """

    in_system: Count
    laws: dict[str, Predictive]
    abandoned: Array  # expected in each step, which an engine may know without its law
    p_delay: Array
    wait: Callable[[], Array]  # on demand, since for some solvers it is most of the work
    warnings: tuple[str, ...] = ()
    groups: dict[str, dict[str, Predictive]] = field(default_factory=dict)  # the laws by stage and category

    def columns(self, levels: Array = LEVELS, *, waits: bool = True) -> dict[str, np.ndarray]:
        """The columns of a forecast table, with a row for each step."""
        present = self.in_system
        return {
            "mean": present.mean[1:],
            "sd": np.sqrt(present.variance[1:]),
            **dict(
                zip(quantile_names(levels), present.quantiles(levels)[1:].astype(np.int64).T, strict=True)
            ),
            "arrivals": self.laws["arrivals"].mean[1:],
            "abandoned": self.abandoned[1:],
            "p_delay": self.p_delay[1:],
        } | ({"wait_mean_seconds": self.wait()[1:]} if waits else {})

    def measures(self, levels: Array = LEVELS) -> dict[str, Array]:
        """Each measure as users see it: a table with a row for each step, of the mean and the quantiles."""
        tables = measure_tables({"in_system": self.in_system, **self.laws}, levels)
        return {name: table[1:] for name, table in tables.items()}


def measure_tables(laws: Mapping[str, Predictive], levels: Array) -> dict[str, Array]:
    """The mean and the quantiles of each measure as users see it, from the laws as they are forecast."""
    # The service level is the complement of the share missed, so its quantiles are that one's reversed.
    shown = {name: law for name, law in laws.items() if name != "delayed"}
    return as_shown(
        {
            name: np.column_stack([law.mean, law.quantiles(1 - levels if name == "missed" else levels)])
            for name, law in shown.items()
        }
    )
