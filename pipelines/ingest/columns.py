"""Which column is which, from the options, the names and the contents."""

import re
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ...models.errors import InputError
from ..data.wording import listing
from ..read_options import ReadOptions, flag
from .sources import Source
from .text import as_text, is_text, key, matches, words
from .times import NUMBER, kind_of_times, parse_times, parse_times_of_day

Names = tuple[str, ...]

_WHEN = "(date|time|datetime|dt|tm|dttm)?"  # as in ADMIDATE

# For each role, patterns over a name's words from the most telling to the least. A tie is never broken
# silently.
_ARRIVAL = (
    r"\b(\w*arriv\w*|in ?time|time ?in|enqueue\w*|enter ?queue|queue (entry|start)|segstart"
    r"|ankunft\w*|llegada)\b",
    r"^(ed )?door( in)?( date)?( time)?$",
    rf"\b(admit\w*|admission\w*|(admi?|arr|check(ed)? ?in){_WHEN}|intake|entered|entry|queued|received"
    r"|offered|created|opened|regist\w+|dispatch\w*|present(ed|ation)|joined|in|aufnahme\w*|eingang"
    r"|entrada|entree|ingreso|opname\w*)\b",
)
_BEGIN = r"\b(start\w*|begin\w*|debut|inicio)\b"
_FIRST_CONTACT = r"^(attend(ance|ed)|initiat\w+)\b|\borigination\b"
_SERVICE_START = (
    r"\b(ser(vice)?|treatment|talk|agent|consult\w*) ?(start|begin)\w*"
    r"|\b(start|begin)\w* (of )?(service|treatment)"
    r"|\b(answer\w*|connect(ed)?|seen|served)\b",
    r"\b(roomed|provider|physician|doctor|pick(ed)? ?up)\b",
)
_DEPARTURE = (
    rf"\b(\w*depart(ure|ed)?{_WHEN}|out ?time|time ?out|disconnect\w*|hang ?up)\b",
    rf"\b(disch\w*|(dep|dis|dc|sep|check(ed)? ?out|end|stop){_WHEN}|separation|exit\w*|left|leave|ended"
    r"|stopped|finish\w*|complet\w+|closed?|(re)?solved|released?|available|cleared|outcome|out|entlass\w*"
    r"|abgang|ende|salida|sortie|fin|alta|ontslag\w*)\b",
)
TIME_ROLES = {
    "arrival": (*_ARRIVAL, _BEGIN, _FIRST_CONTACT),
    "service_start": (*_SERVICE_START, _BEGIN),
    "departure": _DEPARTURE,
}
_NOT_WHAT_HAPPENED = (
    r"\b(birth\w*|dob|expected|estimated|planned|scheduled|appointment|decision|ready|updated?)\b"
)
_STEP_ON_THE_WAY = r"\b(queue|wait\w*|triage|ivr|ring|hold|wrap|acw)\b"
_CODE = r"\b(id|no|nr|num|number|code|snomed|mode|method|source|type)\b"
_DATE_OR_TIME = (
    r"\b(date|time|day|dt|tm|dttm|datetime|timestamp|hour|of|datum|zeit|uhrzeit|fecha|hora|heure)\b"
)
_DATE_OR_TIME += r"|(datetime|date|time|dttm|datum|zeit)\b"

_LENGTH_WORDS = (
    r"\b(to|speed|duration|since|in \w+|(wait\w*|talk|hold|wrap( up)?|queue|ring|handle|acw) ?time)\b"
)
_ID = r"( ?(id|no|nr|num|number|key|code|name|ident))?$"
LABEL_ROLES = {
    "server": (rf"^(server|agent|anslogin|agent login|operator|member|advisor|(org )?resource|bed){_ID}",),
    "customer": (
        rf"^(customer|caller|patient|pat|client|subject|cust){_ID}|^(mrn|ani|cli|calling (pty|party|number))$"
        r"|\bnhs number$|\bmrn\b|^phone( number)?$",
    ),
    "visit_id": (
        r"^case concept name$|^ucid$|^ec ident$|\bcsn\b|^(ed )?stay ?id$",
        r"^(visit|call|contact|encounter|attendance|case|ticket|admission|hadm|episode|spell|interaction"
        r"|session|record"
        r"|unique|job|request|order) ?(id|no|nr|num|number|key|ident)$"
        r"|^(id|case|visit|ticket|call|job|encounter|uuid)$",
    ),
}


