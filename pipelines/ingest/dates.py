"""Calendar dates in any spelling, and the order of their day and month."""

import re
from collections.abc import Iterable
from datetime import date

from ...models.errors import InputError
from .text import words

ORDERS = ("day-first", "month-first", "year-first")
_EPOCH = date(1970, 1, 1).toordinal()

# English, German, French, Spanish, Italian, Portuguese and Dutch. Any start of a name that fits one month
# will do.
_MONTHS = [
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
]
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|at|de|t|uhr|hrs|[年月日년월일]")


def _fields(text: str) -> list[str]:
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return list(compact.groups())
    return [part for part in re.findall(r"\d+|[^\d ]+", words(text)) if not _FILLER.fullmatch(part)]


def _month(name: str) -> int | None:
    fitting = [n for n, names in enumerate(_MONTHS, 1) if any(w.startswith(name) for w in names.split())]
    return fitting[0] if len(fitting) == 1 and len(name) >= 3 else None


def day_number(text: str, order: str) -> int | None:
    """Days since 1970, or None if this is no date. `order` applies where the spelling leaves it open."""
    fields = _fields(text)
    if len(fields) != 3:
        return None
    first, second, third = fields
    if len(first) == 4 and first.isdigit():
        order = "year-first"
    elif not first.isdigit():
        order = "month-first"
    elif not second.isdigit() and (order == "month-first" or len(third) == 4):
        order = "day-first"
    year, month, day = {
        "day-first": (third, second, first),
        "month-first": (third, first, second),
        "year-first": (first, second, third),
    }[order]
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        number = int(month) if month.isdigit() else _month(month) or 0
        return date(century + int(year), number, int(day)).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return None


def choose_order(spellings: dict[str, Iterable[str]]) -> str:
    """The one order that fits the dates of every column. Two possible readings are refused."""
    only: dict[str, str] = {}
    either = None
    readings = []
    for column, texts in spellings.items():
        for text in texts:
            if "9999" in text:  # the placeholder for an open stay is often spelled by another program
                continue
            as_day, as_month, as_year = (day_number(text, order) for order in ORDERS)
            example = f"{text!r} in column {column!r}"
            if as_day is not None and as_month is not None:
                either = either or (example if as_day != as_month else None)
            elif as_day is not None or as_month is not None:
                only.setdefault("month-first" if as_day is None else "day-first", example)
            if as_day is not None:
                readings.append((as_day, as_year, example))
    _refuse_if_year_may_lead(readings)
    if len(only) == 2:
        raise InputError(
            f"The dates disagree: {only['day-first']} is day-first but {only['month-first']} is month-first; "
            "correct the file, or give --date-order day-first or month-first with --skip-bad-rows."
        )
    if either and not only:
        raise InputError(
            f"Every date, such as {either}, can be read day-first or month-first: "
            "say which with --date-order day-first or --date-order month-first."
        )
    return next(iter(only), "day-first")


def _refuse_if_year_may_lead(readings: list[tuple[int, int | None, str]]) -> None:
    """Read day first, the days of a month spelled 24-03-01, 24-03-02, ... would lie years apart."""
    as_day = [day for day, _, _ in readings]
    as_year = [day for _, day, _ in readings if day is not None]
    if (
        as_year
        and len(as_year) == len(as_day)
        and max(as_day) - min(as_day) > max(as_year) - min(as_year) + 300
    ):
        raise InputError(
            f"Dates such as {readings[0][2]} may begin with the year: "
            "say so with --date-order year-first, or else give day-first or month-first."
        )
