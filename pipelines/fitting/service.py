"""Choosing how people are served: the delay, the servers, service, patience and retrials."""

from dataclasses import replace

import numpy as np

from ...estimate.arrivals.retrials import fit_retrials
from ...estimate.durations.patience import fit_patience
from ...estimate.durations.stay_by_arrival import fit_speeds
from ...estimate.durations.stays import HOURS
from ...estimate.phases.phase_type import fit_phase_type
from ...estimate.phases.varying import TICKS_PER_SLOT, fit_varying_phase_type
from ...estimate.system.delay import fit_delay
from ...models import InputError, PhaseType, Retrials
from ...models.validation import Array
from .. import checks
from ..checks.check import SIGNIFICANCE
from ..data.calendar import Calendar
from ..data.log import Log
from ..data.time_units import DAY, HOUR, describe_duration
from ..data.visits import MOST_VISITS, stays, stays_for_law, trusted_rows, waits
from ..model.specification import Specification
from ..model.staffing import Staffing, StaffingHistory
from .evidence import Evidence

FEWEST_VISITS = 30
FEWEST_WAITS, RARE_WAITS = 10, 0.002  # a number and a share, below which waits are slips of the clock
FEWEST_ABANDONED = 3
DECISIVE = 10.0  # the lead in BIC for which a law for each hour is worth its cost
NO_DELAY = np.zeros(1)


def choose_delay(log: Log, calendar: Calendar, evidence: Evidence) -> tuple[Array, str]:
    """The delay that everybody has, and why no limit on the servers shows; empty if one does."""
    if log.service_start is None:
        return NO_DELAY, "The log has no service starts."
    rows = trusted_rows(log)
    rows = rows[np.isfinite(log.service_start[rows]) | log.abandoned[rows]]
    came, served = log.arrival[rows], ~log.abandoned[rows]
    waited = np.maximum(np.where(served, log.service_start[rows], log.departure[rows]) - came, 0)
    if (waited > 0).sum() < max(FEWEST_WAITS, RARE_WAITS * len(rows)) or served.sum() < FEWEST_VISITS:
        return NO_DELAY, "Too few people waited and were served to show a limit."
    # Those who came in the same tick and earlier in the log were there first.
    crowd = np.maximum(log.in_system(came) - np.searchsorted(log.arrival, came, side="right") + rows, 0)
    starts = np.sort(np.fmin(log.service_start, log.departure), kind="stable")
    waiting = np.maximum(rows - np.searchsorted(starts, came, side="right"), 0)
    day, hour = np.divmod(calendar.hour_of_week(came), HOURS)
    slot = hour + HOURS * day * (len(rows) >= 7 * HOURS * FEWEST_VISITS)
    found = fit_delay(waited, served, crowd, np.maximum(crowd - waiting, 0), slot)
    if not found.quantiles.any():
        return NO_DELAY, ""
    mean = describe_duration(float(found.quantiles.mean()))
    evidence.record(
        "delay",
        f"{mean} before service, besides any queueing",
        "So long is the wait even when servers are free.",
    )
    return (
        found.quantiles,
        "" if found.queueing else "Waits do not grow with the crowd, so no limit on servers is visible.",
    )


def choose_service(log: Log, specification: Specification, seed: int, evidence: Evidence) -> PhaseType:
    """The law of service times, or of whole stays if the log has no service starts."""
    check, sample, kind, order = (
        checks.exponential_durations(log),
        stays_for_law(log),
        specification.service,
        specification.order,
    )
    exponential = order is None and kind == "coxian" and check.verdict == "pass"
    length, censored = sample.durations.length, sample.durations.censored
    if not length.any():
        raise InputError(f"All {sample.noun} are zero: check that the departure column is the right one.")
    fit = fit_phase_type(
        length,
        1 if exponential else order,
        censored=censored,
        kind=kind,
        resolution=log.resolution,
        seed=seed,
    )
    name = "exponential" if fit.model.order == 1 else f"{fit.kind} of order {fit.model.order}"
    why = check.finding if exponential else f"{check.finding} {fit.reason}"
    evidence.record(sample.noun, f"{name}, mean {describe_duration(fit.model.mean)}", why, fit)
    return fit.model


