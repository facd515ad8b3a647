"""A queue as the arrays that the compiled equations read, and the names of their rows and columns.

The coordinates `x` are, in order: the number in each service phase, with everyone waiting counted in the
phase in which they will start; those held back while more are busy than there are servers; the arrival
phase; the orbit; the abandonments so far; and a last one that stands for the constant 1. Parts that a queue
lacks are left out.

A *state* is the factorial covariance of `x`, which is the covariance less the means on its diagonal, with the
means in the row and column of the constant. One row follows it: the third factorial cumulant of each
coordinate with the number in system taken twice.
"""

import math
from typing import NamedTuple

import numpy as np

from ... import validation as check
from ...laws.schedule import Schedule
from ...queue import Queue, State
from ...validation import Array
from ..parts import abandon_rate, arrival_chains, phases_at_start, service_laws
from ..timeline import servers_at

# The number waiting: the mean's excess over the servers; the expected excess of a skewed law; or the plain
# difference, which is right for as long as somebody is still waiting.
AT_MEAN, AVERAGED, SATURATED = range(3)

MEANS, THIRD = -2, -1  # rows of a state

# A *leg* says where a state is in time, and what else belongs to it.
(
    NOW,
    UNTIL,  # the time to reach
    STEP,  # the next step to try
    PIECE,  # of the timeline
    STOPPED,  # why the integrator gave it back early
    MULTIPLIER,  # of the arrival rate
    HELD,  # 1 while nobody can start service
    CLOCK,  # how far the clock of patience has run
    CLOSED,  # the reading of that clock after which nobody joined
    RETURNING,  # the rate at which people come back from the orbit
    ENTERED,  # how many have joined the orbit
    HAZARD,  # the rate at which one of those waiting gives up
    OUTFLOW,  # the rate at which the number in system falls
    QUEUED,  # the greatest chance of a queue within about a service time
    MEAN_DOUBT,  # how far the corner at full load may have moved the mean
    VARIANCE_DOUBT,  # and the variance
    ROSTER_DOUBT,  # how far holding everyone back for the same time may have moved the mean
    LAW,  # the place in the model's arrays of the law of service, held or not
) = range(18)
LEG_SIZE = 18
ARRIVED, AT_CHANGE, RELEASED, LOST = range(4)

# How a piece of the timeline differs from the one before. The last two call for counting the queue anew.
SLIGHT, MARKED, NEW_FIRSTS, DROP = range(4)

# *Notes* hold what has been worked out about a state.
(
    WAITING,  # the regression of the number waiting on the number in system
    LEAVING,  # the same for the rate of abandonment
    PUSH,  # how a unit of each of those two moves the coordinates: two rows
    _,
    FIRST,  # the chance that a newcomer joins each coordinate
    ALONG,  # the covariance of each coordinate with the number in system
    ACROSS,  # and with its square, less the linear part
    WEIGHT,  # of each arrival phase, with the law of the number in system in that phase
    CENTRE,
    DEVIATION,
    SKEW,
) = range(11)
NOTE_ROWS = 11

# With n the number in system less its mean, q the part of n**2 that is uncorrelated with n, divided by its
# variance, and r what the regression on n leaves over: the mean, the slope, and the means of r q, r n n,
# r n q, r q q and r times the r of the number waiting.
MEAN, SLOPE, RQ, RNN, RNQ, RQQ, RR = range(7)
FIT_SIZE = 7


# *Terms* are matrices, each per unit of a clock's speed: three parts of the drift, and then for each arrival
# phase the pairs of coordinates that an arrival from it creates together.
SERVING, ARRIVING, RETURNS, BIRTHS = range(4)


class Model(NamedTuple):
    """A coordinate that the queue lacks has the index -1."""

    terms: Array  # by law of service, then law of arrivals; after the laws of service, the same while held
    firsts: Array  # likewise by law of service: the chance that a newcomer joins each coordinate
    order: int  # of service
    present: int  # the first so many coordinates sum to the number in system; any after `order` is held
    phases: int  # of arrival, which follow those present; 0 for Poisson arrivals
    orbit: int
    abandoned: int
    core: int  # the coordinates that affect one another
    rule: int
    serving: float  # one over the mean service time, of the quickest law
    impatience: float

    @property
    def size(self) -> int:
        return self.firsts.shape[1]

    def draining(self) -> tuple["Model", Array]:
        """The model of those present alone, and which coordinates it keeps."""
        kept = np.append(np.arange(self.present), self.size - 1)
        terms = self.terms[:, :1, : BIRTHS + 1, kept[:, None], kept]
        arrays = {"terms": np.ascontiguousarray(terms), "firsts": np.ascontiguousarray(self.firsts[:, kept])}
        return self._replace(
            **arrays, phases=0, orbit=-1, abandoned=-1, core=self.present, rule=SATURATED
        ), kept


