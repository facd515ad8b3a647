"""Forecasts by category and by stage: their scores on public logs, and the time for a large hospital.

    .venv/bin/python benchmarks/groups.py FOLDER_OF_PUBLIC_LOGS [bank] [triage] [fire] [short-stay] [large]

A score is relative to the better baseline's. "Overall" is the ratio of the sums over all groups.
"""

import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from queuelens.models import AccuracyWarning, PhaseType, Schedule
from queuelens.models.network.model import Network, Stage
from queuelens.models.network.simulation import simulate_network
from queuelens.pipelines import analyze, backtest, read_log

STAGES, STAYS = 20, 1_000_000


def scored(name: str, log: Any, measure: str, **plan: Any) -> None:
    table = backtest(log, methods=(), **plan).groups.query("measure == @measure")
    overall = (table.score @ table.cases) / (table.baseline @ table.cases)
    print(f"\n{name}, {measure}: {overall:.3f} overall")
    print(table.drop(columns="measure").round(3).to_string(index=False))


def bank(folder: Path) -> None:
    log = read_log(sorted(folder.glob("bank-1999-*.txt")), category="priority")
    scored(
        "Bank",
        log,
        "wait_seconds",
        start="1999-02-12",
        every="450min",
        horizon="4h",
        step="30min",
        within="20s",
    )


def triage(folder: Path) -> None:
    columns = {"arrival": "arrival_at_hospital", "service_start": "resolve", "departure": "exit_ed"}
    log = read_log(folder / "ed-triage-2017.csv.gz", category="priority", **columns)
    scored("Triage", log, "wait_seconds", start="2017-07-01", every="41h", horizon="24h", step="4h")


def fire(folder: Path) -> None:
    log = read_log(
        folder / "fire-units-2020-04.csv", stage=["dispatch=Dispatch DtTm", "on scene=On Scene DtTm"]
    )
    scored("Fire units", log, "in_system", every="65min", horizon="1h", step="15min")


def short_stay(folder: Path) -> None:
    for category in (None, "PatType"):
        log = read_log(folder / "short-stay-unit-2024.csv.gz", category=category)
        result = backtest(log, methods=(), start="2024-06-01", every="29h", horizon="8h", step="1h")
        print(f"Short stays by {category}: total {result.score():.4f}, {result.skill:.3f} of the baseline")


def large(_: Path) -> None:
    """An emergency department, 18 wards of which a third are often full, and a lounge. In hours."""
    rng, wards = np.random.default_rng(0), np.arange(1, STAGES - 1)
    routes = np.zeros((STAGES, STAGES))
    routes[0, wards], routes[np.ix_(wards, wards)], routes[wards, -1] = 0.4 / len(wards), 0.01, 0.3
    np.fill_diagonal(routes, 0)
    means, rate = np.concatenate([[4], rng.uniform(30, 120, len(wards)), [2]]), 35
    visits = np.linalg.solve(np.eye(STAGES) - routes.T, np.eye(STAGES)[0])
    beds = np.where(np.arange(STAGES) % 3 == 2, np.ceil(1.2 * rate * visits * means), np.inf)
    stages = [
        Stage(PhaseType.erlang(2, mean), own, blocking=True) for mean, own in zip(means, beds, strict=True)
    ]
    daily = Schedule(np.arange(24), rate * (1 + 0.5 * np.sin((np.arange(24) - 8) * np.pi / 12)), 24)
    stays = simulate_network(Network(daily, stages, routes), STAYS / rate / visits.sum())

    def stamps(hours: np.ndarray) -> Any:
        return pd.Timestamp("2023-01-02") + pd.to_timedelta(
            np.where(hours < np.inf, hours * 60, np.nan) // 1, "min"
        )

    table = {
        "id": stays.person,
        "ward": stays.stage,
        "arrival": stamps(stays.arrival),
        "departure": stamps(stays.departure),
    }
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(table).to_parquet(path := Path(folder) / "stays.parquet")
        started = time.process_time()
        analysis = analyze(read_log(path, stage="ward", journey="id"))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    seconds = time.process_time() - started
    print(f"analyze on {len(stays):,} stays in {STAGES} stages: {seconds:.0f} s of CPU, {memory:.2f} GB")
    print(f"Skipped: {analysis.skipped or 'nothing'}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    parts = {"bank": bank, "triage": triage, "fire": fire, "short-stay": short_stay, "large": large}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
