"""The search for the cheapest shifts. It is limited by nodes and not by time, so it gives the same answer on
a fast machine and a slow one."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from ..errors import InputError
from ..validation import Array
from .shift_program import Program
from .shifts import Cover, Problem

GAP = 0.01  # a large schedule this near its bound is good enough
SMALL = 800  # variables, up to which the search goes on to the optimum
NODES, LOCAL_NODES = 500, 10  # of a search of the whole problem, and of a part of it
LOOKAHEAD = 36  # periods in which later shifts can make up for rounding one
SECOND_THOUGHT = 0.01  # of a shift's cost: if rounding to the nearest loses more, try the other way too
ATTEMPTS = 60  # at rounding a part of a large schedule again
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
        best = search.solve()
        price = search.program.price @ best
        if self.small and search is not self and not self._good_enough(price):
            other = self.solve()
            if self.program.price @ other < price - NOISE:
                search, best = self, other
        return search.program.cover(best, min(self.bound, search.program.price @ best))

    def solve(self) -> Array:
        program = self.program
        best = self._solve_for(~program.is_start, self._rounded(), NODES)
        assert best is not None  # any shifts can take their breaks, if only by leaving periods short
        if self.small:
            if self._good_enough(program.price @ best):
                return best
            return self._better(best, self._solve_for(np.ones(program.size, bool), best, NODES))
        if program.spread:
            return best
        # Whole breaks may leave a few periods short, which moving the shifts around them mends.
        for short in np.flatnonzero(program.is_short & (best > 0)):
            for reach in (self.longest // 8, self.longest):
                if best[short]:
                    free = self._around(program.period[short], reach)
                    best = self._better(best, self._solve_for(free, best, LOCAL_NODES))
        needed = np.flatnonzero(program.problem.need)
        for period in np.random.default_rng(0).choice(needed, ATTEMPTS):
            if not self._good_enough(program.price @ best):
                best = self._better(best, self._rounded_again(best, self._around(period, self.longest // 2)))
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

    def _rounded_again(self, best: Array, free: Array) -> Array | None:
        """Let one part of a schedule fall back into fractions, and round it again, the largest first."""
        program, trial = self.program, self._solve_for(free, best)
        while trial is not None and program.price @ (trial - best) < NOISE:
            if not (fractions := trial % 1 * program.is_start).any():
                return self._solve_for(free & ~program.is_start, trial, LOCAL_NODES)
            free[start := int(fractions.argmax())] = False
            trial = self._round(start, free, trial)
        return None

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
        """An equal counts too: from there, the next attempt may find a way down."""
        return best if trial is None or self.program.price @ (trial - best) > NOISE else trial

    def _solve_for(self, free: Array, others: Array, nodes: int = 0) -> Array | None:
        """The best values of some variables, given the others: whole if there are `nodes` to search."""
        program = self.program
        rules, fixed = program.rules[:, free].tocsr(), program.rules @ np.where(free, 0, others)
        low, high, bound = program.low - fixed, program.high - fixed, np.diff(rules.indptr) > 0
        if (low[~bound] > 100 * NOISE).any() or (high[~bound] < -100 * NOISE).any():
            return None
        found = milp(
            program.price[free],
            constraints=LinearConstraint(rules[bound], low[bound], high[bound]),
            integrality=int(nodes > 0),
            bounds=Bounds(0, program.most[free]),
            options={"node_limit": nodes, "mip_rel_gap": 0 if self.small else GAP / 2},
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
