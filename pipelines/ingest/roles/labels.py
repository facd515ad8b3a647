"""The columns of labels and ids in a table of visits."""

import re

import numpy as np
import pyarrow as pa

from ..columns import Names, Picker
from ..event_kinds import DEPART, kind_of
from ..outcomes import MOST_LABELS, NO, YES, flag_meaning, giving_up, plain
from ..text import Column, categories, flags, is_text, words
from ..times import filled_text
from ..vocabulary import (
    CHANNELS,
    EVENT_NAMES,
    ID,
    LABEL_ROLES,
    LEFT_UNSEEN,
    OUTCOME_NAMES,
    OUTCOME_NAMES_EXCEPT,
)

_MOSTLY_DISTINCT = 0.5  # two exports of the same visits repeat every id once
_FEWEST_ROWS = 20  # in fewer, any column may happen not to repeat


def guess_outcome(picker: Picker) -> None:
    """Prefer a column that shows somebody giving up to one that merely has a likely name."""
    if not picker.wants("outcome"):
        return
    sample, given = picker.source.sample, {plain(label) for label in picker.options.abandoned}
    tiers = [
        [name for name in picker.named(pattern) if _holds_labels(picker, name)] for pattern in OUTCOME_NAMES
    ]
    labels = {name: categories(sample[name])[1] for tier in tiers for name in tier}
    telling = [
        name
        for name, values in labels.items()
        if flag_meaning(name, values) is not None or any(giving_up(values)) or given & set(map(plain, values))
    ] or [name for name in picker.free() if _shows_outcomes(sample[name], given)]
    worded = [
        [name for name in tier if given or re.search(r"[^\W\d]", "".join(labels[name]))] for tier in tiers
    ]
    picker.settle(
        "outcome", [(name,) for name in (telling or worded[0] or worded[1])[: None if telling else 1]]
    )


def _holds_labels(picker: Picker, name: str) -> bool:
    """A SNOMED code has as many digits as a time in microseconds."""
    coded = _shows_outcomes(picker.source.sample[name], set())
    return not re.search(OUTCOME_NAMES_EXCEPT, words(name)) and (
        coded or picker.kind(name) in (None, "empty")
    )


def _shows_outcomes(column: Column, given: set[str]) -> bool:
    """Whether its labels leave no doubt that a column of any name holds outcomes."""
    labels = [] if pa.types.is_temporal(column.type) else categories(column)[1]
    if len(labels) > MOST_LABELS:
        return False
    if given:
        return any(plain(label) in given - YES - NO and not label.isdigit() for label in labels)
    spelled = set(map(words, labels))
    both_ends = "abandoned" in spelled and spelled & {"answered", "served", "handled"}
    return bool(both_ends) or any(re.search(LEFT_UNSEEN, text) for text in spelled)


def guess_marker(picker: Picker) -> None:
    """A column that shows some rows to be the moment of a discharge, with no end of their own."""
    if "departure" not in picker.chosen:
        return
    sample = picker.source.sample
    endless = flags(filled_text(sample[picker.chosen["departure"][0]]).is_null())

    def marks(name: str) -> bool:
        codes, labels = categories(sample[name])
        leaving = np.isin(
            codes, [c for c, label in enumerate(labels[:MOST_LABELS]) if kind_of(label) == DEPART]
        )
        return len(labels) <= MOST_LABELS and bool(
            leaving.any() and endless[leaving].all() and not endless.all()
        )

    texts = [name for name in picker.free() if is_text(sample[name])]
    named = [name for name in picker.named(EVENT_NAMES[0]) if name in texts]
    picker.settle("marker", [(name,) for name in named or filter(marks, texts if endless.any() else [])][:1])


def guess_channel(picker: Picker) -> None:
    """The column that tells calls from chats and tasks."""
    names = [
        n
        for n in picker.named(r"^((contact|media) )?(channel|media)( ?type)?$")
        if is_text(picker.source.sample[n])
    ]
    known = [
        n for n in names if any(map(CHANNELS.fullmatch, map(words, categories(picker.source.sample[n])[1])))
    ]
    if known:
        picker.chosen["channel"] = (known[0],)


def possible_ids(picker: Picker) -> tuple[Names, ...]:
    """The columns that may show two rows with one arrival to be one visit. Their contents will decide."""
    chosen = [picker.chosen["visit_id"]] if "visit_id" in picker.chosen else []
    if picker.options.visit_id:
        return tuple(chosen)
    source, people = picker.source, "|".join(LABEL_ROLES["customer"] + LABEL_ROLES["server"])
    names = [name for name in picker.named(ID) if not re.search(people, words(name))]
    if len(source.parts) > 1 and not (names or chosen):
        names = [*picker.chosen.get("customer", ())]
        if len(source.sample[source.columns[0]]) >= _FEWEST_ROWS:
            times = picker.time_columns()
            names += [name for name in picker.free() if name not in times]
    return (*chosen, *((name,) for name in names if picker.distinct_share(name) >= _MOSTLY_DISTINCT))
