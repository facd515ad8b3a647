"""Replaying whole forecasts through the latest weeks, to share out the engines and correct each measure."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...estimate.system.combination import Combination, fit_combination, terms_of
from ...models.validation import Array
from ..data.log import Log
from ..data.measures import AVERAGES, FEWEST_ARRIVALS
from ..data.time_units import HOUR
from ..data.visits import waits
from ..forecasting.baselines import Baselines, Seasons
from ..forecasting.engines.birth_death import BirthDeath
from ..forecasting.engines.cohorts import Cohorts
from ..forecasting.engines.default import Blend
from ..forecasting.engines.queues import Simulation
from ..forecasting.history import History
from ..forecasting.predictive import Predictive
from ..forecasting.scoring import LEVELS
from ..forecasting.system import FEWEST_REPLICATIONS, System
from ..model.fitted import FittedModel
from ..model.parts import Shares
from ..model.staffing import StaffingHistory
from ..model.state_rates import fit_state_rates
from .calibration import spread_over

ORIGINS, ORIGINS_WITH_WAITS, FEWEST_ORIGINS = 40, 80, 10  # waits are noisier than the number present
CUSTOMERS, ALL_CUSTOMERS = 3e4, 1e7  # simulated at each origin, and at most in all
QUARTERS = 4  # of a share
# Another engine gets a share only if it gains by so many standard errors, over runs of neighbouring origins.
SURE, BLOCKS = 2.5, 8


@dataclass(frozen=True, eq=False)
class Replays:
    """The system as of each of some past steps, and the series that its forecasts are held against."""

    systems: list[System]
    origins: Array  # in the series
    seasons: Seasons
    series: dict[str, Baselines]

    @classmethod
    def of(
        cls, model: FittedModel, history: History, staffing: StaffingHistory | None, seed: int
    ) -> "Replays":
        """From the later half of the latest seasons, where the log is whole and somebody is expected."""
        log, step = history.log, history.grid.usual_span[1]
        steps, stride = 8 if step < HOUR else 12, round(step / history.grid.tick)
        seasons = Seasons.until(history.times[history.now], log.listed_from, step, 0, history.calendar)
        count = len(seasons.slots)
        origins = np.arange(count // 2, count - steps - int(_longest_wait(log) // step))
        ticks = history.now - (count - 1 - origins) * stride
        origins, ticks = origins[ticks > 0], ticks[ticks > 0]
        due, unseen = (np.cumsum(each) for each in (history.due, history.watched < 0.5))
        due, whole = (
            due[ticks + steps * stride] - due[ticks],
            unseen[ticks + steps * stride] == unseen[ticks - 1],
        )
        usable = np.flatnonzero(whole & (due > due.sum() / max(len(due), 1) / 10))
        affordable = max(ALL_CUSTOMERS / FEWEST_REPLICATIONS / due.max(initial=1), FEWEST_ORIGINS)
        chosen = spread_over(
            usable, int(min(ORIGINS if log.service_start is None else ORIGINS_WITH_WAITS, affordable))
        )
        chosen = chosen[: len(chosen) * (len(chosen) >= FEWEST_ORIGINS)]
        if len(chosen):  # rates by state would otherwise know the very crowds that they are asked about
            before = log.as_of(float(history.times[ticks[chosen[0]]]))
            model = replace(
                model,
                retrials=None,  # the arrivals hold the usual ones, and a replay changes nothing
                state_rates=fit_state_rates(before, model.arrivals.calendar_rate, model.specification, seed),
            )
        systems = [
            System(
                model,
                history,
                staffing,
                tick,
                history.times[tick : tick + steps * stride + 1 : stride],
                model.within,
                seed + tick,
                customers=CUSTOMERS,
            )
            for tick in ticks[chosen].tolist()
        ]
        return cls(systems, origins[chosen], seasons, seasons.of_log(log, model.within))

    def shares(self) -> tuple[Shares, str]:
        """The mixture of engines that would have forecast the number present best, and the evidence."""
        limited = not self.systems[0].model.unlimited
        engines = [
            Cohorts(calibrated=True),
            Simulation() if limited else Cohorts(calibrated=True),
            BirthDeath(),
        ]
        # The ranked probability score of a mixture is a quadratic form in its weights.
        forms = []
        for system, observed in zip(self.systems, self._observed("in_system"), strict=True):
            laws = [system.predict(engine).in_system for engine in engines]
            ends = [
                np.append(0, observed),
                *(law.mean + side * 3 * np.sqrt(law.variance) for law in laws for side in (-1, 1)),
            ]
            low, high = np.maximum(np.floor(np.min(ends, axis=0)), 0), np.ceil(np.max(ends, axis=0)) + 1
            counts = np.floor(np.linspace(low, high, 24, endpoint=False).T)
            misses = np.array([law.cdf(counts) - (counts >= ends[0][:, None]) for law in laws])[:, 1:]
            forms.append(np.einsum("itk,jtk,t->ij", misses, misses, (high - low)[1:]))
        options = [
            Shares(*(np.array([QUARTERS - queue - rates, queue, rates]) / QUARTERS).tolist())
            for queue, rates in product(range(QUARTERS * limited + 1), range(QUARTERS + 1))
            if queue + rates <= QUARTERS
        ]
        blocks = np.array([block.sum(axis=0) for block in np.array_split(np.array(forms), BLOCKS)])

        def sure_gain(shares: Shares) -> float:
            gains = blocks[:, 0, 0] - blocks @ np.array(shares) @ np.array(shares)
            return float(gains.mean() - SURE * gains.std(ddof=1) / np.sqrt(BLOCKS))

        best, products = max(options, key=sure_gain), blocks.sum(axis=0)
        _, queue, rates = (products.diagonal() + 1e-9) / (products[0, 0] + 1e-9)
        others = (
            f"the fitted queue scored {queue:.2f} and " * limited
            + f"the birth and death rates scored {rates:.2f}"
        )
        return best, f"Replayed from {len(self.systems)} recent origins, {others} of the observed stays."

    def corrections(self, made: list[dict[str, Predictive]] | None = None) -> dict[str, Combination]:
        """For each measure that the log shows, how to average its forecast with the baselines.

        `made` has the laws from each origin; by default the blend's other measures.
        """
        made = made or [system.predict(Blend(calibrated=True)).laws for system in self.systems]
        leads, arrivals, found = self.systems[0].seconds[1:], self._observed("arrivals"), {}
        shape = (len(made), len(leads), -1)
        for name in (name for name in self.series if name in made[0]):
            own = np.array([laws[name].quantiles(LEVELS)[1:] for laws in made])
            usual = self.series[name].both(self.origins, len(leads))
            terms = terms_of(
                own, own[..., LEVELS == 0.5], *(each.quantiles(LEVELS).reshape(shape) for each in usual)
            )
            weight = (
                np.minimum(arrivals / FEWEST_ARRIVALS, 1) if name in AVERAGES else np.ones(arrivals.shape)
            )
            if np.isfinite(own).all() and (
                fit := fit_combination(leads, LEVELS, terms, self._observed(name), weight)
            ):
                found[name] = fit
        return found

    def _observed(self, name: str) -> Array:
        return np.nan_to_num(
            self.series[name].series[self.origins[:, None] + np.arange(1, len(self.systems[0].times))]
        )


def _longest_wait(log: Log) -> float:
    """The latest steps' waits may not be over, and must not be learned from."""
    waited = np.zeros(0) if log.service_start is None else waits(log)[0]
    return float(np.quantile(np.append(waited, 0), 0.99))
