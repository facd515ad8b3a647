"""Our fits beside the peers': log-likelihood and CPU time, on one thread.

    make benchmarks
    .venv/bin/python benchmarks/fitters.py [peers] [release] [sizes] [hourly] [compile] [--only TEXT]

Both sides' models are scored by the same code here. The Bellcore rows need QUEUELENS_REAL_DATA.
`make benchmarks` installs release 676aad6, or QUEUELENS_RELEASE_PYTHON names an interpreter that has it.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.special import xlogy
from threadpoolctl import threadpool_limits

from queuelens import estimate
from queuelens.models import MAP, PhaseType
from queuelens.pipelines import read_log
from queuelens.pipelines.data.time_units import DAY
from queuelens.pipelines.data.visits import stays_for_law
from queuelens.sample_data import sample_path

HERE = Path(__file__).parent
PEERS_PYTHON = HERE.parent / ".venv-peers" / "bin" / "python"
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
FIRST_CALLS = """
import time
import numba, numpy as np
from queuelens import estimate

gaps = np.random.default_rng(0).lognormal(size=300)
came = np.cumsum(gaps)
for name, call in {
    "fit_phase_type": lambda: estimate.fit_phase_type(gaps, 2),
    "fit_map": lambda: [estimate.fit_map(gaps, order, kind="mmpp") for order in (1, 2, 3, 4)],
    "fit_birth_death": lambda: estimate.fit_birth_death(came, came + 3),
    "fit_staffing": lambda: estimate.fit_staffing(came, came + 1, came + 3, edges=[0, came[-1]]),
}.items():
    started = time.process_time()
    call()
    print(name, time.process_time() - started)
"""
ONE_FIT = """
import json, sys, time, warnings
import numpy as np
from queuelens import estimate

warnings.simplefilter("ignore")
for line in sys.stdin:
    name, path, order, seed = json.loads(line)
    values = np.load(path)
    started = time.process_time()
    fit = getattr(estimate, name)(values, order, seed=seed)
    print(json.dumps([time.process_time() - started, fit.log_likelihood / len(values)]), flush=True)
"""
_INSTALLED_RELEASE = HERE.parent / ".venv-release" / "bin" / "python"
RELEASE_PYTHON = os.environ.get("QUEUELENS_RELEASE_PYTHON") or (
    str(_INSTALLED_RELEASE) if _INSTALLED_RELEASE.exists() else None
)
SEEDS = 5

Model = dict[str, Any]


@dataclass(frozen=True)
class Case:
    name: str
    data: np.ndarray
    ours: Callable[[], Model]
    peer: str
    order: int = 0


def lognormal(size: int) -> np.ndarray:
    return np.random.default_rng(1).lognormal(-0.5, 1, size)


def visits(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Simulated M/M/infinity, with 10 present on average."""
    rng = np.random.default_rng(0)
    arrival = np.cumsum(rng.exponential(0.1, size))
    return arrival, arrival + rng.exponential(1, size)


def law_case(name: str, values: np.ndarray, kind: str, order: int, peer: str) -> Case:
    def ours() -> Model:
        return vars(estimate.fit_phase_type(values, order, kind=kind).model)

    return Case(f"{name}, {kind} {order}", values, ours, peer, order)


def map_case(name: str, gaps: np.ndarray, order: int) -> Case:
    return Case(
        f"{name}, MAP {order}", gaps, lambda: vars(estimate.fit_map(gaps, order).model), "butools_map", order
    )


def birth_death_case(size: int) -> Case:
    arrival, departure = visits(size)
    path = estimate.occupancy_path(arrival, departure, start=0)

    def ours() -> Model:
        """The same two rates that the peer fits, from the table by state."""
        fit = estimate.fit_birth_death(arrival, departure, start=0)
        return {
            "rates": [fit.arrivals.sum() / fit.time.sum(), fit.departures.sum() / (fit.states @ fit.time)]
        }

    return Case(f"M/M/inf {size:,}, two rates", np.array([path.times, path.counts]), ours, "birdepy_rates")


