"""Durations that are not phase-type, and the table by which any law is sampled."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import validation as check
from ..errors import InputError
from ..validation import Array
from .phase_type import PhaseType

TABLE_CELLS = 4096
TABLE_HAZARD = 36.0  # the table ends where the chance of lasting longer is exp(-36)
TABLE_HAZARDS = np.linspace(0, np.sqrt(TABLE_HAZARD), TABLE_CELLS + 1) ** 2


@dataclass(frozen=True)
class Fixed:
    """A duration that never varies."""

    duration: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "duration", float(check.positive("duration", self.duration)))

    @property
    def mean(self) -> float:
        return self.duration

    def support(self) -> tuple[float, float]:
        """The shortest and the longest duration."""
        return self.duration, self.duration

    def isf(self, chances: ArrayLike) -> Any:
        """The duration that is outlasted with each chance."""
        return np.full(np.shape(chances), self.duration)[()]


Law = Any  # a PhaseType, a Fixed, or a frozen scipy distribution


def check_law(name: str, law: Law) -> None:
    if isinstance(law, PhaseType | Fixed):
        return
    if not all(hasattr(law, method) for method in ("isf", "support", "mean")):
        raise InputError(
            f"{name} must be a PhaseType, a Fixed or a frozen scipy distribution, not {law!r:.60}; "
            "try PhaseType.exponential(mean)."
        )
    try:
        lowest, mean = law.support()[0], law.mean()
    except TypeError:
        raise InputError(
            f"The scipy distribution for {name} lacks its parameters; call it with them."
        ) from None
    if not (lowest >= 0 and 0 < mean < np.inf):
        raise InputError(
            f"{name} must be a law of durations with a finite mean above zero, "
            f"but it starts at {lowest:g} and has mean {mean:g}."
        )


def mean_of(law: Law) -> float:
    return law.mean if isinstance(law, PhaseType | Fixed) else float(law.mean())


def scv_of(law: Law) -> float:
    if isinstance(law, Fixed):
        return 0.0
    return law.scv if isinstance(law, PhaseType) else float(law.var() / law.mean() ** 2)


@lru_cache(maxsize=256)
def quantile_table(law: Law) -> Array:
    """The durations at which the cumulative hazard reaches each of `TABLE_HAZARDS`."""
    if isinstance(law, PhaseType):
        return law.age_at_hazard(TABLE_HAZARDS)
    chances = np.exp(-TABLE_HAZARDS)
    chances[0] = 1 - 1e-12  # at 1, a discrete law answers with a value below its support
    table = np.asarray(law.isf(chances), dtype=float)
    return np.maximum.accumulate(np.where(np.isfinite(table), table, 0.0))


def table_points(law: Law, split: int = 1) -> tuple[Array, Array]:
    """The law as weighted points: one for each cell of its table, or `split` for each."""
    cells = np.linspace(0, TABLE_CELLS, split * TABLE_CELLS + 1)
    edges = np.interp(cells, np.arange(TABLE_CELLS + 1), quantile_table(law))
    return (edges[:-1] + edges[1:]) / 2, -np.diff(np.exp(-TABLE_HAZARD * (cells / TABLE_CELLS) ** 2))
