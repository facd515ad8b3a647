"""Amazon Connect: its contact records, and the table that its contact search exports."""

import numpy as np
import pandas as pd

from ..data.records import Ending
from .columns import Names, Picker
from .instants import read_instants
from .layout import Layout, Visits
from .roles.visits import ROLES
from .rows import Rows
from .text import as_text, flags, id_codes, matches, pc
from .times import filled_text
from .visit_rows import read_ids

# Each role's column in a contact record, and then in the contact search.
_COLUMNS = {
    "arrival": ("Queue.EnqueueTimestamp", "Enqueue timestamp"),
    "service_start": ("Agent.ConnectedToAgentTimestamp", "Connected to agent timestamp"),
    "departure": ("DisconnectTimestamp",),
    "server": ("Agent.Username", "Agent"),
    "customer": ("CustomerEndpoint.Address", "Customer phone number"),
    "contact": ("ContactId",),
    "update": ("LastUpdateTimestamp",),
    "method": ("InitiationMethod",),
    "next": ("NextContactId",),
    "previous": ("PreviousContactId",),
    "transfer": ("TransferCompletedTimestamp",),
}
_ENDS = {
    "work_end": ("Agent.AfterContactWorkEndTimestamp", "ACW end timestamp"),
    "dequeue": ("Queue.DequeueTimestamp", "Dequeue timestamp"),
}


def recognise(picker: Picker) -> Layout | None:
    find = picker.source.find
    searched = find("Enqueue timestamp") and find("Connected to agent timestamp")
    if not (find("DisconnectTimestamp") and (find("Queue.EnqueueTimestamp") or searched)):
        return None
    picker.take_given(*ROLES)
    for role, names in ((_ENDS if picker.wants("departure") else {}) | _COLUMNS).items():
        for name in names:
            picker.take_known(**{role: name})
    return Layout.picked("Amazon Connect", _convert, picker)


def _convert(rows: Rows, columns: dict[str, Names]) -> Visits:
    if "contact" in columns:
        _drop_superseded(rows, columns)
    roles = ("arrival", "dequeue", "service_start", "departure", "work_end")
    times, clock = read_instants(rows, {role: columns[role] for role in roles if role in columns})
    rows.drop(np.isnan(times["arrival"]), "never queued")
    absent = np.full(len(rows), np.nan)
    # Records in which nobody was answered have an empty `Agent`, and none of its fields.
    start = times.get(
        "service_start", absent if rows.source.find("Agent") and not rows.options.service_start else None
    )
    unserved = np.isnan(start) if start is not None else np.zeros(len(rows), dtype=bool)
    left = np.where(unserved, times.get("dequeue", absent), times.get("work_end", absent))
    departure = np.where(np.isnan(left), times["departure"], left)
    passed_on, called_back = _continued(rows, columns)
    server, customer = (read_ids(rows, columns, role) for role in ("server", "customer"))
    visits = Visits(clock, times["arrival"], departure, unserved & ~passed_on, start, server, customer)
    visits.mark(unserved & passed_on, Ending.MOVED)
    visits.mark(unserved & called_back, Ending.CALLED_BACK)
    return visits


def _drop_superseded(rows: Rows, columns: dict[str, Names]) -> None:
    contact, updated = id_codes(rows[columns["contact"][0]]), np.zeros(len(rows))
    if "update" in columns:
        updated = np.nan_to_num(read_instants(rows, {"update": columns["update"]})[0]["update"])
    candidates = np.flatnonzero(rows.alive & (contact >= 0))
    by_age = candidates[np.argsort(updated[candidates], kind="stable")]
    superseded = np.zeros(len(rows), dtype=bool)
    superseded[by_age[pd.Index(contact[by_age]).duplicated(keep="last")]] = True
    rows.drop(superseded, "superseded by a later record")


def _continued(rows: Rows, columns: dict[str, Names]) -> tuple[np.ndarray, np.ndarray]:
    """The contacts that went on as another or were transferred out, and those of them called back."""
    cells = {role: rows[columns[role][0]] for role in _COLUMNS if role in columns}
    passed_on, called_back = np.zeros((2, len(rows)), dtype=bool)
    for role in cells.keys() & {"next", "transfer"}:
        passed_on |= flags(filled_text(cells[role]).is_valid())
    if cells.keys() >= {"method", "contact"}:
        callback = matches(as_text(cells["method"]), r"^call ?back")
        for own, theirs in (("next", "contact"), ("contact", "previous")):
            if own in cells and theirs in cells:
                named = filled_text(cells[theirs]).filter(callback).drop_null().combine_chunks()
                called_back |= flags(pc.is_in(as_text(cells[own]), named))
    return passed_on | called_back, called_back
