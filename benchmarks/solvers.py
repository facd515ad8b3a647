"""Accuracy and speed of the solvers, beside Ciw and line-solver.

    make benchmarks
    .venv/bin/python benchmarks/solvers.py [accuracy] [corners] [servers] [ciw] [line] [compile]

Simulation is timed by the clock, since it uses every core; everything else by CPU time.
"""

import argparse
import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from queuelens.estimate import fit_phase_type
from queuelens.models import MAP, AccuracyWarning, PhaseType, Queue, Retrials, Schedule, Solution, solve

HERE = Path(__file__).parent
PEERS_PYTHON = HERE.parent / ".venv-peers" / "bin" / "python"
CASES = SimpleNamespace(**runpy.run_path(str(HERE.parent / "tests" / "models" / "reference" / "cases.py")))
PEER_SECONDS = 75
TIMES = np.arange(1, 81) / 4
FIRST_CALLS = """
import time
from queuelens.estimate import fit_phase_type
from queuelens.models import PhaseType, Queue, solve

for method in ("simulate", "diffusion", "closure", "exact"):
    started = time.process_time()
    solve(Queue(2, PhaseType.exponential(1), servers=30), [1], method)
    print(f"first call of {method}: {time.process_time() - started:.1f} s")
"""


def timed(
    call: Callable[[], Solution], clock: Callable[[], float], repeats: int = 3
) -> tuple[Solution, float]:
    """The result, and the shortest time taken."""
    runs = []
    for _ in range(repeats):
        started = clock()
        solution = call()
        solution.to_frame()  # the waits are computed on demand
        runs.append((solution, clock() - started))
    return min(runs, key=lambda run: run[1])


