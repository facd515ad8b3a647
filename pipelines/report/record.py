"""The report's sections on past forecasts: how they fared, and what each part of the model adds."""

from functools import partial

import numpy as np

from ..data.measures import WORDS
from ..data.wording import amount, percent
from ..evaluation.track_record import TIE, Backtest
from ..evaluation.wape import wape_in_words
from ..plots import results as plots
from .findings import Findings
from .parts import Plot, Section, Table

METHODS = {
    "default": "This forecast",
    "textbook": "Textbook queue",
    "fluid": "Fluid",
    "diffusion": "Diffusion",
    "birth-death": "Birth and death rates",
    "persistence": "Usual level, adjusted for now",
    "profile": "Usual level",
}


def verdict(skill: float) -> str:
    """A score over the better baseline's, in words."""
    if abs(skill - 1) < TIE:
        return "about the same"
    return (
        f"{skill:.1f} times as much"
        if skill >= 2
        else f"{percent(abs(skill - 1))} {'less' if skill < 1 else 'more'}"
    )


def track_record(findings: Findings) -> Section | None:
    backtest = findings.backtest
    if backtest is None:
        return None
    table, subject = backtest.default_path, backtest.subject
    noun = "present" if subject == "in_system" else "arrivals in a step"
    miss = np.abs(table["observed"] - table["mean"]).mean()
    text = (
        f"The forecast was made again from {backtest.origins:,} moments in the past, each time knowing "
        f"nothing that came later. On average it was out by {amount(miss)}, with "
        f"{amount(table['observed'].to_numpy().mean())} {noun}."
    )
    busy = table.loc[(table["q95"] > 0) | (table["observed"] > 0)]
    if 0 < len(busy) < 0.9 * len(table):  # closed hours are easy to forecast, and flatter the averages
        seen, mean, low, high = busy[["observed", "mean", "q05", "q95"]].to_numpy(float).T
        text += (
            f" Leaving out the times when it was empty as expected, it was out by "
            f"{amount(np.abs(seen - mean).mean())}, with {amount(seen.mean())} {noun}, and the 90% range "
            f"held {np.mean((low <= seen) & (seen <= high)):.0%} of the time."
        )
    for name, words in (("arrivals", "arrivals"), ("abandoned", "people giving up")):
        expected, seen = backtest.totals(name)
        if seen and expected:
            bias = expected / seen - 1
            text += f" Its total of {words} was {percent(abs(bias))} too {'high' if bias > 0 else 'low'}."
    text = " ".join([text, *wape_in_words(backtest.wape, backtest.scores["lead_seconds"].iloc[0])])
    shown = [
        Plot(
            "The latest trials, against what happened",
            lambda ax: plots.draw_past_forecasts(ax, table, measure=subject),
            "Each piece is one forecast. The black line should leave the band about one time in ten.",
            wide=True,
        ),
        Plot(
            "Error, beside two simple forecasts",
            lambda ax: plots.draw_scores(ax, backtest.scores, subject),
            "Lower is better. The error scores the whole range, not only its middle (twice the pinball "
            "loss). The simple forecasts take the usual level for the time, as it is or adjusted by how "
            "busy it is now.",
        ),
    ]
    rows = [
        (WORDS[name].capitalize(), verdict(skill), f"{coverage:.0%}")
        for name, _, _, skill, coverage, _ in backtest.record.itertuples(index=False)
    ]
    headings = ("Forecast of", "Error, beside the better simple forecast", "90% range held")
    return Section("record", "How well it has forecast", [text], shown, leading=[Table(rows, headings)])


def comparison(findings: Findings) -> Section | None:
    backtest = findings.backtest
    if backtest is None or not {"fluid", "diffusion"} <= set(backtest.paths["method"]):
        return None
    paths = {str(method): rows.reset_index(drop=True) for method, rows in backtest.paths.groupby("method")}
    plot = Plot(
        "The fluid mean and the diffusion band, against what happened",
        partial(
            plots.draw_past_forecasts,
            table=paths["diffusion"].assign(mean=paths["fluid"]["mean"]),
            names=("Fluid mean", "Diffusion 90% band"),
        ),
        "The fluid model treats people as a smooth flow, and the diffusion adds chance around it. Neither is "
        "corrected by its past errors, so they show what the fitted queue alone explains.",
        wide=True,
    )
    text = (
        "The same trials were run with plainer models, to show what the forecast owes to each of its parts."
    )
    return Section(
        "comparison", "What the model adds", [text], [plot], [*_gains(backtest), _methods(backtest)]
    )


def _gains(backtest: Backtest) -> list[Table]:
    gains = backtest.gains
    if gains.empty:
        return []
    measures, parts = (list(dict.fromkeys(gains[name])) for name in ("measure", "part"))
    gain = gains.set_index(["part", "measure"])["gain"].map(
        lambda share: f"{round(100 * share):+d}%".replace("+0%", "0%")
    )
    rows = [(part, *(str(gain.get((part, measure), "")) for measure in measures)) for part in parts]
    caption = "The error that each part takes off the textbook model (Poisson, exponential)"
    return [Table(rows, ("Part", *(WORDS[measure].capitalize() for measure in measures)), caption=caption)]


def _methods(backtest: Backtest) -> Table:
    scored = set(backtest.scores.query("quantity == 'in_system'").dropna(subset="score")["method"])
    rows = [(name, f"{backtest.score(method):.3g}") for method, name in METHODS.items() if method in scored]
    return Table(rows, ("Method", "Error in the number present"), "For analysts: each method's score")
