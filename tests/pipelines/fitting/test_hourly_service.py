"""A law of service for each hour: chosen where it is true, used in forecasts, and kept in the model file."""

import json
from dataclasses import replace

import numpy as np
import pytest

from queuelens.models import InputError, PhaseType, Queue, Schedule, State, simulate_visits, solve
from queuelens.pipelines import fit, forecast, load_model
from queuelens.pipelines.data.clock import Clock
from queuelens.pipelines.fitting.choosing import refit
from queuelens.pipelines.ingest import Log
from support.simulated_logs import DAY, HOUR, START, simulated_log

# By day a stay is brief and regular. At night most are brief, and the rest last until the morning.
BY_DAY = PhaseType.coxian([3, 1], [0.9]).scaled(HOUR)
BY_NIGHT = PhaseType.coxian([2, 0.05], [0.3]).scaled(HOUR)
WARD = Queue(40 / HOUR, Schedule(HOUR * np.array([0, 7, 19]), [BY_NIGHT, BY_DAY, BY_NIGHT], DAY))
DAYS = 21
NOW = START + (DAYS - 1) * DAY + 4 * HOUR


@pytest.fixture(scope="module")
def log():
    visits = simulate_visits(WARD, until=DAYS * DAY)
    times = (START + np.floor(each) for each in (visits.arrival, visits.departure))
    return Log.from_arrays(*times, end=START + DAYS * DAY - 1, name="simulated")


@pytest.fixture(scope="module")
def model(log):
    return fit(log.as_of(NOW), arrivals="poisson")


def test_it_is_chosen_in_place_of_speeds(model):
    assert len(model.hourly_service) == 24
    assert (model.speeds == 1).all()
    assert model.notation.endswith("_t/inf")
    assert "stays by the hour: 2 sets of rates" in model.summary()
    assert "speed of service" not in model.summary()


@pytest.mark.parametrize("method", ["diffusion", "simulate"])
def test_the_forecast_follows_the_true_queue_where_one_law_does_not(model, log, method):
    ages = NOW - log.arrival[(log.arrival <= NOW) & (log.departure > NOW)]
    shifts = Schedule(HOUR * np.array([3, 15]), [BY_DAY, BY_NIGHT], DAY)
    truth = solve(replace(WARD, service=shifts), HOUR * np.arange(1, 21), start=State(ages)).mean

    def error(model):
        ahead = forecast(model, log, as_of=log.clock.stamps(NOW)[0], horizon="20h", step="1h", method=method)
        return np.abs(ahead.to_frame()["mean"] / truth - 1).max()

    assert error(model) < 0.08
    assert error(replace(model, hourly_service=())) > 0.3


def test_the_queue_keeps_to_the_wall_clock_when_it_changes(model):
    rate = model.arrivals.calendar_rate
    rate = replace(rate, calendar=replace(rate.calendar, clock=Clock("Europe/London")))
    london = replace(model, arrivals=replace(model.arrivals, calendar_rate=rate))
    midnight = START + 90 * DAY  # 31 March, when 01:00 becomes 02:00
    service = london.queue(midnight, midnight + DAY).service
    assert service(HOUR * np.array([-0.5, 5.5, 6.5])).tolist() == [
        model.hourly_service[h] for h in (23, 6, 7)
    ]


def test_the_file_keeps_it_and_refuses_part_of_it(model, tmp_path):
    model.save(path := tmp_path / "model.json")
    assert load_model(path).hourly_service == model.hourly_service
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"hourly_service": content["hourly_service"][1:]}))
    with pytest.raises(InputError, match="hourly_service"):
        load_model(path)


def test_a_refit_scales_it_with_the_mean_stay(model, log):
    slower = Log.from_arrays(log.arrival, log.arrival + 2 * (log.departure - log.arrival), end=log.end)
    before, after = (each.hourly_service[12].mean for each in (model, refit(model, slower, seed=0)))
    assert after == pytest.approx(2 * before, rel=0.05)


@pytest.mark.parametrize("resolution", [1, HOUR])
def test_one_law_is_kept_when_it_is_true_or_the_clock_is_coarse(resolution):
    assert not fit(simulated_log(14, 30, 2 * HOUR, resolution=resolution), arrivals="poisson").hourly_service
