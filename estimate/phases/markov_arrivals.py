"""Fitting a Markovian arrival process (MAP) to the gaps between arrivals."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...models import MAP
from ...models.errors import InputError
from ...models.result import Result
from ...models.validation import whole
from ..inputs import Floats, amount, implied_tick, numbers
from ..intervals import Estimate, estimates_frame
from . import families
from .adequacy import judge_process
from .durations import Durations
from .gaps import GapLikelihood, as_chain, embedded_chain, matrices
from .grid import FINE, RANGE
from .phase_type import best_coxian
from .search import MOST_STEPS, Chain, Climb, bic, race, warned

if TYPE_CHECKING:
    import pandas as pd

KINDS = ("general", "mmpp", "erlang")
MOST_PHASES = 12
GAPS_PER_PARAMETER = 2
ROUGH, CLOSE = 2, 4  # bits of the grids for the search and for its finish
SCREEN, STRETCHES = 8_000, 16  # starts are compared on this many gaps, taken from all over the series
LEG = 12  # steps on a long series between two surveys of the curvature
SETTLED = 1.0  # a leg that gains less log-likelihood than this, in all, is the last


@dataclass(frozen=True)
class MAPFit(Result):
    """A fitted process. `kind` is "poisson" or "renewal" when BIC found no need for correlated gaps.

    `distance` is the Kolmogorov distance between its law of one gap and the data. Where the data contradict
    the process, `rate` and `autocorrelation` are the data's own, and `index_of_dispersion` has no interval.
    """

    model: MAP
    kind: str
    log_likelihood: float
    parameters: int
    bic: float
    converged: bool
    rate: Estimate
    autocorrelation: Estimate  # between neighbouring gaps
    index_of_dispersion: Estimate  # of counts over long spans
    reason: str
    bic_by_model: dict[str, float]
    warnings: tuple[str, ...]
    distance: float

    def summary(self) -> str:
        lines = [
            f"Arrival process ({self.kind}) of order {self.model.order}. {self.reason}",
            f"Rate {self.rate}; correlation of neighbouring gaps {self.autocorrelation}; "
            f"index of dispersion {self.index_of_dispersion}.",
            f"Log-likelihood {self.log_likelihood:.6g}, BIC {self.bic:.6g}, "
            f"distance from the data {self.distance:.2g}.",
        ]
        return "\n".join([*lines, *self.warnings])

    def to_frame(self) -> "pd.DataFrame":
        return estimates_frame(
            rate=self.rate, autocorrelation=self.autocorrelation, index_of_dispersion=self.index_of_dispersion
        )


def rescaled_gaps(
    arrival: ArrayLike, cumulative: Callable[[Floats], ArrayLike], *, resolution: float = 0.0, seed: int = 0
) -> Floats:
    """The gaps between arrivals on a clock that has no daily cycle.

    Args:
        arrival: The times of arrival, in any unit.
        cumulative: Gives the expected arrivals by each of an array of times.
        resolution: The tick to which the times were rounded down. They are spread at random within it.
        seed: For that spreading.

    Returns:
        The expected arrivals in each gap, whose mean is 1 if `cumulative` is right.

    Example:
        >>> rescaled_gaps([1, 2, 3], lambda times: times**2).tolist()
        [3.0, 5.0]
    """
    times = numbers("arrival", arrival, negative=True)
    times = np.sort(times + amount("resolution", resolution) * np.random.default_rng(seed).random(len(times)))
    clock = numbers("cumulative(arrival)", cumulative(times), size=len(times), negative=True)
    return numbers("The rise of cumulative between arrivals", np.diff(clock))


def fit_map(
    gaps: ArrayLike,
    order: int | None = None,
    *,
    kind: str = "general",
    resolution: float = 0.0,
    max_order: int = 4,
    seed: int = 0,
) -> MAPFit:
    """Fit a Markovian arrival process. If the family cannot describe the gaps, warn and say by how much.

    Args:
        gaps: Between successive arrivals, in any unit. If the rate varies, pass `rescaled_gaps`.
        order: The number of phases. Without it, BIC chooses among Poisson, renewal and MAPs.
        kind: "general", "mmpp" (a Poisson rate that switches) or "erlang" (Erlang gaps, chosen by a
            Markov chain).
        resolution: The tick of the arrival times. They are spread at random within it, which separates ties.
        max_order: The most phases that BIC may choose.
        seed: The same seed gives the same fit.

    Returns:
        The fit, whose `model` is a `MAP` in the unit of the gaps.

    Example:
        >>> fit_map(np.random.default_rng(0).exponential(20, 1000)).kind
        'poisson'
    """
    if kind not in KINDS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}.")
    most = (
        whole("max_order", max_order, 1, MOST_PHASES)
        if order is None
        else whole("order", order, 1, MOST_PHASES)
    )
    rng = np.random.default_rng(seed)
    values, note = untied(gaps, resolution, rng)
    search = _Search(values, kind, most, rng)
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then shortened
        candidates = search.by_bic() if order is None else [search.at_given_order()]
        best = min(candidates, key=lambda candidate: candidate.bic)
        low, high = best.climb.intervals(_measures, len(values))
        measures = np.array([_measures(best.climb.chain), low, high]).T
        (rate, dispersion), correlation = np.exp(measures[:2]), np.clip(measures[2], -1, 1)
    scores = {candidate.name: candidate.bic for candidate in candidates}
    reason = f"BIC chose {best.name} from {', '.join(scores)}." if order is None else "The order was given."
    model = MAP(*matrices(best.climb.chain)).scaled(search.scale)
    estimates = map(Estimate.of, (rate / search.scale, correlation, dispersion))
    verdict = judge_process(values, search.marginal, model, *estimates)
    if verdict.replaced:
        note += " The rate and correlation given are the data's own, not the model's."
    remedy = (
        "Arrivals that are booked, or come in batches, need more phases than can be fitted, and a queue with "
        "this model will vary by the wrong amount. If the rate changes over time, fit rescaled_gaps."
    )
    misfit = verdict.doubts(f"An arrival process ({best.kind}) of order {model.order}", remedy)
    return MAPFit(
        model=model,
        kind=best.kind,
        log_likelihood=best.log_likelihood,
        parameters=best.parameters,
        bic=best.bic,
        converged=best.climb.converged,
        rate=verdict.estimates[0],
        autocorrelation=verdict.estimates[1],
        index_of_dispersion=verdict.estimates[2],
        reason=reason + note,
        bic_by_model=scores,
        warnings=warned(best.climb.doubts() + misfit),
        distance=verdict.distance,
    )


def untied(gaps: ArrayLike, resolution: float, rng: np.random.Generator) -> tuple[Floats, str]:
    """Positive gaps, and a sentence on what was assumed to get them."""
    values = numbers("gaps", gaps)
    if not values.any():
        raise InputError(f"None of the {len(values)} gaps is above zero; a rate needs some time to pass.")
    tick = amount("resolution", resolution) or implied_tick(values)
    if tick:
        values = np.diff(np.sort(np.append(0.0, np.cumsum(values)) + tick * rng.random(len(values) + 1)))
    note = (
        f" Ties were spread over one tick of {tick:.6g}, the least positive gap." if tick > resolution else ""
    )
    return np.maximum(values, max(values.max() / RANGE, tick * 1e-6)), note


def _measures(chain: Chain) -> Floats:
    """The rate, dispersion and correlation, on scales where their errors are nearest to normal."""
    start, sojourns, embedded, fundamental = embedded_chain(chain)
    before, remaining = start @ sojourns, sojourns.sum(axis=1)
    mean = before.sum()
    variance, following = 2 * before @ remaining - mean**2, embedded @ remaining - mean
    dispersion = (variance + 2 * (before - mean * start) @ fundamental @ following) / mean**2
    return np.array([-np.log(mean), np.log(dispersion), before @ following / variance])


@dataclass(frozen=True)
class _Candidate:
    kind: str
    climb: Climb
    log_likelihood: float
    parameters: int
    bic: float

    @property
    def name(self) -> str:
        return "Poisson" if self.kind == "poisson" else f"{self.kind} of order {self.climb.chain.order}"


class _Search:
    def __init__(self, gaps: Floats, kind: str, most: int, rng: np.random.Generator) -> None:
        self.scale = float(gaps.mean())
        self.gaps, self.kind, self.most, self.rng = gaps / self.scale, kind, most, rng
        self.marginal = Durations.from_sample(gaps, None, None, 0.0)  # also in units of the mean
        self.limits = (min(0.05 / self.gaps.max(), 0.1 / len(gaps)), 4 * most / self.gaps.min())
        sample = _stretches(self.gaps, SCREEN)
        self.screen = GapLikelihood(sample, ROUGH, self.limits, spliced=len(sample) < len(gaps))
        self.close = GapLikelihood(self.gaps, CLOSE, self.limits)
        self.exact = GapLikelihood(self.gaps, FINE + 1, self.limits)

    def supports(self, order: int) -> bool:
        return order == 1 or GAPS_PER_PARAMETER * order**2 <= len(self.gaps)

    def at_given_order(self) -> _Candidate:
        if not self.supports(self.most):
            raise InputError(
                f"{len(self.gaps)} gaps cannot determine a MAP of order {self.most}; "
                "lower the order, or omit it to let BIC choose."
            )
        return self.poisson() if self.most == 1 else self.correlated(self.most, finalists=2)

    def by_bic(self) -> list[_Candidate]:
        """Poisson, the best renewal process, then MAPs until another phase no longer pays."""
        candidates = [self.poisson()]
        law = families.as_coxian(best_coxian(self.marginal, self.most, seed=0), 1.0)
        if law.order > 1:
            candidates.append(self.renewal(MAP.renewal(law)))
        last = np.inf
        for order in range(2, self.most + 1):
            if not self.supports(order):
                break
            candidates.append(self.correlated(order, finalists=1))
            if candidates[-1].bic > last or (
                order >= law.order and candidates[-1].bic > min(c.bic for c in candidates)
            ):
                break
            last = candidates[-1].bic
        return candidates

    def poisson(self) -> _Candidate:
        return self.judged("poisson", self.settled(Chain(np.ones(1), np.array([[0.0, 1.0]]))))

    def renewal(self, process: MAP) -> _Candidate:
        return self.judged("renewal", self.settled(as_chain(process)))

    def settled(self, chain: Chain) -> Climb:
        """A chain that is already the best of its kind."""
        climb = Climb(self.close, chain, em_steps=0)
        climb.converged = True
        return climb

    def correlated(self, order: int, finalists: int) -> _Candidate:
        tolerance, rough = 0.1 / max(len(self.gaps), 10_000), 1e-4
        if self.kind == "mmpp":
            starts = self.switching_starts(order)
        else:
            climbs = (Climb(self.screen, start, em_steps=3) for start in self.erlang_starts(order))
            leaders = race(climbs, [(6, 2 + finalists), (20, 1 + finalists)], rough, LEG // 2)
            starts = [leader.chain for leader in leaders]
        if self.kind == "general":
            starts = [
                _opened(start, 0.02, self.rng) for start in starts + self.switching_starts(order)[:finalists]
            ]
        climbs = (Climb(self.screen, start, em_steps=3) for start in starts)
        leaders = race(climbs, [(20 * finalists, 1 + finalists), (100 * finalists, finalists)], rough, LEG)
        climbs = [leader.switch(self.close) for leader in leaders]
        if not self.screen.spliced:
            return self.judged(self.kind, race(climbs, [(12, 1), (MOST_STEPS, 1)], tolerance)[0])
        best = race([climb.survey(self.screen) for climb in climbs], [(LEG // 3, 1)], tolerance)[0]
        for _ in range(MOST_STEPS // LEG):
            before = best.value
            best.survey(self.screen).run(LEG, tolerance, LEG // 2)
            best.converged |= (best.value - before) * len(self.gaps) < SETTLED
            if best.converged:
                break
        return self.judged(self.kind, best)

    def erlang_starts(self, order: int) -> list[Chain]:
        """Each mixture of Erlang gaps, with a branch more likely than the others to follow itself."""
        starts = []
        for mixture in families.branch_starts(self.marginal, order, self.rng):
            entry, exits = mixture.moves[-1, :-1], mixture.moves[:-1, -1:]
            same = np.equal.outer(mixture.sharing, mixture.sharing) * (entry > 0)
            moves = np.hstack([mixture.moves[:-1, :-1], exits * (0.7 * entry + 0.3 * same)])
            starts.append(Chain(mixture.rates, moves, mixture.groups))
        return starts

    def switching_starts(self, order: int) -> list[Chain]:
        """Poisson rates, close together or far apart, that switch seldom or often."""
        starts = []
        for spread, switch in [(3.0, 0.01), (10.0, 0.1), (100.0, 0.05), (1.5, 0.002)]:
            silent = switch * (1 - np.eye(order)) * self.rng.uniform(0.5, 1.5, (order, order)) / (order - 1)
            moves = np.hstack([silent, np.diag(1 - silent.sum(axis=1))])
            rates = spread ** np.linspace(0, 1, order)
            starts.append(Chain(rates * np.mean(1 / rates), moves))
        return starts

    def judged(self, kind: str, climb: Climb) -> _Candidate:
        chain, size = climb.chain, len(self.gaps)
        log_likelihood = self.exact.total(chain) - size * math.log(self.scale)
        # D0 and D1 have more entries than the process has freedom: order**2 numbers determine it.
        parameters = min(climb.parameters, chain.order**2)
        return _Candidate(kind, climb, log_likelihood, parameters, bic(log_likelihood, parameters, size))


def _stretches(gaps: Floats, size: int) -> Floats:
    """About `size` gaps, in a few unbroken stretches from all over the series."""
    if len(gaps) <= 2 * size:
        return gaps
    length = size // STRETCHES
    firsts = np.linspace(0, len(gaps) - length, STRETCHES).astype(int)
    return gaps[np.add.outer(firsts, np.arange(length))].ravel()


def _opened(chain: Chain, opening: float, rng: np.random.Generator) -> Chain:
    """The chain with its rates untied and every move made possible."""
    noise = rng.uniform(0.5, 1.5, chain.moves.shape) * (1 - np.eye(*chain.moves.shape))
    return Chain(
        chain.rates, (1 - opening) * chain.moves + opening * noise / noise.sum(axis=1, keepdims=True)
    )
