"""Backtests on real and simulated logs: the score over the better baseline's, coverage and time.

Usage: python benchmarks/forecasts.py [CASE ...]. The real logs are read from QUEUELENS_REAL_DATA.
"""

import os
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import oracles
import pandas as pd

from queuelens.models import AccuracyWarning
from queuelens.pipelines import Log, backtest
from queuelens.pipelines.forecasting.scoring import score
from support.backtest_cases import SIMULATED, real_cases
from support.simulated_logs import DAY, World

METHODS = ("default", "queueing", "closure", "diffusion", "birth-death", "textbook")


def limit(name: str, source: object, log: Log, table: pd.DataFrame) -> float:
    """The score of a forecaster that knows the true parameters; NaN for a real log."""
    if not isinstance(source, World) and name not in oracles.OF_SAMPLES:
        return np.nan
    oracle = (
        partial(oracles.of_world, source)
        if isinstance(source, World)
        else partial(oracles.OF_SAMPLES[name], log)
    )
    rng, zero = np.random.default_rng(0), log.start // DAY * DAY
    quantiles = [
        oracle(np.array([log.clock.parse(each) for each in (origin, *rows["time"])]) - zero, rng)
        for origin, rows in table.groupby("origin")
    ]
    return float(score(np.vstack(quantiles), table["observed"].to_numpy()).mean())


def main() -> None:
    """Print a row of a Markdown table for each case, and then each measure's record where there are waits."""
    warnings.simplefilter("ignore", AccuracyWarning)
    folder = os.environ.get("QUEUELENS_REAL_DATA")
    cases, records = (real_cases(Path(folder)) if folder else {}) | SIMULATED, {}
    print(
        "| Log | Origins | Profile | Persistence |",
        " | ".join(METHODS),
        "| Limit | Band | Busiest | Seconds |",
    )
    for name in sys.argv[1:] or cases:
        source, settings = cases[name]
        log, (start, every, horizon, step) = (
            source.log() if isinstance(source, World) else source(),
            settings.split(),
        )
        began = time.perf_counter()
        result = backtest(log, start=start, every=every, horizon=horizon, step=step, methods=METHODS[2:])
        seconds, table = time.perf_counter() - began, result.to_frame()
        baselines = [result.score("profile"), result.score("persistence")]
        ratios = np.array([*map(result.score, METHODS), limit(name, source, log, table)]) / min(baselines)
        held = table["observed"].between(table["q05"], table["q95"])
        busiest = held[table["mean"] >= table["mean"].quantile(0.75)].mean()
        figures = " | ".join(f"{value:.3f}".replace("nan", "") for value in (*baselines, *ratios))
        print(
            f"| {name} | {result.origins} | {figures} | {held.mean():.0%} | {busiest:.0%} | {seconds:.0f} |",
            flush=True,
        )
        if log.service_start is not None:
            totals = table.groupby(table["time"].dt.month)[["abandoned", "observed_abandoned"]].sum()
            records[name] = f"{result.record.round(3).to_string(index=False)}\n{totals.round().to_string()}"
    for name, record in records.items():
        print(f"\n{name}\n{record}")


if __name__ == "__main__":
    main()
