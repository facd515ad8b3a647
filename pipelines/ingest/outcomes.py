"""How each visit ended, from the labels that call centres and hospitals use and from what goes with them."""

import re
from dataclasses import dataclass

import numpy as np

from ..data.records import ABANDONED_UNTIMED, ENDINGS, Ending
from ..data.wording import listing
from .rows import Rows
from .text import categories, key, words
from .vocabulary import CALLED_BACK, CUT_OFF, GAVE_UP, OVER, PASSED_ON, SERVED, TURNED_AWAY

YES, NO = {"1", "true", "t", "yes", "y", "x"}, {"0", "false", "f", "no", "n"}
MOST_LABELS = 30
_NEVER_STARTS = 0.95  # the share without service above which a label cannot mean service
_OFTEN_UNSTARTED = 0.2  # below this, a transfer with no service start is a gap in the records
_OWN_WORDS = {label: ending for ending, label in ENDINGS.items()} | {ABANDONED_UNTIMED: Ending.UNKNOWN}


@dataclass
class Outcomes:
    """What each row says of its end. A row may say nothing."""

    gave_up: np.ndarray
    served: np.ndarray
    ending: np.ndarray | None = None
    over: np.ndarray | None = None  # whether the visit is said to be over; if None, only by giving up


def giving_up(labels: list[str]) -> list[bool]:
    """Which of a column's labels mean giving up. `Hung up` does only if other labels are left for service."""
    spelled = [words(label) for label in labels]
    cut_off = [text for text in spelled if CUT_OFF.search(text) and not GAVE_UP.search(text)]
    others = [text for text in spelled if text and text not in cut_off and not GAVE_UP.search(text)]
    unanswered = cut_off if others and not any(map(SERVED.search, cut_off)) else []
    return [bool(GAVE_UP.search(text)) or text in unanswered for text in spelled]


def plain(label: str) -> str:
    return key(label.removesuffix(".0"))  # a column of codes with an empty cell is often saved as floats


def flag_meaning(name: str, labels: list[str]) -> bool | None:
    """For a yes-or-no column, whether yes means abandoned."""
    if not {plain(label) for label in labels} <= YES | NO | {""}:
        return None
    return True if giving_up([name, "served"])[0] else False if SERVED.search(words(name)) else None


def read_outcomes(rows: Rows, name: str | None, unstarted: np.ndarray | None) -> Outcomes:
    """What a column's labels mean. `unstarted` marks the visits that ended with no service, if that shows."""
    if name is None:
        return Outcomes(np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool))
    codes, labels = categories(rows[name])
    used, spelled = rows.in_use(codes, len(labels)), [words(label) for label in labels]

    def saying(pattern: re.Pattern[str]) -> np.ndarray:
        return np.array([bool(pattern.search(text)) for text in spelled])

    given = {plain(label) for label in rows.options.abandoned}
    meaning = flag_meaning(name, _among(labels, used))
    if given or meaning is not None:
        gave_up = used & [plain(label) in (given or (YES if meaning else NO)) for label in labels]
    else:
        gave_up = used & giving_up(labels)
    others = used & ~gave_up & [plain(label) not in ("", "null", "na", "nan", "none") for label in labels]
    served = others & (bool(given) | ~saying(CUT_OFF))
    # Where no label means giving up, only a label that plainly means service overrules a missing start.
    # `Completed` on every row means ended, answered or not.
    if not gave_up.any() and meaning is None:
        served &= saying(SERVED) & ~(saying(OVER) & (others.sum() == 1) & (unstarted is not None))

    away, without = others & saying(TURNED_AWAY), np.zeros(len(labels))
    if unstarted is not None and (others & ~np.isin(spelled, ["served"])).any():
        alive = rows.alive
        without = np.bincount(codes[alive & unstarted], minlength=len(labels))
        without = without / np.maximum(np.bincount(codes[alive], minlength=len(labels)), 1)
        away |= others & saying(PASSED_ON) & (without > _OFTEN_UNSTARTED)
        away |= served & ~saying(SERVED) & (without >= _NEVER_STARTS) & (meaning is None)
    ways = np.select([others & saying(CALLED_BACK), away], [Ending.CALLED_BACK, Ending.MOVED]).astype(np.int8)
    own = np.array([_OWN_WORDS.get(text, Ending.PLAIN) for text in spelled], np.int8) * used
    ending = None
    if ways.any() or own.any():
        # Whoever reached a server before being passed on was served.
        ending = np.where(
            own[codes] > 0, own[codes], ways[codes] * (True if unstarted is None else unstarted)
        )
    special = (ways > 0) | (own > 0)
    unexplained = others & ~served & ~special & (without < _NEVER_STARTS)
    if given - {plain(label) for label in _among(labels, gave_up)}:
        rows.warnings.append(
            f"Column {name!r} lacks some of the --abandoned labels{_such_as(_among(labels, used))}."
        )
    elif others.any() and (unexplained == others).all() and not gave_up.any() and not saying(SERVED).any():
        rows.warnings.append(
            f"No outcome in column {name!r} is known to mean giving up{_such_as(_among(labels, others))}: "
            "name any with --abandoned."
        )
    elif {plain(label) for label in _among(labels, gave_up | others)} - {"served", "abandoned"}:
        left = gave_up | others & ~served & ~special & ~unexplained
        rows.notes.append(
            f"Outcomes read as abandoned: {listing(_among(labels, left)) or 'none'}"
            f"{_such_as(_among(labels, special & ~left), 'neither served nor abandoned:')}"
            f"{_such_as(_among(labels, others & ~left & ~special), 'the rest are')}."
        )
    # `Answered: no` is also true of somebody who is still waiting.
    over = gave_up & (meaning is not False) | special | others & saying(OVER)
    return Outcomes(gave_up[codes], (served | special)[codes], ending, over[codes])


def _among(labels: list[str], which: np.ndarray) -> list[str]:
    return [label for label, yes in zip(labels, which, strict=True) if yes]


def _such_as(labels: list[str], lead: str = "it has") -> str:
    """A column of very many labels may hold ids or free text, which must not reach a report."""
    return f" ({lead} {listing(labels, 8)})" if 0 < len(labels) <= MOST_LABELS else ""
