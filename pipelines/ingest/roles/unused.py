"""What a user should hear about the columns that were given no role."""

import re

import pyarrow as pa

from ...data.wording import listing
from ...read_options import flag
from ..columns import Picker
from ..text import as_text, matches, words
from ..vocabulary import CODE, DURATION, NOT_WHAT_HAPPENED, TIME_ROLES


def passed_over(picker: Picker) -> list[str]:
    """A note that names every column of times or durations without a role."""
    spelled = picker.time_columns()
    names = [name for name in picker.free() if name in spelled or _measures_time(picker, name)]
    return [f"Times or durations that are not used: {listing(names, 40)}."] if names else []


def rivals(picker: Picker) -> list[str]:
    """Warnings of an unused time that is named like an end of the visit, and lies beyond the one in use."""
    found = []
    for role, side in (("arrival", "earlier"), ("departure", "later")):
        used = picker.chosen.get(role, ())
        for name in picker.named(TIME_ROLES[role][0]) if getattr(picker.options, role) is None else ():
            inside = (used, (name,)) if role == "arrival" else ((name,), used)
            if picker.follows(*inside) < 0.5 and not re.search(NOT_WHAT_HAPPENED, words(name)):
                found.append(
                    f"The {role} is taken from {used[0]!r}, but {name!r} is usually {side}: choose with "
                    f"{flag(role)}."
                )
    return found


def _measures_time(picker: Picker, name: str) -> bool:
    column = picker.source.sample[name]
    if pa.types.is_duration(column.type):
        return True
    if not re.search(f"{DURATION}|seg(start|stop)|\\b(date|timestamp|at)\\b", words(name)):
        return False
    if re.search(CODE, words(name)) or not matches(as_text(column), r"\d").any():
        return False
    return bool(matches(as_text(column), r"^(P?T?[\d.,: ]+[a-z]{0,7} ?)*$").mean() > 0.5)
