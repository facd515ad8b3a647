"""From times as written to instants: dates joined to times, stray years, time zones and the repeated hour."""

from dataclasses import replace

import numpy as np

from ...models.errors import InputError
from ..data.clock import Clock
from ..data.coverage import thinned
from ..data.time_units import DAY, HOUR
from ..data.wording import plural
from .rows import Rows
from .times import Times, parse_times, parse_times_of_day

_YEAR = 365.25 * DAY
_EARLIEST, _LATEST = -69.5 * _YEAR, 290 * _YEAR  # 1900 to 2260; de-identified logs are moved to the 2100s
_STRAY_YEARS = 9
# What databases and spreadsheets write for "no date". In nanoseconds, 9999-12-31 overflows to March 1816.
_NO_DATE = (
    "0001-01-01 1753-01-01 1816-03-29 1816-03-30 1899-12-30 1899-12-31 1900-01-01 1970-01-01 "
    "2099-12-31 2100-01-01 2199-12-31 2262-04-11 2999-12-31 3000-01-01 4712-12-31"
)
_PLACEHOLDERS = np.array(_NO_DATE.split(), dtype="datetime64[D]").astype(float)
# One zone for each common rule of summer time.
_ZONES = (
    "America/New_York America/Chicago America/Denver America/Los_Angeles America/Anchorage America/Halifax "
    "America/St_Johns America/Santiago Europe/London Europe/Berlin Europe/Athens Asia/Jerusalem Africa/Cairo "
    "Australia/Sydney Australia/Adelaide Pacific/Auckland"
)


