"""Logs that are nested documents: JSON, and the XES of process mining."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pyarrow as pa

from ...models.errors import InputError
from .parts import Part, TablePart
from .unpacking import decode, unpacked

_WRAPPERS = {"data", "records", "rows", "results", "value", "calls", "visits"}


def read_json(path: Path, encoding: str | None) -> Part:
    """Objects on lines of their own, in an array, or end to end as Amazon Firehose writes them."""
    with unpacked(path) as file:
        raw = file.read()
    records = _records(decode(raw) if encoding is None else raw.decode(encoding), path.name)
    del raw
    return _as_part(records, path)


def read_xes(path: Path) -> Part:
    """A row for each event, with the attributes of its trace under names that begin with `case:`."""

    def attributes(element: ElementTree.Element, prefix: str = "") -> dict[str, str]:
        return {prefix + one.attrib["key"]: one.get("value", "") for one in element if "key" in one.attrib}

    def events() -> Iterator[dict[str, str]]:
        with unpacked(path) as file:
            parsed = ElementTree.iterparse(file)
            traces = (element for _, element in parsed if element.tag.rpartition("}")[2] == "trace")
            for number, trace in enumerate(traces, 1):
                case = {"case:concept:name": f"trace {number}"} | attributes(trace, "case:")
                yield from (case | attributes(event) for event in trace.iterfind("{*}event"))
                trace.clear()

    try:
        return _as_part(events(), path)
    except ElementTree.ParseError as error:
        raise OSError(str(error)) from error


def _as_part(records: Iterator[dict[str, str]], path: Path) -> Part:
    tables = []
    while batch := list(islice(records, 50_000)):
        names = dict.fromkeys(name for record in batch for name in record)
        tables.append(pa.table({name: pa.array([r.get(name) for r in batch], pa.string()) for name in names}))
    if not tables:
        raise InputError(f"{path.name} holds no records: export the log again.")
    part = TablePart(pa.concat_tables(tables, promote_options="default"), path.name)
    part.path, part.sparse = path, True
    return part


def _records(text: str, name: str) -> Iterator[dict[str, str]]:
    # Numbers stay as written, like every other cell.
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)
    between, position = re.compile(r"(?:[\s,\[\]\ufeff]|(?:```|//).*)*"), 0
    while (position := (gap.end() if (gap := between.match(text, position)) else position)) < len(text):
        try:
            record, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise InputError(
                f"Line {error.lineno} of {name} is not valid JSON ({error.msg}): correct it."
            ) from error
        if not isinstance(record, dict):
            raise InputError(f"{name} holds {str(record)[:40]!r} where a JSON object should be: correct it.")
        for row in _unwrapped(record):
            yield dict(_leaves(row, ""))


def _unwrapped(record: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows in a page such as `{"count": 2, "data": [...]}`, or else the record itself."""
    pages = [
        value
        for name, value in record.items()
        if name.lower() in _WRAPPERS and isinstance(value, list) and all(isinstance(v, dict) for v in value)
    ]
    return pages[0] if len(pages) == 1 and pages[0] else [record]


def _leaves(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name.strip()}.")
        else:
            yield prefix + name.strip(), "" if value is None else str(value)
