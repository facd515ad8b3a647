"""Fitting as much of a model as counts by interval can support."""

from dataclasses import replace

import numpy as np

from ...estimate.arrivals.day_types import day_volumes, local_level
from ...estimate.arrivals.level import Level, fit_level
from ...estimate.durations.census import CensusStays, fit_census_stays, fit_stays_to_departures
from ...models import InputError
from ...models.validation import Array
from ..checks.counts import between_days, whole_days
from ..data.calendar import Calendar, weekday
from ..data.counts import Counts
from ..data.time_units import DAY, MINUTE, describe_duration
from ..forecasting.counts_census import carried_on
from ..forecasting.counts_forecast import assumptions
from ..forecasting.counts_history import CountsHistory, handling_work
from ..model.arrivals import ArrivalModel
from ..model.calendar_rate import LONGEST_HISTORY, CalendarRate
from ..model.counts import Ratio, Widening
from ..model.counts_file import CountsModel
from ..model.effects_fit import fit_rate_and_effects
from ..model.specification import Specification
from .arrivals import polya_days, record_rate
from .evidence import Evidence

FEWEST_ARRIVALS = 30
MOST_BINS, CENSUS_BINS = 300_000, 6000  # of history, for the levels and for the law of stays
HOUR_SPREAD = 0.15  # by how much a ratio is presumed to differ from hour to hour
REPLAYS, REPLAYED_STAYS = 150, 3  # origins, and how many mean stays ahead
PRIOR_REPLAYS = 10  # how many independent errors the model's own variance is worth


def fit_counts(counts: Counts, specification: Specification) -> CountsModel:
    """The work of `fit`."""
    _require_support(counts, specification)
    evidence, rate = Evidence(), fit_counts_rate(counts, specification)
    record_rate(rate, counts.end, evidence)
    history = CountsHistory(counts, rate, counts.edges[-1], MOST_BINS)
    past = np.where(history.kept, history.arrivals, np.nan), history.due, history.day
    check = between_days(*past, rate.day_type(history.edges[:-1] + 1))
    arrivals = ArrivalModel(rate, polya_days(*whole_days(*past)[:2], check, specification.arrivals, evidence))
    if specification.arrivals == "auto":
        arrivals = arrivals.with_level(fit_level(*history.arrival_bins()))
        _record_level("level of demand", arrivals.level, evidence)

    mean, handling, giving_up = counts.mean_duration, None, None
    if mean is not None and counts.assumed.duration is None:
        handling = _fit_ratio(history, *handling_work(counts, mean))
    if np.nansum(counts.reported.get("abandoned", 0)):
        giving_up = _fit_ratio(history, counts.series("abandoned"), counts.arrivals)
        share = np.nansum(counts.reported["abandoned"]) / np.nansum(counts.arrivals)
        evidence.record(
            "giving up", f"{share:.1%} of arrivals, by the hour and weekday", "As at the usual staffing."
        )
    stays, widening = _fit_stays(counts, arrivals, evidence) if counts.has_census else (None, None)
    model = CountsModel(
        specification=specification,
        fitted_until=counts.end,
        visits=int(np.nansum(counts.arrivals)),
        width=counts.width,
        arrivals=arrivals,
        assumed=replace(counts.assumed, duration=mean, cv=1.0 if specification.order else counts.assumed.cv),
        handling=handling,
        giving_up=giving_up,
        stays=stays,
        widening=widening,
        choices=(),
        warnings=(),
    )
    if stays is None:
        varies = (
            ", by the hour and weekday, with a level that " + handling.level.describe() if handling else ""
        )
        found = "not known" if mean is None else f"mean {describe_duration(mean)}{varies}"
        evidence.record("stays" if model.unlimited else "handling time", found, *assumptions(model, counts))
    return replace(model, choices=tuple(evidence.choices), warnings=tuple(evidence.doubts))


def fit_counts_rate(counts: Counts, specification: Specification) -> CalendarRate:
    """The calendar's rate, exactly as for a log whose arrivals are spread evenly over their intervals."""
    calendar, finest = Calendar.of(counts, specification.holidays), 5 * MINUTE
    slot = counts.slot if counts.slot % finest == 0 else finest if finest % counts.slot == 0 else 12 * finest
    first, last = calendar.day(np.array([counts.start, counts.edges[-1] - 1]))
    days, slots = np.arange(max(first, last - LONGEST_HISTORY), last + 1), round(DAY / slot)
    edges = calendar.slot_starts(int(days[0]), len(days), slots)
    watched = np.append(0, np.cumsum(np.diff(counts.edges) * np.isfinite(counts.arrivals)))
    table, exposure = (
        np.round(np.diff(each), 6).reshape(-1, slots)
        for each in (counts.arrived_by(edges), np.interp(edges, counts.edges, watched) / slot)
    )
    span = max(round(counts.width / slot), 1)
    profile, effects = fit_rate_and_effects(table, exposure, days, calendar, specification.events, span)
    return CalendarRate(profile, int(days[0]), calendar, effects)


