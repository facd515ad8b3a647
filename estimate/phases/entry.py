"""The entry matrix of a MAP/MSP queue: how the arrival phase chooses the first phase of service."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...models import MAP, PhaseType
from ...models.errors import InputError
from ...models.result import Result
from ..inputs import Flags, Floats, flags, numbers
from .gaps import GapLikelihood, HiddenChain, as_chain
from .grid import FINE
from .markov_arrivals import untied
from .search import MOST_STEPS, Chain, Climb, warned

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class EntryFit(Result):
    """`entry[k, i]` is the chance of starting service in phase `i` if the arrival left the MAP in phase `k`.

    `low` and `high` are 95% limits, taking the two laws as known. `p_value` tests against equal rows, which
    would mean that service does not depend on the arrival phase.
    """

    entry: Floats
    low: Floats
    high: Floats
    log_likelihood: float
    p_value: float
    converged: bool
    warnings: tuple[str, ...]

    def summary(self) -> str:
        lines = [
            f"Entry matrix from {len(self.entry)} arrival phases to {self.entry.shape[1]} service phases.",
            f"Against service that ignores the arrival phase, p = {self.p_value:.2g}.",
        ]
        return "\n".join([*lines, *self.warnings])

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        rows, columns = np.indices(self.entry.shape).reshape(2, -1)
        values = {name: getattr(self, name).ravel() for name in ("entry", "low", "high")}
        return pd.DataFrame({"arrival_phase": rows, "service_phase": columns, **values})


def fit_entry(
    gaps: ArrayLike,
    durations: ArrayLike,
    arrivals: MAP,
    service: PhaseType,
    *,
    censored: ArrayLike | None = None,
    resolution: float = 0.0,
    seed: int = 0,
) -> EntryFit:
    """Fit the entry matrix: how the arrival phase chooses the first phase of service.

    The matrix replaces `service.alpha`, so it says most when the phases are kinds of customer, as in a
    hyperexponential law.

    Args:
        gaps: `gaps[n]` comes just before the arrival that needs `durations[n]`.
        durations: The service times, in the same unit.
        arrivals: The process already fitted to the gaps.
        service: The law already fitted to the durations.
        censored: True where a service had not finished.
        resolution: The tick of the gaps.
        seed: For spreading the arrivals within that tick.

    Returns:
        The fit, whose `entry` is for `Queue(entry=...)`.

    Example:
        >>> bursts = MAP([[-5.2, 0.2], [0.05, -0.55]], [[5, 0], [0, 0.5]])
        >>> work = PhaseType.hyperexponential([0.5, 0.5], [1, 10])
        >>> fit_entry(bursts.sample(500, 0), work.sample(500, 1), bursts, work).entry.shape
        (2, 2)
    """
    from scipy.special import chdtrc

    if not (isinstance(arrivals, MAP) and isinstance(service, PhaseType)):
        raise InputError(
            f"arrivals must be a MAP and service a PhaseType, not {arrivals!r:.40} and {service!r:.40}."
        )
    between, _ = untied(gaps, resolution, np.random.default_rng(seed))
    needed = numbers("durations", durations, size=len(between))
    likelihood = _PairLikelihood(between, needed, flags("censored", censored, len(needed)), arrivals, service)
    start = np.tile(0.9 * service.alpha + 0.1 / service.order, (arrivals.order, 1))
    with np.errstate(all="ignore"):
        free = Climb(likelihood, Chain(np.zeros(0), start)).run(MOST_STEPS, 1e-9)
        shared = Climb(likelihood, Chain(np.zeros(0), start[:1])).run(MOST_STEPS, 1e-9)
        # The arcsine of the root has an even spread, up to chances of 0 and 1.
        limits = free.intervals(lambda chain: np.arcsin(np.sqrt(chain.moves.ravel())), len(needed))
    low, high = np.sin(np.clip(limits, 0, np.pi / 2)).reshape(2, *start.shape) ** 2
    statistic, freedom = (
        2 * len(needed) * max(free.value - shared.value, 0),
        free.parameters - shared.parameters,
    )
    return EntryFit(
        entry=free.chain.moves,
        low=low,
        high=high,
        log_likelihood=free.value * len(needed),
        p_value=float(chdtrc(freedom, statistic)) if freedom else 1.0,
        converged=free.converged,
        warnings=warned(free.doubts()),
    )


class _PairLikelihood:
    """The chain has no rates: its moves are the entry matrix, or one row that all phases share."""

    limits = (1.0, 1.0)

    def __init__(
        self, gaps: Floats, durations: Floats, censored: Flags, arrivals: MAP, service: PhaseType
    ) -> None:
        binned = GapLikelihood(gaps, FINE, (0.0, float(-arrivals.D0.min())))
        chain = as_chain(arrivals)
        silent, self._constant, _ = binned.silences(chain)
        arriving = np.pad(arrivals.D1, [(0, size - chain.order) for size in silent.shape[:0:-1]])
        self._steps = (silent @ arriving)[binned.kinds]
        self._start, self._hidden = arrivals.gaps.alpha, HiddenChain(np.arange(len(gaps)))
        laws = [PhaseType(row, service.T) for row in np.eye(service.order)]
        logs = np.column_stack([law.logsf(durations) for law in laws])
        hazards = np.column_stack([np.where(censored, 1.0, law.hazard(durations)) for law in laws])
        self._chances = np.exp(logs - logs.max(axis=1, keepdims=True)) * hazards + 1e-100
        self._constant += float(logs.max(axis=1).sum())

    def __call__(self, chain: Chain) -> tuple[float, Floats, Floats]:
        (size, width, _), order = self._steps.shape, len(self._start)
        marks = np.zeros((size, width))
        marks[:, :order] = self._chances @ chain.moves.T
        value, _, slopes = self._hidden(self._start, self._steps * marks[:, None])
        pulls = np.einsum("nij,nij->nj", slopes, self._steps).T[:order] @ self._chances
        counts = chain.moves * pulls.reshape(len(chain.moves), -1, pulls.shape[1]).sum(axis=1)
        return (value + self._constant) / size, counts / size, np.zeros(0)
