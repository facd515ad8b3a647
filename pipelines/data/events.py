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
    spans = merged(np.array([event[:2] for event in events]))
    before = np.append(0, np.cumsum(spans[:, 1] - spans[:, 0]))
    inside = np.interp(edges, spans.ravel(), np.repeat(before, 2)[1:-1])
    return np.round(np.diff(inside) / np.maximum(np.diff(edges), 1e-9), 9)


def excluded(events: tuple[Event, ...]) -> list[Event]:
    """The spans to keep out of the fit."""
    return [event for event in events if event.name == EXCLUDE]


def merged(spans: Array) -> Array:
    """The same time as these starts and ends cover, as spans that are in order and apart."""
    if not len(spans):
        return spans
    starts, ends = spans[np.argsort(spans[:, 0])].T
    ends = np.maximum.accumulate(ends)
    apart = starts[1:] > ends[:-1]
    return np.column_stack([starts[np.append(True, apart)], ends[np.append(apart, True)]])
