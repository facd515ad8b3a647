"""Simulated visits, one by one: a log in the making."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import validation as check
from ...errors import InputError
from ...queue import Queue, State, starting_state
from ...result import Result
from ...validation import Array
from .simulator import Simulator

if TYPE_CHECKING:
    import pandas as pd

MOST_VISITS = 30_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Visits(Result):
    """One entry a visit, by replication and then in order of arrival; those there at time 0 come first.

    `service_start` is NaN for someone never served, and `departure` infinite for someone who never leaves.
    A retrial is a new visit by the same `customer`. Customers are numbered within their replication.
    """

    arrival: Array
    service_start: Array
    departure: Array
    abandoned: Array
    customer: Array
    replication: Array

    def __len__(self) -> int:
        return len(self.arrival)

    def __repr__(self) -> str:
        return f"Visits({len(self):,} simulated)"

    def summary(self) -> str:
        """How many came, and how many of them were served, gave up or never leave."""
        served = (np.isfinite(self.departure) & ~self.abandoned).sum()
        never = f" {still_open:,} never leave." if (still_open := np.isinf(self.departure).sum()) else ""
        ends = f"{served:,} served and {self.abandoned.sum():,} abandoned"
        return f"{len(self):,} simulated visits: {ends}.{never}"

    def to_frame(self, origin: Any = "2024-01-01", unit: Any = "s") -> "pd.DataFrame":
        """A log that `read_log` reads. Time 0 is `origin`, and one unit of time lasts `unit`, such as "min".

        The `outcome` is "served", "abandoned", or "open" for someone who never leaves.
        With several replications there is a `replication` column, and each is a log of its own.
        """
        import pandas as pd

        try:
            zero, tick = pd.Timestamp(origin), pd.Timedelta(f"1{unit}" if str(unit).isalpha() else unit)
            microseconds = tick.value / 1000
        except ValueError:
            zero, microseconds = None, 0
        if not (isinstance(zero, pd.Timestamp) and microseconds >= 1):
            raise InputError(
                f'origin must be a date and unit a duration such as "min", not {origin!r} and {unit!r}.'
            )

        def stamps(times: Array) -> Any:
            offsets = np.round(np.where(np.isfinite(times), times, np.nan) * microseconds)
            return zero.as_unit("us") + pd.TimedeltaIndex(offsets.astype("timedelta64[us]"))

        columns = {name: stamps(getattr(self, name)) for name in ("arrival", "service_start", "departure")}
        outcome = np.select([self.abandoned, np.isinf(self.departure)], ["abandoned", "open"], "served")
        columns |= {"outcome": outcome, "customer": self.customer + 1}
        return pd.DataFrame(columns | ({"replication": self.replication} if self.replication.any() else {}))


def simulate_visits(
    queue: Queue, until: float, replications: int = 1, start: State | None = None, seed: int = 0
) -> Visits:
    """Every visit that begins by time `until`, each followed to its end. Nobody arrives or retries later.

    Args:
        queue: The model.
        until: The last moment of arrival, in the queue's own unit of time.
        replications: How many independent paths.
        start: Who is there at time 0. By default, nobody.
        seed: With the same seed, queues that differ only in their servers meet the same customers.

    Returns:
        `Visits`, whose `to_frame()` is a log that `read_log` reads.

    Example:
        >>> visits = simulate_visits(Queue(0, Fixed(2), servers=1), until=1, start=State(waiting=2))
        >>> visits.departure
        array([2., 4.])
    """
    return draw_visits(queue, until, replications, start, seed, paired=False)


def draw_visits(
    queue: Queue, until: float, replications: int, start: State | None, seed: int, *, paired: bool
) -> Visits:
    """`simulate_visits`, whose Polya days may be `paired` to span busy and quiet evenly."""
    times = check.non_negative("until", until, 0).reshape(1)
    replications = check.whole("replications", replications, 1, MOST_VISITS)
    simulator = Simulator(queue, times, starting_state(queue, start), seed)
    check.within_limit("visits", replications * simulator.customers, MOST_VISITS, "simulate fewer at a time")
    arrival, begin, departure, abandoned, customer, replication = simulator.run(replications, True, paired)[
        1
    ].T
    return Visits(
        arrival.copy(),
        begin.copy(),
        departure.copy(),
        abandoned > 0,
        customer.astype(int),
        replication.astype(int),
    )
