"""The reference queues, for the tests and the benchmark."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from queuelens.estimate import fit_phase_type
from queuelens.models import PhaseType, Queue, Retrials, Schedule

LAWS = {
    "long": stats.lognorm(1, scale=np.exp(-0.5)),
    "short": stats.lognorm(0.6368, scale=np.exp(-0.2027)),
    "bursty": stats.weibull_min(0.7),
    "regular": stats.weibull_min(2.5),
}
WAVES = [f"wave{i}" for i in range(1, 9)]
LINGERS = ["linger1", "linger2", "linger3"]
RETRIALS = ["retrial_20_100", "retrial_40_80"]
NAMES = [*WAVES, *LINGERS, "small", "impatient", *RETRIALS]


@cache
def coxian(name):
    return fit_phase_type(LAWS[name], order=10).model


def sine(base, swing):
    return lambda t: base + swing * np.sin(2 * np.pi * t / 10)


def linger(scale, law=coxian):
    servers = sine(110 * scale, 20 * scale)
    return Queue(sine(100 * scale, 20 * scale), law("short"), law("regular"), lambda t: np.floor(servers(t)))


def queue(name, law=coxian):
    """The case, with its laws as fitted Coxians, or with `law=LAWS.get` as they truly are."""
    exponential = PhaseType.exponential
    if name in WAVES:
        index = WAVES.index(name)
        scale, service, gaps = (
            (1, 4)[index % 2],
            ("long", "short")[index // 2 % 2],
            ("bursty", "regular")[index // 4],
        )
        return Queue(sine(45 * scale, 30 * scale), law(service), law(gaps), 50 * scale)
    if name in LINGERS:
        return linger((1, 2, 8)[LINGERS.index(name)], law)
    if name == "small":
        return Queue(sine(6, 2), law("long"), law("bursty"), 8)
    if name == "impatient":
        return Queue(sine(100, 25), law("long"), servers=100, patience=exponential(2))
    rate = Schedule([0, 2], [float(part) for part in name.split("_")[1:]], period=4)
    return Queue(rate, exponential(1), servers=50, patience=exponential(0.5), retrials=Retrials(0.5, 0.2))


def truth(name):
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"))


def errors(solution, name):
    """By column: summed absolute error over summed truth, or for p_delay the mean absolute error."""
    true = truth(name).drop(columns="time")
    error = (solution.to_frame()[true.columns] - true).abs().sum()
    return error / true.abs().sum().where(true.columns != "p_delay", len(true))
