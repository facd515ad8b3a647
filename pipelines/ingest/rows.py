"""The columns that a layout needs, with an account of every row that is left out."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from ...models.errors import InputError
from .. import limits
from ..data.wording import listing, plural
from ..read_options import ReadOptions
from .sources import Source
from .text import Column, as_text, categories, flags, is_text, matches, pc, tidy

_TOTAL = r"^\W*((grand|sub) ?)?(totals?|totaal|totale|sum|summe|gesamt|average|mean|count)\b"
_TOTAL += r"|^\(?\d+ (row|record)s?\b"
_FOOTNOTE = r"^\W*(end of|generated|exported|printed|report|page|source|note)\b"
_RULE = r"^[-=+ ]{3,}$|^```"
_TIME = r"\d[-/.]\w+[-/.]\d|\d{8}|^\d{5}([.,]\d+)?$|\d,? (19|20)\d\d\b|\d [a-z]{3,9} \d\d"
_FEW_ROWS, _FEW_SHARE = 3, 0.1  # to drop more bad rows than this would be to lose the log
_EMPTY = -1  # an empty line is not a row


class Rows:
    """Rows are marked rather than removed, so that a message can always name the line in the file."""

    def __init__(self, source: Source, names: Iterable[str], options: ReadOptions) -> None:
        self.source, self.options = source, options
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.objections: list[str] = []  # reasons to think that the whole is misread
        filters = parse_filters(options.where).items()
        conditions = {(source.require(name, "--where"), wanted): values for (name, wanted), values in filters}
        # Totals are labelled in the first column.
        margin = source.columns[:1] if source.typed_by_hand else []
        self._columns = source.read(list(dict.fromkeys([*names, *margin, *(name for name, _ in conditions)])))
        self._fate = np.zeros(len(next(iter(self._columns.values()))), dtype=np.int8)
        self._reasons = ["kept"]
        self._drop_furniture()
        if not self.alive.any():
            raise InputError(f"{source.label} has a header but no rows: export the log again.")
        for (name, wanted), values in conditions.items():
            self._filter(name, values, wanted)

    def __getitem__(self, name: str) -> Column:
        return self._columns[name]

    def __len__(self) -> int:
        return len(self._fate)

    @property
    def alive(self) -> np.ndarray:
        return self._fate == 0

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self._fate != _EMPTY))

    @property
    def dropped(self) -> dict[str, int]:
        counts = np.bincount(self._fate[self._fate > 0], minlength=len(self._reasons))
        return {reason: int(count) for reason, count in zip(self._reasons, counts, strict=True) if count}

    def in_use(self, codes: np.ndarray, count: int) -> np.ndarray:
        """Which of so many labels a surviving row has."""
        used = np.zeros(count, dtype=bool)
        used[codes[self.alive]] = True
        return used

    def drop(self, which: np.ndarray, reason: str) -> None:
        """Leave out these rows. A row counts once, under the first reason found."""
        if reason not in self._reasons:
            self._reasons.append(reason)
        self._fate[which & self.alive] = self._reasons.index(reason)

    def refuse(self, problem: str, remedy: str = "correct the file", count: int = 0) -> None:
        """Stop, unless bad rows are to be dropped. That is not offered if their `count` is large."""
        if not self.options.skip_bad_rows:
            few = count <= max(_FEW_ROWS, _FEW_SHARE * self.count) and count < self.count
            raise InputError(
                f"{problem}: {remedy}{', or drop such rows with --skip-bad-rows' if few else ''}."
            )

    def unreadable(self, which: np.ndarray, name: str, what: str) -> None:
        if count := np.count_nonzero(which := which & self.alive):
            others = f" (nor {count - 1:,} more)" if count > 1 else ""
            number = re.fullmatch(r"[\d.]+", self._cell(name, int(which.argmax())))
            remedy = "give --time-unit if the column counts from zero" if number else "correct the file"
            if count > self.count / 2:
                remedy += ", or name another column"
            self.refuse(f"Cannot read {self.example(which, name)} as a {what}{others}", remedy, int(count))
            self.drop(which, f"unreadable {what}")

    def example(self, which: np.ndarray, name: str) -> str:
        """The first of these rows' cells, and where to find it."""
        row = int(which.argmax())
        return f"{self._cell(name, row)[:60]!r} in column {name!r} ({self.source.locate(row)})"

    def dropped_table(self) -> pd.DataFrame:
        """The dropped rows in full, as they were written."""
        rows = np.flatnonzero(self._fate > 0)
        account = {
            "dropped_because": np.array(self._reasons)[self._fate[rows]],
            "found_at": [self.source.locate(row) for row in rows.tolist()],
        }
        return pd.concat([pd.DataFrame(account), self.source.take(rows)], axis="columns")

    def split(self, name: str) -> dict[str, Source]:
        """A source for each value that the surviving rows have in this column."""
        codes, labels = categories(self[name])
        used = np.flatnonzero(self.in_use(codes, len(labels)))
        limits.GROUPS.check(len(used), f"Column {name!r}")
        order = np.argsort(codes, kind="stable")
        bounds = np.searchsorted(codes[order], np.arange(len(labels) + 1))
        # Joined once, or every group would join the chunks again.
        cells = {
            column: pa.chunked_array([values.combine_chunks()]) for column, values in self._columns.items()
        }
        return {
            labels[i]: self.source.subset(cells, order[bounds[i] : bounds[i + 1]], labels[i]) for i in used
        }

    def release(self) -> None:
        """Free the cells, once they have become arrays."""
        self._columns = {}
        pa.default_memory_pool().release_unused()

    def _cell(self, name: str, row: int) -> str:
        return as_text(self._columns[name].slice(row, 1))[0].as_py()

    def _drop_furniture(self) -> None:
        """Empty lines, totals and repeated headers, which surround a table in a report."""
        if not self.source.typed_by_hand:
            return
        columns = {name: column for name, column in self._columns.items() if is_text(column)}
        margin = self.source.columns[0]
        # `Total knee replacement` heads a real visit, which has a time. A footnote may have one in its
        # margin.
        rows = np.arange(len(self))
        # A column of times leaves the others few rows to search.
        for name in sorted(columns, key=lambda name: -matches(columns[name][:100], _TIME).sum()):
            left = columns[name] if len(rows) == len(self) else columns[name].take(rows)
            rows = rows[~matches(left, rf"^\s*\d*({_TIME})" if name == margin else _TIME)]
        cells = {name: as_text(column.take(rows)) for name, column in columns.items()}

        def among_all(found: np.ndarray) -> np.ndarray:
            return np.bincount(found, minlength=len(self)) > 0

        if not len(rows) or margin not in cells:
            return
        blank = rows[np.all([flags(pc.equal(text, "")) for text in cells.values()], axis=0)]
        if len(empty := blank[(self.source.take(blank, partitions=False) == "").all(axis="columns")]):
            self.notes.append(f"{plural(len(empty), 'empty line')} skipped.")
        self._fate[np.append(empty, rows[matches(cells[margin], _RULE)])] = _EMPTY
        headers = [flags(pc.equal(pc.utf8_lower(text), name.lower())) for name, text in cells.items()]
        self.drop(among_all(rows[np.sum(headers, axis=0) >= 2]), "repeated header")
        self.drop(among_all(rows[matches(cells[margin], _TOTAL)]), "total row")
        self.drop(among_all(rows[matches(cells[margin], _FOOTNOTE)]), "footnote")

    def _filter(self, name: str, values: list[str], wanted: bool) -> None:
        codes, labels = categories(self[name])
        listed = np.array([is_listed(label, values) for label in labels])
        if wanted and not listed.any():
            raise InputError(
                f"No row has {listing(values)} in column {name!r}, whose values are {listing(labels)}."
            )
        self.drop(listed[codes] != wanted, "excluded by --where")


def parse_filters(where: Iterable[str] | Mapping[str, object]) -> dict[tuple[str, bool], list[str]]:
    """Values by column and by whether they are wanted. Several wanted values of a column are alternatives."""
    if isinstance(where, Mapping):
        listed = {name: v if isinstance(v, list | tuple | set) else [v] for name, v in where.items()}
        where = [f"{name}={value}" for name, values in listed.items() for value in values]
    conditions: dict[tuple[str, bool], list[str]] = {}
    for text in where:
        parts = re.fullmatch(r"(.+?)(!?)=(.*)", text, re.DOTALL)
        if not parts:
            raise InputError(f"{text!r} is not a filter: write COLUMN=VALUE or COLUMN!=VALUE.")
        conditions.setdefault((parts[1].strip(), not parts[2]), []).append(parts[3])
    return conditions


def is_listed(label: str, values: list[str]) -> bool:
    return tidy(label).casefold() in (tidy(value).casefold() for value in values)
