"""Backtests on real and simulated logs: the score over the better baseline's, coverage and time.

Usage: python benchmarks/forecasts.py [CASE ...]. The real logs are read from QUEUELENS_REAL_DATA.
"""

import os
import sys
import time
import warnings
from pathlib import Path

from queuelens.models import AccuracyWarning
from queuelens.pipelines import backtest
from support.backtest_cases import SIMULATED, real_cases

METHODS = ("default", "queueing", "closure", "diffusion", "fluid")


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
