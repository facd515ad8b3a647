"""What really happened in each step: the measures that are forecast, read off a log."""

import numpy as np

from ...models.compiled import compiled
from ...models.validation import Array
from .groups import group_logs
from .log import Log
from .time_units import DAY, HOUR, MINUTE
from .visits import waits

COUNTS = ("in_system", "waiting", "arrivals", "departures", "abandoned")
AVERAGES = ("wait_seconds", "missed", "delayed")  # over a step's arrivals; the last two are percentages
MEASURES = (*COUNTS, "wait_seconds", "service_level", "load", "handling_seconds")  # as users see them
FEWEST_ARRIVALS = 5  # in a step, for an average over them to be scored
ANSWER_TIMES = (20.0, MINUTE, 5 * MINUTE, 15 * MINUTE, 30 * MINUTE, HOUR, 2 * HOUR, 4 * HOUR, DAY, 7 * DAY)
LONGEST_CALL, PROMPT = 20 * MINUTE, 4 * MINUTE  # a call centre's mean stay, and the usual wait in its queue
WORDS = {
    "in_system": "number present",
    "waiting": "number waiting",
    "arrivals": "arrivals",
    "departures": "departures",
    "abandoned": "abandonments",
    "wait_seconds": "mean wait",
    "service_level": "service level",
    "load": "load",
    "handling_seconds": "handling time",
}


def observed_measures(log: Log, times: Array, within: float) -> dict[str, Array]:
    """Each measure that the log can show, at each time but the first or in the step that ends then.

    `missed` is the percentage whose service did not begin `within` so many seconds, and `delayed` the
    percentage who waited at all. Averages are 0 in a step with nobody. A wait that is not over counts as far
    as it has gone.
    """
    bounds = np.searchsorted(log.arrival, times, side="right")
    present, arrivals = log.in_system(times) * 1.0, np.diff(bounds) * 1.0
    found = {"in_system": present[1:], "arrivals": arrivals, "departures": arrivals - np.diff(present)}
    rows = slice(int(np.argmax(log.departure > times[0])) if present[0] else bounds[0], bounds[-1])
    came, left, gave_up = log.arrival[rows], log.departure[rows], log.abandoned[rows]
    if log.abandoned.any():
        found["abandoned"] = np.diff(np.searchsorted(np.sort(left[gave_up]), times, side="right")) * 1.0
    if log.service_start is not None:
        sums = np.zeros((len(times) + 1, 1 + len(AVERAGES)))
        _sum_waits(came, log.service_start[rows], left, gave_up, times * 1.0, log.end, within * 1.0, sums)
        found["waiting"] = bounds[1:] - rows.start - np.cumsum(sums[:, 0])[1:-1]
        for name, total in zip(AVERAGES, sums[1:-1, 1:].T, strict=True):
            found[name] = total / np.maximum(arrivals, 1)
    return found


@compiled
def _sum_waits(
    came: Array,
    began: Array,
    left: Array,
    gave_up: Array,
    times: Array,
    end: float,
    within: float,
    sums: Array,
) -> None:
    """For the step up to each time: the waits that end in it, then its arrivals' totals of `AVERAGES`."""
    step = 0
    for row in range(len(came)):
        while times[step] < came[row]:
            step += 1
        started = not (gave_up[row] or np.isnan(began[row]))
        until, ended = min(began[row], left[row]) if started else left[row], step
        while ended < len(times) and times[ended] < until:
            ended += 1
        wait = min(until, end) - came[row]
        sums[ended, 0] += 1
        sums[step, 1] += wait
        sums[step, 2] += 100.0 * ((not started and left[row] < np.inf) or wait > within)
        sums[step, 3] += 100.0 * (gave_up[row] or wait > 0)


def as_shown(measures: dict[str, Array]) -> dict[str, Array]:
    """The measures under the names that users see, in their order."""
    shown = measures | (
        {"service_level": 1 - np.minimum(measures["missed"], 100) / 100} if "missed" in measures else {}
    )
    return {name: shown[name] for name in MEASURES if name in shown}


def speaks_of_calls(log: Log) -> bool:
    """Whether visits are as short as calls."""
    return log.recent_stay < LONGEST_CALL and log.resolution < DAY


def answer_time(log: Log) -> float:
    """Twenty seconds for calls; otherwise the first round time within which most waits are over."""
    if log.service_start is None and log.stays is not None:  # a journey waits in its stages
        queues = [stage for stage in group_logs(log).values() if stage.service_start is not None]
        log = max(queues, key=len, default=log)
    waited = waits(log)[0] if log.service_start is not None and len(log) else np.zeros(0)
    if not (waited := waited[waited > 0]).size:
        return ANSWER_TIMES[0]
    # However few, those who wait least show the delay that no staffing can take away.
    floor = float(np.quantile(waits(log)[0], 0.1))
    is_call = speaks_of_calls(log) and log.resolution < MINUTE and np.median(waited) < PROMPT
    least = 2 * floor if is_call else max(float(np.median(waited)), 1.5 * floor, log.resolution)
    return next((time for time in ANSWER_TIMES if time >= least), ANSWER_TIMES[-1])


def observed_delays(log: Log, times: Array) -> dict[str, Array]:
    """The chance of delay and the wait for a server that each step's arrivals met; NaN with nobody.

    Someone who gave up would have waited at least until those ahead of them had started.
    """
    if log.service_start is None:
        return {}
    bounds = np.searchsorted(log.arrival, times, side="right")
    rows = slice(bounds[0], bounds[-1])
    began, left = log.service_start[rows], np.minimum(log.departure[rows], log.end)
    wait = np.where(np.isnan(began), np.fmax(left, np.fmax.accumulate(began)), began) - log.arrival[rows]
    return {
        name: np.where(np.diff(bounds) > 0, _step_means(values, bounds - bounds[0]), np.nan)
        for name, values in (("p_delay", wait > 0), ("wait_mean_seconds", wait))
    }


def _step_means(values: Array, bounds: Array) -> Array:
    return np.diff(np.append(0.0, np.cumsum(values))[bounds]) / np.maximum(np.diff(bounds), 1)