def choose_hourly_service(
    log: Log, law: PhaseType, specification: Specification, evidence: Evidence
) -> tuple[PhaseType, ...]:
    """A law for each hour of the day, if BIC prefers that to `law` with hourly speeds; otherwise none."""
    # With one phase the two are the same. An entry matrix, or another kind of law, is tied to its own phases.
    free = law.order > 1 and specification.service == "coxian" and specification.arrivals != "msp"
    if not free or log.resolution * TICKS_PER_SLOT > HOUR:
        return ()
    sample = stays_for_law(log)
    length, censored = sample.durations.length, sample.durations.censored
    began = log.clock.local(sample.began)
    fit = fit_varying_phase_type(began, length, DAY, censored=censored, resolution=log.resolution, law=law)
    if fit.lead < DECISIVE:
        return ()
    means = fit.means
    watched = np.flatnonzero(np.bincount((began // HOUR % HOURS).astype(np.int64)) >= FEWEST_VISITS)
    ends = sorted(watched if len(watched) else range(HOURS), key=means.__getitem__)
    chosen = f"{fit.laws} sets of rates; the mean runs from " + " to ".join(
        f"{describe_duration(means[hour])} for a start at {hour:02d}:00" for hour in (ends[0], ends[-1])
    )
    evidence.record(f"{sample.noun} by the hour", chosen, fit.reason, fit)
    return tuple(fit.model.values)


def choose_speeds(log: Log, evidence: Evidence) -> Array:
    """How fast service runs in each hour of the day."""
    check, sample = checks.stays_independent_of_time(log), stays(log)
    if not check.flagged:
        return np.ones(HOURS)
    length, finished = sample.durations.length, ~sample.durations.censored
    speeds = fit_speeds(
        log.clock.local(sample.began[finished]) + log.resolution / 2, length[finished], DAY, HOURS
    )
    chosen = (
        f"from {speeds.min():.2f} of the usual at {speeds.argmin():02d}:00 to {speeds.max():.2f} "
        f"at {speeds.argmax():02d}:00"
    )
    evidence.record("speed of service", chosen, check.finding)
    return speeds


def choose_patience(log: Log, seed: int, evidence: Evidence) -> PhaseType | None:
    """How long people will wait; None if they do not give up."""
    waited, gave_up = waits(log) if log.service_start is not None else (np.zeros(0), np.zeros(0, bool))
    if gave_up.sum() >= FEWEST_ABANDONED and waited.any():
        check, queued = (
            checks.exponential_patience(log),
            (waited > 0) | gave_up,
        )  # being served at once says nothing
        order = None if check.flagged else 1
        fit = fit_patience(waited[queued], gave_up[queued], resolution=log.resolution, order=order, seed=seed)
        name = "exponential" if fit.model.order == 1 else f"coxian of order {fit.model.order}"
        chosen = f"{name}, {describe_duration(fit.exponential_mean.value)} of waiting per abandonment"
        evidence.record("patience", chosen, check.finding, fit.fit)
        return fit.model
    if log.abandoned.sum() >= FEWEST_ABANDONED + gave_up.sum() and waited.any():
        # With exponential patience, the share who give up is the mean wait over the mean patience.
        mean = float(waited.mean() / log.abandoned.mean())
        why = "The waits of those who gave up are not in the log, so it is matched to their share."
        evidence.record("patience", f"exponential, {describe_duration(mean)} of waiting per abandonment", why)
        return PhaseType.exponential(mean)
    evidence.record("patience", "unlimited", "The log shows next to nobody giving up in the queue.")
    return None


def choose_retrials(log: Log, evidence: Evidence) -> tuple[Retrials | None, float]:
    """Who comes back after giving up, and their share of the arrivals."""
    rows, why = slice(-MOST_VISITS, None), "The log has no customer ids, so repeat attempts count as new."
    if log.customer is not None:
        try:
            fit = fit_retrials(
                log.customer[rows], log.arrival[rows], log.departure[rows], log.abandoned[rows], end=log.end
            )
            why = "Those who gave up came back no more often than those who were served."
        except InputError as error:
            fit, why = None, str(error)
        if fit is not None and fit.p_value < SIGNIFICANCE:
            chosen = (
                f"{fit.probability.value:.0%} of those who give up, after "
                f"{describe_duration(1 / fit.rate.value)}"
            )
            evidence.record(
                "retrials", chosen, f"Net of ordinary repeat contacts, they are {fit.share:.1%} of arrivals."
            )
            return fit.model, fit.share
    evidence.record("retrials", "none", why)
    return None, 0.0


def choose_staffing(
    log: Log, calendar: Calendar, mean_service: float, delay: Array, seed: int
) -> tuple[Staffing, StaffingHistory]:
    """The effective servers, and the readings that they come from."""
    log = log if log.service_start is not None else replace(log, service_start=log.arrival)
    seen = StaffingHistory(log, calendar, StaffingHistory.slots_for(log, mean_service), delay)
    return seen.fitted(seed), seen
