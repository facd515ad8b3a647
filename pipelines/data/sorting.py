"""Ordering labels, and visits by several columns in a fraction of the time of a sort on each."""

import re

import numpy as np

BLANK = "(blank)"  # the label of an empty cell


def in_natural_order(codes: np.ndarray, labels: list[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Codes into the labels in use, renumbered so that `ward 2` precedes `Ward 10` and a blank comes last."""

    def place(label: str) -> tuple[bool, list[str | int], str]:
        parts = re.split(r"([0-9]{1,18})", label.casefold())
        return label == BLANK, [int(part) if i % 2 else part for i, part in enumerate(parts)], label

    labels = [label or BLANK for label in labels]
    ordered = sorted({labels[code] for code in np.flatnonzero(np.bincount(codes))}, key=place)
    index = {label: code for code, label in enumerate(ordered)}
    return np.array([index.get(label, -1) for label in labels], np.int32)[codes], tuple(ordered)


def sort_order(keys: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
    """These rows by arrival and departure, which are the first two keys, and then by each other key."""
    rows = rows[_rough_order(keys[0][rows])]
    # Complex numbers sort by their real part and then their imaginary part, and a merge sort is quick on what
    # is nearly in order.
    pairs = np.empty(len(rows), dtype=complex)
    pairs.real, pairs.imag = keys[0][rows], keys[1][rows]
    order = np.argsort(pairs, kind="stable")
    rows, pairs = rows[order], pairs[order]
    same = pairs[1:] == pairs[:-1]
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    run = np.cumsum(np.append(True, ~same)[tied])
    rows[tied] = rows[tied][np.lexsort([*(values[rows[tied]] for values in reversed(keys[2:])), run])]
    return rows


def _rough_order(times: np.ndarray) -> np.ndarray | slice:
    """Sorting whole numbers is far quicker than an argsort, so each carries its row in its lowest bits."""
    if (times[1:] >= times[:-1]).all():
        return slice(None)
    bits, earliest = len(times).bit_length(), times.min()
    packed = ((times - earliest) / (times.max() - earliest) * 2.0 ** (62 - bits)).astype(np.int64)
    packed <<= bits
    packed |= np.arange(len(times))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed
