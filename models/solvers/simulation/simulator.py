"""Prepares a queue for the compiled loop, and shares replications between threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba.core import config
from scipy.special import gammainccinv

from ... import validation as check
from ...laws.general import TABLE_CELLS, Law, quantile_table, table_points
from ...laws.markov_arrivals import MAP
from ...laws.phase_type import PhaseType
from ...laws.polya import Polya
from ...laws.schedule import Schedule
from ...queue import Queue, State
from ...validation import Array
from ..parts import arrival_chains, day_law, first_attempts, phases_at_start, service_laws
from ..timeline import SERVERS, Timelines
from . import kernel
from .drawing import AHEAD, PATIENCE_TABLE, PATIENT_FOR, SERVICE_TABLE
from .primitives import with_hazards
from .tallies import Limits, Rules, Tallies, blank_counts, tallies_of

MOST_CUSTOMERS = 20_000_000_000
NO_DISPERSION = 1e-12
_RESOLUTION = 0.005
_CUSTOMERS_PER_THREAD = 100_000  # with fewer, starting a thread costs more than it saves

# From the starts of the pieces of time, the servers planned in each and the number of replications, to the
# servers who are really there: replications by pieces.
Turnout = Callable[[Array, Array, int], Array]


class Simulator:
    """Successive batches of replications of one queue. The results do not depend on the number of threads.

    Durations are read off tables. Where laws change in time, or `by_phase`, they are followed phase by phase.
    With `by_phase`, `census` holds the last batch's count in each arrival phase and then each service phase:
    replications by times by phases.
    """

    def __init__(self, queue: Queue, times: Array, start: State, seed: int, by_phase: bool = False) -> None:
        self.queue, self.times, self.start = queue, np.array(times), start
        self._rng = np.random.default_rng(check.whole("seed", seed))
        self._timelines = Timelines(queue, times, _RESOLUTION)
        self.first_attempts = first_attempts(queue, self._timelines, times)
        self.customers = self.first_attempts[-1] + start.present + start.orbit
        self._chains, self._services, self._by_phase = arrival_chains(queue), service_laws(queue), by_phase
        self._chain, self.census = self._chains[0], np.empty((0, 0, 0))
        self.arrival_phases = self._chain.order
        self._walks_service = len(self._services) > 1 or (
            by_phase and isinstance(self._services[0], PhaseType)
        )
        chained = isinstance(queue.arrival_process, MAP | Polya | Schedule | None) or queue.entry is not None
        self._renewal = not (chained or (by_phase and isinstance(queue.arrival_process, PhaseType)))
        self._tables = self._law_tables()
        self._present = np.vstack(
            [
                with_hazards(start.in_service, self._tables[SERVICE_TABLE]),
                with_hazards(start.waiting, self._tables[PATIENCE_TABLE]),
            ]
        )

    def run(self, replications: int, record: bool = False, paired: bool = False) -> tuple[Array, Array]:
        """Notes (replications by kind by time), or with `record` a row for each visit in their place.

        Replications are independent, unless their Polya multipliers are `paired`.
        """
        notes, _, visits = self._replicate(replications, paired, record, None, None)
        np.cumsum(notes[:, : kernel.WAIT], axis=2, out=notes[:, : kernel.WAIT])
        return notes, visits

    def tally(self, replications: int, rules: Rules, turnout: Turnout | None) -> Tallies:
        """From paired replications. With a `turnout`, each has servers of its own."""
        notes, counts, _ = self._replicate(replications, True, False, rules, turnout)
        return tallies_of(counts)._replace(virtual_wait=notes[:, kernel.WAIT])

    def _replicate(
        self, replications: int, paired: bool, record: bool, rules: Rules | None, turnout: Turnout | None
    ) -> tuple[Array, Array, Array]:
        """Notes, counts and visits, on a timeline that is long enough for all of them."""
        keys = self._rng.integers(2**64, size=(replications, 3), dtype=np.uint64)
        draws = self._draws(replications)
        if paired and day_law(self.queue).dispersion > NO_DISPERSION:
            draws[: replications // 2 * 2, 0] = in_pairs(day_law(self.queue), replications // 2, self._rng)
        while True:
            notes, counts, visits = self._share(keys, draws, record, rules, turnout)
            wait, departure = notes[:, kernel.WAIT, -2:].max(axis=0)
            if not self._timelines.extend_to(max(self.times[-1] + wait, departure)):
                return notes[:, :, :-1], counts, visits

    def _share(
        self, keys: Array, draws: Array, record: bool, rules: Rules | None, turnout: Turnout | None
    ) -> tuple[Array, Array, Array]:
        notes = np.zeros((len(keys), 5, len(self.times) + 1))  # the last column takes what happens later
        counts, limits = blank_counts(len(keys) if rules else 0, self.times), (rules or Rules()).limits
        cores = getattr(config, "NUMBA_NUM_THREADS", 1)
        threads = int(np.clip(len(keys) * self.customers // _CUSTOMERS_PER_THREAD, 1, min(cores, len(keys))))
        bounds = np.linspace(0, len(keys), threads + 1).astype(int)
        timeline = self._timelines.current
        planned = timeline.values[:, SERVERS].copy()
        rosters = planned[None] if turnout is None else turnout(timeline.starts, planned, len(keys))

        walks = self._walks()
        phases = self._chain.order + (self._services[0].order if self._walks_service else 0)
        self.census = np.zeros((len(keys), len(self.times) * self._by_phase, phases))

        def work(first: int, last: int) -> Array:
            own = rosters if turnout is None else rosters[first:last]
            totals = notes[first:last], counts[first:last], self.census[first:last]
            visits = self._call(keys[first:last], draws[first:last], own, limits, walks, totals, record)
            visits[:, 5] += first
            return visits

        if threads == 1:
            return notes, counts, work(0, len(keys))
        with ThreadPoolExecutor(threads) as pool:
            return notes, counts, np.vstack(list(pool.map(work, bounds[:-1], bounds[1:])))

    def _walks(self) -> tuple[Array, ...] | None:
        """All of `drawing.Walks` but the census."""
        if not (self._by_phase or self._walks_service or len(self._chains) > 1):
            return None
        timeline, entry = self._timelines.current, self.queue.entry
        reports = np.full(len(timeline.starts), -1)
        if self._by_phase:
            reports[timeline.piece(self.times)] = np.arange(len(self.times))
        arriving = np.array([_moves(chain.D0, chain.D1) for chain in self._chains])
        if not self._walks_service:
            return arriving, np.empty((0, 0, 0)), np.empty((0, 0, 0)), np.empty((0, 0)), reports
        serving = np.array([_moves(law.T, law.exit_rates[:, None]) for law in self._services])
        firsts = np.cumsum([[law.alpha, *(() if entry is None else entry)] for law in self._services], axis=2)
        present = np.cumsum(phases_at_start(self.queue, self.start.in_service), axis=1)
        return arriving, serving, firsts, present, reports

    def _call(
        self,
        keys: Array,
        draws: Array,
        rosters: Array,
        limits: Limits,
        walks: tuple[Array, ...] | None,
        totals: tuple[Array, Array, Array],
        record: bool,
    ) -> Array:
        queue, start, timeline = self.queue, self.start, self._timelines.current
        moves, (notes, counts, census) = _moves(self._chain.D0, self._chain.D1), totals
        buckets = 16 * len(self.times)
        shortcuts = np.searchsorted(self.times, np.arange(-0.01, buckets) / buckets * self.times[-1])
        # Guesses, doubled if the kernel runs out. Rows that it never reaches take no memory.
        room = 1024 + start.present + start.orbit + int(min(2 * self.customers, 1e6))
        rows = 1024 + int(1.5 * len(keys) * self.customers)
        servers = 1 if queue.unlimited else max(rosters.max(), len(start.in_service), 1)
        while True:
            visits = np.empty((rows if record else 0, 6))
            nodes = 2 << (int(min(servers, room)) - 1).bit_length()  # two for each seat of a full tree
            tournament = np.empty(nodes), np.zeros(nodes, np.int64)
            written = kernel.run(
                keys,
                draws,
                timeline.starts,
                timeline.values,
                timeline.clocks,
                rosters,
                self._tables,
                moves[:0] if self._renewal else moves,
                not queue.unlimited,
                queue.retrials is not None,
                self._present,
                len(start.in_service),
                start.orbit,
                self.times,
                shortcuts,
                limits,
                (*tournament, np.empty((room, 2)), np.zeros((PATIENT_FOR + 1, AHEAD))),
                notes,
                counts,
                visits,
                None if walks is None else (*walks, census),  # pyright: ignore[reportArgumentType]
            )
            if written != kernel.FULL:
                return visits[:written]
            notes[:] = counts[:] = census[:] = 0
            room, rows = 2 * room, 2 * rows
            check.within_limit("rows", max(room, rows * record), check.MOST_CELLS, "shorten the horizon")

    def _law_tables(self) -> Array:
        queue, absent = self.queue, np.full(TABLE_CELLS + 1, -1.0)
        gaps, patience = absent, absent if queue.patience is None else quantile_table(queue.patience)
        if self._renewal:
            gaps = quantile_table(queue.arrival_process) / np.dot(*table_points(queue.arrival_process))
        laws: list[Law] = [self._services[0]]
        if queue.entry is not None:
            laws += [PhaseType(alpha, laws[0].T) for alpha in queue.entry]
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


def _moves(within: Array, ending: Array) -> Array:
    """For each phase, the cumulative rates of moving to each other phase, and then of each way to end."""
    return np.cumsum(np.hstack([within - np.diag(within.diagonal()), ending]), axis=1)


def in_pairs(law: Polya, pairs: int, rng: np.random.Generator) -> Array:
    """Multipliers, each successive two from their own one of `pairs` equally likely strata.

    Busy and quiet days then come in their true shares, and the differences within pairs measure the error
    that remains.
    """
    levels = (np.repeat(rng.permutation(pairs) + 1, 2) - rng.random(2 * pairs)) / pairs
    return np.maximum(law.level * law.dispersion * gammainccinv(1 / law.dispersion, levels), 1e-300)
