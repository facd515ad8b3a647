"""The forecast from the fitted birth and death rates."""

from dataclasses import dataclass, replace

import numpy as np

from ....models.solvers.birth_death import birth_death_laws
from ...model.state_rates import StateRates, fit_state_rates
from ..prediction import Prediction
from ..predictive import Count
from ..system import System
from .flows import without_queue

WORK_A_CUSTOMER = 300  # jumps times states that take as long as one simulated customer
CROWDED = 10  # standard deviations above the highest fluid level, beyond which no state is kept


@dataclass(frozen=True)
class BirthDeath:
    """It knows nothing of how long people have stayed, but it knows what a crowd does."""

    def predict(self, system: System) -> Prediction:
        """Solve the forward equations from the number present."""
        rates, scenario, start = state_rates(system), system.scenario, system.state.present
        calendar_rate, now = system.model.arrivals.calendar_rate, system.ticks[0]
        edges = np.union1d(system.attempts.starts, system.seconds)
        # What is recorded at a time has happened by the end of its tick.
        instants, spans = now + edges + system.history.log.resolution, np.diff(edges)
        hour = calendar_rate.calendar.hour_of_week(instants[:-1] + spans / 2)
        born = calendar_rate.expected(instants) / spans * rates.births.factors.ravel()[hour] * scenario.demand
        dying = rates.deaths.factors.ravel()[hour] / scenario.handling_time

        top = start + born @ spans * rates.births.rates.max()
        states = np.arange(
            int(
                min(top, max(rates.deaths.states[-1], 3 * start) * max(scenario.demand, 1))
                + CROWDED * np.sqrt(top + 4)
            )
        )
        births = np.interp(states, rates.births.states, rates.births.rates) * (states < rates.limit)
        deaths = np.interp(states, rates.deaths.states, rates.deaths.rates)
        work = WORK_A_CUSTOMER * system.customers
        laws, width = birth_death_laws(births, deaths, start, spans, np.column_stack([born, dying]), work)
        return without_queue(
            system, Count.of_table(laws[np.searchsorted(edges, system.seconds)], start % width, width)
        )


def state_rates(system: System) -> StateRates:
    """The model's rates. A file of version 1 has none, so they are fitted to the log."""
    model, history = system.model, system.history
    rates = model.state_rates or fit_state_rates(
        history.log, model.arrivals.calendar_rate, model.specification, system.seed
    )
    since = history.present[np.searchsorted(history.times, model.fitted_until) :]
    return (
        replace(rates, limit=np.inf) if since.max(initial=0) > rates.limit else rates
    )  # more beds have opened
