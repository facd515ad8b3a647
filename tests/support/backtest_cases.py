"""The logs that the forecasts are scored on, and the origins of each."""

from collections.abc import Callable
from pathlib import Path

from queuelens.pipelines import read_log
from queuelens.pipelines.ingest import Log
from queuelens.sample_data import sample_path

from .simulated_logs import DAY, HOUR, World

Case = tuple[Callable[[], Log] | World, str]  # the log; then start, every, horizon and step


def real_cases(folder: Path) -> dict[str, Case]:
    """The public logs in this folder."""
    months = [folder / f"bank-1999-0{month}.txt" for month in (1, 2, 3)]
    fire, shelter = folder / "fire-units-2020-04.csv", folder / "shelter-2017-2024.csv"
    return {
        "bank": (lambda: read_log(months), "1999-02-12 435min 4h 15min"),
        "bank-measures": (lambda: read_log(months), "1999-02-12 450min 4h 30min"),
        "triage": (
            lambda: read_log(
                folder / "ed-triage-2017.csv.gz",
                arrival="arrival_at_hospital",
                service_start="resolve",
                departure="exit_ed",
                where=["unit=C"],
            ),
            "2017-07-01 2115min 12h 2h",
        ),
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
    "groups": (World(40, 30, 2400, group=4), "2024-01-22 435min 4h 15min"),
    "shocks": (World(40, 100, 1200, level=(0.35, 3 * HOUR)), "2024-01-22 435min 4h 15min"),
    "correlated": (
        World(60, 12, 4 * HOUR, stay_drift=(0.35, 6 * HOUR), resolution=60),
        "2024-01-29 435min 8h 30min",
    ),
    "growing": (World(70, 60, 1800, growth=1), "2024-01-29 555min 4h 15min"),
    "timetable": (World(40, 30, 2 * HOUR, timetable=True), "2024-01-22 435min 4h 15min"),
    "full-ward": (World(300, 0.4, 4 * DAY, beds=36), "2024-04-01 47h 7d 4h"),
    "3-present": (World(60, 3, HOUR), "2024-01-29 435min 4h 15min"),
    "3000-present": (
        World(21, 6000, 1800, level=(0.08, 3 * HOUR)),
        "2024-01-12 255min 4h 15min",
    ),
    "four-days": (
        World(7, 60, 1800, group=1.5, level=(0.15, 3 * HOUR)),
        "2024-01-05 75min 4h 15min",
    ),
    "dates-only": (
        World(900, 1, 12 * DAY, level=(0.15, 20 * DAY), resolution=DAY),
        "2024-07-01 5d 14d 1d",
    ),
}
