import json

import numpy as np
import pandas as pd
import pytest

from queuelens.models import InputError
from queuelens.pipelines import backtest, diagnose, fit, forecast, load_model, rates, read_counts, staff
from queuelens.pipelines.cli import main
from support.simulated_counts import FIRST_DAY, hourly_calls, report_of
from support.simulated_logs import DAY, HOUR, simulated_log

pytestmark = pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")

CALLS = hourly_calls(28)


def steady(per_hour=120, days=10, **columns):
    times = pd.date_range(FIRST_DAY, periods=48 * days, freq="30min")
    calls = np.random.default_rng(0).poisson(per_hour / 2, len(times))
    return pd.DataFrame({"time": times, "calls": calls, **columns})


@pytest.fixture(scope="module")
def ward():
    log = simulated_log(420, 0.5, 6 * DAY, resolution=DAY)
    return log, report_of(log, "1D", census=True)[30:]


def measure(result, name):
    return result.measures[result.measures["measure"] == name].reset_index(drop=True)


def test_a_forecast_uses_nothing_later_and_a_backtest_makes_the_same_one():
    whole, cut, when = read_counts(CALLS), read_counts(CALLS[: 24 * 20 + 9]), "2024-01-21 09:00"
    made = [
        forecast(fit(counts.known_at(when)), counts, as_of=as_of, horizon="12h", step="2h").measures
        for counts, as_of in ((whole, when), (cut, when), (whole, "2024-01-21 09:59"))
    ]
    replayed = backtest(whole, start=when, every="30d", horizon="12h", step="2h").measures
    for other in (*made[1:], replayed[made[0].columns]):
        pd.testing.assert_frame_equal(other, made[0])
    assert (
        replayed["observed"].tolist() == CALLS["calls"][489:501].to_numpy().reshape(6, 2).sum(axis=1).tolist()
    )


def test_a_log_and_its_report_have_one_arrival_model():
    log = simulated_log(21, 20, 600, level=(0.15, 12 * HOUR))
    counts = read_counts(report_of(log, "30min"))
    when = {"as_of": "2024-01-20 12:00", "horizon": "12h", "step": "4h", "method": "queueing"}
    own, counted = (
        measure(forecast(fit(d.known_at(when["as_of"])), d, **when), "arrivals") for d in (log, counts)
    )
    for column in ("mean", "q05", "q95"):
        assert counted[column].to_numpy() == pytest.approx(own[column].to_numpy(), rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("step", "horizon"), [("1h", "1d"), ("1d", "7d"), ("7d", "28d")])
def test_the_bands_of_totals_hold(step, horizon):
    held = []
    for seed in range(40):
        counts = read_counts(hourly_calls(128, seed=seed))
        rows = backtest(counts, start="2024-04-10", every="99d", horizon=horizon, step=step).measures
        held.append(rows["observed"].between(rows["q05"], rows["q95"]).mean())
    assert 0.84 <= np.mean(held) <= 0.96


def test_wape_is_the_errors_over_what_came():
    result = backtest(read_counts(CALLS), start="2024-01-25", every="1d", horizon="1d", step="1h")
    errors, came = (
        (result.measures["mean"] - result.measures["observed"]).to_numpy(),
        CALLS["calls"][-96:].sum(),
    )
    [(_, by_interval, by_day)] = result.wape.itertuples(index=False)
    assert by_interval == pytest.approx(np.abs(errors).sum() / came)
    assert by_day == pytest.approx(np.abs(errors.reshape(4, 24).sum(axis=1)).sum() / came)
    assert f"{by_interval:.1%} by interval and {by_day:.1%} by day" in result.summary()


@pytest.mark.parametrize(
    ("options", "load"), [({"service_time": "5min"}, 10), ({"stay": "3h", "service_cv": 0.5}, 360)]
)
def test_the_number_present_is_poisson_with_the_offered_load(options, load):
    counts = read_counts(steady(), **options)
    far = forecast(fit(counts, arrivals="poisson"), counts, horizon="1d", step="12h").to_frame().iloc[-1]
    assert (far["mean"], far["sd"] ** 2) == pytest.approx((load, load), rel=0.04)


