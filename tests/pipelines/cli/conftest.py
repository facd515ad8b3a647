from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from queuelens.pipelines.cli import console, main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        console, "_SECONDS_BETWEEN_LINES", 600
    )  # or a slow machine would add lines of progress

    def command(*words):
        code = main([str(word) for word in words])
        return SimpleNamespace(code=code, **capsys.readouterr()._asdict())

    return command


@pytest.fixture(scope="session")
def ward():
    """Simulates a ward with exponential stays of six hours, seen at the end of its last day."""

    def simulate(per_day=40, days=24, seed=0):
        rng = np.random.default_rng(seed)
        arrival = np.sort(rng.integers(0, days * 86400, per_day * days))
        departure = arrival + np.ceil(rng.exponential(6 * 3600, len(arrival)))
        seconds = {"arrival": arrival, "departure": np.where(departure < days * 86400, departure, np.nan)}
        return pd.DataFrame(
            {name: pd.Timestamp("2024-03-01") + pd.to_timedelta(s, "s") for name, s in seconds.items()}
        )

    return simulate


@pytest.fixture
def log(ward, tmp_path):
    ward().to_csv(tmp_path / "ward.csv", index=False)
    return tmp_path / "ward.csv"
