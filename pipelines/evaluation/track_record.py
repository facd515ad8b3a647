"""A backtest, as the user gets it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...models import InputError
from ...models.result import Result
from ..data.measures import WORDS
from ..forecasting.baselines import BASELINES
from .groups import COLUMNS, group_failures, group_lines
from .wape import wape_in_words, wape_table

TIE = 0.02  # a difference in score that a backtest cannot tell from none
NARROW = 0.8  # the share inside a 90% band below which it has failed
PART_NAMES = {
    "textbook+phase-type": "Phase-type laws",
    "textbook+polya": "Polya days",
    "textbook+spacing": "Spacing of arrivals",
    "default": "Everything, corrected",
}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """`scores` has a row for each quantity, method and lead. `default` is the method that `forecast` uses.

    `measures` has the default forecast of every measure from each origin, beside what was `observed`.
    `paths` has each method's mean and 90% band of the number present. `groups` is `record` for each stage
    and category.
    """

    scores: pd.DataFrame
    origins: int
    fits: int
    warnings: tuple[str, ...]
    _table: pd.DataFrame
    measures: pd.DataFrame
    paths: pd.DataFrame
    within_seconds: float
    subject: str = "in_system"  # the measure of `paths`, `score`, `skill` and `coverage`
    groups: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS), kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """The default forecast from each origin, beside what was observed."""
        return self._table.copy()

    def score(self, method: str = "default", measure: str | None = None) -> float:
        """A method's score over all origins and leads. Lower is better.

        A service level is scored as the percentage missed.
        """
        return self._overall(measure or self.subject, method, "score")

    @property
    def skill(self) -> float:
        """The default forecast's score over the better baseline's: below 1 is a win."""
        return self._skill(self.subject)

    @property
    def coverage(self) -> float:
        """The share of outcomes inside the default forecast's 90% band."""
        return self._overall(self.subject, "default", "coverage")

    @cached_property
    def record(self) -> pd.DataFrame:
        """By measure: `score`, the better `baseline`'s, their ratio `skill`, `coverage` and `bias`."""
        scored = self.scores[(self.scores["method"] == "default") & np.isfinite(self.scores["score"])]
        rows = [
            (
                name,
                self.score("default", name),
                min(self.score(each, name) for each in BASELINES),
                self._skill(name),
                *(self._overall(name, "default", column) for column in ("coverage", "bias")),
            )
            for name in dict.fromkeys(scored["quantity"])
            if name in WORDS
        ]
        return pd.DataFrame(
            rows, columns=pd.Index(["measure", "score", "baseline", "skill", "coverage", "bias"])
        )

    @cached_property
    def gains(self) -> pd.DataFrame:
        """The share that each fitted `part` alone takes off the textbook model's score, by `measure`."""
        scored = self.scores[np.isfinite(self.scores["score"])]
        known = set(zip(scored["method"], scored["quantity"], strict=True))
        rows = [
            (part, name, 1 - (self.score(method, name) + 1e-12) / (self.score("textbook", name) + 1e-12))
            for method, part in PART_NAMES.items()
            for name in ("in_system", "abandoned", "wait_seconds", "service_level")
            if {(method, name), ("textbook", name)} <= known
        ]
        return pd.DataFrame(rows, columns=pd.Index(["part", "measure", "gain"]))

    @cached_property
    def wape(self) -> pd.DataFrame:
        """For each flow, all the errors' sizes over all that came: `by_interval`, and for totals `by_day`."""
        return wape_table(self.measures)

    @property
    def default_path(self) -> pd.DataFrame:
        """The rows of `paths` for the default forecast, where something was observed."""
        return self.paths.loc[(self.paths["method"] == "default") & self.paths["observed"].notna()]

    def totals(self, flow: str) -> tuple[float, float]:
        """All the "arrivals" or "abandoned" that were forecast, and all that were observed."""
        expected, seen = (
            self._table.reindex(columns=[flow, f"observed_{flow}"]).dropna().to_numpy().sum(axis=0)
        )
        return float(expected), float(seen)

    def failures(self) -> tuple[str, ...]:
        """In plain words, each measure that lost to its baseline or whose band did not hold."""
        found = []
        for name, _, _, skill, coverage, _ in self.record.itertuples(index=False):
            if skill > 1 + TIE:
                found.append(
                    f"Do not rely on the forecast of the {WORDS[name]}: in the past its error was "
                    f"{skill:.2f} times that "
                    "of a simple average for the time of the week."
                )
            if coverage < NARROW:
                found.append(
                    f"The 90% range of the {WORDS[name]} held only {coverage:.0%} of the time: allow a "
                    "wider margin."
                )
        return (*found, *group_failures(self.groups, NARROW))

    def summary(self) -> str:
        """The scores, the coverage, each measure's record, and forecast against observed totals."""
        best = min(BASELINES, key=self.score)
        others = [m for m in dict.fromkeys(self.scores["method"]) if m != "default" and "+" not in m]
        of = "" if self.subject == "in_system" else f" of {WORDS[self.subject]}"
        lines = [
            f"In {self.origins:,} past forecasts{of} the score was {self.score():.3g}, which is "
            f"{self.skill:.2f} of the better baseline's ({best}); lower is better.",
            "Other scores: " + ", ".join(f"{method} {self.score(method):.3g}" for method in others) + ".",
            "Profile is the usual for that time of the week, and persistence adds today's excess to it.",
            f"The 90% band held {self.coverage:.0%} of what happened.",
        ]
        lines += [
            f"  {WORDS[name].capitalize()}: {skill:.2f} of the better baseline's score, and its band "
            f"held {coverage:.0%}."
            for name, _, _, skill, coverage, _ in self.record.itertuples(index=False)
            if name != self.subject
        ]
        for name, words in (("arrivals", "Arrivals"), ("abandoned", "Abandonments")):
            expected, seen = self.totals(name)
            if seen:
                lines.append(f"{words}: {expected:,.0f} forecast and {seen:,.0f} observed.")
        lines += wape_in_words(self.wape, self.scores["lead_seconds"].iloc[0])
        return "\n".join(lines + group_lines(self.groups))

    def plot(self) -> Any:
        """Score and coverage by lead, and forecast against observed. Returns the figure."""
        from ..plots.results import plot_backtest

        return plot_backtest(self.default_path, self.scores, self.subject)

    def __repr__(self) -> str:
        return f"<Backtest of {self.origins} origins: {self.skill:.2f} of the better baseline>"

    def _skill(self, measure: str) -> float:
        return (self.score("default", measure) + 1e-12) / (
            min(self.score(each, measure) for each in BASELINES) + 1e-12
        )

    def _overall(self, quantity: str, method: str, column: str) -> float:
        scores, values = self.scores, self.scores[column].to_numpy()
        rows = (
            (scores["quantity"].to_numpy() == quantity)
            & (scores["method"].to_numpy() == method)
            & np.isfinite(values)
        )
        if not rows.any():
            scored = ", ".join(
                dict.fromkeys(scores["method"][(scores["quantity"] == quantity) & np.isfinite(values)])
            )
            raise InputError(f"For {quantity} the backtest scored {scored or 'nothing'}, not {method!r}.")
        return float(np.average(values[rows], weights=scores["cases"].to_numpy()[rows]))
