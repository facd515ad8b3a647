"""Service targets, and the fewest servers that meet them in steady state (Erlang A and C)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincc, gammaln

from .. import validation as check
from ..errors import InputError

MOST_WAITING = 5_000_000


class Performance(NamedTuple):
    """Shares of all offered arrivals: answered within the target's time, giving up, and having to wait."""

    service_level: Any
    p_abandon: Any
    p_delay: Any


@dataclass(frozen=True)
class Target:
    """Answer at least `service_level` of all arrivals `within` a time, and cap the other two shares."""

    service_level: float = 0.0
    within: float = 0.0
    p_abandon: float = 1.0
    p_delay: float = 1.0

    def __post_init__(self) -> None:
        check.non_negative("within", self.within, 0)
        for name in ("service_level", "p_abandon", "p_delay"):
            check.probabilities(name, getattr(self, name), 0)
        if self.service_level == 1 or 0 in (self.p_abandon, self.p_delay):
            raise InputError(
                "No number of servers makes waiting impossible: aim for a share short of 100%, such as 99%."
            )

    def excess(self, achieved: Performance) -> Any:
        """Failures over those allowed, for the part of the target that fares worst. Up to 1 meets it."""
        late = (1 - achieved.service_level) / (1 - self.service_level)
        ratios = [late, achieved.p_abandon / self.p_abandon, achieved.p_delay / self.p_delay]
        asked = [self.service_level > 0, self.p_abandon < 1, self.p_delay < 1]
        return np.max([ratio * counts for ratio, counts in zip(ratios, asked, strict=True)], axis=0)


def steady_performance(
    arrival_rate: float,
    mean_service: float,
    servers: int,
    *,
    within: float = 0.0,
    mean_patience: float | None = None,
) -> Performance:
    """The steady state of the M/M/n+M queue (Erlang A), or of M/M/n (Erlang C), exactly.

    Args:
        arrival_rate: Arrivals in one unit of time. Any unit will do, if it is used throughout.
        mean_service: The mean service time.
        servers: How many are at work.
        within: The answer time of the service level.
        mean_patience: The mean time until giving up; None if nobody does.

    Returns:
        A `Performance`: the shares of all arrivals who are answered in time, give up, and have to wait.

    Example:
        >>> round(steady_performance(100 / 1800, 180, 14, within=20).service_level, 2)
        0.89
    """
    load = float(
        check.non_negative("arrival_rate", arrival_rate, 0) * check.positive("mean_service", mean_service)
    )
    servers = check.whole("servers", servers, 0, MOST_WAITING)
    within = float(check.non_negative("within", within, 0))
    if load == 0:
        return Performance(1.0, 0.0, 0.0)
    if servers == 0 or (mean_patience is None and servers <= load):
        return Performance(0.0, float(mean_patience is not None), 1.0)
    # Each state's weight, as a logarithm, relative to that of the state with all busy and nobody waiting.
    busy = np.arange(servers)
    free = np.logaddexp.reduce((busy - servers) * np.log(load) + gammaln(servers + 1) - gammaln(busy + 1))
    if mean_patience is None:
        delay = float(np.exp(-np.logaddexp(0, free + np.log1p(-load / servers))))
        return Performance(float(1 - delay * np.exp((load - servers) * within / mean_service)), 0.0, delay)

    patience = float(check.positive("mean_patience", mean_patience))
    inflow, outflow = arrival_rate * patience, servers * patience / mean_service
    longest = max(inflow - outflow, 0) + 10 * np.sqrt(inflow) + 50
    check.within_limit(
        "places in the queue", longest, MOST_WAITING, "leave out mean_patience if it is that long"
    )
    ahead = np.arange(int(longest))
    queued = np.append(0.0, np.cumsum(np.log(inflow / (outflow + ahead[1:]))))
    chance = np.exp(queued - np.logaddexp.reduce(queued, initial=free))
    served = outflow / (outflow + ahead + 1)
    # Behind so many others, exp(-wait / patience) of someone who is served has a beta law.
    in_time = betaincc(outflow + 1, ahead + 1, np.exp(-within / patience))
    # In deep overload, rounding can carry a sum of chances past 0 or 1.
    shares = [1 - chance @ (1 - served * in_time), chance @ (1 - served), chance.sum()]
    return Performance(*np.clip(shares, 0, 1).tolist())


def fewest_servers(
    arrival_rate: float, mean_service: float, target: Target, *, mean_patience: float | None = None
) -> int:
    """The fewest servers that meet a target in steady state, by Erlang A or C.

    Args:
        arrival_rate: Arrivals in one unit of time. Any unit will do, if it is used throughout.
        mean_service: The mean service time.
        target: The shares to reach.
        mean_patience: The mean time until giving up; None if nobody does.

    Returns:
        The number of servers; 0 if nobody comes.

    Example:
        >>> fewest_servers(100 / 1800, 180, Target(service_level=0.8, within=20))
        14
    """

    def enough(servers: int) -> bool:
        achieved = steady_performance(
            arrival_rate, mean_service, servers, within=target.within, mean_patience=mean_patience
        )
        stable = mean_patience is not None or servers > arrival_rate * mean_service or arrival_rate == 0
        return stable and bool(target.excess(achieved) <= 1)

    return 0 if enough(0) else first_enough(enough, int(arrival_rate * mean_service) + 1)


def first_enough(enough: Callable[[int], bool], guess: int) -> int:
    """The fewest servers from 1 that are `enough`, if more never do worse."""
    low, high = 0, guess
    while not enough(high):
        low, high = high, high + 1 + int(3 * np.sqrt(high))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
