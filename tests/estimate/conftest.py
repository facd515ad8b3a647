import numpy as np
import pytest


@pytest.fixture(scope="session")
def assert_covers():
    """Check that 95% intervals, ending in (low, high), hold the truth in 90% to 99% of repeats."""

    def check(intervals, truth):
        intervals = np.asarray(intervals, dtype=float)
        share = ((intervals[..., -2] <= truth) & (truth <= intervals[..., -1])).mean(axis=0)
        print("coverage", share.round(3))
        assert np.all((share >= 0.90) & (share <= 0.99)), share

    return check
