"""From a source to a validated log."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .clock import Clock
from .log import Log


def read_log(source: Any, *, timezone: str | None = None, **columns: str | None) -> Log:
    """Read a log with one row a visit."""
    if isinstance(source, pd.DataFrame):
        frame, name = source, "log"
    else:
        paths = [Path(p) for p in (source if isinstance(source, list | tuple) else [source])]
        readers = {".parquet": pd.read_parquet, ".txt": lambda p: pd.read_csv(p, sep=r"\s+")}
        frame = pd.concat([readers.get(p.suffix, pd.read_csv)(p) for p in paths], ignore_index=True)
        name = paths[0].stem
    if "vru+line" in frame:
        frame = _bank(frame)
    roles = ("arrival", "service_start", "departure", "outcome", "server", "customer")
    found = {role: frame[columns.get(role) or role] for role in roles if (columns.get(role) or role) in frame}
    zone = getattr(found["arrival"].dtype, "tz", None)
    clock = Clock(timezone or (str(zone) if zone else None))
    arrays: dict[str, Any] = {}
    for role, values in found.items():
        if role in roles[:3]:
            stamps = pd.to_datetime(values, utc=True)
            seconds = (stamps - pd.Timestamp(0, unit="s", tz="UTC")).dt.total_seconds().to_numpy()
            arrays[role] = seconds if zone else clock.instant(seconds)
        elif role == "outcome":
            arrays["abandoned"] = (values == "abandoned").to_numpy()
        else:
            arrays[role] = pd.factorize(values, sort=True)[0]
    arrays["departure"] = np.where(np.isnan(arrays["departure"]), np.inf, arrays["departure"])
    keep = arrays["departure"] >= arrays["arrival"]
    return Log.from_arrays(**{role: values[keep] for role, values in arrays.items()}, clock=clock, name=name)


def _bank(rows: Any) -> pd.DataFrame:
    rows = rows[(rows.outcome != "PHANTOM") & ((rows.q_time > 0) | (rows.ser_time > 0))]
    day, entry = pd.to_datetime(rows.date.astype(str), format="%y%m%d"), pd.to_timedelta(rows.vru_entry)

    def at(column: str) -> Any:
        time = pd.to_timedelta(rows[column])
        return day + time + pd.to_timedelta((time < entry - pd.Timedelta("12h")).astype(int), unit="D")

    served = rows.ser_time > 0
    arrival = at("q_start").where(rows.q_time > 0, at("ser_start"))
    start = at("ser_start").where(served)
    return pd.DataFrame(
        {
            "arrival": arrival,
            "service_start": start.mask(start < arrival, arrival),
            "departure": at("ser_exit").where(served, at("q_exit")),
            "outcome": np.where(served, "served", "abandoned"),
            "server": rows.server.where(served & (rows.server != "NO_SERVER")),
            "customer": rows.customer_id.where(rows.customer_id != 0),
        }
    )
