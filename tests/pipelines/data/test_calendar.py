import numpy as np
import pytest

from queuelens.models import AccuracyWarning
from queuelens.pipelines import fit, forecast
from queuelens.pipelines.data.calendar import HOLIDAY, Calendar
from queuelens.pipelines.ingest import Clock, Log
from support.simulated_logs import DAY, HOUR, START, simulated_log

YEAR = int(START // DAY) + np.arange(366)


def test_sundays_are_no_holidays_in_sweden_but_easter_is():
    kinds = Calendar(Clock(), "SE").kinds(YEAR)
    assert 10 <= np.count_nonzero(kinds == HOLIDAY) <= 18
    assert kinds[[83, 90]].tolist() == [6, HOLIDAY]  # 24 and 31 March


def test_a_country_whose_regions_keep_more_holidays_names_them():
    with pytest.warns(AccuracyWarning, match="Easter Monday.*GB-ENG"):
        fit(simulated_log(5, 10, HOUR), holidays="GB")
    assert not Calendar(Clock(), "GB-ENG").doubts(START) + Calendar(Clock(), "FR").doubts(START)


def test_a_step_of_a_day_stays_on_midnight_across_a_clock_change():
    wall = simulated_log(87, 4, 6 * HOUR)
    log = Log.from_arrays(wall.arrival, wall.departure, clock=Clock("Europe/London"), end=wall.end + 1)
    times = forecast(fit(log), log, as_of="2024-03-28", horizon="7d", step="1d").to_frame()["time"]
    assert times.dt.hour.tolist() == [0] * 7
    assert times.diff().min().total_seconds() == 23 * HOUR
