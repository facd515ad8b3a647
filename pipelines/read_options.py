"""The options for reading a log, declared once for Python, the command line and TOML files.

The command line builds its help from this module, so it imports nothing slow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Any, NamedTuple

COLUMNS, TIMES, ROWS = "Columns (guessed when absent)", "Times and text", "Rows"
REPORTS = "Reports by interval"


class Help(NamedTuple):
    panel: str
    metavar: str
    text: str


@dataclass(frozen=True)
class ReadOptions:
    """A column option is a name, names joined by `+` (a date and a time, or durations to add), or `none`."""

    arrival: Annotated[
        str | None, Help(COLUMNS, "COLUMN", "When the visit began. DATE+TIME joins two columns.")
    ] = None
    service_start: Annotated[
        str | None, Help(COLUMNS, "COLUMN", "When a server took it. 'none' stops any guess.")
    ] = None
    departure: Annotated[str | None, Help(COLUMNS, "COLUMN", "When it ended; empty for an open stay.")] = None
    outcome: Annotated[str | None, Help(COLUMNS, "COLUMN", "Whether it was served or abandoned.")] = None
    server: Annotated[str | None, Help(COLUMNS, "COLUMN", "The agent or bed.")] = None
    customer: Annotated[
        str | None, Help(COLUMNS, "COLUMN", "The caller or patient, to find repeat contacts.")
    ] = None
    visit_id: Annotated[
        str | None, Help(COLUMNS, "COLUMN", "The visit's own id, to drop duplicates or join events.")
    ] = None
    wait: Annotated[str | None, Help(COLUMNS, "COLUMN", "Time spent waiting. A+B adds two columns.")] = None
    service_time: Annotated[
        str | None,
        Help(COLUMNS, "COLUMN", "Time spent in service. With counts, a column or a duration such as 4min."),
    ] = None
    wrap_up: Annotated[
        str | None, Help(COLUMNS, "COLUMN", "After-call work, which keeps the server busy.")
    ] = None
    stay: Annotated[
        str | None,
        Help(
            COLUMNS,
            "COLUMN",
            "Time from arrival to departure. With counts, a column or a duration such as 4d.",
        ),
    ] = None
    event: Annotated[
        str | None,
        Help(
            COLUMNS,
            "COLUMN",
            "With one row an event: its kind. --arrival, --service-start and --departure then name kinds.",
        ),
    ] = None
    event_time: Annotated[str | None, Help(COLUMNS, "COLUMN", "With one row an event: its time.")] = None
    category: Annotated[
        str | None, Help(COLUMNS, "COLUMN", "The kind of visit, such as a priority. Never guessed.")
    ] = None
    stage: Annotated[
        Sequence[str],
        Help(
            COLUMNS,
            "COLUMN",
            "The ward or step of each row. Or repeat it to name a column of times for each stage.",
        ),
    ] = ()
    journey: Annotated[str | None, Help(COLUMNS, "COLUMN", "The id that joins the stays of one person.")] = (
        None
    )

    counts: Annotated[
        str | None, Help(REPORTS, "COLUMN", "The arrivals in each interval. 'none' reads the rows as visits.")
    ] = None
    census: Annotated[
        str | None, Help(REPORTS, "COLUMN", "The number present at the end of each interval.")
    ] = None
    patience: Annotated[
        str | timedelta | None,
        Help(
            REPORTS,
            "DURATION",
            "How long people wait before giving up, on average. By default they never do.",
        ),
    ] = None
    service_cv: Annotated[
        str | float | None,
        Help(
            REPORTS,
            "NUMBER",
            "The standard deviation of the handling time or stay over its mean. By default 1.",
        ),
    ] = None

    timezone: Annotated[str | None, Help(TIMES, "ZONE", "The log's clock, such as America/New_York.")] = None
    date_order: Annotated[str | None, Help(TIMES, "ORDER", "day-first, month-first or year-first.")] = None
    time_unit: Annotated[str | None, Help(TIMES, "UNIT", "The unit of bare numbers: ms, s, min, h or d.")] = (
        None
    )
    abandoned: Annotated[
        Sequence[str], Help(TIMES, "LABEL", "An outcome that means giving up. Repeatable.")
    ] = ()
    encoding: Annotated[str | None, Help(TIMES, "NAME", "A text file's encoding, such as cp1250.")] = None
    sheet: Annotated[str | None, Help(TIMES, "NAME", "The sheet of a workbook.")] = None

    since: Annotated[
        str | date | None,
        Help(ROWS, "TIME", "Learn from this time on. Those still there from before count as present."),
    ] = None
    until: Annotated[
        str | date | None, Help(ROWS, "TIME", "Keep arrivals before this time, or through this date.")
    ] = None
    where: Annotated[
        Sequence[str] | Mapping[str, Any],
        Help(ROWS, "COLUMN=VALUE", "Keep rows with this value, or with != those without. Repeatable."),
    ] = ()
    drop_open_after: Annotated[
        str | timedelta | None,
        Help(ROWS, "DURATION", "Drop open stays older than this, whose departure was never recorded."),
    ] = None
    close_open_after: Annotated[
        str | timedelta | None,
        Help(ROWS, "DURATION", "Keep open stays that are silent for longer, as ended at an unknown time."),
    ] = None
    merge_overlaps: Annotated[bool, Help(ROWS, "", "Join the stays of one customer that overlap.")] = False
    trust_reading: Annotated[bool, Help(ROWS, "", "Go on even if the log as a whole seems misread.")] = False
    skip_bad_rows: Annotated[bool, Help(ROWS, "", "Drop and count unreadable rows instead of stopping.")] = (
        False
    )
    dropped_rows: Annotated[
        Any, Help(ROWS, "FILE", "Write the dropped rows, each with its reason, to this CSV file.")
    ] = None


def flag(name: str) -> str:
    """An option as the command line spells it."""
    return "--" + name.replace("_", "-")
