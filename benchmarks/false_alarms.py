"""How often each check warns or fails on simulated logs that break none of its assumptions.

python benchmarks/false_alarms.py [SEEDS] [SYSTEM...]
"""

import sys
import warnings

import pandas as pd

from support.systems import SOUND, verdicts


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
