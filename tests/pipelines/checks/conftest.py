import runpy
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def study():
    """The false-alarm benchmark, whose simulated systems take planted faults."""
    return runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "false_alarms.py"))


@pytest.fixture(scope="session")
def sound(study):
    return study["SOUND"]
