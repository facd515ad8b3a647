"""One log of many queues, split so that each queue can be read on its own, anywhere."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from .. import limits
from ..data.counts import Counts
from ..data.log import Log
from ..data.sorting import BLANK
from ..read_options import ReadOptions
from .counts import counts_in, data_in, has_counts
from .folders import Partition, find_files
from .layout import Layout
from .reader import read_source, recognise
from .report_cells import as_rows
from .rows import Rows, is_listed, parse_filters
from .sources import Source, open_files, open_source
from .text import key, tidy
from .times import date_order


@dataclass(frozen=True)
class FilesOfGroup:
    """A group with files of its own. Nobody opens them but the worker that analyses it."""

    label: str
    files: list[tuple[Path, Partition]]
    options: ReadOptions

    def read(self) -> tuple[Log | Counts, Rows]:
        if missing := [path for path, _ in self.files if not path.exists()]:
            raise InputError(
                f"The worker cannot see {str(missing[0])!r}: put the log where every worker finds it under "
                "the same path, or run without --scheduler."
            )
        source = Source(open_files(self.files, self.options), self.label)
        return data_in(source, self.options)


@dataclass(frozen=True)
class RowsOfGroup:
    """A group that shares files with others. They are read once, and each worker is sent its own rows."""

    label: str
    source: Source
    layout: Layout | None  # None for counts
    options: ReadOptions

    def read(self) -> tuple[Log | Counts, Rows]:
        source = replace(self.source, name=self.label)
        return (
            read_source(source, self.layout, self.options) if self.layout else counts_in(source, self.options)
        )


Group = FilesOfGroup | RowsOfGroup


def split_log(source: Any, by: str, options: ReadOptions) -> tuple[list[Group], list[Path]]:
    """The groups in order of their labels, and the files that they come from."""
    items = source if isinstance(source, list | tuple) else [source]
    files = [file for item in items if isinstance(item, str | os.PathLike) for file in find_files(item)]
    partitioned = files and all(key(by) in map(key, partition) for _, partition in files)
    groups = _by_partition(files, by, options) if partitioned else _by_column(source, by, options)
    return groups, [path for path, _ in files]


def _by_partition(files: list[tuple[Path, Partition]], by: str, options: ReadOptions) -> list[Group]:
    filters = parse_filters(options.where)
    own: dict[str, list[tuple[Path, Partition]]] = {}
    for path, partition in files:
        values = {key(name): value for name, value in partition.items()}
        tests = ((values.get(key(name)), listed, wanted) for (name, wanted), listed in filters.items())
        if all(value is None or is_listed(value, listed) == wanted for value, listed, wanted in tests):
            own.setdefault(tidy(values[key(by)]), []).append((path.absolute(), partition))
    if not own:
        raise InputError("No partition of the log passes --where: check its values against the folder names.")
    limits.GROUPS.check(len(own), f"Column {by!r}")
    return [FilesOfGroup(label or BLANK, own[label], options) for label in sorted(own)]


def _by_column(given: Any, by: str, options: ReadOptions) -> list[Group]:
    source = open_source(given, options)
    by = source.require(by, "--by")
    if has_counts(source, options):
        source = as_rows(source)
        groups = Rows(source, source.columns, options).split(by)
        return [RowsOfGroup(label or BLANK, group, None, options) for label, group in groups.items()]
    layout = recognise(source, options)
    # Finding exact duplicates, and writing dropped rows out, take the whole row.
    whole_rows = "visit_id" in layout.columns or layout.ids or options.dropped_rows is not None
    rows = Rows(source, source.columns if whole_rows else [*source.columns[:1], *layout.needs(), by], options)
    sources = rows.split(by)
    if "queue" in layout.columns:
        sources.pop("NONE", None)  # where Asterisk logs what belongs to no queue
    if options.date_order is None:
        roles = layout.columns.keys() & {"arrival", "service_start", "departure", "event_time"}
        with suppress(InputError):  # a small group may fit both orders when the whole log fits one
            order = date_order({layout.columns[role][0]: rows[layout.columns[role][0]] for role in roles})
            options = replace(options, date_order=order)
    return [RowsOfGroup(label or BLANK, group, layout, options) for label, group in sources.items()]
