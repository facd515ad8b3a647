"""Staffing targets as planners write them, such as `80/20s`, `asa=30s` or `beds=95%`."""

import re

import numpy as np

from ...models.capacity.goal import Goal
from ...models.errors import InputError
from ..data.time_units import format_duration, parse_duration

SPELLING = (
    "write 80/20s (80% answered within 20 s), asa=30s, abandon=5%, delay=20%, occupancy=85%, stay=95/4h, "
    "blocking=1% or beds=95%, or several joined by commas"
)
CAPS = {
    "abandon": "p_abandon",
    "delay": "p_delay",
    "occupancy": "occupancy",
    "blocking": "p_blocked",
    "beds": "p_enough",
}
_NUMBER = r"(\d+\.?\d*|\.\d+)(%?)"


def split_target(text: str | None) -> tuple[str | None, str | None]:
    """The stage or category that a target names, as in `Ward:beds=95%`, if any; and the rest."""
    named = re.fullmatch(r"(.+):\s*([a-z]+\s*=.*|[\d.]+%?\s*/.*)", str(text), re.IGNORECASE)
    return (named[1].strip(), named[2]) if named else (None, text)


def parse_target(text: str) -> Goal:
    """The goal that a text spells, after any name of a group."""
    found: dict[str, float] = {}
    for part in str(split_target(text)[1]).lower().replace(" ", "").split(","):
        if level := re.fullmatch(rf"(stay=)?{_NUMBER}/(.+)", part):
            missed = round(1 - _share(level[2], level[3] or float(level[2]) >= 1), 12)
            names = ("overstayed", "stay") if level[1] else ("late", "within")
            new = dict(
                zip(
                    names, (missed, parse_duration(level[4]) if level[1] else _seconds(level[4])), strict=True
                )
            )
        elif part.startswith("asa="):
            new = {"asa": _seconds(part.removeprefix("asa="))}
        elif cap := re.fullmatch(rf"({'|'.join(CAPS)})={_NUMBER}", part):
            if not cap[3] and 1 <= float(cap[2]) < 100:
                raise InputError(
                    f"In the target {text!r}, {cap[2]} must be a share, not a count: write {part}% for "
                    f"{cap[2]} in a hundred."
                )
            new = {CAPS[cap[1]]: _share(cap[2], cap[3])}
        else:
            raise InputError(f"{text!r} is not a staffing target: {SPELLING}.")
        if new.keys() & found.keys() or not ("asa" in new or 0 < next(iter(new.values())) < 1):
            raise InputError(
                f"In the target {text!r}, each part must appear once, with a share above 0% and below 100%."
            )
        found |= new
    if "p_blocked" in found and found.keys() - {"p_blocked", "occupancy"}:
        raise InputError(
            f"In the target {text!r}, blocking means that nobody waits: join it only with occupancy."
        )
    times = {
        "within": found.pop("within", 0.0),
        "stay": found.pop("stay", np.inf),
        "p_enough": found.pop("p_enough", 0.0),
    }
    return Goal(found, **times)


def describe_goal(goal: Goal, unit: str = "beds") -> str:
    """The goal in words. `unit` is what there must be enough of."""
    phrases = {
        "late": lambda most: f"{100 * (1 - most):g}% answered within {format_duration(goal.within)}",
        "asa": lambda most: f"an average answer within {format_duration(most)}",
        "p_abandon": lambda most: f"at most {100 * most:g}% giving up",
        "p_delay": lambda most: f"at most {100 * most:g}% having to wait",
        "occupancy": lambda most: f"at most {100 * most:g}% occupancy",
        "p_blocked": lambda most: f"at most {100 * most:g}% turned away for lack of {unit}",
        "overstayed": lambda most: f"{100 * (1 - most):g}% of stays over within {format_duration(goal.stay)}",
    }
    parts = [phrase(goal.limits[name]) for name, phrase in phrases.items() if name in goal.limits]
    if goal.p_enough:
        parts.append(f"enough {unit} for everybody with {100 * goal.p_enough:g}% probability")
    return " and ".join(parts)


def _share(number: str, percent: str | bool) -> float:
    return float(number) / (100 if percent else 1)


def _seconds(text: str) -> float:
    return parse_duration(f"{text}s" if re.fullmatch(r"[\d.]+", text) else text)  # planners say "80/20"
