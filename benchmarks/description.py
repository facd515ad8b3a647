"""`queuelens describe` beside hillmaker, on hillmaker's own example: the same figures, and the time taken.

    make benchmarks
    QUEUELENS_REAL_DATA=FOLDER .venv/bin/python benchmarks/description.py [--peers PYTHON]

Each side is a whole process that reads the log, works by patient type and by hour, and writes its tables.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import pandas as pd
from large_logs import QUEUELENS, measure

HILLMAKER = """
import os
import sys
import hillmaker
import pandas as pd
log, first, last, out = sys.argv[1:]
stops = pd.read_csv(log, parse_dates=["InRoomTS", "OutRoomTS"])
os.chdir(os.path.dirname(out))  # it writes its own tables into the working folder
hills = hillmaker.make_hills(
    scenario_name="unit", data=stops, in_field="InRoomTS", out_field="OutRoomTS", cat_field="PatType",
    start_analysis_dt=first, end_analysis_dt=last, bin_size_minutes=60,
    make_all_dow_plots=False, make_all_week_plots=False,
)
pd.concat(hillmaker.get_summary_df(hills, by_category=by).reset_index() for by in (False, True)).to_csv(out)
"""


def compare(log: Path, peers: Path, out: Path) -> None:
    columns = ("--arrival", "InRoomTS", "--departure", "OutRoomTS", "--category", "PatType")
    our_time = measure(*QUEUELENS, "describe", log, *columns, "--out", out)[1]
    first, last = pd.read_csv(out / "days.csv").query("whole")["date"].agg(["min", "max"])
    their_time = measure(peers, "-c", HILLMAKER, log, first, last, out / "hills.csv")[1]
    ours = pd.read_csv(out / "week.csv").query("measure == 'in_system'")
    theirs = pd.read_csv(out / "hills.csv").fillna({"PatType": "all"})
    keys = ["PatType", "dow_name", "bin_of_day_str"]
    both = ours.merge(theirs, left_on=["group", "weekday", "time"], right_on=keys, suffixes=("", "_peer"))
    print(f"{first} to {last}: {len(both):,} of {len(ours):,} hours of the week and groups compared")
    for name in ("mean", "p95"):
        apart = (both[name] - both[f"{name}_peer"]).abs() / both[f"{name}_peer"].clip(lower=1e-9)
        print(f"{name}: at most {apart.max():.4%} apart")
    print(f"CPU: {our_time:.1f} s against {their_time:.1f} s, {their_time / our_time:.1f} times as fast")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", type=Path, default=Path(__file__).parents[1] / ".venv-peers/bin/python")
    folder = os.environ.get("QUEUELENS_REAL_DATA") or sys.exit("Set QUEUELENS_REAL_DATA.")
    with tempfile.TemporaryDirectory() as scratch:
        compare(Path(folder) / "short-stay-unit-2024.csv.gz", parser.parse_args().peers, Path(scratch))
