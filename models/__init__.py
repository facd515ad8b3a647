"""Queueing models and what follows from them: plain numbers, no clocks and no files."""

from .errors import AccuracyWarning, InputError
from .laws import Fixed
from .markov_arrivals import MAP
from .phase_type import PhaseType
from .polya import Polya
from .queue import Queue, Retrials, State
from .schedule import Schedule
from .solvers.periodic import PeriodicLimit, periodic_limit
from .solvers.sinusoidal import SinusoidalLimit, sinusoidal_limit
from .solvers.solution import Solution
from .solvers.solve import solve
from .solvers.visits import Visits, simulate_visits
from .solvers.workload import Workload, workload
from .staffing import Target, fewest_servers, steady_performance

__all__ = [
    "MAP",
    "AccuracyWarning",
    "Fixed",
    "InputError",
    "PeriodicLimit",
    "PhaseType",
    "Polya",
    "Queue",
    "Retrials",
    "Schedule",
    "SinusoidalLimit",
    "Solution",
    "State",
    "Target",
    "Visits",
    "Workload",
    "fewest_servers",
    "periodic_limit",
    "simulate_visits",
    "sinusoidal_limit",
    "solve",
    "steady_performance",
    "workload",
]
