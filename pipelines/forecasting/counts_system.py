"""A model of counts, conditioned on what was known at an origin."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from ...estimate.arrivals.level import Track
from ...models import Queue, Schedule, State
from ...models.validation import Array
from ..data.counts import Counts
from ..data.time_units import DAY
from ..model.counts import CountsParts
from .counts_census import Census, carried_on, worked_out
from .counts_history import CountsHistory, handling_work
from .predictive import Count, Predictive
from .system import BASE, Scenario

TRACKED_BINS = 12_000  # of history, through which the levels are followed; older ones have faded


@dataclass(frozen=True, eq=False)
class CountsSystem:
    """`cuts` counts the coming intervals up to the as-of time, and up to the end of each step.

    Every law has a row for each cut. The first row of a flow is for whatever lies before the as-of time.
    """

    model: CountsParts
    history: CountsHistory
    cuts: Array
    scenario: Scenario = BASE

    @classmethod
    def at_end_of(cls, model: CountsParts, known: Counts, times: Array) -> "CountsSystem":
        """`times` are the as-of time and the steps' ends, as `Counts.times` would have them."""
        ends = model.calendar.later(times[0], np.array([DAY]))[0] - times[0] if known.width >= DAY else 0.0
        rate = model.arrivals.calendar_rate.given(known.arrived_by, known.edges[-1])
        history = CountsHistory(known, rate, times[-1] + ends - known.width / 2, TRACKED_BINS)
        return cls(
            model, history, np.searchsorted(history.edges[history.now :], times + ends - known.width / 2)
        )

    @cached_property
    def laws(self) -> dict[str, Predictive]:
        """Each measure that the model can forecast."""
        model, counts = self.model, self.history.counts
        laws: dict[str, Predictive] = {}
        if self.present is not None and model.unlimited:
            laws["in_system"] = self.present
        laws["arrivals"] = self.arrivals
        if model.stays is not None:
            laws["departures"] = self._departures()
        if model.giving_up is not None and "abandoned" in counts.reported:
            track, usual = self.history.ratio_ahead(
                model.giving_up, counts.series("abandoned"), counts.arrivals
            )
            mean, shared = self._totals(track, usual * self.coming)
            laws["abandoned"] = Count(
                mean, track.level.burstiness * mean + (shared + self._arrivals[1]) * mean**2
            )
        if model.assumed.duration and not model.unlimited:
            laws |= self._work(model.assumed.duration * self.scenario.handling_time)
        return laws

    @cached_property
    def coming(self) -> Array:
        """Expected arrivals in each coming interval."""
        return self._due * self._ahead(self._level)

    @cached_property
    def arrivals(self) -> Count:
        """The arrivals in each step."""
        mean, shared = self._arrivals
        return Count(mean, self.model.arrivals.burstiness(1.0) * mean + shared * mean**2)

    @cached_property
    def present(self) -> Count | None:
        """The number present, or for handling times the number who would be if nobody had to wait."""
        if (census := self._census) is None:
            return None
        variance, widening = census[0].variance[0, self.cuts], self.model.widening
        if widening is not None:
            variance = variance * np.interp(self.cuts, *widening)
        return Count(census[0].mean[0, self.cuts], variance)

    @cached_property
    def seconds(self) -> Array:
        """The times asked about, from the as-of time."""
        edges = self.history.edges[self.history.now + self.cuts]
        return edges - edges[0]

    @cached_property
    def queue(self) -> Queue:
        """The queue from the as-of time on, in seconds, with a server for everybody."""
        history, law, planned = self.history, self.model.service, slice(self.cuts[0], None)
        assert law is not None
        edges = history.edges[history.now :][planned]
        starts, level = edges[:-1] - edges[0], self._level
        doubt = level.doubt(*self._view, min(law.mean, self.seconds[-1]) / 2)[0] if level else 0 * self.coming
        shared = (np.minimum(doubt, 1) + self._error**2)[planned]
        return Queue(
            arrival_rate=Schedule(starts, self.coming[planned] / np.diff(edges)),
            service=law,
            patience=self.model.patience,
            service_speed=Schedule(starts, 1 / (self._lengths[planned] * self.scenario.handling_time)),
            dispersion=float(np.average(shared, weights=self.coming[planned] + 1e-300)),
        )

    @cached_property
    def state(self) -> State:
        """As many in service as are expected, with the ages that a steady flow would give them."""
        law, present = self.model.service, self.present
        assert law is not None and present is not None
        size, ages = round(present.mean[0]), np.linspace(0, law.quantile(0.999), 200)
        shares = np.cumsum(law.sf(ages))
        return State(np.interp((np.arange(size) + 0.5) / max(size, 1), shares / shares[-1], ages))

    @cached_property
    def _due(self) -> Array:
        return self.history.due[self.history.now :] * self.scenario.demand

    @cached_property
    def _level(self) -> Track | None:
        return self.history.level(self.model.arrivals.level)

    @cached_property
    def _view(self) -> tuple[Array, Array, Array]:
        return self.history.view(np.array([self.history.now]), len(self._due))

    @cached_property
    def _step(self) -> Array:
        return np.searchsorted(self.cuts, np.arange(len(self._due)), side="right")

    @cached_property
    def _error(self) -> Array:
        """The relative standard error of the calendar's rate in each coming interval."""
        level, history = self._level, self.history
        if level is None:
            return 0 * self._due
        edges = history.edges[history.now :]
        # Far ahead the level is back at its past mean, which a short history gives only roughly.
        forgotten = -np.expm1(-self._view[1][:, None] / level.level.memories)
        of_mean = forgotten**2 @ level.level.averaged(self.model.fitted_until - history.counts.edges[0])
        return np.sqrt(self.model.arrivals.rate_error**2 + history.rate.error(edges[:-1] + 1) ** 2 + of_mean)

    @cached_property
    def _arrivals(self) -> tuple[Array, Array]:
        """Each step's expected arrivals, and the relative variance of the rate that they share."""
        mean, shared = self._totals(self._level, self._due)
        return mean, shared + (self._summed(self.coming * self._error) / np.maximum(mean, 1e-100)) ** 2

    @cached_property
    def _handling(self) -> tuple[Track | None, Array]:
        model, counts = self.model, self.history.counts
        if model.handling is None or model.assumed.duration is None:
            return None, np.ones(len(self._due))
        none = np.zeros(len(counts))
        work = (
            handling_work(counts, model.assumed.duration) if "duration" in counts.reported else (none, none)
        )
        return self.history.ratio_ahead(model.handling, *work)

    @cached_property
    def _lengths(self) -> Array:
        """Each coming interval's expected duration, over the overall mean."""
        return self._handling[1] * self._ahead(self._handling[0])

    @cached_property
    def _census(self) -> tuple[Census, Track | None] | None:
        model, history = self.model, self.history
        if model.stays is not None:
            origin = np.array([history.now])
            return carried_on(history, model.arrivals, model.stays, origin, len(self._due), self.scenario)
        # A day's total does not say how many short visits overlap.
        if model.service is None or model.service.mean < DAY / 2 <= model.width:
            return None
        return worked_out(history, model.arrivals, model.service, self._lengths, self.scenario), None

    def _departures(self) -> Count:
        census, pace = self._census or (None, None)
        assert census is not None and pace is not None
        leaving, new = (
            np.maximum(self.coming - np.diff(each[0]), 0) for each in (census.mean, census.newcomers)
        )
        mean, shared = self._totals(pace, leaving / self._ahead(pace))
        # Over a step of many stays, all who came have left, whatever the pace.
        new_share = self._summed(new) / np.maximum(mean, 1e-100)
        by_pace = pace.level.burstiness * mean + shared * mean**2
        by_flow = (
            self.arrivals.variance
            + census.variance[0, self.cuts]
            + census.variance[0, np.append(0, self.cuts[:-1])]
        )
        return Count(mean, np.minimum(by_pace + self._arrivals[1] * (new_share * mean) ** 2, by_flow))

    def _work(self, mean: float) -> dict[str, Predictive]:
        """The mean handling time of each step's arrivals, and their work in erlangs."""
        (track, usual), people = self._handling, self.arrivals.mean
        work, shared = self._totals(track, usual * self.coming)
        chance = track.level.burstiness if track else 0.0  # a stated duration is taken as it is
        # With nobody expected, the usual duration of those hours stands.
        weights = self.coming + 1e-9
        handling = mean * self._summed(weights * self._lengths) / np.maximum(self._summed(weights), 1e-100)
        load = work * mean / np.diff(self.seconds, prepend=-1.0)
        spread = shared + chance / np.maximum(people, 1)
        laws = {"load": _gamma(load, spread + self.arrivals.variance / np.maximum(people, 1e-100) ** 2)}
        return laws | ({"handling_seconds": _gamma(handling, spread)} if track else {})

    def _ahead(self, track: Track | None) -> Array:
        return np.ones(len(self._due)) if track is None else track.ahead(*self._view)[0]

    def _summed(self, values: Array) -> Array:
        return np.bincount(self._step, values, len(self.cuts))

    def _totals(self, track: Track | None, due: Array) -> tuple[Array, Array]:
        """The mean of each step's total under a level, and the relative variance that the level adds."""
        if track is None:
            return self._summed(due), np.zeros(len(self.cuts))
        history, (bins, seconds, _) = self.history, self._view
        days = history.day[history.now :] - history.day[history.now - 1]
        mean, variance = track.totals(bins[0], due, seconds, days, self._step)
        return mean, (variance - track.level.burstiness * mean) / np.maximum(mean, 1e-100) ** 2


def _gamma(mean: Array, relative_variance: Array) -> Predictive:
    shape = 1 / np.clip(relative_variance, 1e-9, 1e3)[:, None]
    return Predictive(mean, lambda levels: mean[:, None] * gammaincinv(shape, levels) / shape)
