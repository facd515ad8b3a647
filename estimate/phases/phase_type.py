"""Fitting a phase-type law to durations."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...models import PhaseType
from ...models.errors import InputError
from ...models.result import Result
from ...models.validation import whole
from ..inputs import Floats
from ..intervals import Estimate, estimates_frame
from . import KINDS, families
from .adequacy import judge_law
from .durations import MOST_PHASES, NOTIONAL_SIZE, DurationLikelihood, Durations
from .grid import FINE
from .search import MOST_STEPS, Chain, Climb, bic, race, warned

if TYPE_CHECKING:
    import pandas as pd

ROUGH, CLOSE = 3, 5  # bits of the grids for the search and for its finish
BIC_PRECISION = 0.5  # of a log-likelihood that only has to tell one order from the next
WATCHED = 0.995  # past this quantile of the values as they stand, the data say little
TAIL_DOUBT = 4.0  # the factor by which what remains of a duration from there may be out


@dataclass(frozen=True)
class PhaseTypeFit(Result):
    """A fitted law. `log_likelihood` sums log densities, or log chances for rounded and censored values.

    `distance` is the Kolmogorov distance between the law and the data. Where the data contradict the law,
    `mean` and `scv` are the data's own, or have no interval if censoring hides those.
    """

    model: PhaseType
    kind: str
    log_likelihood: float
    parameters: int
    bic: float
    converged: bool
    mean: Estimate
    scv: Estimate
    reason: str
    bic_by_order: dict[int, float]
    warnings: tuple[str, ...]
    distance: float

    def summary(self) -> str:
        lines = [
            f"Phase-type law ({self.kind}) of order {self.model.order}. {self.reason}",
            f"Mean {self.mean}; squared coefficient of variation {self.scv}.",
            f"Log-likelihood {self.log_likelihood:.6g}, BIC {self.bic:.6g}, "
            f"distance from the data {self.distance:.2g}.",
        ]
        return "\n".join([*lines, *self.warnings])

    def to_frame(self) -> "pd.DataFrame":
        return estimates_frame(mean=self.mean, scv=self.scv)


def fit_phase_type(
    durations: ArrayLike | Any,
    order: int | None = None,
    *,
    censored: ArrayLike | None = None,
    resolution: float = 0.0,
    weights: ArrayLike | None = None,
    kind: str = "coxian",
    max_order: int = 10,
    seed: int = 0,
) -> PhaseTypeFit:
    """Fit a phase-type law. If the family cannot describe the durations, warn and say by how much.

    Args:
        durations: In any unit, or a frozen scipy distribution.
        order: The number of phases. Without it, BIC chooses one up to `max_order`.
        censored: True where a duration had not finished.
        resolution: The tick to which both ends of each were rounded, so that 0 means "under one tick".
        weights: How many times each value occurred.
        kind: "coxian", "hyper-erlang", "hyperexponential" or "general".
        max_order: The most phases that BIC may choose.
        seed: The same seed gives the same fit.

    Returns:
        The fit, whose `model` is a `PhaseType` in the unit of the durations.

    Example:
        >>> fit_phase_type(np.random.default_rng(0).gamma(3, 60, 2000)).model.order
        3
    """
    family = str(kind).lower().replace("_", "-").replace("hypererlang", "hyper-erlang")
    if family not in KINDS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}.")
    is_law = hasattr(durations, "ppf")
    if is_law and (censored is not None or weights is not None or resolution):
        raise InputError("censored, resolution and weights describe a sample; omit them with a distribution.")
    data = (
        Durations.from_distribution(durations)
        if is_law
        else Durations.from_sample(durations, censored, weights, resolution)
    )
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then shortened
        if order is None:
            search = _Search(data, family, whole("max_order", max_order, 1, MOST_PHASES), seed)
            best, scores = search.by_bic()
            reason = _why_this_order(best.chain.order, scores, max_order)
        else:
            search = _Search(data, family, whole("order", order, 1, MOST_PHASES), seed)
            best, scores, reason = search.at_given_order(), {}, "The order was given."
        log_likelihood = search.log_likelihood(search.finish(best).chain)
        low, high = best.intervals(lambda chain: np.log(families.mean_and_scv(chain)), data.size)
        at_limit = best.chain.rates.min() < 1.05 * search.exact.limits[0]
        if (order is None or at_limit) and data.size > data.events:
            shifts = _unseen_tail(data, families.as_law(best.chain))
            low, high = low + shifts.min(axis=0), high + shifts.max(axis=0)
        mean, scv = np.exp([np.log(families.mean_and_scv(best.chain)), low, high]).T
    score = bic(log_likelihood, best.parameters, data.events)
    model = (families.as_coxian if family == "coxian" else families.as_law)(best.chain, data.scale)
    verdict = judge_law(data, model, Estimate.of(mean * data.scale), Estimate.of(scv))
    if verdict.replaced:
        reason += f" The mean and variation given are the data's own; the law's scv is {model.scv:.3g}."
    remedy = "Allow more phases, give the resolution if the values are rounded, or fit unlike groups apart."
    if verdict.estimates[1].value <= model.scv < 1.05 / model.order:
        remedy = f"No law of this order varies less. {remedy}"
    misfit = verdict.doubts(f"A phase-type law ({family}) of order {model.order}", remedy)
    return PhaseTypeFit(
        model=model,
        kind=family,
        log_likelihood=log_likelihood / NOTIONAL_SIZE if is_law else log_likelihood,
        parameters=best.parameters,
        bic=score,
        converged=best.converged,
        mean=verdict.estimates[0],
        scv=verdict.estimates[1],
        reason=reason + _assumptions(data, model, resolution),
        bic_by_order=scores | {model.order: score},
        warnings=warned(best.doubts() + misfit),
        distance=verdict.distance,
    )


def best_coxian(data: Durations, most: int, seed: int) -> Chain:
    """The series of at most `most` phases that BIC chooses, with no verdict on it."""
    with np.errstate(all="ignore"):
        search = _Search(data, "coxian", most, seed)
        return search.finish(search.by_bic()[0]).chain


class _Search:
    def __init__(self, data: Durations, kind: str, most: int, seed: int) -> None:
        self.data, self.kind, self.most = data, kind, most
        self.rng = np.random.default_rng(seed)
        self.rough = DurationLikelihood(data, ROUGH, most)
        self.exact = DurationLikelihood(data, FINE, most)

    def at_given_order(self) -> Climb:
        if not self.supports(self.most):
            raise InputError(
                f"{self.data.events:g} finished durations cannot determine a law of order {self.most}; "
                "lower the order, or omit it to let BIC choose (weights count as repeats)."
            )
        return self.climb(self.most, tolerance=2e-7)

    def supports(self, order: int) -> bool:
        return order == 1 or 2 * order - 1 <= self.data.events

    def by_bic(self) -> tuple[Climb, dict[int, float]]:
        """Add phases until two more in a row have not paid for themselves."""
        climbs: dict[int, Climb] = {}
        scores: dict[int, float] = {}
        best, tolerance = 1, max(0.05 / self.data.size, 2e-7)
        for order in range(1, self.most + 1):
            if order > best + 2 or not self.supports(order):
                break
            smaller = climbs[order - 1].chain if order > 1 else None
            climb = climbs[order] = self.climb(order, max(BIC_PRECISION / self.data.size, tolerance), smaller)
            scores[order] = bic(self.log_likelihood(climb.chain), climb.parameters, self.data.events)
            best = min(scores, key=scores.__getitem__)
        if self.kind == "coxian":
            # Growing a phase at a time can miss a fit of another build, so look wider at the chosen order.
            rivals = [
                Climb(self.rough, start) for start in families.run_starts(self.data, best, self.rng)[:8]
            ]
            leader = race([climbs[best], *rivals], [(10, 3), (15, 2), (MOST_STEPS, 1)], tolerance)[0]
            return self.rearranged(leader, tolerance), scores
        return climbs[best], scores

    def climb(self, order: int, tolerance: float, smaller: Chain | None = None) -> Climb:
        """The best of many starts, or of a few if they can be grown from a `smaller` fit."""
        if order == 1:
            start = families.series(np.array([1 / self.data.exponential_mean]), np.ones(1))
            return Climb(self.rough, start).run(MOST_STEPS, tolerance)
        if self.kind in ("hyper-erlang", "hyperexponential"):
            starts = families.branch_starts(self.data, order, self.rng, self.kind == "hyperexponential")
            climbs = [Climb(self.rough, start, em_steps=1) for start in starts]
            best = race(climbs, [(0, 16), (4, 6), (12, 2), (MOST_STEPS, 1)], tolerance)[0]
            return self.rearranged(best, tolerance) if self.kind == "hyper-erlang" else best
        starts = families.series_starts(self.data, order, self.rng)
        if smaller is not None and self.kind == "coxian":
            starts = [starts[0], starts[-1], *families.grown_series(smaller)]
            return self.race(starts, [(8 + order, 2), (30, 1)], tolerance)
        starts += families.run_starts(self.data, order, self.rng)
        best = self.rearranged(self.race(starts, [(12, 9), (20, 4), (40, 2)], tolerance), tolerance)
        if self.kind == "general":
            return self.race(families.general_starts(best.chain, self.rng), [(100, 2)], tolerance)
        return best

    def race(self, starts: list[Chain], heats: list[tuple[int, int]], tolerance: float) -> Climb:
        return race((Climb(self.rough, start) for start in starts), [*heats, (MOST_STEPS, 1)], tolerance)[0]

    def rearranged(self, best: Climb, tolerance: float) -> Climb:
        """Move single phases about for as long as that helps."""
        for _ in range(best.chain.order):
            tied = self.kind == "hyper-erlang"
            starts = (families.rearranged_branches if tied else families.rearranged_series)(best.chain)
            if not starts:
                break
            rival = self.race(starts, [(3, 5), (12, 2), (30, 1)], tolerance)
            gain, best = rival.value - best.value, max(best, rival, key=lambda climb: climb.value)
            if gain < 100 * tolerance:
                break
        return best

    def finish(self, climb: Climb) -> Climb:
        """Settle on a closer grid."""
        return climb.switch(DurationLikelihood(self.data, CLOSE, self.most)).run(MOST_STEPS, 1e-8)

    def log_likelihood(self, chain: Chain) -> float:
        change_of_unit = 0.0 if self.data.rounded else self.data.events * math.log(self.data.scale)
        total = self.exact(chain)[0] * self.data.size - change_of_unit
        brief, weights = self.data.raised
        if len(brief):
            densities = families.as_law(chain).pdf(np.append(self.data.positions[0], brief))
            logs = np.log(np.maximum(densities, 1e-300))
            total += float(weights @ (logs[1:] - logs[0]))
        return total


def _why_this_order(order: int, scores: dict[int, float], most: int) -> str:
    reason = f"BIC chose order {order} from orders 1 to {max(scores)}"
    if order > 1:
        reason += f", {scores[1] - scores[order]:,.0f} better than the exponential law"
    return reason + ("; a higher order might fit better still." if order == most else ".")


def _unseen_tail(data: Durations, law: PhaseType) -> Floats:
    """How the logarithms of the mean and scv move if the tail that censoring hides is shorter or longer.

    The observed information knows nothing of a slow phase that BIC dropped, and takes a rate held at its
    limit for a well-determined one.
    """
    seen = float(data.quantiles(np.array([WATCHED]))[0])
    hidden = max(float(law.sf(seen)) - (1 - WATCHED), 0.0)
    rest = PhaseType(law.phase_given_age([seen])[0], law.T)
    stretch = np.array([min(seen / rest.mean, 1) / TAIL_DOUBT, 1, max(seen / rest.mean, 1) * TAIL_DOUBT])
    extra = hidden * (stretch - 1) * rest.mean
    mean = law.mean + extra
    square = law.moment(2) + 2 * seen * extra + hidden * (stretch**2 - 1) * rest.moment(2)
    logs = np.log(np.column_stack([mean, np.maximum(square / mean**2 - 1, 1 / law.order)]))
    return logs - logs[1]


def _assumptions(data: Durations, model: PhaseType, resolution: float) -> str:
    """What the fit had to take for granted, as further sentences."""
    notes = ""
    if data.rounded and not resolution:
        notes += f" Zeros were read as under one tick of {data.scale:.6g}, the least positive duration."
    if data.size > data.events:
        seen = float(data.quantiles(np.array([WATCHED]))[0]) * data.scale
        if (beyond := model.sf(seen)) > 0.05:
            notes += (
                f" Few were watched past {seen:.4g}, which {beyond:.0%} would outlast, so the mean and its "
                "interval rest on an extrapolated tail."
            )
    return notes
