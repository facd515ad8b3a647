"""What a forecaster's past errors say about its next forecast: a shift of the mean, and a true spread."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..models.counts import surging_cdf
from .inputs import Floats

FEWEST_PIECES = 12  # of independent evidence; with fewer the forecaster is left alone
SURGES = np.array([0, 0, 0, 2, 2.5, 3])  # the sizes tried, in deviations


@dataclass(frozen=True, eq=False)
class Calibration:
    """A correction for each of several leads. Between them it is interpolated, and beyond them held."""

    leads: Floats
    weights: Floats  # leads x clues: what each clue adds to the mean
    inflation: Floats  # of the variance, for each lead
    surge: float = 0.0  # the size of the rare rises that skew the errors, as in `surging_cdf`

    @classmethod
    def none(cls, clues: int) -> "Calibration":
        """The calibration that changes nothing."""
        return cls(np.ones(1), np.zeros((1, clues)), np.ones(1))

    def correct(self, leads: Floats, mean: Floats, variance: Floats, clues: Floats) -> tuple[Floats, Floats]:
        """The corrected mean and variance at these leads; `clues` has one more axis, at the end."""
        weights = np.column_stack([np.interp(leads, self.leads, column) for column in self.weights.T])
        corrected = np.clip(mean + (clues * weights).sum(axis=-1), mean / 3, 3 * mean)
        growth = corrected / np.maximum(mean, 1e-12)
        return corrected, variance * growth * np.interp(leads, self.leads, self.inflation)


def fit_calibration(
    leads: Floats,
    observed: Floats,
    mean: Floats,
    variance: Floats,
    clues: Floats,
    prior: Floats,
    room: Floats,
) -> Calibration:
    """Learn from past forecasts of a count: origins in time order (rows) by leads, NaN where not observed.

    Each of the `clues` (the last axis) is a quantity, known at the origin, that might predict the error.
    Their weights start at `prior` (leads x clues), with a standard deviation of `room` (clues).
    """
    usable = np.isfinite(observed) & (variance > 0.05)
    cases = np.maximum(usable.sum(axis=0), 1)
    scale = usable / np.sqrt(variance + 0.25)
    error = np.where(usable, observed - mean - (clues * prior).sum(axis=-1), 0) * scale
    noise = (error**2).sum(axis=0) / cases + 1e-9
    # Neighbouring origins share their errors, so they are fewer pieces of evidence than they seem.
    overlap = np.clip((error[1:] * error[:-1]).sum(axis=0) / (noise * cases), 0, 0.98)
    evidence = usable.sum(axis=0) * (1 - overlap) / (1 + overlap)
    if evidence.max() < FEWEST_PIECES:
        return Calibration.none(clues.shape[-1])
    near = np.exp(-np.abs(np.log(leads[:, None] / leads)) / 0.7)
    near /= near.sum(axis=1, keepdims=True)

    # A Bayesian regression for each lead, which borrows from its neighbours. One wild error cannot steer it.
    error, scaled = np.clip(error, -3.5 * np.sqrt(noise), 3.5 * np.sqrt(noise)), clues * scale[..., None]
    pooling = near * evidence / (cases * noise)
    gram = np.tensordot(pooling, np.einsum("oli,olj->lij", scaled, scaled), 1) + np.diag(1 / room**2)
    moment = pooling @ np.einsum("oli,ol->li", scaled, error)
    weights = prior + np.linalg.solve(gram, moment[..., None])[..., 0]

    mean, variance = Calibration(leads, weights, np.ones(len(leads))).correct(leads, mean, variance, clues)
    squares = np.where(usable, (observed - mean) ** 2 / np.maximum(variance, 1e-12), 0)
    squares = np.minimum(squares, 16 * squares.sum(axis=0) / cases)
    ratio = (near @ squares.sum(axis=0) + 1) / (near @ cases + 1)
    inflation = ratio ** (evidence / (evidence + FEWEST_PIECES))
    surge = _surge(observed[usable], mean[usable], (variance * inflation)[usable], evidence.max())
    return Calibration(leads, weights, inflation, surge)


def _surge(observed: Floats, mean: Floats, variance: Floats, evidence: float) -> float:
    """The sizes of surge, averaged by their likelihood on so many independent pieces of evidence."""
    upto, below = (
        surging_cdf(counts, mean, variance, SURGES[:, None]) for counts in (observed, observed - 1)
    )
    # The floor keeps one wild error from deciding.
    fit = np.log(upto - below + 1e-3 / np.sqrt(variance)).mean(axis=1)
    return float(softmax(evidence * fit) @ SURGES)
