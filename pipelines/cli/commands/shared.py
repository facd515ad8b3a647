"""What the commands share, without loading anything slow."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from ..options import (
    Reading,
)

if TYPE_CHECKING:
    from ..job import Job

OUT = Path("out")
TARGETS = (
    "80/20s (share answered within a time), asa=30s, abandon=5%, delay=20%, occupancy=85%, stay=95/4h, "
    "blocking=1% or beds=95%; several joined by commas; for one stage or category, NAME:80/20s"
)


def start_job(logs: list[str], reading: Reading, out: Path, *other_inputs: Path | int | str | None) -> "Job":
    from ..job import Job

    return Job(logs, reading, out, [path for path in other_inputs if isinstance(path, Path)])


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
