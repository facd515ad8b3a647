"""What the planner knows is coming: campaigns, matches, school holidays and outages."""

from typing import NamedTuple

import numpy as np

from ...models.validation import Array

EXCLUDE = "exclude"  # the name of a span that is kept out of the fit


class Event(NamedTuple):
    """A span of the wall clock, in seconds since its 1970. With no `factor`, its effect is to be fitted."""

    start: float
    end: float
    name: str
    factor: float | None = None


def covered(events: list[Event], edges: Array) -> Array:
    """The share of each interval between these wall-clock times that lies in some of the events."""
    if not events:
        return np.zeros(len(edges) - 1)
    starts, ends = np.array(sorted(event[:2] for event in events)).T
    ends = np.maximum.accumulate(ends)
    starts = np.maximum(starts, np.append(-np.inf, ends[:-1]))  # what overlaps counts once
    before = np.append(0, np.cumsum(ends - starts))
    inside = np.interp(edges, np.column_stack([starts, ends]).ravel(), np.repeat(before, 2)[1:-1])
    return np.round(np.diff(inside) / np.maximum(np.diff(edges), 1e-9), 9)


def excluded(events: tuple[Event, ...]) -> list[Event]:
    """The spans to keep out of the fit."""
    return [event for event in events if event.name == EXCLUDE]
