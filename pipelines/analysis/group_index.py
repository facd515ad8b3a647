"""The page that compares the groups of a log and links to their reports."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..data.time_units import describe_duration
from .files import Files

# The answers come first, since a phone shows only the first few columns.
_COLUMNS = {
    "present": ("Present now", "{:,}".format),
    "forecast_peak": ("Forecast peak", "{:,.1f}".format),
    "servers_needed": ("Staff or beds at peak", "{:,}".format),
    "visits": ("Visits", "{:,}".format),
    "abandoned_share": ("Gave up", "{:.1%}".format),
    "mean_stay_seconds": ("Mean stay", describe_duration),
    "peak_in_system": ("Most ever present", "{:,}".format),
    "score_over_baseline": ("Error over baseline", "{:.2f}".format),
    "band_coverage": ("90% band held", "{:.0%}".format),
    "dropped_rows": ("Rows left out", "{:,}".format),
}

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>Queues by {{ by }}</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530 }
body { max-width: 75rem; margin: 2rem auto; padding: 0 1rem }
a { color: #0062a3 }
.wide { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .45rem .6rem; border-bottom: 1px solid #d9dee4; text-align: right }
td { white-space: nowrap }
thead th { vertical-align: bottom; font-size: .85rem; color: #52606d }
th:first-child, .problem { text-align: left; white-space: normal }
.failed { background: #fdf0e7 }
.note { color: #52606d }
</style>
<h1>Queues by {{ by }}</h1>
<p>{{ rows | length }} analysed, {{ failed }} failed. Each name leads to the full report.</p>
<div class="wide"><table>
<thead><tr><th>Group</th>{% for heading in headings %}<th>{{ heading }}</th>{% endfor %}</tr></thead>
{% for row in rows %}<tr class="{{ row.status }}">
<th>{% if row.link %}<a href="{{ row.link | urlencode }}">{{ row.label }}</a>
{%- else %}{{ row.label }}{% endif %}</th>
{% if row.status == "failed" %}
<td class="problem" colspan="{{ headings | length }}"><b>Failed.</b> {{ row.problem }}</td>
{% else %}{% for cell in row.cells %}<td>{{ cell }}</td>{% endfor %}{% endif %}
</tr>{% endfor %}
</table></div>
<p class="note">Unless --as-of was given, “now” is where each group's own rows end, so it can differ by group.
The forecast peak is the highest expected number present over the horizon.
An error over baseline below 1 means that past forecasts beat the better of two statistical baselines.
The 90% band should hold about nine times in ten.</p>
{% for row in rows if row.remarks %}{% if loop.first %}<h2>Warnings and skipped steps</h2>{% endif %}
<details><summary>{{ row.label }} ({{ row.remarks | length }})</summary>
<ul>{% for remark in row.remarks %}<li>{{ remark }}</li>{% endfor %}</ul></details>
{% endfor %}</html>
"""


@dataclass(frozen=True)
class GroupResult:
    """What a worker sends back: finished files and a few figures, never the log."""

    label: str
    failure: str | None = None
    figures: dict[str, Any] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    files: Files = field(default_factory=dict)
    dropped: pd.DataFrame | None = None
    guesses: str = ""


def render_index(by: str, table: pd.DataFrame, results: list[GroupResult]) -> str:
    from jinja2 import Template

    anyone_gave_up = any(result.figures.get("abandoned_share") for result in results)
    columns = {name: how for name, how in _COLUMNS.items() if name != "abandoned_share" or anyone_gave_up}
    rows = [
        {
            "label": result.label,
            "status": row["status"],
            "problem": row["problem"],
            "link": f"{row['folder']}/report.html" if "report.html" in result.files else None,
            "cells": ["" if pd.isna(row[name]) else show(row[name]) for name, (_, show) in columns.items()],
            "remarks": [*([row["problem"]] if row["status"] == "partial" else []), *result.warnings],
        }
        for result, row in zip(results, table.to_dict("records"), strict=True)
    ]
    headings = [heading for heading, _ in columns.values()]
    failed = sum(row["status"] == "failed" for row in rows)
    return Template(_PAGE, autoescape=True).render(by=by, headings=headings, rows=rows, failed=failed)