def peer(name: str, **task: Any) -> dict[str, Any]:
    if not PEERS_PYTHON.exists():
        raise SystemExit("The peers are not installed; run `make benchmarks`.")
    command = [str(PEERS_PYTHON), str(HERE / "solver_peers.py"), name]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        command, input=json.dumps(task), capture_output=True, text=True, env=environment, timeout=PEER_SECONDS
    )
    if done.returncode:
        raise SystemExit(f"{name} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def accuracy() -> None:
    print("Errors in mean / variance / p_delay\n")
    print("| Case | diffusion | closure | auto chose | auto, s |\n" + "|---" * 5 + "|")
    for name in CASES.NAMES:
        run = partial(solve, CASES.queue(name), TIMES)
        auto, seconds = timed(run, time.process_time)
        errors = (CASES.errors(solution, name) for solution in (run("diffusion"), run("closure")))
        cells = [f"{e['mean']:.2%} / {e['variance']:.1%} / {e['p_delay']:.3f}" for e in errors]
        print(f"| {name} | {cells[0]} | {cells[1]} | {auto.method} | {seconds:.2f} |")
    print()
    for name in CASES.RETRIALS:
        run = partial(solve, CASES.queue(name), TIMES)
        exact, seconds = timed(partial(run, "exact"), time.process_time, 1)
        published = CASES.errors(run("diffusion"), f"{name}_diffusion").max()
        waits = CASES.errors(run("closure"), name)
        print(
            f"{name}: exact is within {CASES.errors(exact, name).max():.0e} in every column, "
            f"in {seconds:.1f} s; "
            f"diffusion within {published:.3%} of the paper's; the closure's wait within "
            f"{waits['wait_mean']:.1%} (mean) and {waits['wait_variance']:.1%} (variance)"
        )


def corners() -> None:
    """Where the closure is weakest, against the exact chain."""
    exponential = PhaseType.exponential

    def both(queue: Queue, times: Any) -> tuple[Solution, Solution]:
        return solve(queue, times, "closure"), solve(queue, times, "exact")

    gaps = []
    for count, load, patience in product((20, 50, 200), (0.8, 0.9, 1, 1.05), (0.2, 1, 5)):
        closure, exact = both(
            Queue(load * count, exponential(1), None, count, exponential(patience)), [99, 100]
        )
        if exact.p_delay[-1] >= 0.05:
            gaps.append(abs(closure.abandon_rate[-1] / exact.abandon_rate[-1] - 1))
    print(f"M/M/n+M: abandonments are at worst {max(gaps):.1%} out")
    bursts = MAP([[-3.02, 0.02], [0.02, -1.02]], np.diag([3, 1]))
    closure, exact = both(
        Queue(27, exponential(1), bursts, 30, exponential(0.5), Retrials(0.5, 0.5)), [2, 4, 8]
    )
    print(f"With bursts and retrials: {abs(closure.abandoned / exact.abandoned - 1).max():.1%}")
    pairs = (
        both(Queue(load * count, exponential(1), servers=count), [5000])
        for count, load in product((10, 30, 100), (0.9, 0.95))
    )
    least = min(closure.variance[0] / exact.variance[0] for closure, exact in pairs)
    print(f"M/M/n near full load: the variance is at worst {1 - least:.1%} too low")
    _, seconds = timed(partial(solve, Queue(0.99, exponential(1), servers=1), [1e6]), time.process_time)
    print(f"M/M/1 at a load of 0.99, with its waits: {seconds:.2f} s")


def servers() -> None:
    for scale in (1, 8, 64, 512):
        _, seconds = timed(partial(solve, CASES.linger(scale), TIMES, "closure"), time.process_time)
        print(f"closure on the linger case with about {110 * scale:,} servers: {seconds:.2f} s")


def ciw() -> None:
    print("| Model | Ciw, customers/s | Ours | Ratio | Mean at the end: Ciw, ours |\n" + "|---" * 5 + "|")
    for rate, count, lognormal, impatient in (
        (7, 8, False, False),
        (45, 50, True, False),
        (100, 100, True, True),
    ):
        service = CASES.LAWS["long"] if lognormal else PhaseType.exponential(1)
        queue = Queue(rate, service, servers=count, patience=PhaseType.exponential(2) if impatient else None)
        replications = 500_000 // rate
        ours, seconds = timed(
            partial(solve, queue, [20], "simulate", replications=replications), time.perf_counter
        )
        speed = replications * ours.arrivals[-1] / seconds
        theirs = peer("ciw", rate=rate, servers=count, lognormal=lognormal, impatient=impatient, until=20)
        print(
            f"| M/{'G' if lognormal else 'M'}/{count}{'+M' * impatient} | {theirs['speed']:,.0f} "
            f"| {speed:,.0f} | {speed / theirs['speed']:.0f} | {theirs['mean']:.1f}, {ours.mean[-1]:.1f} |"
        )


def line() -> None:
    print("Errors in mean / variance against 20,000 replications\n")
    print("| Model | line-solver | s | diffusion | s | closure | s |\n" + "|---" * 7 + "|")
    # Three phases each: with ten, line-solver takes many minutes.
    gaps, short = (fit_phase_type(CASES.LAWS[name], order=3).model for name in ("regular", "short"))
    gaps, times = MAP.renewal(gaps), TIMES[:24]
    gaps, rates, edges = gaps.scaled(gaps.rate), [30.0, 60.0], [0.0, 2.0, 4.0]
    for label, service, count in (
        ("Ph_t/Ph/infinity", short, None),
        ("Ph_t/M/50", PhaseType.exponential(1), 50),
        ("Ph_t/Ph/50", short, 50),
    ):
        queue = Queue(Schedule(edges[:-1], rates, edges[-1]), service, gaps, count or np.inf)
        true = solve(queue, times, "simulate", replications=20_000)
        matrices = {"D0": gaps.D0, "D1": gaps.D1, "alpha": service.alpha, "T": service.T, "times": times}
        task = {name: matrix.tolist() for name, matrix in matrices.items()}
        try:
            theirs = peer("line", rates=rates, edges=edges, servers=count, **task)
            cells = [_against(true, SimpleNamespace(**theirs), theirs["seconds"])]
        except subprocess.TimeoutExpired:
            cells = [f"no answer | over {PEER_SECONDS}"]
        for method in ("diffusion", "closure"):
            cells.append(_against(true, *timed(partial(solve, queue, times, method), time.process_time)))
        print(f"| {label} | {' | '.join(cells)} |")


def _against(true: Solution, run: Any, seconds: float) -> str:
    mean = abs(run.mean - true.mean).sum() / true.mean.sum()
    variance = abs(run.variance - true.variance).sum() / true.variance.sum()
    return f"{mean:.2%} / {variance:.1%} | {seconds:.3f}"


def compile_times() -> None:
    with tempfile.TemporaryDirectory() as empty:
        subprocess.run(
            [sys.executable, "-c", FIRST_CALLS], env=os.environ | {"NUMBA_CACHE_DIR": empty}, check=True
        )


if __name__ == "__main__":
    parts = {
        "accuracy": accuracy,
        "corners": corners,
        "servers": servers,
        "ciw": ciw,
        "line": line,
        "compile": compile_times,
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.simplefilter("ignore", AccuracyWarning)
    with threadpool_limits(1):
        for part in chosen:
            parts[part]()
            print(flush=True)
