"""The backtest of each stage and category: its past forecasts beside what happened, and its scores."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ...models.validation import Array
from ..data.groups import group_logs
from ..data.log import Log
from ..data.measures import FEWEST_ARRIVALS, WORDS, as_shown, observed_measures
from ..data.wording import listing
from ..forecasting.baselines import Seasons
from ..forecasting.prediction import Prediction, measure_tables
from ..forecasting.result import measures_table
from ..forecasting.scoring import LEVELS, covered, score

AVERAGED = {"wait_seconds": 1, "service_level": 100}  # and the unit in which each is scored
LOSS = 1.05  # of the baseline's score. Among many groups and measures, smaller losses come by chance.
COLUMNS = pd.Index(["group", "measure", "score", "baseline", "skill", "coverage", "bias", "cases"])


class GroupRecord:
    """Grows origin by origin. For a log without groups it stays empty."""

    def __init__(self, log: Log, levels: Array) -> None:
        self.logs, self.levels = group_logs(log), levels
        # By group and measure, a table for each origin: its number, and the rows of its steps.
        self._made: dict[tuple[str, str], list[tuple[int, dict[str, Array]]]] = defaultdict(list)
        self._origins = 0

    def add(self, prediction: Prediction, known: Log, times: Array, seasons: Seasons, within: float) -> None:
        """Keep one origin's forecasts, and those of the baselines over these `seasons`."""
        for label, log in group_logs(known).items():
            laws, seen = (
                prediction.groups[label],
                as_shown(observed_measures(self.logs[label], times, within)),
            )
            usual = {
                name: each.from_now()
                for name, each in seasons.of_log(log, within, plain=True).items()
                if name in laws
            }
            profile, persistence = (
                measure_tables({n: both[i] for n, both in usual.items()}, LEVELS) for i in (0, 1)
            )
            scored = measure_tables(laws, LEVELS)
            shown = scored if self.levels is LEVELS else measure_tables(laws, self.levels)
            for name in (name for name in scored if name in profile):
                tables = {"shown": shown[name][1:], "default": scored[name][1:], "observed": seen[name]}
                tables |= {
                    "profile": profile[name],
                    "persistence": persistence[name],
                    "arrivals": seen["arrivals"],
                }
                self._made[label, name].append((self._origins, tables))
        self._origins += 1

    def measures(self, keys: dict[str, Any]) -> list[pd.DataFrame]:
        """Rows like those of `Backtest.measures`. `keys` has the origin and the time of every step."""
        parts, rows = [], np.arange(len(keys["time"])).reshape(self._origins, -1)
        for (label, name), made in self._made.items():
            own, table = rows[[origin for origin, _ in made]].ravel(), self._joined(label, name)
            observed = np.where((table["arrivals"] == 0) & (name in AVERAGED), np.nan, table["observed"])
            where = {key: values[own] for key, values in keys.items()}
            parts.append(
                measures_table(where, {name: table["shown"]}, self.levels, label).assign(observed=observed)
            )
        return parts

    def scores(self) -> pd.DataFrame:
        """As `Backtest.record`, for each group, with the number of steps that were scored."""
        rows = []
        for label, name in self._made:
            table = self._joined(label, name)
            if not (usable := table["arrivals"] >= FEWEST_ARRIVALS * (name in AVERAGED)).any():
                continue
            seen, made = table["observed"][usable], table["default"][usable]
            own, *others = (
                AVERAGED.get(name, 1) * score(table[method][usable, 1:], seen).mean()
                for method in ("default", "profile", "persistence")
            )
            skill = (own + 1e-12) / (min(others) + 1e-12)
            held, bias = covered(made[:, 1:], seen).mean(), np.mean(made[:, 0] - seen)
            rows.append((label, name, own, min(others), skill, held, bias, len(seen)))
        return pd.DataFrame(rows, columns=COLUMNS)

    def _joined(self, label: str, name: str) -> dict[str, Array]:
        made = [tables for _, tables in self._made[label, name]]
        return {key: np.concatenate([tables[key] for tables in made]) for key in made[0]}


def group_lines(scores: pd.DataFrame) -> list[str]:
    """Each group's record for the number present and the wait, in words."""
    told = scores.loc[scores["measure"].isin(["in_system", "wait_seconds"])]
    lines = []
    for label, rows in told.groupby("group", sort=False):
        figures = rows[["measure", "skill", "coverage"]].itertuples(index=False)
        words = "; ".join(f"{WORDS[name]} {skill:.2f} ({held:.0%})" for name, skill, held in figures)
        lines.append(f"  {label}: {words}.")
    return ["By group, the score over the better baseline's (and the share inside the band):", *lines] * bool(
        lines
    )


def group_failures(scores: pd.DataFrame, narrow: float) -> list[str]:
    """In plain words, the groups whose forecast of a measure lost, or whose band held less than `narrow`."""
    found = []
    for name, rows in scores.groupby("measure", sort=False):
        if lost := [
            f"{label} ({skill:.2f} times)"
            for label, skill in rows[["group", "skill"]].to_numpy()
            if skill > LOSS
        ]:
            found.append(
                f"Do not rely on the forecast of the {WORDS[str(name)]} for {', '.join(lost)}: in the "
                "past its error was above that of a simple average."
            )
        if missed := rows.loc[rows["coverage"] < narrow, "group"].tolist():
            found.append(
                f"The 90% range of the {WORDS[str(name)]} held less than {narrow:.0%} of the time for "
                f"{listing(missed)}: allow a wider margin."
            )
    return found
