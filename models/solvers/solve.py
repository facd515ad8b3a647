"""The one entry point to every method."""


from numpy.typing import ArrayLike

from .. import validation as check
from ..queue import Queue, State, starting_state
from .simulate import simulate
from .solution import Solution


def solve(
    queue: Queue,
    times: ArrayLike,
    method: str = "auto",
    start: State | None = None,
    replications: int | None = None,
    seed: int = 0,
) -> Solution:
    times = check.non_negative("times", times, 1)
    solution = simulate(queue, times, starting_state(queue, start), replications, seed)
    return solution
