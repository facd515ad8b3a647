"""The parts of a `Queue` in the form that solvers need."""

import numpy as np

from ..laws.general import Law
from ..laws.markov_arrivals import MAP
from ..laws.phase_type import PhaseType
from ..laws.polya import Polya
from ..queue import Queue, State
from ..validation import Array

POISSON = MAP([[-1.0]], [[1.0]])


def arrival_chain(queue: Queue) -> MAP:
    """The arrival process as a MAP of unit rate. Polya arrivals are Poisson, given their multiplier."""
    process = queue.arrival_process
    if isinstance(process, PhaseType):
        process = MAP.renewal(process)
    return process.scaled(process.rate) if isinstance(process, MAP) else POISSON


def day_law(queue: Queue) -> Polya:
    """The law of the multiplier on the arrival rate: always 1 unless days differ."""
    own = queue.arrival_process if isinstance(queue.arrival_process, Polya) else Polya(0.0)
    # The dispersion of a product of two independent multipliers.
    return Polya(own.dispersion + queue.dispersion * (1 + own.dispersion), level=own.level)


def service_law(queue: Queue) -> Law:
    """The service time of a customer whose arrival phase is unknown."""
    if queue.entry is None:
        return queue.service
    return PhaseType(arrival_chain(queue).gaps.alpha @ queue.entry, queue.service.T)


def single_entry(law: PhaseType) -> PhaseType:
    """The same law, always starting in its first phase."""
    if law.alpha[0] == 1:
        return law
    if law.acyclic:
        return law.to_coxian()
    # Put the first tick of a clock faster than every phase in front, as a phase of its own.
    rate = -law.T.diagonal().min()
    T = np.pad(law.T, (1, 0))
    T[0] = np.append(-rate, np.maximum(law.alpha @ (rate * np.eye(law.order) + law.T), 0))
    return PhaseType(np.eye(law.order + 1)[0], T)


def abandon_rate(queue: Queue) -> float:
    """The rate at which one waiting customer with exponential patience gives up."""
    return 0.0 if queue.patience is None or queue.unlimited else 1 / queue.patience.mean


def all_attempts(queue: Queue, start: State, nominal: Array, abandoned: Array, orbit: Array) -> Array:
    """Expected arrivals so far: first attempts, and all who have joined the orbit and left it again."""
    retried = queue.retrials.probability * abandoned + start.orbit - orbit if queue.retrials else 0.0
    return day_law(queue).level * nominal + np.maximum(retried, 0)


def not_markovian(queue: Queue) -> str | None:
    """The part of the model that only simulation can honour, if there is one."""
    if not isinstance(queue.service, PhaseType):
        return "a service law that is not a PhaseType"
    if not isinstance(queue.arrival_process, MAP | PhaseType | Polya | None):
        return "gaps between arrivals that are not a PhaseType"
    if queue.unlimited:
        return None
    if queue.patience is not None and not _memoryless(queue.patience):
        return "patience that is not PhaseType.exponential"
    if queue.entry is not None:
        return "an entry matrix with a limited number of servers"
    return None


def _memoryless(law: Law) -> bool:
    return isinstance(law, PhaseType) and np.allclose(law.exit_rates * law.mean, 1, rtol=1e-9, atol=0)
