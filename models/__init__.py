"""Queueing models and what follows from them: plain numbers, no clocks and no files."""

from typing import TYPE_CHECKING

from .lazy import on_first_use

if TYPE_CHECKING:
    from .capacity.erlang import Target, fewest_servers, steady_performance
    from .errors import AccuracyWarning, InputError
    from .laws.general import Fixed
    from .laws.markov_arrivals import MAP
    from .laws.phase_type import PhaseType
    from .laws.polya import Polya
    from .laws.schedule import Schedule
    from .limits.periodic import PeriodicLimit, periodic_limit
    from .limits.sinusoidal import SinusoidalLimit, sinusoidal_limit
    from .limits.workload import Workload, workload
    from .queue import Queue, Retrials, State
    from .solvers.simulation.visits import Visits, simulate_visits
    from .solvers.solution import Solution
    from .solvers.solve import solve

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

__getattr__, __dir__ = on_first_use(
    __name__,
    {
        "capacity.erlang": ("Target", "fewest_servers", "steady_performance"),
        "errors": ("AccuracyWarning", "InputError"),
        "laws.general": ("Fixed",),
        "laws.markov_arrivals": ("MAP",),
        "laws.phase_type": ("PhaseType",),
        "laws.polya": ("Polya",),
        "laws.schedule": ("Schedule",),
        "limits.periodic": ("PeriodicLimit", "periodic_limit"),
        "limits.sinusoidal": ("SinusoidalLimit", "sinusoidal_limit"),
        "limits.workload": ("Workload", "workload"),
        "queue": ("Queue", "Retrials", "State"),
        "solvers.simulation.visits": ("Visits", "simulate_visits"),
        "solvers.solution": ("Solution",),
        "solvers.solve": ("solve",),
    },
)
