"""Estimators: arrays in, fitted models and test results out."""

from typing import TYPE_CHECKING

from ..models.lazy import on_first_use

if TYPE_CHECKING:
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
    from .phases.varying import fit_varying_phase_type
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
    "fit_varying_phase_type",
    "kaplan_meier",
    "match_moments",
    "occupancy_path",
    "rescaled_gaps",
]

__getattr__, __dir__ = on_first_use(
    __name__,
    {
        "arrivals.polya": ("fit_polya",),
        "arrivals.rate": ("fit_arrival_rate",),
        "arrivals.retrials": ("fit_retrials",),
        "durations.patience": ("fit_patience",),
        "durations.stay_by_arrival": ("fit_stay_by_arrival",),
        "durations.survival": ("kaplan_meier",),
        "phases.entry": ("fit_entry",),
        "phases.markov_arrivals": ("fit_map", "rescaled_gaps"),
        "phases.moments": ("match_moments",),
        "phases.phase_type": ("fit_phase_type",),
        "phases.varying": ("fit_varying_phase_type",),
        "system.birth_death": ("fit_birth_death",),
        "system.occupancy": ("occupancy_path",),
        "system.staffing": ("fit_staffing",),
    },
)
