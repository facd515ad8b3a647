import os
from pathlib import Path

import pytest
from hypothesis import settings

# The workers that `-n` starts inherit this. They fill the cores, so threads of BLAS would only spin.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public logs, which the project may not redistribute."""
    folder = os.environ.get("QUEUELENS_REAL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set QUEUELENS_REAL_DATA to the folder of real logs")
    return Path(folder)
