"""What past errors say about a forecast of any measure: how to average it with two statistical ones."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..inputs import Floats

# The terms that are averaged, quantile by quantile. A forecast's middle and its width count apart.
MEDIAN, WIDTH, PROFILE, PERSISTENCE = range(4)
UNCHANGED = np.array([1.0, 1.0, 0.0, 0.0])
PRIOR_SD = 0.25  # of each weight
CASES_A_PIECE = 3  # neighbouring steps share their errors, so this many make one piece of evidence
FEWEST_PIECES = 12
BLUR = 0.1  # of a piece's loss, over which the corner of the pinball loss is rounded for the optimizer
BLOCKS = 12  # of consecutive origins, whose totals measure the noise in a bias


@dataclass(frozen=True, eq=False)
class Combination:
    """Weights for each of several leads (rows). They are interpolated between them and held beyond."""

    leads: Floats
    weights: Floats
    factor: float  # on the mean, which brings its total to that observed
    skill: float  # the score of the forecast alone in the replays, over the better statistical one's

    def quantiles(self, leads: Floats, terms: Floats) -> Floats:
        """From the `terms` (leads x levels x terms)."""
        return (terms * self._at(leads)[:, None]).sum(axis=-1)

    def mean(self, leads: Floats, means: Floats) -> Floats:
        """From the three forecasts' means (... x leads x 3), which count as their quantiles do."""
        weights = self._at(leads)[:, [MEDIAN, PROFILE, PERSISTENCE]] + np.array([1e-9, 0, 0])
        return self.factor * (means * weights).sum(axis=-1) / weights.sum(axis=-1)

    def _at(self, leads: Floats) -> Floats:
        return np.column_stack([np.interp(leads, self.leads, column) for column in self.weights.T])


def terms_of(model: Floats, median: Floats, profile: Floats, persistence: Floats) -> Floats:
    """The terms, along a new last axis, from three forecasts' quantiles."""
    return np.stack(np.broadcast_arrays(median, model - median, profile, persistence), axis=-1)


def fit_combination(
    leads: Floats, levels: Floats, terms: Floats, means: Floats, observed: Floats, weight: Floats
) -> Combination | None:
    """Quantile regression on past forecasts: origins in time order by `leads`. None if there are too few.

    `terms` has further axes for the `levels` and the terms, `means` one for the three forecasts, and `weight`
    is how much each case counts.
    """

    def loss(weights: Floats, counted: Floats, blur: float) -> tuple[float, Floats]:
        miss = observed[..., None] - terms @ weights
        size = np.sqrt(miss**2 + blur**2)
        slope = (levels - 0.5 + miss / size / 2) * counted[..., None]
        return float((((levels - 0.5) * miss + size / 2) * counted[..., None]).sum()), -np.tensordot(
            slope, terms, 3
        )

    alone = [loss(weights, weight, 1e-9)[0] for weights in (UNCHANGED, *np.eye(4)[[PROFILE, PERSISTENCE]])]
    if (
        np.count_nonzero(weight * observed) < FEWEST_PIECES * CASES_A_PIECE
        or min(alone) <= 1e-6 * weight.sum()
    ):
        return None
    # The loss in units of its own mean is minus the log-likelihood of an asymmetric Laplace law.
    unit = CASES_A_PIECE * min(alone) / weight.sum()

    def best(counted: Floats) -> Floats:
        def cost(weights: Floats) -> tuple[float, Floats]:
            (value, slope), strayed = (
                loss(weights, counted, BLUR * unit / len(levels)),
                (weights - UNCHANGED) / PRIOR_SD,
            )
            return value / unit + strayed @ strayed / 2, slope / unit + strayed / PRIOR_SD

        return minimize(cost, UNCHANGED, jac=True, bounds=[(0, 3)] * 4, options={"ftol": 1e-5}).x

    knots = np.unique(np.geomspace(leads[0], leads[-1], 3))
    table = np.array([best(weight * np.exp(-np.abs(np.log(leads / knot)))) for knot in knots])
    skill = alone[0] / min(alone[1:])
    expected = Combination(knots, table, 1.0, skill).mean(leads, means)
    return Combination(knots, table, _bias(weight * observed, weight * expected), skill)


def _bias(observed: Floats, expected: Floats) -> float:
    """The ratio of the totals, as far as it stands out from its own noise."""
    seen, due = (
        np.array([block.sum() for block in np.array_split(each, BLOCKS)]) for each in (observed, expected)
    )
    if not due.any():
        return 1.0
    ratio = seen.sum() / due.sum()
    noise = BLOCKS * np.var(seen - ratio * due, ddof=1) / due.sum() ** 2
    return float(np.clip(1 + (ratio - 1) * max(1 - 2 * noise / max((ratio - 1) ** 2, 1e-12), 0), 1 / 3, 3))
