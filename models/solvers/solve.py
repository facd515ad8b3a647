"""The one entry point to every method."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .. import validation as check
from ..errors import AccuracyWarning, InputError
from ..queue import Queue, State, starting_state
from ..validation import Array
from .moments.gaussian import gaussian
from .moments.unlimited import unlimited
from .parts import obstacle_to
from .simulation.simulate import simulate
from .solution import Solution

METHODS = ("auto", "fluid", "diffusion", "closure", "exact", "simulate")


def solve(
    queue: Queue,
    times: ArrayLike,
    method: str = "auto",
    start: State | None = None,
    replications: int | None = None,
    seed: int = 0,
) -> Solution:
    """The course of a queue over time: how many are there, how long they wait and how many give up.

    Args:
        queue: The model.
        times: When to report, increasing from 0, in the queue's own unit of time.
        method: "fluid", "diffusion", "closure", "exact", "simulate", or "auto" for the cheapest accurate one.
        start: Who is there at time 0. By default, nobody.
        replications: For simulation. By default it runs until the mean's standard error is about 0.4%.
        seed: For simulation.

    Returns:
        A `Solution`. An approximation outside its range also raises an `AccuracyWarning`.

    Example:
        >>> queue = Queue(arrival_rate=8, service=PhaseType.exponential(mean=1), servers=10)
        >>> solve(queue, [1000]).p_delay.round(3)
        array([0.409])
    """
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}; choose from {', '.join(METHODS)}.")
    times, start = report_times(times), starting_state(queue, start)
    if method == "auto":
        from .auto import auto  # late, like `exact`: scipy.sparse is slow to load

        solution = auto(queue, times, start, replications, seed)
    elif method == "simulate":
        solution = simulate(queue, times, start, replications, seed)
    elif (obstacle := obstacle_to(method, queue)) is not None:
        raise InputError(f'The {method} method cannot honour {obstacle}; use method="simulate" or "auto".')
    elif method == "exact":
        from .chains.exact import exact

        solution = (unlimited if queue.unlimited else exact)(queue, times, start)
    else:
        solution = gaussian(queue, times, start, method)[0]
    for warning in solution.warnings:
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    return solution


def report_times(times: ArrayLike) -> Array:
    times = check.non_negative("times", times, 1)
    check.whole("The number of times", len(times), 1, check.MOST_TIMES)
    if (backward := np.flatnonzero(np.diff(times) <= 0)).size:
        raise InputError(
            f"times must increase, but {times[backward[0] + 1]:g} follows {times[backward[0]]:g}."
        )
    return times
