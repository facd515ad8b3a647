import numpy as np
import pytest

from queuelens.estimate.durations.census import Flows, fit_census_stays, fit_stays_to_departures
from queuelens.models import InputError

DAY, DAYS, WARM_UP = 86400.0, 1500, 200
LAWS = {
    "regular": lambda rng, size: rng.gamma(4, 2, size),
    "skewed": lambda rng, size: rng.exponential(np.where(rng.random(size) < 0.7, 1.5, 23)),
}


def ward(law, weekend_discharges=True):
    rng, days = np.random.default_rng(0), np.arange(WARM_UP, WARM_UP + DAYS + 1)
    came = np.sort(rng.uniform(0, days[-1], 12 * days[-1]))
    left = came + LAWS[law](rng, len(came))
    if not weekend_discharges:
        left += np.where(left % 7 >= 5, 7 - left % 7 + 0.5, 0)
    arrived, gone = (np.searchsorted(np.sort(times), days) * 1.0 for times in (came, left))
    flows = Flows(np.diff(arrived), (arrived - gone)[1:], days[:-1] % 7 * 24, days[:-1] * 1.0)
    return flows, left // 1 - came // 1


@pytest.mark.parametrize("law", LAWS)
def test_the_shape_of_the_law_is_recovered_from_counts_alone(law):
    flows, nights = ward(law)
    found, ages = fit_census_stays(flows, DAY), np.array([0, 2, 5, 10, 20])
    assert found.mean == pytest.approx(nights.mean(), rel=0.03)
    assert found.survival(21)[ages] == pytest.approx((nights[:, None] > ages).mean(axis=0), abs=0.1)


def test_a_weekend_with_no_discharges_is_learned_and_days_may_be_missing():
    flows, _ = ward("regular", weekend_discharges=False)
    flows.census[::11] = np.nan
    by_weekday = fit_census_stays(flows, DAY).by_hour[::24]
    assert by_weekday[5:].max() < 0.05 * by_weekday[:5].min()


def test_departures_give_the_size_of_a_census_that_nobody_counted():
    flows, _ = ward("regular")
    _, start = fit_stays_to_departures(flows._replace(census=flows.census - flows.census[0]), DAY)
    assert start == pytest.approx(flows.census[0], rel=0.2)


def test_those_present_and_those_to_come_add_up_to_the_steady_state():
    flows, _ = ward("skewed")
    law = fit_census_stays(flows, DAY)
    present, hours = law.follow(flows).present[-1:], np.arange(300)[None] % 7 * 24
    ahead = law.ahead(present, np.full((1, 300), 12.0), hours, np.ones((1, 300)))
    assert present.sum() == pytest.approx(flows.census[-1])
    assert ahead.survivors[0, -1] < 0.5
    assert ahead.newcomers[0, -7:].mean() == pytest.approx(flows.census.mean(), rel=0.04)


def test_a_few_censuses_are_refused():
    with pytest.raises(InputError, match="longer report"):
        fit_census_stays(Flows(*(each[:9] for each in ward("regular")[0])), DAY)
