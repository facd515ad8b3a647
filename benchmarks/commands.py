"""Whole commands beside release 676aad6's: wall time, CPU time and memory, in one run.

    python benchmarks/commands.py [bank] [large] [fitters] [compile] [--rounds 3] [--folder DIR]

`make benchmarks` installs the release and the working tree alike, so repeat it after a change.
QUEUELENS_RELEASE_PYTHON may name another interpreter that has the release.
`bank` and `compile` need QUEUELENS_REAL_DATA. Needs a Unix system, and a machine that is otherwise idle.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import fitters
import numpy as np
from large_logs import measure, simulated_log

PARTS = ("bank", "large", "fitters", "compile")
CURRENT = Path(__file__).parent.parent / ".venv-current" / "bin" / "python"
SIDES = {"ours": CURRENT if CURRENT.exists() else sys.executable, "release": fitters.RELEASE_PYTHON}
LARGE = 10_000_000

Words = Callable[[Path], list[str | Path]]  # a command, given the folder for its side's output


def both(folder: Path, words: Words) -> np.ndarray:
    """Each side's wall seconds, CPU seconds and GB. They take turns, so that other load slows both."""
    return np.array(
        [
            measure(
                str(python), "-m", "queuelens.pipelines.cli", *words(folder / side), "--out", folder / side
            )
            for side, python in SIDES.items()
        ]
    )


def row(label: str, figures: np.ndarray) -> None:
    (wall, cpu, memory), (its_wall, its_cpu, its_memory) = figures
    print(
        f"| {label} | {its_wall / wall:.2f} | {wall:.2f} | {its_wall:.2f} | {cpu:.1f} | {its_cpu:.1f} "
        f"| {memory:.2f} | {its_memory:.2f} |",
        flush=True,
    )


def bank_month() -> Path:
    if not (folder := os.environ.get("QUEUELENS_REAL_DATA")):
        sys.exit("Set QUEUELENS_REAL_DATA to the folder of real logs.")
    return Path(folder) / "bank-1999-02.txt"


def on_the_bank(folder: Path, rounds: int) -> None:
    """The medians, after a round that compiles. Each side forecasts from the model of its own `analyze`."""
    log = bank_month()
    commands: dict[str, Words] = {
        "analyze": lambda _: ["analyze", log],
        "backtest --methods closure,diffusion": lambda _: ["backtest", log, "--methods", "closure,diffusion"],
        "forecast --model": lambda out: ["forecast", log, "--model", out / "model.json"],
    }
    for label, words in commands.items():
        row(f"`{label}`", np.median([both(folder, words) for _ in range(1 + rounds)][1:], axis=0))


def on_a_large_log(folder: Path) -> None:
    small, large = (simulated_log(folder, visits, "call-center") for visits in (LARGE // 100, LARGE))
    both(folder, lambda _: ["analyze", small])  # compiles
    row(f"`analyze`, {LARGE:,} visits", both(folder, lambda _: ["analyze", large]))


def first_run(folder: Path, rounds: int) -> None:
    """The median of each first run less its second, each time from an empty cache."""
    extras = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as cache:
            os.environ["NUMBA_CACHE_DIR"] = cache
            first, second = (both(folder, lambda _: ["analyze", bank_month()]) for _ in range(2))
            del os.environ["NUMBA_CACHE_DIR"]
        extras.append(first - second * [1, 1, 0])
    row("Compiling: the first `analyze` less the second", np.median(extras, axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--rounds", type=int, default=3, help="of each command on the bank's log")
    parser.add_argument("--folder", type=Path, help="keep the large logs here for the next run")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{', '.join(unknown)} is not among {', '.join(PARTS)}")
    if not SIDES["release"]:
        sys.exit("The release is not installed: run `make benchmarks` first.")
    print("| Work | Times as fast | Wall s | Release | CPU s | Release | GB | Release |")
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        if "bank" in options.parts:
            on_the_bank(folder, options.rounds)
        if "large" in options.parts:
            on_a_large_log(folder)
        if "compile" in options.parts:
            first_run(folder, options.rounds)
    if "fitters" in options.parts:
        fitters.beside_release("")


if __name__ == "__main__":
    main()
