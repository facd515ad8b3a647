"""From a source to counts by interval, and the choice between counts and a log."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError
from .. import limits
from ..data.counts import CV_RANGE, Assumed, Counts, interval_edges
from ..data.log import Log
from ..data.records import Reading
from ..data.time_units import MINUTE, parse_duration
from ..outputs import csv_text, protect, write_text
from ..read_options import ReadOptions, flag
from . import event_rows, journeys, report_rows, vendors
from .columns import Names, Picker
from .instants import read_instants
from .layout import Layout, Visits
from .reader import check_options, read_source, recognise
from .report_cells import as_rows, grid_columns
from .report_layouts import (
    declined,
    is_report,
    label_columns,
    lists_arrivals,
    pick_counts,
    pick_time,
    stated_duration,
)
from .rows import Rows
from .sources import Source, open_source
from .validation import validate

FINEST = 5 * MINUTE  # the interval in which rows of arrivals are counted
_VISITS_ONLY = ("service_start", "outcome", "wait", "event", "event_time", "category", "drop_open_after")


def read_counts(
    source: Any,
    *,
    arrival: str | None = None,
    counts: str | None = None,
    census: str | None = None,
    departure: str | None = None,
    service_time: str | None = None,
    stay: str | None = None,
    timezone: str | None = None,
    **options: Any,
) -> Counts:
    """Read a report by interval, a daily return, a grid of days by times, or a list of arrivals.

    Columns that are not named are guessed, and `summary()` says how.

    Args:
        source: Whatever `read_log` takes.
        arrival: The column of the times at which intervals begin.
        counts: The arrivals in each interval.
        census: The number present at its end.
        departure: The number who left in it.
        service_time: A column of mean handling times, or a duration such as "4min".
        stay: The same for whole stays.
        timezone: The report's clock, such as "America/New_York".
        **options: Those of `read_log`. `patience="3min"` and `service_cv=0.8` state what counts cannot show.

    Returns:
        `Counts`, which `fit`, `forecast`, `backtest`, `staff` and `analyze` take in place of a log.

    Example:
        >>> read_counts(sample_path("call-report")).width
        1800.0
    """
    named = {"arrival": arrival, "counts": counts, "census": census, "departure": departure}
    settings = check_options(**named, service_time=service_time, stay=stay, timezone=timezone, **options)
    opened = open_source(source, settings)
    return _finished(*counts_in(opened, settings), opened, settings)


def read_data(source: Any, **options: Any) -> Log | Counts:
    """A log or counts, whichever the source holds."""
    settings = check_options(**options)
    opened = open_source(source, settings)
    return _finished(*data_in(opened, settings), opened, settings)


def data_in(source: Source, options: ReadOptions) -> tuple[Log | Counts, Rows]:
    """Whichever the source holds, and the account of its rows."""
    if has_counts(source, options):
        return counts_in(source, options)
    for name in ("patience", "service_cv"):
        if getattr(options, name) is not None:
            raise InputError(f"{flag(name)} is for counts; a log of visits shows its own. Leave it out.")
    return read_source(source, recognise(source, options), options)


def has_counts(source: Source, options: ReadOptions) -> bool:
    """Whether the source gives counts, and no visits."""
    if is_report(source, options) or stated_duration(source, options):
        return True
    # These are known by their names, which is quicker than by what their columns hold.
    if any(each.recognise(Picker(source, options)) for each in (journeys, vendors)):
        return False
    return lists_arrivals(source, options) and not event_rows.recognise(Picker(source, options))


def counts_in(source: Source, options: ReadOptions) -> tuple[Counts, Rows]:
    """The counts, and the account of their rows."""
    for name in _VISITS_ONLY:
        if getattr(options, name) is not None and not declined(getattr(options, name)):
            raise InputError(f"{flag(name)} needs one row a visit, which {source.label} lacks: leave it out.")
    picker = Picker(as_rows(source), options)
    if not pick_time(picker):
        raise picker.missing("arrival")
    # A report too short to be recognised must still not be counted row by row.
    if is_report(source, options) or not (lists_arrivals(source, options) or declined(options.counts)):
        counts, rows = _from_report(picker, grid=bool(grid_columns(source.parts[0][0].columns)))
    else:
        counts, rows = _from_arrivals(picker)
    assumed = _assumed(source, options, whole_stay="stay" in picker.chosen)
    return replace(counts, reading=replace(counts.reading, paths=source.paths), assumed=assumed), rows


def _finished(data: Any, rows: Rows, source: Source, options: ReadOptions) -> Any:
    if options.dropped_rows is not None:
        protect(source.paths, [Path(options.dropped_rows)])
        write_text(options.dropped_rows, csv_text(rows.dropped_table()))
    return data


def _from_report(picker: Picker, grid: bool) -> tuple[Counts, Rows]:
    pick_counts(picker)
    columns, labels = picker.chosen, label_columns(picker)
    rows = Rows(
        picker.source, [*(name for each in columns.values() for name in each), *labels], picker.options
    )
    clock, edges, width, reported = report_rows.convert(rows, columns, labels)
    reading = Reading(
        rows=rows.count,
        layout="a grid of days by times, each cell a row" if grid else "one row an interval",
        columns={} if grid else {role: "+".join(names) for role, names in columns.items()},
        guessed=() if grid else tuple(picker.guessed),
        dropped=rows.dropped,
        notes=tuple(dict.fromkeys(rows.notes)),
        warnings=(*picker.warnings, *rows.warnings),
    )
    return Counts(edges, width, reported, clock, picker.source.name, reading), rows


def _from_arrivals(picker: Picker) -> tuple[Counts, Rows]:
    """Rows of arrivals pass the checks of a log, as visits of no length, and are then counted."""

    def convert(rows: Rows, columns: dict[str, Names]) -> Visits:
        times, clock = read_instants(rows, {"arrival": columns["arrival"]})
        return Visits(clock, times["arrival"], times["arrival"].copy(), np.zeros(len(rows), bool))

    picker.take_given("visit_id")
    picker.guess_labels("visit_id")
    layout = Layout.picked("one row an arrival", convert, picker)
    rows = Rows(picker.source, layout.needs("visit_id"), picker.options)
    log = validate(rows, convert(rows, layout.columns), layout)
    width, clock = max(log.resolution, FINEST), log.clock
    first = float(clock.instant(clock.local(log.start) // width * width))
    limits.INTERVALS.check((log.end - first) / width, picker.source.label)
    edges = interval_edges(clock, first, width, int((log.end - first) // width) + 2)
    edges = edges[: np.searchsorted(edges, log.end, side="right") + 1]
    arrivals = np.diff(np.searchsorted(log.arrival, edges)).astype(float)
    for start, end in np.searchsorted(edges, log.gaps):
        arrivals[start:end] = np.nan
    note = "No column says when anybody left, so each row is read as one arrival, and counted."
    # Objections are to the lengths of visits, and these rows claim none.
    reading = replace(log.reading, notes=(*log.reading.notes, note), objections=())
    return Counts(edges, width, {"arrivals": arrivals}, clock, log.name, reading), rows


def _assumed(source: Source, options: ReadOptions, whole_stay: bool) -> Assumed:
    given = [each for each in (options.service_time, options.stay) if each and not declined(str(each))]
    if len(given) > 1:
        raise InputError("Counts take either --service-time or --stay: leave one out.")
    try:
        cv = None if options.service_cv is None else float(options.service_cv)
    except ValueError:
        cv = np.nan
    if cv is not None and not CV_RANGE[0] <= cv <= CV_RANGE[1]:
        raise InputError(
            f"--service-cv is a standard deviation over a mean, from {CV_RANGE[0]} to {CV_RANGE[1]:g}, "
            f"not {options.service_cv!r}."
        )
    patience = None if options.patience is None else parse_duration(options.patience)
    return Assumed(stated_duration(source, options), whole_stay or given == [options.stay], cv, patience)
