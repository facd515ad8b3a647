"""Estimators: arrays in, fitted models and test results out."""

from .birth_death import fit_birth_death
from .occupancy import occupancy_path
from .patience import fit_patience
from .phases.phase_type import fit_phase_type
from .polya import fit_polya
from .survival import kaplan_meier

__all__ = [
    "fit_birth_death",
    "fit_patience",
    "fit_phase_type",
    "fit_polya",
    "kaplan_meier",
    "occupancy_path",
]
