"""The law of the number present with unlimited servers and MAP arrivals, from its generating function.

Someone who arrives at `s` is still there at `t` with a chance `p(s)`, whatever the others do. So
`E z**N(t)` is the product over the past of `exp((D0 + D1 (1 + (z - 1) p(s))) ds)`, applied to the law of the
first phase. It is evaluated round the unit circle, and inverted by a Fourier transform.
"""

import numpy as np

from ...laws.phase_type import PhaseType
from ...queue import Queue
from ...validation import Array
from ..counts import check_table
from ..mixing import Mixture
from ..parts import arrival_chains, service_laws
from ..timeline import ARRIVAL, ARRIVAL_LAW, SERVICE, SERVICE_LAW, Timeline

ERROR = 1e-4  # in any probability

# The past is cut where a service has these cumulative hazards, which share the error evenly.
_HAZARDS = np.append(-5 * np.log1p(-np.arange(1, 40) / 40), 25)
_FADED = 1e-6  # frequencies are added until the transform is this small
_BATCH = 8
_BUSIEST = 4  # the arrivals of a cell in a busy phase, over their mean
_TAIL = 8  # deviations, to begin with


def cost(queue: Queue, timeline: Timeline, times: Array, days: Mixture) -> float:
    """Roughly the seconds that `newcomers` would take."""
    worked, order = timeline.integral(SERVICE), arrival_chains(queue)[0].order
    reports = timeline.piece(times)
    pieces = reports - np.searchsorted(worked, worked[reports] - _cuts(service_laws(queue)).max())
    return float(np.sum(pieces + len(_HAZARDS)) * len(days.weights) * 2 * _BATCH * (8 + order**2 / 2) / 1e6)


def newcomers(queue: Queue, timeline: Timeline, times: Array, days: Mixture, moments: Array) -> Array:
    """The law of those who came since time 0: times by counts. `moments` has their mean and variance."""
    past, tables = _Past(queue, timeline), []
    for time, (mean, variance) in zip(times, moments.T, strict=True):
        cells, reach = past.cells(time), _TAIL * (np.sqrt(variance) + 1)
        while True:
            lowest = int(max(mean - reach, 0))
            width = int(mean + reach) + 1 - lowest
            check_table(len(times), lowest + width)
            table = np.roll(np.fft.irfft(past.transform(cells, days, width), width), -lowest)
            found = table @ (lowest + np.arange(width))
            if abs(found - mean) < ERROR * width / 10 + 1e-9:  # otherwise a tail has wrapped round
                break
            reach *= 2
        tables.append(np.append(np.zeros(lowest), np.where(table > _FADED / 100 / np.sqrt(width), table, 0)))
    longest = max(map(len, tables))
    return np.array([np.pad(table, (0, longest - len(table))) / table.sum() for table in tables])


class _Past:
    def __init__(self, queue: Queue, timeline: Timeline) -> None:
        self.timeline, self.chains, self.laws = timeline, arrival_chains(queue), service_laws(queue)
        self.entry, self.worked = queue.entry, timeline.integral(SERVICE)
        self.ages = _cuts(self.laws)

    def cells(self, time: float) -> tuple[Array, Array]:
        """For each cell up to `time`: the chain's generator, and its arrivals who stay, times its length."""
        from scipy.linalg import expm

        starts, values = self.timeline.starts, self.timeline.values
        last = self.timeline.piece(np.array(time))
        cuts = np.interp(self.worked[last] - self.ages, self.worked[: last + 1], starts[: last + 1])
        edges = np.union1d(starts[: last + 1], cuts)
        edges = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)  # in halves
        spans, speeds = np.diff(edges), values[self.timeline.piece(edges[:-1])]
        laws, order = speeds[:, SERVICE_LAW].astype(int), self.laws[0].order

        # The exponential of [[M, I], [0, 0]] holds that of M, and its average over the cell.
        blocks = np.zeros((len(spans), 2 * order, 2 * order))
        work = spans * speeds[:, SERVICE]
        blocks[:, :order, :order] = np.array([law.T for law in self.laws])[laws] * work[:, None, None]
        blocks[:, :order, order:] = np.eye(order)
        staying, averages = np.ones(order), np.zeros((len(spans), order))
        for cell in reversed(range(len(spans))):
            if staying.max() < 1e-14:
                break
            block = expm(blocks[cell])
            staying, averages[cell] = block[:order, :order] @ staying, block[:order, order:] @ staying
        firsts = np.array([law.alpha[None] if self.entry is None else self.entry for law in self.laws])
        chances = np.einsum("ckp,cp->ck", firsts[laws], averages)
        # Halves that keep the first moment of `p` as well as its area are accurate to fourth order.
        tilt = (chances[1::2] - chances[::2]) / 6
        tilt = np.clip(tilt, -chances[1::2], chances[::2])
        chances[::2], chances[1::2] = chances[::2] - tilt, chances[1::2] + tilt

        chains = np.array([[chain.D0 + chain.D1, chain.D1] for chain in self.chains])
        chains = (
            chains[speeds[:, ARRIVAL_LAW].astype(int)] * (spans * speeds[:, ARRIVAL])[:, None, None, None]
        )
        return chains[:, 0], chains[:, 1] * chances[:, None]

    def transform(self, cells: tuple[Array, Array], days: Mixture, width: int) -> Array:
        """The discrete Fourier transform of the law wrapped round `width` counts."""
        from scipy.linalg import expm

        moving, staying = cells
        gone = int(np.sum(np.cumsum(staying.any(axis=(1, 2))) == 0))  # these cells only move the phase
        firsts = np.tile(self.chains[0].stationary, (len(days.weights), 1, 1))
        for generator in moving[:gone] if len(self.chains) > 1 else ():
            firsts = firsts @ expm(generator * days.multipliers[:, None, None])
        moving, staying = moving[gone:, None], staying[gone:, None]
        most = _BUSIEST * (staying.sum(axis=-1) @ self.chains[0].stationary).max(initial=0)
        out = np.zeros(width // 2 + 1, dtype=complex)
        for weight, multiplier, first in zip(days.weights, days.multipliers, firsts, strict=True):
            for lowest in range(0, len(out), _BATCH):
                z = np.exp(-2j * np.pi * np.arange(lowest, min(lowest + _BATCH, len(out))) / width)
                rows = np.tile(first, (len(z), 1, 1))
                matrices = multiplier * (moving + staying * (z - 1)[:, None, None])
                for factor in _exponentials(matrices, multiplier * most * abs(z[-1] - 1)):
                    rows = rows @ factor
                values = weight * rows.sum(axis=(1, 2))
                out[lowest : lowest + len(z)] += values
                if abs(values).max() < _FADED:
                    break
        return out


def _cuts(laws: list[PhaseType]) -> Array:
    """The ages at which to cut: those of the fastest law and of the slowest."""
    ends = {min(laws, key=lambda law: law.mean), max(laws, key=lambda law: law.mean)}
    return np.concatenate([law.age_at_hazard(_HAZARDS) for law in ends])


def _exponentials(matrices: Array, turn: float) -> Array:
    """By squaring a Pade approximant of third order, which damps fast rates as the exponential does.

    So its step depends only on how far the slow modes `turn` round the circle, in radians.
    """
    squarings = int(np.log2(1 + turn) * 4 / 3) + 5
    small, unit = matrices / 2**squarings, np.eye(matrices.shape[-1])
    power = np.linalg.solve(unit - small * (2 / 3) + small @ small / 6, unit + small / 3)
    for _ in range(squarings):
        power = power @ power
    return power
