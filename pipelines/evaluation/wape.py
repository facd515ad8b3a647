"""The weighted absolute percentage error, which planners quote: all the errors' sizes over all that came."""

import numpy as np
import pandas as pd

from ..data.time_units import DAY

FLOWS = ("arrivals", "departures", "abandoned")  # which add up over a day


def wape_table(measures: pd.DataFrame) -> pd.DataFrame:
    """For each flow in a backtest's `measures`, the WAPE of its mean `by_interval` and `by_day`.

    A day is the part of a date that one forecast covers, so its errors of either sign cancel. A step counts
    for the date on which it begins.
    """
    rows = []
    for name in FLOWS:
        table = measures.loc[(measures["measure"] == name) & (measures["group"] == "all")]
        began = table.groupby("origin")["time"].shift().fillna(table["origin"])
        table = table.assign(day=began.dt.date).dropna(subset="observed")
        if came := float(table["observed"].sum()):
            errors = table["mean"] - table["observed"]
            daily = errors.groupby([table["origin"], table["day"]]).sum()
            rows.append((name, np.abs(errors).sum() / came, np.abs(daily).sum() / came))
    return pd.DataFrame(rows, columns=pd.Index(["measure", "by_interval", "by_day"]))


def wape_in_words(wape: pd.DataFrame, step: float) -> list[str]:
    """A line about arrivals; none if nobody came."""
    return [
        f"The WAPE of arrivals was {by_interval:.1%} by interval"
        + f" and {by_day:.1%} by day" * bool(step <= DAY)
        + "."
        for name, by_interval, by_day in wape.itertuples(index=False)
        if name == "arrivals"
    ]
