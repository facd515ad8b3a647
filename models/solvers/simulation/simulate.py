"""`simulate`: estimates from many replications, which suit any model."""

from functools import partial

import numpy as np

from ... import validation as check
from ...queue import Queue, State
from ...validation import Array
from ..counts import CountTable, check_table
from ..parts import day_law
from ..solution import KnownWait, Phases, Solution
from ..timeline import servers_at
from .kernel import ABANDONED, ORBIT, PRESENT, RETRIED, WAIT
from .simulator import MOST_CUSTOMERS, NO_DISPERSION, Simulator

MOST_REPLICATIONS = 100_000_000
_BATCH_CELLS = 1_000_000
_BATCH_CUSTOMERS = 10_000_000  # about a second, after which an interrupt is heard
_KEPT_WAITS = 4_000_000

# Without a given number of replications: the standard errors to reach, and the most work to spend on it.
_MEAN_ERROR, _VARIANCE_ERROR, _DELAY_ERROR = 0.004, 0.025, 0.005
_FIRST_BATCH = 1000
_BUDGET = 300_000_000


def simulate(queue: Queue, times: Array, start: State, replications: int | None, seed: int) -> Solution:
    simulator, servers = Simulator(queue, times, start, seed), servers_at(queue, times)
    paired = day_law(queue).dispersion > NO_DISPERSION
    tally, work = _Tally(servers, paired), simulator.customers + len(times) + 20
    affordable = int(np.clip(_BUDGET / work, 20, 200_000))
    wanted = min(_FIRST_BATCH, affordable)
    if replications is not None:
        wanted = check.whole("replications", replications, 1, MOST_REPLICATIONS)
    check.within_limit("customers", wanted * work, MOST_CUSTOMERS, 'ask for fewer, or use method="closure"')
    needed, batch = 0.0, int(max(1, min(_BATCH_CELLS / len(times), max(_BATCH_CUSTOMERS / work, 64))))
    while tally.size < wanted:
        tally.add(simulator.run(min(wanted - tally.size, batch), paired=paired)[0])
        if replications is None and tally.size == wanted and (needed := tally.needed()) > wanted:
            # More replications also make finer strata, so paired ones need fewer than it seems.
            wanted = int(min(1.1 * needed, affordable, 2 * wanted if paired else np.inf))

    counts, size = tally.counts(), tally.size
    mean, error = counts.moment(1), tally.noise()[0] / size
    variance = counts.moment(2, mean) + error
    unbiased = size / max(size - 1, 1)
    _, orbit, abandoned, retried, wait = tally.sums / size
    wait_square, orbit_square, product = tally.products / size
    with np.errstate(invalid="ignore"):
        wait_variance = np.where(wait < np.inf, unbiased * np.maximum(wait_square - wait**2, 0), np.inf)
    short = (
        f"The simulation stopped at {size:,} replications, short of the {needed:,.0f} that its usual "
        "precision needs; see standard_error, or set replications."
    )
    return Solution(
        method="simulate",
        time=times,
        mean=mean,
        variance=variance,
        p_delay=counts.at_least(servers),
        arrivals=simulator.first_attempts + retried,
        abandoned=abandoned,
        orbit_mean=orbit if queue.retrials else None,
        orbit_variance=unbiased * np.maximum(orbit_square - orbit**2, 0) if queue.retrials else None,
        orbit_covariance=unbiased * (product - orbit * mean) if queue.retrials else None,
        standard_error=np.sqrt(error) if size > 1 else np.full(len(times), np.inf),
        replications=size,
        warnings=(short,) if needed > 2 * size else (),
        _counts=counts,
        _wait=KnownWait(wait, wait_variance, partial(_wait_cdf, np.vstack(tally.waits))),
        _phases=Phases(simulator.arrival_phases, partial(_phase_moments, queue, times, start, size, seed)),
    )


def customers_needed(rough: Solution, start: State, replications: int | None) -> float:
    """About how many customers `simulate` would follow, from a `rough` solution of the same queue."""
    for_mean = np.sqrt(rough.variance).sum() / (_MEAN_ERROR * rough.mean.sum() or 1)
    for_delay = np.sqrt(rough.p_delay * (1 - rough.p_delay)).mean() / _DELAY_ERROR
    wanted = replications or max(max(for_mean, for_delay) ** 2, _FIRST_BATCH)
    return float(wanted * (rough.arrivals[-1] + start.present))


