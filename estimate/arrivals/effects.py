"""Effects on the arrival rate, such as a campaign's, told apart from a level that moves anyway.

This is a log-linear regression whose errors are the level's parts, so three busy days in a busy month are
weak evidence. Each effect is then shrunk as far as it could be chance: one that is not there costs little.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy  # which loads each of its slow parts on first use
from scipy.special import softmax

from ..inputs import Floats, Ints
from .level import PARTS, Level

# An effect on the log rate is presumed to be nil, or else of one of these sizes, with these chances.
SIZES = np.array([0.0, 0.015, 0.04, 0.1, 0.3, 1.0, 3.0])
CHANCES = np.array([0.4, 0.1, 0.12, 0.16, 0.15, 0.05, 0.02])
OUTLIER = 3.0  # standard deviations beyond which a cell is taken for an incident that nobody listed
ROUNDS = 6
DAY_HARMONICS = 4  # enough to move a morning's or an evening's share
BEND = 0.3  # a term is presumed to change the day's shape this much less than its total


class Cells(NamedTuple):
    """Consecutive stretches of time, none across midnight, within which no regressor changes."""

    observed: Floats
    expected: Floats  # above 0
    middle: Floats  # in seconds
    length: Floats
    day: Ints


@dataclass(frozen=True, eq=False)
class Effect:
    """What one term adds to the logarithm of the rate, for a unit of each of its columns."""

    coefficients: Floats  # shrunk: the best guess
    covariance: Floats  # of that guess
    interval: tuple[float, float]  # with 95% confidence, for the first column, from the data alone


def fit_effects(cells: Cells, terms: list[Floats], known: Floats, level: Level) -> list[Effect]:
    """Fit each term, a table of cells by columns, beside the `known` columns, which are never shrunk.

    `level` says how the counts move when no term acts.
    """
    design = np.column_stack([known, *terms])
    blocks = _blocks(known.shape[1], [term.shape[1] for term in terms])
    widest = np.eye(design.shape[1]) / SIZES[-1] ** 2
    coefficients, drift = np.zeros(design.shape[1]), np.zeros(len(design))
    noise = _Noise(cells, level)
    extra, effects = np.zeros(len(design)), []
    for round_ in range(ROUNDS):  # Newton's method, as reweighted least squares
        fitted = design @ coefficients
        mean = cells.expected * np.exp(fitted + drift)
        # Newton's step overshoots upward, where a count is many times its mean.
        ratio = cells.observed / mean
        working = fitted + drift + np.where(ratio > 2, 1 + np.log(np.maximum(ratio, 2) / 2), ratio - 1)
        variance = level.burstiness / mean
        if round_ >= 2:
            quick = variance + noise.quick
            extra = np.maximum((working - fitted - drift) ** 2 - OUTLIER**2 * quick, 0)
        weighted, slow = noise.solve(np.column_stack([design, working]), variance + extra)
        information, score = design.T @ weighted[:, :-1], design.T @ weighted[:, -1]
        effects, prior = _shrink(information, score, blocks) if round_ >= 2 else ([], widest)
        coefficients = np.linalg.solve(information + prior, score)
        drift = slow[:, -1] - slow[:, :-1] @ coefficients
    return effects


def fit_bends(observed: Floats, expected: Floats, terms: list[Floats]) -> list[Floats]:
    """How each term moves arrivals within the day, as when summer evenings are busier.

    The counts are days by slots, and each term is days by columns. Returns for each term a table of its
    columns by `day_waves`. Each day's total is taken as given.
    """
    waves, totals = day_waves(observed.shape[1]), observed.sum(axis=1)
    shares = expected / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)
    centre = shares @ waves
    scores = observed @ waves - totals[:, None] * centre
    pairs = (shares @ (waves[:, :, None] * waves[:, None]).reshape(len(waves), -1)).reshape(
        len(shares), -1, waves.shape[1]
    )
    daily = totals[:, None, None] * (pairs - centre[:, :, None] * centre[:, None])
    # Shapes differ by more than Poisson chance. One odd day in a hundred must not set them.
    squares = (scores**2).sum(axis=1) / np.maximum(np.einsum("dii->d", daily), 1e-9)
    usual = np.median(squares[totals > 0])
    weights = np.minimum(1, OUTLIER**2 * usual / np.maximum(squares, 1e-9))
    weights /= max(np.average(squares * weights, weights=totals > 0), 1.0)

    design = np.column_stack([*terms, np.ones(len(totals))]) * BEND
    size = design.shape[1] * waves.shape[1]
    information = np.einsum("da,db,dij->aibj", design * weights[:, None], design, daily, optimize=True)
    blocks = _blocks(0, [term.shape[1] * waves.shape[1] for term in terms])
    score = (design.T * weights @ scores).ravel()
    effects, _ = _shrink(information.reshape(size, size), score, blocks)
    return [BEND * effect.coefficients.reshape(-1, waves.shape[1]) for effect in effects]


def day_waves(slots: int) -> Floats:
    """Harmonics of the day at the middle of each slot, the quicker ones smaller."""
    return harmonics((np.arange(slots) + 0.5) / slots, DAY_HARMONICS)


def harmonics(turns: Floats, count: int) -> Floats:
    """Cosines and sines of a cycle. Their sizes fall with their order, so one prior makes a smooth curve."""
    orders = np.arange(1, count + 1)
    angle = 2 * np.pi * turns[:, None] * orders
    return np.stack([np.cos(angle) / orders, np.sin(angle) / orders], axis=-1).reshape(len(turns), -1)


def _blocks(first: int, sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([first, *sizes]))]


class _Noise:
    """The level's parts at the cells, as a Gauss-Markov process, whose precision is a band matrix."""

    def __init__(self, cells: Cells, level: Level) -> None:
        self.loads = np.sqrt(
            np.column_stack([np.full(len(cells.day), level.variances[0]), level.averaged(cells.length)])
        )
        self.quick = (self.loads[:, :2] ** 2).sum(axis=1)
        keep = np.column_stack(
            [np.diff(cells.day) == 0, np.exp(-np.diff(cells.middle)[:, None] / level.memories)]
        )
        keep = np.minimum(keep, 1 - 1e-6)
        link = keep / (1 - keep**2)
        diagonal = np.ones(self.loads.shape)
        diagonal[:-1] += keep * link
        diagonal[1:] += keep * link
        self.band = np.zeros((PARTS + 1, self.loads.size))
        self.band[0], self.band[PARTS, :-PARTS] = diagonal.ravel(), -link.ravel()

    def solve(self, columns: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The columns over the errors' covariance (by Woodbury's identity), and the slower parts in them."""
        band, scaled = self.band.copy(), self.loads / variance[:, None]
        for apart in range(PARTS):
            band[apart].reshape(-1, PARTS)[:, : PARTS - apart] += (
                scaled[:, apart:] * self.loads[:, : PARTS - apart]
            )
        given = (scaled[:, :, None] * columns[:, None, :]).reshape(self.loads.size, -1)
        parts = scipy.linalg.solveh_banded(band, given, lower=True, check_finite=False).reshape(
            *self.loads.shape, -1
        )
        quick, slow = (
            np.einsum("ip,ipk->ik", self.loads[:, p], parts[:, p]) for p in (slice(2), slice(2, None))
        )
        return (columns - quick - slow) / variance[:, None], slow


def _shrink(information: Floats, score: Floats, blocks: list[slice]) -> tuple[list[Effect], Floats]:
    """Each term's posterior given the others, and the normal prior that would shrink them all as much."""
    widest = np.eye(len(score)) / SIZES[-1] ** 2
    prior, found = widest.copy(), []
    for _ in range(2):
        found = []
        for block in blocks:
            prior[block, block] = widest[block, block]
            covariance = np.linalg.inv(information + prior)
            estimate, own = covariance[block] @ score, np.linalg.inv(covariance[block, block])
            strength, axes = np.linalg.eigh(own - widest[block, block])
            strength, pull = np.maximum(strength, 1e-9), axes.T @ own @ estimate

            variances = SIZES[:, None] ** 2 / (1 + SIZES[:, None] ** 2 * strength)
            evidence = (variances * pull**2 - np.log1p(SIZES[:, None] ** 2 * strength)).sum(axis=1) / 2
            support = softmax(np.log(CHANCES) + evidence)
            kept = np.maximum(support @ variances, 1e-10)
            spread = kept + support @ ((variances - kept) * pull) ** 2
            prior[block, block] = axes * np.maximum(1 / kept - strength, SIZES[-1] ** -2) @ axes.T

            margin = 1.96 * np.sqrt(covariance[block, block][0, 0])
            found.append((axes * spread @ axes.T, estimate[0] - margin, estimate[0] + margin))
    means = np.linalg.solve(information + prior, score)
    effects = [
        Effect(mean, spread, (float(min(low, mean[0])), float(max(high, mean[0]))))
        for mean, (spread, low, high) in zip((means[block] for block in blocks), found, strict=True)
    ]
    return effects, prior
