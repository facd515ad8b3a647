"""From a source to a validated log: open it, recognise its layout, convert, validate."""

import codecs
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ..data.clock import Clock
from ..data.log import Log
from ..data.time_units import UNITS, parse_duration
from ..data.wording import listing
from ..outputs import csv_text, protect, write_text
from ..read_options import ReadOptions
from . import event_rows, journeys, vendors, visit_rows
from .columns import Picker
from .dates import ORDERS
from .layout import Layout
from .report_layouts import refuse_report
from .roles import unused
from .roles.labels import guess_channel
from .rows import Rows
from .sources import Source, open_source
from .validation import validate


def read_log(
    source: Any,
    *,
    arrival: str | None = None,
    service_start: str | None = None,
    departure: str | None = None,
    outcome: str | None = None,
    server: str | None = None,
    customer: str | None = None,
    timezone: str | None = None,
    **options: Any,
) -> Log:
    """Read a path, several paths, a folder, a DataFrame or an Arrow table.

    Columns that are not named are guessed, and `log.summary()` says how. A column is a name, a date and a
    time joined by `+`, or "none" to stop a guess.

    Args:
        source: The log.
        arrival: The column of the times at which visits began.
        service_start: When a server took each visit.
        departure: When it ended; empty for an open stay.
        outcome: Whether it was served or abandoned.
        server: The agent or bed.
        customer: The caller or patient.
        timezone: The log's clock, such as "America/New_York".
        **options: Every other reading option of the command line, such as `date_order="day-first"`,
            `where={"ward": "A"}`, `since="2024-03-01"` or `category="priority"`.

    Returns:
        A `Log`, whose times are in seconds since 1970.

    Example:
        >>> stays = pd.DataFrame({"admitted": ["2024-03-14 09:00"], "discharged": ["2024-03-14 11:00"]})
        >>> read_log(stays).to_dict()["mean_stay_seconds"]
        7200.0
    """
    settings = check_options(
        arrival=arrival,
        service_start=service_start,
        departure=departure,
        outcome=outcome,
        server=server,
        customer=customer,
        timezone=timezone,
        **options,
    )
    opened = open_source(source, settings)
    log, rows = read_source(opened, recognise(opened, settings), settings)
    if settings.dropped_rows is not None:
        protect(opened.paths, [Path(settings.dropped_rows)])
        write_text(settings.dropped_rows, csv_text(rows.dropped_table()))
    return log


def check_options(**given: Any) -> ReadOptions:
    known = [field.name for field in fields(ReadOptions)]
    if unknown := given.keys() - known:
        raise InputError(
            f"There is no reading option {listing(sorted(unknown))}: the options are {', '.join(known)}."
        )
    options = ReadOptions(**{name: value for name, value in given.items() if value is not None})
    lists = {
        name: (value,)
        for name in ("abandoned", "where", "stage")
        if isinstance(value := getattr(options, name), str)
    }
    options = replace(options, **lists)
    if options.date_order not in (None, *ORDERS):
        raise InputError(f"{options.date_order!r} is not a date order: choose from {listing(ORDERS)}.")
    if options.time_unit not in (None, *UNITS):
        raise InputError(f"{options.time_unit!r} is not a unit of time: choose from ms, s, min, h and d.")
    try:
        "".encode(codecs.lookup(options.encoding or "utf-8").name)
    except LookupError:
        raise InputError(
            f"{options.encoding!r} is not an encoding: use a name such as utf-8 or cp1250."
        ) from None
    for longest in filter(None, (options.drop_open_after, options.close_open_after)):
        parse_duration(longest)
    Clock(options.timezone)
    return options


def recognise(source: Source, options: ReadOptions) -> Layout:
    refuse_report(source, options)
    layout = (
        journeys.recognise(Picker(source, options))
        or vendors.recognise(Picker(source, options))
        or event_rows.recognise(Picker(source, options))
        or visit_rows.recognise(Picker(source, options))
    )
    # Apart from the other roles, since a column may be both the category and, say, the outcome.
    picker = Picker(source, options)
    picker.take_given("category")
    picker.chosen = layout.columns | picker.chosen
    guess_channel(picker)
    return replace(
        layout,
        columns=picker.chosen,
        notes=(*layout.notes, *unused.passed_over(picker)),
        warnings=(*layout.warnings, *unused.rivals(picker)),
    )


def read_source(source: Source, layout: Layout, options: ReadOptions) -> tuple[Log, Rows]:
    """The log, and the account of its rows."""
    # Between visits, an id matters only to the few that are otherwise alike, so it is fetched for those
    # alone.
    rows = Rows(source, layout.needs() if "event" in layout.columns else layout.needs("visit_id"), options)
    rows.notes += journeys.suggestion(source, options)
    return validate(rows, layout.convert(rows, layout.columns), layout), rows
