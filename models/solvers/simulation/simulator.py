"""Prepares a queue for the compiled loop, and shares replications between threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba.core import config
from scipy.special import gammainccinv

from ... import validation as check
from ...laws.general import TABLE_CELLS, TABLE_HAZARD, TABLE_HAZARDS, Law, quantile_table, table_points
from ...laws.markov_arrivals import MAP
from ...laws.phase_type import PhaseType
from ...laws.polya import Polya
from ...queue import Queue, State
from ...validation import Array
from ..parts import arrival_chain, day_law, service_law
from ..timeline import PATIENCE, SERVERS, SERVICE, Timelines
from . import kernel

MOST_CUSTOMERS = 20_000_000_000
NO_DISPERSION = 1e-12
_RESOLUTION = 0.005
_CUSTOMERS_PER_THREAD = 30_000  # with fewer, starting a thread costs more than it saves

# From the starts of the pieces of time, the servers planned in each and the number of replications, to the
# servers who are really there: replications by pieces.
Turnout = Callable[[Array, Array, int], Array]


class Simulator:
    """Successive batches of replications of one queue. The results do not depend on the number of threads."""

    def __init__(self, queue: Queue, times: Array, start: State, seed: int) -> None:
        self.queue, self.times, self.start = queue, np.array(times), start
        self._rng = np.random.default_rng(check.whole("seed", seed))
        self._timelines = Timelines(queue, times, _RESOLUTION)
        self.first_attempts = day_law(queue).level * self._timelines.first_attempts
        self.customers = self.first_attempts[-1] + start.present + start.orbit
        self._chain = arrival_chain(queue)
        self._renewal = queue.entry is None and not isinstance(queue.arrival_process, MAP | Polya | None)
        self._tables = self._law_tables()
        self._present = np.vstack(
            [
                _with_hazards(start.in_service, self._tables[kernel.SERVICE_TABLE]),
                _with_hazards(start.waiting, self._tables[kernel.PATIENCE_TABLE]),
            ]
        )

    def run(
        self, replications: int, record: bool = False, paired: bool = False, turnout: Turnout | None = None
    ) -> tuple[Array, Array]:
        """Notes (replications by kind by time), and with `record` a row for each visit.

        Replications are independent, unless their Polya multipliers are `paired`. With a `turnout`, each has
        servers of its own.
        """
        keys = self._rng.integers(2**64, size=(replications, 3), dtype=np.uint64)
        draws = self._draws(replications)
        if paired and day_law(self.queue).dispersion > NO_DISPERSION:
            draws[: replications // 2 * 2, 0] = _in_pairs(day_law(self.queue), replications // 2, self._rng)
        while True:
            notes, visits = self._share(keys, draws, record, turnout)
            latest = max(self.times[-1] + notes[:, kernel.WAIT, -1].max(), visits[:, 2].max(initial=0))
            if not self._timelines.extend_to(latest):
                break
        np.cumsum(notes[:, : kernel.WAIT], axis=2, out=notes[:, : kernel.WAIT])
        return notes, visits

    def _share(self, keys: Array, draws: Array, record: bool, turnout: Turnout | None) -> tuple[Array, Array]:
        notes = np.zeros((len(keys), 5, len(self.times) + 1))  # the last column takes what happens later
        cores = getattr(config, "NUMBA_NUM_THREADS", 1)
        threads = int(np.clip(len(keys) * self.customers // _CUSTOMERS_PER_THREAD, 1, min(cores, len(keys))))
        bounds = np.linspace(0, len(keys), threads + 1).astype(int)
        timeline = self._timelines.current
        planned = timeline.values[:, SERVERS].copy()
        rosters = planned[None] if turnout is None else turnout(timeline.starts, planned, len(keys))

        def work(first: int, last: int) -> Array:
            own = rosters if turnout is None else rosters[first:last]
            visits = self._call(keys[first:last], draws[first:last], own, notes[first:last], record)
            visits[:, 5] += first
            return visits

        if threads == 1:
            return notes[:, :, :-1], work(0, len(keys))
        with ThreadPoolExecutor(threads) as pool:
            return notes[:, :, :-1], np.vstack(list(pool.map(work, bounds[:-1], bounds[1:])))

    def _call(self, keys: Array, draws: Array, rosters: Array, notes: Array, record: bool) -> Array:
        queue, start, chain, timeline = self.queue, self.start, self._chain, self._timelines.current
        moves = np.cumsum(np.hstack([chain.D0 - np.diag(chain.D0.diagonal()), chain.D1]), axis=1)
        areas = np.column_stack([timeline.integral(clock) for clock in range(SERVERS)])
        buckets = 16 * len(self.times)
        shortcuts = np.searchsorted(self.times, np.arange(-0.01, buckets) / buckets * self.times[-1])
        # Guesses, doubled if the kernel runs out. Rows that it never reaches take no memory.
        room = 1024 + start.present + start.orbit + int(min(2 * self.customers, 1e6))
        rows = 1024 + int(1.5 * len(keys) * self.customers)
        while True:
            visits = np.empty((rows if record else 0, 6))
            written = kernel.run(
                keys,
                draws,
                timeline.starts,
                timeline.values,
                areas,
                rosters,
                bool((timeline.values[:, [SERVICE, PATIENCE]] == 1).all()),
                self._tables,
                moves[:0] if self._renewal else moves,
                not queue.unlimited,
                queue.retrials.probability if queue.retrials else 0.0,
                self._present,
                len(start.in_service),
                start.orbit,
                self.times,
                shortcuts,
                np.empty((room, 2)),
                np.empty((room, 2)),
                notes,
                visits,
            )
            if written != kernel.FULL:
                return visits[:written]
            notes[:] = 0
            room, rows = 2 * room, 2 * rows
            check.within_limit("rows", max(room, rows * record), check.MOST_CELLS, "shorten the horizon")

    def _law_tables(self) -> Array:
        queue, absent = self.queue, np.full(TABLE_CELLS + 1, -1.0)
        gaps, patience = absent, absent if queue.patience is None else quantile_table(queue.patience)
        if self._renewal:
            gaps = quantile_table(queue.arrival_process) / np.dot(*table_points(queue.arrival_process))
        laws: list[Law] = [service_law(queue)]
        if queue.entry is not None:
            laws += [PhaseType(alpha, queue.service.T) for alpha in queue.entry]
        return np.array([gaps, patience, *map(quantile_table, laws)])

    def _draws(self, replications: int) -> Array:
        """The multiplier, first gap and first phase that make each replication's arrivals stationary."""
        draws, rng = np.zeros((replications, 3)), self._rng
        if self._renewal:  # time 0 falls at a uniform place in a gap chosen by its length
            gaps, chances = table_points(self.queue.arrival_process)
            mean = gaps @ chances
            draws[:, 1] = rng.choice(gaps / mean, replications, p=gaps * chances / mean) * rng.random(
                replications
            )
        elif self._chain.order > 1:
            draws[:, 2] = rng.choice(self._chain.order, replications, p=self._chain.stationary)
        draws[:, 0] = np.maximum(day_law(self.queue).multipliers(replications, rng), 1e-300)
        return draws


def _in_pairs(law: Polya, pairs: int, rng: np.random.Generator) -> Array:
    """Multipliers, each successive two from their own one of `pairs` equally likely strata.

    Busy and quiet days then come in their true shares, and the differences within pairs measure the error
    that remains.
    """
    levels = (np.repeat(rng.permutation(pairs) + 1, 2) - rng.random(2 * pairs)) / pairs
    return np.maximum(law.level * law.dispersion * gammainccinv(1 / law.dispersion, levels), 1e-300)


def _with_hazards(ages: Array, table: Array) -> Array:
    """Each age beside the cumulative hazard at which the kernel's reading of `table` reaches it."""
    roots = np.interp(ages, table, np.sqrt(TABLE_HAZARDS))
    tail_mean = (table[-1] - table[-2]) * TABLE_CELLS / (2 * TABLE_HAZARD)
    beyond = np.maximum(ages - table[-1], 0) / tail_mean if tail_mean > 0 else 0.0
    return np.column_stack([ages, np.where(ages > 0, roots**2 + beyond, 0.0)])