def test_handling_times_follow_the_hour_and_the_latest_level():
    evening = np.tile(np.arange(48) >= 36, 14)
    mean = np.where(evening, 400, 200) * np.where(np.arange(48 * 14) >= 48 * 10, 1.2, 1)
    counts = read_counts(steady(days=14, AHT=np.random.default_rng(1).gamma(60, mean / 60)))
    made = forecast(fit(counts), counts, horizon="1d", step="6h")
    assert measure(made, "handling_seconds")["mean"].to_numpy() == pytest.approx(
        [240, 240, 240, 480], rel=0.06
    )
    assert measure(made, "load")["mean"].to_numpy() == pytest.approx([8, 8, 8, 16], rel=0.08)


def test_a_plan_from_counts_is_erlangs_and_the_assumptions_move_it():
    def plan(**assumed):
        counts = read_counts(steady(), service_time="5min", **assumed)
        return staff(fit(counts, arrivals="poisson"), counts, "80/20s", horizon="3h", step="1h")

    plain, impatient = plan(), plan(patience="30s")
    assert plain.to_frame()["servers"].tolist()[1:] == pytest.approx(
        [14, 14], abs=1
    )  # Erlang C at 10 erlangs
    assert impatient.to_frame()["servers"].sum() < plain.to_frame()["servers"].sum()
    assert "nobody gives up" in plain.summary()
    assert "mean 30 s" in impatient.summary()


def test_a_daily_return_forecasts_the_census_as_its_log_does(ward, tmp_path):
    log, table = ward
    counts, when = read_counts(table), "2025-02-01"
    fit(counts.known_at(when)).save(tmp_path / "model.json")
    model = load_model(tmp_path / "model.json")
    own, counted = (
        forecast(m, d, as_of=when, horizon="10d")
        for m, d in ((fit(log.known_at(when)), log), (model, counts))
    )
    assert counted.present == own.present
    assert counted.to_frame()["time"].tolist() == own.to_frame()["time"].tolist()
    assert counted.to_frame()["mean"].to_numpy() == pytest.approx(own.to_frame()["mean"].to_numpy(), rel=0.05)
    assert counted.to_frame()["sd"].to_numpy() == pytest.approx(own.to_frame()["sd"].to_numpy(), rel=0.25)
    assert staff(model, counts, as_of=when, horizon="10d").peak == counted.to_frame()["q95"].max()
    longer = (
        forecast(model, counts, as_of=when, horizon="56d", step="7d", handling_time=1.25).to_frame().iloc[-1]
    )
    assert longer["mean"] / longer["base_mean"] == pytest.approx(1.25, rel=0.04)


@pytest.mark.parametrize("without", ["census", "departures"])
def test_a_census_or_departures_alone_give_the_stay_and_the_rates(ward, without):
    log, table = ward
    counts = read_counts(table.drop(columns=without).drop(table.index[100::90]))
    assert fit(counts).service.mean == pytest.approx(
        log.recent_stay, rel=0.04 if without == "departures" else 0.25
    )
    pooled = rates(counts).pooled
    assert np.average(pooled["birth_rate"], weights=pooled["hours"]) == pytest.approx(
        table["arrivals"].mean() / 24, rel=0.02
    )
    assert pooled["death_rate"].iloc[-2] > pooled["death_rate"].iloc[1]


@pytest.mark.parametrize(("width", "offset"), [("1min", "0h"), ("20min", "0h"), ("8h", "7h"), ("1D", "0h")])
def test_any_interval_keeps_to_the_wall_clock_through_its_change(width, offset):
    wall = pd.date_range(
        pd.Timestamp("2024-02-28") + pd.Timedelta(offset), "2024-03-09", freq=width, inclusive="left"
    )
    each = 2400 * pd.Timedelta(width) / pd.Timedelta("1D")
    table = pd.DataFrame({"time": wall, "calls": np.random.default_rng(0).poisson(each, len(wall))})
    counts = read_counts(table, timezone="America/New_York")
    found = forecast(fit(counts), counts, horizon="3d", step="1d").to_frame()
    assert found["time"].dt.hour.nunique() == 1
    assert found["arrivals"].sum() == pytest.approx(7100, rel=0.03)  # one of the days has 23 hours


