"""A week by quarter hours, with three kinds of shift and five breaks: the gap to the bound, and the CPU time.

.venv/bin/python benchmarks/shifts.py
"""

import time

from queuelens.pipelines import schedule
from support.needs import THREE_KINDS, weekly_need

CASES = {
    "round the clock, a start every 15 minutes": (weekly_need(1), "15min"),
    "07:00 to 22:00, a start every 15 minutes": (weekly_need(3, (7, 22)), "15min"),
    "round the clock, a start every 30 minutes": (weekly_need(8), "30min"),
    "07:00 to 22:00, a start every 30 minutes": (weekly_need(0.6, (7, 22)), "30min"),
}

if __name__ == "__main__":
    for name, (need, every) in CASES.items():
        began = time.process_time()
        plan = schedule(need, [kind | {"every": every} for kind in THREE_KINDS])
        people, seconds = plan.to_frame()["people"].sum(), time.process_time() - began
        print(
            f"{name}, peak {need['servers'].max():.0f}: {people} shifts, gap {plan.gap:.2%}, {seconds:.0f} s"
        )
