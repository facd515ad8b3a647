"""Make the simulated report by interval: `python -m queuelens.sample_data.generate_report [FOLDER]`.

It is a billing line's half-hourly report. Calls peak at the turn of the month, pile up after a closed day,
grow through the year, and jump when a price letter goes out. The simulation shares no code with the solvers.
"""

import heapq
import sys
from pathlib import Path

import numpy as np
import pandas as pd

HOUR, WIDTH = 3600, 1800
DAYS = pd.date_range("2024-01-08", "2024-11-08")
CLOSED = pd.to_datetime(["2024-03-29", "2024-04-01", "2024-05-06", "2024-05-27", "2024-08-26"])
PRICE_LETTERS = pd.to_datetime(["2024-02-13", "2024-05-14", "2024-08-13"])  # each is felt for three days
LETTER_FACTOR, AFTER_CLOSURE_FACTOR, TURN_OF_MONTH_FACTOR, GROWTH = 1.3, 1.2, 1.12, 1.15

# Each day of the week has (opening hour, closing hour, relative demand); Sunday is closed.
OPENING = [(8, 20, 1.2), (8, 20, 1.05), (8, 20, 1.0), (8, 20, 1.0), (8, 20, 0.95), (9, 14, 0.5), (0, 0, 0.0)]
CALLS_PER_HOUR = {8: 60, 9: 140, 10.5: 185, 12: 160, 13: 145, 14.5: 165, 16: 150, 18: 95, 20: 35}
DAY_SPREAD, DRIFT_SPREAD, DRIFT_KEPT = 0.04, 0.04, 0.85
HANDLING_MEAN, HANDLING_SIGMA, EVENING_HANDLING = 280.0, 0.7, 1.15
PATIENCE = 180.0


def call_report(seed: int = 5) -> pd.DataFrame:
    """Forty-four weeks of calls offered, handled and abandoned, and the mean handling time in seconds."""
    rng, drift, reopening, days = np.random.default_rng(seed), 0.0, False, []
    for number, day in enumerate(DAYS):
        drift = DRIFT_KEPT * drift + np.sqrt(1 - DRIFT_KEPT**2) * rng.normal(0, DRIFT_SPREAD)
        opens, closes, usual = OPENING[day.day_of_week]
        if day in CLOSED or not usual:
            reopening |= day in CLOSED
            continue
        usual *= GROWTH ** (number / len(DAYS))
        level = np.exp(drift + rng.normal(0, DAY_SPREAD))
        level *= TURN_OF_MONTH_FACTOR if day.day <= 3 or day.is_month_end else 1
        level *= LETTER_FACTOR if any(0 <= (day - sent).days < 3 for sent in PRICE_LETTERS) else 1
        if reopening and day.day_of_week < 5:
            level, reopening = level * AFTER_CLOSURE_FACTOR, False
        starts = np.arange(opens * HOUR, closes * HOUR, WIDTH)
        per_hour = np.interp((starts + WIDTH / 2) / HOUR, list(CALLS_PER_HOUR), list(CALLS_PER_HOUR.values()))
        table = _one_day(rng, starts, usual * per_hour * WIDTH / HOUR, level)
        table.insert(0, "Interval Start", (day + pd.to_timedelta(starts, "s")).as_unit("ms"))
        days.append(table)
    return pd.concat(days, ignore_index=True)


def _one_day(rng: np.random.Generator, starts: np.ndarray, usual: np.ndarray, level: float) -> pd.DataFrame:
    """First come, first served, by agents who were rostered for the usual calls."""
    load = usual * HANDLING_MEAN / WIDTH
    roster, offered = np.round(load + np.sqrt(load) + 1).astype(int), rng.poisson(usual * level)
    free_at, rows = [], []
    for start, agents, calls in zip(starts, roster, offered, strict=True):
        free_at = sorted(free_at + [float(start)] * (agents - len(free_at)))[-agents:]  # the idle go home
        mean = HANDLING_MEAN * (EVENING_HANDLING if start >= 17 * HOUR else 1)
        lengths = mean * rng.lognormal(-(HANDLING_SIGMA**2) / 2, HANDLING_SIGMA, calls)
        came, handled = np.sort(start + WIDTH * rng.random(calls)), []
        for arrival, length, patience in zip(came, lengths, rng.exponential(PATIENCE, calls), strict=True):
            if free_at[0] - arrival <= patience:
                heapq.heapreplace(free_at, max(free_at[0], arrival) + length)
                handled.append(length)
        rows.append((calls, len(handled), calls - len(handled), round(sum(handled) / max(len(handled), 1))))
    return pd.DataFrame(rows, columns=pd.Index(["Offered", "Handled", "Abandoned", "AHT"]))


def main(folder: Path) -> None:
    """Write the sample into the folder."""
    call_report().to_parquet(folder / "call-report.parquet", index=False, compression="zstd")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
