"""The order of service, as users write it and as they are told it."""

from collections.abc import Sequence

import numpy as np

from ...models.errors import InputError
from ...models.network.model import DISCIPLINES, Discipline
from ..data.wording import listing

SPELLING = (
    "write auto, arrival, priority or accumulating; or give the order, as in priority=urgent,minor or "
    "accumulating=urgent:3,minor:1"
)


def forced_kind(text: str) -> str | None:
    """The kind of discipline that the user asks for; None if the log is to decide."""
    kind, equals, _ = str(text).partition("=")
    if kind not in (DISCIPLINES[1:] if equals else ("auto", *DISCIPLINES)):
        raise InputError(f"{text!r} is not a discipline: {SPELLING}.")
    return None if kind == "auto" else kind


def forced_discipline(text: str, categories: Sequence[str]) -> Discipline | None:
    """The whole discipline, if the text gives its order. Categories that it leaves out come last."""
    kind, equals, listed = text.partition("=")
    if not equals:
        return None
    parts, weights = [part.strip() for part in listed.split(",")], {}
    for place, part in enumerate(parts):
        label, _, rate = (part, "", len(parts) + 1 - place) if kind == "priority" else part.rpartition(":")
        if label not in categories or not str(rate).replace(".", "", 1).isdecimal() or not float(rate):
            raise InputError(f"Cannot read {part!r}: the categories are {listing(categories)}; {SPELLING}.")
        weights[label] = float(rate)
    last = 1.0 if kind == "priority" else min(weights.values())
    return Discipline(kind, tuple(weights.get(label, last) for label in categories))


def describe_discipline(discipline: Discipline, categories: Sequence[str]) -> str:
    """Who goes first, in words."""
    weights = np.array(discipline.weights)
    if len(set(discipline.weights)) < 2:
        return "by arrival"
    if discipline.kind == "priority":
        tiers = (" = ".join(np.array(categories)[weights == rank]) for rank in np.unique(weights)[::-1])
        return f"strict priority, {' > '.join(tiers)}"
    rates = (f"{categories[each]} {weights[each] / weights.max():.2g}" for each in np.argsort(-weights))
    return f"priority that grows with waiting, at the rates {', '.join(rates)}"
