"""The report's section on what the calendar does to demand."""

import numpy as np

from .findings import Findings
from .parts import Section, Table

SOURCES = {
    "fitted": "The data",
    "set by hand": "Your calendar",
    "closed": "Nobody came",
    "not seen yet": "Nothing yet",
}


def calendar_effects(findings: Findings) -> Section | None:
    if findings.model is None or (effects := findings.model.effects).empty:
        return None
    rows = [
        (
            name[0].upper() + name[1:],
            {"closed": "Closed", "not seen yet": "None assumed"}.get(source, f"{factor - 1:+.0%}"),
            f"{low - 1:+.0%} to {high - 1:+.0%}" if np.isfinite(low) else "",
            SOURCES[source],
        )
        for name, source, factor, low, high in effects.itertuples(index=False)
    ]
    text = (
        "Beyond the weekday and the time of day, the forecast allows for these. An effect that could be "
        "chance is drawn toward none. To add campaigns, matches or outages, list them with --calendar."
    )
    table = Table(rows, ("When", "Arrivals", "95% limits", "Known from"))
    return Section("calendar", "What the calendar does", [text], [], leading=[table])
