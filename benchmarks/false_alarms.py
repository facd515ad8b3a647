"""How often each check warns or fails on simulated logs that break none of its assumptions.

python benchmarks/false_alarms.py [SEEDS] [SYSTEM...]
"""

import sys
import warnings

import pandas as pd

from queuelens.pipelines import diagnose
from support.systems import SOUND, System


def verdicts(system: System, seed: int, with_backtest: bool = True) -> dict[str, str]:
    """Every check's verdict on one simulated log."""
    found = diagnose(system.log(seed), backtest=None if with_backtest else False, seed=seed)
    return {check.name: check.verdict for check in found.checks}


def main(seeds: int, names: list[str]) -> None:
    warnings.simplefilter("ignore")
    table = {}
    for name in names:
        runs = pd.DataFrame([verdicts(SOUND[name], seed) for seed in range(seeds)])
        alarms, run = runs.isin(["warn", "fail"]).sum(), (runs != "skipped").sum()
        table[name] = (alarms.astype(str) + " of " + run.astype(str)).where(run > 0, "skipped")
    print(pd.DataFrame(table).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50, sys.argv[2:] or list(SOUND))
