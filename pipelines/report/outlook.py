"""The report's sections on what is coming, and on what it will take."""

from functools import partial

from ..data.counts import Counts
from ..data.groups import ALL
from ..data.measures import WORDS
from ..data.wording import percent, spoken
from ..evaluation.track_record import NARROW, TIE, Backtest
from ..planning.result import PLACES, SERVERS
from ..plots.results import draw_measure
from . import tables
from .answers import moment
from .findings import Findings
from .parts import Plot, Section
from .record import verdict

MOST_MEASURES = 4


def coming(findings: Findings) -> Section | None:
    log, forecast = findings.log, findings.forecast
    if forecast is None:
        return None
    table = forecast.to_frame()
    arrivals, abandoned = (
        table.reindex(columns=["arrivals", "abandoned"], fill_value=0).to_numpy().sum(axis=0)
    )
    text = f"By {moment(table['time'].iloc[-1], log)}, expect about {arrivals:,.0f} arrivals"
    if abandoned >= 0.5:
        text += (
            f", of whom {abandoned:,.0f} ({percent(abandoned / arrivals)}) will give up at the usual staffing"
        )
    present = "observed" in forecast.history
    shown = [
        Plot(
            f"{'Number present' if present else 'Arrivals'}, lately and to come",
            forecast.plot,
            "The black line is what happened and the blue line what is expected. The true number should "
            "stay in the dark band half of the time, and in the pale band nine times in ten.",
            wide=True,
        )
    ]
    everybody = forecast.measures.loc[forecast.measures["group"] == ALL]
    measures = {str(name): rows for name, rows in everybody.groupby("measure")}
    each = (
        f"in each {spoken(table['time'].diff().max().total_seconds()).removeprefix('1 ')}"
        if len(table) > 1
        else "in all"
    )
    titles = {
        "arrivals": f"Arrivals {each}",
        "wait_seconds": "Mean wait, at the usual staffing",
        "service_level": f"Served within {spoken(forecast.within_seconds)}, at the usual staffing",
        "abandoned": f"Giving up {each}",
        "departures": f"Departures {each}",
        "load": "Load: the staff who would be busy without a pause",
        "handling_seconds": "Mean handling time",
    }
    if not present:
        titles = {"in_system": "Number present"} | {
            name: each for name, each in titles.items() if name != "arrivals"
        }
    for name in [name for name in titles if name in measures and measures[name]["mean"].any()][
        :MOST_MEASURES
    ]:
        draw = partial(draw_measure, rows=measures[name], arrivals=table["arrivals"].to_numpy())
        shown.append(Plot(titles[name], draw, _record(findings.backtest, name)))
    folded = [tables.forecast_steps(log, forecast)]
    return Section(
        "forecast", "What is coming", [f"{text}.", *forecast.notes * isinstance(log, Counts)], shown, folded
    )


def _record(backtest: Backtest | None, measure: str) -> str:
    record = {} if backtest is None else backtest.record.set_index("measure").to_dict("index")
    if measure not in record:
        return f"The forecast of the {WORDS[measure]} has no track record, so take it as rough."
    skill, coverage = record[measure]["skill"], record[measure]["coverage"]
    return (
        f"{'Do not rely on this. ' if skill > 1 + TIE or coverage < NARROW else ''}In past trials its error "
        f"was {verdict(skill)} {'than' if 1 + TIE <= skill < 2 or skill <= 1 - TIE else 'as'} a simple "
        f"forecast's, and the 90% range held {coverage:.0%} of the time."
    )


def capacity(findings: Findings) -> Section | None:
    plan = findings.staffing
    if plan is None:
        return None
    table = plan.to_frame()
    needed = table["servers"].to_numpy()
    fewest = needed.min(where=needed > 0, initial=plan.peak)
    text = f"The target is {plan.target}. "
    if plan.unit == SERVERS:
        text += (
            f"That takes {'' if fewest == plan.peak else f'from {fewest:,} to '}{plan.peak:,} staff at work."
        )
        text += "" if plan.shrinkage else " Breaks, training and absence come on top."
        text += " To turn this into shifts, run queuelens schedule on staffing.csv."
    else:
        text += f"Keep {plan.peak:,} {plan.unit} open throughout."
        text += "" if fewest == plan.peak else f" At the quietest, {fewest:,} would do."
        if plan.unit == PLACES:
            text += " This counts those being treated. The number present also counts those waiting."
    text += " To plan for another target, use --target."
    reading = "The blue steps are the fewest that meet the target."
    if table["erlang_c"].notna().to_numpy().any():
        reading += (
            " Erlang C is the textbook formula: it looks at each interval's arrivals alone, and so ignores "
            "both the queue left from earlier and those who give up."
        )
    if table["current"].notna().to_numpy().any():
        reading += " The usual staffing is inferred from recent waiting, and may be below the roster."
    title = f"{'Staff' if plan.unit == SERVERS else plan.unit.capitalize()} needed"
    plot = Plot(title, plan.plot, reading, wide=True)
    return Section(
        "capacity", "What it will take", [text, *plan.notes], [plot], [tables.plan_steps(findings.log, plan)]
    )