def _phase_moments(queue: Queue, times: Array, start: State, size: int, seed: int) -> tuple[Array, Array]:
    """From as many replications again, in which everyone is followed phase by phase."""
    simulator = Simulator(queue, times, start, seed, by_phase=True)
    batch = int(
        max(1, min(_BATCH_CELLS / 10 / len(times), _BATCH_CUSTOMERS / 10 / (simulator.customers + 1)))
    )
    sums, products = np.zeros((len(times), 1)), np.zeros((len(times), 1, 1))
    for done in range(0, size, batch):
        simulator.run(min(batch, size - done))
        census = simulator.census.swapaxes(0, 1)
        sums, products = sums + census.sum(axis=1), products + census.swapaxes(1, 2) @ census
    mean = sums / size
    return mean, (products - size * mean[:, :, None] * mean[:, None]) / max(size - 1, 1)


class _Tally:
    """Running totals over replications, whose size does not grow with their number."""

    def __init__(self, servers: Array, paired: bool) -> None:
        self.servers, self.paired, times = servers, paired, len(servers)
        self.size = self.pairs = 0
        self.differences = np.zeros((3, times))
        self.histogram = np.zeros((times, 1))
        self.sums = np.zeros((5, times))
        self.products = np.zeros((3, times))
        self.waits: list[Array] = []

    def add(self, notes: Array) -> None:
        present, orbit, wait = notes[:, PRESENT], notes[:, ORBIT], notes[:, WAIT]
        times, width = self.histogram.shape
        if (needed := int(present.max()) + 1) > width:
            check_table(times, needed)
            self.histogram, width = np.pad(self.histogram, ((0, 0), (0, needed - width))), needed
        np.add.at(self.histogram.ravel(), (present.astype(np.int64) + width * np.arange(times)).ravel(), 1.0)
        self.sums += notes.sum(axis=0)[[PRESENT, ORBIT, ABANDONED, RETRIED, WAIT]]
        self.products += [
            np.einsum("rt,rt->t", a, b) for a, b in ((wait, wait), (orbit, orbit), (orbit, present))
        ]
        if self.size * times < _KEPT_WAITS:
            self.waits.append(wait.copy())
        self.size += len(notes)
        if self.paired and (pairs := len(notes) // 2):
            both = present[: 2 * pairs].reshape(pairs, 2, times)
            for row, values in enumerate(
                (both, (both - self.sums[0] / self.size) ** 2, both >= self.servers)
            ):
                self.differences[row] += (np.subtract(values[:, 0], values[:, 1], dtype=float) ** 2).sum(
                    axis=0
                )
            self.pairs += pairs

    def counts(self) -> CountTable:
        return CountTable(self.histogram / self.size)

    def noise(self) -> Array:
        """The squared standard errors of the mean, the variance and `p_delay`, times the replications."""
        if self.pairs:
            return self.differences / (2 * self.pairs)
        counts = self.counts()
        mean, delay = counts.moment(1), counts.at_least(self.servers)
        variance = counts.moment(2, mean)
        spreads = np.array([variance, counts.moment(4, mean) - variance**2, delay * (1 - delay)])
        return np.maximum(spreads, 0) * self.size / max(self.size - 1, 1)

    def needed(self) -> float:
        """The replications at which the standard errors, averaged over time, reach their targets."""
        counts, noise = self.counts(), np.sqrt(self.noise())
        mean = counts.moment(1)
        return (
            max(
                noise[0].sum() / (_MEAN_ERROR * mean.sum() or 1),
                noise[1].sum() / (_VARIANCE_ERROR * counts.moment(2, mean).sum() or 1),
                noise[2].mean() / _DELAY_ERROR,
            )
            ** 2
        )


def _wait_cdf(samples: Array, waits: Array) -> Array:
    return np.array([np.searchsorted(np.sort(column), waits, side="right") for column in samples.T]) / len(
        samples
    )
