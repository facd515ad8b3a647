"""Queueing models and what follows from them: plain numbers, no clocks and no files."""

from .errors import AccuracyWarning, InputError
from .laws import Fixed
from .markov_arrivals import MAP
from .phase_type import PhaseType
from .polya import Polya
from .queue import Queue, Retrials, State
from .schedule import Schedule
from .solvers.solution import Solution
from .solvers.solve import solve
from .solvers.visits import Visits, simulate_visits

__all__ = [
    "MAP",
    "AccuracyWarning",
    "Fixed",
    "InputError",
    "PhaseType",
    "Polya",
    "Queue",
    "Retrials",
    "Schedule",
    "Solution",
    "State",
    "Visits",
    "simulate_visits",
    "solve",
]
