import textwrap

import numpy as np
import pandas as pd
import pytest

from queuelens.pipelines import read_log


@pytest.fixture
def read_text(tmp_path):
    """Read a log that is written out in the test."""

    def read(text, name="log.csv", **options):
        path = tmp_path / name
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return read_log(path, **options)

    return read


@pytest.fixture
def visits():
    """Sixty simulated calls over a month, with abandonments, an open stay and awkward ids."""
    rng = np.random.default_rng(5)
    arrival = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.sort(rng.integers(0, 30 * 86400, 60)), "s")
    start = arrival + pd.to_timedelta(rng.integers(0, 300, 60), "s")
    gave_up = np.arange(60) % 7 == 3
    frame = pd.DataFrame(
        {
            "arrival": arrival,
            "service_start": start.where(~gave_up),
            "departure": start + pd.to_timedelta(rng.integers(1, 90_000, 60), "s"),
            "outcome": np.where(gave_up, "abandoned", "served"),
            "server": np.where(gave_up, "", rng.choice(["José", "Zoë", "O'Neil, A"], 60)),
            "customer": rng.choice(["007", "7", "NA", "6.02E+11"], 60),
        }
    )
    frame.loc[58, "departure"] = pd.NaT
    return frame


@pytest.fixture
def assert_same():
    def check(log, expected):
        for name in ("arrival", "service_start", "departure", "abandoned", "server", "customer"):
            np.testing.assert_array_equal(getattr(log, name), getattr(expected, name), err_msg=name)

    return check