@dataclass
class Picker:
    """Assigns columns to roles, each column once, and remembers which were guessed."""

    source: Source
    options: ReadOptions
    chosen: dict[str, Names] = field(default_factory=dict)
    guessed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    declined: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.kind = cache(lambda name: kind_of_times(self.source.sample[name]))

    def take_given(self, *roles: str) -> None:
        for role in roles:
            given = getattr(self.options, role)
            if given is None:
                continue
            if self.source.find(given) and ("+" not in given or given in self.source.columns):
                self.chosen[role] = (self.source.require(given, flag(role)),)
            elif given.strip().lower() in ("none", ""):
                self.declined.add(role)
            else:
                self.chosen[role] = tuple(self.source.require(name, flag(role)) for name in given.split("+"))

    def take_exact(self, *roles: str) -> None:
        """Columns that bear the name of their role."""
        for role in filter(self.wants, roles):
            named = [name for name in self.free() if key(re.sub(r" \(\d+\)$", "", name)) == key(role)]
            if len(named) > 1:
                self.settle(role, [(name,) for name in named], required=True)
            elif named and not (role in TIME_ROLES and self._is_half_of_a_time(named[0])):
                self.chosen[role] = (named[0],)

    def take_known(self, **names: str) -> None:
        """A vendor's own columns, where the user has not named others."""
        for role, name in names.items():
            if self.wants(role) and (found := self.source.find(name)):
                self.chosen[role] = (found,)

    def wants(self, role: str) -> bool:
        return role not in self.chosen and role not in self.declined

    def free(self) -> list[str]:
        taken = {name for names in self.chosen.values() for name in names}
        return [name for name in self.source.columns if name not in taken]

    def named(self, pattern: str) -> list[str]:
        return [name for name in self.free() if re.search(pattern, words(name))]

    def settle(self, role: str, candidates: list[Names], required: bool = False) -> None:
        """Take the only candidate. With several, stop if the role is required, and otherwise go without."""
        if len(candidates) == 1:
            self.chosen[role] = candidates[0]
            self.guessed.append(role)
        elif candidates:
            doubt = f"{role.replace('_', ' ')} could be any of {listing(map('+'.join, candidates))}"
            if required:
                raise InputError(f"In {self.source.label}, the {doubt}: choose with {flag(role)}.")
            self.warnings.append(f"The {doubt}, so none is used: choose with {flag(role)}.")
            self.declined.add(role)

    def guess_labels(self, *roles: str) -> None:
        for role in roles:
            for pattern in LABEL_ROLES[role]:
                if self.wants(role):
                    found = self.named(pattern)
                    # An id and a name for the same people say the same.
                    ids = [name for name in found if not words(name).endswith("name")] or found
                    self.settle(role, [(name,) for name in (ids[:1] if role == "visit_id" else ids)])

    def guess_time(self, role: str, patterns: tuple[str, ...], required: bool = False) -> None:
        for pattern in patterns:
            if not self.wants(role):
                return
            named = [name for name in self.named(pattern) if not re.search(_NOT_WHAT_HAPPENED, words(name))]
            if role == "arrival" and pattern == _BEGIN:  # `service_start` is not the start of the visit
                named = [name for name in named if not re.search(_SERVICE_START[0], words(name))]
            timed = [name for name in named if self._holds_moments(name)]
            if role == "departure":  # `Triage End` is not the end of the visit, if anything else could be
                timed = [name for name in timed if not re.search(_STEP_ON_THE_WAY, words(name))] or timed
            if role != "arrival" and not timed:
                timed = [
                    name for name in named if self.kind(name) == "empty" and self._stem(name) != words(name)
                ]
            stamps = [name for name in timed if self.kind(name) == "stamps"]
            if pattern == patterns[0] and len(stamps) == 1:  # exports often add its date and time apart
                timed = stamps
            found = list(dict.fromkeys(self._completed(role, name) for name in timed))
            halves = {(names[1],) for names in found if len(names) == 2}
            self.settle(role, [names for names in found if names not in halves], required)

    def guess_from_order(self) -> None:
        """Two columns of times with names that say nothing: the earlier is the arrival."""
        sample = self.source.sample
        names = [name for name in self.time_columns() if not re.search(_NOT_WHAT_HAPPENED, words(name))]
        if len(names) == 2 and all(self.kind(name) != "clock" for name in names):
            first, second = parse_times({name: sample[name] for name in names}, "day-first").values()
            if np.sum(second.seconds < first.seconds) > np.sum(first.seconds < second.seconds):
                names.reverse()
            self.settle("arrival", [(names[0],)])
            self.settle("departure", [(names[1],)])
            self.warnings.append(
                f"Only their order suggests that {names[0]!r} is the arrival and {names[1]!r} the departure: "
                "confirm with --arrival and --departure."
            )

    def time_columns(self) -> list[str]:
        """The unused columns that spell out times. Numbers are left out, since ids look like epochs."""
        sample = self.source.sample
        spelled = [
            name for name in self.free() if matches(as_text(sample[name]), r"\d[-/:. ]\w+[-/:. ]|\d:\d").any()
        ]
        return [name for name in spelled if self.kind(name) not in (None, "empty")]

    def missing(self, role: str, alternatives: str = "") -> InputError:
        times = self.time_columns()
        known = (
            f"{'other ' if self.chosen.keys() & TIME_ROLES else ''}times are in {listing(times)}"
            if times
            else f"its columns are {listing(self.source.columns, 30)}"
        )
        return InputError(
            f"{self.source.label} has no {role.replace('_', ' ')} column that can be recognised ({known}): "
            f"name it with {flag(role)}{alternatives}."
        )

    def complete_given_times(self, *roles: str) -> None:
        """A named time of day needs the date beside it."""
        for role in roles:
            names = self.chosen.get(role, ())
            if len(names) > 2:
                raise InputError(
                    f"{flag(role)} takes one column, or a date and a time, not {listing(names)}."
                )
            if len(names) == 1 and self.kind(names[0]) == "clock":
                self.chosen[role] = self._completed(role, names[0])

    def _completed(self, role: str, name: str) -> Names:
        """A date column with its time of day, or a time of day with its date."""
        twins = [
            other for other in self.source.columns if other != name and self._stem(other) == self._stem(name)
        ]
        if self.kind(name) == "dates":
            clocks = [twin for twin in twins if self._is_time_of_day(twin)]
            clocks = [twin for twin in clocks if "hour" not in words(twin)] or clocks
            stamps = [twin for twin in twins if self.kind(twin) == "stamps" and twin not in clocks]
            return (stamps[0],) if stamps else (name, clocks[0]) if len(clocks) == 1 else (name,)
        if self.kind(name) == "clock":
            dates = [twin for twin in twins if self.kind(twin) == "dates"]
            if dates:
                return self._completed(role, dates[0])
            if role in ("arrival", "event_time"):
                dates = [
                    other
                    for other in self.free()
                    if re.search(_DATE_OR_TIME, words(other)) or is_text(self.source.sample[other])
                ]
                dates = [
                    d
                    for d in dates
                    if self.kind(d) == "dates" and not re.search(_NOT_WHAT_HAPPENED, words(d))
                ]
                return (dates[0], name) if len(dates) == 1 else (name,)
        return (name,)

    def _is_half_of_a_time(self, name: str) -> bool:
        twins = [
            other for other in self.source.columns if other != name and self._stem(other) == self._stem(name)
        ]
        return bool(twins) and len(self._completed("", name)) == 2

    def _is_time_of_day(self, name: str) -> bool:
        spelled = self.kind(name) is not None and not self._holds_numbers(name)
        if spelled or not re.search(r"time|tm\b|hour|zeit|hora|heure", words(name)):
            return self.kind(name) == "clock"
        times = parse_times_of_day(self.source.sample[name])
        return bool(np.isfinite(times.seconds).sum() > 9 * times.unreadable.sum())

    def _holds_moments(self, name: str) -> bool:
        """`Time to answer` may be written as a time of day is, and `Admission No` may look like an epoch."""
        if self.kind(name) in (None, "empty"):
            return False
        if self.kind(name) == "clock":
            return not re.search(_LENGTH_WORDS, words(name))
        return not (re.search(_CODE, words(name)) and self._holds_numbers(name))

    def _holds_numbers(self, name: str) -> bool:
        return bool(matches(as_text(self.source.sample[name]), NUMBER).mean() > 0.5)

    @staticmethod
    def _stem(name: str) -> str:
        return " ".join(re.sub(_DATE_OR_TIME, "", words(name)).split())
