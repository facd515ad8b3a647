"""`auto`: the cheapest method that is accurate for the model at hand."""

from dataclasses import replace

import numpy as np

from ..queue import Queue, State
from ..validation import Array
from .chains.exact import exact
from .chains.stations import TooLarge
from .moments.gaussian import gaussian
from .moments.unlimited import unlimited
from .parts import day_law, not_markovian
from .simulation.simulate import simulate
from .solution import Solution
from .timeline import Timelines

_EXACT_WORK = 6e8  # about half a second
_MOST_EXACT_WORK = 1e10
_WORK_A_CUSTOMER = 1e5  # what 1,000 replications of one customer cost
_FEW_CUSTOMERS = 1000  # in one replication; up to here simulation costs no more than one closure
_TOO_MANY_CUSTOMERS = 300_000  # the default simulation could not afford 1,000 replications
_POLYA_COST = 15  # closures to average over the day's multiplier
_MANY_PRESENT = 30
_MEAN_GAP, _VARIANCE_GAP = 0.007, 0.03


def auto(queue: Queue, times: Array, start: State, replications: int | None, seed: int) -> Solution:
    def simulated(reason: str) -> Solution:
        return replace(simulate(queue, times, start, replications, seed), reason=reason)

    if (obstacle := not_markovian(queue)) is not None:
        return simulated(f"no other method honours {obstacle}")
    if queue.unlimited:
        return unlimited(queue, times, start)
    polya = day_law(queue).dispersion > 0
    if solution := _exact_within(queue, times, start, _EXACT_WORK):
        return solution
    customers = Timelines(queue, times, 1.0).first_attempts[-1] + start.present
    if customers < _FEW_CUSTOMERS * (_POLYA_COST if polya else 1):
        return simulated("exact would be slow, and so few customers are quick to simulate")

    # The closure corrects the diffusion limit for the corner at full load. Where that correction is small,
    # so is what it leaves out.
    closure, diffusion = (gaussian(queue, times, start, method) for method in ("closure", "diffusion"))
    small = closure.warnings or closure.mean.mean() < _MANY_PRESENT
    mean_gap, variance_gap = _gap(diffusion.mean, closure.mean), _gap(diffusion.variance, closure.variance)
    if not small and mean_gap <= _MEAN_GAP and variance_gap <= _VARIANCE_GAP:
        return replace(closure, reason="the system is large and seldom near full load, so a normal law fits")
    # Before a long simulation, let `exact` take about as long. A small system needs more replications.
    work = min(customers * _WORK_A_CUSTOMER, _MOST_EXACT_WORK) * (4 if small else 1)
    if work > 3 * _EXACT_WORK and not polya and (solution := _exact_within(queue, times, start, work)):
        return solution
    if small:
        return simulated("exact would be slow, and the system is too small for a normal law")
    if customers > _TOO_MANY_CUSTOMERS and replications is None:
        doubt = "The queue is often near full load, where the closure's variance is least accurate."
        return replace(
            closure, reason="there are too many customers to simulate precisely", warnings=(doubt,)
        )
    return simulated("exact would be slow, and the queue spends too long near full load for a normal law")


def _exact_within(queue: Queue, times: Array, start: State, work: float) -> Solution | None:
    try:
        solution = exact(queue, times, start, work)
    except TooLarge:
        return None
    reason = "the model has few enough states for its forward equations"
    return None if solution.warnings else replace(solution, reason=reason)


def _gap(values: Array, reference: Array) -> float:
    return float(np.abs(values - reference).sum() / (reference.sum() or 1))
