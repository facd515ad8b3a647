"""What a forecaster's past errors say about its next forecast of a count: its mean, spread and shape."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ...models.laws.counts import count_cdf
from ..inputs import Flags, Floats

FEWEST_PIECES = 12  # of independent evidence; with fewer the forecaster is left alone
KNOTS = np.linspace(-2, 2, 7)  # normal scores at which the shape of the law is learned
# How far each regressor's weight is expected to stray: the mean itself, the effects of the level and of the
# pace, the gap to the seasonal average, and today's excess over that average.
PRIOR_SD = np.array([0.015, 0.15, 0.15, 0.08, 0.08])
SPREAD_PRIOR_SD = np.array([0.6, 0.2, 0.2, 0.2])  # the same for the log variance: a constant, then its three
WILD = 2.5  # standard deviations at which an error is clipped, so that one cannot steer
NEIGHBOURHOOD = 0.7  # in the log of the lead, over which leads share their evidence
SHAPE_FAITH = 60  # the pieces of evidence that the unchanged shape counts for


class Forecasts(NamedTuple):
    """Forecasts by origin and lead. The last axis of the regressors lists what was known."""

    mean: Floats
    variance: Floats
    regressors: Floats  # that might predict the error
    spread_regressors: Floats  # that might predict the logarithm of its square


@dataclass(frozen=True, eq=False)
class Calibration:
    """A correction for each of several leads (rows). It is interpolated between them and held beyond."""

    leads: Floats
    weights: Floats  # what each regressor adds to the mean
    spread: Floats  # a constant, then what each regressor adds to the log of the variance
    shape: Floats  # what is added to the normal score of a probability, at each of `KNOTS`

    @classmethod
    def none(cls) -> "Calibration":
        """The calibration that changes nothing."""
        return cls(
            np.ones(1),
            np.zeros((1, len(PRIOR_SD))),
            np.zeros((1, len(SPREAD_PRIOR_SD))),
            np.zeros((1, len(KNOTS))),
        )

    def correct(self, leads: Floats, made: Forecasts) -> tuple[Floats, Floats]:
        """The corrected mean and variance at these leads."""
        shift = (made.regressors * self._at(leads, self.weights)).sum(axis=-1)
        mean = np.clip(made.mean + shift, made.mean / 3, 3 * made.mean)
        spread = self._at(leads, self.spread)
        inflation = np.exp((spread[:, 0] + (made.spread_regressors * spread[:, 1:]).sum(axis=-1)).clip(-3, 3))
        return mean, made.variance * mean / np.maximum(made.mean, 1e-12) * inflation

    def reshape(self, leads: Floats, chances: Floats) -> Floats:
        """How often counts have really been at or below points with these chances (a row for each lead)."""
        normal = ndtri(chances)
        place = np.interp(normal, KNOTS, np.arange(len(KNOTS)))
        knot, shape = np.minimum(place.astype(np.int64), len(KNOTS) - 2), self._at(leads, self.shape)
        below, above = (np.take_along_axis(shape, index, axis=1) for index in (knot, knot + 1))
        return ndtr(normal + below + (place - knot) * (above - below))

    def _at(self, leads: Floats, table: Floats) -> Floats:
        return np.column_stack([np.interp(leads, self.leads, column) for column in table.T])


def fit_calibration(leads: Floats, observed: Floats, made: Forecasts, prior: Floats) -> Calibration:
    """Learn from past forecasts: origins in time order (rows) by leads, NaN where nothing was observed.

    The weights start at `prior` (leads x regressors).
    """
    unchanged = Calibration.none()
    usable = np.isfinite(observed) & (made.variance > 0.05)
    observed, cases = np.where(usable, observed, 0), np.maximum(usable.sum(axis=0), 1)
    scale = usable / np.sqrt(made.variance + 0.25)
    error = (observed - made.mean - (made.regressors * prior).sum(axis=-1)) * scale
    noise = (error**2).sum(axis=0) / cases + 1e-9
    error = error.clip(-WILD * np.sqrt(noise), WILD * np.sqrt(noise))
    # Neighbouring origins share their errors, so they are fewer pieces of evidence than they seem.
    overlap = np.clip((error[1:] * error[:-1]).sum(axis=0) / ((error**2).sum(axis=0) + 1e-9), 0, 0.98)
    evidence = usable.sum(axis=0) * (1 - overlap) / (1 + overlap)
    if evidence.max() < FEWEST_PIECES:
        return unchanged
    # What a case at one lead (columns) counts for at another (rows): each lead borrows from its neighbours.
    near = np.exp(-np.abs(np.log(leads[:, None] / leads)) / NEIGHBOURHOOD)
    pooling = near / near.sum(axis=1, keepdims=True) * evidence / cases

    weights = prior + _regress(made.regressors * scale[..., None], error, pooling / noise, PRIOR_SD)
    tables = (np.repeat(table, len(leads), axis=0) for table in (unchanged.spread, unchanged.shape))
    found = Calibration(leads, weights, *tables)
    mean, variance = found.correct(leads, made)
    squares = (observed - mean) ** 2 / np.maximum(variance, 1e-12)
    found = replace(found, spread=_spread(squares, made.spread_regressors, usable, pooling))
    return replace(found, shape=_shape(observed, *found.correct(leads, made), usable, pooling))


def _regress(design: Floats, target: Floats, pooling: Floats, prior_sd: Floats) -> Floats:
    """A Bayesian regression for each lead, with a normal prior about zero."""
    gram = np.tensordot(pooling, np.einsum("oli,olj->lij", design, design), 1) + np.diag(1 / prior_sd**2)
    moment = pooling @ np.einsum("oli,ol->li", design, target)
    return np.linalg.solve(gram, moment[..., None])[..., 0]


def _spread(squares: Floats, regressors: Floats, usable: Flags, pooling: Floats) -> Floats:
    """Regress the squared errors on the regressors, through a logarithmic link, by Fisher scoring."""
    centre = (regressors * usable[..., None]).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)[:, None]
    design = np.insert(regressors - centre, 0, 1, axis=-1) * usable[..., None]
    spread = np.zeros(design.shape[1:])
    for _ in range(8):
        fitted = (design * spread).sum(axis=-1)
        working = fitted + np.minimum(squares * np.exp(-fitted), 16) - 1
        spread += (
            _regress(design, working, pooling / 2, SPREAD_PRIOR_SD) - spread
        ) / 2  # a full step can overshoot
    spread[:, 0] -= (centre * spread[:, 1:]).sum(axis=-1)
    return spread


def _shape(observed: Floats, mean: Floats, variance: Floats, usable: Flags, pooling: Floats) -> Floats:
    """Compare the chances at the knots with how often the count fell below them."""
    upto, below = (count_cdf(counts, mean, variance)[..., None] for counts in (observed, observed - 1))
    # A count covers a stretch of probability, and is shared out along it.
    under = np.clip((ndtr(KNOTS) - below) / np.maximum(upto - below, 1e-12), 0, 1) * usable[..., None]
    total = pooling @ usable.sum(axis=0) + SHAPE_FAITH
    return ndtri((pooling @ under.sum(axis=0) + SHAPE_FAITH * ndtr(KNOTS)) / total[:, None]) - KNOTS
