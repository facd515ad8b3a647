"""What past errors say about a forecast of any measure: how to average it with two statistical ones."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads each of its slow parts on first use

from ..inputs import Floats

# The terms that are averaged, quantile by quantile. A forecast's middle and its width count apart.
MEDIAN, WIDTH, PROFILE, PERSISTENCE = range(4)
UNCHANGED = np.array([1.0, 1.0, 0.0, 0.0])
# How the terms' weights change with the forecast's width, and with the shares of the two others.
MOVES = np.array([[0, 1, 0, 0], [-1, -1, 1, 0], [-1, -1, 0, 1]])
PRIOR_SD = np.array([0.25, 0.2, 0.2])  # of those three; a forecast may only be widened, since surges are rare
HEDGE = 0.15  # the further share of persistence, since a replay flatters a model fitted to the same past
DISAGREEMENT = 0.4  # of their mean distance, added to the tails, since averaging hides that doubt
CASES_A_PIECE = 3  # neighbouring steps share their errors, so this many make one piece of evidence
FEWEST_PIECES = 12
BLUR = 0.1  # of a piece's loss, over which the corner of the pinball loss is rounded for the optimizer


@dataclass(frozen=True, eq=False)
class Combination:
    """Weights for each of several leads (rows). They are interpolated between them and held beyond."""

    leads: Floats
    weights: Floats
    skill: float  # the score of the forecast alone in the replays, over the better statistical one's

    def quantiles(self, leads: Floats, levels: Floats, terms: Floats) -> Floats:
        """From the `terms` (leads x levels x terms). Where the forecasts disagree, the tails move out."""
        weights = self._at(leads)[:, None]
        average = (terms * weights).sum(axis=-1)
        forecasts = np.dstack([terms[..., MEDIAN] + terms[..., WIDTH], terms[..., PROFILE:]])
        apart = (np.abs(forecasts - average[..., None]) * np.delete(weights, WIDTH, axis=-1)).sum(axis=-1)
        return np.sort(average + DISAGREEMENT * (2 * levels - 1) ** 3 * apart)[
            :, np.argsort(np.argsort(levels))
        ]

    def mean(self, leads: Floats, means: Floats) -> Floats:
        """From the three forecasts' means (... x leads x 3), which count as their quantiles do."""
        weights = self._at(leads)[:, [MEDIAN, PROFILE, PERSISTENCE]] + np.array([1e-9, 0, 0])
        return (means * weights).sum(axis=-1) / weights.sum(axis=-1)

    def _at(self, leads: Floats) -> Floats:
        return np.column_stack([np.interp(leads, self.leads, column) for column in self.weights.T])


def terms_of(model: Floats, median: Floats, profile: Floats, persistence: Floats) -> Floats:
    """The terms, along a new last axis, from three forecasts' quantiles."""
    return np.stack(np.broadcast_arrays(median, model - median, profile, persistence), axis=-1)


def fit_combination(
    leads: Floats, levels: Floats, terms: Floats, observed: Floats, weight: Floats
) -> Combination | None:
    """Quantile regression on past forecasts: origins in time order by `leads`. None if there are too few.

    `terms` has further axes for the `levels` and the terms, and `weight` is how much each case counts.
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
        def cost(moves: Floats) -> tuple[float, Floats]:
            value, slope = loss(UNCHANGED + moves @ MOVES, counted, BLUR * unit / len(levels))
            strayed = moves / PRIOR_SD
            return value / unit + strayed @ strayed / 2, MOVES @ slope / unit + strayed / PRIOR_SD

        found = scipy.optimize.minimize(
            cost, np.zeros(3), jac=True, bounds=[(0, 2), (0, 1), (0, 1)], options={"ftol": 1e-5}
        ).x
        found[1:] /= max(found[1:].sum(), 1)
        return (1 - HEDGE) * np.maximum(UNCHANGED + found @ MOVES, 0) + HEDGE * np.eye(4)[PERSISTENCE]

    knots = np.unique(np.geomspace(leads[0], leads[-1], 3))
    table = np.array([best(weight * np.exp(-np.abs(np.log(leads / knot)))) for knot in knots])
    return Combination(knots, table, alone[0] / min(alone[1:]))