def read_instants(rows: Rows, columns: dict[str, tuple[str, ...]]) -> tuple[dict[str, np.ndarray], Clock]:
    """Instants for each role, NaN where there is none. Roles come in the order in which they happen."""
    options = rows.options
    leading = {names[0]: rows[names[0]] for names in columns.values()}
    parsed = parse_times(leading, options.date_order, options.time_unit, options.timezone)
    written: dict[str, Times] = {}
    for role, (name, *rest) in columns.items():
        times = parsed[name]
        rows.unreadable(times.unreadable, name, "time")
        first = next(iter(written.values()), None)
        if rest:
            shared = sum(names[0] == name for names in columns.values()) > 1
            times = _join(rows, times, rest[0], shared)
            if shared and first is not None:
                times = _past_midnight(times, first)
        elif times.undated:
            if first is None:
                raise InputError(
                    f"Column {name!r} has times of day but no dates: name both columns, as in 'Date+{name}'."
                )
            times = _past_midnight(replace(times, seconds=first.seconds // DAY * DAY + times.seconds), first)
        if (unclear := rows.alive & np.isinf(times.offset)).any():
            raise InputError(
                f"The time zone of {rows.example(unclear, [name, *rest][-1])} is an abbreviation: "
                "name the zone that uses it, as in --timezone America/New_York."
            )
        written[role] = times
    _screen_years(rows, written, columns)
    clock = _choose_clock(rows, written, columns)
    _level_dates(rows, written, columns)
    return _localize(rows, written, clock), clock


def second_showings(
    rows: Rows, names: tuple[str, ...], instants: np.ndarray, clock: Clock
) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose time the clock showed twice and that do not say which, and their later reading."""
    if rows.options.timezone is None:  # so the times have offsets, or the clock never changes
        return np.empty(0, int), np.empty(0)
    later = clock.instant(clock.local(instants), later=True)
    twice = np.flatnonzero(rows.alive & (later > instants + 1))
    if len(twice):
        cells = {"": rows[names[-1]].take(twice)}
        offset = parse_times(cells, "day-first", rows.options.time_unit, clock.timezone)[""].offset
        twice = twice[np.broadcast_to(np.isnan(offset), len(twice))]
    return twice, later[twice]


def _join(rows: Rows, dates: Times, name: str, shared: bool) -> Times:
    times = parse_times_of_day(rows[name], rows.options.timezone)
    rows.unreadable(times.unreadable, name, "time")
    if not shared:
        real = (dates.seconds > _EARLIEST) & (dates.seconds < _LATEST)
        rows.drop(real & np.isnan(times.seconds), "date without a time")
    midnight = dates.seconds if dates.zone is None else Clock(dates.zone).local(dates.seconds)
    return replace(times, seconds=midnight // DAY * DAY + times.seconds, zone=None)


def _past_midnight(times: Times, first: Times) -> Times:
    """A time that borrows the arrival's date is on the next day if it is well before the arrival."""
    return replace(times, seconds=times.seconds + DAY * (times.seconds < first.seconds - HOUR))


def _screen_years(rows: Rows, written: dict[str, Times], columns: dict[str, tuple[str, ...]]) -> None:
    """Blank the placeholders, and drop the rows with a time that is a decade from all the others."""
    alive = rows.alive
    low = min(np.fmin.reduce(times.seconds, where=alive, initial=np.inf) for times in written.values())
    high = max(np.fmax.reduce(times.seconds, where=alive, initial=-np.inf) for times in written.values())
    if low >= _EARLIEST and high <= _LATEST and high - low < _STRAY_YEARS * _YEAR:
        return
    low, high = _main_period([times.seconds[alive] for times in written.values()])
    for role, times in written.items():
        stray = np.flatnonzero((times.seconds < low) | (times.seconds > high))
        values = times.seconds[stray]
        meant = np.isin(values // DAY, _PLACEHOLDERS) | (values > 8028 * _YEAR)
        times.seconds[stray] = np.nan
        wrong = np.zeros(len(alive), dtype=bool)
        wrong[stray[~meant]] = True
        if count := np.count_nonzero(wrong := wrong & rows.alive):
            problem = f"The year of {rows.example(wrong, columns[role][0])} is implausible"
            if count > max(1, 0.05 * alive.sum()) or count == alive.sum():
                rows.refuse(f"{problem}, as in {plural(count, 'row')} in all", count=int(count))
            rows.warnings.append(f"{problem}: {plural(count, 'such row')} dropped.")
            rows.drop(wrong, "implausible year")


def _main_period(columns: list[np.ndarray]) -> tuple[float, float]:
    """The run of years around the median first time that no long silence interrupts."""
    columns = [seconds[(seconds >= _EARLIEST) & (seconds <= _LATEST)] for seconds in columns]
    if not len(columns[0]):
        return _EARLIEST, _LATEST
    month = _YEAR / 12
    used = np.unique(np.concatenate([np.unique(seconds // month) for seconds in columns]))
    periods = np.split(used, np.flatnonzero(np.diff(used) > 12 * _STRAY_YEARS) + 1)
    sizes = [sum(np.sum((c >= p[0] * month) & (c < (p[-1] + 1) * month)) for c in columns) for p in periods]
    main = periods[int(np.argmax(sizes))]
    return main[0] * month, (main[-1] + 1) * month


def _choose_clock(rows: Rows, written: dict[str, Times], columns: dict[str, tuple[str, ...]]) -> Clock:
    if rows.options.timezone:
        return Clock(rows.options.timezone)
    known = {role: rows.alive & ~np.isnan(times.seconds) for role, times in written.items()}
    zoned = {role: known[role] & ~np.isnan(times.offset) for role, times in written.items()}
    with_zone = [role for role in written if zoned[role].any()]
    if not with_zone:
        return Clock()
    for role in written:
        if (bare := known[role] & ~zoned[role]).any():
            raise InputError(
                f"{rows.example(bare, columns[role][0])} has no time zone but "
                f"{rows.example(zoned[with_zone[0]], columns[with_zone[0]][0])} has one: give --timezone."
            )
    times, usable = written[with_zone[0]], zoned[with_zone[0]]
    zone = times.zone or _zone_of_offsets(
        times.seconds[usable], np.broadcast_to(times.offset, usable.shape)[usable]
    )
    if zone == "UTC":
        rows.notes.append("Times are in UTC; give --timezone so that days and hours follow the local clock.")
    elif not times.zone and "/" in zone:
        rows.notes.append(f"The offsets from UTC follow the clock of {zone}; --timezone sets another.")
    return Clock(zone)


def _zone_of_offsets(wall: np.ndarray, offsets: np.ndarray) -> str:
    if (offsets == offsets[0]).all():
        minutes = int(abs(offsets[0])) // 60
        return f"{'-' if offsets[0] < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}" if minutes else "UTC"
    fitting = (zone for zone in _ZONES.split() if np.array_equal(Clock(zone).local(wall - offsets), wall))
    return next(fitting, "UTC")


def _level_dates(rows: Rows, written: dict[str, Times], columns: dict[str, tuple[str, ...]]) -> None:
    """If one end has dates only, the hours of the other would make stays negative or too long."""
    ends = [
        role for role in ("arrival", "departure") if role in written and np.isnan(written[role].offset).all()
    ]
    samples = {role: thinned(written[role].seconds, 10_000) for role in ends}
    dated = [role for role, s in samples.items() if np.isfinite(s).sum() >= 10 and not (s % DAY > 0).any()]
    if len(ends) == 2 and len(dated) == 1 and any((s % DAY > 0).any() for s in samples.values()):
        for times in written.values():
            times.seconds = times.seconds // DAY * DAY
        rows.warnings.append(
            f"Column {columns[dated[0]][0]!r} has dates only, so every time of day is ignored."
        )


def _localize(rows: Rows, written: dict[str, Times], clock: Clock) -> dict[str, np.ndarray]:
    """Where the clock showed an hour twice, take the shortest stay that is not negative."""
    early, late = {}, {}
    for role, times in written.items():
        bare = np.isnan(times.offset)
        if clock.timezone is None:
            early[role] = times.seconds
        elif not np.any(bare):
            early[role] = times.seconds - times.offset if np.any(times.offset) else times.seconds
        else:
            early[role] = np.where(bare, clock.instant(times.seconds), times.seconds - times.offset)
            late[role] = np.where(bare, clock.instant(times.seconds, later=True), early[role])
    if not late:
        return early
    twice = np.flatnonzero(np.any([late[role] > early[role] for role in late], axis=0))
    first, *others = written
    options = []
    for begin in (early[first][twice], late.get(first, early[first])[twice]):
        chain, latest = [begin], begin
        for role in others:
            chain.append(
                np.where(early[role][twice] >= latest, early[role][twice], late.get(role, early[role])[twice])
            )
            latest = np.fmax(latest, chain[-1])
        ordered = ~np.any([step < begin for step in chain], axis=0)
        options.append((np.array(chain), np.where(ordered, latest - begin, np.inf)))
    (first_showing, first_stay), (second_showing, second_stay) = options
    for role, chosen in zip(
        written, np.where(second_stay < first_stay, second_showing, first_showing), strict=True
    ):
        early[role][twice] = chosen
    if count := np.count_nonzero(rows.alive[twice]):
        rows.notes.append(
            f"{plural(count, 'row')} in the hour that the clock repeats: read as the shortest stay."
        )
    return early
