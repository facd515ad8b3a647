"""Backtests on real and simulated logs: the score over the better baseline's, coverage and time.

Usage: python benchmarks/forecasts.py [CASE ...]. The real logs are read from QUEUELENS_REAL_DATA.
With --mstl it scores statsforecast's MSTL on the same origins instead, which needs `make benchmarks`.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import oracles
import pandas as pd
from fitters import ONE_THREAD, PEERS_PYTHON

from queuelens.models import AccuracyWarning
from queuelens.pipelines import Log, backtest
from queuelens.pipelines.data.time_units import parse_duration
from queuelens.pipelines.forecasting.scoring import covered, score
from support.backtest_cases import SIMULATED, Case, real_cases
from support.simulated_logs import DAY, World

METHODS = ("default", "queueing", "closure", "diffusion", "birth-death", "textbook")
MSTL_CASES = ("bank", "fire", "shelter", "call-center", "hospital")
MSTL_SEASONS = ((1, 7), (7,))  # days, for shorter steps and for whole days, where a year as well did worse
MSTL_HISTORY = (6 * 7, 3 * 365)  # days likewise; its time grows faster than its series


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


def opened(case: Case) -> tuple[Log, dict]:
    """A case's log, and its options for `backtest`."""
    source, settings = case
    log = source.log() if isinstance(source, World) else source()
    return log, dict(zip(("start", "every", "horizon", "step"), settings.split(), strict=True))


def mstl(log: Log, table: pd.DataFrame, step: float) -> tuple[np.ndarray, float]:
    """Its quantiles for a backtest's rows, from the number present at each past step; and its seconds."""
    origins = [log.clock.parse(each) for each in table["origin"].unique()]
    daily = step >= DAY
    pasts = (origin - np.arange(0, MSTL_HISTORY[daily] * DAY, step)[::-1] for origin in origins)
    job = {
        "series": [log.in_system(times[times >= log.warm_from]).tolist() for times in pasts],
        "seasons": [round(days * DAY / step) for days in MSTL_SEASONS[daily]],
        "steps": len(table) // len(origins),
    }
    command = [PEERS_PYTHON, Path(__file__).with_name("forecast_peer.py")]
    answer = subprocess.check_output(command, input=json.dumps(job), env=os.environ | ONE_THREAD, text=True)
    made, seconds = json.loads(answer)
    return np.vstack(made), seconds


def beside_mstl(cases: dict[str, Case], names: list[str]) -> None:
    """Scores over the better baseline's. Our seconds cover every measure, and MSTL's the number present."""
    print("| Log | Origins | default | MSTL | Band | MSTL | CPU seconds | MSTL |")
    for name in names or [name for name in MSTL_CASES if name in cases]:
        (log, options), began = opened(cases[name]), time.process_time()
        result = backtest(log, methods=(), **options)
        seconds, table = time.process_time() - began, result.to_frame()
        quantiles, its_seconds = mstl(log, table, parse_duration(options["step"]))
        observed = table["observed"].to_numpy()
        its_skill = score(quantiles, observed).mean() * result.skill / result.score()
        print(
            f"| {name} | {result.origins} | {result.skill:.3f} | {its_skill:.3f} | {result.coverage:.0%} "
            f"| {covered(quantiles, observed).mean():.0%} | {seconds:.0f} | {its_seconds:.0f} |",
            flush=True,
        )


def main() -> None:
    """Print a row of a Markdown table for each case, and then each measure's record where there are waits."""
    warnings.simplefilter("ignore", AccuracyWarning)
    folder = os.environ.get("QUEUELENS_REAL_DATA")
    cases, records = (real_cases(Path(folder)) if folder else {}) | SIMULATED, {}
    if "--mstl" in sys.argv:
        return beside_mstl(cases, [word for word in sys.argv[1:] if word != "--mstl"])
    print(
        "| Log | Origins | Profile | Persistence |",
        " | ".join(METHODS),
        "| Limit | Band | Busiest | Seconds |",
    )
    for name in sys.argv[1:] or cases:
        source, (log, options) = cases[name][0], opened(cases[name])
        began = time.perf_counter()
        result = backtest(log, methods=METHODS[2:], **options)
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
