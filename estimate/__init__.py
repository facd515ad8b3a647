"""Estimators: arrays in, fitted models and test results out."""

from .arrivals.polya import fit_polya
from .arrivals.rate import fit_arrival_rate
from .arrivals.retrials import fit_retrials
from .durations.patience import fit_patience
from .durations.stay_by_arrival import fit_stay_by_arrival
from .durations.survival import kaplan_meier
from .phases.entry import fit_entry
from .phases.markov_arrivals import fit_map, rescaled_gaps
from .phases.moments import match_moments
from .phases.phase_type import fit_phase_type
from .system.birth_death import fit_birth_death
from .system.occupancy import occupancy_path
from .system.staffing import fit_staffing

__all__ = [
    "fit_arrival_rate",
    "fit_birth_death",
    "fit_entry",
    "fit_map",
    "fit_patience",
    "fit_phase_type",
    "fit_polya",
    "fit_retrials",
    "fit_staffing",
    "fit_stay_by_arrival",
    "kaplan_meier",
    "match_moments",
    "occupancy_path",
    "rescaled_gaps",
]
