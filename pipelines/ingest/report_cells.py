"""Reports as people lay them out: grids, intervals written as ranges, and counts with separators."""

import re

import numpy as np
import pyarrow as pa

from ...models.errors import InputError
from .parts import TablePart
from .sources import Source
from .text import Column, as_text, categories, flags, is_text, matches, pc
from .times import filled_text, kind_of_times

GRID_DAY, GRID_TIME, GRID_COUNT = "day", "time of day", "arrivals"
FEWEST_GRID_COLUMNS = 3
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?"
_RANGE = rf"^((?:.* )?{_CLOCK}) ?(?:-|\x{{2013}}|to) ?((?:\S+ )?{_CLOCK})$"
_WHOLE = re.compile(r"(\d{1,3}([,.' ]\d{3})+|\d+)([.,]0{1,2})?\**")


def parse_counts(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers, NaN where a cell is empty, and the cells that hold something else."""
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        values = np.array(column.cast(pa.float64(), safe=False), dtype=float)
        unreadable = ~np.isnan(values) & ~(np.isfinite(values) & (values >= 0) & (values == np.round(values)))
        return np.where(unreadable, np.nan, values), unreadable
    text = filled_text(column)
    codes, labels = categories(text)
    found = [_WHOLE.fullmatch(label) for label in labels]
    values = np.array([float(re.sub(r"\D", "", each[1])) if each else np.nan for each in found])[codes]
    return values, np.isnan(values) & flags(text.is_valid())


def holds_counts(sample: Column) -> bool:
    """Whether a column is mostly whole numbers."""
    values, unreadable = parse_counts(sample)
    return bool(np.isfinite(values).sum() > 4 * unreadable.sum())


def as_rows(source: Source) -> Source:
    """The source with a row for each interval, and each interval named by its start alone."""
    if grid_columns(source.parts[0][0].columns):
        return _melted(source)
    ranges = [name for name, sample in source.sample.items() if is_text(sample) and _holds_ranges(sample)]
    if not ranges:
        return source
    cells = source.read(source.columns)
    cells |= {name: _range_starts(cells[name]) for name in ranges}
    return source.subset(cells, np.arange(len(cells[ranges[0]])), source.name)


def grid_columns(names: list[str]) -> dict[str, str]:
    """The columns that are named for a day or a time of day, with that day or time; none unless most are."""
    numbered = [name for name in names if re.search(r"\d", name)]
    if len(numbered) < max(FEWEST_GRID_COLUMNS, len(names) - 4):
        return {}
    if all(re.fullmatch(r"(h|hr|hour)?[ _]?\d\d?h?", name, re.IGNORECASE) for name in numbered):
        hours = np.array([int(re.sub(r"\D", "", name)) for name in numbered])
        if hours.max() > 24 or (np.diff(hours) != 1).any():
            return {}
        return {name: f"{hour}:00" for name, hour in zip(numbered, hours - (hours[-1] == 24), strict=True)}
    spelled = [re.sub(r"^(\d\d?) ?([ap]m)$", r"\1:00 \2", name, flags=re.IGNORECASE) for name in numbered]
    starts = _range_starts(pa.chunked_array([spelled]))
    if kind_of_times(starts) not in ("clock", "dates") or matches(starts, r"^\d{1,4}$").any():
        return {}
    return dict(zip(numbered, starts.to_pylist(), strict=True))


def _holds_ranges(sample: Column) -> bool:
    """`09:00-05:00` after a date may be an offset from UTC, but a file has few of those."""
    text = as_text(sample)
    ranges = text.filter(matches(text, _RANGE))
    if len(ranges) <= len(text) / 2:
        return False
    ends = pc.replace_substring_regex(ranges, _RANGE, r"\2")
    return len(pc.unique(ends)) > 2 or bool(matches(ranges, f"^{_CLOCK}").all())


def _range_starts(column: Column) -> Column:
    return pc.replace_substring_regex(as_text(column), _RANGE, r"\1")


def _melted(source: Source) -> Source:
    """Each cell of a grid as a row, which remembers its line and keeps the labels beside it."""
    parts, lines = [], []
    for part, partition in source.parts:
        own, across = Source([(part, partition)], source.name), grid_columns(part.columns)
        by_day = bool(across) and kind_of_times(pa.chunked_array([list(across.values())])) == "clock"
        cells = {name: as_text(column) for name, column in own.read(own.columns).items()}
        beside = {name: cells[name] for name in cells if name not in across}
        down = _margin(beside, by_day)
        if not across or down is None:
            raise InputError(
                f"{part.name} should be a grid with days along one side and times of day along the other: "
                "give each row its date or time, or export one row for each interval."
            )
        margin, height = _range_starts(beside.pop(down)), len(cells[down])
        rows = np.tile(np.arange(height), len(across))
        heads = pa.array(list(across.values())).take(np.repeat(np.arange(len(across)), height))
        table = {GRID_DAY: margin.take(rows), GRID_TIME: heads}
        if not by_day:
            table = {GRID_TIME: margin.take(rows), GRID_DAY: heads}
        table[GRID_COUNT] = pa.chunked_array([chunk for name in across for chunk in cells[name].chunks])
        labels = {name: column for name, column in beside.items() if not holds_counts(column)}
        melted = pa.table({name: column.take(rows) for name, column in labels.items()} | table)
        melted = melted.select([*table, *(name for name in labels if name not in table)])
        # A row of totals has no day or time, and sums cells that are read anyway.
        kept = flags(pc.not_equal(table[GRID_COUNT], "")) & matches(margin, r"\d|^$")[rows]
        parts.append((TablePart(melted.filter(kept), part.name, part.header_line), {}))
        lines.append(rows[kept])
    return Source(parts, source.name, np.concatenate(lines))


def _margin(beside: dict[str, Column], by_day: bool) -> str | None:
    """The column that gives each row of a grid its day, or its time of day."""
    for name, column in beside.items():
        if kind_of_times(_range_starts(column)) == ("dates" if by_day else "clock"):
            return name
    hours = [name for name, column in beside.items() if np.fmax.reduce(parse_counts(column)[0]) <= 24]
    return hours[0] if hours and not by_day else None
