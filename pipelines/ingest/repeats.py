"""Several rows for one visit or person: copies, later versions, ringing phones and overlapping spells."""

import re

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ..data.records import Ending
from ..data.wording import plural
from .columns import Names
from .layout import Layout, Sieve, Visits
from .rows import Rows
from .text import id_codes, key, words
from .vocabulary import PATIENT

Arrays = dict[str, np.ndarray]

_NEXT_RING = 10.0  # seconds in which a switch tries the next phone
_COPIES = 0.01  # the share of rows with a twin above which several files are taken to overlap
_MOST_COMPARED = 200_000  # rows; a larger log is searched only where something is amiss


def join_legs(rows: Rows, visits: Visits, name: str) -> None:
    """A record for each phone that rang is one call: unanswered ones join the next to end under their id."""
    sampled = id_codes(rows.source.sample[name])
    unanswered = (
        visits.abandoned if visits.ending is None else visits.abandoned | (visits.ending == Ending.MOVED)
    )
    if sampled.max() + 1 == np.count_nonzero(sampled >= 0) or not unanswered.any():
        return
    call = id_codes(rows.source.read([name])[name])
    legs = np.flatnonzero(rows.alive & (call >= 0) & (visits.departure >= visits.arrival))
    legs = legs[np.lexsort([~unanswered[legs], visits.departure[legs], call[legs]])]
    this, following = legs[:-1], legs[1:]
    reach = np.inf if key(name) in ("uniqueid", "linkedid") else _NEXT_RING  # Asterisk's ids never come back
    joined = (call[this] == call[following]) & unanswered[this]
    joined &= visits.arrival[following] - visits.departure[this] <= reach
    if joined.any():
        firsts, lasts = np.flatnonzero(np.append(True, ~joined)), legs[np.append(~joined, True)]
        visits.arrival[lasts] = np.minimum.reduceat(visits.arrival[legs], firsts)
        rows.drop(np.bincount(this[joined], minlength=len(rows)) > 0, "another record of the same call")


def drop_repeats(sieve: Sieve, arrays: Arrays, order: np.ndarray, layout: Layout) -> int:
    """Take the repeats out of the sorted arrays, and return how many equal rows are kept."""

    def without(positions: np.ndarray) -> np.ndarray:
        for name in arrays if len(positions) else ():
            arrays[name] = np.delete(arrays[name], positions)
        return np.delete(order, positions) if len(positions) else order

    order = without(_drop_versions(sieve, arrays, order, layout))
    copies, kept = _drop_duplicates(sieve, list(arrays.values()), order, layout)
    order = without(copies)
    without(_merge_overlaps(sieve, arrays, order, layout))
    return kept


def _drop_versions(sieve: Sieve, arrays: Arrays, order: np.ndarray, layout: Layout) -> np.ndarray:
    """Rows with one id and arrival are one visit, as in successive exports. The closed and later row wins."""
    source, (arrival, departure) = sieve.rows.source, (arrays["arrival"], arrays["departure"])
    if not layout.ids:
        return np.empty(0, int)
    same = arrival[1:] == arrival[:-1]
    tied = np.append(same, False) | np.append(False, same)
    overlapping = len(source.parts) > 1 and np.sum(same & (departure[1:] == departure[:-1])) > _COPIES * len(
        same
    )
    if np.count_nonzero(tied) > _MOST_COMPARED and not overlapping:
        starts = np.unique(arrival[tied & np.isinf(departure)])
        runs = zip(np.searchsorted(arrival, starts), np.searchsorted(arrival, starts, "right"), strict=True)
        tied = np.concatenate([np.empty(0, int), *(np.arange(*run) for run in runs)])
    else:
        tied = np.flatnonzero(tied)
    if not len(tied):
        return tied
    tied = tied[np.argsort(order[tied])]
    cells = source.take(
        order[tied], names=list(dict.fromkeys(name for names in layout.ids for name in names))
    )
    table = pd.DataFrame({"arrival": arrival[tied], "departure": departure[tied]}, index=tied)
    table["part"], table["closed"] = source.part_of(order[tied]), np.isfinite(departure[tied])

    def outdated(names: Names) -> pd.Series:
        ids = cells[list(names)]
        stated = (ids.to_numpy() != "").any(axis=1)
        return _outdated(
            table.assign(id=ids.groupby(list(names)).ngroup().to_numpy())[stated],
            bool(sieve.rows.options.visit_id),
        )

    copies = max(map(outdated, layout.ids), key=len)
    for reason, which in (("duplicate", copies), ("superseded by a later record", ~copies)):
        sieve.drop(
            np.bincount(order[copies.index.to_numpy()[which.to_numpy()]], minlength=len(sieve.kept)) > 0,
            reason,
        )
    return copies.index.to_numpy()


