"""Whether a fitted family describes its data, and what to report where it does not.

An interval from the likelihood takes the family as right, and is narrowest when the fit is pressed against
the family's limit. So each fit is held against figures that assume no model. Large samples always deviate a
little: a difference counts only by what is left of it after chance, and only if that matters to a queue.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models import MAP, PhaseType
from ..inputs import Floats
from ..intervals import Estimate, Z
from .durations import Durations

MOST_DISTANCE = 0.08  # between two distribution functions; good fits to real durations reach 0.03
MOST_GAP_DISTANCE = 0.15  # gaps matter by their sums, which are checked too, and less by their shape
MOST_SCV_RATIO = 1.5  # waits go as the mean of two squared coefficients of variation, so by up to a quarter
MOST_CORRELATION = 0.15
MOST_SUMS_RATIO = 2.0  # of the variance of the time that several arrivals take
KOLMOGOROV = 1.36  # over the root of the sample size: the distance that chance passes one time in twenty
SURE = 3.0  # standard errors; several figures are checked, so each is given room
FEWEST_VALUES = 200  # in a smaller sample, the scatter of the variance is too poorly known to overrule a fit
LEVELS = 200  # quantiles at which the distance is measured
MOST_CENSORED = 0.02  # with more unfinished than this, or the longest, the data have no moments of their own
FEWEST_TICKS = 3.0  # nor if the mean is this near to the tick
BATCHES = 20  # dependent gaps are cut into this many runs, whose scatter gives the standard errors
SUMMED = 20  # gaps in a sum: enough to show regularity that neighbours do not


class Figure(NamedTuple):
    """Something measured on the data alone."""

    value: float
    error: float

    def exceeds(self, fitted: float, margin: float = 0.0) -> bool:
        """Whether the fitted value is further off than `margin` and chance together."""
        return abs(fitted - self.value) > margin + SURE * self.error + 1e-3 * abs(self.value)

    def exceeds_ratio(self, fitted: float, ratio: float) -> bool:
        low, high = self.value - SURE * self.error, self.value + SURE * self.error
        return not low / ratio <= fitted <= high * ratio

    def estimate(self, least: float = 0.0, most: float = math.inf) -> Estimate:
        return Estimate.of(np.clip(self.value + Z * self.error * np.array([0, -1, 1]), least, most))

    def widened(self, fitted: Estimate, least: float = 0.0, most: float = math.inf) -> Estimate:
        """An interval of next to no width is the family's assumption, so it is made to take in the data's."""
        if fitted.high - fitted.low > self.error / 10:
            return fitted
        own = self.estimate(least, most)
        return Estimate(fitted.value, min(fitted.low, own.low), max(fitted.high, own.high))


class Verdict(NamedTuple):
    """The estimates to report, and the `faults` in words. `replaced` says that some are the data's own."""

    distance: float
    estimates: tuple[Estimate, ...]
    faults: list[str]
    replaced: bool

    def doubts(self, family: str, remedy: str) -> tuple[str, ...]:
        """The warning, if there is a fault."""
        return (f"{family} cannot fit these data: {'; '.join(self.faults)}. {remedy}",) * bool(self.faults)


def judge_law(data: Durations, law: PhaseType, mean: Estimate, scv: Estimate) -> Verdict:
    """Hold a law, and its estimates of the mean and scv, against the durations that it was fitted to."""
    curve = _Curve(data)
    distance, faults = curve.distance(law, "durations", MOST_DISTANCE)
    own = curve.moments()
    if own is None:
        estimates = (_bare(mean), _bare(scv)) if faults else (mean, scv)
        return Verdict(distance, estimates, faults, False)
    own_mean, own_scv = own
    if data.events >= FEWEST_VALUES and own_scv.exceeds_ratio(scv.value, MOST_SCV_RATIO):
        faults.append(
            f"its squared coefficient of variation is {scv.value:.3g}, and the data's is {own_scv.value:.3g}"
        )
    if faults or (data.events >= FEWEST_VALUES and own_scv.exceeds(scv.value, scv.high - scv.value)):
        return Verdict(distance, (own_mean.estimate(), own_scv.estimate()), faults, True)
    return Verdict(distance, (mean, own_scv.widened(scv)), faults, False)


