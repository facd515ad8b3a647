"""Make the simulated sample logs: `python -m queuelens.sample_data.generate [FOLDER]`.

The simulation here shares no code with the solvers, so the samples are a fair test of them.
Times are seconds since midnight on the first day, which is a Monday.
"""

import heapq
import sys
from pathlib import Path

import numpy as np
import pandas as pd

MINUTE, HOUR, DAY = 60, 3600, 86400
FIRST_DAY = np.datetime64("2024-01-08", "ms")

# The call centre. Each day of the week has (opening hour, closing hour, relative demand); Sunday is closed.
CALL_CENTER_END = 58 * DAY + 12.5 * HOUR + 1
OPENING = [(8, 20, 1.2), (8, 20, 1.0), (8, 20, 1.0), (8, 20, 1.0), (8, 20, 1.0), (9, 15, 0.55), (0, 0, 0.0)]
CALLS_PER_HOUR = {8: 70, 9: 175, 10.5: 235, 12: 195, 13: 175, 14.5: 205, 16: 180, 18: 105, 20: 45}
CALL_DAY_SPREAD = 0.12
HANDLING_MEAN, HANDLING_SIGMA = 300.0, 0.8
HASTY_SHARE, HASTY_PATIENCE, USUAL_PATIENCE = 0.15, 25.0, 420.0
CALL_BACK_SHARE, CALL_BACK_DELAY = 0.4, 15.0 * MINUTE
CUSTOMERS = 400_000

# The emergency department.
HOSPITAL_END = 212 * DAY + 11 * HOUR + MINUTE
PATIENTS_PER_HOUR = {0: 5.5, 3: 3.2, 6: 3.4, 8: 7.5, 11: 13.0, 14: 11.5, 18: 12.0, 21: 9.0, 24: 5.5}
WEEKDAY_DEMAND = [1.14, 1.03, 1.0, 0.99, 1.0, 0.9, 0.92]
PATIENT_DAY_SPREAD = 0.06
AREAS = {"majors": (0.45, 6.0 * HOUR), "minors": (0.4, 2.8 * HOUR), "children": (0.15, 3.2 * HOUR)}
STAY_SIGMA = 0.6
LONGEST_STAY_HOUR, STAY_SWING = 2, 0.3


