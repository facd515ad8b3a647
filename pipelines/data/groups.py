"""The groups of a log that are forecast together: its stages, and its categories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.network import OUT
from .log import Log
from .records import ARRAYS
from .stays import Stays
from .wording import listing

ALL = "all"  # the group that holds everybody


def group_labels(stages: Sequence[str], categories: Sequence[str]) -> list[str]:
    """The stages and then the categories. A label that is taken gets its kind: `all (category)`."""
    labels = [f"{label} (stage)" if label == ALL else label for label in stages]
    return labels + [f"{label} (category)" if label in (ALL, *labels) else label for label in categories]


def group_logs(log: Log) -> dict[str, Log]:
    """A log for each stage and then for each category, by label; none if the log has neither."""
    stages = () if log.stays is None else log.stays.stages
    logs = [stage_log(log, number) for number in range(len(stages))]
    whole = log if log.stays is None or not log.categories else _with_first_waits(log, log.stays)
    logs += [whole.select(whole.category == number) for number in range(len(log.categories))]
    return dict(zip(group_labels(stages, log.categories), logs, strict=True))


def stage_log(log: Log, stage: int) -> Log:
    """One stage's stays as a log of their own, with the end and the clock of the whole."""
    stays = log.stays
    assert stays is not None
    rows = stays.rows_of(stage)
    return replace(
        _of_stays(log, stays, rows, stays.left[rows], stays.abandoned[rows]), name=stays.stages[stage]
    )


def stays_of(log: Log) -> Stays:
    """The stays of any log. Without stages, each visit is one stay in one stage."""
    if log.stays is not None:
        return log.stays
    return Stays(
        (ALL,),
        np.zeros(len(log), np.int32),
        log.arrival,
        log.departure,
        log.abandoned,
        np.arange(len(log)),
        np.full(len(log), OUT),
        log.service_start,
        category=log.category,
    )


def relabelled(log: Log, stages: tuple[str, ...], categories: tuple[str, ...]) -> Log:
    """The log with its groups numbered as a model has them."""
    stays = log.stays
    for option, own, known in (
        ("--stage", () if stays is None else stays.stages, stages),
        ("--category", log.categories, categories),
    ):
        if bool(own) != bool(known):
            raise InputError(
                f"The model was fitted {'with' if known else 'without'} {option}, and the log is read "
                f"{'with' if own else 'without'} it: read the log as it was then, or fit the model again."
            )
        if new := [label for label in own if label not in known]:
            raise InputError(f"The model has not met {listing(new)} (from {option}): fit it again.")
    if log.categories != categories:
        numbers = np.array([categories.index(label) for label in log.categories], np.int32)
        stays = stays and replace(stays, category=numbers[stays.category])
        log = replace(log, category=numbers[log.category], categories=categories, stays=stays)
    if stays is not None and stays.stages != stages:
        numbers = np.array([stages.index(label) for label in stays.stages], np.int32)
        log = replace(log, stays=replace(stays, stages=stages, stage=numbers[stays.stage]))
    return log


def _with_first_waits(log: Log, stays: Stays) -> Log:
    """Whole journeys with their wait, where people wait only at the start of one."""
    first = stays.previous == OUT
    if stays.began is None or not np.array_equal(stays.began[~first], stays.entered[~first]):
        return log
    # Stays are in order of entry, so the last one written for a journey is its last.
    last = np.zeros(stays.journey.max(initial=0) + 1, np.int64)
    last[stays.journey] = np.arange(len(stays))
    last = last[stays.journey[first]]
    return _of_stays(log, stays, np.flatnonzero(first), stays.left[last], stays.abandoned[last])


def _of_stays(log: Log, stays: Stays, rows: np.ndarray, left: np.ndarray, abandoned: np.ndarray) -> Log:
    arrays: dict[str, Any] = dict.fromkeys(ARRAYS)
    arrays |= {"arrival": stays.entered[rows], "departure": left, "abandoned": abandoned}
    if stays.category is not None:
        arrays["category"] = stays.category[rows]
    if stays.began is not None and not np.array_equal(stays.began[rows], arrays["arrival"]):
        arrays["service_start"] = stays.began[rows]
    return replace(log, stays=None, **arrays)
