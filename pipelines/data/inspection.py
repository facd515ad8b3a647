"""A log described: as data, in words, and by what is doubtful about it."""

import calendar
from typing import Any

import numpy as np

from .counts import Counts
from .coverage import Coverage, missing_at
from .records import Ending
from .time_units import DAY, describe_duration, format_duration
from .wording import plural

_OTHER_ENDS = {
    "moved_elsewhere": (Ending.MOVED,),
    "called_back": (Ending.CALLED_BACK,),
    "end_unknown": (Ending.UNKNOWN, Ending.INTERRUPTED),
}


def facts(log: Coverage, warned: tuple[str, ...] = ()) -> dict[str, Any]:
    finished = np.isfinite(log.departure)
    timed = log.timed
    stays = log.departure[timed] - log.arrival[timed]
    abandoned, iso = int(np.count_nonzero(log.abandoned & finished)), log.clock.iso
    return {
        "name": log.name,
        "layout": log.reading.layout,
        "columns": log.reading.columns,
        "rows": log.reading.rows or len(log),
        "visits": len(log),
        "served": int(np.count_nonzero(log.served)),
        "abandoned": abandoned,
        "open": len(log) - int(np.count_nonzero(finished)),
        "dropped": log.dropped,
        "duplicates": log.reading.duplicates,
        "first_arrival": iso(_first_arrival(log)),
        "last_arrival": iso(log.arrival[-1] if len(log) else log.end),
        "end": iso(log.end),
        "timezone": log.clock.timezone,
        "mean_stay_seconds": float(stays.mean()) if len(stays) else None,
        "mean_service_seconds": _mean_service(log),
        "peak_in_system": log.peak,
        "resolution_seconds": log.resolution,
        "gaps": [[iso(start), iso(end)] for start, end in log.gaps],
        "closed_weekdays": [calendar.day_name[day] for day in log.closed_weekdays],
        "warm_from": iso(log.warm_from),
        "complete_until": iso(log.complete_until),
        "notes": list(log.reading.notes),
        "warnings": list(warned),
        "categories": _count_categories(log),
        **{
            key: int(np.count_nonzero(log.ended(*ways) & ~log.abandoned)) for key, ways in _OTHER_ENDS.items()
        },
        "listed_from": iso(log.listed_from),
        "already_there": int(np.searchsorted(log.arrival, log.listed_from)),
        "objections": list(log.reading.objections),
    }


def _first_arrival(log: Coverage) -> float:
    """Of the period that was asked for: those who came before `--since` are counted apart."""
    later = log.arrival[np.searchsorted(log.arrival, log.since) :]
    return float(later[0]) if len(later) else log.start


def _count_categories(log: Coverage) -> dict[str, int]:
    if log.category is None:
        return {}
    counts = np.bincount(log.category, minlength=len(log.categories))
    return dict(zip(log.categories, counts.tolist(), strict=True))


def _mean_service(log: Coverage) -> float | None:
    if log.service_start is None:
        return None
    served = log.served & ~np.isnan(log.service_start)
    return float((log.departure - log.service_start).mean(where=served)) if served.any() else None


