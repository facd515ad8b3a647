"""The order of service, from who overtakes whom."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...models.network.model import Discipline
from ..inputs import Floats, Ints

MOST_PAIRS = 40_000
FEWEST_PEOPLE = 30  # who waited beside someone of another category; fewer show no order
STANDARD_ERRORS = 3.0  # by which a rule must beat a simpler one
SMALLEST_GAIN = 0.01  # of the pairs; a rule that explains fewer than this changes no forecast
WIDEST_RATIO = 1e3  # between rates of accumulating priority; beyond it the priority is strict
RIDGE = 0.01  # keeps the logistic fit finite when a rule explains every pair
NEWTON_STEPS = 25


@dataclass(frozen=True, eq=False)
class DisciplineFit:
    """The chosen discipline, and the share of `pairs` that each kind puts in the order that was seen."""

    discipline: Discipline
    pairs: int
    agreement: dict[str, float]


class _Pairs(NamedTuple):
    """Two people of different categories who waited together, until the first of them was taken."""

    first: Ints
    second: Ints
    lead: Floats  # the logarithm of the first one's wait over the second one's
    people: int

    def follow(self, rule: Discipline) -> Floats:
        """Whether the rule takes the first one first."""
        if rule.kind == "arrival":
            return self.lead > 0
        weights = np.log(rule.weights)
        ahead = weights[self.first] - weights[self.second]
        return (
            np.where(ahead == 0, self.lead, ahead) > 0 if rule.kind == "priority" else ahead + self.lead > 0
        )

    def favour(self, rule: Discipline, simpler: Discipline) -> bool:
        """McNemar's test, with no more independent pairs than there are people."""
        gains = self.follow(rule).astype(int) - self.follow(simpler)
        error = np.sqrt(np.abs(gains).mean() / min(len(gains), self.people))
        return bool(gains.mean() > max(STANDARD_ERRORS * error, SMALLEST_GAIN))


def fit_discipline(
    arrival: Floats,
    service_start: Floats,
    departure: Floats,
    category: Ints,
    categories: int,
    *,
    tick: float = 0.0,
    kind: str | None = None,
) -> DisciplineFit:
    """Choose the simplest discipline that explains who was taken first, or fit the given `kind`.

    Visits are in order of arrival, with a NaN `service_start` for those not served. `tick` is the resolution
    of the times. For example, `fit_discipline(came, began, left, priority, 3).discipline.weights`.
    """
    pairs = _waiting_together(arrival, service_start, departure, category, tick)
    if pairs.people < FEWEST_PEOPLE:  # a forced priority then goes by the categories' own order
        return DisciplineFit(
            Discipline(kind or "arrival", tuple(range(categories, 0, -1))), len(pairs.lead), {}
        )
    advantage, slope = _logistic(pairs, categories)
    advantage -= advantage.max()
    rates = np.exp(advantage / max(slope, -advantage.min() / np.log(WIDEST_RATIO), 1e-9))
    rules = [Discipline(), _tiers(pairs, advantage), Discipline("accumulating", tuple(rates))]
    chosen = rules[0]
    for rule in rules[1:]:
        if rule.kind == kind or (kind is None and pairs.favour(rule, chosen)):
            chosen = rule
    return DisciplineFit(
        chosen, len(pairs.lead), {rule.kind: float(pairs.follow(rule).mean()) for rule in rules}
    )


def _waiting_together(
    arrival: Floats, start: Floats, departure: Floats, category: Ints, tick: float
) -> _Pairs:
    """An even sample of all such pairs. Taking only the heads of lines would favour large categories."""
    until = np.fmin(start, departure)
    later = np.searchsorted(arrival, until - tick) - np.arange(1, len(arrival) + 1)
    later = np.where(np.isfinite(until), np.maximum(later, 0), 0)
    ends = np.cumsum(later)
    count = int(later.sum())
    picks = (
        np.arange(count) if count <= MOST_PAIRS else np.random.default_rng(0).integers(count, size=MOST_PAIRS)
    )
    early = np.searchsorted(ends, picks, side="right")
    late = early + ends[early] - picks
    first, second = np.where(until[early] < until[late], [early, late], [late, early])
    clear = (np.abs(until[early] - until[late]) > tick) & (arrival[late] > arrival[early])
    clear &= (category[first] != category[second]) & (start[first] == until[first])
    first, second = first[clear], second[clear]
    waits = until[first] - arrival[[first, second]]
    lead = -np.diff(np.log(waits + max(tick / 2, 1e-9 * waits.max(initial=1e-9))), axis=0)[0]
    return _Pairs(category[first], category[second], lead, len(np.union1d(first, second)))


def _logistic(pairs: _Pairs, categories: int) -> tuple[Floats, float]:
    """The Bradley-Terry model of being taken first: each category's advantage, and a slope on the lead."""
    unit = np.eye(categories)
    design = np.column_stack([unit[pairs.first] - unit[pairs.second], pairs.lead])
    effects = np.zeros(categories + 1)

    def loss(trial: Floats) -> float:
        return np.logaddexp(0, -design @ trial).sum() + RIDGE / 2 * trial @ trial

    for _ in range(NEWTON_STEPS):
        missed = expit(-design @ effects)
        information = (design.T * missed * (1 - missed)) @ design + RIDGE * np.eye(len(effects))
        step, before = np.linalg.solve(information, missed @ design - RIDGE * effects), loss(effects)
        while loss(effects + step) > before and np.abs(step).max() > 1e-6:
            step /= 2
        effects += step
        if np.abs(step).max() < 1e-3:
            break
    return effects[:-1], float(effects[-1])


def _tiers(pairs: _Pairs, advantage: Floats) -> Discipline:
    """Strict priority in the order of advantage. Neighbours share a rank unless the log shows otherwise."""
    ranks, rank = np.zeros(len(advantage)), 1
    for category in np.argsort(advantage):
        peers = ranks == rank
        met = peers[pairs.first] & (pairs.second == category) | peers[pairs.second] & (
            pairs.first == category
        )
        among = _Pairs(pairs.first[met], pairs.second[met], pairs.lead[met], pairs.people)
        if met.any() and among.favour(Discipline("priority", tuple(2.0 - peers)), Discipline()):
            rank += 1
        ranks[category] = rank
    return Discipline("priority", tuple(ranks))
