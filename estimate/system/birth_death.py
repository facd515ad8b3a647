"""Fitted birth and death rates: arrivals and departures in each state, over the time spent in it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...models.compiled import allocating
from ...models.errors import InputError
from ...models.plotting import BLUE, ORANGE, axes
from ...models.result import Result
from ...models.validation import whole
from ..inputs import Floats, Ints, amount, numbers, refuse, visit_times
from ..intervals import per, poisson_interval
from .occupancy import observed_span
from .smooth_rates import ArctanBirths, ServerDeaths, fit_arctan_births, fit_server_deaths

if TYPE_CHECKING:
    import pandas as pd

BAND_EVENTS = 400  # gives a band's rates a standard error of 5%
FEWEST_BANDS, MOST_BANDS = 5, 40


@dataclass(frozen=True)
class BirthDeathFit(Result):
    """The time, arrivals and departures with each number present. Fits of pieces of a log add with `+`."""

    states: Ints
    time: Floats
    arrivals: Ints
    departures: Ints

    @property
    def birth_rate(self) -> Floats:
        return per(self.arrivals.astype(float), self.time)

    @property
    def death_rate(self) -> Floats:
        return per(self.departures.astype(float), self.time)

    def __add__(self, other: "BirthDeathFit") -> "BirthDeathFit":
        states = np.append(self.states, other.states)
        return _trimmed(
            np.bincount(states, np.append(self.time, other.time)),
            np.bincount(states, np.append(self.arrivals, other.arrivals)),
            np.bincount(states, np.append(self.departures, other.departures)),
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row a state, with 95% limits for both rates."""
        import pandas as pd

        return pd.DataFrame(
            {"state": self.states, **_rate_columns(self.time, self.arrivals, self.departures)}
        )

    @property
    def band_width(self) -> int:
        """The narrowest band that holds enough events where the system spends its time."""
        share = self.steady_state()
        events = float(share @ (self.arrivals + self.departures)) / 2
        width = max(BAND_EVENTS / max(events, 1.0), len(self.states) / MOST_BANDS)
        return max(1, min(math.ceil(width), len(self.states) // FEWEST_BANDS))

    def pooled(self, width: int | None = None) -> "pd.DataFrame":
        """The aggregate estimators, over bands of `width` states. `state` is a band's mean over time.

        `death_bound_low` and `death_bound_high` are its lowest and highest state times the departure rate
        per customer.
        """
        import pandas as pd

        width = self.band_width if width is None else whole("width", width, 1)
        firsts = np.arange(0, len(self.states), width)
        low = self.states[firsts]
        high = np.minimum(low + width - 1, self.states[-1])
        time, arrivals, departures, customer_time = (
            np.add.reduceat(column, firsts)
            for column in (self.time, self.arrivals, self.departures, self.states * self.time)
        )
        per_customer = np.where(high == 0, 0.0, per(departures, customer_time))
        return pd.DataFrame(
            {
                "state_low": low,
                "state_high": high,
                "state": per(customer_time, time),
                **_rate_columns(time, arrivals, departures),
                "death_bound_low": low * per_customer,
                "death_bound_high": high * per_customer,
            }
        )

    def steady_state(self, method: str = "direct") -> Floats:
        """The chance of each of `states`: its share of the time ("direct"), or by "local-balance".

        Local balance needs both rates between neighbours, so it covers the unbroken run of such states that
        holds the most time, and gives the others 0.
        """
        if method == "direct":
            return self.time / self.time.sum()
        if method != "local-balance":
            raise InputError(f'method must be "direct" or "local-balance", not {method!r}.')
        linked = (self.arrivals[:-1] > 0) & (self.departures[1:] > 0)
        run = np.append(0, np.cumsum(~linked))
        kept = np.flatnonzero(run == np.bincount(run, self.time).argmax())
        # The times in the two rates cancel along the product, which also spares states of no duration.
        logs = np.append(0.0, np.cumsum(np.log(self.arrivals[kept[:-1]] / self.departures[kept[1:]])))
        weights = np.zeros(len(self.states))
        weights[kept] = self.time[kept] * np.exp(logs - logs.max())
        return weights / weights.sum()

    def smooth_births(self) -> ArctanBirths:
        """The birth rates as `a * atan(b * (k - c)) + d`."""
        return fit_arctan_births(self.states, self.time, self.arrivals)

    def smooth_deaths(self) -> ServerDeaths:
        """The death rates as `rate * min(k, servers)`."""
        return fit_server_deaths(self.states, self.time, self.departures)

    def plot(self, ax: Any = None) -> Any:
        """The pooled rates with their intervals. Returns the figure."""
        ax, bands = axes(ax), self.pooled().dropna()
        for name, colour in (("birth", BLUE), ("death", ORANGE)):
            ax.fill_between(
                bands.state, bands[f"{name}_low"], bands[f"{name}_high"], color=colour, alpha=0.2, lw=0
            )
            ax.plot(bands.state, bands[f"{name}_rate"], ".-", color=colour, label=f"{name.title()} rate")
        top = 1.3 * bands[["birth_rate", "death_rate"]].to_numpy().max()  # rare states have huge intervals
        ax.set(xlabel="Number present", ylabel="Events per unit of time", ylim=(0, top or 1))
        ax.legend(frameon=False)
        return ax.figure

    def summary(self) -> str:
        total = self.time.sum()
        return (
            f"{self.arrivals.sum():,} arrivals and {self.departures.sum():,} departures "
            f"in {total:.6g} units of time, with {self.states[0]} to {self.states[-1]} present "
            f"({self.states @ self.time / total:.4g} on average)."
        )


def _rate_columns(time: Floats, arrivals: Ints, departures: Ints) -> dict[str, Floats | Ints]:
    columns: dict[str, Floats | Ints] = {"time": time, "arrivals": arrivals, "departures": departures}
    counts = {"birth": arrivals.astype(float), "death": departures.astype(float)}
    columns |= {f"{name}_rate": per(count, time) for name, count in counts.items()}
    for name, count in counts.items():
        columns[f"{name}_low"], columns[f"{name}_high"] = (per(end, time) for end in poisson_interval(count))
    return columns


def _trimmed(time: Floats, arrivals: Floats, departures: Floats) -> BirthDeathFit:
    """From totals indexed by state, keeping the lowest state seen to the highest."""
    seen = np.flatnonzero(time + arrivals + departures)
    states = np.arange(seen[0], seen[-1] + 1)
    return BirthDeathFit(
        states, time[states], arrivals[states].astype(np.int64), departures[states].astype(np.int64)
    )


def fit_birth_death(
    arrival: ArrayLike,
    departure: ArrayLike,
    *,
    start: float | None = None,
    end: float | None = None,
    windows: ArrayLike | None = None,
    resolution: float = 0.0,
    seed: int = 0,
) -> BirthDeathFit:
    """Birth and death rates by number in system, per unit of the times given.

    Args:
        arrival: Each visit's start, in any one unit of time.
        departure: Its end; infinite for a visit still open.
        start: Count only the time from here.
        end: Count only the time until here.
        windows: Count only the time within these (from, to) rows.
        resolution: The tick of the times; by default the least gap between events. Events with the same time
            are spread evenly over it, in random order: any fixed order would bias the rates.
        seed: For that order.

    Returns:
        A `BirthDeathFit`, with `birth_rate` and `death_rate` for each of its `states`.

    Example:
        >>> came = np.arange(0.0, 1000, 4)  # each stays for 1 and leaves the place empty for 3
        >>> fitted = fit_birth_death(came, came + 1)
        >>> round(float(fitted.birth_rate[0]), 2), round(float(fitted.death_rate[1]), 2)
        (0.33, 1.0)
    """
    came, left = visit_times(arrival, departure)
    spans = _counted_spans(windows, *observed_span(came, left, start, end))
    brief = came == left
    streams = [np.append(times, np.inf) for times in (came[~brief], left[~brief], came[brief])]
    for stream in streams:
        stream.sort(kind="stable")  # which is the quicker when nearly in order
    totals = np.zeros((len(came) + 2, 3))
    last_event = observed_span(came, left, None, None)[1]
    tick = amount("resolution", resolution) or _implied_tick(streams)
    peak = _tally(
        streams[0], streams[1], streams[2], spans, last_event, tick, np.random.default_rng(seed), totals
    )
    # Nothing shows that more than the recorded peak were ever present: a full ward hands a bed straight over.
    peak = max(peak, 1)
    time, arrivals, departures = totals[: peak + 1].T
    time[peak] = totals[peak:, 0].sum()
    arrivals[peak - 1] = totals[peak - 1 :, 1].sum()
    arrivals[peak] = 0
    departures[peak] = totals[peak:, 2].sum()
    return _trimmed(time, arrivals, departures)


def _implied_tick(streams: list[Floats]) -> float:
    """The least gap between instants. The first many events of each sorted stream are enough to show it."""
    instants = np.unique(np.concatenate([stream[:-1][:100_000] for stream in streams]))
    return float(np.diff(instants).min()) if len(instants) > 1 else 0.0


def _counted_spans(windows: ArrayLike | None, start: float, end: float) -> Floats:
    """The windows cut to the span and sorted, then one at infinity that ends every scan."""
    spans = np.array([[start, end]])
    if windows is not None:
        spans = numbers("windows", windows, dimensions=2, negative=True, infinite=True)
        if spans.shape[1] != 2:
            raise InputError(f"windows must be rows of (from, to), not the shape {spans.shape}.")
        spans = spans[np.argsort(spans[:, 0])]
        bounds = spans.ravel()
        refuse("windows", "reversed or overlapping", bounds, np.append(False, bounds[1:] < bounds[:-1]))
        spans = np.clip(spans, start, end)
    spans = spans[spans[:, 1] > spans[:, 0]]
    if not len(spans):
        raise InputError(
            f"No time passes between {start:g} and {end:g} in the windows; rates need a longer log."
        )
    return np.vstack([spans, [np.inf, np.inf]])


@allocating
def _tally(
    came: Floats,
    left: Floats,
    brief: Floats,
    spans: Floats,
    last_event: float,
    tick: float,
    rng: np.random.Generator,
    totals: Floats,
) -> int:
    """Add up time, arrivals and departures by state, and return the peak between instants.

    `brief` visits come and go at one instant. The next of the tied events is drawn as if each had its own
    uniform time, with a brief visit's two in order.
    """
    i = j = k = state = peak = event_span = time_span = 0
    clock = -math.inf
    while clock < math.inf:
        now = came[i] if came[i] < left[j] else left[j]
        now = brief[k] if brief[k] < now else now
        coming = leaving = unstarted = 0
        counted = False
        if now < math.inf:
            while came[i] == now:
                coming, i = coming + 1, i + 1
            while left[j] == now:
                leaving, j = leaving + 1, j + 1
            while brief[k] == now:
                unstarted, k = unstarted + 1, k + 1
            while spans[event_span, 1] < now or (spans[event_span, 1] == now and now < last_event):
                event_span += 1
            counted = spans[event_span, 0] <= now
        else:
            coming = 1  # an uncounted event that closes the last span
        events = coming + leaving + 2 * unstarted
        for event in range(events):
            moment = now + tick * ((event + 1) / (events + 1) - 0.5)
            while clock < moment:
                opens, closes = spans[time_span, 0], spans[time_span, 1]
                until = moment if moment < closes else closes
                if until > opens:
                    totals[state, 0] += until - (clock if clock > opens else opens)
                if closes <= moment:
                    time_span += 1
                clock = until if until > clock else clock
            draw = rng.random() * (events - event) if events - event > 1 else 0.0
            if draw < leaving:
                totals[state, 2] += counted
                state, leaving = state - 1, leaving - 1
            else:
                totals[state, 1] += counted
                state += 1
                if draw < leaving + coming:
                    coming -= 1
                else:
                    unstarted, leaving = unstarted - 1, leaving + 1
        if state > peak and now < math.inf:
            peak = state
    return peak
