"""The groups of a log that are forecast together: its stages, or its categories."""

from dataclasses import replace
from typing import Any

import numpy as np

from .log import Log
from .records import ARRAYS

ALL = "all"  # the group that holds everybody


def stage_log(log: Log, stage: int) -> Log:
    """One stage's stays as a log of their own, with the end and the clock of the whole."""
    stays = log.stays
    assert stays is not None
    rows = stays.rows_of(stage)
    arrays: dict[str, Any] = dict.fromkeys(ARRAYS)
    arrays |= {
        "arrival": stays.entered[rows],
        "departure": stays.left[rows],
        "abandoned": stays.abandoned[rows],
    }
    if stays.category is not None:
        arrays["category"] = stays.category[rows]
    if stays.began is not None and not np.array_equal(stays.began[rows], arrays["arrival"]):
        arrays["service_start"] = stays.began[rows]
    return replace(log, name=stays.stages[stage], stays=None, **arrays)


def group_logs(log: Log) -> dict[str, Log]:
    """A log for each stage and then for each category, by label; none if the log has neither.

    A label that is taken, by `all` or by a stage, is followed by its kind: `all (category)`.
    """
    logs: dict[str, Log] = {}
    for number, label in enumerate(() if log.stays is None else log.stays.stages):
        logs[f"{label} (stage)" if label == ALL else label] = stage_log(log, number)
    for number, label in enumerate(log.categories):
        logs[f"{label} (category)" if label in (ALL, *logs) else label] = log.select(log.category == number)
    return logs
