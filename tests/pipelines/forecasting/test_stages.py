"""Pathways, from the log to the report, against the true network and an independent simulator."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from queuelens.models import InputError
from queuelens.models.network.moments import network_moments
from queuelens.pipelines import analyze, backtest, fit, forecast, load_model, read_log, staff
from queuelens.sample_data import generate, generate_pathways, sample_path
from support.networks import WARDS, surge, three_stages

pytestmark = pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")
STAGES = {"stage": "ward", "journey": "patient"}
AHEAD = {"horizon": "12h", "step": "3h"}


@pytest.fixture(scope="module")
def surged():
    table, start, end = surge()
    log = read_log(table, **STAGES).known_at(end)
    return table, log, fit(log), network_moments(three_stages(8.0), [3, 6, 9, 12], start)


@pytest.fixture(scope="module")
def hospital():
    log = read_log(sample_path("hospital-pathways"), stage="stage", journey="journey", category="triage")
    return log, fit(log)


def present(result, column="mean"):
    return result.measures.query("measure == 'in_system'").pivot(index="time", columns="group", values=column)


@pytest.mark.parametrize("method", ["auto", "diffusion"])
def test_a_surge_reaches_the_later_stages(surged, method):
    _, log, model, truth = surged
    result = forecast(model, log, method=method, **AHEAD)
    np.testing.assert_allclose(present(result)[WARDS[1:]], truth.mean[:, 1:, 0], rtol=0.1)
    np.testing.assert_allclose(present(result)[WARDS].sum(axis=1), result.to_frame()["mean"])
    assert (result.to_frame()["sd"] > np.sqrt(truth.total_variance)).all()  # the surge may not be over


@pytest.mark.parametrize("method", ["simulate", "diffusion"])
def test_the_total_has_the_true_spread_when_the_demand_is_known(surged, method):
    _, log, _, truth = surged
    result = forecast(fit(log, arrivals="poisson"), log, method=method, **AHEAD)
    np.testing.assert_allclose(result.to_frame()["sd"], np.sqrt(truth.total_variance), rtol=0.08)


def test_a_stage_forecast_alone_misses_the_surge(surged):
    table, log, _, truth = surged
    ward = read_log(table[table.ward == "Ward"].drop(columns="patient")).as_of(log.end)
    assert forecast(fit(ward), ward, **AHEAD).to_frame()["mean"][1] < 0.8 * truth.mean[1, 1, 0]


def test_those_now_in_the_first_stage_move_on_in_their_true_share(surged):
    _, log, model, _ = surged
    groups = forecast(model, log, horizon="24h", step="12h").groups
    last = groups.transfers.query("stage == 'ED' and next_stage == 'Ward'").iloc[-1]
    assert last.of_present == pytest.approx(0.6 * groups.overview.present[0], rel=0.05)
    assert not groups.transfers.boarding_seconds.any()


def test_the_sample_hospital_is_recovered(hospital, tmp_path):
    hospital[1].save(tmp_path / "model.json")
    network = load_model(tmp_path / "model.json").network
    assert (
        dict(zip(network.stages, (part.places for part in network.parts), strict=True))
        == generate_pathways.PLACES
    )
    for number, label in enumerate(network.categories):
        hours = network.parts[0].service.laws[number].mean() / 3600
        assert hours == pytest.approx(generate_pathways.TRIAGE[label][1], rel=0.04)  # without the boarding
        routes = [generate_pathways.ADMISSIONS[label].get(stage, 0) for stage in network.stages]
        assert network.chances[0, number].mean(axis=(0, 1)) == pytest.approx(routes, abs=0.03)


def test_more_beds_or_shorter_stays_relieve_the_emergency_department(hospital):
    log, model = hospital
    week = {"horizon": "4d", "step": "12h"}
    for change in ({"roster": "Medicine=+10"}, {"handling_time": "medicine=0.9"}):
        result = forecast(model, log, **change, **week)
        now, then = (each.groups for each in (result.base, result))
        assert then.boarding().boarding_seconds.iloc[0] < 0.5 * now.boarding().boarding_seconds.iloc[0]
        assert then.overview.wait_seconds[0] < now.overview.wait_seconds[0]
        assert present(result).Emergency.mean() < present(result.base).Emergency.mean()
    assert present(result.base, "q95").Medicine.max() == 104


@pytest.mark.slow
def test_the_boarding_time_and_what_more_beds_do_to_it_are_the_true_hospitals(hospital):
    log, model = hospital
    for beds in (104, 110):
        stays = pd.concat(
            generate_pathways.simulated_stays(
                seed, generate_pathways.PLACES | {"Medicine": beds}, 400 * 86400
            ).assign(seed=seed)
            for seed in range(2, 6)  # the mean of one run varies by a quarter
        )
        moving = stays[stays.groupby(["seed", "patient"]).stage.shift(-1) == "Medicine"].query(
            "stage == 'Emergency'"
        )
        table = forecast(model, log, horizon="28d", step="1d", roster=f"Medicine={beds}").groups.transfers
        table = table.query("stage == 'Emergency' and next_stage == 'Medicine'").iloc[7:]
        boarding = np.average(table.boarding_seconds, weights=table.moves)
        assert boarding == pytest.approx((moving.departure - moving.ready).mean(), rel=0.35)


@pytest.mark.slow
def test_those_who_have_stayed_long_behind_a_full_ward_are_probably_boarding(hospital):
    log, model = hospital
    stays = generate_pathways.simulated_stays()
    times, found, truth = np.arange(100, 168, 6) * 86400 + 8 * 3600, [], []
    for time in times:
        held = stays.query("stage == 'Emergency' and ready <= @time + 60 < departure")
        as_of = generate.FIRST_DAY + np.timedelta64(int(time), "s")
        table = forecast(
            model, log, as_of=as_of, horizon="1min", step="1min", method="simulate"
        ).groups.transfers
        found.append(table.query("stage == 'Emergency' and next_stage == 'any'").boarding.sum())
        truth.append(len(held))
    assert np.corrcoef(found, truth)[0, 1] > 0.85
    assert sum(found) == pytest.approx(sum(truth), rel=0.25)


@pytest.mark.slow
def test_a_plan_for_a_ward_meets_its_target_in_the_forecast(hospital):
    log, model = hospital
    plan = staff(model, log, "Medicine:asa=30min", horizon="3d", step="12h")
    assert (plan.unit, plan.to_frame().current[0]) == ("beds", 104)
    for beds, enough in ((plan.peak + 1, True), (plan.peak - 2, False)):
        moves = forecast(model, log, horizon="3d", step="12h", roster=f"Medicine={beds}").groups.boarding()
        assert (np.average(moves.boarding_seconds, weights=moves.moves) < 1800) == enough


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"roster": 30}, "Name the stage"),
        ({"roster": "Surgery=+5"}, "no limit on 'Surgery'"),
        ({"roster": "urgent=5"}, "A roster is for"),
        ({"demand": "Medicine=1.2"}, "from outside"),
        ({"handling_time": "Theatre=0.9"}, "no stage or category 'Theatre'"),
        ({"handling_time": "Medicine=less"}, "multiplier"),
    ],
)
def test_a_what_if_that_names_the_wrong_thing_is_refused(hospital, options, message):
    with pytest.raises(InputError, match=message):
        forecast(hospital[1], hospital[0], **options)


@pytest.mark.slow
def test_a_backtest_gives_what_a_forecast_gave_then_and_knows_nothing_later():
    table, _, end = surge(days=16)
    log, origin = read_log(table, **STAGES), end - pd.Timedelta(hours=14)
    past = backtest(log, start=origin, every="1d", methods=(), **AHEAD).measures
    cut = table[table.arrival <= origin].assign(
        departure=lambda rows: rows.departure.where(rows.departure <= origin)
    )
    then = read_log(cut, **STAGES).as_of(origin.timestamp())
    made = forecast(fit(then), then, **AHEAD).measures
    pd.testing.assert_frame_equal(past[made.columns], made, check_dtype=False)


@pytest.mark.slow
def test_a_log_of_dates_is_analyzed_by_stage_and_no_id_is_written():
    table = surge(days=12, factor=1, rate=6)[0]
    for name in ("arrival", "departure"):  # an hour becomes half a day
        table[name] = (
            table.arrival.min().floor("D") + 12 * (table[name] - table.arrival.min().floor("D"))
        ).dt.floor("D")
    done = analyze(read_log(table.replace("Rehab", "<b>Rehab</b> $x$"), **STAGES), horizon="7d")
    assert not done.skipped
    assert done.backtest.groups.query("measure == 'in_system'").skill.max() < 1.05
    assert {"by-group.csv", "transfers.csv", "group-scores.csv"} <= done.files.keys()
    assert "Stage by stage" in done.files["report.html"]
    assert "<b>Rehab" not in done.files["report.html"]
    with zipfile.ZipFile(io.BytesIO(done.files["results.xlsx"])) as book:
        texts = [book.read(name) for name in book.namelist()]
    texts += [each if isinstance(each, bytes) else each.encode() for each in done.files.values()]
    assert not any(b"secret" in text for text in texts)
