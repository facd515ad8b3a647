"""The one place where cells become times and lengths of time."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ...models.errors import InputError
from .dates import choose_order, day_number
from .durations import DAY, HOUR, MINUTE, UNITS, parse_duration
from .text import Column, as_text, categories, flags, matches, pc, words

_MISSING = pa.array(
    [
        "",
        "null",
        "nat",
        "nan",
        "na",
        "n/a",
        "#n/a",
        "<na>",
        "none",
        "(null)",
        "\\n",
        "-",
        "--",
        ".",
        "?",
        "infinity",
    ]
    + ["0000-00-00", "0000-00-00 00:00:00"]
)
_NUMBER = r"^[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?$"
_CLOCK = (
    r"(?i)^(?:(?P<before>.*?\d.*?)[T\s:_,@-]+?)??(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?"
    r"\s*(?P<offset>(?:Z|UTC|GMT)?(?:[+-]\d\d(?::?\d\d)?)?)(?P<after>[\s,].*|)$"
)
# Other spellings of the time of day, rewritten with colons.
_REWRITES = (
    (r"^(\d{8})[T ]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d{8})[T ]?(\d\d)(\d\d)$", r"\1 \2:\3"),
    (r"^(\S{6,}[ T-]|.{8,} )(\d\d?)\.(\d\d)\.(\d\d)\b", r"\1\2:\3:\4"),
    (r"^(\S{6,}[ T]|.{8,} )(\d\d?)[.h]?(\d\d)( ?[AaPp][Mm])?$", r"\1\2:\3\4"),
    (r"^(\S{6,} |.{8,} )(\d\d?) ?([AaPp][Mm])$", r"\1\2:00 \3"),
)
_DATE_ALONE = r"^(\D+ )?(\d\d?\D+|\D+\d\d?\D+|\d\d? \d\d? )\d{4}$"
_EXCEL_EPOCH = 25569.0


@dataclass
class Times:
    """A column of times as written: `seconds` is NaN where the cell is empty or `unreadable`."""

    seconds: np.ndarray
    unreadable: np.ndarray
    offset: np.ndarray | float = np.nan  # from UTC; NaN where the cell does not say
    zone: str | None = None
    undated: bool = False  # times of day only
    dates: list[str] = field(default_factory=list)  # spellings, until their order is known
    date_of_row: np.ndarray | None = None


def parse_times(
    columns: dict[str, Column], order: str | None = None, unit: str | None = None
) -> dict[str, Times]:
    """Read columns of times together, since one order of day and month holds for them all."""
    parsed = {name: _dissect(column, unit) for name, column in columns.items()}
    order = order or choose_order({name: times.dates for name, times in parsed.items()})
    for times in parsed.values():
        if times.date_of_row is not None:
            days = np.array([_day(text, order) for text in times.dates], dtype=float)[times.date_of_row]
            times.unreadable |= np.isnan(days) & ~np.isnan(times.seconds)
            times.seconds = _to_microseconds(times.seconds + days * DAY)
    return parsed


def date_order(columns: dict[str, Column]) -> str:
    """The order of day and month that `parse_times` would choose."""
    return choose_order({name: _dissect(column, None).dates for name, column in columns.items()})


def kind_of_times(sample: Column) -> str | None:
    """What a column mostly holds: `stamps`, `dates`, `clock` (times of day), `empty`, or None for no times."""
    day_first, month_first = (parse_times({"": sample}, order)[""] for order in ("day-first", "month-first"))
    seconds = np.fmax(day_first.seconds, month_first.seconds)
    seconds, bad = seconds[np.isfinite(seconds)], np.sum(day_first.unreadable & month_first.unreadable)
    if len(seconds) <= bad or (len(seconds) and not seconds.any() and not day_first.undated):
        return None if bad or len(seconds) else "empty"
    if day_first.undated or (seconds < DAY).all():  # spreadsheets put a time of day on a dummy date
        return "clock"
    return "stamps" if (seconds % DAY).any() else "dates"


def _day(text: str, order: str) -> int | None:
    if not text:
        return 0
    return day_number("9999-12-31", order) if re.search(r"\b9999\b", text) else day_number(text, order)


def _dissect(column: Column, unit: str | None) -> Times:
    kind, fine = column.type, np.zeros(len(column), dtype=bool)
    if pa.types.is_date(kind):
        return _dissect(column.cast(pa.timestamp("ms")), unit)
    if pa.types.is_timestamp(kind):
        return Times(_typed_seconds(column), fine, np.nan if kind.tz is None else 0.0, kind.tz)
    if pa.types.is_duration(kind):
        return Times(_typed_seconds(column), fine, undated=True)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return _from_numbers(np.asarray(column.cast(pa.float64(), safe=False)), unit)
    text = _present(column)
    try:
        if not unit:
            return Times(_typed_seconds(text.cast(pa.timestamp("us"))), fine)
    except pa.ArrowInvalid:
        pass  # not plain ISO 8601
    numbers = _numbers(text)
    times = _from_numbers(numbers, unit)
    spelled = flags(text.is_valid()) & np.isnan(numbers)
    if spelled.any():
        _read_spelled(text.filter(spelled), np.flatnonzero(spelled), times)
    return times


def _present(column: Column) -> Column:
    """Trimmed text, null where it is one of the spellings of nothing."""
    text = as_text(column)
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")
    return pc.if_else(pc.is_in(pc.ascii_lower(text), _MISSING), pa.scalar(None, pa.string()), text)


def _typed_seconds(column: Column) -> np.ndarray:
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
    ticks = column.cast(pa.int64())
    if per_second > 10**6:  # too many digits for a float
        ticks, per_second = pc.divide(ticks, 1000), 10**6
    return np.asarray(ticks.cast(pa.float64(), safe=False)) / per_second


def _to_microseconds(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds * 1e6) / 1e6


def _numbers(text: Column) -> np.ndarray:
    """The cells that are numbers, with a decimal point or comma; NaN for the others."""
    numeric = pc.if_else(matches(text, _NUMBER), text, pa.scalar(None, pa.string()))
    return np.array(pc.replace_substring(numeric, ",", ".").cast(pa.float64()), dtype=float)


def _from_numbers(numbers: np.ndarray, unit: str | None) -> Times:
    """For any plausible year, each way to count time has its own range of sizes."""
    if unit:
        return Times(_to_microseconds(numbers * UNITS[unit]), np.zeros(len(numbers), dtype=bool))
    seconds, offset = np.full(len(numbers), np.nan), np.full(len(numbers), np.nan)
    for per_second in (1.0, 1e3, 1e6, 1e9):
        epoch = (numbers >= 3e8 * per_second) & (numbers < 1e10 * per_second)
        seconds[epoch], offset[epoch] = _to_microseconds(numbers[epoch] / per_second), 0.0
    serial = (numbers >= 20_000) & (numbers < 80_000) | (np.floor(numbers) == 2_958_465)  # or 9999-12-31
    seconds[serial] = np.round((numbers[serial] - _EXCEL_EPOCH) * DAY)
    for scale in (1, 10**4, 10**6):  # 20240314, 202403140930 and 20240314093000
        compact = (numbers >= 19e6 * scale) & (numbers < 22e6 * scale) | (numbers // scale == 99991231)
        days, index = np.unique(numbers[compact] // scale, return_inverse=True)
        midnight = np.array([_day(f"{day:.0f}", "year-first") for day in days], dtype=float) * DAY
        seconds[compact] = midnight[index] + _from_digits(numbers[compact] % scale * (10**6 // scale))
    return Times(seconds, np.isnan(seconds) & np.isfinite(numbers) & (numbers != 0), offset)


def _from_digits(hhmmss: np.ndarray) -> np.ndarray:
    return _time_of_day(hhmmss // 10**4, hhmmss // 100 % 100, hhmmss % 100)


def _time_of_day(hour: np.ndarray, minute: np.ndarray, second: np.ndarray) -> np.ndarray:
    seconds = hour * HOUR + minute * MINUTE + second
    return np.where((minute < 60) & (second < 61) & (seconds >= 0) & (seconds <= DAY), seconds, np.nan)


def _field(parts: Column, name: str, prefix: str = "0") -> np.ndarray:
    digits = pc.binary_join_element_wise(prefix, pc.struct_field(parts, name).fill_null(""), "")
    return np.asarray(digits.cast(pa.float64()))


def _read_spelled(text: Column, rows: np.ndarray, times: Times) -> None:
    """Take the time of day out of each cell. What is left is a date, of which a log has few."""
    plain = pc.invert(pc.match_substring(text, ":"))
    if pc.any(plain).as_py():
        rewritten = text
        for pattern, replacement in _REWRITES:
            rewritten = pc.replace_substring_regex(rewritten, pattern, replacement)
        # In `14 March 2024` the year is no time of day.
        text = pc.if_else(
            pc.and_(plain, pc.invert(pc.match_substring_regex(text, _DATE_ALONE))), rewritten, text
        )
    parts = pc.extract_regex(text, _CLOCK)
    hour = _field(parts, "hour")
    half = pc.ascii_lower(pc.struct_field(parts, "half"))
    twelve = flags(pc.not_equal(half, "")) & (hour <= 12)
    hour = np.where(twelve, hour % 12 + 12 * flags(pc.equal(half, "p")), hour)
    clock = _time_of_day(
        hour, _field(parts, "minute"), _field(parts, "second") + _field(parts, "fraction", "0.")
    )

    around = pc.binary_join_element_wise(
        pc.struct_field(parts, "before"), pc.struct_field(parts, "after"), " "
    )
    date_of_row, times.dates = categories(pc.coalesce(around, text))
    undated = np.array([not date for date in times.dates])[date_of_row]
    timed = flags(parts.is_valid())
    times.undated = bool(undated.sum() > np.sum(timed & ~undated)) and np.isnan(times.seconds).all()
    times.seconds[rows] = np.where(undated == times.undated, clock, np.nan)
    times.unreadable[rows] = np.isnan(times.seconds[rows])
    times.dates.append("")
    times.date_of_row = np.full(len(times.seconds), len(times.dates) - 1)
    times.date_of_row[rows] = date_of_row

    offset_of_row, offsets = categories(pc.struct_field(parts, "offset"))
    times.offset = np.array(np.broadcast_to(times.offset, times.seconds.shape))
    times.offset[rows] = np.array([_offset(written) for written in offsets])[offset_of_row]


def _offset(text: str) -> float:
    signed = re.search(r"([+-])(\d\d):?(\d\d)?", text)
    if not signed:
        return 0.0 if text else np.nan
    return float(signed[1] + "1") * (int(signed[2]) * HOUR + int(signed[3] or 0) * MINUTE)


def parse_times_of_day(column: Column) -> Times:
    """The time beside a date column: `9:30`, `0930`, `093000`, an hour, or a spreadsheet's part of a day."""
    text = _present(column)
    numbers = _numbers(text)
    if pa.types.is_duration(column.type) or np.sum(~np.isnan(numbers)) <= (len(text) - text.null_count) / 2:
        times = parse_times({"": column}, "day-first")[""]
        if not times.undated:
            times.seconds %= DAY
        return times
    if (numbers % 1 > 0).any():
        seconds = np.where((numbers >= 0) & (numbers <= 1), np.round(numbers * DAY), np.nan)
    else:
        largest = np.nanquantile(numbers, 0.9)
        seconds = _from_digits(numbers * (10**4 if largest <= 24 else 100 if largest <= 2400 else 1))
    return Times(seconds, np.isnan(seconds) & flags(text.is_valid()), undated=True)


