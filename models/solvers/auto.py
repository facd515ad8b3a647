"""`auto`: the cheapest method that is accurate for the model at hand."""

from dataclasses import replace

from ..queue import Queue, State
from ..validation import Array
from .chains.exact import MOST_WORK, exact
from .chains.propagation import TooLarge
from .moments.equations import Unstable
from .moments.gaussian import gaussian
from .moments.unlimited import unlimited
from .parts import day_law, obstacle_to
from .simulation.simulate import customers_needed, simulate
from .solution import Solution

_EXACT_WORK = 6e8  # about half a second
_WORK_A_CUSTOMER = 100  # in a simulation
_TOO_MANY_CUSTOMERS = 300_000  # in one replication: the default simulation could not afford 1,000 of them
_MEAN_ERROR, _VARIANCE_ERROR = 0.005, 0.03  # about those of the default simulation


def auto(queue: Queue, times: Array, start: State, replications: int | None, seed: int) -> Solution:
    def simulated(reason: str) -> Solution:
        return replace(simulate(queue, times, start, replications, seed), reason=reason)

    if (obstacle := obstacle_to("closure", queue)) is not None:
        return simulated(f"no other method honours {obstacle}")
    if queue.unlimited:
        return unlimited(queue, times, start)
    if solution := _exact_within(queue, times, start, _EXACT_WORK):
        return solution
    try:
        closure, doubt = gaussian(queue, times, start, "closure")
    except Unstable:
        return simulated("exact would be slow, and the closure's equations are unstable here")
    trusted = not doubt.warnings and doubt.mean <= _MEAN_ERROR and doubt.variance <= _VARIANCE_ERROR

    # Let `exact` take as long as a simulation would, or a little of that if the closure would do. Averaging
    # over days would take it longer.
    work = _WORK_A_CUSTOMER * customers_needed(closure, start, replications)
    work = min(work / 100, MOST_WORK / 10) if trusted else min(work, MOST_WORK)
    alike = day_law(queue).dispersion == 0
    if alike and work > 3 * _EXACT_WORK and (solution := _exact_within(queue, times, start, work)):
        return solution
    if trusted:
        return replace(closure, reason="the system is large enough for it to be as accurate as a simulation")
    if closure.arrivals[-1] + start.present > _TOO_MANY_CUSTOMERS and replications is None:
        caution = "The queue is often near full load, where the closure's variance is least accurate."
        reason = "there are too many customers to simulate precisely"
        return replace(closure, reason=reason, warnings=doubt.warnings or (caution,))
    return simulated("exact would be slow, and the closure is not accurate enough this near full load")


def _exact_within(queue: Queue, times: Array, start: State, work: float) -> Solution | None:
    if obstacle_to("exact", queue):
        return None
    try:
        solution = exact(queue, times, start, work)
    except TooLarge:
        return None
    reason = "the model has few enough states for its forward equations"
    return None if solution.warnings else replace(solution, reason=reason)
