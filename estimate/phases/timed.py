"""The likelihood of durations under a Coxian law whose rates follow the clock.

Durations that began in the same slot, about as long before its end, form a cohort. Each cohort walks a tape
through the slots, and keeps its phase at each change. Times are moved a little to put them on a grid, by a
small share of the duration and never into another slot.
"""

import math

import numpy as np

from ..inputs import Flags, Floats, Ints
from .durations import TICK_SPLITS, Durations, TapedDurations, average_over_ticks
from .exponential import ONWARD, Tape
from .grid import RANGE
from .search import Chain

BITS = 3  # of the logarithmic grid for ages, which is never much coarser than half a slot
COHORT_WIDTH, FEWEST_COHORTS = 0.25, 2  # at most, as a share of a duration; and in a slot
STAGGERS = 4
FOLLOWED = 4  # periods; older durations meet the average rates, so that the work is bounded
FASTEST_SPEED = 8.0  # how far past the limit on rates a slot's speed may carry them


class TimedLikelihood:
    """Durations, in the unit of `data.scale`, with the share of the period that had passed at each start."""

    def __init__(
        self,
        data: Durations,
        began: Floats,
        ages: Floats,
        censored: Flags,
        period: float,
        slots: int,
        order: int,
    ) -> None:
        self.slots, self.order, self.limits = slots, order, data.limits(order)
        ages = np.rint(ages) if data.rounded else np.maximum(ages, ages.max() / RANGE)
        walks = _Walks(began * slots, ages, period / slots, slots, data.rounded)
        tape = Tape(walks.unit, FASTEST_SPEED * self.limits[1], BITS, finest=data.rounded * (TICK_SPLITS + 1))
        # A rounded duration sets out from the state averaged over its first two ticks, which stands at age 1.
        firsts = np.array(
            [average_over_ticks(tape, slot) if data.rounded else (0, 0) for slot in range(slots)]
        )
        states, laws = walks.lay(tape, firsts[:, 0])
        states = np.where(ages > 0, states, firsts[walks.slot, 1])
        weights = np.bincount(2 * states + censored, (ages > 0) | ~censored, 2 * tape.states) / data.size
        in_force = np.zeros(tape.states, dtype=np.int64)
        in_force[states] = np.where(ages > 0, laws, walks.slot)
        self._taped = TapedDurations(tape, weights.reshape(-1, 2), in_force, slots + 1)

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


class _Walks:
    """Each duration's cohort and its age on the grid. `began` is in slots, and a slot lasts `width`."""

    def __init__(self, began: Floats, ages: Floats, width: float, slots: int, rounded: bool) -> None:
        self.slots, self.slot, self.origin = slots, began.astype(np.int64) % slots, float(rounded)
        coarsest = 2.0 ** round(math.log2(width / 2))
        followed = FOLLOWED * slots
        step = np.ldexp(1.0, np.frexp(ages)[1] - 1 - BITS)
        step = np.maximum(np.where(ages < followed * width, np.minimum(step, coarsest), step), self.origin)
        grain = np.maximum(np.minimum(step, coarsest / 2), self.origin) / 2
        fine = np.maximum(grain / STAGGERS, self.origin / 2)
        self.unit = float(fine.min())
        # The times of the changes, from the first. At the last, the average rates take over.
        self.changes = _snapped(np.arange(followed + 1) * width, max(coarsest / 8, self.origin))
        met = np.minimum(np.floor(began % 1 + ages / width), followed + 1).astype(np.int64)

        parts = 2.0 ** np.ceil(
            np.log2(np.maximum(width / np.maximum(ages, step) / COHORT_WIDTH, FEWEST_COHORTS))
        )
        first = (np.ceil((1 - began % 1) * parts) - 0.5) / parts * width
        first = np.floor(first) + 0.5 if rounded else np.maximum(_snapped(first, grain), grain)
        # Moving the first change may carry an end out of its slot. It is reflected back: ends that piled up
        # at a change would look like a law that makes people leave just then.
        change, length = self.changes[met - 1], np.diff(self.changes, append=np.inf)[met - 1]
        since = np.abs(ages - first - change)
        since = np.clip(np.minimum(since, 2 * length - since), 0, length - fine)
        # Cells are staggered between slots, or a law of many phases could learn to end at their middles.
        stagger = self.slot % STAGGERS * step / STAGGERS
        stagger = np.floor(stagger) if rounded else stagger
        low = np.floor((since - stagger) / step) * step + stagger
        since = _snapped((np.maximum(low, 0) + np.minimum(low + step, length)) / 2, fine).clip(
            fine, length - fine
        )
        self.ages = np.maximum(np.where(met > 0, first + change + since, _snapped(ages, step)), self.origin)
        first = np.where(met > 0, first, np.inf)
        firsts, which = np.unique(first, return_inverse=True)
        cohorts, self.cohort = np.unique(which * slots + self.slot, return_inverse=True)
        self.cohort_first, self.cohort_slot = firsts[cohorts // slots], cohorts % slots
        self.met, self.most_met = met, np.zeros(len(cohorts), dtype=np.int64)
        np.maximum.at(self.most_met, self.cohort, met)

    def lay(self, tape: Tape, firsts: Ints) -> tuple[Ints, Ints]:
        """Walk each cohort from its slot's state in `firsts`. Returns each duration's state and last law."""
        crosser, change = np.nonzero(np.arange(len(self.changes)) < self.most_met[:, None])
        changes = np.maximum(self.cohort_first[crosser] + self.changes[change], self.origin)
        ages, age = np.unique(np.append(self.ages, changes), return_inverse=True)
        stops, stop = np.unique(np.append(self.cohort, crosser) * len(ages) + age, return_inverse=True)
        cohort, ages = stops // len(ages), ages[stops % len(ages)]
        opening = np.append(True, cohort[1:] != cohort[:-1])
        gaps = ages - np.where(opening, self.origin, np.roll(ages, 1))
        passed = np.searchsorted(self.changes, ages - gaps - self.cohort_first[cohort], side="right")
        slot = self.cohort_slot[cohort]
        states = tape.walk(np.where(opening, firsts[slot], ONWARD), gaps, self._law(slot, passed))
        return states[stop[: len(self.ages)]], self._law(self.slot, self.met)

    def _law(self, slot: Ints, changes: Ints) -> Ints:
        return np.where(changes < len(self.changes), (slot + changes) % self.slots, self.slots)


def _snapped(times: Floats, grain: Floats | float) -> Floats:
    return np.rint(times / grain) * grain
