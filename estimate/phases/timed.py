"""The likelihood of durations under a Coxian law whose rates follow the clock.

Durations that began at about the same time of day form a cohort, which walks a tape of its own through the
slots of the period and keeps its phase at each change.
"""

import math

import numpy as np

from ..inputs import Flags, Floats
from .durations import TICK_SPLITS, Durations, TapedDurations, average_over_ticks
from .exponential import Tape
from .grid import RANGE, binary_steps, spacing
from .search import Chain

BITS = 3  # of the logarithmic grid for ages, which is never coarser than a cohort is wide
COHORTS = 3  # in a slot, unless durations are so brief that few meet a change
BRIEF = 0.1  # of a slot
FOLLOWED = 4  # periods, at least; older durations meet the average rates, so that the work is bounded
FASTEST_SPEED = 8.0  # how far past the limit on rates a slot's speed may carry them


class TimedLikelihood:
    """Durations, in the unit of `data.scale`, with the share of the period that had passed at each start."""

    def __init__(
        self,
        data: Durations,
        began: Floats,
        values: Floats,
        censored: Flags,
        period: float,
        slots: int,
        order: int,
    ) -> None:
        self.slots, self.order, self.limits = slots, order, data.limits(order)
        width = period / slots
        cohorts = slots * (1 if data.exponential_mean < BRIEF * width else COHORTS)
        coarsest = max(2.0 ** round(math.log2(width / COHORTS)), float(data.rounded))
        followed = 2.0 ** math.ceil(math.log2(FOLLOWED * period))
        values = np.rint(values) if data.rounded else np.maximum(values, values.max() / RANGE)
        cohort = np.minimum((began * cohorts).astype(np.int64), cohorts - 1)
        nodes, table = _tabulate(values, censored, cohort, cohorts, coarsest, followed)
        starts = np.bincount(cohort, began, cohorts) / np.maximum(np.bincount(cohort, minlength=cohorts), 1)

        # A rounded duration sets out from the state averaged over its first two ticks, which stands at age 1.
        unit, origin = (1.0, 1.0) if data.rounded else (min(spacing(nodes[0], BITS), coarsest / 4), 0.0)
        tape = Tape(unit, FASTEST_SPEED * self.limits[1], BITS, finest=data.rounded * (TICK_SPLITS + 1))
        grain, firsts, ends = max(coarsest / 4, unit), {}, []
        for weights, start in zip(table, starts * period, strict=True):
            used, slot = np.flatnonzero(weights.any(axis=1)), int(start / width)
            if not len(used):
                continue
            if slot not in firsts:
                firsts[slot] = average_over_ticks(tape, slot) if data.rounded else (0, 0)
            if nodes[used[0]] == 0:
                ends.append(([firsts[slot][1]], [slot], weights[:1] * [1, 0]))
                used = used[1:]
            oldest = nodes[used].max(initial=0)
            changes = np.arange((slot + 1) * width - start, min(oldest, followed), width)
            changes = np.append(np.maximum(np.rint(changes / grain) * grain, origin), followed)
            stops = np.union1d(nodes[used], changes[changes < oldest])
            passed = np.searchsorted(changes, np.append(origin, stops), side="right")
            laws = np.where(passed == len(changes), slots, (slot + passed) % slots)
            powers, taken = binary_steps((stops - origin) / unit)
            states = tape.walk(firsts[slot][0], powers, np.repeat(laws[:-1], np.diff(taken, prepend=0)))
            at = np.searchsorted(stops, nodes[used])
            ends.append((states[taken[at]], laws[1:][at], weights[used]))
        states, laws, weights = map(np.concatenate, zip(*ends, strict=True))
        shares, in_force = np.zeros((tape.states, 2)), np.zeros(tape.states, dtype=np.int64)
        np.add.at(shares, states, weights / data.size)
        in_force[states] = laws
        self._taped = TapedDurations(tape, shares, in_force, slots + 1)

        phases = np.arange((slots + 1) * order)
        self._moves = np.zeros((len(phases) + 1, order + 1))
        self._moves[-1, 0] = 1.0
        # The last phase's way onward is its way out, which is written second.
        self._places = phases[:, None] * (order + 1) + np.column_stack(
            [phases % order + 1, phases * 0 + order]
        )

    def __call__(self, flows: Floats) -> tuple[float, Floats, Floats]:
        """The mean log-likelihood, expected moves (as `flows`) and expected time (slots by phases).

        `flows[slot, phase]` holds the rate of going on to the next phase, then that of finishing.
        """
        average = flows.sum(axis=0, keepdims=True) / self.slots
        every = np.concatenate([flows, average]).reshape(-1, 2)
        rates = every[:, 0] + every[:, 1]
        self._moves.put(self._places, every / rates[:, None])
        value, counts, spent = self._taped(Chain(rates, self._moves))
        counts, spent = counts.take(self._places).reshape(-1, self.order, 2), spent.reshape(-1, self.order)
        counts[:, -1, 0] = 0.0
        late = counts[-1] / (average * self.slots + 1e-300)
        return value, counts[:-1] + late * flows, spent[:-1] + spent[-1] / self.slots


def _tabulate(
    values: Floats, censored: Flags, cohort: Floats, cohorts: int, coarsest: float, followed: float
) -> tuple[Floats, Floats]:
    """The nodes of age, and the weights (cohorts by nodes by finished and censored) that keep each mean."""
    step = np.ldexp(1.0, np.frexp(values)[1] - 1 - BITS)
    step = np.where(values < followed, np.minimum(step, coarsest), step)
    below, onward = np.divmod(values, step)
    nodes, node = np.unique(np.append(below * step, (below + 1) * step), return_inverse=True)
    cell = (np.tile(cohort, 2) * len(nodes) + node) * 2 + np.tile(censored, 2)
    table = np.bincount(cell, np.append(1 - onward / step, onward / step), cohorts * len(nodes) * 2)
    return nodes, table.reshape(cohorts, -1, 2)
