"""Choosing and fitting each part of the model, on the evidence that `diagnose` reports."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...estimate.arrivals.polya import fit_polya
from ...estimate.arrivals.retrials import fit_retrials
from ...estimate.durations.patience import fit_patience
from ...estimate.durations.stay_by_arrival import fit_speeds, fit_stay_by_arrival
from ...estimate.durations.stays import HOURS
from ...estimate.phases.entry import fit_entry
from ...estimate.phases.markov_arrivals import fit_map, rescaled_gaps
from ...estimate.phases.phase_type import fit_phase_type
from ...estimate.system.birth_death import fit_birth_death
from ...models import MAP, AccuracyWarning, InputError, PhaseType, Retrials
from ...models.validation import Array
from .. import checks
from ..checks.check import SIGNIFICANCE
from ..data.log import Log
from ..data.time_units import DAY, describe_duration
from ..data.visits import MOST_VISITS, hour_and_weekday, midnights, stays, waits
from ..forecasting.correction import calibrate, longest_lead
from ..forecasting.forecaster import finite_share
from ..forecasting.timeline import Grid, Timeline
from ..forecasting.unlimited import Outlook, fit_flow
from ..model.demand import Demand, fit_demand, observed_time
from ..model.fitted import Choice, FittedModel
from ..model.servers import RosterSource, Staffing, read_roster, recent_staffing, staffing_window

MAP_KINDS = {"auto": "general", "map": "general", "mmpp": "mmpp", "erlang": "erlang", "msp": "general"}
ARRIVALS = ("poisson", "polya", *MAP_KINDS)
FEWEST_VISITS = 30
MOST_GAPS = 10_000


def fit(
    log: Log,
    *,
    arrivals: str = "auto",
    service: str = "coxian",
    order: int | None = None,
    holidays: str | None = None,
    roster: RosterSource | None = None,
    seed: int = 0,
) -> FittedModel:
    """Choose and fit a queueing model. The defaults let the log decide everything.

    `arrivals` forces "poisson", "polya", "map", "mmpp", "erlang", or "msp" (a MAP whose phase picks the first
    service phase). `service` and `order` are the kind and order of the service law, as in `fit_phase_type`.
    `holidays` is a country code. A `roster` of servers takes the place of the effective staffing.
    """
    return choose(log, arrivals, service, order, holidays, roster, seed, describe=True)


def choose(
    log: Log,
    arrivals: str = "auto",
    service: str = "coxian",
    order: int | None = None,
    holidays: str | None = None,
    roster: RosterSource | None = None,
    seed: int = 0,
    *,
    describe: bool = False,
) -> FittedModel:
    """The work of `fit`. Without `describe` it leaves out the fits that inform a reader but no forecast."""
    if arrivals not in ARRIVALS:
        raise InputError(f"arrivals must be one of {', '.join(sorted(ARRIVALS))}, not {arrivals!r}.")
    log.require_stays()
    given = None if roster is None else read_roster(roster, log.clock).closed()
    log = log if log.cut else log.as_of(log.complete_until)
    _require_history(log)
    parts = _Parts(log, fit_demand(log, holidays), seed)
    parts.record(
        "arrival rate", parts.demand.describe(), "Day types and smoothing are chosen by Akaike's criterion."
    )
    dispersion, process = parts.dispersion(arrivals), parts.arrival_process(arrivals)
    queues = given is not None or parts.somebody_waits()
    served = log if queues else replace(log, service_start=None)  # with no queue, the service is the stay
    law, speeds = parts.service(served, service, order), parts.speeds(served, describe)
    patience = parts.patience() if queues else None
    retrials, retrial_share = parts.retrials() if patience else (None, 0.0)
    entry = parts.entry(process, law) if arrivals == "msp" and process else None
    if describe:
        parts.state_rates()

    flow = (outlook := _outlook(log, parts.demand)).flow
    for what, level in (("level of demand", flow.arrival_level), ("pace of departures", flow.pace)):
        parts.record(what, level.describe(), "Its sizes and speeds are estimated by likelihood.")
        if not level.converged:
            warnings.warn(
                parts.doubt(f"The fit of the {what} did not converge."), AccuracyWarning, stacklevel=3
            )
    model = FittedModel(
        fitted_until=log.end,
        visits=len(log),
        demand=parts.demand,
        dispersion=dispersion,
        arrival_process=process,
        entry=entry,
        service=law,
        speeds=speeds,
        patience=patience,
        retrials=retrials,
        retrial_share=retrial_share,
        staffing=parts.staffing(law, rostered=given is not None) if queues else None,
        roster=given,
        flow=flow,
        calibration=calibrate(outlook),
        finite_share=0.0,
        choices=(),
        warnings=(),
    )
    share, why = finite_share(model, outlook, seed) if queues else (0.0, "Servers are unlimited.")
    parts.record("forecast", f"{share:.0%} finite-server model, {1 - share:.0%} observed stays", why)
    return replace(model, finite_share=share, choices=tuple(parts.choices), warnings=tuple(parts.doubts))


def refresh(model: FittedModel, log: Log) -> FittedModel:
    """With limited servers: refit the calendar, staffing and default forecast, and keep the slow laws."""
    demand = fit_demand(log, model.demand.holidays)
    outlook = _outlook(log, demand)
    return replace(
        model,
        fitted_until=log.end,
        demand=demand,
        staffing=recent_staffing(log, demand, model.service.mean),
        flow=outlook.flow,
        calibration=calibrate(outlook),
    )


def _outlook(log: Log, demand: Demand) -> Outlook:
    grid = Grid.suited_to(log)
    line = Timeline(log, demand, grid, longest_lead(grid))
    return Outlook(fit_flow(line), line)


def _require_history(log: Log) -> None:
    finished = int(np.isfinite(log.departure).sum())
    seconds = float(observed_time(log, np.array([np.inf]))[0])
    if finished < FEWEST_VISITS or seconds < (7 * DAY if log.resolution >= DAY else DAY / 4):
        raise InputError(
            f"There is too little history to fit a model ({finished:,} finished visits over "
            f"{describe_duration(seconds)} up to {log.clock.describe(log.end)}): it takes at least "
            f"{FEWEST_VISITS} visits over 6 hours, or over a week for dates without times."
        )


@dataclass
class _Parts:
    """Fits one part at a time, and keeps the reasons."""

    log: Log
    demand: Demand
    seed: int
    choices: list[Choice] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def record(self, what: str, chosen: str, why: str, fit: Any = None) -> None:
        self.choices.append(Choice(what, chosen, why))
        self.doubts += getattr(fit, "warnings", ())

    def doubt(self, text: str) -> str:
        self.doubts.append(text)
        return text

    def dispersion(self, asked: str) -> float:
        check = checks.day_to_day_variation(self.log, self.demand)
        if asked == "poisson" or not (check.flagged or asked == "polya"):
            self.record("days", "alike (Poisson)", "As asked." if asked == "poisson" else check.finding)
            return 0.0
        edges = midnights(self.log, self.log.warm_from, self.log.end)
        expected = self.demand.expected(edges)
        whole = (np.diff(observed_time(self.log, edges)) > 0.9 * DAY) & (expected > 0)
        if whole.sum() < 2 and asked != "polya":
            self.record("days", "alike (Poisson)", "There are fewer than two whole days to compare.")
            return 0.0
        counts = np.diff(np.searchsorted(self.log.arrival, edges))
        fit = fit_polya(counts[whole, None], expected=expected[whole, None])
        low, high = fit.interval
        chosen = f"Polya, dispersion {fit.model.dispersion:.3g} (95%: {low:.3g} to {high:.3g})"
        self.record("days", chosen, check.finding)
        return fit.model.dispersion

    def arrival_process(self, asked: str) -> MAP | None:
        check = checks.independent_gaps(self.log, self.demand)
        if asked not in MAP_KINDS or (asked == "auto" and not check.flagged):
            self.record("gaps", "independent", check.finding if asked == "auto" else "As asked.")
            return None
        fit = fit_map(self._gaps(self.log.arrival), kind=MAP_KINDS[asked], max_order=3, seed=self.seed)
        self.record("gaps", f"{fit.kind}, order {fit.model.order}", f"{check.finding} {fit.reason}", fit)
        return fit.model if fit.model.order > 1 or asked != "auto" else None

    def _gaps(self, arrival: Array) -> Array:
        """The latest gaps, on a clock that follows the calendar's rate and stops in the log's gaps."""
        arrival = arrival[-MOST_GAPS - 1 :]
        gaps = rescaled_gaps(arrival, self.demand.cumulative, resolution=self.log.resolution, seed=self.seed)
        across = np.diff(arrival) - np.diff(observed_time(self.log, arrival)) > DAY / 2
        return np.where(across, 1.0, gaps)

    def entry(self, process: MAP, law: PhaseType) -> Array:
        sample = stays(self.log)
        length, censored = sample.durations.length, sample.durations.censored
        gaps = self._gaps(sample.arrival)
        fit = fit_entry(
            gaps, length[-len(gaps) :], process, law, censored=censored[-len(gaps) :], seed=self.seed
        )
        self.record("first service phase", "follows the arrival phase (MSP)", "As asked.", fit)
        return fit.entry

    def somebody_waits(self) -> bool:
        if self.log.service_start is None:
            self.record("servers", "unlimited", "The log has no service starts.")
            return False
        waited, gave_up = waits(self.log)
        if (waited > 0).sum() < max(10, 0.002 * len(waited)) or (~gave_up).sum() < FEWEST_VISITS:
            self.record("servers", "unlimited", "Too few people waited and were served to show a limit.")
            return False
        return True

    def service(self, log: Log, kind: str, order: int | None) -> PhaseType:
        check, sample = checks.exponential_durations(log), stays(log)
        exponential = order is None and kind == "coxian" and check.verdict == "pass"
        length, censored, resolution = sample.durations.length, sample.durations.censored, log.resolution
        if not length.any():
            raise InputError(f"All {sample.noun} are zero: check that the departure column is the right one.")
        fit = fit_phase_type(
            length,
            1 if exponential else order,
            censored=censored,
            kind=kind,
            resolution=resolution,
            seed=self.seed,
        )
        name = "exponential" if fit.model.order == 1 else f"{fit.kind} of order {fit.model.order}"
        why = check.finding if exponential else f"{check.finding} {fit.reason}"
        self.record(sample.noun, f"{name}, mean {describe_duration(fit.model.mean)}", why, fit)
        return fit.model

    def speeds(self, log: Log, describe: bool) -> Array:
        check, sample = checks.stays_independent_of_time(log), stays(log)
        if not check.flagged:
            return np.ones(HOURS)
        length, censored = sample.durations.length, sample.durations.censored
        slot = hour_and_weekday(log, sample.arrival)[0] // 4 * 4
        common = np.bincount(slot, ~censored & (length > 0))[slot] >= 50
        if describe and common.any():
            by_slot = fit_stay_by_arrival(
                slot[common],
                length[common],
                censored=censored[common],
                order=3,
                resolution=log.resolution,
                seed=self.seed,
            )
            means = ", ".join(
                f"from {hour:02d}:00 {describe_duration(part.mean.value)}"
                for hour, part in by_slot.fits.items()
            )
            self.record(f"{sample.noun} by time of arrival", means, check.finding)
        starts = log.clock.local(sample.began[~censored]) + log.resolution / 2
        return fit_speeds(starts, length[~censored], DAY, HOURS)

    def patience(self) -> PhaseType | None:
        waited, gave_up = (
            waits(self.log) if self.log.service_start is not None else (np.zeros(0), np.zeros(0, bool))
        )
        if gave_up.sum() < 3 or not waited.any():
            self.record("patience", "unlimited", "The log shows next to nobody giving up in the queue.")
            return None
        check = checks.exponential_patience(self.log)
        queued = (waited > 0) | gave_up  # being served at once says nothing about patience
        order = None if check.flagged else 1
        fit = fit_patience(
            waited[queued], gave_up[queued], resolution=self.log.resolution, order=order, seed=self.seed
        )
        name = "exponential" if fit.model.order == 1 else f"coxian of order {fit.model.order}"
        chosen = f"{name}, {describe_duration(fit.exponential_mean.value)} of waiting per abandonment"
        self.record("patience", chosen, check.finding, fit.fit)
        return fit.model

    def retrials(self) -> tuple[Retrials | None, float]:
        log, rows = self.log, slice(-MOST_VISITS, None)
        if log.customer is None:
            self.record("retrials", "none", "The log has no customer ids, so repeat attempts count as new.")
            return None, 0.0
        try:
            fit = fit_retrials(
                log.customer[rows], log.arrival[rows], log.departure[rows], log.abandoned[rows], end=log.end
            )
        except InputError as error:
            self.record("retrials", "none", str(error))
            return None, 0.0
        if fit.p_value >= SIGNIFICANCE:
            self.record(
                "retrials", "none", "Those who gave up came back no more often than those who were served."
            )
            return None, 0.0
        chosen = (
            f"{fit.probability.value:.0%} of those who give up, after {describe_duration(1 / fit.rate.value)}"
        )
        self.record(
            "retrials", chosen, f"Net of ordinary repeat contacts, they are {fit.share:.1%} of arrivals."
        )
        return fit.model, fit.share

    def staffing(self, law: PhaseType, *, rostered: bool) -> Staffing:
        log = (
            self.log
            if self.log.service_start is not None
            else replace(self.log, service_start=self.log.arrival)
        )
        staffing = recent_staffing(log, self.demand, law.mean)
        weeks = describe_duration(min(staffing_window(log, law.mean), log.end - log.start))
        if rostered:
            self.record("servers", "as in the roster", "Where it is silent, the effective number is used.")
        else:
            chosen = f"up to {staffing.table.max():.0f} effective"
            self.record(
                "servers", chosen, f"So many reproduce the waiting and abandonment of the last {weeks}."
            )
        return staffing

    def state_rates(self) -> None:
        log = self.log
        start = max(log.warm_from, log.arrival[-min(MOST_VISITS, len(log))])
        rows = log.departure >= start
        span: dict[str, Any] = {
            "start": start,
            "end": log.end,
            "windows": log.windows,
            "resolution": log.resolution,
        }
        try:
            rates = fit_birth_death(log.arrival[rows], log.departure[rows], seed=self.seed, **span)
            why = f"Per second: {rates.smooth_births().summary()} {rates.smooth_deaths().summary()}"
            self.record("birth and death rates", f"pooled in bands of {rates.band_width} state(s)", why)
        except InputError as error:
            self.record("birth and death rates", "not smoothed", str(error))
