"""The delay that everybody has (ringing, triage, set-up), told apart from queueing for a server."""

from typing import NamedTuple

import numpy as np

from ..inputs import Flags, Floats, Ints

DELAY_LEVELS = (np.arange(40) + 0.5) / 40  # at which the law of the delay is kept
QUIETEST = 0.1  # the share of arrivals, those who met the most idle servers, whose waits show the delay
FEWEST_QUIET = 20
BUSIEST = (0.2, 0.05, 0.01)  # shares of arrivals in which to look for queueing, since it may be rare
GROWTH = 0.25  # of the quiet wait, by which the crowded one must be longer to call it queueing
SURE = 4  # standard errors; neighbours' waits are correlated, so the usual two are too few


class Delay(NamedTuple):
    """`quantiles` are at `DELAY_LEVELS`, and all zero if people with a free server start at once."""

    quantiles: Floats
    queueing: bool  # whether waits also grow with the crowd


def fit_delay(waits: Floats, served: Flags, crowd: Ints, busy: Ints, slot: Ints) -> Delay:
    """Split waits by the `crowd` that each arrival found present, of whom `busy` were in service.

    Arrivals are compared within their `slot`, such as the hour, since the servers differ between slots.
    """
    size = slot.max() + 1
    arrivals = np.maximum(np.bincount(slot, minlength=size), 1)
    typical = np.bincount(slot, busy, size) / arrivals
    spread = np.sqrt(np.bincount(slot, (busy - typical[slot]) ** 2, size) / arrivals)
    most = np.ones(size)
    np.maximum.at(most, slot, busy)
    servers = np.clip(typical + 2 * spread, 1, most)[slot]  # about the most that are ever busy then
    idle = (servers - crowd) / np.sqrt(servers + 1)
    quiet = (
        served
        & (crowd <= servers - 1)
        & (idle >= np.quantile(idle, 1 - max(QUIETEST, FEWEST_QUIET / len(idle))))
    )
    if quiet.sum() < FEWEST_QUIET / 2 or np.median(waits[quiet]) == 0:
        return Delay(np.zeros(len(DELAY_LEVELS)), True)

    usual_crowd, usual_wait = (np.bincount(slot, values, size) / arrivals for values in (crowd, waits))
    ranked = np.argsort((crowd - usual_crowd[slot]) / np.sqrt(usual_crowd[slot] + 1), kind="stable")
    excess, base = (waits - usual_wait[slot])[ranked], float(waits[quiet].mean())
    calm, growth = excess[: len(excess) // 2], 0.0
    for share in BUSIEST:
        crowded = excess[-max(round(share * len(excess)), FEWEST_QUIET) :]
        gap = crowded.mean() - calm.mean()
        if gap > SURE * np.sqrt(crowded.var() / len(crowded) + calm.var() / len(calm)):
            growth = max(growth, float(gap))
    queueing = growth > max(GROWTH * base, waits[quiet].std())  # or it could not be told from a long delay
    return Delay(np.quantile(waits[quiet if queueing else served], DELAY_LEVELS), bool(queueing))
