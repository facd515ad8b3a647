"""Fitting a phase-type law whose rates change over the day."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...models import PhaseType, Schedule
from ...models.errors import InputError
from ...models.result import Result
from ...models.validation import positive, whole
from ..inputs import Flags, Floats, Ints, flags, numbers
from .durations import Durations
from .phase_type import fit_phase_type
from .search import Chain, Climb, bic, warned
from .timed import TimedLikelihood

if TYPE_CHECKING:
    import pandas as pd

MOST_LAWS, MOST_SLOTS = 5, 168
TICKS_PER_SLOT = 4  # a coarser clock cannot tell in which slot a duration ended
EVENTS_PER_PARAMETER = 10  # that each law must have seen
# The priors are worth this many events. They keep a rate or speed that is hardly seen near the usual one.
RATE_PRIOR, SPEED_PRIOR = 0.5, 4.0
OPENING = 0.02  # the least chance of each move at the start, since a chance of zero would stay there
PRECISION, WINDOW = 1.0, 8  # a climb ends when so many steps gain so little log-likelihood
MOST_STEPS = 300


@dataclass(frozen=True)
class VaryingFit(Result):
    """A law for each slot of the period. Someone who is present at a change keeps their phase.

    `laws` counts the sets of rates that differ by more than a speed: 1 means that BIC preferred one law,
    with or without speeds. `lead` is by how much its BIC is better than the best of one law. `model` serves
    as a `Queue`'s `service`.
    """

    model: Schedule
    laws: int
    lead: float
    log_likelihood: float
    parameters: int
    bic: float
    converged: bool
    reason: str
    bic_by_model: dict[str, float]
    warnings: tuple[str, ...]

    @property
    def means(self) -> Floats:
        """The mean of a duration that begins at the start of each slot, through all the changes it meets."""
        from scipy.linalg import expm

        generators = np.array([law.T for law in self.model.values])
        slots, order, _ = generators.shape
        timed = np.zeros((slots, order + 1, order + 1))  # the last column adds up the time spent
        timed[:, :order, :order], timed[:, :order, order] = generators, 1.0
        crossings = expm(timed * (self.model.period or 0.0) / slots)
        cycle = np.linalg.multi_dot([*crossings, np.eye(order + 1)])
        remaining = np.append(np.linalg.solve(np.eye(order) - cycle[:order, :order], cycle[:order, order]), 1)
        means = np.zeros(slots)
        for slot in reversed(range(slots)):
            remaining = crossings[slot] @ remaining
            means[slot] = remaining[0]
        return means

    def summary(self) -> str:
        starts, means = self.model.starts, self.means
        lines = [
            f"Coxian of order {self.model.values[0].order}, by time. {self.reason}",
            f"The mean runs from {means.min():.4g}, for a start at {starts[means.argmin()]:g}, "
            f"to {means.max():.4g}, at {starts[means.argmax()]:g}.",
        ]
        return "\n".join([*lines, *self.warnings])

    def to_frame(self) -> "pd.DataFrame":
        """The mean duration by the time at which it starts."""
        import pandas as pd

        return pd.DataFrame({"start": self.model.starts, "mean": self.means})


def fit_varying_phase_type(
    starts: ArrayLike,
    durations: ArrayLike,
    period: float,
    *,
    censored: ArrayLike | None = None,
    resolution: float = 0.0,
    slots: int = 24,
    law: PhaseType | None = None,
) -> VaryingFit:
    """Fit a Coxian law whose rates change over a period, such as the day.

    BIC chooses among one law and up to five, each in force in some of the slots, with or without a speed
    for every slot.

    Args:
        starts: When each duration began, on a clock where 0 is the start of a period.
        durations: Their lengths, in the same unit.
        period: The length of the cycle: 86400 for a day in seconds.
        censored: True where a duration had not finished.
        resolution: The tick to which both ends were rounded down.
        slots: The number of equal parts of the period. Rates change only between them.
        law: One acyclic law for all the durations, which sets the order. By default `fit_phase_type`'s.

    Returns:
        The fit, whose `model` is a `Schedule` of laws.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> fit_varying_phase_type(rng.uniform(0, 240, 500), rng.exponential(0.2, 500), period=24).laws
        1
    """
    values = numbers("durations", durations)
    began = numbers("starts", starts, size=len(values), negative=True)
    unfinished, cycle = flags("censored", censored, len(values)), float(positive("period", period))
    data, slots = (
        Durations.from_sample(values, unfinished, None, resolution),
        whole("slots", slots, 2, MOST_SLOTS),
    )
    tick = data.scale * data.rounded
    if tick * TICKS_PER_SLOT > cycle / slots:
        raise InputError(
            f"Durations rounded to {tick:g} cannot show changes between slots of {cycle / slots:g}; "
            "use fewer slots, or fit_phase_type."
        )
    if law is None:
        law = fit_phase_type(values, censored=unfinished, resolution=resolution).model
    if not isinstance(law, PhaseType):
        raise InputError(f"law must be a PhaseType, not {law!r:.40}.")
    pooled, began = law.to_coxian().scaled(1 / data.scale), (began + tick / 2) / cycle % 1
    timed = TimedLikelihood(
        data, began, values / data.scale, unfinished, cycle / data.scale, slots, pooled.order
    )
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then shortened
        fits = [fit for speeds in (False, True) for fit in _Search(timed, data, pooled, speeds).ladder()]
    best = min(fits, key=lambda fit: fit.bic)
    scores = {fit.name: fit.bic for fit in fits}
    rival = min((fit for fit in fits if fit.laws == 1), key=lambda fit: fit.bic)
    lead = rival.bic - best.bic
    reason = f"BIC chose {best.name}" + f", {lead:,.0f} better than {rival.name}" * (best is not rival)
    rates = best.flows.sum(axis=2)
    laws = map(PhaseType.coxian, rates / data.scale, (best.flows[..., 0] / rates)[:, :-1])
    return VaryingFit(
        model=Schedule(np.arange(slots) * cycle / slots, list(laws), cycle),
        laws=best.laws,
        lead=lead,
        log_likelihood=best.log_likelihood,
        parameters=best.parameters,
        bic=best.bic,
        converged=best.climb.converged,
        reason=f"{reason}.",
        bic_by_model=scores,
        warnings=warned(best.climb.doubts()),
    )


class _Shared:
    """The likelihood when slot `s` takes law `labels[s]`, times a speed of its own if there are `speeds`.

    The chain has the phases of each law in turn, with a column for going on and one for finishing. The speeds
    follow as further phases, whose rates are in units of `unit`.
    """

    def __init__(self, search: "_Search", labels: Ints) -> None:
        self.search, self.labels, self.limits = search, labels, search.timed.limits
        self.laws = int(labels.max()) + 1
        self._members = np.equal.outer(np.arange(self.laws), labels).astype(float)
        speeds = search.timed.slots * search.speeds
        self._usual = np.append(np.tile(search.rates, self.laws), np.full(speeds, search.unit))
        priors = [np.full(self.laws * len(search.rates), RATE_PRIOR), np.full(speeds, SPEED_PRIOR)]
        self._priors = np.concatenate(priors) / search.data.size

    def flows(self, chain: Chain) -> Floats:
        phases = self.laws * self.search.timed.order
        flows = (chain.moves[:phases] * chain.rates[:phases, None]).reshape(self.laws, -1, 2)[self.labels]
        return flows * (chain.rates[phases:, None, None] / self.search.unit if self.search.speeds else 1.0)

    def __call__(self, chain: Chain) -> tuple[float, Floats, Floats]:
        flows = self.flows(chain)
        value, counts, spent = self.search.timed(flows)
        due = spent * flows.sum(axis=2)
        seen = self._members.dot(counts.reshape(len(counts), -1)).reshape(-1, 2)
        expected = self._members.dot(due).ravel()
        if self.search.speeds:
            seen = np.concatenate([seen, np.outer(counts.sum(axis=(1, 2)), [0, 1])])
            expected = np.append(expected, due.sum(axis=1))
        ratios = chain.rates / self._usual
        value += float(self._priors.dot(np.log(ratios) - ratios + 1))
        return (
            value,
            seen + self._priors[:, None] * chain.moves,
            (expected + self._priors * ratios) / chain.rates,
        )


class _Fit:
    """A finished climb, with the expected moves (`counts`) and those `due` at its rates, in each slot."""

    def __init__(self, shared: _Shared, climb: Climb) -> None:
        search, data = shared.search, shared.search.data
        self.labels, self.laws, self.climb, self.flows = (
            shared.labels,
            shared.laws,
            climb,
            shared.flows(climb.chain),
        )
        value, counts, spent = search.timed(self.flows)
        self.counts, self.due = counts * data.size, spent[..., None] * self.flows * data.size
        self.log_likelihood = value * data.size - (not data.rounded) * data.events * math.log(data.scale)
        changes = int((self.labels != np.roll(self.labels, 1)).sum())
        speeds = max(int((self.counts[..., 1].sum(axis=1) >= 1).sum()) - self.laws, 0) * search.speeds
        self.parameters = self.laws * (2 * search.timed.order - 1) + changes + speeds
        self.bic = bic(self.log_likelihood, self.parameters, data.events)
        self.name = ("one law" if self.laws == 1 else f"{self.laws} laws") + " with speeds" * search.speeds


class _Search:
    def __init__(self, timed: TimedLikelihood, data: Durations, pooled: PhaseType, speeds: bool) -> None:
        self.timed, self.data, self.speeds = timed, data, speeds
        self.rates, self.unit = -pooled.T.diagonal(), 1 / data.exponential_mean
        self.onward = np.append(np.clip(pooled.T.diagonal(1) / self.rates[:-1], OPENING, 1 - OPENING), 0.0)

    def ladder(self) -> list[_Fit]:
        """One law, then one more at a time for as long as that pays."""
        speeds = self.timed.slots * self.speeds
        onward = np.append(self.onward, np.zeros(speeds))
        start = Chain(
            np.append(self.rates, np.full(speeds, self.unit)), np.column_stack([onward, 1 - onward])
        )
        fits = [self.settled(np.zeros(self.timed.slots, dtype=np.int64), start)]
        while len(fits) < MOST_LAWS and (stretch := self.odd_stretch(fits[-1])).any():
            last, order = fits[-1], self.timed.order
            copied = last.labels[stretch][0] * order + np.arange(order)
            rows = np.insert(np.arange(last.climb.chain.order), last.laws * order, copied)
            rates, moves, _ = last.climb.chain
            opened = (1 - OPENING) * moves + OPENING * (moves[:, :1] > 0) / 2
            start = Chain(rates[rows], (opened / opened.sum(axis=1, keepdims=True))[rows])
            fits.append(self.settled(np.where(stretch, last.laws, last.labels), start))
            if fits[-1].bic > last.bic:
                break
        return fits

    def odd_stretch(self, fit: _Fit) -> Flags:
        """The run of slots that would gain most in one EM step from a law of its own. It may be empty."""
        slots = self.timed.slots
        ahead = (np.arange(slots) - np.arange(slots)[:, None]) % slots
        runs = (ahead[:, None] < np.arange(1, slots)[:, None]).reshape(-1, slots)
        same = fit.labels == np.repeat(fit.labels, slots - 1)[:, None]
        sides = np.array([runs, same & ~runs], dtype=float)
        counts, due = (sides @ table.reshape(slots, -1) + 1e-9 for table in (fit.counts, fit.due))
        gains = (counts * np.log(counts / due) - counts + due).sum(axis=(0, 2))
        enough = counts[..., 1::2].sum(axis=2).min(axis=0) >= EVENTS_PER_PARAMETER * (
            2 * self.timed.order - 1
        )
        allowed = enough & (same | ~runs).all(axis=1)
        return runs[np.where(allowed, gains, -np.inf).argmax()] & allowed.any()

    def settled(self, labels: Ints, start: Chain) -> _Fit:
        """Climb, and move the changes of law for as long as that helps."""
        shared, tolerance = _Shared(self, labels), PRECISION / self.data.size
        climb = Climb(shared, start).run(WINDOW, tolerance, WINDOW)
        for _ in range(self.timed.slots):
            moved = self.shifted(shared, climb.chain, climb.value + tolerance)
            if moved is shared and climb.converged:
                break
            if moved is not shared:
                climb.switch(shared := moved)
            climb.run(MOST_STEPS, tolerance, WINDOW)
        return _Fit(shared, climb)

    def shifted(self, shared: _Shared, chain: Chain, to_beat: float) -> _Shared:
        """The same laws, with each change moved by a slot in whichever direction is better, if one is."""
        for change in np.flatnonzero(shared.labels != np.roll(shared.labels, 1)):
            for giver, taker in ((change - 1, change), (change, change - 1)):
                labels = shared.labels.copy()
                labels[taker] = labels[giver]
                if len(np.unique(labels)) == shared.laws:
                    rival = _Shared(self, labels)
                    if (value := rival(chain)[0]) > to_beat:
                        shared, to_beat = rival, value
                        break
        return shared
