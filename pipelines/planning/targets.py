"""Staffing targets as planners write them: `80/20s`, `abandon=5%`, `delay=20%`, `beds=95%`."""

import re
from dataclasses import dataclass

from ...models.capacity.erlang import Target
from ...models.errors import InputError
from ..data.time_units import format_duration, parse_duration

SPELLING = (
    "write 80/20s (80% answered within 20 s), abandon=5%, delay=20% or beds=95%, or several joined by commas"
)
_NUMBER = r"(\d+\.?\d*|\.\d+)(%?)"


@dataclass(frozen=True)
class Goal:
    """A target for those who arrive, and the chance with which the servers must suffice for all present."""

    target: Target
    p_enough: float

    def __str__(self) -> str:
        target = self.target
        within = format_duration(target.within) if target.within else "no time"
        parts = [
            (target.service_level > 0, f"{100 * target.service_level:g}% answered within {within}"),
            (target.p_abandon < 1, f"at most {100 * target.p_abandon:g}% giving up"),
            (target.p_delay < 1, f"at most {100 * target.p_delay:g}% having to wait"),
            (self.p_enough > 0, f"enough beds for everybody with {100 * self.p_enough:g}% probability"),
        ]
        return " and ".join(words for asked, words in parts if asked)


def parse_target(text: str) -> Goal:
    """The goal that a text spells."""
    found: dict[str, float] = {}
    for part in str(text).lower().replace(" ", "").split(","):
        if level := re.fullmatch(rf"{_NUMBER}/(.+)", part):
            seconds = (
                f"{level[3]}s" if re.fullmatch(r"[\d.]+", level[3]) else level[3]
            )  # planners say "80/20"
            new = {
                "service_level": _share(level[1], level[2] or float(level[1]) >= 1),
                "within": parse_duration(seconds),
            }
        elif cap := re.fullmatch(rf"(abandon|delay|beds)={_NUMBER}", part):
            if not cap[3] and 1 <= float(cap[2]) < 100:
                raise InputError(
                    f"In the target {text!r}, {cap[2]} must be a share, not a count: write {part}% for "
                    f"{cap[2]} in a hundred."
                )
            new = {"p_enough" if cap[1] == "beds" else f"p_{cap[1]}": _share(cap[2], cap[3])}
        else:
            raise InputError(f"{text!r} is not a staffing target: {SPELLING}.")
        if new.keys() & found.keys() or not 0 < next(iter(new.values())) < 1:
            raise InputError(
                f"In the target {text!r}, each part must appear once, with a share above 0% and below 100%."
            )
        found |= new
    p_enough = found.pop("p_enough", 0.0)
    return Goal(Target(**found), p_enough)


def _share(number: str, percent: str | bool) -> float:
    return float(number) / (100 if percent else 1)
