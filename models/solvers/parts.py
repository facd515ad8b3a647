"""The parts of a `Queue` in the form that solvers need."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..laws.general import Law
from ..laws.markov_arrivals import MAP
from ..laws.phase_type import PhaseType
from ..laws.polya import Polya
from ..laws.schedule import Schedule, numbered
from ..queue import Queue, State
from ..validation import Array
from .mixing import gauss_rule
from .timeline import ARRIVAL, ARRIVAL_LAW, Timelines

POISSON = MAP([[-1.0]], [[1.0]])
_DAYS = 6  # multipliers over which to average a smooth function of the day


def arrival_chains(queue: Queue) -> list[MAP]:
    """Each arrival process as a MAP of unit rate, that of time 0 first. Given its day, Polya is Poisson."""
    processes = numbered(queue.arrival_process)[0]
    return [_unit_chain(each) if isinstance(each, MAP | PhaseType) else POISSON for each in processes]


@lru_cache(maxsize=256)
def _unit_chain(process: MAP | PhaseType) -> MAP:
    if isinstance(process, PhaseType):
        process = MAP.renewal(process)
    return process.scaled(process.rate)


def day_law(queue: Queue) -> Polya:
    """The law of the multiplier on the arrival rate: always 1 unless days differ."""
    own = queue.arrival_process if isinstance(queue.arrival_process, Polya) else Polya(0.0)
    # The dispersion of a product of two independent multipliers.
    return Polya(own.dispersion + queue.dispersion * (1 + own.dispersion), level=own.level)


def first_attempts(queue: Queue, timelines: Timelines, times: Array) -> Array:
    """Expected first attempts by each time.

    After a change of MAP the phase is not stationary, so for a while they differ from the nominal rate.
    """
    chains, timeline = arrival_chains(queue), timelines.current
    if len(chains) == 1:
        return day_law(queue).level * timelines.first_attempts
    from scipy.linalg import expm

    laws, spans, reports = timeline.stretches(ARRIVAL, ARRIVAL_LAW, times)
    multipliers, weights = gauss_rule(day_law(queue), _DAYS)
    counting = np.zeros((len(chains), chains[0].order + 1, chains[0].order + 1))  # the last column counts
    counting[:, :-1] = [np.column_stack([c.D0 + c.D1, c.D1.sum(axis=1)]) for c in chains]
    state, counts = np.tile(np.append(chains[0].stationary, 0.0), (len(weights), 1, 1)), [0.0]
    for law, span in zip(laws, spans, strict=True):
        state = state @ expm(counting[law] * span * multipliers[:, None, None])
        counts.append(float(weights @ state[:, 0, -1]))
    return np.array(counts)[reports]


def service_laws(queue: Queue) -> list[Law]:
    """Each law of service for a customer whose arrival phase is unknown, that of time 0 first."""
    laws = numbered(queue.service)[0]
    if queue.entry is None:
        return laws
    return [PhaseType(arrival_chains(queue)[0].gaps.alpha @ queue.entry, law.T) for law in laws]


def phases_at_start(queue: Queue, ages: Array) -> Array:
    """The law of the phase of each person in service at time 0, under the laws that held since they began."""
    laws, which = service_laws(queue), numbered(queue.service)[1]
    if not isinstance(which, Schedule) or not len(changes := which.changes(-ages.max(initial=0), 0)):
        earlier = which(-ages.max(initial=0)) if isinstance(which, Schedule) else 0
        phases = laws[int(earlier)].phase_given_age(ages)
    else:
        phases, edges = np.zeros((len(ages), laws[0].order)), np.concatenate([[-ages.max()], changes, [0]])
        for begin, end in pairwise(edges):
            law, before, within = laws[int(which(begin))], ages > -begin, (ages <= -begin) & (ages > -end)
            carried = phases[before] @ _carry(law, end - begin)
            phases[before] = carried / carried.sum(axis=1, keepdims=True)
            phases[within] = law.phase_given_age(ages[within] + end)
    phases[ages == 0] = laws[0].alpha
    return phases


def _carry(law: PhaseType, span: float) -> Array:
    """`exp(T span)`, up to a factor that keeps it from underflowing."""
    from scipy.linalg import expm

    slowest = np.linalg.eigvals(law.T).real.max()
    return np.maximum(expm((law.T - slowest * np.eye(law.order)) * span), 1e-300)


def abandon_rate(queue: Queue) -> float:
    """One over the mean patience: if that is exponential, the rate at which someone waiting gives up."""
    return 0.0 if queue.patience is None or queue.unlimited else 1 / queue.patience.mean


def retried(start: State, entered: Array, orbit: Array) -> Array:
    """Expected retrials so far: all who were in the orbit or have `entered` it, and have left it again."""
    return np.maximum(start.orbit + entered - orbit, 0)


def obstacle_to(method: str, queue: Queue) -> str | None:
    """The part of the model that a method other than simulation cannot honour, if there is one."""
    if not isinstance(queue.service, PhaseType | Schedule):
        return "a service law that is not a PhaseType"
    if not isinstance(queue.arrival_process, MAP | PhaseType | Polya | Schedule | None):
        return "gaps between arrivals that are not a PhaseType"
    if queue.unlimited:
        return None
    if not isinstance(queue.patience, PhaseType | None):
        return "patience that is not a PhaseType"
    if method == "exact" and ageing_patience(queue):
        return "patience that is not PhaseType.exponential"
    if queue.entry is not None:
        return "an entry matrix with a limited number of servers"
    return None


def ageing_patience(queue: Queue) -> PhaseType | None:
    """The patience, if anyone can wait and it is phase-type with a hazard that changes with age."""
    law = queue.patience
    if queue.unlimited or not isinstance(law, PhaseType):
        return None
    return None if np.allclose(law.exit_rates * law.mean, 1, rtol=1e-9, atol=0) else law
