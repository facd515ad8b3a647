"""The one validated type that every log becomes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...models.errors import InputError
from ...models.result import Result
from . import inspection
from .coverage import Coverage
from .events import Event, excluded
from .records import ABANDONED_UNTIMED, ARRAYS, ENDINGS, Ending
from .sorting import in_natural_order, sort_order


@dataclass(frozen=True, eq=False, repr=False)
class Log(Coverage, Result):
    """Visits to one queue, sorted by arrival. Times are seconds since 1970; `clock` turns them into dates.

    An open stay has an infinite `departure`, and a visit that never reached a server has a NaN
    `service_start`. Servers and customers are codes, -1 where unknown: the ids themselves are not kept.
    `category`, where there is one, is each visit's index into the labels in `categories`.
    `ending` marks the visits that were neither plainly served nor plainly abandoned: see `Ending`.
    """

    @classmethod
    def from_arrays(
        cls,
        arrival: ArrayLike,
        departure: ArrayLike,
        *,
        service_start: ArrayLike | None = None,
        abandoned: ArrayLike | None = None,
        server: ArrayLike | None = None,
        customer: ArrayLike | None = None,
        category: ArrayLike | None = None,
        categories: Sequence[str] = (),
        ending: ArrayLike | None = None,
        end: float | None = None,
        **details: Any,
    ) -> "Log":
        """A log from times in seconds, in any order. With `end`, it is what was known at that time.

        `category` holds each visit's index into `categories`; without those, it holds the labels themselves.
        """
        arrival, departure = np.asarray(arrival, dtype=float), np.asarray(departure, dtype=float)
        if not len(arrival) or not np.isfinite(arrival).all() or not (departure >= arrival).all():
            raise InputError("A log needs at least one visit, each with a departure at or after its arrival.")
        if category is not None:
            category, categories = _coded(np.asarray(category), categories)
        given = {
            "arrival": arrival,
            "departure": departure,
            "service_start": service_start,
            "abandoned": np.zeros(len(arrival), bool) if abandoned is None else abandoned,
            "server": server,
            "customer": customer,
            "category": category,
            "ending": ending,
        }
        arrays = {
            name: np.asarray(values, ARRAYS[name]) for name, values in given.items() if values is not None
        }
        order = sort_order(list(arrays.values()), np.arange(len(arrival)))
        arrays = {name: values[order] for name, values in arrays.items()}
        log = cls.from_sorted(arrays, categories=tuple(categories), **details)
        return log if end is None else log.as_of(end)

    @classmethod
    def from_sorted(cls, arrays: dict[str, np.ndarray], **details: Any) -> "Log":
        """A log from valid arrays in order, observed until the latest time in them."""
        times = [arrays[name] for name in ("arrival", "service_start", "departure") if name in arrays]
        if (stays := details.get("stays")) is not None:  # an open journey moves on
            times += [stays.entered] + ([] if stays.began is None else [stays.began])
        latest = max(float(values.max(where=np.isfinite(values), initial=-np.inf)) for values in times)
        return cls(end=latest, **{**details, **arrays})

    def __repr__(self) -> str:
        return f"<Log {self.name!r}: {len(self):,} visits>"

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What a user should know before trusting results from this log."""
        return inspection.warnings(self)

    def select(self, rows: ArrayLike) -> "Log":
        """The visits that a boolean mask marks, as a log with the same end, clock and category labels.

        For example, `log.select(log.category == log.categories.index("urgent"))`.
        """
        rows = np.asarray(rows)
        if rows.dtype != bool or rows.shape != self.arrival.shape:
            raise InputError(f"Visits are selected by a true or false value for each of the {len(self):,}.")
        arrays: dict[str, Any] = {name: values[rows] for name, values in self.arrays.items()}
        return replace(self, stays=None, **arrays)

    def as_of(self, t: float) -> "Log":
        """What was known at `t`: no later arrivals, and everybody then present as an open stay."""
        count = int(np.searchsorted(self.arrival, t, side="right"))
        present = np.flatnonzero(self.departure[:count] > t)
        known: dict[str, Any] = {"arrival": self.arrival[:count]}
        for name in ("departure", "abandoned", "service_start", "server", "customer", "category", "ending"):
            if (values := getattr(self, name)) is not None:
                known[name] = values[:count].copy()
        known["departure"][present] = np.inf
        known["abandoned"][present] = False
        if self.ending is not None:
            known["ending"][present] = Ending.PLAIN
        if self.service_start is not None:
            waiting = present[~(self.service_start[present] <= t)]
            known["service_start"][waiting] = np.nan
            if self.server is not None:
                known["server"][waiting] = -1
        # People who arrived together were sorted by departure, which is not known yet.
        order = present[np.lexsort([values[present] for values in reversed(known.values())])]
        for name in known.keys() - {"arrival"}:
            known[name][present] = known[name][order]
        known["stays"] = self.stays and self.stays.as_of(t)
        view = replace(self, end=float(t), cut=True, finished_by=self.listed_until, **known)
        finished = np.searchsorted(self._departures, t, side="right")
        object.__setattr__(view, "_departures", self._departures[:finished])  # spares every view a sort
        return view

    def excluding(self, events: tuple[Event, ...]) -> "Log":
        """The same log, with the spans that a calendar excludes counted as gaps."""
        spans = tuple(excluded(events))
        return self if spans == self.excluded else replace(self, excluded=spans)

    def known_at(self, when: str | date | None) -> "Log":
        """`as_of` for a time that a user has written; the whole log if there is none."""
        if when is None:
            return self
        if (t := self.clock.parse(when)) < self.start:
            raise InputError(
                f"{when} is before the log begins on {self.clock.describe(self.start)}: choose a later time."
            )
        return self.as_of(t)

    def require_sense(self) -> None:
        """Refuse a log whose reading makes no sense as a whole, for any work beyond inspecting it."""
        if self.reading.objections:
            raise InputError(inspection.objection(self))

    def require_stays(self) -> None:
        """Refuse a log that does not say who left when, for work that needs the length of each stay."""
        self.require_sense()
        if not self.paired:
            raise InputError(
                f"The events in {self.name} have no ids, so they give the birth and death rates but not the "
                "length of any stay: export an id with each event, and name it with --visit-id."
            )

    def to_dict(self) -> dict[str, Any]:
        """What `queuelens inspect --json` prints."""
        return inspection.facts(self, self.warnings)

    def summary(self) -> str:
        """What was read, what was dropped, and how far the log can be trusted."""
        return inspection.summary(self)

    def to_frame(self) -> pd.DataFrame:
        """The visits, as a table that `read_log` reads back."""
        table: dict[str, Any] = {"arrival": self.clock.stamps(self.arrival)}
        if self.service_start is not None:
            table["service_start"] = self.clock.stamps(self.service_start)
        table["departure"] = self.clock.stamps(self.departure)
        outcome, labels = np.where(np.isinf(self.departure), -1, self.abandoned), ["served", "abandoned"]
        if self.ending is not None:
            labels += [*ENDINGS.values(), ABANDONED_UNTIMED]
            special = np.where(self.abandoned, len(labels) - 1, self.ending + 1)
            outcome = np.where(self.ending == Ending.PLAIN, outcome, special)
        table["outcome"] = pd.Categorical.from_codes(outcome, pd.Index(labels))
        for name, codes in (("server", self.server), ("customer", self.customer)):
            if codes is not None:
                table[name] = pd.arrays.IntegerArray(codes + 1, codes < 0)
        if self.category is not None:
            table["category"] = pd.Categorical.from_codes(self.category, pd.Index(self.categories))
        return pd.DataFrame(table)


def _coded(category: np.ndarray, categories: Sequence[str]) -> tuple[np.ndarray, Sequence[str]]:
    if not len(categories):
        labels, codes = np.unique(np.where(pd.isna(category), "", category.astype(str)), return_inverse=True)
        return in_natural_order(codes, labels.tolist())
    if not np.isin(category, np.arange(len(categories))).all():
        raise InputError(f"Each category must be an index into the {len(categories)} categories given.")
    return category, categories
