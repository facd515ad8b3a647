"""Every method on random queues: within 2% in the mean and 10% in the variance, or warn, or refuse.

    .venv/bin/python benchmarks/solver_sweep.py [--queues 300] [--first 0] [--cache FOLDER] [--methods A,B]

The truth is a long simulation, which `--cache` keeps between runs. Where `exact` answers and agrees with it,
the other methods are held against `exact`, which has no noise to hide in. The exit code is 1 if any method
is wrong without a warning.
"""

import argparse
import sys
import time
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from queuelens.models import AccuracyWarning, InputError, Solution, solve
from queuelens.models.solvers.chains.exact import exact
from queuelens.models.solvers.parts import obstacle_to
from support.random_queues import MEAN_ERROR, VARIANCE_ERROR, Case, errors, random_case, truth, verdict

METHODS = ("exact", "auto", "simulate", "closure", "diffusion", "fluid")
CUSTOMERS = 2_000_000  # behind each truth
EXACT_WORK = 1e9  # about a second; `solve` would allow a minute


def cached_truth(seed: int, case: Case, cache: Path | None) -> np.ndarray:
    path = cache and cache / f"{seed}.npy"
    if path and path.exists():
        return np.load(path)
    true = truth(case, CUSTOMERS)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, true)
    return true


def answer(case: Case, method: str) -> Solution | None:
    try:
        if method == "exact" and not case.queue.unlimited and not obstacle_to(method, case.queue):
            return exact(case.queue, case.times, case.start, EXACT_WORK)
        return solve(case.queue, case.times, method, case.start)
    except InputError:
        return None


def sweep(seeds: range, methods: list[str], cache: Path | None) -> int:
    verdicts, chosen = defaultdict(Counter), Counter()
    unwarned, seconds = defaultdict(list), defaultdict(list)
    for seed in seeds:
        case, solution = random_case(seed), None
        true = cached_truth(seed, case, cache)
        for method in methods:
            started = time.process_time()
            if not (method == "simulate" and solution and solution.method == method):  # or `auto` just ran it
                solution = answer(case, method)
                seconds[method].append(time.process_time() - started)
            outcome = verdict(solution, true) if solution else "refused"
            verdicts[method][outcome] += 1
            if solution is None:
                continue
            mean, variance = errors(solution, true)
            verdicts[method]["needed"] += outcome == "warned" and (
                mean > MEAN_ERROR or variance > VARIANCE_ERROR
            )
            chosen[solution.method] += method == "auto"
            if outcome != "warned":
                unwarned[method].append((mean, variance))
            if outcome == "wrong":
                print(
                    f"Queue {seed}: {method} is out by {mean:.1%} and {variance:.1%}", *case.kinds, sep="; "
                )
            elif method == "exact":
                true = np.array([solution.mean, solution.variance, *np.zeros((2, len(case.times)))])

    print("| Method | Right | Warned | Warned, and was out | Refused | Wrong | Worst unwarned | Slowest, s |")
    print("|---" * 8 + "|")
    for method in methods:
        counts, (mean, variance) = verdicts[method], np.max(unwarned[method] or [(0, 0)], axis=0)
        shares = " | ".join(
            f"{counts[key] / len(seeds):.0%}" for key in ("right", "warned", "needed", "refused")
        )
        slowest = max(seconds[method], default=0)
        print(f"| `{method}` | {shares} | {counts['wrong']} | {mean:.1%} / {variance:.1%} | {slowest:.1f} |")
    if "auto" in methods:
        print(
            "\nauto chose", ", ".join(f"{method} {count} times" for method, count in (+chosen).most_common())
        )
    return sum(counts["wrong"] for counts in verdicts.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--queues", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--methods", default=",".join(METHODS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", AccuracyWarning)
    with threadpool_limits(1):
        seeds = range(options.first, options.first + options.queues)
        sys.exit(sweep(seeds, options.methods.split(","), options.cache) > 0)
