"""A queue simulated for its tallies in each step of time, with servers who vary about their plan."""

import numpy as np
from scipy.special import ndtri

from ...queue import Queue, State
from ...validation import Array
from .simulator import Simulator, Turnout
from .tallies import Rules, Tallies

ROUNDING = 1 / 6  # the variance that rounding at random adds to a number of servers


def simulate_steps(
    queue: Queue,
    times: Array,
    start: State,
    replications: int,
    rules: Rules,
    seed: int,
    turnout: Turnout | None = None,
) -> Tallies:
    """Simulate in pairs of replications that together span busy and quiet days evenly."""
    return Simulator(queue, times, start, seed).tally(replications, rules, turnout)


def varying_turnout(shifts: Array, offset: Array, variance: Array, seed: int) -> Turnout:
    """In each shift, the planned servers plus an `offset`, with a `variance` for each server planned."""

    def draw(starts: Array, planned: Array, size: int) -> Array:
        # One draw holds throughout a replication: only each time's own law matters here.
        rng, shift = np.random.default_rng(seed), np.searchsorted(shifts, starts, side="right") - 1
        luck, dither = ((rng.permutation(size) + 0.5)[:, None] / size for _ in range(2))
        spread = np.sqrt(np.maximum(variance[shift] * np.minimum(planned, 1e9) - ROUNDING, 0))
        there = np.floor(planned + offset[shift] + ndtri(luck) * spread + dither)
        return np.where(planned > 0, np.maximum(there, 1), 0)

    return draw
