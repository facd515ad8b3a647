"""Time and memory on large simulated Parquet logs, beside a plain pandas sort and running sum.

    python benchmarks/large_logs.py [--visits 10000000] [--shape call-center|ward] [--folder DIR]

Each figure is a whole process, start-up included, once the compiled code is cached. Needs a Unix system.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DAY, DAYS = 86400, 182
QUEUELENS = [sys.executable, "-m", "queuelens.pipelines.cli"]
KEEP_BYTECODE = {"PYTHONDONTWRITEBYTECODE": ""}  # as an installed package has it
# The peer finds the peak and the time in each state, and validates nothing.
PANDAS = """
import sys
import pandas as pd
log = pd.read_parquet(sys.argv[1], columns=["arrival", "departure"])
ends = {"departure": -1, "arrival": 1}
steps = [pd.DataFrame({"time": log[name], "step": step}) for name, step in ends.items()]
events = pd.concat(steps).dropna().sort_values("time", kind="stable")
events["present"] = events["step"].cumsum()
events["spent"] = -events["time"].diff(-1)
print(events["present"].max(), events.groupby("present")["spent"].sum())
"""
DIAGNOSIS = """
import sys, time
from queuelens.pipelines import diagnose, fit, read_log
from queuelens.sample_data import sample_path
for path in (sample_path("call-center"), sys.argv[1]):
    model, seconds = fit(log := read_log(path)), []
    for _ in range(2):
        began = time.process_time()
        diagnose(log, model, backtest=False)
        seconds.append(time.process_time() - began)
    print(f"diagnose without a backtest, {len(log):,} visits: {min(seconds):.1f} s of CPU")
"""


def write_log(path: Path, visits: int, shape: str) -> None:
    """Half a year with a daily cycle and busy and quiet days, to the second, in shuffled rows."""
    import numpy as np

    from queuelens.models import PhaseType, Queue, Schedule, simulate_visits

    rng = np.random.default_rng(0)
    starts = np.arange(0, DAYS * DAY, 3600.0)
    usual = visits / (DAYS * DAY) * (1 - 0.7 * np.cos(2 * np.pi * starts / DAY))
    rate = Schedule(starts, usual * rng.gamma(200, 1 / 200, DAYS).repeat(24))
    if shape == "ward":
        queue = Queue(rate, PhaseType.hyperexponential([0.8, 0.2], [7200, 36000]))
    else:
        servers = Schedule(starts, np.ceil(300 * usual + 0.5 * np.sqrt(300 * usual)))
        queue = Queue(rate, PhaseType.erlang(2, 300), servers=servers, patience=PhaseType.exponential(200))
    log = simulate_visits(queue, DAYS * DAY).to_frame().sample(frac=1, random_state=0)
    log = log.assign(**{name: log[name].dt.floor("s") for name in ("arrival", "service_start", "departure")})
    log["customer"] = rng.integers(1, visits // 3, len(log))
    (log[["arrival", "departure"]] if shape == "ward" else log).to_parquet(path, index=False)


def measure(*command: str | Path) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak memory in GB."""
    began = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, env=os.environ | KEEP_BYTECODE)
        _, status, usage = os.wait4(process.pid, 0)
        output.seek(0)
        told = output.read().decode()
    if status or "Skipped" in told:
        sys.exit(f"{command} did not run in full:\n{told}")
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return (
        time.perf_counter() - began,
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss * bytes_per_unit / 1e9,
    )


def simulated_log(folder: Path, visits: int, shape: str) -> Path:
    """It is written by another process, whose memory would otherwise count towards the next one's."""
    if not (path := folder / f"{shape}-{visits}.parquet").exists():
        measure(sys.executable, __file__, "--write", path, "--visits", str(visits), "--shape", shape)
    return path


def compare(folder: Path, visits: int, shape: str, analyze: bool) -> None:
    small, tenth, full = (
        simulated_log(folder, size, shape) for size in (visits // 100, visits // 10, visits)
    )
    out = ("--out", folder / "out")
    measure(*QUEUELENS, "analyze" if analyze else "rates", small, *out)  # compiles

    def row(label: str, *command: str | Path) -> float:
        wall, cpu, memory = measure(*command)
        print(f"{label:<34}{wall:>8.1f}{cpu:>8.1f}{memory:>8.2f}", flush=True)
        return wall

    print(f"{f'{shape}, {visits:,} visits':<34}{'wall s':>8}{'CPU s':>8}{'GB':>8}")
    peer = row("pandas sort and cumsum", sys.executable, "-c", PANDAS, full)
    ours = row("inspect", *QUEUELENS, "inspect", full) + row("rates", *QUEUELENS, "rates", full, *out)
    print(f"inspect plus rates: {ours:.1f} s, {ours / peer:.2f} times pandas")
    if analyze:
        short = row("analyze, a tenth of the visits", *QUEUELENS, "analyze", tenth, *out)
        long = row("analyze", *QUEUELENS, "analyze", full, *out)
        print(f"analyze: {long / short:.1f} times as long for ten times the visits")
        subprocess.run([sys.executable, "-W", "ignore", "-c", DIAGNOSIS, full], check=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visits", type=int, default=10_000_000)
    parser.add_argument("--shape", choices=["call-center", "ward"], default="call-center")
    parser.add_argument("--folder", type=Path, help="keep the logs here for the next run")
    parser.add_argument("--no-analyze", action="store_true", help="time the reading and the rates only")
    parser.add_argument("--write", type=Path, help="only write one log to this file")
    options = parser.parse_args()
    if options.write:
        write_log(options.write, options.visits, options.shape)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            compare(options.folder or Path(scratch), options.visits, options.shape, not options.no_analyze)
