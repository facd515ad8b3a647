"""From each origin's forecasts, and what then happened, to the table of scores."""

import numpy as np
import pandas as pd

from ...models.validation import Array
from ..data.measures import FEWEST_ARRIVALS
from ..forecasting.scoring import covered, score
from .wape import FLOWS

DELAYS = ("p_delay", "wait_mean_seconds")  # forecast by their mean alone

Tables = dict[str, np.ndarray]


def stacked(rows: list[Tables]) -> Tables:
    """Origins become the first axis. What only some origins have, as before anybody gave up, is left out."""
    widths = {
        name: min(row[name].shape[-1] for row in rows) for name in rows[0] if all(name in row for row in rows)
    }
    return {name: np.array([row[name][..., :width] for row in rows]) for name, width in widths.items()}


def scores_table(stacks: dict[str, Tables], truth: Tables, leads: Array) -> pd.DataFrame:
    """Quantities that are forecast by their mean alone have an error and a bias, but no score or coverage."""
    parts = []
    for quantity in sorted(
        truth, key=lambda name: name not in ("in_system", "arrivals", "abandoned", *DELAYS)
    ):
        seen, unit = truth[quantity], 100 if quantity == "service_level" else 1
        averaged = quantity in ("wait_seconds", "service_level", "handling_seconds")
        enough = (truth["arrivals"] >= FEWEST_ARRIVALS) | (not averaged)
        for method, tables in stacks.items():
            if (table := tables.get(quantity)) is None:
                continue
            usable, miss = np.isfinite(seen + table[..., 0]) & enough, table[..., 0] - seen
            figures = {"score": miss * np.nan, "mae": np.abs(miss), "bias": miss, "coverage": miss * np.nan}
            if table.shape[-1] > 1:
                figures |= {
                    "score": unit * score(table[..., 1:], seen),
                    "coverage": covered(table[..., 1:], seen),
                }
            cases = usable.sum(axis=0)
            means = {
                name: np.where(usable, each, 0).sum(axis=0) / np.where(cases, cases, np.nan)
                for name, each in figures.items()
            }
            usual = np.where(usable, seen, 0).sum(axis=0) / np.maximum(cases, 1) * (quantity in FLOWS)
            wape = means["mae"] / np.where(usual > 0, usual, np.nan)
            keys = {"quantity": quantity, "method": method, "lead_seconds": leads}
            parts.append(pd.DataFrame(keys | means | {"cases": cases, "wape": wape}))
    return pd.concat(parts, ignore_index=True)
