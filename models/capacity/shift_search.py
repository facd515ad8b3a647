"""The search for the cheapest shifts. It is limited by nodes and not by time, so it gives the same answer on
a fast machine and a slow one."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, linprog, milp

from ..errors import InputError
from ..validation import Array
from .shift_program import Program
from .shifts import Cover, Problem

GAP = 0.01  # a large schedule this near its bound is good enough
SMALL = 800  # variables, up to which the search goes on to the optimum
NODES, LOCAL_NODES = 500, 10  # of a search of the whole problem, and of a part of it
LOOKAHEAD = 36  # periods in which later shifts can make up for rounding one
SECOND_THOUGHT = 0.01  # of a shift's cost: if rounding to the nearest loses more, try the other way too
MOST_DAYS = 10  # that are searched again in a large schedule
NOISE = 1e-5


def cheapest_cover(problem: Problem) -> Cover:
    """Cover the need at the least cost or, if there are too few people, as evenly as they allow."""
    if len(beyond := problem.out_of_reach()):
        raise InputError(f"No shift is at work in period {beyond[0]}: allow more starts.")
    search = _Search(Program(problem))
    if not search.relaxed[search.program.is_short].any():
        cover = search.best_cover()
        if (cover.at_work >= problem.need).all():
            return cover
    cover = _Search(Program(problem, spread=True)).best_cover()
    covered = replace(problem, need=np.minimum(problem.need, cover.at_work))
    return replace(cover, bound=min(_Search(Program(covered)).bound, cover.cost))


class _Search:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.small = np.count_nonzero(~program.is_short) <= SMALL
        self.longest = max(kind.length for kind in program.problem.kinds)
        self.relaxed = self._relax()
        self.bound = self._rounded_up(program.price @ self.relaxed)

    def best_cover(self) -> Cover:
        """Shifts hang over closed hours only where that makes the schedule cheaper."""
        tidy = Program(self.program.problem.tidy(), self.program.spread)
        search = _Search(tidy) if tidy.size < self.program.size else self
        if not self.small and search.bound > self.bound * (1 + GAP / 2):
            search = self
        search.bound = self.bound
        best = search.solve()
        price = search.program.price @ best
        if self.small and search is not self and not self._good_enough(price):
            other = self.solve()
            if self.program.price @ other < price - NOISE:
                search, best = self, other
        return search.program.cover(best, min(self.bound, search.program.price @ best))

    def solve(self) -> Array:
        program = self.program
        best = self._with_whole_breaks(self._rounded())
        if self.small and not self._good_enough(program.price @ best):
            everything = np.ones(program.size, bool)
            return self._better(best, self._solve_for(everything, best, everything, NODES))
        if program.spread:
            return best
        best, day = self._mended(best), program.problem.day[program.period]
        # While that is far from the bound, search a day at a time, the most wasteful first.
        waste = np.bincount(day, program.price * (best - self.relaxed))
        for worst in np.argsort(-waste, kind="stable")[:MOST_DAYS]:
            if not self._good_enough(program.price @ best):
                periods = np.flatnonzero(program.problem.day == worst)
                after = (program.period - periods[0]) % program.periods
                free = np.where(program.is_start, day == worst, after < len(periods) + self.longest)
                trial = self._solve_for(free, best, program.is_start, LOCAL_NODES)
                if trial is not None and program.price @ trial < program.price @ best:
                    best = self._better(best, self._mended(self._with_whole_breaks(trial)))
        return best

    def _with_whole_breaks(self, solution: Array) -> Array:
        others = ~self.program.is_start
        found = self._solve_for(others, solution, others, NODES)
        assert found is not None  # any shifts can take their breaks, if only by leaving periods short
        return found

    def _mended(self, best: Array) -> Array:
        """Whole breaks may leave a few periods short, which moving the shifts around them mends."""
        for short in np.flatnonzero(self.program.is_short & (best > 0)):
            for reach in (self.longest // 8, self.longest):
                if best[short]:
                    free = self._around(self.program.period[short], reach)
                    best = self._better(best, self._solve_for(free, best, free, LOCAL_NODES))
        return best

    def _good_enough(self, price: float) -> bool:
        return price <= self.bound * (1 + (1e-9 if self.small else GAP))

    def _relax(self) -> Array:
        """The optimum in fractions of people. The interior-point method is several times the fastest here."""
        program = self.program
        rules, equal = program.rules.tocsr(), program.low == program.high
        above, below = np.isfinite(program.high) & ~equal, np.isfinite(program.low) & ~equal
        found = linprog(
            program.price,
            sparse.vstack([rules[above], -rules[below]]),
            np.append(program.high[above], -program.low[below]),
            rules[equal],
            program.low[equal],
            np.column_stack([np.zeros(program.size), program.most]),
            method="highs-ipm",
        )
        return _snapped(found.x)

    def _rounded(self) -> Array:
        """Round each start in turn, and let the starts just after it, and the breaks, make up for that."""
        program, best = self.program, self.relaxed
        unsettled, ahead = program.is_start.copy(), max(LOOKAHEAD, self.longest)
        for start in np.argsort(program.period[program.is_start], kind="stable"):
            unsettled[start] = False
            if best[start] % 1:
                after = (program.period - program.period[start]) % program.periods
                touched = (after < ahead + self.longest) | (after >= program.periods - ahead // 4)
                free = np.where(program.is_start, unsettled & (after < ahead), touched)
                best = self._round(start, free, best)
        return best

    def _round(self, start: int, free: Array, solution: Array) -> Array:
        price, trials = self.program.price, []
        for people in sorted(solution[start] // 1 + np.arange(2), key=lambda n: abs(n - solution[start])):
            trial = self._solve_for(free, np.where(np.arange(len(price)) == start, people, solution))
            if trial is not None:
                trials.append(trial)
                if price @ (trial - solution) < SECOND_THOUGHT * price[start]:
                    break
        return min(trials, key=lambda trial: price @ trial)

    def _around(self, period: int, reach: int) -> Array:
        """The starts of the shifts that begin or end near a period, and whatever they bear on."""
        program = self.program

        def near(periods: Array, most: int) -> Array:
            return (periods - period + most) % program.periods <= 2 * most

        begins = program.period[program.is_start]
        ends = begins + np.repeat([kind.length for kind in program.problem.kinds], np.diff(program.first))
        free = near(program.period, self.longest + reach)
        free[program.is_start] = near(begins, reach) | near(ends, reach)
        return free

    def _better(self, best: Array, trial: Array | None) -> Array:
        return best if trial is None or self.program.price @ (trial - best) > NOISE else trial

    def _solve_for(
        self, free: Array, others: Array, whole: Array | None = None, nodes: int = 0
    ) -> Array | None:
        """The best values of some variables, given the others: in fractions, but for the `whole` ones."""
        program = self.program
        rules, fixed = program.rules[:, free].tocsr(), program.rules @ np.where(free, 0, others)
        low, high, bound = program.low - fixed, program.high - fixed, np.diff(rules.indptr) > 0
        if (low[~bound] > 100 * NOISE).any() or (high[~bound] < -100 * NOISE).any():
            return None
        rules = rules[bound].tocsc()
        # SciPy 1.14 takes no wider indices.
        rules.indices, rules.indptr = rules.indices.astype(np.int32), rules.indptr.astype(np.int32)
        found = milp(
            program.price[free],
            constraints=(rules, low[bound], high[bound]),
            integrality=None if whole is None else whole[free].astype(int),
            bounds=Bounds(0, program.most[free]),
            options={"node_limit": nodes, "mip_rel_gap": 0 if self.small else 0.8 * GAP},
        )
        if found.x is None:
            return None
        if free.all() and nodes:
            self.bound = max(self.bound, self._rounded_up(found.mip_dual_bound))
        solution = others.copy()
        solution[free] = _snapped(found.x)
        return solution

    def _rounded_up(self, bound: float) -> float:
        """A bound on the cost, raised to the next sum that whole shifts could cost."""
        parts = 1200  # hundredths of money, and five minutes of an hour
        costs = np.array([kind.cost for kind in self.program.problem.kinds]) * parts
        if self.program.spread or np.abs(costs - np.round(costs)).max() > NOISE:
            return bound
        unit = np.gcd.reduce(np.round(costs).astype(np.int64)) / parts
        return float(np.ceil(bound / unit * (1 - 1e-7)) * unit)


def _snapped(values: Array) -> Array:
    whole = np.round(values)
    return np.where(np.abs(values - whole) < NOISE, whole, values)
