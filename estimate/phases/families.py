"""The families of phase-type laws: where to start the search in each, and how to read off the answer."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from ...models import PhaseType
from ..inputs import Floats, Ints
from .durations import Durations
from .search import Chain

MOST_SHAPES = 60


def series(rates: Floats, entry: Floats) -> Chain:
    """Phases in a row, entered anywhere. With rising rates, this is the canonical acyclic form."""
    order = len(rates)
    moves = np.eye(order + 1, k=1)
    moves[order, :order] = _mixture(entry)
    return Chain(rates, moves)


def branches(shape: tuple[int, ...], means: Floats, weights: Floats) -> Chain:
    """A mixture of Erlang laws, with `shape[b]` phases in branch `b`."""
    order, lengths = sum(shape), np.array(shape)
    last = np.cumsum(lengths) - 1
    moves = np.eye(order + 1, k=1)
    moves[last] = 0
    moves[last, order] = 1
    moves[order, last - lengths + 1] = _mixture(weights)
    groups = np.repeat(np.arange(len(shape)), lengths)
    return Chain((lengths / means)[groups], moves, groups)


def _mixture(weights: Floats) -> Floats:
    """Chances in proportion to `weights`, none so small that the search could not raise it."""
    weights = weights + 1e-4 * weights.sum()
    return weights / weights.sum()


def canonical(chain: Chain) -> tuple[Floats, Floats]:
    """The rates and entry chances of the same series law, with its rates rising."""
    rates, entry = chain.rates.copy(), chain.moves[-1, :-1].copy()
    for done in range(chain.order):
        for i in range(chain.order - 1 - done):
            if rates[i] > rates[i + 1]:
                moved = entry[i + 1] * (1 - rates[i + 1] / rates[i])
                entry[i] += moved
                entry[i + 1] -= moved
                rates[i], rates[i + 1] = rates[i + 1], rates[i]
    return rates, entry


def series_starts(durations: Durations, order: int, rng: np.random.Generator) -> list[Chain]:
    """Ladders of rates: nearly level, spanning the data, and topped by fast phases for a short delay."""
    briefest, short, long = durations.quantiles(np.array([0.01, 0.1, 0.995]))
    level = np.geomspace(1, 1.5, order)
    starts = [
        series(level * np.mean(np.cumsum(1 / level[::-1])) / durations.exponential_mean, np.ones(order)),
        series(np.geomspace(2 / long, 2 / briefest, order), np.ones(order)),
    ]
    for fast in sorted({round(order * share) for share in (0.2, 0.4, 0.6)} - {0, 1}):
        rates = np.append(np.geomspace(2 / long, 1 / short, order - fast), np.full(fast, fast / briefest))
        entry = np.append(np.ones(order - fast), 0.1 ** np.arange(1, fast + 1))
        starts.append(series(rates * np.exp(rng.normal(0, 0.1, order)), entry))
    return starts


def runs(lengths: Ints, means: Floats, entries: Floats) -> Chain:
    """A series made of runs of equal rates, each with its own mean time and mostly entered at its start."""
    entry = np.zeros(lengths.sum() + 1)
    np.add.at(entry, np.cumsum(lengths) - lengths, entries)
    return series(np.repeat(lengths / means, lengths), entry[:-1] + 1e-3)


def run_starts(durations: Durations, order: int, rng: np.random.Generator) -> list[Chain]:
    """For data with several humps: one slow phase, then runs of random lengths that enter at the humps."""
    starts = []
    for count in [count for count in (3, 4, 4, 5) * 3 if count < order]:
        lengths = np.append(1, 1 + rng.multinomial(order - count, np.full(count - 1, 1 / (count - 1))))
        levels = np.append(0.98, (np.arange(count - 1, 0, -1) - rng.uniform(0.4, 0.9)) / (count - 1))
        remaining = durations.quantiles(levels)
        means = np.maximum(-np.diff(remaining, append=0), remaining / 5)
        starts.append(runs(lengths, means, np.append(0.1, np.ones(count - 1))))
    return starts


def rearranged_series(fitted: Chain) -> list[Chain]:
    """Starts that move one phase of a finished fit from one place to another.

    Best fits are made of runs of equal rates, and no smooth path changes the length of a run. Each run keeps
    its mean time here.
    """
    rates, entry = canonical(fitted)
    firsts = np.flatnonzero(np.append(True, rates[1:] > 1.3 * rates[:-1]))
    lengths = np.diff(firsts, append=fitted.order)
    means, entries = np.add.reduceat(1 / rates, firsts), np.add.reduceat(entry, firsts)
    starts = []
    for giver, taker in permutations(range(len(firsts)), 2):
        counts = lengths.copy()
        counts[giver] -= 1
        counts[taker] += 1
        if not counts[giver] and abs(giver - taker) > 1 and taker < len(firsts) - 1:
            continue  # a lone phase goes only to a neighbour, or to the head
        starts.append(runs(counts, means, entries))
    return starts


def grown_series(smaller: Chain) -> list[Chain]:
    """Starts with one phase more than a finished fit: for a longer tail, sharper head or tighter body."""
    rates, entry = canonical(smaller)
    body = int(entry.argmax())
    split = np.insert(rates, body, rates[body])
    split[body : body + 2] *= 1.8, 2.2
    return [
        series(np.append(rates[0] / 4, rates), np.append(entry[0] / 50, entry)),
        series(np.append(rates, rates[-1] * 5), np.append(entry, 0.01)),
        series(split, np.insert(entry, body + 1, 0.02)),
    ]


def shapes(order: int, most: int | None = None) -> Iterator[tuple[int, ...]]:
    """Every way to split `order` phases into branches, the longest branch first."""
    if order == 0:
        yield ()
    for first in range(min(order, most or order), 0, -1):
        for rest in shapes(order - first, first):
            yield (first, *rest)


def branch_starts(
    durations: Durations, order: int, rng: np.random.Generator, exponential: bool = False
) -> list[Chain]:
    """For each shape, branches laid over the data with the longest first, last, and in random places."""
    if exponential:
        candidates = [(1,) * order]
    elif order <= 11:
        candidates = list(shapes(order))
    else:  # too many to try: one branch, and random splits into a few
        cuts = [np.unique(rng.integers(1, order, rng.integers(1, 6))) for _ in range(MOST_SHAPES)]
        splits = {tuple(sorted(np.diff([0, *cut, order]).tolist(), reverse=True)) for cut in cuts}
        candidates = [(order,), *sorted(splits)]
    starts = []
    for shape in candidates:
        levels = 1 / (1 + np.exp(-np.linspace(-2, 3, len(shape)))) if len(shape) > 1 else np.array([0.5])
        means = durations.quantiles(levels) * np.linspace(1, 1.2, len(shape))
        layouts = [shape, shape[::-1], tuple(rng.permutation(shape).tolist())]
        starts += [branches(layout, means, levels * (1 - levels)) for layout in dict.fromkeys(layouts)]
    if exponential:
        ends = durations.quantiles(np.array([0.01, 1.0]))
        starts.append(branches(candidates[0], np.geomspace(ends[0], ends[1], order), np.ones(order)))
    return starts


def rearranged_branches(fitted: Chain) -> list[Chain]:
    """Starts that move one phase of a finished fit to another branch, or to a new one further out."""
    _, firsts, lengths = np.unique(fitted.sharing, return_index=True, return_counts=True)
    rising = np.argsort(lengths / fitted.rates[firsts])
    firsts, lengths = firsts[rising], np.append(lengths[rising], 0)
    means, weights = lengths[:-1] / fitted.rates[firsts], fitted.moves[-1, firsts]
    means, weights = np.append(means, 2 * means[-1]), np.append(weights, weights[-1] / 20)
    starts = []
    for giver, taker in permutations(range(len(lengths)), 2):
        if lengths[giver]:
            counts = lengths.copy()
            counts[giver] -= 1
            counts[taker] += 1
            starts.append(branches(tuple(counts[counts > 0]), means[counts > 0], weights[counts > 0]))
    return starts


def general_starts(acyclic: Chain, rng: np.random.Generator) -> list[Chain]:
    """The best acyclic fit with every other move opened, from barely to widely."""
    order = acyclic.order
    starts = []
    for opening in (1e-8, 0.01, 0.1, 0.5):
        noise = rng.exponential(size=acyclic.moves.shape) * (1 - np.eye(order + 1))
        moves = (1 - opening) * acyclic.moves + opening * noise / noise.sum(axis=1, keepdims=True)
        starts.append(Chain(acyclic.rates, moves))
    return starts


def as_law(chain: Chain, scale: float = 1.0) -> PhaseType:
    """The law of a chain whose unit of time is `scale`."""
    generator = (chain.moves[:-1, :-1] - np.eye(chain.order)) * chain.rates[:, None]
    return PhaseType(chain.moves[-1, :-1], generator / scale)


def as_coxian(chain: Chain, scale: float) -> PhaseType:
    """A series law read backwards: everyone starts in the fastest phase, and may leave after any."""
    rates, entry = canonical(chain)
    reach = np.cumsum(entry)[::-1] + 1e-300
    return PhaseType.coxian(rates[::-1] / scale, reach[1:] / reach[:-1])


def mean_and_scv(chain: Chain) -> Floats:
    """The mean and the squared coefficient of variation."""
    visits = np.linalg.inv(np.eye(chain.order) - chain.moves[:-1, :-1]) / chain.rates
    remaining = visits.sum(axis=1)
    mean, half_second = chain.moves[-1, :-1] @ remaining, chain.moves[-1, :-1] @ visits @ remaining
    return np.array([mean, 2 * half_second / mean**2 - 1])
