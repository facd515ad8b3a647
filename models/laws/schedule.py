"""Quantities that change in steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import validation as check
from ..errors import InputError
from ..validation import Array
from .markov_arrivals import MAP
from .phase_type import PhaseType


@dataclass(frozen=True, eq=False, init=False)
class Schedule:
    """A step function: `values[i]` holds from `starts[i]` until the next start.

    With a `period` the pattern repeats. Without one the last value holds for ever, and the first also
    before its start. The values are numbers, or `PhaseType` laws of one order, or `MAP`s of one order.

    >>> Schedule([0, 8, 20], [2, 9, 4], period=24)(33)
    np.float64(9.0)
    """

    starts: Array
    values: Array
    period: float | None

    def __init__(self, starts: ArrayLike, values: Any, period: float | None = None) -> None:
        starts = check.numbers("starts", starts, 1)
        values = _values(values)
        if len(starts) != len(values) or not len(starts):
            raise InputError(
                f"A Schedule needs one value for each start and at least one of each, "
                f"not {len(starts)} starts and {len(values)} values."
            )
        if (backward := np.flatnonzero(np.diff(starts) <= 0)).size:
            raise InputError(
                f"starts must increase, but {starts[backward[0] + 1]:g} follows {starts[backward[0]]:g}."
            )
        if period is not None:
            period = float(check.positive("period", period))
            if starts[-1] - starts[0] >= period:
                raise InputError(
                    f"The starts span {starts[-1] - starts[0]:g}, so the period must be longer than that, "
                    f"not {period:g}."
                )
        object.__setattr__(self, "starts", starts)
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "period", period)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Schedule)
            and self.period == other.period
            and np.array_equal(self.starts, other.starts)
            and np.array_equal(self.values, other.values)
        )

    def __hash__(self) -> int:
        return hash(tuple(self.values) if self.holds_laws else (self.values + 0.0).tobytes())

    @property
    def holds_laws(self) -> bool:
        """Whether the values are laws rather than numbers."""
        return self.values.dtype == object

    def __call__(self, times: ArrayLike) -> Any:
        """The value at each time."""
        return self.values[self._locate(times)[1]]

    def integral(self, times: ArrayLike) -> Any:
        """The area under the schedule from time 0 to each time."""
        if self.holds_laws:
            raise InputError("A Schedule of laws has no integral; make one of their means or rates.")
        return self._area(times) - self._area(0.0)

    def changes(self, start: float, end: float) -> Array:
        """The instants strictly between `start` and `end` at which a new piece begins."""
        instants = self.starts
        if self.period is not None:
            first, last = np.floor((np.array([start, end]) - self.starts[0]) / self.period)
            pieces = (last - first) * len(instants)
            check.within_limit("pieces of a Schedule", pieces, check.MOST_PIECES, "shorten the horizon")
            instants = (np.arange(first, last + 1)[:, None] * self.period + instants).ravel()
        return instants[(instants > start) & (instants < end)]

    def _locate(self, times: ArrayLike) -> tuple[Array, Array, Array]:
        """Whole periods gone by, the piece, and the time since that piece began."""
        at: Array = check.numbers("times", times)
        cycles, slack = np.zeros(at.shape), 0.0
        if self.period is not None:
            slack = 4 * np.spacing(abs(at))  # so that start + k * period lands in its own piece
            cycles = np.floor((at + slack - self.starts[0]) / self.period)
            at = at - cycles * self.period
        piece = np.maximum(np.searchsorted(self.starts, at + slack, side="right") - 1, 0)
        return cycles, piece, at - self.starts[piece]

    def _area(self, times: ArrayLike) -> Array:
        cycles, piece, elapsed = self._locate(times)
        widths = np.diff(self.starts, append=self.starts[0] + self.period if self.period else self.starts[-1])
        areas = np.append(0.0, np.cumsum(widths * self.values))
        return cycles * areas[-1] + areas[piece] + elapsed * self.values[piece]


def _values(values: Any) -> Array:
    listed = isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.dtype == object)
    if not (listed and any(isinstance(value, PhaseType | MAP) for value in values)):
        return check.non_negative("values", values, 1, infinite=True)
    if len({type(value) for value in values}) > 1:
        raise InputError(
            "The laws of a Schedule must all be PhaseType, or all be MAP; MAP.renewal(gaps) converts one."
        )
    if len(orders := sorted({law.order for law in values})) > 1:
        raise InputError(
            f"People keep their phase when a Schedule changes law, so the laws need one order, not {orders}."
        )
    laws = np.array(values, dtype=object)
    laws.flags.writeable = False
    return laws


def numbered(law: Any) -> tuple[list[Any], float | Schedule]:
    """The distinct laws of a Schedule, that of time 0 first, and which holds when. Or one law, and 0."""
    if not isinstance(law, Schedule):
        return [law], 0.0
    numbers = {each: number for number, each in enumerate(dict.fromkeys([law(0.0), *law.values]))}
    return list(numbers), Schedule(law.starts, [numbers[each] for each in law.values], law.period)


def check_start(name: str, schedule: Schedule) -> None:
    if schedule.period is None and schedule.starts[0] > 0:
        raise InputError(f"The Schedule for {name} begins at {schedule.starts[0]:g}; start it at time 0.")


Varying = float | Schedule | Callable[[Any], Any]


def checked(name: str, quantity: Any, *, infinite: bool = False) -> Varying:
    """A number, a Schedule or a function of time. A function's values are checked when it is called."""
    if isinstance(quantity, Schedule):
        check.numbers(name, quantity.values, infinite=infinite)
        check_start(name, quantity)
        return quantity
    return quantity if callable(quantity) else float(check.non_negative(name, quantity, 0, infinite=infinite))


def evaluate(name: str, quantity: Varying, times: Array, *, infinite: bool = False) -> Array:
    """The values at a list of times, also of a function that takes only one number at a time."""
    if not callable(quantity):
        return np.full(len(times), float(quantity))
    try:
        values = quantity(times)
    except (TypeError, ValueError, IndexError):
        values = None
    if np.shape(values) != times.shape:  # pyright: ignore[reportArgumentType, reportCallIssue]
        values = [quantity(time) for time in times.tolist()]
    return check.non_negative(name, values, 1, infinite=infinite)
