"""The commands that look at a log without fitting a model."""

import json
from typing import Annotated

import typer

from .... import pipelines
from ..console import say, warn
from ..options import (
    Logs,
    Out,
    Reading,
    Seed,
    reads_log,
)
from .shared import OUT, start_job


@reads_log
def inspect(
    logs: Logs,
    reading: Reading,
    as_json: Annotated[bool, typer.Option("--json", metavar="", help="Print JSON instead of words.")] = False,
) -> None:
    """Say what is in a log, what was dropped, and how far it can be trusted."""
    from ...ingest.counts import read_data

    log = read_data(logs, **reading)
    say(json.dumps(log.to_dict(), indent=2) if as_json else log.summary())
    warn(log.warnings)


@reads_log
def rates(logs: Logs, reading: Reading, out: Out = OUT, seed: Seed = 0) -> None:
    """Fit arrival and departure rates by the number present."""
    from ...analysis.files import rates_files

    job = start_job(logs, reading, out)
    result = pipelines.rates(job.log, seed=seed)
    job.finish(result, rates_files(result))
