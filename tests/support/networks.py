"""Simulated logs with categories or stages. The networks' unit of time is the hour."""

import numpy as np
import pandas as pd
from scipy import stats

from queuelens.models import PhaseType, Schedule
from queuelens.models.network.model import Discipline, Network, Occupants, Stage
from queuelens.models.network.simulation import simulate_network

ZERO = pd.Timestamp("2024-01-01")
TRIAGE, WARDS = np.array(["high", "middle", "low"]), np.array(["ED", "Ward", "Rehab"])
RATES, MEAN_SERVICE, SERVERS = np.array([6.0, 9.0, 9.0]), 1 / 6, 5
STRICT = Discipline("priority", (3, 2, 1))
ROUTES = np.array([[0, 0.6, 0], [0, 0, 0.5], [0, 0, 0]])


def as_table(visits):
    """The stays as an export would list them, to the second."""

    def stamps(hours):
        return ZERO + pd.to_timedelta(np.floor(np.where(np.isfinite(hours), hours, np.nan) * 3600), "s")

    times = {name: stamps(getattr(visits, name)) for name in ("arrival", "service_start", "departure")}
    ids = np.char.add("secret-", visits.person.astype(str))
    return pd.DataFrame(
        {"patient": ids, "ward": WARDS[visits.stage], "triage": TRIAGE[visits.category], **times}
    )


def priority_table(discipline=STRICT, days=42, seed=0):
    """Three categories at an M/M/5 queue that is 80% busy."""
    stage = Stage(PhaseType.exponential(MEAN_SERVICE), SERVERS, discipline=discipline)
    network = Network(RATES.sum(), [stage], mix=[RATES / RATES.sum()])
    return as_table(simulate_network(network, 24 * days, seed=seed)).drop(columns=["patient", "ward"])


def cobham(servers):
    """The steady waits in seconds under strict priority, by category."""
    load = RATES.sum() * MEAN_SERVICE
    lost = stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)
    delayed, spare = (
        lost / (1 - load / servers * (1 - lost)),
        1 - np.append(0, np.cumsum(RATES)) * MEAN_SERVICE / servers,
    )
    return dict(zip(TRIAGE, 3600 * delayed * MEAN_SERVICE / servers / (spare[:-1] * spare[1:]), strict=True))


def three_stages(rate):
    """An emergency department, a ward and rehabilitation, with no limits."""
    laws = [stats.lognorm(0.4, scale=4), stats.gamma(3, scale=3), stats.gamma(2, scale=5)]
    return Network(rate, [Stage(law) for law in laws], ROUTES)


def surge(days=42, seed=0, rate=8.0, factor=5):
    """A log that ends after two hours of a surge, and who is there at its end."""
    end = 24 * days
    visits = simulate_network(
        three_stages(Schedule([0, end - 3, end - 1], [rate, factor * rate, rate])), end, seed=seed
    )
    here = np.isinf(visits.departure)
    start = Occupants(visits.stage[here], served=end - visits.arrival[here])
    return as_table(visits).drop(columns=["triage", "service_start"]), start, ZERO + pd.Timedelta(hours=end)
