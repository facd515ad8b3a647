"""The chance of leaving, by age, time of arrival and time on the clock. Open stays count while they last."""

import numpy as np
from scipy.special import logit, softmax

from ...models.compiled import compiled
from ...models.solvers.cohorts import StayLaw
from ...models.validation import Index
from ..inputs import Floats, Ints

HOURS, WEEKDAYS = 24, 7
SLOTS = HOURS * WEEKDAYS
BAND_SHARES = (0.4, 0.8)  # short, middling and long stays answer to the clock differently


def fit_stay_law(came: Ints, left: Ints, classes: Ints, slots: Ints, day: Ints, weights: Floats) -> StayLaw:
    """Fit the odds of leaving to visits given as ticks of arrival and departure.

    For each tick, `classes` is the hour of the day (or another of 24 classes), `slots` the hour of the week,
    `day` the day's number and `weights` how much the tick counts. Visits may reach past the last weight.
    """
    ages, band = _age_bins(came, left, len(weights))
    law = StayLaw(
        ages, np.ones(len(ages)), band, np.ones((band[-1] + 1, HOURS)), np.ones((band[-1] + 1, SLOTS))
    )
    table = np.zeros((2, len(ages), HOURS, SLOTS, 2))
    _tabulate(
        came, left, classes, slots, day % 2, weights, law.bin_of_age(), np.zeros(len(weights) + 1), table
    )
    cells = np.nonzero(table[0])
    age, arrival, slot, fold = cells
    at_risk, leaving = table[0][cells], table[1][cells]

    seen, lived = np.bincount(age, leaving, len(ages)), np.bincount(age, at_risk, len(ages))
    chances = [(seen.sum() + 0.5) / (lived.sum() + 1)]
    for gone, there in zip(seen, lived, strict=True):  # half a departure's worth of faith in the bin before
        chances.append((gone + 0.5) / (there + 0.5 / chances[-1]))
    base = logit(chances[1:])

    # Each effect, with its number of values and whether neighbouring values resemble each other.
    effects = [(arrival, HOURS, True), (slot % HOURS, HOURS, True), (slot // HOURS, WEEKDAYS, False)]
    effects.append((slot, SLOTS, False))
    values = [np.zeros((band[-1] + 1, size)) for _, size, _ in effects]
    predictor = base[age]

    def score(index: Ints, size: int) -> tuple[np.ndarray, np.ndarray]:
        chance = 1 / (1 + np.exp(-predictor))
        slope = np.bincount(index, leaving - at_risk * chance, size)
        return slope, np.bincount(index, at_risk * chance * (1 - chance), size)

    for _ in range(4):
        for (index, size, smooth), value in zip(effects, values, strict=True):
            halves = score((band[age] * size + index) * 2 + fold, value.size * 2)
            slope, information = (half.reshape(-1, size, 2) for half in halves)
            for row, old in enumerate(value.copy()):
                value[row] = _shrink(old, slope[row], information[row], smooth)
                predictor = predictor + np.where(band[age] == row, (value[row] - old)[index], 0)
        slope, information = score(age, len(ages))
        step = np.clip(slope / (information + 1), -1, 1)
        base, predictor = base + step, predictor + step[age]

    by_arrival, by_hour, by_weekday, by_slot = values
    by_clock = np.tile(by_hour, WEEKDAYS) + np.repeat(by_weekday, HOURS, axis=1) + by_slot
    return StayLaw(ages, np.exp(base), band, np.exp(by_arrival), np.exp(by_clock))


def departures(law: StayLaw, came: Ints, left: Ints, classes: Ints, slots: Ints, ticks: int) -> Floats:
    """Observed and expected departures (2 x ticks), given who was there to leave."""
    out = np.zeros((2, ticks))
    bins = law.bin_of_age()
    factors = law.odds[bins], law.band[bins], law.by_arrival, law.by_clock
    _expect(came, left, classes, slots, *factors, np.zeros(ticks + 1), out)
    return out


def _age_bins(came: Ints, left: Ints, ticks: int) -> tuple[Ints, Ints]:
    """Bins of age as fine as the departures allow, and the band that each belongs to."""
    lived = np.minimum(left, ticks - 1) - came
    leaving = np.bincount(lived[left < ticks], minlength=lived.max() + 1)
    at_risk = np.bincount(lived)[::-1].cumsum()[::-1]
    # A long stretch with no departure is knowledge too, as when every stay lasts exactly an hour.
    evidence = np.cumsum(np.maximum(leaving, at_risk * leaving.sum() / at_risk.sum() / 4))
    enough = 20 + np.sqrt(leaving.sum()) / 2
    ages = [0]
    while True:
        so_far = evidence[ages[-1] - 1] if ages[-1] else 0.0
        last = int(np.searchsorted(evidence, so_far + enough))
        # No bin is wide, or one record left open by mistake would slow everybody in it.
        last = min(max(last, int(ages[-1] * 1.06)), int(ages[-1] * 1.4) + 1)
        if last >= len(evidence) - 1:
            break
        ages.append(last + 1)
    gone_before = np.concatenate([[0], np.cumsum(leaving)])[ages] / max(leaving.sum(), 1)
    band = np.searchsorted(BAND_SHARES if leaving.sum() >= 1000 else [], gone_before, side="right")
    return np.array(ages), np.unique(band, return_inverse=True)[1]


def _shrink(value: Floats, slope: Floats, information: Floats, smooth: bool) -> Floats:
    """A Newton step for one effect under a normal prior, whose size and smoothness the data choose.

    Odd and even days (the last axis) should agree. How far they do not is the true noise, which is
    above the binomial's when stays drift together.
    """
    both = information.min(axis=1) > 0.05
    if both.sum() < 2:
        return np.zeros(len(value))
    first, second = (slope[both] / information[both]).T
    noise = max(float(np.mean((first - second) ** 2 / (1 / information[both]).sum(axis=1))), 1.0)
    weight = information.sum(axis=1) / noise
    target = value + np.clip(slope.sum(axis=1) / np.maximum(information.sum(axis=1), 1e-12), -2, 3)
    target -= weight @ target / weight.sum()
    sizes = np.array([0, 0, 0, 0.02, 0.04, 0.08, 0.15, 0.3, 0.6, 1.2, 2.4]) ** 2
    root, index = np.sqrt(weight), np.arange(len(value))
    apart = np.sin(np.pi * (index[:, None] - index) / len(value)) * len(value) / np.pi

    costs, answers = [], []
    for reach in (0.0, 2.0, 6.0) if smooth else (0.0,):
        if reach:
            kernel = (1 + np.abs(apart) / reach) * np.exp(-np.abs(apart) / reach)
            spectrum, axes = np.linalg.eigh(root[:, None] * kernel * root)
        else:
            kernel, spectrum, axes = np.eye(len(value)), weight, np.eye(len(value))
        rotated = axes.T @ (root * target)
        scale = 1 + sizes[:, None] * np.maximum(spectrum, 0)
        costs.append((np.log(scale).sum(axis=1) + (1 / scale - 1) @ rotated**2) / 2)
        answers.append(sizes[:, None] * ((rotated / scale) @ axes.T * root) @ kernel)
    # Average over the priors by their evidence, which is weaker where the noise is itself poorly known.
    support = softmax(-np.concatenate(costs) / (1 + len(value) / both.sum()))
    return support @ np.vstack(answers)


@compiled
def _cohort(came: Ints, left: Ints, visit: Index, leavers: Floats) -> tuple[np.int64, float, int]:
    """Count by tick the `leavers` among those who came with this visit; its last cell takes the later ones.

    Returns the next cohort's first visit, this one's size, and the tick after the last in which it is seen.
    """
    born, people, end, visit = came[visit], 0.0, 0, np.int64(visit)
    while visit < len(came) and came[visit] == born:
        if left[visit] >= max(born, 0):
            leavers[np.uint64(min(left[visit], len(leavers) - 1))] += 1
            people, end = people + 1, max(end, left[visit] + 1)
        visit += 1
    return visit, people, min(end, len(leavers) - 1)


@compiled
def _tabulate(
    came: Ints,
    left: Ints,
    classes: Ints,
    slots: Ints,
    fold: Ints,
    weights: Floats,
    bins: Ints,
    leavers: Floats,
    table: Floats,
) -> None:
    visit = np.int64(0)
    while visit < len(came):
        born = came[visit]
        visit, people, end = _cohort(came, left, visit, leavers)
        for tick in range(max(born, 0), end):
            age = bins[min(tick - born, len(bins) - 1)]
            table[0, age, classes[born], slots[tick], fold[tick]] += weights[tick] * people
            table[1, age, classes[born], slots[tick], fold[tick]] += weights[tick] * leavers[tick]
            people, leavers[tick] = people - leavers[tick], 0.0


@compiled
def _expect(
    came: Ints,
    left: Ints,
    classes: Ints,
    slots: Ints,
    odds: Floats,
    band: Ints,
    by_arrival: Floats,
    by_clock: Floats,
    leavers: Floats,
    out: Floats,
) -> None:
    visit = np.int64(0)
    while visit < len(came):
        born = came[visit]
        visit, people, end = _cohort(came, left, visit, leavers)
        for tick in range(max(born, 0), end):
            age = min(tick - born, len(odds) - 1)
            now = odds[age] * by_arrival[band[age], classes[born]] * by_clock[band[age], slots[tick]]
            out[0, tick] += leavers[tick]
            out[1, tick] += people * now / (1 + now)
            people, leavers[tick] = people - leavers[tick], 0.0
