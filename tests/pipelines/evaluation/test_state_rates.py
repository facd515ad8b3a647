import numpy as np
import pytest

from queuelens.models import InputError
from queuelens.pipelines import rates
from queuelens.pipelines.ingest import Log

HOUR = 3600.0


def test_rates_worked_out_by_hand():
    # One present for an hour, two for two hours, one for an hour, none for two hours, one for half an hour.
    table = rates(Log.from_arrays(HOUR * np.array([0, 1, 6]), HOUR * np.array([3, 4, 6.5]))).to_frame()
    assert table[["state", "hours", "arrivals", "departures"]].to_numpy().tolist() == [
        [0, 2, 2, 0],
        [1, 2.5, 1, 2],
        [2, 2, 0, 1],
    ]
    assert table.birth_rate.tolist() == pytest.approx([1, 0.4, 0])
    assert table.death_rate.tolist() == pytest.approx([0, 0.8, 0.5])


def test_rates_of_an_infinite_server_queue_are_per_hour_and_within_their_limits():
    rng = np.random.default_rng(0)
    arrival = np.cumsum(rng.exponential(HOUR / 40, 50_000))
    result = rates(Log.from_arrays(arrival, arrival + rng.exponential(HOUR / 2, len(arrival))))
    table, pooled = result.to_frame(), result.pooled.query("hours > 50")
    assert np.mean((table.birth_low < 40) & (table.birth_high > 40)) > 0.85
    assert np.mean((table.death_low <= 2 * table.state) & (table.death_high >= 2 * table.state)) > 0.85
    assert (pooled.death_rate / pooled.state).tolist() == pytest.approx([2] * len(pooled), rel=0.06)
    assert (pooled.death_bound_low <= pooled.death_rate + 1e-9).all()


def test_a_log_of_one_instant_has_no_rates():
    with pytest.raises(InputError, match="No time passes"):
        rates(Log.from_arrays([5.0], [5.0]))