def model_of(queue: Queue, start: State, rule: int) -> Model:
    laws, chains, impatience = service_laws(queue), arrival_chains(queue), abandon_rate(queue)
    order, phases = laws[0].order, chains[0].order if chains[0].order > 1 or queue.entry is not None else 0
    present = order + int(_ever_held(queue, start))
    core = present + phases + (queue.retrials is not None)
    size, arriving = core + (impatience > 0) + 1, slice(present, present + phases)
    shape = 2 * len(laws), len(chains), BIRTHS + max(phases, 1), size, size
    check.within_limit("cells of rates", math.prod(shape), check.MOST_CELLS, "use fewer laws or fewer phases")

    terms, firsts = np.zeros(shape), np.zeros((2 * len(laws), size))
    firsts[: len(laws), :order], firsts[len(laws) :, order] = [law.alpha for law in laws], present > order
    terms[:, :, SERVING, :order, :order] = np.array([law.T.T for law in laws] * 2)[:, None]
    if queue.retrials:
        terms[:, :, RETURNS, :, core - 1] = (firsts - np.eye(size)[core - 1])[:, None]
    if phases:
        entry = np.repeat(firsts[:, None], phases, axis=1)
        if queue.entry is not None:
            entry[:, :, :order] = queue.entry
        terms[:, :, BIRTHS:, :, arriving] = np.einsum("ajk,ski->sajik", [chain.D1 for chain in chains], entry)
        terms[:, :, ARRIVING, :, arriving] = terms[:, :, BIRTHS:].sum(axis=-1).swapaxes(-1, -2)
        terms[:, :, ARRIVING, arriving, arriving] = [(chain.D0 + chain.D1).T for chain in chains]
    else:
        terms[:, :, BIRTHS, :, -1] = firsts[:, None]
    orbit, abandoned = core - 1 if queue.retrials else -1, core if impatience else -1
    serving = 1 / min(law.mean for law in laws)
    return Model(terms, firsts, order, present, phases, orbit, abandoned, core, rule, serving, impatience)


def _ever_held(queue: Queue, start: State) -> bool:
    """Whether more can be busy than there are servers, or there can be none."""
    servers = queue.servers
    if isinstance(servers, Schedule) and servers.period is None:
        falls = (servers.values[1:] < servers.values[:-1]).any()
    else:
        falls = callable(servers) and not queue.unlimited
    return bool(falls or servers_at(queue, np.zeros(1))[0] < max(len(start.in_service), 1))


def first_state(queue: Queue, model: Model, start: State, third: bool) -> tuple[Array, Array | None]:
    """The state at time 0 and, if wanted, the whole third factorial cumulant of the core coordinates."""
    people = np.zeros((len(start.in_service) + 3, model.size))  # where each may be, and below, how many alike
    copies = np.append(np.ones(len(start.in_service)), [len(start.waiting), model.phases > 0, start.orbit])
    if len(start.in_service):
        people[:-3, : model.order] = phases_at_start(queue, start.in_service)
    people[-3] = model.firsts[-1 if model.present > model.order else 0]
    if model.phases:
        people[-2, model.present : model.present + model.phases] = arrival_chains(queue)[0].stationary
    people[-1, model.orbit] = model.orbit >= 0

    state = np.zeros((model.size + 1, model.size))
    state[: model.size] = -(copies * people.T) @ people
    state[MEANS] = state[: model.size, -1] = copies @ people
    if not third:
        return state, None
    core = people[:, : model.core]
    tensor = np.concatenate([2 * (copies * column * core.T) @ core for column in core.T])
    state[THIRD] = 2 * (copies * people[:, : model.present].sum(axis=1) ** 2) @ people
    return state, tensor
