"""Covering a need with shifts, as an integer program.

The shifts are Dantzig's set covering. Breaks are counted for each period and not for each shift, after
Bechtold and Jacobs, which keeps a week of quarter hours to a few thousand variables. Falling short is allowed
at a high price, so that there is always a solution.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..validation import Array
from .shifts import Cover, Problem, Shift

SHORTFALL_PRICE = 50  # of the least shortfall, in shifts of the dearest kind: more than any cure could cost
# Shares of the need between which the price of a shortfall is straight: closest at the two ends.
SHORTFALL_MARKS = np.sin(np.linspace(0, np.pi / 2, 41)) ** 2


class Program:
    """Minimize `price @ x`, with `low <= rules @ x <= high` and `0 <= x <= most`.

    The variables are the people on each start; for each break, those who begin it in each period and those
    whose window has opened but who have yet to begin it; and the people short in each period. With `spread`,
    the price of those is shortfall squared over need, so that every period lacks about the same share.
    """

    def __init__(self, problem: Problem, spread: bool = False) -> None:
        self.problem, self.spread, kinds, need = problem, spread, problem.kinds, problem.need
        periods = self.periods = len(need)
        every = np.arange(periods)
        self.first = np.cumsum([0, *(len(kind.starts) for kind in kinds)])
        self.pauses = [(index, pause) for index, kind in enumerate(kinds) for pause in kind.breaks]

        marks = np.round(need[:, None] * (SHORTFALL_MARKS if spread else [0, 1]))
        lacking, piece = np.nonzero(np.diff(marks))
        fewest, most = marks[lacking, piece], marks[lacking, piece + 1]
        self.period = np.concatenate(
            [*(kind.starts for kind in kinds), *[every] * 2 * len(self.pauses), lacking]
        )
        self.size = len(self.period)
        self.is_start = np.arange(self.size) < self.first[-1]
        self.is_short = np.arange(self.size) >= self.size - len(lacking)
        self.cost = np.zeros(self.size)
        self.most: Any = np.full(self.size, np.inf)
        self.cost[self.is_start] = np.repeat([kind.cost for kind in kinds], np.diff(self.first))
        self.most[self.is_short] = most - fewest
        self.price: Any = self.cost.copy()
        harm = (fewest + most) / need[lacking] * (need.max() if spread else 1)
        self.price[self.is_short] = SHORTFALL_PRICE * max(kind.cost for kind in kinds) * harm

        self.on_shift = self.on_break = sparse.csr_array((periods, self.size))
        for index, kind in enumerate(kinds):
            self.on_shift = self.on_shift + self._begun(index, range(kind.length))
        rules = self._caps()
        for number, (index, pause) in enumerate(self.pauses):
            taken, due = self._taken(number), self._taken(number) + periods
            self.on_break = self.on_break + self._lagged(taken, range(pause.length))
            change = self._lagged(due, [0]) - self._lagged(due, [1])
            balance = change + self._lagged(taken, [0]) - self._begun(index, [pause.earliest])
            overdue = self._lagged(due, [0]) - self._begun(index, range(pause.earliest, pause.latest))
            rules += [(balance, 0, 0), (overdue, -np.inf, 0)]
        short = self._lagged(np.flatnonzero(self.is_short), [0])
        rules.append((self.on_shift - self.on_break + short, need, np.inf))
        self.rules = sparse.csc_array(sparse.vstack([rule[0] for rule in rules]))
        self.low, self.high = (
            np.concatenate([np.full(rule[0].shape[0], rule[side], float) for rule in rules])
            for side in (1, 2)
        )

    def cover(self, solution: Array, bound: float) -> Cover:
        """The shifts of a solution. Those who began first take each break first."""
        counts, shifts = np.round(solution).astype(np.int64), []
        for index, kind in enumerate(self.problem.kinds):
            began = np.repeat(kind.starts, counts[self.first[index] : self.first[index + 1]])
            columns = [began]
            for number, (owner, pause) in enumerate(self.pauses):
                if owner == index:
                    taken = np.repeat(np.arange(self.periods), counts[self._taken(number)])
                    opens = (began + pause.earliest) % self.periods
                    # The first breaks of the cycle are those still due from the end of the one before.
                    turn = np.argsort(np.argsort(opens, kind="stable"))
                    taken = np.roll(taken, -counts[self._taken(number)[-1] + self.periods])[turn]
                    columns.append(pause.earliest + (taken - opens) % self.periods)
            rows, people = np.unique(np.column_stack(columns), axis=0, return_counts=True)
            shifts += [
                Shift(index, row[0], tuple(row[1:]), count)
                for row, count in zip(rows.tolist(), people.tolist(), strict=True)
            ]
        on_shift, on_break = ((matrix @ counts).astype(np.int64) for matrix in (self.on_shift, self.on_break))
        return Cover(tuple(shifts), on_shift - on_break, on_break, float(self.cost @ counts), bound)

    def _caps(self) -> list[tuple]:
        days = np.concatenate([self.problem.day[kind.starts] for kind in self.problem.kinds])
        limits = [*zip(pairwise(self.first), (kind.most for kind in self.problem.kinds), strict=True)]
        return [
            (
                sparse.csr_array(
                    (np.ones(after - first), (days[first:after], np.arange(first, after))),
                    (self.problem.day.max() + 1, self.size),
                ),
                -np.inf,
                most,
            )
            for (first, after), most in [*limits, ((0, len(days)), self.problem.most)]
            if np.isfinite(most)
        ]

    def _taken(self, number: int) -> Array:
        return self.first[-1] + 2 * number * self.periods + np.arange(self.periods)

    def _begun(self, index: int, lags: Sequence[int]) -> sparse.csr_array:
        """For each period, the people who began this kind of shift so many periods before."""
        return self._lagged(np.arange(*self.first[index : index + 2]), lags)

    def _lagged(self, variables: Array, lags: Sequence[int]) -> sparse.csr_array:
        rows = (self.period[variables, None] + np.array(lags, np.int64)).ravel() % self.periods
        return sparse.csr_array(
            (np.ones(len(rows)), (rows, variables.repeat(len(lags)))), (self.periods, self.size)
        )
