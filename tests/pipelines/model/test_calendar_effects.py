import numpy as np
import pandas as pd
import pytest

from queuelens.models import AccuracyWarning, InputError
from queuelens.pipelines import Log, fit, forecast, load_model, read_counts
from queuelens.pipelines.data.clock import Clock
from queuelens.pipelines.ingest.events import read_events
from support.simulated_counts import FIRST_DAY, calendar_of, during, hourly_calls

STARTS = [8, 22, 37, 49]


def as_log(table):
    rng, hours = np.random.default_rng(0), (table["time"] - pd.Timestamp(0)).dt.total_seconds().to_numpy()
    came = np.repeat(hours, table["calls"]) + rng.integers(0, 3600, table["calls"].sum())
    return Log.from_arrays(came, came + rng.exponential(300, len(came)).round(), end=hours[-1] + 3599)


def fitted(kind, table, **options):
    """A log's stays are forced to be exponential, which spares the replays."""
    data = read_counts(table) if kind == "counts" else as_log(table)
    return fit(data, **options, **({"order": 1} if kind == "log" else {})), data


def coming(model, data, days=3, **options):
    made = forecast(model, data, horizon=f"{days}d", step="1d", **options)
    return made.to_frame()["arrivals"].to_numpy()


def factor_of(model, name):
    return model.effects.set_index("effect").loc[name]


@pytest.mark.parametrize("kind", ["counts", "log"])
def test_a_campaign_is_recovered_improves_the_next_one_and_is_saved(kind, tmp_path):
    table = hourly_calls(52, during(STARTS, 52, 1.4), per_hour=12)
    (model, data), came = (
        fitted(kind, table[: 49 * 24], calendar=calendar_of(STARTS)),
        table["calls"][49 * 24 :].sum(),
    )
    effect = factor_of(model, "campaign")
    assert effect["low"] < 1.4 < effect["high"] < 1.3 * effect["low"]
    model.save(tmp_path / "model.json")
    expected = coming(load_model(tmp_path / "model.json"), data, as_of="2024-02-19").sum()
    assert expected == pytest.approx(came, rel=0.12)
    assert coming(*fitted(kind, table[: 49 * 24]), as_of="2024-02-19").sum() < 0.85 * expected


def test_a_short_event_is_neither_trimmed_as_a_burst_nor_taken_for_the_usual_evening():
    factors = np.ones(35 * 24)
    factors[10 * 24 + 19 : 10 * 24 + 21] = 6
    matches = pd.DataFrame({"start": ["2024-01-11 19:00", "2024-02-05 19:00"], "name": "match"})
    matches["end"] = matches["start"].str.replace("19:00", "21:00")
    model, calls = fitted("counts", hourly_calls(35, factors), calendar=matches)
    assert factor_of(model, "match")["factor"] == pytest.approx(6, rel=0.2)
    hours = forecast(model, calls, horizon="2d", step="1h").to_frame()["arrivals"].to_numpy()
    assert hours[19] / hours[24 + 19] == pytest.approx(6, rel=0.25)
    assert hours[21] / hours[24 + 21] == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("kind", ["counts", "log"])
def test_a_factor_is_obeyed_and_an_excluded_span_teaches_nothing(kind):
    clean, flooded = (hourly_calls(21, during([18], 21, size), per_hour=10) for size in (1, 5))
    events = pd.concat([calendar_of([18], "Exclude"), calendar_of([22], "sale", 1).assign(factor=1.5)])
    plain = coming(*fitted(kind, clean), as_of="2024-01-22")
    found = coming(*fitted(kind, flooded, calendar=events), as_of="2024-01-22")
    assert found == pytest.approx(plain * [1, 1.5, 1], rel=0.1)


def test_a_name_that_has_not_happened_is_said_to_be_unknown():
    model, calls = fitted("counts", hourly_calls(21), calendar=calendar_of([22]))
    with pytest.warns(AccuracyWarning, match="'campaign' has not happened"):
        assert coming(model, calls) == pytest.approx(coming(fit(calls), calls))


def test_an_irrelevant_calendar_changes_little():
    calls, rng = read_counts(hourly_calls(70)), np.random.default_rng(0)
    events = pd.concat(
        calendar_of([*rng.integers(0, 68, 4), 70 + n], name, 1) for n, name in enumerate("abcdef")
    )
    with_it, without = (coming(fit(calls, calendar=each), calls, 6) for each in (events, None))
    assert np.abs(with_it / without - 1).mean() < 0.015


