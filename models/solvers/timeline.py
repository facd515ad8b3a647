"""Everything about a queue that varies in time, as one table of constant pieces."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .. import validation as check
from ..laws.general import mean_of
from ..laws.schedule import Schedule, Varying, evaluate, numbered
from ..queue import Queue, check_servers
from ..validation import Array

# The columns: the speeds of four clocks, the servers, the retrial probability, and which laws hold.
ARRIVAL, SERVICE, PATIENCE, RETRY, SERVERS, RETRYING, ARRIVAL_LAW, SERVICE_LAW = range(8)
CLOCKS = 4

_ARRIVING = ("arrival_rate", "The retrial rate", "probability", "arrival_process")  # idle after the horizon
_PROBES = 4096
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_EXTENSIONS = 6
_LOCAL_PEAK = 4  # a change is measured against at most this many times the value where it happens


@dataclass(frozen=True)
class Timeline:
    """Row `i` of `values` holds from `starts[i]`, and the last row for ever. It is true up to `end`."""

    starts: Array
    values: Array
    end: float

    def piece(self, times: Array) -> Array:
        return np.searchsorted(self.starts, times, side="right") - 1

    def integral(self, column: int) -> Array:
        """The area under a column, from time 0 to each start."""
        return np.append(0.0, np.cumsum(np.diff(self.starts) * self.values[:-1, column]))

    @cached_property
    def clocks(self) -> Array:
        """For each piece, the `integral` of each clock, and then when the speed of each next changes."""
        speeds = self.values[:, :CLOCKS]
        changes = np.full(speeds.shape, np.inf)
        changes[:-1] = np.where(speeds[1:] != speeds[:-1], self.starts[1:, None], np.inf)
        next_changes = np.minimum.accumulate(changes[::-1], axis=0)[::-1]
        return np.ascontiguousarray(np.column_stack([*map(self.integral, range(CLOCKS)), next_changes]))

    def stretches(self, clock: int, laws: int, times: Array) -> tuple[Array, Array, Array]:
        """Cut at `times` and changes of law: each stretch's law and length; each time's cut."""
        reports, which = self.piece(times), self.values[:, laws].astype(int)
        edges = np.union1d(np.flatnonzero(np.diff(which[: reports[-1] + 1], prepend=-1)), reports)
        return which[edges[:-1]], np.diff(self.integral(clock)[edges]), np.searchsorted(edges, reports)

    def busier(self, multiplier: float) -> "Timeline":
        """The same with the arrival rate multiplied."""
        values = self.values.copy()
        values[:, ARRIVAL] *= multiplier
        return Timeline(self.starts, values, self.end)

    def draining(self) -> "Timeline":
        """The same with arrivals and retrials stopped: all that matters to someone already waiting."""
        values = self.values.copy()
        values[:, [ARRIVAL, RETRY, RETRYING, ARRIVAL_LAW]] = 0
        new = np.append(True, (values[1:] != values[:-1]).any(axis=1))
        return Timeline(self.starts[new], values[new], self.end)


class Timelines:
    """A queue's timeline, which can be lengthened when a wait outlasts it.

    Arrivals stop at the last of `times`, each of which starts a piece. Within a piece, a function varies by
    at most `resolution` times its peak, and by less where it is far below its peak.
    """

    def __init__(self, queue: Queue, times: Array, resolution: float) -> None:
        services, service_law = numbered(queue.service)
        quantities: dict[str, Varying] = {
            "arrival_rate": queue.arrival_rate,
            "service_speed": queue.service_speed,
            "patience_speed": queue.patience_speed,
            "The retrial rate": queue.retrials.rate if queue.retrials else 0.0,
            "servers": queue.servers,
            "probability": queue.retrials.probability if queue.retrials else 0.0,
            "arrival_process": numbered(queue.arrival_process)[1],
            "service": service_law,
        }
        self._horizon, self._resolution = float(times[-1]), resolution
        self._service = min(map(mean_of, services))
        changes = [_changes(quantity, 0, self._horizon) for quantity in quantities.values()]
        self._edges = np.unique(np.concatenate([[0.0], times, *changes]))
        self._within = [self._steps(name, quantity, self._edges) for name, quantity in quantities.items()]
        self._later = quantities | dict.fromkeys(_ARRIVING, 0.0)
        self._margin, self._extensions = max(self._horizon / 4, self._service), 0
        self.current = self._build()
        self.first_attempts = self.current.integral(ARRIVAL)[self.current.piece(times)]  # at the nominal rate

    def extend_to(self, time: float) -> bool:
        """Lengthen the timeline if it ends before `time`, and say whether it changed."""
        if time <= self.current.end or self._extensions == _EXTENSIONS:
            return False
        self._margin, self._extensions = 4 * self._margin, self._extensions + 1
        self.current = self._build()
        return True

    def _build(self) -> Timeline:
        span, columns = np.array([self._horizon, self._horizon + self._margin]), []
        for (starts, values), (name, quantity) in zip(self._within, self._later.items(), strict=True):
            later_starts, later_values = self._steps(name, quantity, span)
            before = starts < self._horizon
            columns.append((np.append(starts[before], later_starts), np.append(values[before], later_values)))
        starts = np.unique(np.concatenate([self._edges, *(own for own, _ in columns)]))
        check.within_limit("pieces of time", len(starts), check.MOST_PIECES, "shorten the horizon")
        table = [values[np.searchsorted(own, starts, side="right") - 1] for own, values in columns]
        endless = any(_endless(quantity) for quantity in self._later.values())
        return Timeline(starts, np.column_stack(table), span[1] if endless else np.inf)

    def _steps(self, name: str, quantity: Varying, edges: Array) -> tuple[Array, Array]:
        """The starts and values of constant pieces that stand for `quantity` between the outer `edges`."""
        function = partial(evaluate, name, quantity, infinite=name == "servers")
        if isinstance(quantity, Schedule) or not callable(quantity) or len(edges) == 1:
            settles = isinstance(quantity, Schedule) and quantity.period is None
            starts = np.append(edges[0], _changes(quantity, edges[0], np.inf if settles else edges[-1]))
            return starts, function(starts)
        if name == "servers":
            return _whole_steps(lambda times: check_servers(function(times)), edges)
        slight = 0.1 if name.endswith("speed") else 0.1 / self._service
        return _smooth_steps(function, edges, self._resolution, self._service, slight)


def servers_at(queue: Queue, times: Array) -> Array:
    return check_servers(evaluate("servers", queue.servers, times, infinite=True))


def _endless(quantity: Varying) -> bool:
    if isinstance(quantity, Schedule):
        return quantity.period is not None and len(set(quantity.values)) > 1
    return callable(quantity)


def _changes(quantity: Varying, start: float, end: float) -> Array:
    return quantity.changes(start, end) if isinstance(quantity, Schedule) else np.empty(0)


def _variation(values: Array, slight: float) -> Array:
    """The relative change between neighbours. Values below `slight` matter too little to follow closely."""
    local = _LOCAL_PEAK * np.maximum(np.maximum(values[1:], values[:-1]), slight)
    return abs(np.diff(values)) / np.minimum(local, values.max() or 1.0)


def _refine(
    function: Callable[[Array], Array], edges: Array, smooth: float, slight: float = 0.0
) -> tuple[Array, Array]:
    """A grid and the values on it, halved wherever the variation between neighbours is over `smooth`."""
    grid = np.linspace(edges[0], edges[-1], _PROBES + 1)
    grid[1:-1] += np.sin(np.arange(1, _PROBES) ** 2) * (grid[1] - grid[0]) / 4  # uneven, so no period hides
    grid = np.union1d(grid, edges)
    values, narrowest = function(grid), max(1e-10 * (edges[-1] - edges[0]), 4 * np.spacing(edges[-1]))
    while True:
        rough = _variation(values, slight) > smooth if smooth else values[1:] != values[:-1]
        cells = np.flatnonzero(rough & (np.diff(grid) > narrowest))
        if not len(cells):
            return grid, values
        middles = (grid[cells] + grid[cells + 1]) / 2
        remedy = "the function changes too often, so give a Schedule or shorten the horizon"
        check.within_limit("points to follow a function", len(grid) + len(cells), check.MOST_PIECES, remedy)
        grid, values = np.insert(grid, cells + 1, middles), np.insert(values, cells + 1, function(middles))
        if not smooth:  # only the two sides of each jump are of further use
            jump = values[1:] != values[:-1]
            keep = np.append(True, jump) | np.append(jump, True)
            grid, values = grid[keep], values[keep]


def _whole_steps(function: Callable[[Array], Array], edges: Array) -> tuple[Array, Array]:
    grid, values = _refine(function, edges, 0.0)
    new = np.append(True, values[1:] != values[:-1])
    return grid[new], values[new]


def _smooth_steps(
    function: Callable[[Array], Array], edges: Array, resolution: float, service: float, slight: float
) -> tuple[Array, Array]:
    """Two steps a cell, which keep the function's area and first moment there: accurate to fourth order."""
    grid, values = _refine(function, edges, 1e-3, slight)
    variation = _variation(values, slight)
    # Steps much longer than a service are not averaged out by the queue, so they have to be smaller.
    cells = np.sqrt(variation / resolution * 2 * np.diff(grid) / service)
    cells = np.clip(cells, variation / resolution, variation / min(resolution / 4, 0.005))
    band = np.floor(np.cumsum(cells) - cells / 2)
    first = np.flatnonzero((np.diff(band, prepend=-1) > 0) | np.isin(grid[:-1], edges))
    left, width = grid[first], np.diff(grid[first], append=grid[-1])
    nodes = grid[:-1, None] + np.diff(grid)[:, None] * _GAUSS
    masses = function(nodes.ravel()).reshape(nodes.shape) * np.diff(grid)[:, None] / 2
    offsets = nodes - np.repeat(left + width / 2, np.diff(first, append=len(nodes)))[:, None]
    mean = np.add.reduceat(masses.sum(axis=1), first) / width
    tilt = np.clip(4 * np.add.reduceat((masses * offsets).sum(axis=1), first) / width**2, -mean, mean)
    return np.column_stack([left, left + width / 2]).ravel(), np.column_stack(
        [mean - tilt, mean + tilt]
    ).ravel()
