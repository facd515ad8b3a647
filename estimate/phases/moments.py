"""Phase-type laws with given moments."""

import math

import numpy as np

from ...models import PhaseType
from ...models.errors import InputError
from ...models.validation import MOST_PHASES, positive


def match_moments(mean: float, scv: float, skewness: float | None = None) -> PhaseType:
    """A small phase-type law with given moments.

    Args:
        mean: In any unit.
        scv: The squared coefficient of variation.
        skewness: Matched too, if it is given.

    Returns:
        The law, in the unit of the mean.

    Example:
        >>> match_moments(mean=180, scv=0.5)
        PhaseType(order=2, mean=180, scv=0.5)
    """
    mean, scv = float(positive("mean", mean)), float(positive("scv", scv))
    return (_two_moments(scv) if skewness is None else _three_moments(scv, skewness)).scaled(mean)


def _two_moments(scv: float) -> PhaseType:
    if scv > 1:  # two phases that each take half of the mean
        return PhaseType.coxian([2, 1 / scv], [0.5 / scv])
    order = _checked_order(math.ceil(1 / scv - 1e-9))
    if order == 1:
        return PhaseType.exponential(1)
    # An Erlang law whose last stage is sometimes skipped.
    skip = max((order * scv - math.sqrt(max(order * (1 + scv) - order**2 * scv, 0))) / (1 + scv), 0)
    return PhaseType.coxian(np.full(order, order - skip), np.append(np.ones(order - 2), 1 - skip))


def _three_moments(scv: float, skewness: float) -> PhaseType:
    """A mixture of two Erlang laws of the same order, the lowest that can match."""
    least = (scv - 1) / math.sqrt(scv)
    if not least < skewness < math.inf:
        raise InputError(
            f"With scv {scv:g}, a duration's skewness must be above {least:.6g}, not {skewness!r}."
        )
    erlang = _two_moments(scv) if math.isclose(1 / scv, round(1 / scv)) else None
    if erlang is not None and math.isclose(skewness, 2 * math.sqrt(scv)):
        return erlang
    second, third = 1 + scv, skewness * scv**1.5 + 3 * scv + 1
    stages = math.floor(max(1 / scv, second**2 / (third - second**2) - 1) + 1e-9) + 1
    _checked_order(2 * stages)
    # What remains is to put the branch's mean on two points, which three moments determine.
    second *= stages / (stages + 1)
    third *= stages**2 / ((stages + 1) * (stages + 2))
    total, product = (third - second) / (second - 1), (third - second**2) / (second - 1)
    long = (total + math.sqrt(total**2 - 4 * product)) / 2
    short = product / long
    alpha = np.zeros(2 * stages)
    alpha[[0, stages]] = np.array([long - 1, 1 - short]) / (long - short)
    blocks = np.kron(np.diag([stages / short, stages / long]), np.eye(stages, k=1) - np.eye(stages))
    return PhaseType(alpha, blocks)


def _checked_order(order: int) -> int:
    if order > MOST_PHASES:
        raise InputError(
            f"These moments need {order:,} phases, over the limit of {MOST_PHASES}; raise scv or skewness."
        )
    return order
