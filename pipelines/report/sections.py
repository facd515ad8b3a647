"""The evidence, section by section: which plots and tables apply, and how to read each."""

import numpy as np

from ..checks.durations import stays_by_time
from ..data.counts import Counts
from ..data.time_units import DAY
from ..data.visits import dates_only, stays, waits
from ..data.wording import percent, spoken
from ..model.counts_file import CountsModel
from ..model.fitted import as_modelled
from ..plots import results as plots
from . import effects, groups, outlook, past, record, tables
from . import evidence_plots as evidence
from .answers import moment
from .findings import Findings
from .parts import Plot, Section, Table


def sections(findings: Findings) -> list[Section]:
    """The sections that apply, from what a manager asks first to what an analyst asks last."""
    makers = (
        past.latest_weeks,
        outlook.coming,
        groups.stages,
        groups.categories,
        outlook.capacity,
        record.track_record,
        past.usual_week,
        effects.calendar_effects,
        _durations,
        record.comparison,
        _model,
        _data,
    )
    return [_without_holes(section) for make in makers if (section := make(findings)) is not None]


def _without_holes(section: Section) -> Section:
    """Narrow plots stand in pairs, so an odd one out is drawn wide."""
    if sum(not plot.wide for plot in section.plots) % 2 == 0:
        return section
    return section._replace(plots=[*section.plots[:-1], section.plots[-1]._replace(wide=True)])


def _durations(findings: Findings) -> Section | None:
    model, diagnosis = findings.model, findings.diagnosis
    if isinstance(findings.log, Counts) or isinstance(model, CountsModel):
        return None
    if diagnosis is None or diagnosis["exponential_durations"].verdict == "skipped":
        return None
    log, law = as_modelled(findings.log, model), None if model is None else model.service
    sample = stays(log)
    noun, (median, long) = sample.noun, np.quantile(sample.durations.length, [0.5, 0.95])
    text = [
        f"Half of all {noun} are over within {spoken(max(median, log.resolution))}, and one in twenty "
        f"passes {spoken(long)}."
    ]
    shown = [
        Plot(
            f"How long {noun} are",
            lambda ax: evidence.draw_durations(ax, sample, law, "body"),
            "The blue line should follow the bars. The dashed line is what textbook formulas assume.",
        ),
        Plot(
            f"The longest {noun}",
            lambda ax: evidence.draw_durations(ax, sample, law, "tail"),
            "Each step down the scale is ten times rarer. Long visits are few but take up much of the "
            "capacity.",
        ),
    ]
    if len((groups := stays_by_time(log, sample)).labels) >= 2:
        shown.append(
            Plot(
                f"{noun.capitalize()} by {'day' if dates_only(log) else 'hour'} of arrival",
                lambda ax: evidence.draw_stays_by_time(ax, log, groups, noun),
                "A dot whose whisker (95%) misses the dashed line differs by more than chance. Extreme "
                "durations are capped, so these means run a little low.",
            )
        )
    if (
        model is not None
        and (patience := model.patience) is not None
        and diagnosis["exponential_patience"].verdict != "skipped"
    ):
        waited, abandoned = waits(log)
        text[0] += f" The average wait is {spoken(waited.mean())}, and {percent(abandoned.mean())} give up."
        shown.append(
            Plot(
                "How long people will wait",
                lambda ax: evidence.draw_patience(ax, log, patience),
                "The share who would have given up after each wait if nobody had been served first. The "
                "steeper the line, the faster people are lost.",
            )
        )
    return Section("durations", "How long visits take", text, shown)


def _model(findings: Findings) -> Section | None:
    diagnosis, rates = findings.diagnosis, findings.rates
    text, shown, folded = [], [], []
    if diagnosis is not None:
        text = [
            diagnosis.recommendation,
            "Each question below is an assumption of the simple textbook models. A “no” describes your "
            "system, and is not a fault in it.",
        ]
        if findings.backtest is not None:
            text[-1] += " How far to trust the forecast is shown by its track record."
        folded.append(tables.statistics(diagnosis))
    if findings.model is not None:
        folded.append(tables.choices(findings.model))
    if diagnosis is not None and (found := diagnosis.signatures) is not None:
        since = moment(findings.log.clock.stamps(found.replay.start)[0], findings.log, year=True)
        shown = [
            Plot(
                "Arrivals, by how crowded it is",
                lambda ax: evidence.draw_signature(ax, found, "Arrivals"),
                "How fast people arrive at each number present. The band is what simulations of the model "
                "give; a diamond is outside it.",
            ),
            Plot(
                "Departures, by how crowded it is",
                lambda ax: evidence.draw_signature(ax, found, "Departures"),
                "How fast people leave at each number present. Diamonds suggest that durations vary with "
                "the hour or with the crowd.",
            ),
            Plot(
                "Time spent at each level of crowding",
                lambda ax: evidence.draw_occupancy(ax, found),
                f"The line should follow the bars. All three charts start from {since}, and leave out "
                "closed times.",
            ),
        ]
    elif rates is not None and len(pooled := rates.pooled) > 1:
        shown = [
            Plot(
                f"{words}, by how crowded it is",
                lambda ax, kind=kind: plots.draw_rate(ax, pooled, kind),
                f"{words} at each number present, with 95% limits.",
            )
            for kind, words in (("birth", "Arrivals"), ("death", "Departures"))
        ]
    title = "Which model fits" if text or folded else "Arrivals and departures"
    return Section("model", title, text, shown, folded) if shown or folded else None


def _data(findings: Findings) -> Section:
    log, shown = findings.log, []
    if isinstance(log, Counts):
        return Section(
            "data", "What was read", [], [], [Table([("Counted", log.extent), *log.facts_in_words()])]
        )
    if len(log) and log.arrival[-1] - log.start >= 3 * DAY:
        shown.append(
            Plot(
                "Arrivals on each day of the log",
                lambda ax: evidence.draw_daily_arrivals(ax, log),
                "Look for days that are missing or unlike the rest. The first and last may be only part of "
                "a day.",
                wide=True,
            )
        )
    return Section("data", "What was read", [], shown, [tables.what_was_read(log)])