def unit_in_name(name: str) -> str | None:
    """The unit that a name such as `wait_mins` or `LOS (days)` declares."""
    return next((word for word in reversed(words(name).split()) if word in UNITS and word not in "mw"), None)


def parse_lengths(column: Column, name: str, unit: str | None) -> Times:
    """Seconds in a column of durations: numbers in `unit` (seconds if None), `H:MM:SS` or `1h 30min`."""
    fine = np.zeros(len(column), dtype=bool)
    if pa.types.is_duration(column.type):
        return Times(_typed_seconds(column), fine)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return Times(np.asarray(column.cast(pa.float64(), safe=False)) * UNITS[unit or "s"], fine)
    text = _present(column)
    parts = pc.extract_regex(text, r"^(?P<hour>\d+):(?P<minute>[0-5]\d):(?P<second>[0-5]\d)$")
    seconds = _field(parts, "hour") * HOUR + _field(parts, "minute") * MINUTE + _field(parts, "second")
    others = flags(parts.is_null())
    codes, labels = categories(text.filter(others))  # few distinct values, so Python is quick enough
    seconds[others] = np.array([_length(label, name, unit) for label in labels], dtype=float)[codes]
    return Times(seconds, np.isnan(seconds) & flags(text.is_valid()))


def _length(text: str, name: str, unit: str | None) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            f"The comma in {text!r} in column {name!r} may mark thousands or decimals: "
            "save the column without thousands separators, and with a decimal point."
        )
    if re.match(_NUMBER, text, re.IGNORECASE):
        return float(text.replace(",", ".")) * UNITS[unit or "s"]
    if clock := re.fullmatch(r"(?:(\d+)(?: days?,? |[.:]))?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", text):
        return (
            int(clock[1] or 0) * DAY
            + int(clock[2]) * HOUR
            + int(clock[3]) * MINUTE
            + _length(clock[4], name, "s")
        )
    if pair := re.fullmatch(r"(\d*):([0-5]\d)", text):
        if not unit:
            raise InputError(
                f"{text!r} in column {name!r} may be hours and minutes or minutes and seconds: "
                "say which with --time-unit h or --time-unit min."
            )
        return (int(pair[1] or 0) * 60 + int(pair[2])) * (MINUTE if UNITS[unit] >= HOUR else 1.0)
    try:
        return 0.0 if re.fullmatch(r"0+ ?[a-z]+", text) else parse_duration(text.removeprefix("PT"))
    except InputError:
        return np.nan
