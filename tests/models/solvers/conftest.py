import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture(scope="session")
def cases():
    """The reference queues and their true answers."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "reference" / "cases.py")))


@pytest.fixture(scope="session")
def gap():
    """The summed absolute difference in a field of two solutions, relative to the second."""

    def relative(first, second, name):
        return (
            np.abs(getattr(first, name) - getattr(second, name)).sum() / np.abs(getattr(second, name)).sum()
        )

    return relative