def call_center(seed: int = 3) -> pd.DataFrame:
    """Eight weeks of calls, to the second: shifts, busy and quiet days, abandonment and call-backs."""
    rng = np.random.default_rng(seed)
    calls = []
    for day in range(int(CALL_CENTER_END // DAY) + 1):
        opens, closes, demand = OPENING[day % 7]
        level = demand * _day_level(rng, CALL_DAY_SPREAD)
        first_tries = _arrivals(rng, CALLS_PER_HOUR, level)
        first_tries = first_tries[(first_tries >= opens * HOUR) & (first_tries < closes * HOUR)]
        for arrival, start, departure, *rest in _answer(rng, first_tries, opens, closes, demand):
            calls.append((day * DAY + arrival, day * DAY + start, day * DAY + departure, *rest))
    frame = pd.DataFrame(
        calls, columns=["arrival", "service_start", "departure", "outcome", "server", "customer"]
    )
    frame = _as_recorded(frame, CALL_CENTER_END, tick=1)
    frame.loc[frame.departure.isna(), "outcome"] = None
    frame.loc[frame.service_start.isna(), "server"] = None
    return frame


def hospital(seed: int = 2) -> pd.DataFrame:
    """Thirty weeks of emergency visits, to the minute: those who come at night stay longest."""
    rng = np.random.default_rng(seed)
    days = range(int(HOSPITAL_END // DAY) + 1)
    levels = [WEEKDAY_DEMAND[day % 7] * _day_level(rng, PATIENT_DAY_SPREAD) for day in days]
    arrival = np.concatenate([day * DAY + _arrivals(rng, PATIENTS_PER_HOUR, levels[day]) for day in days])
    shares, means = np.array(list(AREAS.values())).T
    area = rng.choice(len(AREAS), arrival.size, p=shares)
    by_hour = 1 + STAY_SWING * np.cos(2 * np.pi * (arrival - LONGEST_STAY_HOUR * HOUR) / DAY)
    stay = means[area] * by_hour * rng.lognormal(-(STAY_SIGMA**2) / 2, STAY_SIGMA, arrival.size)
    frame = pd.DataFrame(
        {"arrival": arrival, "departure": arrival + stay, "area": np.array(list(AREAS))[area]}
    )
    return _as_recorded(frame, HOSPITAL_END, tick=MINUTE)


def _day_level(rng: np.random.Generator, spread: float) -> float:
    return rng.gamma(spread**-2, spread**2)


def _arrivals(rng: np.random.Generator, per_hour: dict, level: float) -> np.ndarray:
    """One day of Poisson arrivals, by thinning; the rate is linear between the listed hours."""
    hours, rates = list(per_hour), list(per_hour.values())
    offered = np.sort(rng.uniform(0, 24, rng.poisson(24 * level * max(rates))))
    return HOUR * offered[rng.uniform(0, max(rates), offered.size) < np.interp(offered, hours, rates)]


def _agents_on_duty(hour: int, demand: float) -> int:
    """The roster follows the usual load, but is a little thin over lunch."""
    calls = demand * np.interp(hour + 0.5, list(CALLS_PER_HOUR), list(CALLS_PER_HOUR.values()))
    load = calls * HANDLING_MEAN / HOUR
    return round(load + (0.0 if hour in (12, 13) else 0.6) * np.sqrt(load) + 0.5)


def _answer(
    rng: np.random.Generator, first_tries: np.ndarray, opens: int, closes: int, demand: float
) -> list[tuple]:
    """One day's calls, first come first served. The last shift stays on until the queue is empty."""
    roster = {hour: _agents_on_duty(hour, demand) for hour in range(opens, closes)}
    free_at = [0.0] * max(roster.values(), default=0)

    def next_on_duty(agent: int, time: float) -> float:
        for hour in range(min(int(time // HOUR), closes - 1), closes):
            if agent < roster[hour]:
                return max(time, hour * HOUR)
        return np.inf

    pending = [(time, int(rng.integers(CUSTOMERS))) for time in first_tries]
    calls = []
    while pending:
        arrival, number = heapq.heappop(pending)
        customer = f"C{number:06d}"
        start, _, agent = min(
            (next_on_duty(agent, max(arrival, free)), free, agent) for agent, free in enumerate(free_at)
        )
        patience = rng.exponential(HASTY_PATIENCE if rng.random() < HASTY_SHARE else USUAL_PATIENCE)
        if start - arrival <= patience:
            free_at[agent] = start + HANDLING_MEAN * rng.lognormal(-(HANDLING_SIGMA**2) / 2, HANDLING_SIGMA)
            calls.append((arrival, start, free_at[agent], "served", f"A{agent + 1:02d}", customer))
            continue
        calls.append((arrival, np.nan, arrival + patience, "abandoned", None, customer))
        again = arrival + patience + rng.exponential(CALL_BACK_DELAY)
        if rng.random() < CALL_BACK_SHARE and again < closes * HOUR:
            heapq.heappush(pending, (again, number))
    return calls


def _as_recorded(frame: pd.DataFrame, end: float, tick: int) -> pd.DataFrame:
    """What an export at `end` would hold: times cut to the tick, and nothing that is yet to happen."""
    frame = frame.loc[frame.arrival <= end].reset_index(drop=True)
    for name in frame.columns.intersection(["arrival", "service_start", "departure"]):
        times = frame[name].to_numpy()
        seconds = np.where(times <= end, times // tick * tick, np.nan)
        frame[name] = FIRST_DAY + seconds.astype("timedelta64[s]")
    return frame


def main(folder: Path) -> None:
    """Write both samples into the folder."""
    for name, frame in {"call-center": call_center(), "hospital": hospital()}.items():
        times = list(frame.select_dtypes("datetime"))
        frame.to_parquet(
            folder / f"{name}.parquet",
            index=False,
            compression="zstd",
            use_dictionary=[column for column in frame if column not in [*times, "customer"]],
            column_encoding=dict.fromkeys(times, "DELTA_BINARY_PACKED"),
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
