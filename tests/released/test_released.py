"""Model files of version 1, and the forecasts that the release which saved them made. Neither may change."""

import json
from pathlib import Path

import pandas as pd
import pytest

from queuelens.pipelines import forecast, load_model
from support.released_cases import CASES, METHODS, log_of

HERE = Path(__file__).parent
FROZEN = pd.read_csv(HERE / "forecasts.csv").set_index(["case", "method"]).sort_index(kind="stable")

pytestmark = pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")


@pytest.mark.parametrize("name", CASES)
def test_a_version_1_file_opens_whole(name):
    model, saved = load_model(HERE / f"{name}.json"), json.loads((HERE / f"{name}.json").read_text())
    assert (model.notation, model.dispersion) == (saved["notation"], saved["dispersion"])
    assert model.service.T.tolist() == saved["service"]["T"]
    assert model.to_frame().to_dict("records") == saved["choices"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_a_version_1_file_forecasts_as_it_did(name, method):
    model, then = load_model(HERE / f"{name}.json"), FROZEN.loc[name, method]
    now = forecast(model, log_of(name), as_of=CASES[name][2], method=method).to_frame()
    assert list(now.columns[: len(then.columns)]) == list(then.columns)
    assert now["time"].astype(str).tolist() == then["time"].tolist()
    for column in ("mean", "sd", "arrivals"):
        assert now[column].to_numpy() == pytest.approx(then[column].to_numpy(), rel=0.01, abs=0.01)