@pytest.mark.parametrize("kind", ["counts", "log"])
def test_the_day_after_a_closure_is_learned_and_follows_a_closure_since_the_fit(kind):
    closed = [9, 23, 30, 44, 58]
    table = hourly_calls(60, during([day + 1 for day in closed], 60, 1.5, 1), per_hour=10)
    table = table[~np.isin(np.arange(len(table)) // 24, closed)]
    model, _ = fitted(kind, table[table["time"] < FIRST_DAY + pd.Timedelta(days=56)])
    assert factor_of(model, "the day after a closed day")["factor"] == pytest.approx(1.5, rel=0.12)
    data = read_counts(table) if kind == "counts" else as_log(table)
    evening = forecast(model, data, as_of="2024-02-29", horizon="2d", step="12h").to_frame()["arrivals"]
    assert evening[1] / evening[3] == pytest.approx(1.5, rel=0.15)


def daily(factors, seed=0, size=2000):
    days = pd.date_range("2021-01-04", periods=len(factors))
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"day": days, "calls": rng.poisson(size * factors * rng.lognormal(0, 0.03, len(days)))}
    )


def test_the_turn_of_the_month_and_a_trend_are_carried_forward():
    days = pd.date_range("2021-01-04", periods=360)
    truth = np.where(days.day <= 3, 1.25, 1) * 1.5 ** (np.arange(360) / 300)
    calls = read_counts(daily(truth)[:310])
    assert coming(fit(calls), calls, 45) == pytest.approx(2000 * truth[310:355], rel=0.11)
    assert factor_of(fit(calls), "the trend, from the first day to the last")["factor"] == pytest.approx(
        1.5, rel=0.1
    )


@pytest.mark.parametrize("holidays", ["US", None])
def test_each_holiday_has_its_own_effect_with_or_without_a_list(holidays):
    days = pd.date_range("2021-01-04", "2024-12-31")
    thanksgiving = (days.month == 11) & (days.day_of_week == 3) & (days.day >= 22) & (days.day <= 28)
    truth = np.where(thanksgiving, 0.6, 1) * np.where((days.month == 12) & (days.day == 25), 0.3, 1)
    calls = read_counts(daily(truth), until="2024-11-01")
    expected = coming(fit(calls, holidays=holidays), calls, 56)
    ahead = days.get_indexer(pd.to_datetime(["2024-11-11", "2024-11-28"]))
    assert expected[ahead - len(calls)] == pytest.approx(2000 * truth[ahead], rel=0.1)
    assert expected[-3] == pytest.approx(0.3 * 2000, rel=0.1)  # Christmas, unlike the days off in lieu of it


def test_an_unseen_holiday_is_doubted_where_the_others_differ():
    days = pd.date_range("2021-01-04", "2021-10-08")
    quiet = days.isin(pd.to_datetime(["2021-05-31", "2021-07-05", "2021-09-06"]))
    calls = read_counts(daily(np.where(quiet, 0.1, 1)))
    with pytest.warns(AccuracyWarning, match="Columbus Day.* differ widely"):
        coming(fit(calls, holidays="US"), calls)


def test_a_service_that_shuts_on_holidays_is_forecast_shut():
    table = hourly_calls(160)
    shut = pd.to_datetime(["2024-01-01", "2024-03-29", "2024-04-01", "2024-05-06", "2024-05-27"])
    calls = read_counts(
        table[table["time"].dt.hour.between(8, 17) & ~table["time"].dt.normalize().isin(shut)]
    )
    with pytest.warns(AccuracyWarning) as doubts:
        found = coming(fit(calls, holidays="GB-ENG"), calls, as_of="2024-08-25")
    assert any("presumed closed" in str(doubt.message) for doubt in doubts)
    assert found[1] == 0 < found[2]


def test_a_calendar_is_read_on_the_wall_clock_and_a_date_includes_its_day(tmp_path):
    path = tmp_path / "calendar.csv"
    path.write_text(
        "Start;End;Name;Factor\n2024-03-04;2024-03-05;Sale;\n2024-03-04 09:00;2024-03-05 00:00;SALE;0,5\n"
        "2024-03-06;;one day;\n2024-03-04T14:00Z;2024-03-04T15:00Z;abroad;0\n"
    )
    monday, events = pd.Timestamp("2024-03-04").timestamp(), read_events(path, Clock("America/New_York"))
    assert [((e.start - monday) / 3600, (e.end - monday) / 3600, e.name, e.factor) for e in events] == [
        (0, 48, "Sale", None),
        (9, 24, "Sale", 0.5),
        (48, 72, "one day", None),
        (9, 10, "abroad", 0),
    ]


@pytest.mark.parametrize(
    ("columns", "complaint"),
    [
        ({"end": "2024-03-01"}, "not after its start"),
        ({"start": "soon"}, "not a date"),
        ({"name": " "}, "no name"),
        ({"factor": "20%"}, "write 1.2"),
        ({"factor": -1}, "write 1.2"),
        ({"start": "03/04/2024", "end": "03/05/2024"}, "day first or month first"),
        ({"start": "2023-01-01", "end": "2025-01-01", "name": "exclude"}, "excludes every arrival"),
    ],
)
def test_a_mistaken_calendar_is_refused(columns, complaint):
    events = pd.DataFrame([{"start": "2024-03-04", "end": "2024-03-05", "name": "sale"} | columns])
    with pytest.raises(InputError, match=complaint):
        fit(read_counts(hourly_calls(8)), calendar=events)
