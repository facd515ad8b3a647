"""Backtests on real and simulated logs: the score over the better baseline's, coverage and time.

Usage: python benchmarks/forecasts.py [CASE ...]. The real logs are read from QUEUELENS_REAL_DATA.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from simulated_logs import DAY, HOUR, simulated_log

from queuelens.models import AccuracyWarning
from queuelens.pipelines import backtest, read_log
from queuelens.pipelines.ingest import Log
from queuelens.sample_data import sample_path

METHODS = ("default", "queueing", "closure", "diffusion", "fluid")
Case = tuple[Callable[[], Log], str]  # the log; then start, every, horizon and step


def real_cases(folder: Path) -> dict[str, Case]:
    """The public logs in this folder."""
    months = [folder / f"bank-1999-0{month}.txt" for month in (1, 2, 3)]
    fire, shelter = folder / "fire-units-2020-04.csv", folder / "shelter-2017-2024.csv"
    return {
        "bank": (lambda: read_log(months), "1999-02-12 435min 4h 15min"),
        "fire": (
            lambda: read_log(fire, arrival="Dispatch DtTm", departure="Available DtTm"),
            "2020-04-14 135min 4h 15min",
        ),
        "shelter": (
            lambda: read_log(shelter, arrival="intake_date", departure="outcome_date"),
            "2019-01-01 11d 14d 1d",
        ),
    }


SIMULATED: dict[str, Case] = {
    "call-center": (lambda: read_log(sample_path("call-center")), "2024-02-05 435min 4h 15min"),
    "hospital": (lambda: read_log(sample_path("hospital")), "2024-05-01 1335min 24h 1h"),
    "groups": (lambda: simulated_log(40, 30, 2400, group=4), "2024-01-22 435min 4h 15min"),
    "shocks": (lambda: simulated_log(40, 100, 1200, level=(0.35, 3 * HOUR)), "2024-01-22 435min 4h 15min"),
    "correlated": (
        lambda: simulated_log(60, 12, 4 * HOUR, stay_drift=(0.35, 6 * HOUR), resolution=60),
        "2024-01-29 435min 8h 30min",
    ),
    "growing": (lambda: simulated_log(70, 60, 1800, growth=1), "2024-01-29 555min 4h 15min"),
    "timetable": (lambda: simulated_log(40, 30, 2 * HOUR, timetable=True), "2024-01-22 435min 4h 15min"),
    "full-ward": (lambda: simulated_log(300, 0.4, 4 * DAY, beds=36), "2024-04-01 47h 7d 4h"),
    "3-present": (lambda: simulated_log(60, 3, HOUR), "2024-01-29 435min 4h 15min"),
    "3000-present": (
        lambda: simulated_log(21, 6000, 1800, level=(0.08, 3 * HOUR)),
        "2024-01-12 255min 4h 15min",
    ),
    "four-days": (
        lambda: simulated_log(7, 60, 1800, group=1.5, level=(0.15, 3 * HOUR)),
        "2024-01-05 75min 4h 15min",
    ),
    "dates-only": (
        lambda: simulated_log(900, 1, 12 * DAY, level=(0.15, 20 * DAY), resolution=DAY),
        "2024-07-01 5d 14d 1d",
    ),
}


def main() -> None:
    """Print a row of a Markdown table for each case."""
    warnings.simplefilter("ignore", AccuracyWarning)
    folder = os.environ.get("QUEUELENS_REAL_DATA")
    cases = (real_cases(Path(folder)) if folder else {}) | SIMULATED
    print(
        "| Log | Origins | Profile | Persistence |",
        " | ".join(METHODS),
        "| Band | Busiest | Abandoned | Seconds |",
    )
    for name in sys.argv[1:] or cases:
        load, settings = cases[name]
        log, (start, every, horizon, step) = load(), settings.split()
        began = time.perf_counter()
        result = backtest(log, start=start, every=every, horizon=horizon, step=step)
        seconds, table = time.perf_counter() - began, result.to_frame()
        baselines = [result.score("profile"), result.score("persistence")]
        ratios = [result.score(m) / min(baselines) for m in METHODS]
        held = table["observed"].between(table["q05"], table["q95"])
        busiest = held[table["mean"] >= table["mean"].quantile(0.75)].mean()
        gave_up = table["observed_abandoned"].sum()
        abandoned = f"{table['abandoned'].sum() / gave_up:.2f}" if gave_up else ""
        figures = " | ".join(f"{value:.3f}" for value in baselines + ratios)
        checks = f"{held.mean():.0%} | {busiest:.0%} | {abandoned} | {seconds:.0f}"
        print(f"| {name} | {result.origins} | {figures} | {checks} |", flush=True)


if __name__ == "__main__":
    main()
