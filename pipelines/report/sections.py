"""The evidence, section by section: which plots and tables apply, and how to read each."""

import numpy as np

from ..checks.durations import stays_by_time
from ..data.time_units import DAY
from ..data.visits import dates_only, stays, waits
from ..data.wording import WEEKDAYS, amount, percent, spoken
from ..model.fitted import as_modelled
from ..plots import results as plots
from . import evidence_plots as evidence
from . import tables
from .answers import moment, plans_beds
from .findings import Findings
from .parts import Plot, Section


def sections(findings: Findings) -> list[Section]:
    """The sections that apply, from what a manager asks first to what an analyst asks last."""
    makers = (_forecast, _capacity, _track_record, _week, _durations, _model, _data)
    return [_without_holes(section) for make in makers if (section := make(findings)) is not None]


def _without_holes(section: Section) -> Section:
    """Narrow plots stand in pairs, so an odd one out is drawn wide."""
    if sum(not plot.wide for plot in section.plots) % 2 == 0:
        return section
    return section._replace(plots=[*section.plots[:-1], section.plots[-1]._replace(wide=True)])


def _forecast(findings: Findings) -> Section | None:
    log, forecast = findings.log, findings.forecast
    if forecast is None:
        return None
    table = forecast.to_frame()
    arrivals, abandoned = table[["arrivals", "abandoned"]].to_numpy().sum(axis=0)
    text = f"By {moment(table['time'].iloc[-1], log)}, expect about {arrivals:,.0f} arrivals"
    if abandoned >= 0.5:
        text += (
            f", of whom {abandoned:,.0f} ({percent(abandoned / arrivals)}) will give up at the usual staffing"
        )
    shown = [
        Plot(
            "Number present, lately and to come",
            forecast.plot,
            "The black line is what happened and the blue line what is expected. The true number should "
            "stay in the dark band half of the time, and in the pale band nine times in ten.",
            wide=True,
        )
    ]
    if (table["p_delay"].to_numpy() >= 0.005).any() and arrivals >= 0.5:
        shown.append(
            Plot(
                "Waiting, at the usual staffing",
                lambda ax: plots.draw_waiting(ax, table),
                "Where the lines rise, demand presses hardest on the staff. They break off where nobody is "
                "expected.",
                wide=True,
            )
        )
    return Section("forecast", "What is coming", [f"{text}."], shown, [tables.forecast_steps(log, forecast)])


def _capacity(findings: Findings) -> Section | None:
    plan = findings.staffing
    if plan is None:
        return None
    table, beds = plan.to_frame(), plans_beds(plan)
    needed = table["servers"].to_numpy()
    fewest, most = needed.min(where=needed > 0, initial=needed.max()), needed.max()
    text = f"The target is {plan.target}. That takes "
    text += f"{most:,}" if fewest == most else f"from {fewest:,} to {most:,}"
    text += " beds or places." if beds else " staff at work."
    if not beds and not plan.shrinkage:
        text += " Breaks, training and absence come on top."
    text += " To plan for another target, use --target."
    reading = (
        "The blue steps are the fewest that meet the target. Erlang C is the textbook formula: it looks at "
        "each interval's arrivals alone, and so ignores "
    )
    reading += (
        "the people who are still there from earlier."
        if beds
        else "both the queue left from earlier and those who give up."
    )
    if table["current"].notna().to_numpy().any():
        reading += " The usual staffing is inferred from recent waiting, and may be below the roster."
    title = f"{'Beds or places' if beds else 'Staff'} needed"
    plot = Plot(title, plan.plot, reading, wide=True)
    return Section("capacity", "What it will take", [text], [plot], [tables.plan_steps(findings.log, plan)])


def _track_record(findings: Findings) -> Section | None:
    backtest = findings.backtest
    if backtest is None:
        return None
    table = backtest.to_frame()
    miss = np.abs(table["observed"] - table["mean"]).mean()
    text = (
        f"The forecast was made again from {backtest.origins:,} moments in the past, each time knowing "
        f"nothing that came later. On average it was out by {amount(miss)}, with "
        f"{amount(table['observed'].to_numpy().mean())} present."
    )
    busy = table.loc[(table["q95"] > 0) | (table["observed"] > 0)]
    if 0 < len(busy) < 0.9 * len(table):  # closed hours are easy to forecast, and flatter the averages
        seen, mean, low, high = busy[["observed", "mean", "q05", "q95"]].to_numpy(float).T
        text += (
            f" Leaving out the times when it was empty as expected, it was out by "
            f"{amount(np.abs(seen - mean).mean())}, with {amount(seen.mean())} present, and the 90% range "
            f"held {np.mean((low <= seen) & (seen <= high)):.0%} of the time."
        )
    for name, words in (("arrivals", "arrivals"), ("abandoned", "people giving up")):
        expected, seen = np.nansum(table[[name, f"observed_{name}"]].to_numpy(float), axis=0)
        if seen and expected:
            bias = expected / seen - 1
            text += f" Its total of {words} was {percent(abs(bias))} too {'high' if bias > 0 else 'low'}."
    shown = [
        Plot(
            "The latest trials, against what happened",
            lambda ax: plots.draw_past_forecasts(ax, table),
            "Each piece is one forecast. The black line should leave the band about one time in ten.",
            wide=True,
        ),
        Plot(
            "Error, beside two simple forecasts",
            lambda ax: plots.draw_scores(ax, backtest.scores),
            "Lower is better. The error scores the whole range, not only its middle (twice the pinball "
            "loss). The simple forecasts take the usual level for the time, as it is or adjusted by how "
            "busy it is now.",
            wide=True,
        ),
    ]
    return Section("record", "How well it has forecast", [text], shown)


def _week(findings: Findings) -> Section | None:
    log = findings.log
    if len(log) < 30 or log.arrival[-1] - log.start < DAY:
        return None
    week, daily = evidence.typical_week(log), dates_only(log)
    if np.isnan(week.arrivals).all():
        return None

    def busiest(values: np.ndarray) -> str:
        day, hour = np.unravel_index(np.nanargmax(values), values.shape)
        return f"on {WEEKDAYS[day]}s" + ("" if daily else f" from {hour:02d}:00")

    per = "a day" if daily else "an hour"
    most = np.nanmax(week.present)
    text = (
        f"Arrivals are highest {busiest(week.arrivals)}, at about {amount(np.nanmax(week.arrivals))} {per}. "
        + (
            f"It is fullest {busiest(week.present)}, with about {amount(most)} present."
            if most > 1.05 * np.nanmin(week.present)
            else "The number present hardly varies over the week."
        )
    )
    text += f" These are averages over {spoken(week.span)}."
    key = "Taller is" if daily else "Darker is"
    unseen = " Grey was never observed." if not daily and np.isnan(week.arrivals).any() else ""
    shown = [
        Plot(
            "Arrivals in an average week",
            lambda ax: evidence.draw_week(ax, week.arrivals, f"Arrivals {per}"),
            f"{key} busier: more people arrive then.{unseen}",
        ),
        Plot(
            "Number present in an average week",
            lambda ax: evidence.draw_week(ax, week.present, "Number present"),
            f"{key} fuller. The longer people stay, the further this lags behind arrivals.",
        ),
    ]
    return Section("week", "When it is busy", [text], shown)


def _durations(findings: Findings) -> Section | None:
    model, diagnosis = findings.model, findings.diagnosis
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
