"""The prediction of an engine that knows only the number present."""

import numpy as np

from ..prediction import Prediction
from ..predictive import Count, Predictive
from ..system import System


def without_queue(system: System, present: Count) -> Prediction:
    """Departures are what the arrivals and the number present leave over, and some of them gave up."""
    arrivals, nobody = system.arrivals, np.zeros(len(system.times))
    left = np.maximum(arrivals.mean - np.diff(present.mean, prepend=present.mean[0]), 0)
    # Only the departures of those yet to come share in the uncertain level of demand.
    shared = np.maximum(arrivals.variance - arrivals.mean, 0) / np.maximum(arrivals.mean, 1e-9) ** 2
    shared *= np.expm1(-system.seconds / max(system.history.log.recent_stay, 1.0)) ** 2
    gave_up = left * system.giving_up
    laws: dict[str, Predictive] = {"arrivals": arrivals, "departures": Count(left, left + shared * left**2)}
    if system.history.log.abandoned.any():
        laws["abandoned"] = Count(gave_up, gave_up + shared * gave_up**2)
    return Prediction(present, laws, gave_up, nobody, nobody.copy)
