"""Make the simulated hospital with wards: `python -m queuelens.sample_data.generate_pathways [FOLDER]`.

The simulation shares no code with the solvers. It also holds what they leave out: wards discharge at a round
on the day that a patient is well, whatever the hour of admission. Times are seconds since the first Monday.
"""

import heapq
import itertools
import sys
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .generate import (
    DAY,
    HOUR,
    MINUTE,
    PATIENTS_PER_HOUR,
    WEEKDAY_DEMAND,
    _arrivals,
    _as_recorded,
    _day_level,
)

END = 170 * DAY + 11 * HOUR
WARM_UP = 28 * DAY  # simulated before the log begins, so that it opens on full wards
DEMAND, DAY_SPREAD = 0.7, 0.07
# For each triage category, most urgent first: its share, hours of treatment, and hours of patience.
TRIAGE = {"urgent": (0.15, 4.0, np.inf), "standard": (0.45, 3.2, 16.0), "minor": (0.4, 1.6, 7.0)}
PLACES = {"Emergency": 26, "Medicine": 104, "Surgery": np.inf, "Intensive care": np.inf}
WARD_DAYS = {"Medicine": 3.4, "Surgery": 2.6, "Intensive care": 2.0}
ADMISSIONS = {
    "urgent": {"Medicine": 0.45, "Surgery": 0.15, "Intensive care": 0.12},
    "standard": {"Medicine": 0.25, "Surgery": 0.08},
    "minor": {"Medicine": 0.02, "Surgery": 0.01},
}
TRANSFERS = {
    "Medicine": {"Intensive care": 0.02},
    "Surgery": {"Intensive care": 0.05},
    "Intensive care": {"Medicine": 0.6, "Surgery": 0.25},
}
TREATMENT_SIGMA, WARD_SIGMA = 0.5, 0.7
DISCHARGE_HOUR, DISCHARGE_SPREAD = 14.0, 2.5


@dataclass
class _Stay:
    patient: int
    triage: str
    stage: str
    arrival: float
    service_start: float = np.nan
    departure: float = np.inf
    ready: float = np.inf
    outcome: str = "served"


class _Hospital:
    """Treatment places go by triage. Whoever needs a bed in a full ward stays put until one is free."""

    def __init__(self, places: Mapping[str, float], rng: np.random.Generator) -> None:
        self.free, self.rng, self.now = dict(places), rng, 0.0
        self.stays: list[_Stay] = []
        self.lines: dict[str, deque[_Stay]] = {name: deque() for name in (*TRIAGE, *WARD_DAYS)}
        self._events: list[tuple[float, int, Callable[[_Stay], None], _Stay]] = []
        self._count = itertools.count()

    def at(self, time: float, action: Callable[[_Stay], None], stay: _Stay) -> None:
        heapq.heappush(self._events, (time, next(self._count), action, stay))

    def run(self, end: float) -> None:
        while self._events and self._events[0][0] <= end:
            self.now, _, action, stay = heapq.heappop(self._events)
            action(stay)

    def arrive(self, stay: _Stay) -> None:
        self.stays.append(stay)
        self.lines[stay.triage].append(stay)
        self.at(self.now + HOUR * TRIAGE[stay.triage][2] * self.rng.gamma(2, 0.5), self._give_up, stay)
        self._fill("Emergency")

    def _give_up(self, stay: _Stay) -> None:
        if np.isnan(stay.service_start):
            self.lines[stay.triage].remove(stay)
            stay.departure, stay.outcome = self.now, "abandoned"

    def _fill(self, stage: str) -> None:
        for line in (self.lines[name] for name in (TRIAGE if stage == "Emergency" else [stage])):
            while line and self.free[stage] > 0:
                self.free[stage] -= 1
                stay = line.popleft()
                if stage != "Emergency":
                    self._leave(stay)
                    stay = _Stay(stay.patient, stay.triage, stage, self.now)
                    self.stays.append(stay)
                stay.service_start = self.now
                self.at(self._ready_time(stay), self._finish, stay)

    def _ready_time(self, stay: _Stay) -> float:
        mean, sigma = (
            (TRIAGE[stay.triage][1] * HOUR, TREATMENT_SIGMA)
            if stay.stage == "Emergency"
            else (WARD_DAYS[stay.stage] * DAY, WARD_SIGMA)
        )
        well = self.now + mean * self.rng.lognormal(-(sigma**2) / 2, sigma)
        if stay.stage == "Emergency":
            return well
        hour = np.clip(self.rng.normal(DISCHARGE_HOUR, DISCHARGE_SPREAD), 7, 22)
        round_ = well // DAY * DAY + hour * HOUR
        return round_ if round_ > self.now else round_ + DAY

    def _finish(self, stay: _Stay) -> None:
        stay.ready, mark = self.now, self.rng.random()
        for ward, chance in (
            ADMISSIONS[stay.triage] if stay.stage == "Emergency" else TRANSFERS[stay.stage]
        ).items():
            if (mark := mark - chance) < 0:
                self.lines[ward].append(stay)
                return self._fill(ward)
        return self._leave(stay)

    def _leave(self, stay: _Stay) -> None:
        stay.departure = self.now
        self.free[stay.stage] += 1
        self._fill(stay.stage)


def simulated_stays(seed: int = 1, places: Mapping[str, float] = PLACES, end: float = END) -> pd.DataFrame:
    """Every stay up to `end`, in seconds, with the time at which the patient was `ready` to leave it."""
    rng = np.random.default_rng(seed)
    days = range(-WARM_UP // DAY, int(end // DAY) + 1)
    levels = [DEMAND * WEEKDAY_DEMAND[day % 7] * _day_level(rng, DAY_SPREAD) for day in days]
    times = np.concatenate(
        [day * DAY + _arrivals(rng, PATIENTS_PER_HOUR, levels[i]) for i, day in enumerate(days)]
    )
    triage = rng.choice(list(TRIAGE), len(times), p=[share for share, _, _ in TRIAGE.values()])
    hospital = _Hospital(places, rng)
    for patient, (time, category) in enumerate(zip(times.tolist(), triage.tolist(), strict=True)):
        hospital.at(time, hospital.arrive, _Stay(patient, category, "Emergency", time))
    hospital.run(end)
    stays = pd.DataFrame([vars(stay) for stay in hospital.stays])
    return stays.loc[stays.groupby("patient").departure.transform("max") > 0].reset_index(drop=True)


def hospital_pathways(seed: int = 1, places: Mapping[str, float] = PLACES, end: float = END) -> pd.DataFrame:
    """Twenty-four weeks of stays, to the minute. As in real logs, nothing says who was waiting for a bed."""
    stays = _as_recorded(
        simulated_stays(seed, places, end).drop(columns="ready").replace(np.inf, np.nan), end, tick=MINUTE
    )
    stays.loc[stays.departure.isna(), "outcome"] = None
    stays.insert(0, "journey", pd.factorize(stays.pop("patient"))[0] + 1)
    return stays


def main(folder: Path) -> None:
    """Write the sample into the folder."""
    frame = hospital_pathways()
    numbers = ["journey", *frame.select_dtypes("datetime")]
    frame.to_parquet(
        folder / "hospital-pathways.parquet",
        index=False,
        compression="zstd",
        use_dictionary=[column for column in frame if column not in numbers],
        column_encoding=dict.fromkeys(numbers, "DELTA_BINARY_PACKED"),
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
