import pytest

from queuelens.pipelines import fit, read_log
from queuelens.sample_data import sample_path


@pytest.fixture(scope="package")
def calls():
    """The simulated call centre as it stood one morning, and its model."""
    log = read_log(sample_path("call-center")).known_at("2024-01-30 10:00")
    return fit(log), log
