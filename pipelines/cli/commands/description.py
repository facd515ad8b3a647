"""The command that says what happened."""

from typing import Annotated

from .... import pipelines
from ..options import AsOf, Logs, Out, PastRoster, Reading, Within, option, reads_log, roster_source
from .shared import OUT, start_job


@reads_log
def describe(
    logs: Logs,
    reading: Reading,
    out: Out = OUT,
    step: Annotated[str | None, option("DURATION", "The width of a bin of the week. 1h by default.")] = None,
    within: Within = None,
    roster: PastRoster = None,
    as_of: AsOf = None,
) -> None:
    """Say how you did: by hour of the week, by day, and in the latest week."""
    from ...analysis.files import description_files

    job = start_job(logs, reading, out, roster_source(roster))
    past = pipelines.describe(job.log, step=step, within=within, roster=roster_source(roster), as_of=as_of)
    job.finish(past, description_files(past))