def test_the_flows_carry_a_weekly_census_on(ward):
    table = ward[1]
    weekly, daily = read_counts(table.assign(census=table["census"][::7])), read_counts(table)
    found, whole = (forecast(fit(each), each).to_frame()["mean"].to_numpy() for each in (weekly, daily))
    assert found == pytest.approx(whole)


def test_rows_of_arrivals_with_a_stated_duration_are_staffed(tmp_path, capsys):
    simulated_log(8, 20, 300).to_frame()[["arrival"]].to_csv(tmp_path / "rows.csv", index=False)
    options = ["--service-time", "5min", "--horizon", "2h", "--out", str(tmp_path / "out")]
    assert main(["staff", str(tmp_path / "rows.csv"), *options]) == 0
    assert "80% answered within 20s" in capsys.readouterr().out


def test_the_checks_pass_poisson_counts_and_catch_groups_and_days_that_differ():
    def verdicts(table):
        found = diagnose(read_counts(table), backtest=False)
        return [found[name].verdict for name in ("poisson_arrivals", "day_to_day_variation")]

    assert verdicts(steady(days=28)) == ["pass", "pass"]
    assert verdicts(steady(days=28).eval("calls = 3 * calls"))[0] == "fail"
    assert verdicts(CALLS) == ["pass", "fail"]


@pytest.mark.parametrize(
    ("work", "complaint"),
    [
        (lambda m, c: staff(m, c), "give a handling time"),
        (lambda m, c: forecast(m, c, capacity=5), "give a handling time"),
        (lambda m, c: forecast(m, c, step="90min"), "multiple"),
        (lambda m, c: forecast(m, c, method="fluid"), "counts lack"),
        (lambda m, c: forecast(m, simulated_log(2, 5, 600)), "fitted to counts"),
        (lambda m, c: forecast(m, read_counts(steady())), "intervals of 1h"),
        (lambda m, c: fit(c, arrivals="map"), "gaps between arrivals"),
        (lambda m, c: fit(c.known_at("2024-01-01 09:00")), "too little history"),
        (lambda m, c: rates(c), "census or departures"),
    ],
)
def test_what_counts_cannot_give_is_refused_with_the_remedy(work, complaint):
    counts = read_counts(CALLS[:240])
    with pytest.raises(InputError, match=complaint):
        work(fit(counts), counts)


def test_a_damaged_model_file_is_refused(tmp_path):
    content = json.loads(fit(read_counts(CALLS)).to_json())
    (tmp_path / "model.json").write_text(json.dumps(content | {"width": -1}))
    with pytest.raises(InputError, match="damaged"):
        load_model(tmp_path / "model.json")


def test_every_command_takes_a_report_and_a_calendar_unaided(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    CALLS[:336].assign(AHT=240).to_csv("report.csv", index=False)
    (tmp_path / "events.csv").write_text("start,end,name,factor\n2024-01-15,2024-01-15,<i>sale,2\n")
    for command in (
        "inspect report.csv --json",
        "describe report.csv",
        "fit report.csv --calendar events.csv",
        "diagnose report.csv --model model.json",
        "forecast report.csv --model model.json --quantiles 0.1,0.9",
        "backtest report.csv --start 2024-01-12 --calendar events.csv",
        "staff report.csv 80/20s --horizon 2h --patience 2min --calendar events.csv",
        "analyze report.csv --horizon 4h --calendar events.csv",
    ):
        assert main(command.split()) == 0, command
    assert "An error in queuelens" not in capsys.readouterr().out
    assert "&lt;i&gt;sale" in (tmp_path / "out/report.html").read_text()
    assert main(["forecast", "report.csv", "--model", "model.json", "--calendar", "events.csv"]) == 2


def test_each_queue_of_a_report_is_analysed_on_its_own(tmp_path):
    both = pd.concat([CALLS[:240].assign(queue="a"), CALLS[:240].assign(queue="b", calls=CALLS["calls"] * 2)])
    both.to_csv(tmp_path / "report.csv", index=False)
    assert (
        main(
            [
                "analyze",
                str(tmp_path / "report.csv"),
                "--by",
                "queue",
                "--jobs",
                "1",
                "--out",
                str(tmp_path / "out"),
            ]
        )
        == 0
    )
    assert (
        pd.read_csv(tmp_path / "out/groups.csv")["visits"].tolist()
        == both.groupby("queue")["calls"].sum().tolist()
    )
