"""The options for reading a log, declared once for Python, the command line and TOML files.

The command line builds its help from this module, so it imports nothing slow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

COLUMNS, TIMES, ROWS = "Columns (guessed when absent)", "Times and text", "Rows"


def _option(panel: str, metavar: str, text: str, default: Any = None) -> Any:
    return field(default=default, metadata={"panel": panel, "metavar": metavar, "help": text})


@dataclass(frozen=True)
class ReadOptions:
    """A column option is a name, names joined by `+` (a date and a time, or durations to add), or `none`."""

    arrival: str | None = _option(COLUMNS, "COLUMN", "When the visit began. DATE+TIME joins two columns.")
    service_start: str | None = _option(COLUMNS, "COLUMN", "When a server took it. 'none' stops any guess.")
    departure: str | None = _option(COLUMNS, "COLUMN", "When it ended; empty for an open stay.")
    outcome: str | None = _option(COLUMNS, "COLUMN", "Whether it was served or abandoned.")
    server: str | None = _option(COLUMNS, "COLUMN", "The agent or bed.")
    customer: str | None = _option(COLUMNS, "COLUMN", "The caller or patient, to find repeat contacts.")
    visit_id: str | None = _option(
        COLUMNS, "COLUMN", "The visit's own id, to drop duplicates or join events."
    )
    wait: str | None = _option(COLUMNS, "COLUMN", "Time spent waiting. A+B adds two columns.")
    service_time: str | None = _option(COLUMNS, "COLUMN", "Time spent in service.")
    wrap_up: str | None = _option(COLUMNS, "COLUMN", "After-call work, which keeps the server busy.")
    stay: str | None = _option(COLUMNS, "COLUMN", "Time from arrival to departure.")
    event: str | None = _option(
        COLUMNS,
        "COLUMN",
        "With one row an event: its kind. --arrival, --service-start and --departure then name kinds.",
    )
    event_time: str | None = _option(COLUMNS, "COLUMN", "With one row an event: its time.")

    timezone: str | None = _option(TIMES, "ZONE", "The log's clock, such as America/New_York.")
    date_order: str | None = _option(TIMES, "ORDER", "day-first, month-first or year-first.")
    time_unit: str | None = _option(TIMES, "UNIT", "The unit of bare numbers: ms, s, min, h or d.")
    abandoned: Sequence[str] = _option(TIMES, "LABEL", "An outcome that means giving up. Repeatable.", ())
    encoding: str | None = _option(TIMES, "NAME", "A text file's encoding, such as cp1250.")
    sheet: str | None = _option(TIMES, "NAME", "The sheet of a workbook.")

    since: str | date | None = _option(ROWS, "TIME", "Keep arrivals from this time on.")
    until: str | date | None = _option(ROWS, "TIME", "Keep arrivals before this time, or through this date.")
    where: Sequence[str] | Mapping[str, Any] = _option(
        ROWS, "COLUMN=VALUE", "Keep rows with this value, or with != those without. Repeatable.", ()
    )
    drop_open_after: str | timedelta | None = _option(
        ROWS, "DURATION", "Drop open stays older than this, whose departure was never recorded."
    )
    skip_bad_rows: bool = _option(ROWS, "", "Drop and count unreadable rows instead of stopping.", False)
    dropped_rows: Any = _option(
        ROWS, "FILE", "Write the dropped rows, each with its reason, to this CSV file."
    )


def flag(name: str) -> str:
    """An option as the command line spells it."""
    return "--" + name.replace("_", "-")
