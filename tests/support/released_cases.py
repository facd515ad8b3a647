"""One case for each kind of model that a release could save. `tests/released` has the files and forecasts."""

from functools import cache

from queuelens.pipelines import read_log
from queuelens.pipelines.ingest import Clock, Log
from queuelens.sample_data import sample_path

from .simulated_logs import DAY, HOUR, simulated_log


def _in_new_york():
    wall, clock = simulated_log(30, 12, HOUR), Clock("America/New_York")
    return Log.from_arrays(wall.arrival + 5 * HOUR, wall.departure + 5 * HOUR, clock=clock)


def _groups():
    return simulated_log(5, 30, 1200, group=2)


# The log, the options of `fit`, and the as-of time of the forecast.
CASES = {
    "call-center": (lambda: read_log(sample_path("call-center")), {}, "2024-02-20 10:00"),
    "hospital": (lambda: read_log(sample_path("hospital")), {}, "2024-07-01 10:00"),
    "groups": (_groups, {}, None),
    "msp": (_groups, {"arrivals": "msp", "service": "hyperexponential", "order": 2}, None),
    "roster": (_groups, {"arrivals": "poisson", "order": 2, "roster": 30}, None),
    "dates": (lambda: simulated_log(800, 0.5, 8 * DAY, level=(0.15, 20 * DAY), resolution=DAY), {}, None),
    "holidays": (_in_new_york, {"holidays": "US"}, None),
    "full-ward": (lambda: simulated_log(120, 0.4, 4 * DAY, beds=36), {}, None),
}
METHODS = ("auto", "diffusion")


@cache
def log_of(name):
    return CASES[name][0]()
