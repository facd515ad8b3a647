import json
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuelens.models import InputError
from queuelens.pipelines import forecast, load_model, read_log
from queuelens.sample_data import sample_path

# Fitted to the simulated call centre. This file must keep opening, unchanged, in every release.
VERSION_1 = Path(__file__).parents[2] / "released" / "call-center.json"


def test_a_version_1_file_is_saved_again_with_all_that_it_had(tmp_path):
    model, saved = load_model(VERSION_1), json.loads(VERSION_1.read_text())
    model.save(tmp_path / "model.json")
    again = json.loads(load_model(tmp_path / "model.json").to_json())
    before, after = saved.pop("forecaster"), again["forecaster"]
    assert again["staffing"]["servers"] == [
        saved["staffing"][kind] for kind in saved["arrival_rate"]["day_type"]
    ]
    assert after["shares"][1] == before.pop("finite_share")
    after["arrival_level"]["variances"][0] = again["day_share"] * again["dispersion"]
    assert after["arrival_level"]["variances"] == pytest.approx(before.pop("arrival_level")["variances"])
    assert before == {name: after[name] for name in before}
    assert all(again[name] == saved[name] for name in saved.keys() - {"staffing", "format_version"})
    assert model.service.mean == pytest.approx(300, rel=0.02)


def test_a_version_1_file_forecasts():
    log = read_log(sample_path("call-center"))
    table = forecast(load_model(VERSION_1), log, as_of="2024-02-20 10:00", horizon="4h", step="1h").to_frame()
    arrived = log.to_frame()["arrival"].between(
        pd.Timestamp("2024-02-20 10:00"), pd.Timestamp("2024-02-20 14:00")
    )
    assert table["arrivals"].sum() == pytest.approx(arrived.sum(), rel=0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 3'), "upgrade queuelens"),
        (lambda text: text.replace('"dispersion": ', '"dispersion": -'), "dispersion"),
        (lambda text: text.replace('"T": [[-', '"T": [['), "damaged"),
        (lambda text: text.replace('"odds": [', '"odds": [1.0, '), "stays.odds"),
        (lambda text: text.replace('"odds": [', '"odds": [NaN, '), "stays.odds"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, message, tmp_path):
    (tmp_path / "model.json").write_text(change(VERSION_1.read_text()))
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "model.json")


@given(data=st.data())
def test_removing_any_field_is_noticed(data, tmp_path_factory):
    part = content = json.loads(VERSION_1.read_text())
    key = data.draw(st.sampled_from(sorted(part)))
    while isinstance(part[key], dict) and data.draw(st.booleans()):
        part = part[key]
        key = data.draw(st.sampled_from(sorted(part)))
    del part[key]
    path = tmp_path_factory.mktemp("model") / "model.json"
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match=key):
        load_model(path)