def cases() -> Iterator[Case]:
    weibull = 1.1271 * np.random.default_rng(2).weibull(2.5, 10_000)
    bursts = MAP([[-5.2, 0.2], [0.05, -0.55]], [[5, 0], [0, 0.5]]).sample(100_000, 0)
    yield law_case("lognormal 1,000", lognormal(1000), "coxian", 4, "phasedist_coxian")
    yield law_case("lognormal 100,000", lognormal(100_000), "hyper-erlang", 10, "butools_hyper_erlang")
    yield law_case("Weibull 10,000", weibull, "hyper-erlang", 10, "butools_hyper_erlang")
    yield map_case("simulated MMPP 100,000", bursts, 2)
    yield birth_death_case(100_000)
    if folder := os.environ.get("QUEUELENS_REAL_DATA"):
        gaps = np.loadtxt(Path(folder) / "bellcore-gaps.txt")
        yield law_case("Bellcore 100,000", gaps, "hyper-erlang", 10, "butools_hyper_erlang")
        yield map_case("Bellcore 100,000", gaps, 2)
        yield map_case("Bellcore 10,000", gaps[:10_000], 4)  # the peer needs many minutes for them all


def mean_log_likelihood(model: Model, data: np.ndarray) -> float:
    if "alpha" in model:
        return float(np.log(PhaseType(model["alpha"], model["T"]).pdf(data)).mean())
    if "rates" in model:
        (birth, death), (times, counts) = model["rates"], data
        present, rose = counts[:-1], np.diff(counts) > 0
        jumps = xlogy(rose, birth) + xlogy(~rose, death * present)
        return float((jumps - (birth + death * present) * np.diff(times)).mean())
    process = MAP(model["D0"], model["D1"])
    phases, total = process.gaps.alpha, 0.0
    for step in expm(process.D0 * data[:, None, None]) @ process.D1:
        phases = phases @ step
        total, phases = total + np.log(phases.sum()), phases / phases.sum()
    return total / len(data)


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the median CPU time of three calls after one that compiles."""
    result, seconds = call(), []
    for _ in range(3):
        started = time.process_time()
        call()
        seconds.append(time.process_time() - started)
    return result, float(np.median(seconds))


def run(command: list[Any], **environment: str) -> str:
    options = os.environ | ONE_THREAD | environment
    return subprocess.run(command, env=options, check=True, stdout=subprocess.PIPE, text=True).stdout


def beside_peers(only: str) -> None:
    if not PEERS_PYTHON.exists():
        sys.exit("The peers are not installed: run `make benchmarks` first.")
    print(f"{'':38}{'peer':22}{'ours':>11}{'theirs':>11}{'our s':>8}{'their s':>9}{'ratio':>7}")
    for case in cases():
        if only not in case.name:
            continue
        ours, seconds = timed(case.ours)
        with tempfile.TemporaryDirectory() as folder:
            data = Path(folder) / "data.npy"
            np.save(data, case.data)
            theirs = json.loads(
                run([PEERS_PYTHON, HERE / "fitter_peers.py", case.peer, data, str(case.order)])
            )
        scores = "".join(
            f"{mean_log_likelihood(model, case.data):11.6f}" for model in (ours, theirs["model"])
        )
        times = f"{seconds:8.3f}{theirs['seconds']:9.1f}{theirs['seconds'] / seconds:7.0f}"
        print(f"{case.name:38}{case.peer:22}{scores}{times}", flush=True)


def release_cases() -> Iterator[tuple[str, str, np.ndarray, int | None]]:
    switching, rates = 0.02 * (1 - 4 * np.eye(4)), np.diag([10, 3, 1, 0.2])
    yield "lognormal, Coxian 10", "fit_phase_type", lognormal(100_000), 10
    yield "lognormal, order by BIC", "fit_phase_type", lognormal(100_000), None
    yield "simulated MMPP, MAP 4", "fit_map", MAP(switching - rates, rates).sample(100_000, 0), 4
    if folder := os.environ.get("QUEUELENS_REAL_DATA"):
        gaps = np.loadtxt(Path(folder) / "bellcore-gaps.txt")
        yield "Bellcore, Coxian 10", "fit_phase_type", gaps, 10
        yield "Bellcore, MAP 4", "fit_map", gaps, 4


def beside_release(only: str) -> None:
    """The two take turns, so that whatever else loads the machine slows both."""
    if not RELEASE_PYTHON:
        print("Set QUEUELENS_RELEASE_PYTHON to compare with the release.")
        return
    print(f"{'100,000 values':28}{'ours':>11}{'release':>11}{'our s':>8}{'its s':>8}{'ratio':>7}")
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        data = Path(folder) / "data.npy"
        sides = [
            stack.enter_context(
                subprocess.Popen([python, "-Pc", ONE_FIT], env=os.environ | ONE_THREAD, **pipes)
            )
            for python in (sys.executable, RELEASE_PYTHON)
        ]

        def ask(side: Any, *question: Any) -> list[float]:
            print(json.dumps(question), file=side.stdin, flush=True)
            return json.loads(side.stdout.readline())

        for name, function, values, order in release_cases():
            if only in name:
                np.save(data, values)
                seeds = [0, *range(SEEDS)]  # the first call compiles
                runs = [[ask(side, function, str(data), order, seed) for side in sides] for seed in seeds]
                (ours, its), scores = np.mean(runs[1:], axis=0).T
                print(f"{name:28}{scores[0]:11.6f}{scores[1]:11.6f}{ours:8.3f}{its:8.3f}{its / ours:7.1f}")


def by_size() -> None:
    sizes = (100_000, 1_000_000, 10_000_000)
    print(f"{'CPU seconds':28}" + "".join(f"{size:12,}" for size in sizes))
    rows: dict[str, tuple[Callable[[int], Any], Callable[[Any], Any]]] = {
        "Coxian of order 10": (lognormal, lambda values: estimate.fit_phase_type(values, 10)),
        "Coxian, order by BIC": (lognormal, estimate.fit_phase_type),
        "birth and death rates": (visits, lambda times: estimate.fit_birth_death(*times)),
    }
    for name, (make, fit) in rows.items():
        seconds = [timed(partial(fit, make(size)))[1] for size in sizes]
        print(f"{name:28}" + "".join(f"{value:12.3f}" for value in seconds), flush=True)


def by_the_hour() -> None:
    logs = {name: sample_path(name) for name in ("hospital", "call-center")}
    if folder := os.environ.get("QUEUELENS_REAL_DATA"):
        logs["bank, February"] = Path(folder) / "bank-1999-02.txt"
    print(f"{'Laws by the hour':28}{'durations':>12}{'CPU s':>8}")
    for name, path in logs.items():
        log = read_log(path)
        sample = stays_for_law(log)
        lengths, options = (
            sample.durations.length,
            {"censored": sample.durations.censored, "resolution": log.resolution},
        )
        law = estimate.fit_phase_type(lengths, **options).model
        fit, seconds = timed(
            partial(
                estimate.fit_varying_phase_type,
                log.clock.local(sample.began),
                lengths,
                DAY,
                law=law,
                **options,
            )
        )
        print(f"{name:28}{len(lengths):12,}{seconds:8.2f}  {fit.reason}")


def first_calls() -> None:
    columns = {}
    for side, python in (("", sys.executable), ("release ", RELEASE_PYTHON)):
        with tempfile.TemporaryDirectory() as cache:
            for state in ("compiling", "from cache") if python else ():
                words = run([python, "-Pc", FIRST_CALLS], NUMBA_CACHE_DIR=cache).split()
                columns[side + state] = dict(zip(words[::2], map(float, words[1::2]), strict=True))
    print(f"{'First call, CPU seconds':28}" + "".join(f"{column:>20}" for column in columns))
    for name in columns["compiling"]:
        print(f"{name:28}" + "".join(f"{seconds[name]:20.2f}" for seconds in columns.values()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["peers", "release", "sizes", "hourly", "compile"])
    parser.add_argument("--only", default="", help="run only the comparisons whose name holds this text")
    arguments = parser.parse_args()
    parts = {
        "peers": lambda: beside_peers(arguments.only),
        "release": lambda: beside_release(arguments.only),
        "sizes": by_size,
        "hourly": by_the_hour,
        "compile": first_calls,
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"choose from {', '.join(parts)}, not {', '.join(unknown)}")
    with threadpool_limits(1):
        for part in arguments.parts:
            parts[part]()
            print()
