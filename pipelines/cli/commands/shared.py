"""What the commands share, without loading anything slow."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from ... import second_process
from ..options import Reading

if TYPE_CHECKING:
    from ..job import Job

OUT = Path("out")
SMALL_FILES = 20e6  # bytes, up to which a log is quicker to pass between processes than to wait for
TARGETS = (
    "80/20s (share answered within a time), asa=30s, abandon=5%, delay=20%, occupancy=85%, stay=95/4h, "
    "blocking=1% or beds=95%; several joined by commas; for one stage or category, NAME:80/20s"
)


def start_job(logs: list[str], reading: Reading, out: Path, *other_inputs: Path | int | str | None) -> "Job":
    from ..job import Job

    return Job(logs, reading, out, [path for path in other_inputs if isinstance(path, Path)])


def start_quick_job(
    logs: list[str], reading: Reading, out: Path, *other_inputs: Path | int | str | None
) -> "Job":
    """For a command whose time goes on imports: a small log is read meanwhile."""
    if small := all(map(os.path.isfile, logs)) and sum(map(os.path.getsize, logs)) < SMALL_FILES:
        second_process.start("queuelens.pipelines.ingest.counts")
    job = start_job(logs, reading, out, *other_inputs)
    if small:
        job.begin_reading()
    return job


def what_if(demand: float | str, handling_time: float | str, roster: str | None = None) -> str:
    """The scenario as it was understood, so that 20 meant as 20% more does not pass unseen."""
    changes = [
        f"{what} multiplied as in {factor}"
        if isinstance(factor, str)
        else f"{what} {factor:g} times the usual ({factor - 1:+,.0%})"
        for what, factor in (("arrivals", demand), ("service times or stays", handling_time))
        if factor != 1
    ]
    if roster is not None:
        changes.append(
            f"{roster} staff or beds"
            if re.fullmatch(r"(.+=[+-]?)?\d+", roster)
            else f"the staffing in {roster}"
        )
    return f"What if: {'; '.join(changes)}." if changes else ""
