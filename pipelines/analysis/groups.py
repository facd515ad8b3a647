"""Many queues at once: an analysis of each, and an index that compares them."""

import threading
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from ...models.result import Result
from ..data.inspection import guesses
from ..data.wording import plural
from ..ingest.splitting import Group, split_log
from ..outputs import PathLike, csv_text, protect, safe_names, write_folder, write_text
from ..read_options import ReadOptions
from .files import ANALYSIS_FILES, INDEX_FILES, Files
from .group_index import GroupResult, render_index
from .run import Progress, explain
from .settings import check_settings
from .steps import Analysis, analyze
from .workers import run_all

FIGURES = {
    "visits": "Int64",
    "dropped_rows": "Int64",
    "abandoned_share": "float64",
    "mean_stay_seconds": "float64",
    "peak_in_system": "Int64",
    "present": "Int64",
    "forecast_peak": "float64",
    "servers_needed": "Int64",
    "score_over_baseline": "float64",
    "band_coverage": "float64",
    "model": "str",
}
# Warnings and plot settings belong to the whole process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Groups(Result):
    """The analyses of the groups of one log."""

    by: str
    results: list[GroupResult]
    inputs: list[Path]

    @property
    def failures(self) -> dict[str, str]:
        return {result.label: result.failure for result in self.results if result.failure}

    def to_frame(self) -> pd.DataFrame:
        """One row a group: its folder, how it went, and its main figures."""
        folders = safe_names(result.label for result in self.results)
        rows = [
            {
                "group": result.label,
                "folder": folders[result.label] if result.files else "",
                "status": "failed" if result.failure else "partial" if result.skipped else "ok",
                **{name: result.figures.get(name) for name in FIGURES},
                "problem": result.failure
                or " ".join(f"No {step}: {why}" for step, why in result.skipped.items()),
            }
            for result in self.results
        ]
        return pd.DataFrame(rows).astype(FIGURES)

    def summary(self) -> str:
        lines = [f"{plural(len(self.results), 'group')} by {self.by!r}; {len(self.failures)} failed."]
        lines += dict.fromkeys(result.guesses for result in self.results if result.guesses)
        for result in self.results:
            figures = result.figures
            if result.failure:
                told = f"failed. {result.failure}"
            else:
                told = plural(figures["visits"], "visit")
                if figures["dropped_rows"]:
                    told += f" ({plural(figures['dropped_rows'], 'row')} dropped)"
            peak = (
                f", forecast to peak at {figures['forecast_peak']:,.1f}" if "forecast_peak" in figures else ""
            )
            lines.append(f"  {result.label!r}: {told}{peak}")
        return "\n".join(lines)

    def save(self, folder: PathLike) -> None:
        """Write the index and a subfolder for each group, all or none, in place of an earlier analysis."""
        table = self.to_frame()
        files: Files = {
            "groups.csv": csv_text(table),
            "index.html": render_index(self.by, table, self.results),
        }
        for result, subfolder in zip(self.results, table["folder"], strict=True):
            files |= {f"{subfolder}/{name}": content for name, content in result.files.items()}
        write_folder(folder, files, inputs=self.inputs, replaces=ANALYSIS_FILES + INDEX_FILES)


def analyze_groups(
    source: Any,
    by: str,
    reading: ReadOptions | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Groups:
    """Run `analyze`, with these settings, on the rows with each value of the column `by`.

    The work runs in `jobs` processes (one a core by default), or on the Dask cluster at `scheduler`.
    """
    check_settings(**settings)
    reading = reading or ReadOptions()
    groups, inputs = split_log(source, by, reading)
    if reading.dropped_rows is not None:
        protect(inputs, [Path(reading.dropped_rows)])
    tell = progress or (lambda *_: None)
    tell("Analysing each group", 0, len(groups))
    done: dict[int, GroupResult] = {}
    for index, result in run_all(partial(analyze_group, **settings), groups, jobs, scheduler):
        done[index] = (
            GroupResult(groups[index].label, explain(result)) if isinstance(result, Exception) else result
        )
        tell("Analysing each group", len(done), len(groups))
    results = [done[index] for index in range(len(groups))]
    dropped = [result.dropped for result in results if result.dropped is not None]
    if reading.dropped_rows is not None and dropped:
        write_text(reading.dropped_rows, csv_text(pd.concat(dropped)))
    return Groups(by, results, inputs)


def analyze_group(group: Group, **settings: Any) -> GroupResult:
    # With one BLAS thread, sums come in the same order on every machine of a cluster.
    with _ONE_AT_A_TIME, threadpool_limits(1):
        try:
            log, rows = group.read()
            log.require_sense()
            dropped = None if group.options.dropped_rows is None else rows.dropped_table()
            analysis = analyze(log, **settings)
            return GroupResult(
                group.label,
                analysis.failure,
                _figures(analysis),
                analysis.skipped,
                analysis.warnings,
                analysis.files,
                dropped,
                guesses(log),
            )
        except Exception as error:  # one group must not stop the others
            return GroupResult(group.label, explain(error))


def _figures(analysis: Analysis) -> dict[str, Any]:
    facts = analysis.log.to_dict()
    figures = {name: facts.get(name) for name in ("mean_stay_seconds", "peak_in_system")}
    figures["visits"], figures["dropped_rows"] = (
        facts.get("visits", facts.get("arrivals")),
        sum(facts["dropped"].values()),
    )
    if "abandoned" in facts:
        ended = facts["abandoned"] + facts["served"] if "served" in facts else facts["arrivals"]
        figures["abandoned_share"] = facts["abandoned"] / max(1, ended)
    if analysis.model is not None:
        figures["model"] = analysis.model.notation
    if analysis.forecast is not None and "mean" in analysis.forecast.to_frame():
        figures["present"] = analysis.forecast.present
        figures["forecast_peak"] = analysis.forecast.to_frame()["mean"].max()
    if analysis.staffing is not None:
        figures["servers_needed"] = analysis.staffing.to_frame()["servers"].max()
    if analysis.backtest is not None:
        figures["score_over_baseline"] = analysis.backtest.skill
        figures["band_coverage"] = analysis.backtest.coverage
    return figures