def _require_support(counts: Counts, specification: Specification) -> None:
    if specification.arrivals not in ("auto", "poisson", "polya"):
        raise InputError(
            f"Counts do not show the gaps between arrivals, so no {specification.arrivals} can be fitted: "
            "choose auto, poisson or polya."
        )
    if specification.service != "coxian" or specification.order not in (None, 1):
        raise InputError(
            "Counts do not show the shape of a duration's law: state its spread with --service-cv."
        )
    if specification.roster is not None:
        raise InputError("Counts show no waits for a roster to explain: leave out --roster.")
    total, seconds = int(np.nansum(counts.arrivals)), np.isfinite(counts.arrivals).sum() * counts.width
    if total < FEWEST_ARRIVALS or seconds < (7 * DAY if counts.width >= DAY else DAY):
        raise InputError(
            f"There is too little history to fit a model ({total:,} arrivals over "
            f"{describe_duration(seconds)} up to {counts.clock.describe(counts.end)}): it takes at least "
            f"{FEWEST_ARRIVALS} arrivals over a day, or over a week for daily counts."
        )


def _record_level(what: str, level: Level | None, evidence: Evidence) -> None:
    if level is not None:
        evidence.record(what, level.describe(), "Its sizes and speeds are estimated by likelihood.")
        evidence.doubts += [f"The fit of the {what} did not converge."] * (not level.converged)


def _fit_ratio(history: CountsHistory, amounts: Array, people: Array) -> Ratio:
    """A factor for each hour and each weekday, shrunk as far as chance explains it, and a level."""
    usable = history.kept & np.isfinite(history.past(amounts + people))
    seen, among, hour = history.past(amounts)[usable], history.past(people)[usable], history.hour[usable]
    day, by_hour = (
        history.day[usable] - history.day[0],
        np.full(168, (seen.sum() + 0.5) / (among.sum() + 0.5)),
    )
    found, due = (np.bincount(hour % 24, each, 24) for each in (seen, among * by_hour[hour]))
    by_hour *= np.tile((found + HOUR_SPREAD**-2) / (due + HOUR_SPREAD**-2), 7)
    # Weekdays are judged net of the drifting level, as those of arrivals are.
    found, due = (np.bincount(day, each) for each in (seen, among * by_hour[hour]))
    days = np.flatnonzero(due > 0)
    kinds, exposure = weekday(history.day[0] + days), (due * local_level(found, due))[days]
    if len(days) >= 2 * len(set(kinds)) > 0:
        volumes = day_volumes(found[days], exposure, kinds, [np.unique(kinds).tolist()], np.ones(len(days)))
        for kind, (factor, _) in volumes.items():
            by_hour[24 * kind : 24 * kind + 24] *= factor
    return Ratio(by_hour, fit_level(*history.ratio_bins(amounts, people, by_hour)))


def _fit_stays(
    counts: Counts, arrivals: ArrivalModel, evidence: Evidence
) -> tuple[CensusStays | None, Widening | None]:
    history = CountsHistory(counts, arrivals.calendar_rate, counts.edges[-1], CENSUS_BINS)
    flows = history.flows()
    flows = flows._replace(census=np.where(history.kept, flows.census, np.nan))
    try:
        counted = "census" in counts.reported
        stays = (
            fit_census_stays(flows, counts.width)
            if counted
            else fit_stays_to_departures(flows, counts.width)[0]
        )
    except InputError as error:
        evidence.doubts.append(f"The census is not forecast. {error}")
        return None, None
    survival = stays.survival(int(4 * stays.mean) + 2)
    half = describe_duration((np.count_nonzero(survival > 0.5) + 0.5) * counts.width)
    evidence.record(
        "stays",
        f"mean {describe_duration(stays.mean * counts.width)}, half of them within about {half}",
        "The odds of leaving, by age and by the clock, are those under which the departures are likeliest.",
    )
    evidence.doubts += ["The fit of the law of stays did not converge."] * (not stays.converged)
    _record_level("pace of departures", stays.pace, evidence)
    return stays, _widening(history, arrivals, stays)


def _widening(history: CountsHistory, arrivals: ArrivalModel, stays: CensusStays) -> Widening | None:
    """Replay the census from past origins, and compare the errors with the variance that was claimed."""
    reach = int(min(max(REPLAYED_STAYS * stays.mean, 14), history.now / 6, 400))
    census, ends = (
        np.where(history.kept, history.flows(stays).census, np.nan),
        np.arange(history.now, 0, -history.size),
    )
    ends = ends[(ends > history.now / 6) & (ends <= history.now - reach) & np.isfinite(census[ends - 1])]
    if len(ends) < PRIOR_REPLAYS or reach < 1:
        return None
    origins = np.random.default_rng(0).permutation(ends)[:REPLAYS]
    made, _ = carried_on(history, arrivals, stays, origins, reach)
    squares = (census[origins[:, None] + np.arange(reach)] - made.mean[:, 1:]) ** 2 / (
        made.variance[:, 1:] + 0.25
    )
    groups = np.split(np.arange(reach), [lead for lead in (1, 3, 9, 27, 81) if lead < reach])
    leads, factors = np.array([each.mean() + 1 for each in groups]), []
    for lead, each in zip(leads, groups, strict=True):
        errors = np.minimum(squares[:, each][np.isfinite(squares[:, each])], 16)  # one surge must not set it
        independent = min(len(errors), len(origins), len(ends) * history.size / lead)
        factors.append(
            (independent * errors.sum() / max(len(errors), 1) + PRIOR_REPLAYS) / (independent + PRIOR_REPLAYS)
        )
    return Widening(leads, np.array(factors))
