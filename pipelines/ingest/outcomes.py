"""Who gave up, from the labels that call centres and hospitals use."""

import re

import numpy as np

from ..data.wording import listing
from .columns import Picker
from .rows import Rows
from .text import Column, categories, is_text, key, words

_LEFT_UNSEEN = (
    r"\b(l ?w ?b ?s|lwot|lbtc|dnw|did ?n[o ]?t ?wait|left (\w+ )?unseen"
    r"|left ?(\w+ )?(without|w o|before|prior to) ?(being ?)?(seen|treat\w+|triage|\w* ?assess\w+))\b"
)
GAVE_UP = re.compile(
    rf"{_LEFT_UNSEEN}|(?<!not )(?<!non )\b(aban(d\w*)?|abn|reneg\w+|gave up|missed|unanswered|no ?answer"
    r"|walk(ed)? ?out|not (answered|served|seen)|abgebrochen)\b"
)
# These end a call, which may or may not have been answered.
_CUT_OFF = re.compile(r"\b(hang( ?up)?|hung ?up|aufgelegt)\b|^(call )?(lost|dropped|timed? ?out)( call)?$")
_SERVED = re.compile(
    r"\b(served|answered|handled|complete\w*|connected|seen|treated|admit\w*|disch\w+|home|closed)\b"
    r"|(^|by |to )agent\b"
)
_YES, _NO = {"1", "true", "t", "yes", "y", "x"}, {"0", "false", "f", "no", "n"}
_NAMES = (
    rf"\b(outcome|disposition|disposal|disp|abandon\w*)\b|{_LEFT_UNSEEN}",
    r"\b(status|result|answered|served|handled)\b|^(is )?missed( call)?$",
)
_MOST_LABELS = 30


def guess_outcome(picker: Picker) -> None:
    """Prefer a column that shows somebody giving up to one that merely has a likely name."""
    if not picker.wants("outcome"):
        return
    sample, given = picker.source.sample, {_plain(label) for label in picker.options.abandoned}
    tiers = [
        [name for name in picker.named(pattern) if picker.kind(name) in (None, "empty")] for pattern in _NAMES
    ]
    labels = {name: categories(sample[name])[1] for tier in tiers for name in tier}
    telling = [
        name
        for name, values in labels.items()
        if _flag_meaning(name, values) is not None
        or any(giving_up(values))
        or given & set(map(_plain, values))
    ] or [name for name in picker.free() if _shows_outcomes(sample[name], given)]
    worded = [
        [name for name in tier if given or re.search(r"[^\W\d]", "".join(labels[name]))] for tier in tiers
    ]
    picker.settle(
        "outcome", [(name,) for name in (telling or worded[0] or worded[1])[: None if telling else 1]]
    )


def giving_up(labels: list[str]) -> list[bool]:
    """Which of a column's labels mean giving up. `Hung up` does only if other labels are left for service."""
    spelled = [words(label) for label in labels]
    cut_off = [text for text in spelled if _CUT_OFF.search(text) and not GAVE_UP.search(text)]
    others = [text for text in spelled if text and text not in cut_off and not GAVE_UP.search(text)]
    unanswered = cut_off if others and not any(map(_SERVED.search, cut_off)) else []
    return [bool(GAVE_UP.search(text)) or text in unanswered for text in spelled]


def _shows_outcomes(column: Column, given: set[str]) -> bool:
    """Whether its labels leave no doubt that a column of any name holds outcomes."""
    labels = categories(column)[1] if is_text(column) else []
    if len(labels) > _MOST_LABELS:
        return False
    if given:
        return any(_plain(label) in given - _YES - _NO and not label.isdigit() for label in labels)
    spelled = set(map(words, labels))
    both_ends = "abandoned" in spelled and spelled & {"answered", "served", "handled"}
    return bool(both_ends) or any(re.search(_LEFT_UNSEEN, text) for text in spelled)


def _plain(label: str) -> str:
    return key(label.removesuffix(".0"))  # a column of codes with an empty cell is often saved as floats


def _flag_meaning(name: str, labels: list[str]) -> bool | None:
    """For a yes-or-no column, whether yes means abandoned."""
    if not {_plain(label) for label in labels} <= _YES | _NO | {""}:
        return None
    return True if giving_up([name, "served"])[0] else False if _SERVED.search(words(name)) else None


def read_outcomes(rows: Rows, name: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The rows that say they were abandoned, and those that say they were served. The others do not say."""
    if name is None:
        return np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
    codes, labels = categories(rows[name])
    used = rows.in_use(codes, len(labels))
    present = [label for label, in_use in zip(labels, used, strict=True) if in_use]
    given = {_plain(label) for label in rows.options.abandoned}
    meaning = _flag_meaning(name, present)
    if given or meaning is not None:
        gave_up = np.array([_plain(label) in (given or (_YES if meaning else _NO)) for label in labels])
    else:
        gave_up = np.array(giving_up(labels))
    gave_up &= used
    stated = np.array([_plain(label) not in ("", "null", "na", "nan", "none") for label in labels]) & used
    # Where no label means giving up, only a label that plainly means service overrules a missing start.
    served = (
        stated & ~gave_up & np.array([bool(given) or not _CUT_OFF.search(words(text)) for text in labels])
    )
    if not gave_up.any() and meaning is None:
        served &= np.array([bool(_SERVED.search(words(label))) for label in labels])
    abandoned = [label for label, yes in zip(labels, gave_up, strict=True) if yes]
    others = [label for label, yes in zip(labels, stated & ~gave_up, strict=True) if yes]
    if given - {_plain(label) for label in abandoned}:
        rows.warnings.append(f"Column {name!r} lacks some of the --abandoned labels{_such_as(present)}.")
    elif others and not abandoned and not served.any():
        rows.warnings.append(
            f"No outcome in column {name!r} is known to mean giving up{_such_as(others)}: name any with "
            "--abandoned."
        )
    elif {_plain(label) for label in abandoned + others} - {"served", "abandoned"}:
        rows.notes.append(
            f"Outcomes read as abandoned: {listing(abandoned) or 'none'}{_such_as(others, 'the rest are')}."
        )
    return gave_up[codes], served[codes]


def _such_as(labels: list[str], lead: str = "it has") -> str:
    """A column of very many labels may hold ids or free text, which must not reach a report."""
    return f" ({lead} {listing(labels, 8)})" if 0 < len(labels) <= _MOST_LABELS else ""
