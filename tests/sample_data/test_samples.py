import pandas as pd
import pytest

from queuelens.models.errors import InputError
from queuelens.sample_data import SAMPLES, generate, generate_pathways, generate_report, sample_path


def test_the_script_makes_the_shipped_files(tmp_path):
    generate.main(tmp_path)
    generate_pathways.main(tmp_path)
    generate_report.main(tmp_path)
    for name in SAMPLES:
        remade = pd.read_parquet(tmp_path / f"{name}.parquet")
        pd.testing.assert_frame_equal(remade, pd.read_parquet(sample_path(name)))


def test_the_samples_are_small_and_end_with_people_present():
    assert sum(sample_path(name).stat().st_size for name in SAMPLES) < 3e6
    for name in set(SAMPLES) - {"call-report"}:
        assert pd.read_parquet(sample_path(name)).departure.isna().sum() >= 10


def test_an_agent_takes_one_call_at_a_time_and_callers_keep_their_order():
    calls = pd.read_parquet(sample_path("call-center")).dropna(subset="service_start")
    assert calls.service_start.is_monotonic_increasing
    assert not (calls.groupby("server").departure.shift() > calls.service_start).any()


def test_an_unknown_sample_is_refused_by_name():
    with pytest.raises(InputError, match=r"'ward'.*call-center or hospital"):
        sample_path("ward")
