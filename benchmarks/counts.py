"""Accuracy of forecasts from counts: `python benchmarks/counts.py [NAME...]`.

Those on real data need the folder of real logs in QUEUELENS_REAL_DATA.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from queuelens.pipelines import backtest, fit, forecast, read_counts, read_log
from support.simulated_counts import FIRST_DAY, calendar_of, during, hourly_calls, report_of

REAL = Path(os.environ.get("QUEUELENS_REAL_DATA", "."))


def arrivals_of(measures: pd.DataFrame) -> pd.DataFrame:
    return measures[measures["measure"] == "arrivals"].dropna(subset="observed")


def held(rows: pd.DataFrame) -> float:
    return float(rows["observed"].between(rows["q05"], rows["q95"]).mean())


def us_bank() -> str:
    """The mean of the last 64 days' RMSEs, from the evening before and from noon."""
    calls, found = read_counts(REAL / "us-bank-calls-2003.csv"), []
    for start, horizon in (("2003-07-24 21:05", "1d"), ("2003-07-25 12:00", "545min")):
        result = backtest(calls, start=start, every="1d", horizon=horizon, step="5min")
        rows = arrivals_of(result.measures).query("observed > 0")
        errors = ((rows["mean"] - rows["observed"]) ** 2).groupby(rows["origin"]).mean() ** 0.5
        wape = result.wape.iloc[0]
        found.append(
            f"RMSE {errors.mean():.2f} over {len(errors)} days from {start[-5:]} (band {held(rows):.0%}, "
            f"WAPE {wape['by_interval']:.1%} by interval and {wape['by_day']:.1%} by day)"
        )
    return "; ".join(found)


def emergency() -> str:
    """The pinball loss over 19 quantiles in the last year, over that of the usual ones for the hour."""
    visits, levels = read_counts(REAL / "ed-hourly-arrivals.csv"), np.arange(1, 20) / 20
    result = backtest(visits, start="2017-04-01", every="12h", horizon="48h", step="1h", quantiles=levels)
    rows = arrivals_of(result.measures)
    hour = ((rows["time"] - pd.Timestamp("2013-07-01 01:00")) // pd.Timedelta("1h")).to_numpy()

    def loss(quantiles: np.ndarray) -> float:
        miss = rows["observed"].to_numpy()[:, None] - quantiles
        return float(np.maximum(levels * miss, (levels - 1) * miss).mean())

    def of_year_before(hours: np.ndarray) -> float:
        return loss(np.quantile(visits.arrivals[hours[:, None] - 168 * np.arange(1, 53)], levels, axis=1).T)

    ours = loss(rows.filter(regex=r"^q\d").to_numpy())
    fixed, rolling = of_year_before(hour[0] + (hour - hour[0]) % 168), of_year_before(hour)
    return (
        f"{ours / fixed:.4f} of the previous year's and {ours / rolling:.4f} of the latest 52 weeks', from "
        f"{result.origins} origins (band {held(rows):.0%})"
    )


def far_ahead() -> str:
    """How often the 90% band of a day's or a week's total holds, up to a year ahead."""
    visits, found = read_counts(REAL / "ed-hourly-arrivals.csv"), []
    for step in ("1d", "7d"):
        result = backtest(visits, start="2015-07-06", every="91d", horizon="364d", step=step)
        found.append(f"{held(arrivals_of(result.measures)):.0%} in steps of {step}")
    return ", ".join(found)


def bank_report() -> str:
    """The score for arrivals of the bank's log, and of its half-hourly report."""
    log = read_log(sorted(REAL.glob("bank-1999-*.txt")))
    plan = {"start": "1999-02-12", "every": "450min", "horizon": "4h", "step": "30min", "methods": ()}
    own, counted = (
        backtest(data, **plan).score(measure="arrivals")
        for data in (log, read_counts(report_of(log, "30min")))
    )
    return f"log {own:.3f}, report {counted:.3f}: {counted / own:.3f}"


def shelter_return() -> str:
    """The score for the census of the shelter's log, and of its daily return."""
    log = read_log(REAL / "shelter-2017-2024.csv", arrival="intake_date", departure="outcome_date")
    plan = {"start": "2019-01-01", "every": "11d", "horizon": "14d", "step": "1d", "methods": ()}
    own, counted = (backtest(data, **plan) for data in (log, read_counts(report_of(log, "1D", census=True))))
    return (
        f"log {own.score():.3f}, return {counted.score():.3f}: {counted.score() / own.score():.3f} "
        f"(band {counted.coverage:.0%})"
    )


def campaign() -> str:
    """Simulated: three campaigns of +30% are in the past, and the fourth is forecast."""
    starts, factors, covered, errors = [15, 44, 73, 100], [], [], []
    for seed in range(20):
        table = hourly_calls(103, during(starts, 103, 1.3), seed=seed)
        past, came = read_counts(table[: 24 * 100]), table["calls"][24 * 100 :].sum()
        models = fit(past, calendar=calendar_of(starts)), fit(past)
        effect = models[0].effects.iloc[0]
        factors.append(effect["factor"])
        covered.append(effect["low"] <= 1.3 <= effect["high"])
        errors.append([abs(forecast(each, past, horizon="3d").total[0] / came - 1) for each in models])
    with_it, without = np.mean(errors, axis=0)
    return (
        f"factor {np.mean(factors):.3f}, {np.mean(covered):.0%} of intervals hold it; the next one's total "
        f"is out by {with_it:.1%}, and by {without:.1%} with no calendar"
    )


def irrelevant() -> str:
    """Simulated: what six names that do nothing, each with five dates, add to the score."""
    scores = []
    for seed in range(6):
        rng, calls = np.random.default_rng(seed), read_counts(hourly_calls(140, seed=seed))
        events = pd.concat(calendar_of(rng.integers(0, 140, 5).tolist(), name, 2) for name in "abcdef")
        plan = {"start": FIRST_DAY + pd.Timedelta(days=100), "every": "1d", "horizon": "1d"}
        scores.append([backtest(calls, calendar=each, **plan).score() for each in (events, None)])
    with_it, without = np.mean(scores, axis=0)
    return f"{with_it / without - 1:+.2%}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    every = (us_bank, emergency, far_ahead, bank_report, shelter_return, campaign, irrelevant)
    for case in [each for each in every if each.__name__ in sys.argv[1:]] or every:
        began = time.process_time()
        print(f"{case.__name__}: {case()} [{time.process_time() - began:.0f} s of CPU]", flush=True)