def _outdated(table: pd.DataFrame, sure: bool) -> pd.Series:
    """For each row that another replaces, whether it says the same. `sure` if the user named the id."""
    table = table.loc[table.duplicated(["arrival", "id"], keep=False)].sort_values(
        ["closed", "part", "departure"]
    )
    last = table.groupby(["arrival", "id"])[["closed", "part", "departure"]].transform("last")
    copy, earlier_file = table["departure"] == last["departure"], table["part"] != last["part"]
    # With dates only, a stay that ended on the day it began may be followed by one that is still open.
    since_closed = ~table["closed"] & last["closed"] & (earlier_file | (last["departure"] > table["arrival"]))
    # An id that is only guessed may be shared on purpose, as by the units sent to one incident.
    shared = (table["closed"] & ~copy).sum() > (since_closed | copy & earlier_file).sum()
    outdated = earlier_file | since_closed | (table["closed"] & ~copy if sure else False)
    return copy.loc[outdated & (sure or not bool(shared))]


def _drop_duplicates(
    sieve: Sieve, arrays: list[np.ndarray], order: np.ndarray, layout: Layout
) -> tuple[np.ndarray, int]:
    """Where the repeats with a visit id lie in the sorted arrays, and how many other repeats are kept."""
    repeats = np.empty(0, dtype=int)
    if layout.columns.keys() & {"event", "contact", "journey"}:
        return repeats, 0  # these layouts have told their visits apart by id already
    same = np.flatnonzero((arrays[0][1:] == arrays[0][:-1]) & (arrays[1][1:] == arrays[1][:-1]))
    for values in arrays[2:]:
        one, other = values[same], values[same + 1]
        same = same[(one == other) | (one != one) & (other != other)]
    rows, kept = sieve.rows, len(same)
    if kept and "visit_id" in layout.columns:
        positions = np.union1d(same, same + 1)
        positions = positions[np.argsort(order[positions])]
        cells = rows.source.take(order[positions])
        ids = cells[list(layout.columns["visit_id"])]
        run = positions - np.searchsorted(same, positions)  # constant along each run of equal visits
        identified = (ids.to_numpy() != "").any(axis=1)
        repeated_id = ids.assign(**{" run": run}).duplicated().to_numpy()
        # An id that was only guessed may be shared on purpose, as by the units sent to one incident.
        exact = repeated_id if rows.options.visit_id else cells.duplicated().to_numpy()
        repeated = np.zeros(len(rows), dtype=bool)
        repeats = positions[exact & identified]
        repeated[order[repeats]] = True
        sieve.drop(repeated, "duplicate")
        kept = int(np.sum(repeated_id & ~(exact & identified)))
    if kept:
        rows.warnings.append(
            f"{plural(kept, 'duplicate row')} (equal in every column used) kept, since people do "
            "arrive together; "
            "to drop true repeats, name the column that identifies a visit with --visit-id."
        )
    return repeats, kept


def _merge_overlaps(sieve: Sieve, arrays: Arrays, order: np.ndarray, layout: Layout) -> np.ndarray:
    """One patient cannot fill two beds: warn of stays that overlap, or join them if that was asked for."""
    rows, merging = sieve.rows, sieve.rows.options.merge_overlaps
    if "customer" not in arrays:
        if merging:
            raise InputError("--merge-overlaps joins the stays of one person: name their id with --customer.")
        return np.empty(0, int)
    customer, name = arrays["customer"], layout.columns["customer"][0]
    if not merging and not re.search(PATIENT, words(name)):
        return np.empty(0, int)
    one_in = 1 if merging else max(1, len(customer) // _MOST_COMPARED)
    stays = np.flatnonzero((customer >= 0) & (customer <= customer.max() // one_in))
    stays = stays[np.argsort(customer[stays], kind="stable")]
    until = pd.Series(arrays["departure"][stays]).groupby(customer[stays]).cummax().to_numpy()
    within = (np.diff(customer[stays]) == 0) & (arrays["arrival"][stays[1:]] < until[:-1])
    if not within.any():
        return np.empty(0, int)
    if not merging:
        rows.warnings.append(
            f"{'About ' * (one_in > 1)}{plural(within.sum() * one_in, 'stay')} overlapped another with the "
            f"same {name!r}, who then counts twice. All are kept: --merge-overlaps joins them."
        )
        return np.empty(0, int)
    firsts = np.flatnonzero(np.append(True, ~within))
    joins = {"departure": np.maximum, "service_start": np.fmin, "abandoned": np.minimum, "ending": np.minimum}
    for field in joins.keys() & arrays.keys():
        arrays[field][stays[firsts]] = joins[field].reduceat(arrays[field][stays], firsts)
    merged = stays[1:][within]
    sieve.drop(np.bincount(order[merged], minlength=len(sieve.kept)) > 0, "joined to an overlapping stay")
    return merged
