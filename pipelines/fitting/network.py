"""Fitting the categories and the stages: who comes, in what order they are served, and where they go next."""

from dataclasses import dataclass, replace

import numpy as np

from ...estimate.durations.stays import HOURS, SLOTS
from ...estimate.network.blocking import find_limit, full_since, ready_times
from ...estimate.network.discipline import fit_discipline
from ...estimate.network.durations import Timed, fit_laws, fit_timed, unrounded
from ...estimate.network.shares import Shares, fit_shares, shrunk_ratio
from ...estimate.phases.phase_type import fit_phase_type
from ...models import InputError, Schedule
from ...models.laws.step_hazard import StepHazard
from ...models.network import OUT
from ...models.network.model import Discipline
from ...models.validation import Array
from ..data.groups import stage_log, stays_of
from ..data.log import Log
from ..data.stays import Stays
from ..data.time_units import DAY, describe_duration
from ..data.wording import listing
from ..model.discipline import describe_discipline, forced_discipline, forced_kind
from ..model.network import FittedNetwork, FittedStage, hours_of_week
from ..model.parts import Parts
from . import service as serving
from .evidence import AS_ASKED, Evidence

MOST_STAYS = 30_000  # the latest of each stage; more would add work, and lag behind any change
MIX_HALF_LIFE, MIX_CASES = 56 * DAY, 3000  # the mix drifts, but it takes so many arrivals to see it
BAND_SHARES = (0.2, 0.4, 0.6, 0.8)  # of the stays, which part those that may have routes of their own
RECENT, RECENT_STAYS = 84 * DAY, 30  # in which a limit must show: this long, or so many mean stays
FOUND_FULL = 0.8  # of those who queue, for a ceiling to be the limit that they queue for
LONG_WAIT, LONGEST_WAIT = 0.995, 28 * DAY  # the quantile that a simulation allows twice over, and its cap
FEWEST_FINISHED = 30  # stays, below which a stage's or a category's forecast is doubted
SHOWN_ROUTES = 4


def fit_network(log: Log, model: Parts, seed: int, evidence: Evidence) -> FittedNetwork | None:
    """The network of a log that has categories or stages. Categories alone share the model's servers."""
    if model.specification.discipline != "auto" and (not log.categories or stays_of(log).began is None):
        raise InputError(
            "A discipline orders the waits of categories: the log needs --category and service starts."
        )
    if log.stays is None and not log.categories:
        return None
    if log.stays is not None and model.specification.roster is not None:
        raise InputError(
            "With --stage, each stage's places are read from the log, so fit takes no --roster. To try other "
            "places, give forecast a --roster such as Ward=40."
        )
    fitter = _Fitter(log, stays_of(log), model, seed, evidence)
    numbers = range(len(fitter.stays.stages))
    places = [np.inf if log.stays is None else fitter.places(number) for number in numbers]
    ready = fitter.ready(places)
    parts = tuple(fitter.stage(number, places[number], ready) for number in numbers)
    waits = np.fmin(fitter.began, np.minimum(fitter.stays.left, log.end)) - fitter.stays.entered
    longest = max(np.quantile(np.append(waits[fitter.rows(number)], 0), LONG_WAIT) for number in numbers)
    labels = () if log.stays is None else log.stays.stages
    if labels:
        why = "The parts for whole journeys serve the other methods, and plans that name no stage."
        evidence.record("default forecast", "the network of these stages, whose sum is the total", why)
    return FittedNetwork(labels, log.categories, parts, fitter.mix(), min(2 * float(longest), LONGEST_WAIT))


@dataclass
class _Fitter:
    log: Log
    stays: Stays
    model: Parts
    seed: int
    evidence: Evidence

    def __post_init__(self) -> None:
        log, stays = self.log, self.stays
        self.began = stays.entered if stays.began is None else stays.began
        self.category = np.zeros(len(stays), np.int32) if stays.category is None else stays.category
        self.categories = max(len(log.categories), 1)
        # Earlier stays are listed only if they lasted, and some that ended have no known length.
        self.usable = stays.entered >= log.listed_from
        if log.stays is None:
            self.usable &= log.timed | np.isinf(log.departure)

    def rows(self, stage: int) -> Array:
        return np.flatnonzero(self.usable & (self.stays.stage == stage))[-MOST_STAYS:]

    def record(self, stage: int, what: str, chosen: str, why: str) -> None:
        label = f"{what} by category" if self.log.stays is None else f"{self.stays.stages[stage]}, {what}"
        self.evidence.record(label, chosen, why)

    def mix(self) -> Shares:
        stays, log = self.stays, self.log
        rows = np.flatnonzero((stays.previous == OUT) & (stays.entered >= log.listed_from))
        age = log.end - stays.entered[rows]
        weights = 0.5 ** (age / max(MIX_HALF_LIFE, age[max(len(age) - MIX_CASES, 0)]))
        slot = self.model.calendar.hour_of_week(stays.entered[rows])
        door = stays.stage[rows] * self.categories + self.category[rows]
        circumstances = [(slot % HOURS, HOURS), (slot // HOURS, SLOTS // HOURS), (slot, SLOTS)]
        if log.categories:
            shares = np.bincount(self.category[rows], weights, self.categories) / weights.sum()
            chosen = ", ".join(
                f"{label} {share:.0%}" for label, share in zip(log.categories, shares, strict=True)
            )
            self.evidence.record(
                "categories", chosen, "The mix follows the hour and weekday as far as the log shows."
            )
        return fit_shares(door, len(stays.stages) * self.categories, circumstances, weights)

    def places(self, stage: int) -> float:
        """A ceiling on the number in service. Where people queue below it, staffing is what limits them."""
        rows = self.stays.rows_of(stage)
        served = rows[np.isfinite(self.began[rows])]
        began, left, end = self.began[served], self.stays.left[served], self.log.end
        if len(served) < FEWEST_FINISHED:
            return np.inf
        span = max(RECENT, RECENT_STAYS * float(np.mean(np.minimum(left, end) - began)))
        limit = find_limit(began, left, max(end - span, self.log.warm_from), end)
        queued = began[(began - self.stays.entered[served] > self.log.resolution) & (began > end - span)]
        if len(queued) and np.mean(full_since(began, left, limit, queued) < queued) < FOUND_FULL:
            return np.inf
        return limit

    def ready(self, places: list[float]) -> Array:
        """When each stay could have ended, had the next stage not been full."""
        stays, ready = self.stays, self.stays.left.copy()
        for stage in np.flatnonzero(np.isfinite(places)).tolist():
            own = stays.rows_of(stage)
            movers = stays.previous[own]
            movers = movers[(movers != OUT) & (stays.stage[movers] != stage)][-MOST_STAYS:]
            movers = movers[np.isfinite(self.began[movers])]
            if len(movers) and np.array_equal(self.began[own], stays.entered[own]):
                moved = stays.left[movers]
                since = full_since(stays.entered[own], stays.left[own], places[stage], moved)
                kind = stays.stage[movers] * self.categories + self.category[movers]
                ready[movers] = ready_times(self.began[movers], moved, since, kind, self.seed)
                self.record(
                    stage,
                    "boarding",
                    f"{np.mean(since < moved):.0%} find it full, and the mean wait upstream is about "
                    f"{describe_duration(float(np.mean(moved - ready[movers])))}",
                    "When people were ready to move is not in the log, and is inferred from the census.",
                )
        return ready

    def stage(self, number: int, places: float, ready: Array) -> FittedStage:
        stays, log, model, rows = self.stays, self.log, self.model, self.rows(number)
        own = log if log.stays is None else stage_log(log, number)
        setup, limited = model.delay, not model.unlimited
        if log.stays is not None:
            setup, no_limit = serving.choose_delay(own, model.calendar, Evidence())
            limited = own.service_start is not None and (not no_limit or places < np.inf)
        setup = setup if limited else serving.NO_DELAY
        served = rows[np.isfinite(self.began[rows])]
        began, over = self.began[served] - setup.mean(), np.isfinite(stays.left[served])
        service = self._as_forced(self._timed(began, ready[served], served))
        hours = self._hours(began)
        clock = Schedule(hours.starts, service.speeds[hours.values.astype(np.int64)])
        done = served[over]
        routes, bands = self._routes(
            done, clock.integral(ready[done]) - clock.integral(began[over]), ready[done]
        )
        gave_up, ended = (
            np.bincount(self.category[done], each, self.categories) for each in (stays.abandoned[done], None)
        )
        lost = gave_up.sum() / max(len(done), 1)
        lost = np.minimum(lost * shrunk_ratio(gave_up, lost * ended), 1)
        part = FittedStage(service, routes, bands, own.service_start is not None, setup, lost, places=places)
        if part.shows_waits and len(rows):
            part = self._with_waiting(number, part, rows, limited)
        if limited and log.stays is not None and places == np.inf:
            staffing = serving.choose_staffing(own, model.calendar, part.mean_service, setup, self.seed)[0]
            part = replace(part, staffing=staffing)
        self._describe(number, part, done)
        return part

    def _hours(self, times: Array) -> Schedule:
        return hours_of_week(self.model.calendar, times.min(initial=self.log.end), self.log.end)

    def _timed(self, began: Array, ended: Array, rows: Array, finished: Array | None = None) -> Timed:
        finished = np.isfinite(ended) if finished is None else finished
        ended, tick = np.minimum(ended, self.log.end), self.log.resolution
        if not finished.any():  # as if the one that has lasted longest were half over
            law = StepHazard(
                np.zeros(1), 0.5 / np.array([max(np.sum(ended - began), self.log.recent_stay, 1.0)])
            )
            return Timed((law,) * self.categories, np.ones(SLOTS))
        return fit_timed(
            began, ended, finished, self.category[rows], self.categories, self._hours(began), tick
        )

    def _as_forced(self, timed: Timed) -> Timed:
        """The nearest phase-type laws, if the user has asked for a kind or an order."""
        forced, levels = self.model.specification, (np.arange(500) + 0.5) / 500
        if forced.order is None and forced.service == "coxian":
            return timed
        fits = (
            fit_phase_type(law.isf(levels), forced.order, kind=forced.service, seed=self.seed)
            for law in timed.laws
        )
        return timed._replace(laws=tuple(StepHazard.like(fit.model) for fit in fits))

    def _routes(self, rows: Array, worked: Array, ready: Array) -> tuple[Shares, Array]:
        stages, sizes = len(self.stays.stages), (self.categories, len(BAND_SHARES) + 1, HOURS)
        if not len(rows):
            everybody_leaves = Shares(
                np.eye(stages + 1)[-1], tuple(np.ones((size, stages + 1)) for size in sizes)
            )
            return everybody_leaves, np.zeros(len(BAND_SHARES))
        worked = unrounded(worked, self.log.resolution, np.random.default_rng(self.seed))
        bands = np.quantile(worked, BAND_SHARES)
        levels = (
            self.category[rows],
            np.searchsorted(bands, worked),
            self.model.calendar.hour_of_week(ready) % HOURS,
        )
        target = self.stays.target[rows] % (stages + 1)  # which puts the way out last
        return fit_shares(target, stages + 1, list(zip(levels, sizes, strict=True))), bands

    def _with_waiting(self, number: int, part: FittedStage, rows: Array, limited: bool) -> FittedStage:
        stays, log = self.stays, self.log
        came, began, left = stays.entered[rows], self.began[rows], stays.left[rows]
        until, gave_up = np.fmin(began, left), np.isnan(began) & np.isfinite(left)
        if gave_up.sum() >= serving.FEWEST_ABANDONED:
            waited = np.minimum(until, log.end) - came
            waited = unrounded(waited, log.resolution, np.random.default_rng(self.seed))
            part = replace(part, patience=fit_laws(waited, gave_up, self.category[rows], self.categories))
        if not limited:
            part = replace(part, delay=self._timed(came, until, rows, np.isfinite(began)))
        if len(log.categories) < 2:
            return part
        asked = self.model.specification.discipline
        discipline, why = forced_discipline(asked, log.categories), AS_ASKED
        if discipline is None:
            found = fit_discipline(
                came,
                began,
                left,
                self.category[rows],
                self.categories,
                tick=log.resolution,
                kind=forced_kind(asked),
            )
            shares = ", ".join(f"{kind} {share:.0%}" for kind, share in found.agreement.items())
            seen = f"Of {found.pairs:,} pairs who waited together, each order explains: {shares}."
            discipline = found.discipline
            why = (
                AS_ASKED
                if asked != "auto"
                else seen
                if shares
                else "Too few waited together to show another."
            )
        if limited or discipline != Discipline():
            self.record(number, "order", describe_discipline(discipline, log.categories), why)
        return replace(part, discipline=discipline)

    def _describe(self, number: int, part: FittedStage, done: Array) -> None:
        log, stays = self.log, self.stays
        counts = np.bincount(self.category[done], minlength=self.categories)
        means = [
            f"{label} {describe_duration(law.mean())}".strip()
            for label, law, count in zip(log.categories or ("",), part.service.laws, counts, strict=True)
            if count
        ]
        why = "The rate of ending is fitted by age and by the clock; a small category leans on the others."
        self.record(
            number, "mean service" if part.shows_waits else "mean stay", ", ".join(means) or "unknown", why
        )
        labels = log.categories if log.stays is None else stays.stages[number : number + 1]
        sizes = counts if log.stays is None else [len(done)]
        if few := [label for label, size in zip(labels, sizes, strict=True) if size < FEWEST_FINISHED]:
            self.evidence.doubts.append(
                f"Fewer than {FEWEST_FINISHED} stays in {listing(few)} are over: their law is rough."
            )
        if log.stays is None:
            return
        if part.places < np.inf:
            self.record(
                number, "places", f"{part.places:,.0f}", "It often fills to that number and goes no higher."
            )
        elif part.staffing is not None:
            self.record(
                number, "servers", part.staffing.describe(), "They are read from the number busy in a queue."
            )
        names = (*stays.stages, "out")
        shares = np.bincount(stays.target[done] % len(names), minlength=len(names)) / max(len(done), 1)
        usual = [each for each in np.argsort(-shares)[:SHOWN_ROUTES] if shares[each] >= 0.005]
        chosen = ", ".join(f"{names[each]} {shares[each]:.0%}" for each in usual) or "unknown"
        self.record(
            number,
            "next",
            chosen,
            "Routes follow the category, the time spent and the hour, as far as the log shows.",
        )
