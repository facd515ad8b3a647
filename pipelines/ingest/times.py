"""The one place where cells become times."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ..data.clock import Clock
from ..data.time_units import DAY, HOUR, MINUTE, UNITS
from .dates import choose_order, day_number
from .text import Column, as_text, categories, flags, matches, pc

_NOTHING = (
    r"|null|nat|nan|na|n/a|n.a.|#n/a|<na>|none|nil|(null)|<null>|[null]|(blank)|\n|-|--|---|.|?|infinity"
    "|\u2013|\u2014|/  /|:|0000-00-00|0000-00-00 00:00:00|0000-00-00t00:00:00|00/00/0000|00/00/0000 00:00"
)
_MISSING = pa.array(_NOTHING.split("|"))
NUMBER = r"^[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?$"
_CLOCK = (
    r"(?i)^(?:(?P<before>.*?\d.*?)(?:T|[\s:_,@-]+))??(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?"
    r"\s*(?P<offset>(?-i:[A-Z]{1,2}[SDE]T)|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?(?:\[.*\]| \(.*\))?|Z|UTC|GMT|)"
    r"(?P<after>[\s,].*|)$"
)
# Other spellings of the time of day, rewritten with colons.
_REWRITES = (
    (r"^(\d{8})[T ]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d{8})[T ]?(\d\d)(\d\d)$", r"\1 \2:\3"),
    (r"^(\d{4}[-_]\d\d[-_]\d\d)[T _-](\d\d)[-_](\d\d)[-_](\d\d)", r"\1 \2:\3:\4"),
    (r"^(\S{6,}[ T-]|.{8,} )(\d\d?)\.(\d\d)\.(\d\d)\b", r"\1\2:\3:\4"),
    (r"^(\S{6,}[ T]|.{8,} )(\d\d?)[.h]?(\d\d)( ?[AaPp][Mm])?$", r"\1\2:\3\4"),
    (r"^(\S{6,} |.{8,} )(\d\d?) ?([AaPp][Mm])$", r"\1\2:00 \3"),
)
_DATE_ALONE = r"^(\D+ )?(\d\d?\D+|\D+\d\d?\D+|\d\d? \d\d? )\d{4}$"
_EXCEL_EPOCH = 25569.0
_FIRST_EPOCH = 3e8  # 1979


@dataclass
class Times:
    """A column of times as written: `seconds` is NaN where the cell is empty or `unreadable`."""

    seconds: np.ndarray
    unreadable: np.ndarray
    offset: np.ndarray | float = np.nan  # from UTC; NaN if the cell does not say, infinite if it is unclear
    zone: str | None = None
    undated: bool = False  # times of day only
    dates: list[str] = field(default_factory=list)  # spellings, until their order is known
    date_of_row: np.ndarray | None = None


def parse_times(
    columns: dict[str, Column], order: str | None = None, unit: str | None = None, zone: str | None = None
) -> dict[str, Times]:
    """Read columns of times together, since one order of day and month holds for them all."""
    parsed = {name: _dissect(column, unit, zone) for name, column in columns.items()}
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
    """What a column mostly holds: `stamps`, `dates`, `clock` (times of day), `empty`, or else None."""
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


def _dissect(column: Column, unit: str | None, zone: str | None = None) -> Times:
    kind, fine = column.type, np.zeros(len(column), dtype=bool)
    if pa.types.is_date(kind):
        return _dissect(column.cast(pa.timestamp("ms")), unit)
    if pa.types.is_timestamp(kind):
        return Times(typed_seconds(column), fine, np.nan if kind.tz is None else 0.0, kind.tz)
    if pa.types.is_duration(kind):
        return Times(typed_seconds(column), fine, undated=True)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return _from_numbers(np.asarray(column.cast(pa.float64(), safe=False)), unit)
    text = filled_text(column)
    try:
        if not unit:
            return Times(typed_seconds(text.cast(pa.timestamp("us"))), fine)
    except pa.ArrowInvalid:
        pass  # not plain ISO 8601
    numbers = _numbers(text)
    times = _from_numbers(numbers, unit)
    spelled = flags(text.is_valid()) & np.isnan(numbers)
    if spelled.any():
        _read_spelled(text.filter(spelled), np.flatnonzero(spelled), times, zone)
    return times


def filled_text(column: Column) -> Column:
    """Trimmed text, null where it is one of the spellings of nothing."""
    text = as_text(column)
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")
    return pc.if_else(pc.is_in(pc.ascii_lower(text), _MISSING), pa.scalar(None, pa.string()), text)


def typed_seconds(column: Column) -> np.ndarray:
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
    seconds, start = np.empty(len(column)), 0
    for (
        chunk
    ) in column.chunks:  # a chunk at a time stays in the cache, and needs no second copy of the column
        ticks = chunk.to_numpy(zero_copy_only=False)
        piece = seconds[start : (start := start + len(chunk))]
        if per_second > 10**6:  # too many digits for a float
            np.divide(ticks.view(np.int64) // 1000, 10**6, out=piece)
        else:
            np.divide(ticks.view(np.int64), per_second, out=piece)
        piece[np.isnat(ticks)] = np.nan
    return seconds


def _to_microseconds(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds * 1e6) / 1e6


def _numbers(text: Column) -> np.ndarray:
    """The cells that are numbers, with a decimal point or comma; NaN for the others."""
    numeric = pc.if_else(matches(text, NUMBER), text, pa.scalar(None, pa.string()))
    return np.array(pc.replace_substring(numeric, ",", ".").cast(pa.float64()), dtype=float)


def _from_numbers(numbers: np.ndarray, unit: str | None) -> Times:
    """For any plausible year, each way to count time has its own range of sizes."""
    if (nothing := np.isinf(numbers) | (numbers == -(2.0**63))).any():  # the last is NaT as an integer
        numbers = np.where(nothing, np.nan, numbers)
    # Beside epochs, the unit is meant for a column of durations.
    if unit and not _FIRST_EPOCH <= numbers.min(where=numbers > 0, initial=np.inf) < np.inf:
        return Times(_to_microseconds(numbers * UNITS[unit]), np.zeros(len(numbers), dtype=bool))
    seconds, offset = np.full(len(numbers), np.nan), np.full(len(numbers), np.nan)
    for per_second in (1.0, 1e3, 1e6, 1e9):
        epoch = (numbers >= _FIRST_EPOCH * per_second) & (numbers < 1e10 * per_second)
        seconds[epoch], offset[epoch] = _to_microseconds(numbers[epoch] / per_second), 0.0
    serial = (numbers >= 20_000) & (numbers < 80_000) | (np.floor(numbers) == 2_958_465)  # or 9999-12-31
    seconds[serial] = np.round((numbers[serial] - _EXCEL_EPOCH) * DAY)
    for scale in (1, 10**4, 10**6):  # 20240314, 202403140930 and 20240314093000
        compact = (numbers >= 19e6 * scale) & (numbers < 22e6 * scale) | (numbers // scale == 99991231)
        days, index = np.unique(numbers[compact] // scale, return_inverse=True)
        midnight = np.array([_day(f"{day:.0f}", "year-first") for day in days], dtype=float) * DAY
        seconds[compact] = midnight[index] + _from_digits(numbers[compact] % scale * (10**6 // scale))
    return Times(seconds, np.isnan(seconds) & np.isfinite(numbers) & (numbers != 0) & (numbers != -1), offset)


def _from_digits(hhmmss: np.ndarray) -> np.ndarray:
    return _time_of_day(hhmmss // 10**4, hhmmss // 100 % 100, hhmmss % 100)


def _time_of_day(hour: np.ndarray, minute: np.ndarray, second: np.ndarray) -> np.ndarray:
    seconds = hour * HOUR + minute * MINUTE + second
    return np.where((minute < 60) & (second < 61) & (seconds >= 0) & (seconds <= DAY), seconds, np.nan)


def captured_number(parts: Column, name: str, prefix: str = "0") -> np.ndarray:
    digits = pc.binary_join_element_wise(prefix, pc.struct_field(parts, name).fill_null(""), "")
    return np.asarray(digits.cast(pa.float64()))


def _read_spelled(text: Column, rows: np.ndarray, times: Times, zone: str | None) -> None:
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
    hour = captured_number(parts, "hour")
    half = pc.ascii_lower(pc.struct_field(parts, "half"))
    twelve = flags(pc.not_equal(half, "")) & (hour <= 12)
    hour = np.where(twelve, hour % 12 + 12 * flags(pc.equal(half, "p")), hour)
    clock = _time_of_day(
        hour,
        captured_number(parts, "minute"),
        captured_number(parts, "second") + captured_number(parts, "fraction", "0."),
    )

    around = pc.binary_join_element_wise(
        pc.struct_field(parts, "before"), pc.struct_field(parts, "after"), " "
    )
    date_of_row, times.dates = categories(pc.coalesce(around, text))
    undated = np.array([not date for date in times.dates])[date_of_row]
    timed = flags(parts.is_valid())
    times.undated = bool(undated.sum() > np.sum(timed & ~undated)) and bool(np.isnan(times.seconds).all())
    times.seconds[rows] = np.where(undated == times.undated, clock, np.nan)
    times.unreadable[rows] = np.isnan(times.seconds[rows])
    times.dates.append("")
    times.date_of_row = np.full(len(times.seconds), len(times.dates) - 1)
    times.date_of_row[rows] = date_of_row

    offset_of_row, offsets = categories(pc.struct_field(parts, "offset"))
    times.offset = np.array(np.broadcast_to(times.offset, times.seconds.shape))
    times.offset[rows] = np.array([_offset(written, zone) for written in offsets])[offset_of_row]


def _offset(text: str, zone: str | None) -> float:
    if re.fullmatch(r"[A-Z]+[SDE]T", text):  # CST and IST each name several zones
        return Clock(zone).abbreviations().get(text, np.inf)
    signed = re.search(r"([+-])(\d\d):?(\d\d)?", text)
    if not signed:
        return 0.0 if text else np.nan
    return float(signed[1] + "1") * (int(signed[2]) * HOUR + int(signed[3] or 0) * MINUTE)


def parse_times_of_day(column: Column, zone: str | None = None) -> Times:
    """The time beside a date column: `9:30`, `0930`, `093000`, a count from midnight, or a part of a day."""
    text = filled_text(column)
    numbers = _numbers(text)
    if pa.types.is_duration(column.type) or np.sum(~np.isnan(numbers)) <= (len(text) - text.null_count) / 2:
        times = parse_times({"": column}, "day-first", zone=zone)[""]
        if not times.undated:
            times.seconds %= DAY
        return times
    if (numbers % 1 > 0).any():
        seconds = np.where((numbers >= 0) & (numbers <= 1), np.round(numbers * DAY), np.nan)
    else:
        largest = np.nanquantile(numbers, 0.9)
        seconds = _from_digits(numbers * (10**4 if largest <= 24 else 100 if largest <= 2400 else 1))
        tick = MINUTE if largest <= 2400 else 1.0
        # Of minutes or seconds since midnight, two fifths end in 60 to 99, as no clock does.
        if np.sum(numbers % 100 >= 60) > max(3, 0.2 * len(numbers)) and np.nanmax(numbers) * tick <= DAY:
            seconds = np.where(numbers >= 0, numbers * tick, np.nan)
    return Times(seconds, np.isnan(seconds) & flags(text.is_valid()), undated=True)
