"""The description of a queue, and of who is in it at the start."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import validation as check
from .errors import InputError
from .laws.general import Law, check_law
from .laws.markov_arrivals import MAP
from .laws.phase_type import PhaseType
from .laws.polya import Polya
from .laws.schedule import Schedule, Varying, check_start, checked, numbered
from .validation import Array

MOST_PRESENT = 10_000_000


@dataclass(frozen=True)
class Retrials:
    """Someone who gives up joins the orbit with this `probability`, and comes back from it at this `rate`.

    The probability is a number or a `Schedule`, read at the moment of giving up. The rate is per unit time,
    and may also be a function of time.
    """

    probability: float | Schedule
    rate: Varying

    def __post_init__(self) -> None:
        if isinstance(self.probability, Schedule):
            check.probabilities("probability", self.probability.values)
            check_start("probability", self.probability)
        else:
            probability = float(check.probabilities("probability", self.probability, 0))
            object.__setattr__(self, "probability", probability)
        object.__setattr__(self, "rate", checked("The retrial rate", self.rate))


@dataclass(frozen=True, eq=False)
class Queue:
    """A first-come-first-served queue. Use one unit of time throughout.

    `arrival_rate`, `servers` and the two speeds are each a number, a `Schedule` or a function of time.
    `service` and `patience` are each a `PhaseType`, a `Fixed` or a frozen scipy distribution.
    `service` may also be a `Schedule` of `PhaseType` laws, and `arrival_process` one of `MAP`s or of
    `PhaseType` gaps. At a change everybody keeps their phase, and so does the arrival process.

    arrival_rate: first attempts per unit time; retrials come on top.
    arrival_process: None for Poisson, a `MAP`, a `Polya`, or a law of independent gaps; rescaled to the rate.
    servers: when the number falls nobody is interrupted, and no service starts until fewer are busy.
    patience: how long someone waits before giving up; None if nobody does.
    entry: `entry[k, i]` is the chance that an arrival which leaves the MAP in phase `k` starts service in
        phase `i`.
    service_speed, patience_speed: how fast service proceeds and patience runs out, for everyone present.
    dispersion: the variance of a gamma multiplier of mean 1 that scales the arrival rate for the whole
        path, as in `Polya`. It acts together with any `arrival_process`.
    """

    arrival_rate: Varying
    service: Law
    arrival_process: MAP | Polya | Schedule | Law | None = None
    servers: Varying = np.inf
    patience: Law | None = None
    retrials: Retrials | None = None
    entry: Any = None
    service_speed: Varying = 1.0
    patience_speed: Varying = 1.0
    dispersion: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "dispersion", float(check.non_negative("dispersion", self.dispersion, 0)))
        for name in ("arrival_rate", "service_speed", "patience_speed"):
            object.__setattr__(self, name, checked(name, getattr(self, name)))
        servers = np.inf if self.servers is None else checked("servers", self.servers, infinite=True)
        object.__setattr__(self, "servers", servers)
        if isinstance(servers, float | Schedule):
            check_servers(servers.values if isinstance(servers, Schedule) else np.array([servers]))
        if isinstance(self.service, Schedule):
            _check_laws("service", self.service, (PhaseType,), "service_speed")
        else:
            check_law("service", self.service)
        if isinstance(self.patience, Schedule):
            raise InputError("patience must be one law, not a Schedule; vary patience_speed instead.")
        if self.patience is not None:
            check_law("patience", self.patience)
        if isinstance(self.arrival_process, Schedule):
            _check_laws("arrival_process", self.arrival_process, (MAP, PhaseType), "arrival_rate")
        elif not isinstance(self.arrival_process, MAP | Polya | None):
            check_law("Unless it is a MAP or a Polya, arrival_process", self.arrival_process)
        if not isinstance(self.retrials, Retrials | None):
            raise InputError(f"retrials must be a Retrials(probability, rate), not {self.retrials!r:.60}.")
        if self.entry is not None:
            object.__setattr__(self, "entry", self._checked_entry())

    @property
    def unlimited(self) -> bool:
        """Whether there is always a free server."""
        servers = self.servers
        return bool(np.all((servers.values if isinstance(servers, Schedule) else servers) == np.inf))

    def _checked_entry(self) -> Array:
        process, service = numbered(self.arrival_process)[0][0], numbered(self.service)[0][0]
        if not (isinstance(process, MAP | PhaseType) and isinstance(service, PhaseType)):
            raise InputError(
                "entry links phases, so it needs a MAP as arrival_process and a PhaseType service."
            )
        entry, shape = check.shares("Each row of entry", self.entry, 2), (process.order, service.order)
        if entry.shape != shape:
            raise InputError(f"entry must have shape {shape}, arrival by service phases, not {entry.shape}.")
        return entry


@dataclass(frozen=True, eq=False, init=False)
class State:
    """Who is there at time 0.

    in_service: how long each has been in service, or a count of people who have just begun.
    waiting: how long each has waited, or a count of people who have just come. The longest wait goes first.
    orbit: how many are going to try again.
    """

    in_service: Array
    waiting: Array
    orbit: int

    def __init__(self, in_service: ArrayLike = 0, waiting: ArrayLike = 0, orbit: int = 0) -> None:
        object.__setattr__(self, "in_service", _ages("in_service", in_service))
        object.__setattr__(self, "waiting", _ages("waiting", waiting))
        object.__setattr__(self, "orbit", check.whole("orbit", orbit, 0, MOST_PRESENT))

    @property
    def present(self) -> int:
        """The number waiting or in service."""
        return len(self.in_service) + len(self.waiting)


def starting_state(queue: Queue, start: State | None) -> State:
    """The start, empty by default, once it is known to be possible in this queue."""
    if not isinstance(queue, Queue):
        raise InputError(f"queue must be a Queue, not {queue!r:.60}.")
    if start is None:
        return State()
    if not isinstance(start, State):
        raise InputError(f"start must be a State(in_service, waiting, orbit), not {start!r:.60}.")
    if start.orbit and queue.retrials is None:
        raise InputError(f"The start has {start.orbit} in orbit, but the queue has no retrials; add them.")
    for name, law, ages in (
        ("service", queue.service, start.in_service),
        ("patience", queue.patience, start.waiting),
    ):
        if len(ages) and not isinstance(law, PhaseType | Schedule | None) and ages[0] >= law.support()[1]:
            raise InputError(
                f"Someone at the start has spent {ages[0]:g}, more than the {name} law allows; lengthen it."
            )
    return start


def check_servers(values: Array) -> Array:
    if (fractions := values[values != np.floor(values)]).size:
        raise InputError(f"servers must be whole numbers, not {fractions[0]:g}; round them.")
    return values


def _check_laws(name: str, schedule: Schedule, kinds: tuple[type, ...], numeric: str) -> None:
    if not isinstance(schedule.values[0], kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"A Schedule for {name} must hold {wanted} laws; numbers belong in {numeric}.")
    check_start(name, schedule)


def _ages(name: str, people: Any) -> Array:
    if np.ndim(people) == 0:
        people = np.zeros(check.whole(f"{name}, unless it is a list of times,", people, 0, MOST_PRESENT))
    return check.numbers(name, np.sort(check.non_negative(name, people, 1))[::-1])
