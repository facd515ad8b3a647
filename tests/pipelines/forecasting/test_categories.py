"""Categories that share servers, from the log to the plan, against Cobham's formula."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from queuelens.models import AccuracyWarning, InputError
from queuelens.models.network.model import Discipline, Network, Stage
from queuelens.models.network.simulation import simulate_network
from queuelens.pipelines import backtest, fit, forecast, load_model, read_log, staff
from support.networks import SERVERS, STRICT, TRIAGE, ZERO, as_table, cobham, priority_table

pytestmark = pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")
DAY = {"horizon": "24h", "step": "2h"}


@pytest.fixture(scope="module")
def log():
    return read_log(priority_table(), category="triage")


@pytest.fixture(scope="module")
def model(log):
    return fit(log)


def means(result, measure):
    rows = result.measures[result.measures["measure"] == measure]
    return rows.pivot(index="time", columns="group", values="mean")


def settled_waits(result):
    return means(result, "wait_seconds")[TRIAGE].iloc[2:].mean().to_dict()


def test_each_wait_is_cobhams_with_the_usual_servers_and_with_one_more(model, log):
    more = forecast(model, log, roster=SERVERS + 1, **DAY)
    assert settled_waits(more.base) == pytest.approx(cobham(SERVERS), rel=0.2)
    assert settled_waits(more) == pytest.approx(cobham(SERVERS + 1), rel=0.2)
    assert settled_waits(forecast(model, log, roster="all=+1", **DAY)) == pytest.approx(
        cobham(SERVERS + 1), rel=0.2
    )
    assert "strict priority, high > middle > low" in model.summary()


@pytest.mark.parametrize(
    "options", [{}, {"demand": "low=1.1"}, {"method": "simulate"}, {"method": "textbook"}]
)
def test_the_means_add_up(model, log, options):
    result = forecast(model, log, horizon="3h", step="1h", **options)
    for measure in ("in_system", "waiting", "arrivals", "departures"):
        table = means(result, measure)
        np.testing.assert_allclose(table[TRIAGE].sum(axis=1), table["all"], rtol=1e-6)
    came, waits = means(result, "arrivals"), means(result, "wait_seconds")
    np.testing.assert_allclose((came * waits)[TRIAGE].sum(axis=1), came["all"] * waits["all"], rtol=1e-6)


def test_more_of_the_lowest_category_delays_it_most(model, log):
    result = forecast(model, log, demand={"low": 1.2}, **DAY)
    came = means(result, "arrivals").sum() / means(result.base, "arrivals").sum()
    assert came[TRIAGE].tolist() == pytest.approx([1, 1, 1.2], abs=0.02)
    growth = pd.Series(settled_waits(result)) / pd.Series(settled_waits(result.base))
    assert 1 < growth["high"] < 1.4 < growth["low"]


def test_a_saved_model_forecasts_the_same_and_meets_logs_with_other_labels(model, log, tmp_path):
    model.save(tmp_path / "model.json")
    again, soon = load_model(tmp_path / "model.json"), {"horizon": "2h", "step": "1h"}
    pd.testing.assert_frame_equal(
        forecast(again, log, **soon).measures, forecast(model, log, **soon).measures
    )
    table = priority_table(days=3)
    fewer = forecast(again, read_log(table[table.triage != "high"], category="triage"), **soon)
    assert fewer.groups.overview.set_index("group").present["high"] == 0
    with pytest.raises(InputError, match="has not met 'other'"):
        forecast(again, read_log(table.replace("low", "other"), category="triage"), **soon)
    with pytest.warns(AccuracyWarning, match="Only the total"):
        assert forecast(again, read_log(table), **soon).groups is None


@pytest.mark.slow
@pytest.mark.parametrize("truth", [Discipline(), Discipline("accumulating", (1, 0.4, 0.15))])
def test_the_other_disciplines_are_identified(truth):
    log = read_log(priority_table(truth, days=10), category="triage")
    found = fit(log, order=1).network.parts[0].discipline
    assert found.kind == truth.kind
    weights = dict(zip(log.categories, found.weights, strict=False))
    assert [weights[label] for label in TRIAGE if weights] == pytest.approx(truth.weights, rel=0.15)


def test_a_forced_order_binds_the_forecast():
    log = read_log(priority_table(STRICT, days=4), category="triage")
    waits = settled_waits(forecast(fit(log, order=1, discipline="priority=low,middle"), log, **DAY))
    assert waits["low"] < waits["middle"] < waits["high"]
    with pytest.raises(InputError, match="the categories are"):
        fit(log, discipline="priority=urgent")
    with pytest.raises(InputError, match="needs --category"):
        fit(read_log(priority_table(days=2)), discipline="priority")


@pytest.mark.slow
def test_a_plan_for_one_category_agrees_with_the_formula_and_tells_of_the_others(model, log):
    plan = staff(model, log, f"high:asa={round(1.3 * cobham(SERVERS)['high'])}s", horizon="6h", step="2h")
    assert plan.to_frame().servers.tolist()[1:] == [SERVERS] * 2
    assert "grows for low" in " ".join(staff(model, log, "high:asa=4min", horizon="6h", step="2h").warnings)


@pytest.mark.slow
def test_the_categories_of_those_present_sharpen_the_total():
    laws = [stats.gamma(2, scale=mean / 2) for mean in (0.5, 3, 14)]
    visits = simulate_network(Network(5, [Stage(laws)], mix=[[0.4, 0.3, 0.3]]), 24 * 40)
    table = as_table(visits)[["arrival", "departure", "triage"]]
    plan = {
        "start": ZERO + pd.Timedelta(days=32),
        "every": "5h",
        "horizon": "3h",
        "step": "1h",
        "methods": (),
    }
    plain, told = (backtest(read_log(table, category=column), **plan) for column in (None, "triage"))
    assert told.score() < plain.score()
    assert set(told.measures["group"]) == {"all", *TRIAGE}
    seen = told.measures.query("measure == 'in_system'").pivot(
        index=["origin", "time"], columns="group", values="observed"
    )
    assert (seen[TRIAGE].sum(axis=1) == seen["all"]).all()
