"""The means of telling which column is which: options, names and contents. `roles` puts them to use."""

import re
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ...models.errors import InputError
from ..data.wording import listing
from ..read_options import ReadOptions, flag
from .sources import Source
from .text import as_text, id_codes, is_text, key, matches, words
from .times import NUMBER, kind_of_times, parse_times, parse_times_of_day
from .vocabulary import (
    BEGIN,
    CODE,
    DATE_OR_TIME,
    LABEL_ROLES,
    LENGTH_WORDS,
    NOT_WHAT_HAPPENED,
    SERVICE_START,
    STEP_ON_THE_WAY,
    TIME_ROLES,
)

Names = tuple[str, ...]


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
            named = [name for name in self.named(pattern) if not re.search(NOT_WHAT_HAPPENED, words(name))]
            if role == "arrival" and pattern == BEGIN:  # `service_start` is not the start of the visit
                named = [name for name in named if not re.search(SERVICE_START[0], words(name))]
            timed = [name for name in named if self._holds_moments(name)]
            if role == "departure":  # `Triage End` is not the end of the visit, if anything else could be
                timed = [name for name in timed if not re.search(STEP_ON_THE_WAY, words(name))] or timed
            if role != "arrival" and not timed:
                timed = [
                    name for name in named if self.kind(name) == "empty" and self._stem(name) != words(name)
                ]
            stamps = [name for name in timed if self.kind(name) == "stamps"]
            if pattern == patterns[0] and len(stamps) == 1:  # exports often add its date and time apart
                timed = stamps
            found = list(dict.fromkeys(self._completed(role, name) for name in timed))
            halves = {(names[1],) for names in found if len(names) == 2}
            found = [names for names in found if names not in halves]
            fitting = [names for names in found if self.fits_order(role, names)]
            # The only name for an end is kept even so, which lets swapped columns be reported as such.
            self.settle(role, fitting or (found if required else []), required)

    def follows(self, earlier: Names, later: Names) -> float:
        """The share of the sampled rows in which two timestamps are in this order; NaN if none can tell."""
        kinds = [self.kind(names[0]) if len(names) == 1 else None for names in (earlier, later)]
        if kinds not in (["stamps"] * 2, ["dates"] * 2):
            return np.nan
        cells, shares = {name: self.source.sample[name] for name in earlier + later}, []
        for order in [self.options.date_order] if self.options.date_order else ["day-first", "month-first"]:
            times = parse_times(cells, order)
            elapsed = times[later[0]].seconds - times[earlier[0]].seconds
            known = elapsed[np.isfinite(elapsed)]
            shares.append((len(known), float(np.mean(known >= 0)) if len(known) else np.nan))
        return max(shares)[1]

    def fits_order(self, role: str, names: Names) -> bool:
        """Whether these times mostly lie between the arrival and the departure, where those are known."""
        arrival, departure = self.chosen.get("arrival", ()), self.chosen.get("departure", ())
        late = role == "service_start" and self.follows(names, departure) < 0.5
        return not (late or self.follows(arrival, names) < 0.5)

    def in_order(self, names: list[str]) -> list[str]:
        """Columns of times, from the one that usually comes first."""
        return sorted(names, key=lambda name: sum(self.follows((name,), (other,)) < 0.5 for other in names))

    def distinct_share(self, name: str) -> float:
        """Distinct values over filled cells in the sample: 1 for a column that never repeats, 0 if empty."""
        codes = id_codes(self.source.sample[name], ("none",))
        return (codes.max() + 1) / max(np.count_nonzero(codes >= 0), 1)

    def guess_from_order(self) -> None:
        """Just two columns of times, and a name that says nothing: the earlier is the arrival."""
        wanted = [role for role in ("arrival", "departure") if self.wants(role)]
        known = [name for role in ("arrival", "departure") for name in self.chosen.get(role, ())]
        midway = NOT_WHAT_HAPPENED + ("|".join(["", STEP_ON_THE_WAY, *SERVICE_START]) if known else "")
        others = [name for name in self.time_columns() if not re.search(midway, words(name))]
        if len(others) != len(wanted) or len(known + others) != 2:
            return
        if any(self.kind(name) == "clock" for name in known + others):
            return
        roles = dict(zip(("arrival", "departure"), self.in_order(known + others), strict=True))
        if any(
            self.chosen.get(role, (name,)) != (name,) and role not in self.guessed
            for role, name in roles.items()
        ):
            return
        self.chosen |= {role: (name,) for role, name in roles.items()}
        self.guessed += wanted
        self.warnings.append(
            f"Only their order suggests that {roles['arrival']!r} is the arrival and {roles['departure']!r} "
            "the departure: confirm with --arrival and --departure."
        )

    def time_columns(self) -> list[str]:
        """The unused columns that spell out times. Numbers are left out, since ids look like epochs."""
        sample = self.source.sample
        spelled = [
            name for name in self.free() if matches(as_text(sample[name]), r"\d[-/:. ]\w+[-/:. ]|\d:\d").any()
        ]
        return [name for name in spelled if self.kind(name) not in (None, "empty")]

    def missing(self, role: str, alternatives: str = "") -> InputError:
        """The refusal for want of a time, with the options that could lead somewhere."""
        times = self.time_columns()
        dated = self.in_order([name for name in times if self.kind(name) != "clock"][:12])
        known = f"its columns are {listing(self.source.columns, 30)}"
        if times:
            other = "other " if self.chosen.keys() & TIME_ROLES else ""
            known = f"{other}times are in {listing(dict.fromkeys(dated + times))}"
        remedy = f"name it with {flag(role)}{alternatives}"
        if role == "arrival" and len(dated) > 1:
            remedy += f', as in --arrival "{dated[0]}" --departure "{dated[-1]}", which come first and last'
        elif not times and role != "departure":
            remedy = f"export a column of times or, if numbers count from zero, {remedy} and give --time-unit"
        elif not times or (role == "arrival" and len(times) == 1 and not self.chosen.keys() & TIME_ROLES):
            remedy = (
                "one time a row gives no stay, so export a column for --departure, name a duration with "
                "--stay or --service-time, or, if each row is an event, name its kind with --event"
            )
        return InputError(
            f"{self.source.label} has no {role.replace('_', ' ')} column that can be recognised ({known}): "
            f"{remedy}."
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
                    if re.search(DATE_OR_TIME, words(other)) or is_text(self.source.sample[other])
                ]
                dates = [
                    d for d in dates if self.kind(d) == "dates" and not re.search(NOT_WHAT_HAPPENED, words(d))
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
            return not re.search(LENGTH_WORDS, words(name))
        return not (re.search(CODE, words(name)) and self._holds_numbers(name))

    def _holds_numbers(self, name: str) -> bool:
        return bool(matches(as_text(self.source.sample[name]), NUMBER).mean() > 0.5)

    @staticmethod
    def _stem(name: str) -> str:
        return " ".join(re.sub(DATE_OR_TIME, "", words(name)).split())
