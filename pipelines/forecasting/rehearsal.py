"""Running the two largest kernels on a toy queue, so that the second process compiles them for both.

On a first run both processes would otherwise compile every kernel, in the same order and at the same time.
"""

from functools import partial

from ...models import PhaseType, Queue, simulate_visits, solve
from .. import second_process
from ..data.log import Log

SOLVERS = ("fluid", "diffusion", "closure")


def rehearse(log: Log, methods: tuple[str, ...]) -> None:
    """Begin on the simulator, and then on what these methods will need for this log."""
    needed = set(methods)
    if "textbook" in methods and log.service_start is None:  # with no waits to tally, the closure solves it
        needed.add("closure")
    second_process.prepare(partial(_run, [method for method in SOLVERS if method in needed]))


def _run(methods: list[str]) -> None:
    toy = Queue(1.0, PhaseType.exponential(1.0), servers=2)
    simulate_visits(toy, 1.0)
    for method in methods:
        solve(toy, [1.0], method)
