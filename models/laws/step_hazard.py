"""Durations whose rate of ending is constant between given ages."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import validation as check
from ..errors import InputError
from ..validation import Array
from .phase_type import PhaseType


@dataclass(frozen=True, eq=False)
class StepHazard:
    """The piecewise exponential law: `rates[i]` holds from `ages[i]`, and the last rate for ever.

    It answers as a frozen scipy distribution does, so it serves wherever one may.
    """

    ages: Array
    rates: Array

    def __post_init__(self) -> None:
        ages, rates = check.non_negative("ages", self.ages, 1), check.positive("rates", self.rates, 1)
        if len(ages) != len(rates) or not len(ages) or ages[0] or (np.diff(ages) <= 0).any():
            raise InputError("A StepHazard needs one rate for each age, and ages that rise from 0.")
        object.__setattr__(self, "ages", ages)
        object.__setattr__(self, "rates", rates)

    @classmethod
    def like(cls, law: PhaseType) -> "StepHazard":
        """The law that agrees with a phase-type one at many ages, and everywhere if that is exponential."""
        hazards = np.append(0, np.geomspace(1e-3, 10, 60))
        ages = law.age_at_hazard(hazards)
        return cls(ages[:-1], np.diff(hazards) / np.diff(ages))

    @cached_property
    def _hazards(self) -> Array:
        return np.append(0.0, np.cumsum(np.diff(self.ages) * self.rates[:-1]))

    def cumulative_hazard(self, x: Array | float) -> Any:
        """Minus the logarithm of the chance of lasting longer than `x`."""
        return np.interp(x, self.ages, self._hazards) + np.maximum(x - self.ages[-1], 0) * self.rates[-1]

    def age_at_hazard(self, hazard: Array | float) -> Any:
        """The inverse of `cumulative_hazard`."""
        beyond = np.maximum(hazard - self._hazards[-1], 0) / self.rates[-1]
        return np.interp(hazard, self._hazards, self.ages) + beyond

    def isf(self, chances: ArrayLike) -> Any:
        """The duration that is outlasted with each chance."""
        return self.age_at_hazard(-np.log(chances))

    def support(self) -> tuple[float, float]:
        """The shortest and the longest duration."""
        return 0.0, np.inf

    def mean(self) -> float:
        """The mean duration."""
        return float(-np.diff(np.exp(-self._hazards), append=0) @ (1 / self.rates))

    def scaled(self, factor: float) -> "StepHazard":
        """The law of `factor` times the duration."""
        return self if factor == 1 else StepHazard(self.ages * factor, self.rates / factor)