def judge_process(
    gaps: Floats,
    marginal: Durations,
    process: MAP,
    rate: Estimate,
    correlation: Estimate,
    dispersion: Estimate,
) -> Verdict:
    """Hold a process and its estimates against the gaps, which `marginal` holds compressed."""
    law, centred = process.gaps, gaps - gaps.mean()
    count = len(gaps) // SUMMED
    inflation = max(process.index_of_dispersion() / law.scv, 1.0)  # dependent gaps are worth fewer
    distance, faults = _Curve(marginal).distance(law, "gaps", MOST_GAP_DISTANCE, inflation)
    if count < 2 or centred.std() < 1e-9 * gaps.mean():  # no correlation can be measured
        estimates = (rate, correlation, dispersion)
        return Verdict(distance, tuple(map(_bare, estimates)) if faults else estimates, faults, False)

    squares, products = centred[1:] ** 2, centred[1:] * centred[:-1]
    ratio = float(products.sum() / (centred @ centred))
    own = Figure(ratio, _batch_error(products - ratio * squares) / squares.mean())
    if own.exceeds(correlation.value, MOST_CORRELATION):
        faults.append(
            f"neighbouring gaps have correlation {own.value:.2f}, and its own {correlation.value:z.2f}"
        )
    if count >= BATCHES:
        sums = centred[: count * SUMMED].reshape(count, SUMMED).sum(axis=1) ** 2
        lags = np.arange(1, SUMMED)
        fitted = law.variance * (SUMMED + 2 * (SUMMED - lags) @ process.autocorrelation(lags))
        chance = math.exp(SURE * max(_batch_error(sums) / max(sums.mean(), 1e-300), math.sqrt(2 / count)))
        if not 1 / (MOST_SUMS_RATIO * chance) < sums.mean() / fitted < MOST_SUMS_RATIO * chance:
            faults.append(
                f"the time that {SUMMED} arrivals take has {sums.mean() / fitted:.2g} times its variance"
            )
    if faults or own.exceeds(correlation.value, correlation.high - correlation.value):
        own_rate = Figure(1 / gaps.mean(), _batch_error(gaps) / gaps.mean() ** 2)
        return Verdict(distance, (own_rate.estimate(), own.estimate(-1, 1), _bare(dispersion)), faults, True)
    return Verdict(distance, (rate, own.widened(correlation, -1, 1), dispersion), faults, False)


def _bare(estimate: Estimate) -> Estimate:
    return Estimate(estimate.value, math.nan, math.nan)


def _batch_error(values: Floats) -> float:
    """The standard error of the mean of a series, by batch means."""
    means = np.array([batch.mean() for batch in np.array_split(values, min(BATCHES, len(values)))])
    return float(means.std(ddof=1)) / math.sqrt(len(means))


class _Curve:
    """The Kaplan-Meier curve of compressed durations."""

    def __init__(self, data: Durations) -> None:
        self.data, self.nodes = data, np.append(0.0, data.positions)
        ended, lost = np.zeros((2, len(self.nodes)))
        for weights, (nodes, weight) in ((ended, data.finished), (lost, data.censored)):
            weights[np.searchsorted(self.nodes, nodes)] = weight
        ended[0] = data.zeros
        # Those censored within a tick were at risk for half of it.
        at_risk = np.cumsum((ended + lost)[::-1])[::-1] - data.rounded * lost / 2
        self.after = np.cumprod(np.maximum(1 - ended / at_risk, 0))
        self.before = np.append(1.0, self.after[:-1])
        self.worth = at_risk / np.maximum(self.before, 1e-300)  # the size of a sample with no censoring

    def distance(
        self, law: PhaseType, noun: str, most: float, inflation: float = 1.0
    ) -> tuple[float, list[str]]:
        """The Kolmogorov distance from `law` where it most surely exceeds chance, and any fault in words."""
        at = np.searchsorted(-self.after, -np.linspace(1, 0, LEVELS, endpoint=False), side="right")
        at = np.unique(np.minimum(at, len(self.nodes) - 1))
        nodes, tick = self.nodes[at] * self.data.scale, self.data.scale
        if self.data.rounded:  # the chance of reading more than k ticks is the mean of sf from k to k + 1
            tails = law.excess().sf([np.maximum(nodes - tick, 0), nodes, nodes + tick]) * law.mean / tick
            before, after = np.where(at > 0, tails[0] - tails[1], 1.0), tails[1] - tails[2]
        else:
            before = after = law.sf(nodes)
        apart = np.maximum(np.abs(before - self.before[at]), np.abs(after - self.after[at]))
        sure = apart - KOLMOGOROV * np.sqrt(inflation / self.worth[at])
        worst = int(sure.argmax())
        fault = f"its distribution is {apart[worst]:.2f} from that of the {noun}, at {nodes[worst]:.4g}"
        return float(apart[worst]), [f"{fault} (Kolmogorov distance)"] * bool(sure[worst] > most)

    def moments(self) -> tuple[Figure, Figure] | None:
        """The mean and the scv, if censoring and rounding let the data show them."""
        data, shares = self.data, self.before - self.after
        mean = float(shares @ self.nodes)
        unseen = data.events < (1 - MOST_CENSORED) * data.size or self.after[-1] > 1e-12
        if unseen or (data.rounded and mean < FEWEST_TICKS):
            return None
        relative = self.nodes / mean - 1
        scv = float(shares @ relative**2)
        influences = np.array([relative, relative**2 - scv - 2 * scv * relative])
        errors = np.sqrt(influences**2 @ shares / data.events)
        rounding = data.rounded / (6 * mean**2)  # of two ends, each by a twelfth of a tick squared
        return Figure(mean * data.scale, errors[0] * mean * data.scale), Figure(
            max(scv - rounding, 0), errors[1]
        )
