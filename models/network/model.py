"""The description of a network of stages, and of who is in it at the start."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import validation as check
from ..errors import InputError
from ..laws.general import Fixed, Law, check_law
from ..laws.schedule import Schedule, Varying, checked
from ..queue import Queue, check_servers
from ..validation import Array
from . import OUT

ALWAYS = Schedule([0], [0])  # one period that never ends
DISCIPLINES = ("arrival", "priority", "accumulating")


@dataclass(frozen=True)
class Discipline:
    """Who is taken next from the queue. Nobody is interrupted.

    kind: "arrival" takes the longest wait. "priority" takes the category with the highest weight, and the
        longest wait among equals. "accumulating" takes the highest product of weight and wait.
    weights: one for each category.
    """

    kind: str = "arrival"
    weights: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.kind not in DISCIPLINES:
            raise InputError(f"There is no discipline {self.kind!r}; choose from {', '.join(DISCIPLINES)}.")
        weights = () if self.kind == "arrival" else check.positive("weights", self.weights, 1).tolist()
        object.__setattr__(self, "weights", tuple(weights))


@dataclass(frozen=True, eq=False)
class Stage:
    """One place where people are served. Each law is one for all, or a list with one for each category.

    servers, service_speed, delay_speed: a number or a `Schedule`.
    delay: a wait that everybody has before joining the queue, such as ringing or set-up.
    patience: runs from entering the stage. Whoever gives up leaves the network.
    blocking: the stage has no waiting room, so people from another stage wait in the place that they hold
        there, with no delay and no giving up. People from outside queue as usual.
    """

    service: Law | Sequence[Law]
    servers: float | Schedule = np.inf
    patience: Law | Sequence[Law | None] | None = None
    discipline: Discipline = field(default_factory=Discipline)
    blocking: bool = False
    delay: Law | Sequence[Law | None] | None = None
    service_speed: float | Schedule = 1.0
    delay_speed: float | Schedule = 1.0

    def __post_init__(self) -> None:
        for name in ("servers", "service_speed", "delay_speed"):
            value = checked(name, getattr(self, name), infinite=name == "servers")
            if not isinstance(value, float | Schedule):
                raise InputError(f"A stage's {name} must be a number or a Schedule, not a function.")
            object.__setattr__(self, name, value)
        check_servers(as_schedule(self.servers).values)
        for name in ("service", "patience", "delay"):
            for law in self.laws(name, 1):
                if law is not None or name == "service":
                    check_law(name, law)

    def laws(self, name: str, categories: int) -> list[Any]:
        """The "service", "patience" or "delay" law of each category."""
        given = getattr(self, name)
        return list(given) if isinstance(given, Sequence) else [given] * categories

    @property
    def unlimited(self) -> bool:
        """Whether there is always a free server."""
        return bool(np.all(as_schedule(self.servers).values == np.inf))


@dataclass(frozen=True, eq=False)
class Routes:
    """Where people go when their service ends. Whatever a row of chances leaves of 1 is the way out.

    chances: `[stage, next stage]`, or in full `[stage, category, band, period, next stage]`, where the
        three middle axes may have length 1.
    bands: `[stage, edge]`, the increasing lengths of service that part one band from the next.
    period: the number of the period at each time, such as the hour of the day.
    """

    chances: Any
    bands: Any = None
    period: Schedule = ALWAYS

    def __post_init__(self) -> None:
        chances = check.probabilities("The routes' chances", self.chances)
        chances = chances[:, None, None, None] if chances.ndim == 2 else chances
        if chances.ndim != 5 or chances.shape[0] != chances.shape[-1]:
            raise InputError(f"Routes need a row and a column for each stage, not the shape {chances.shape}.")
        if (most := chances.sum(axis=-1).max()) > 1 + 1e-9:
            raise InputError(f"The chances of the routes from one stage sum to {most:.6g}; the most is 1.")
        shape = (len(chances), chances.shape[2] - 1)
        bands = np.empty((len(chances), 0)) if self.bands is None else self.bands
        bands = check.non_negative("bands", bands, 2, infinite=True)
        if bands.shape != shape or (bands[:, 1:] < bands[:, :-1]).any():
            raise InputError(f"bands must have the shape {shape} and rise along each row, not {bands.shape}.")
        _check_periods("The routes", self.period, chances.shape[3])
        object.__setattr__(self, "chances", chances)
        object.__setattr__(self, "bands", bands)


@dataclass(frozen=True, eq=False)
class Network:
    """Stages fed by one stream of arrivals, which is shared out among stages and categories.

    arrival_rate, arrival_process, dispersion: the whole stream from outside, as in `Queue`. So a busy day is
        busy for every category.
    mix: the shares of arrivals, `[stage, category]` or `[period, stage, category]`. By default everybody is
        of one category and enters the first stage.
    mix_period: the number of the mix's period at each time.
    routes: by default, everybody leaves after one stage.

    An emergency department that sends three in ten to a ward of 40 beds, in hours:

        Network(2, [Stage(Fixed(4)), Stage(Fixed(60), 40, blocking=True)], Routes([[0, 0.3], [0, 0]]))
    """

    arrival_rate: Varying
    stages: Sequence[Stage]
    routes: Any = None
    mix: Any = None
    mix_period: Schedule = ALWAYS
    arrival_process: Any = None
    dispersion: float = 0.0

    def __post_init__(self) -> None:
        stages = tuple(self.stages) if isinstance(self.stages, Sequence) else ()
        if not stages or not all(isinstance(stage, Stage) for stage in stages):
            raise InputError(f"stages must be a list of one Stage or more, not {self.stages!r:.60}.")
        size = len(stages)
        mix: Any = check.numbers("mix", np.eye(size, 1) if self.mix is None else self.mix)
        mix = mix[None] if mix.ndim == 2 else mix
        if mix.ndim != 3 or mix.shape[1] != size:
            raise InputError(f"mix needs a row for each of the {size} stages, not the shape {mix.shape}.")
        mix = check.shares("mix", mix.reshape(len(mix), -1), 2).reshape(mix.shape)
        _check_periods("The mix", self.mix_period, len(mix))
        routes = np.zeros((size, size)) if self.routes is None else self.routes
        routes = routes if isinstance(routes, Routes) else Routes(routes)
        if len(routes.chances) != size or routes.chances.shape[1] not in (1, mix.shape[2]):
            raise InputError(
                f"Routes of shape {routes.chances.shape} do not fit a mix of shape {mix.shape[1:]}."
            )
        for stage in stages:
            counts = [len(stage.laws(name, mix.shape[2])) for name in ("service", "patience", "delay")]
            counts += [len(stage.discipline.weights)] * (stage.discipline.kind != "arrival")
            if wrong := set(counts) - {mix.shape[2]}:
                raise InputError(f"The mix has {mix.shape[2]} categories, but a stage lists {wrong.pop()}.")
        for name, value in (("stages", stages), ("mix", mix), ("routes", routes)):
            object.__setattr__(self, name, value)
        self.source()

    @classmethod
    def of(cls, queue: Queue) -> "Network":
        """A queue as the network of one stage and one category."""
        if queue.retrials or queue.entry is not None or queue.patience_speed != 1:
            raise InputError("A Network has no retrials, entry matrix or patience_speed; use the Queue.")
        stage: Any = {name: getattr(queue, name) for name in ("servers", "patience", "service_speed")}
        stream = {name: getattr(queue, name) for name in ("arrival_rate", "arrival_process", "dispersion")}
        return cls(stages=[Stage(queue.service, **stage)], **stream)

    @property
    def categories(self) -> int:
        """How many categories there are."""
        return self.mix.shape[2]

    @property
    def linear(self) -> bool:
        """Whether nobody ever waits, so that people move independently of one another."""
        return all(stage.unlimited and stage.delay is None for stage in self.stages)

    def source(self) -> Queue:
        """A queue with the same arrivals from outside."""
        return Queue(self.arrival_rate, Fixed(1), self.arrival_process, dispersion=self.dispersion)


@dataclass(frozen=True, eq=False, init=False)
class Occupants:
    """Who is there at time 0: one entry for each person, or one value for all.

    served: the service received so far, or NaN for someone who waits.
    waited: how long those have waited who are in a queue, or blocked.
    bound_for: the stage that a blocked person waits for, and `OUT` for everybody else.
    replication: the one replication that the person is in; by default, everybody is in them all.
    """

    stage: Array
    category: Array
    served: Array
    waited: Array
    bound_for: Array
    replication: Array | None

    def __init__(
        self,
        stage: ArrayLike = (),
        category: ArrayLike = 0,
        served: ArrayLike = 0.0,
        waited: ArrayLike = 0.0,
        bound_for: ArrayLike = OUT,
        replication: ArrayLike | None = None,
    ) -> None:
        size = len(np.atleast_1d(stage))
        whole = {"stage": stage, "category": category, "bound_for": bound_for, "replication": replication}
        for name, values in {**whole, "served": served, "waited": waited}.items():
            if values is not None:
                if np.shape(values) not in ((), (size,)):
                    raise InputError(f"{name} needs one value for each of the {size} people, or one for all.")
                values = np.broadcast_to(np.asarray(values, np.int64 if name in whole else float), size)
            object.__setattr__(self, name, values)
        check.non_negative("served", np.nan_to_num(self.served))
        check.non_negative("waited", self.waited)

    def __len__(self) -> int:
        return len(self.stage)

    def check_fits(self, network: Network) -> None:
        """Refuse a stage or a category that the network lacks."""
        stages = len(network.stages)
        limits = {"stage": (0, stages), "category": (0, network.categories), "bound_for": (OUT, stages)}
        for name, (least, end) in limits.items():
            values = getattr(self, name)
            if (wrong := values[(values < least) | (values >= end)]).size:
                raise InputError(f"At the start, {name} must lie from {least} to {end - 1}, not {wrong[0]}.")


def as_schedule(quantity: float | Schedule) -> Schedule:
    """A number as a schedule that never changes."""
    return quantity if isinstance(quantity, Schedule) else Schedule([0], [quantity])


def _check_periods(what: str, period: Schedule, count: int) -> None:
    if not isinstance(period, Schedule) or (period.values % 1).any() or period.values.max() >= count:
        raise InputError(f"{what} must have a Schedule of period numbers from 0 to {count - 1}.")
