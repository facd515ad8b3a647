"""Needs for people, and kinds of shift to cover them."""

import numpy as np
import pandas as pd

HOURLY_NEED = [6, 6, 6, 6, 6, 8, 9, 12, 18, 22, 25, 21, 21, 20, 18, 21, 21, 24, 24, 18, 18, 18, 12, 8]
THREE_KINDS = [
    {
        "name": "full",
        "length": "8h30min",
        "cost": 160,
        "breaks": [
            {"length": "15min", "after": "90min", "before": "165min"},
            {"length": "30min", "after": "210min", "before": "330min"},
            {"length": "15min", "after": "6h", "before": "450min"},
        ],
    },
    {"length": "6h", "cost": 115.5, "breaks": [{"length": "30min", "after": "150min", "before": "4h"}]},
    {"length": "4h", "cost": 86.25, "breaks": [{"length": "15min", "after": "90min", "before": "150min"}]},
]


def weekly_need(scale: float, hours: tuple[int, int] = (0, 24), seed: int = 0) -> pd.DataFrame:
    """A week by quarter hours: `HOURLY_NEED` times `scale`, with noise and quieter weekends."""
    times = pd.date_range("2024-01-01", periods=7 * 96, freq="15min")
    usual = scale * np.interp(times.hour + times.minute / 60, range(24), HOURLY_NEED, period=24)
    usual *= np.where(times.day_of_week >= 5, 0.7, 1)
    need = np.round(np.random.default_rng(seed).normal(usual, np.sqrt(usual) / 4)).clip(1)
    need *= (hours[0] <= times.hour) & (times.hour < hours[1])
    return pd.DataFrame({"weekday": times.strftime("%a"), "time": times.strftime("%H:%M"), "servers": need})
