"""Model files of version 1, and the forecasts that the release which saved them made. Neither may change."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from queuelens.pipelines import forecast, load_model
from queuelens.pipelines.forecasting.system import System
from support.released_cases import CASES, METHODS, log_of

HERE = Path(__file__).parent
FROZEN = pd.read_csv(HERE / "forecasts.csv").set_index(["case", "method"]).sort_index(kind="stable")
# Forecasts that are meant to have moved, with how far and why. All others stay within 1%.
MOVED = {
    ("dates", "diffusion"): (0.05, "a stay averages the drift of the level over its mean excess"),
    ("msp", "diffusion"): (0.05, "the doubt about the level now acts together with the MAP"),
    ("roster", "auto"): (0.05, "the queue's quarter of it is simulated, with other random numbers"),
}
# These two are better than they were, which is tested below.
FULL_WARD, PATIENCE = ("full-ward", "auto"), ("call-center", "diffusion")

pytestmark = pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")


@pytest.mark.parametrize("name", CASES)
def test_a_version_1_file_opens_whole(name):
    model, saved = load_model(HERE / f"{name}.json"), json.loads((HERE / f"{name}.json").read_text())
    assert (model.notation, model.dispersion) == (saved["notation"], saved["dispersion"])
    assert model.service.T.tolist() == saved["service"]["T"]
    assert model.to_frame().to_dict("records") == saved["choices"]
    assert model.finite_share == saved["forecaster"]["finite_share"]
    assert (model.roster is not None) == ("roster" in CASES[name][1])
    log = log_of(name)
    assert model.demand.expected([log.start, log.end]).sum() == pytest.approx(len(log), rel=0.25)


@pytest.mark.parametrize(
    ("name", "method"), [case for case in product(CASES, METHODS) if case not in (FULL_WARD, PATIENCE)]
)
def test_a_version_1_file_forecasts_as_it_did(name, method, monkeypatch):
    monkeypatch.setattr(System, "pace_variance", 0.0)  # what it adds to a solver's spread is tested below
    model, then = load_model(HERE / f"{name}.json"), FROZEN.loc[name, method]
    now = forecast(model, log_of(name), as_of=CASES[name][2], method=method).to_frame()
    assert list(now.columns[: len(then.columns)]) == list(then.columns)
    assert now["time"].astype(str).tolist() == then["time"].tolist()
    bound = MOVED.get((name, method), [0.01])[0]
    for column in ("mean", "sd", "arrivals"):
        assert now[column].to_numpy() == pytest.approx(then[column].to_numpy(), rel=bound, abs=bound)


@pytest.mark.parametrize("name", ["hospital", "groups", "msp"])
def test_a_version_1_diffusion_is_nearer_the_calibrated_spread_for_doubting_the_pace(name):
    now = forecast(load_model(HERE / f"{name}.json"), log_of(name), as_of=CASES[name][2], method="diffusion")
    then, calibrated = (FROZEN.loc[name, method]["sd"].mean() for method in ("diffusion", "auto"))
    assert then < now.to_frame()["sd"].mean() < calibrated


def test_a_version_1_full_ward_is_nearer_its_log_by_birth_and_death_rates_than_by_a_cap():
    log, then = log_of("full-ward"), FROZEN.loc[FULL_WARD]
    now = forecast(load_model(HERE / "full-ward.json"), log).to_frame()
    present = log.in_system(np.linspace(log.warm_from, log.end, 2000))
    assert now["q95"].max() == then["q95"].max() == 36
    for column, usual in (("mean", present.mean()), ("sd", present.std())):
        assert abs(now[column].iloc[21:].mean() - usual) < abs(then[column].iloc[21:].mean() - usual)


def test_a_version_1_diffusion_is_nearer_the_simulated_queue_for_following_its_patience():
    model, then = load_model(HERE / "call-center.json"), FROZEN.loc[PATIENCE]
    now, simulated = (
        forecast(model, log_of("call-center"), as_of=CASES["call-center"][2], method=method).to_frame()
        for method in ("diffusion", "simulate")
    )
    assert now["mean"].to_numpy() == pytest.approx(then["mean"].to_numpy(), rel=0.05, abs=0.05)
    errors = [np.abs(table["sd"].to_numpy() - simulated["sd"].to_numpy()).sum() for table in (now, then)]
    assert errors[0] < errors[1]
