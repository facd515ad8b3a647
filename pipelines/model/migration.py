"""From the content of an older model file to today's."""

from typing import Any

import numpy as np

from .records import array, require


def from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has no delay, rates by state or corrections of measures, and its staffing is by day type."""
    forecaster, dispersion = dict(content["forecaster"]), content["dispersion"]
    queue_share, level = forecaster.pop("finite_share"), dict(forecaster["arrival_level"])
    # The day's own draw becomes a share of the dispersion, or else drift over days.
    own, fast, medium, slow = level["variances"]
    level["variances"] = [1e-10, fast, medium + own * (not dispersion), slow]
    staffing = content["staffing"]
    if staffing is not None:
        day_type, table = content["arrival_rate"]["day_type"], array("staffing", staffing, None, None)
        require(len(table) == max(day_type) + 1, "staffing")
        servers = table[day_type]
        unknown, closed = np.full(servers.shape, None).tolist(), np.zeros(servers.shape, bool).tolist()
        staffing = {
            "servers": servers.tolist(),
            "error": unknown,
            "closed": closed,
            "turnout": None,
            "scale": 1.0,
        }
    shares = [1 - queue_share, queue_share, 0.0]
    return content | {
        "format_version": 2,
        "day_share": own / dispersion if dispersion > 0 else 1.0,
        "forced": {"arrivals": "auto", "service": "coxian", "order": None, "discipline": "auto"},
        "within": 20.0,
        "network": None,
        "hourly_service": [],
        "delay": [0.0],
        "staffing": staffing,
        "state_rates": None,
        "forecaster": forecaster | {"arrival_level": level, "shares": shares, "corrections": {}},
    }
