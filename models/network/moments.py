"""The mean and covariance of a network in which nobody waits.

People then move independently, so everything follows from the chance that one person is in each stage at
each time. Those chances solve linear renewal equations, for any law of stay and any routes. With `p` the
chances of someone present at the start and `m` the expected newcomers, the covariance is

    sum over people of (diag(p) - p p')  +  diag(m) + dispersion m m'.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..laws.general import TABLE_HAZARD, TABLE_HAZARDS, Law, mean_of, quantile_table
from ..laws.polya import Polya
from ..result import Result
from ..solvers.parts import day_law
from ..solvers.simulation.primitives import with_hazards
from ..solvers.solve import report_times
from ..solvers.timeline import Timelines
from ..validation import Array
from . import OUT
from .model import Network, Occupants, as_schedule

if TYPE_CHECKING:
    import pandas as pd

TICKS = 240  # over the horizon. The error falls with the square of the tick, and the work grows with it.
_RESOLUTION = 0.004


@dataclass(frozen=True, eq=False, repr=False)
class NetworkMoments(Result):
    """The number present, `[time, stage, category]`, and the flows of the step that ends at each time.

    `covariance` is between stages, `[time, stage, stage]`, and `category_variance` is `[time, category]`.
    The variances of the flows are exact unless one person can pass twice within a step.
    """

    time: Array
    mean: Array
    covariance: Array
    category_variance: Array
    entered: Array
    left: Array
    entered_variance: Array  # [time, stage], as is the next
    left_variance: Array

    @property
    def total_variance(self) -> Array:
        """The variance of the number in the whole network."""
        return self.covariance.sum(axis=(1, 2))

    def summary(self) -> str:
        """The number in the network at the last time."""
        mean, sd = self.mean[-1].sum(), np.sqrt(self.total_variance[-1])
        return f"At time {self.time[-1]:g} the network holds {mean:.4g} on average, with sd {sd:.3g}."

    def to_frame(self) -> "pd.DataFrame":
        """A row for each time and stage."""
        import pandas as pd

        time, stage = np.meshgrid(self.time, np.arange(self.mean.shape[1]), indexing="ij")
        columns = {"time": time, "stage": stage, "variance": self.covariance.diagonal(axis1=1, axis2=2)}
        columns |= {name: getattr(self, name).sum(axis=2) for name in ("mean", "entered", "left")}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def network_moments(network: Network, times: ArrayLike, start: Occupants | None = None) -> NetworkMoments:
    """The fluid mean and the diffusion covariance at increasing `times`. Both are exact if nobody waits.

    For example, `network_moments(network, [4, 8], Occupants(stage=[0, 0, 1])).total_variance`.
    """
    times, start = report_times(times), Occupants() if start is None else start
    start.check_fits(network)
    if not network.linear or not isinstance(network.arrival_process, Polya | None):
        raise InputError(
            "The moments are exact only for Poisson or Polya arrivals, with no limit on any stage and no "
            "delay; use simulate_network."
        )
    if start.replication is not None or (start.bound_for != OUT).any():
        raise InputError("The moments need one start, in which nobody is blocked; use simulate_network.")
    edges, days = _ticks(network, times), day_law(network.source())
    coming = days.level * np.diff(Timelines(network.source(), edges, _RESOLUTION).first_attempts)
    coming = coming[:, None, None] * network.mix[network.mix_period((edges[1:] + edges[:-1]) / 2).astype(int)]
    reports, stages = np.searchsorted(edges, times), len(network.stages)

    # The first axis is the number present, the entries and the exits.
    means = np.zeros((3, len(times), stages, network.categories))
    newcomers, pairs = np.zeros((3, len(times), stages)), np.zeros((3, len(times), stages, stages))
    category_variance = np.zeros((len(times), network.categories))
    for category in range(network.categories):
        own = start.category == category
        alike, sizes = np.unique(
            [start.stage[own], np.nan_to_num(start.served[own])], axis=1, return_counts=True
        )
        chances = _carry(
            network, category, edges, reports, coming[..., category], alike[0].astype(int), alike[1]
        )
        new, old = chances[..., 0], chances[..., 1:]
        means[..., category] = new + old @ sizes
        newcomers += new
        pairs += (old * sizes) @ old.swapaxes(-1, -2)
        total, staying = new[0].sum(axis=1), old[0].sum(axis=1)
        category_variance[:, category] = total + days.dispersion * total**2 + staying * (1 - staying) @ sizes
    covariance = means.sum(axis=-1)[..., None] * np.eye(stages) - pairs
    covariance += days.dispersion * newcomers[..., None] * newcomers[..., None, :]
    flows = np.maximum(covariance[1:].diagonal(axis1=2, axis2=3), 0)
    return NetworkMoments(
        times, means[0], covariance[0], np.maximum(category_variance, 0), *means[1:], *flows
    )


def _ticks(network: Network, times: Array) -> Array:
    """Edges that include 0, each report time, and the changes of period where those are few enough."""
    horizon = times[-1] or min(mean_of(law) for stage in network.stages for law in stage.laws("service", 1))
    changes = np.append(network.mix_period.changes(0, horizon), network.routes.period.changes(0, horizon))
    fixed = np.unique(np.concatenate([[0.0, horizon], times, changes if len(changes) <= 2 * TICKS else []]))
    parts = np.ceil(np.diff(fixed) / horizon * TICKS - 1e-9).astype(int).clip(1)
    return np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), fixed)


def _carry(
    network: Network, category: int, edges: Array, reports: Array, coming: Array, at: Array, served: Array
) -> Array:
    """Presence, entries and exits, `[3, time, stage, who]`: first the newcomers, then each person present.

    Those who enter a stage within a tick are spread evenly over it.
    """
    routes, ticks, stages = network.routes, len(edges) - 1, len(network.stages)
    chances = routes.chances[:, category % routes.chances.shape[1]]
    period = routes.period((edges[1:] + edges[:-1]) / 2).astype(int)
    bands = chances.shape[1]
    # The chances of leaving in each tick, in each band: of an entrant by tick of entry, and of those present.
    entrant, stayer = np.zeros((stages, ticks, bands, ticks)), np.zeros((ticks, bands, len(at)))
    for number, stage in enumerate(network.stages):
        law = stage.laws("service", network.categories)[category]
        worked = as_schedule(stage.service_speed).integral(edges)
        limits = np.concatenate([[0], routes.bands[number], [np.inf]])
        entrant[number] = _entrants_leaving(law, worked, limits)
        stayer[..., at == number] = _stayers_leaving(law, worked, limits, served[at == number])

    who = 1 + np.arange(len(at))
    entered, left = np.zeros((2, stages, ticks, 1 + len(at)))
    for tick in range(ticks):
        onward, at_once = chances[:, :, period[tick]], entrant[:, tick, :, tick]
        leaving = entrant[:, tick, :, :tick] @ entered[:, :tick]
        leaving[at, :, who] += stayer[tick].T
        inflow = onward.reshape(-1, stages).T @ leaving.reshape(stages * bands, -1)
        inflow[:, 0] += coming[tick]
        # Some pass through several stages within one tick.
        entered[:, tick] = np.linalg.solve(np.eye(stages) - np.einsum("sb,sbd->ds", at_once, onward), inflow)
        left[:, tick] = leaving.sum(axis=1) + at_once.sum(axis=1)[:, None] * entered[:, tick]

    came, went = (
        np.pad(flow.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))[:, reports] for flow in (entered, left)
    )
    present = came - went
    present[at, :, who] += 1
    steps = [np.diff(total, axis=1, prepend=0) for total in (came, went)]
    return np.maximum([present, *steps], 0).swapaxes(1, 2)


def _entrants_leaving(law: Law, worked: Array, limits: Array) -> Array:
    """`[tick of leaving, band, tick of entry]`, from the area under the survival curve."""
    ages, survival = np.append(0, quantile_table(law)), np.append(1, np.exp(-TABLE_HAZARDS))
    area = np.append(0, np.cumsum(np.diff(ages) * (survival[1:] + survival[:-1]) / 2))
    outlasts = np.where(limits > 0, np.interp(limits, ages, survival, right=0), 1)[:, None, None]
    # With no service in a tick, its entrants are spread over an instant.
    width = np.maximum(np.diff(worked), 1e-9 * ages[-1])
    oldest = worked[1:, None] - worked[1:] + width

    def ended(age: Array) -> Array:
        """The integral up to `age` of the chance that the stay ends by then, and by each limit."""
        within = np.clip(age, 0, limits[:, None, None])
        return within - np.interp(within, ages, area) + (np.maximum(age, 0) - within) * (1 - outlasts)

    gone = np.tril(np.diff(ended(oldest) - ended(oldest - width), axis=0) / width)
    return np.diff(gone, axis=1, prepend=0).swapaxes(0, 1)


def _stayers_leaving(law: Law, worked: Array, limits: Array, served: Array) -> Array:
    """`[tick of leaving, band, person]`, given the service received so far."""
    table = quantile_table(law)
    ages = np.clip(served + worked[:, None, None], served, np.maximum(limits[:, None], served))
    hazard = with_hazards(ages.ravel(), table)[:, 1].reshape(ages.shape)
    if table[-1] == table[-2]:  # a law with an end, which those who have outlasted it reach at once
        hazard = np.where(ages > np.maximum(table[-1], served), 2 * TABLE_HAZARD + hazard, hazard)
    return np.diff(np.diff(-np.exp(hazard[0] - hazard), axis=1), axis=0)