def summary(log: Coverage) -> str:
    known, when = facts(log), log.clock.describe
    means = [(word, known[f"mean_{word}_seconds"]) for word in ("stay", "service")]
    warm_up, ending = log.warm_from - log.listed_from, log.end - log.complete_until
    outcomes = ["served", "abandoned", "open", *(key for key in _OTHER_ENDS if known[key])]
    earlier = known["already_there"]
    lines = {
        "Layout": f"{known['layout']}, {plural(known['rows'], 'row')}",
        "Columns": ", ".join(_describe_column(log, role) for role in known["columns"]),
        "Outcomes": ", ".join(f"{known[key]:,} {key.replace('_', ' ')}" for key in outcomes),
        "Categories": ", ".join(f"{label!r} {count:,}" for label, count in known["categories"].items()),
        "Dropped": "; ".join(f"{count:,} {reason}" for reason, count in log.dropped.items()) or "none",
        "Duplicates": f"{known['duplicates']:,} kept" if known["duplicates"] else "none kept",
        "Mean": ", ".join(f"{word} {describe_duration(mean)}" for word, mean in means if mean is not None),
        "Peak": f"{known['peak_in_system']:,} in system",
        "Resolution": _describe_resolution(log.resolution),
        "Time zone": log.clock.timezone or "none given: times are taken as written",
        "Gaps": _describe_gaps(log) or "none",
        "Closed": ", ".join(f"{day}s" for day in known["closed_weekdays"]),
        "Period": f"from {when(log.listed_from)}, with {earlier:,} already there" if earlier else "",
        "Warm-up": f"until {when(log.warm_from)} ({describe_duration(warm_up)})" if warm_up else "none",
        "Complete": f"until {when(log.complete_until)}"
        + (f" (the last {describe_duration(ending)} may lack people)" if ending else ""),
    }
    last = log.arrival[-1] if len(log) else log.end
    return "\n".join(
        [
            *([objection(log), ""] if log.reading.objections else []),
            f"{log.name}: {plural(len(log), 'visit')}, arriving from {when(_first_arrival(log))} to "
            f"{when(last)}",
            *(f"  {label:<11}{text}" for label, text in lines.items() if text),
            *(f"  {'Note':<11}{note}" for note in log.reading.notes),
        ]
    )


def objection(log: Coverage) -> str:
    """Why the reading makes no sense, and what to do about it."""
    return (
        f"The reading of {log.name} makes no sense. {' '.join(log.reading.objections)} "
        "If it is right as it stands, give --trust-reading."
    )


def warnings(log: Coverage) -> tuple[str, ...]:
    found = [*([objection(log)] if log.reading.objections else []), *log.reading.warnings]
    if len(log.gaps):
        found.append(
            f"No rows on {_describe_gaps(log)}: treated as missing or closed, not as a fall in demand."
        )
    if np.isfinite(log.listed_until) and (missing := missing_at(log, log.complete_until)) >= 1:
        found.append(
            f"The log lists only those who left by {log.clock.describe(log.listed_until)}, so it lacks about "
            f"{missing:,.0f} of those present on {log.clock.describe(log.complete_until)}"
            ", and more after that: export the open stays too."
        )
    finished = np.isfinite(log.departure)
    if finished.sum() >= 50 and not finished.all() and not log.reading.objections:
        longest = (log.departure - log.arrival).max(where=finished, initial=0)
        if stale := np.count_nonzero(log.end - log.arrival[~finished] > 2 * longest):
            found.append(
                f"{plural(stale, 'open stay')} lasted over twice as long as any finished one and counted as "
                "present ever since; if the departure was simply not recorded, --close-open-after ends them "
                "and --drop-open-after drops them."
            )
    return tuple(found)


def headline(log: Coverage | Counts) -> str:
    """What was read, guessed and dropped, for a command that goes on to other work."""
    extent = log.extent if isinstance(log, Counts) else plural(len(log), "visit")
    lines = [f"Read {extent} from {log.name}.", guesses(log)]
    if log.dropped:
        lines.append(f"Dropped: {'; '.join(f'{count:,} {reason}' for reason, count in log.dropped.items())}.")
    return "\n".join(filter(None, [*lines, *log.reading.notes]))


def guesses(log: Coverage | Counts) -> str:
    """The columns that were guessed, in a sentence; empty if none was."""
    named = ", ".join(_describe_column(log, role) for role in log.reading.guessed)
    return named and f"Columns: {named}."


def _describe_column(log: Coverage | Counts, role: str) -> str:
    name = log.reading.columns[role]
    return (
        role if name == role else f"{role} = {name!r}" + (" (guessed)" if role in log.reading.guessed else "")
    )


def _describe_resolution(tick: float) -> str:
    if tick == DAY:
        return "dates only: a daily census, which says nothing about hours"
    return format_duration(tick) if tick else "finer than a millisecond"


def _describe_gaps(log: Coverage, most: int = 4) -> str:
    days = [
        log.clock.stamps([start, end - 1]).strftime("%Y-%m-%d").unique() for start, end in log.gaps[:most]
    ]
    more = f" and {plural(len(log.gaps) - most, 'more span')}" if len(log.gaps) > most else ""
    return ", ".join(" to ".join(span) for span in days) + more
