"""Finding a table's header under its titles, and the separator between its cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice

import numpy as np

SEARCHED_LINES = 100
_FEWEST_SLOTS = 4  # a row of a log may have three times side by side
_SLOT = re.compile(r"[012]?\d|\d\d? ?[ap]m( ?- ?\d\d? ?[ap]m)?", re.IGNORECASE)
_VALUE = re.compile(r"\d[-/.:]\d+[-/.:]\d|\d:\d\d|\b\d{5}|\d[- ][A-Za-z]{3}[- ]\d\d")
_NAME = re.compile(r"arriv|depart|time|date|start|end|admi|disch|queue|event|\bid\b", re.IGNORECASE)


def holds_value(text: str) -> bool:
    """Whether there is a date, a time or a long number in it, which a column's name would not have."""
    return bool(_VALUE.search(text))


def find_header(rows: list[list[str]]) -> int | None:
    """The widest row that holds names rather than values."""

    def fitness(line: int) -> tuple[int, int, int]:
        if _heads_a_grid(rows[line], rows[line + 1 : line + 4]):
            return len(set(rows[line])), 0, -line
        cells = {cell.strip() for cell in rows[line]} - {""}
        named = sum(bool(re.search(r"[^\W\d_]", cell)) for cell in cells)
        if named * 2 <= len(cells) or any(map(holds_value, cells)):
            return 0, 0, 0
        return len(cells), sum(bool(_NAME.search(cell)) for cell in cells), -line

    best = max(range(len(rows)), key=fitness, default=None)
    return best if best is not None and fitness(best)[0] else None


def _heads_a_grid(row: list[str], below: list[list[str]]) -> bool:
    """Whether a few names are followed by distinct times of day, hours or dates, with counts beneath them."""
    cells = [cell.strip() for cell in row]
    slots = [place for place, cell in enumerate(cells) if _SLOT.fullmatch(cell) or holds_value(cell)]
    if len(slots) < _FEWEST_SLOTS or not 1 <= slots[0] <= 3 or slots[-1] - slots[0] >= len(slots):
        return False
    labels = [cells[place] for place in slots]
    if all(map(str.isdecimal, labels)) and set(np.diff([int(label) for label in labels])) != {1}:
        return False
    counts = [other[place].strip() for other in below for place in slots if place < len(other)]
    plain = any(counts) and all(re.fullmatch(r"[\d., ]*|-", cell) for cell in counts)
    return plain and len(set(labels)) == len(labels) and not any(map(holds_value, cells[slots[-1] + 1 :]))


def split_lines(lines: Iterable[str], separator: str) -> Iterable[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def find_layout(head: str) -> tuple[str, int, list[str]] | None:
    """The separator, and the number and cells of the header row, from the start of a text file."""
    best, found = (False, 0), None
    for separator in ",;\t| ":
        rows = list(islice(split_lines(io.StringIO(head, newline=""), separator), SEARCHED_LINES))
        line = find_header(rows)
        if line is None:
            continue
        width = len(rows[line])
        below = Counter(len(row) for row in rows[line + 1 :] if any(cell.strip() for cell in row))
        agrees = width > 1 and all(abs(usual - width) <= 1 < usual for usual, _ in below.most_common(1))
        if separator == " " and (best[1] > 1 or not agrees):
            continue  # names and times have spaces of their own
        if (agrees, width) > best:
            best, found = (agrees, width), (separator, line, rows[line])
    return found
