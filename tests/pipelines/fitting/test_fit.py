import numpy as np
import pytest

from queuelens.models import InputError, PhaseType, Polya, Queue, Retrials, Schedule, simulate_visits
from queuelens.pipelines import fit, forecast, load_model, read_log
from queuelens.pipelines.ingest import Clock, Log
from queuelens.pipelines.model.calendar_rate import fit_calendar_rate
from support.simulated_logs import DAY, HOUR, START, arrival_rate, simulated_log


def test_a_simulated_erlang_a_centre_with_retrials_is_recovered():
    hours = HOUR * np.arange(24)
    queue = Queue(
        arrival_rate=Schedule(hours, np.where(hours < 12 * HOUR, 60, 140) / HOUR, period=DAY),
        service=PhaseType.exponential(180),
        servers=Schedule([0, 12 * HOUR], [4, 8], period=DAY),
        patience=PhaseType.exponential(120),
        retrials=Retrials(0.5, 1 / 600),
    )
    model = fit(read_log(simulate_visits(queue, 14 * DAY, seed=1).to_frame()))
    assert model.notation == "M_t/M/n_t+M with retrials"
    assert [model.service.mean, model.patience.mean] == pytest.approx([180, 120], rel=0.05)
    assert [model.retrials.probability, 1 / model.retrials.rate] == pytest.approx([0.5, 600], rel=0.1)
    assert np.median(model.servers(START + hours).reshape(2, -1), axis=1).tolist() == [4, 8]
    first_attempts = model.queue(START, START + DAY).arrival_rate.integral(DAY)
    assert first_attempts == pytest.approx(2400, rel=0.03)


def test_days_that_differ_make_the_model_polya():
    day = Queue(arrival_rate=400 / DAY, service=PhaseType.exponential(600), arrival_process=Polya(0.05))
    visits = simulate_visits(day, DAY, replications=120, seed=2)
    offset = START + DAY * visits.replication
    model = fit(Log.from_arrays(visits.arrival + offset, visits.departure + offset))
    assert model.notation == "Polya_t/M/inf"
    assert model.dispersion == pytest.approx(0.05, rel=0.3)


@pytest.mark.parametrize(
    ("options", "notation"),
    [
        ({"arrivals": "poisson", "service": "hyper-erlang", "order": 3}, "M_t/Ph3/inf"),
        ({"arrivals": "mmpp", "service": "general", "order": 2}, "MAP_t/Ph2/inf"),
        ({"arrivals": "msp", "service": "hyperexponential", "order": 2}, "MAP_t/MSP/inf"),
        ({"arrivals": "poisson", "order": 2, "roster": 30}, "M_t/Ph2/n_t"),
    ],
)
@pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")
def test_every_estimator_can_be_asked_for_and_survives_saving(options, notation, tmp_path):
    log = simulated_log(5, 30, 1200, group=2)
    model = fit(log, **options)
    model.save(tmp_path / "model.json")
    assert model.notation == notation
    again = load_model(tmp_path / "model.json")
    assert (
        forecast(again, log, method="simulate")
        .to_frame()
        .equals(forecast(model, log, method="simulate").to_frame())
    )


def test_too_little_history_and_unknown_options_are_refused():
    with pytest.raises(InputError, match="too little history"):
        fit(simulated_log(5, 30, 1200).as_of(START + 2 * HOUR))
    with pytest.raises(InputError, match="arrivals must be one of"):
        fit(simulated_log(5, 30, 1200), arrivals="hawkes")
    with pytest.raises(InputError, match="No holidays are known for 'XX'"):
        fit(simulated_log(5, 30, 1200), holidays="XX")


def test_the_daily_profile_stays_on_the_local_clock_across_a_change():
    clock, wall = Clock("America/New_York"), simulated_log(90, 40, 600)
    log = Log.from_arrays(clock.instant(wall.arrival), clock.instant(wall.arrival) + 600, clock=clock)
    demand, hours = fit_calendar_rate(log), HOUR * np.arange(24)
    for monday in (7, 84):  # in winter and in summer time
        rates = demand.rate(clock.instant(START + monday * DAY + hours))
        assert rates == pytest.approx(arrival_rate(hours + 150, 40), rel=0.08)


def test_holidays_get_a_day_of_their_own():
    whole = simulated_log(60, 40, 600)
    open_ = ~np.isin((whole.arrival - START) // DAY, [14, 49]) | (np.arange(len(whole)) % 5 == 0)
    open_ &= whole.arrival > START + DAY
    demand = fit_calendar_rate(Log.from_arrays(whole.arrival[open_], whole.arrival[open_] + 60), "US")
    memorial_day, monday = (demand.expected(START + DAY * (day + np.arange(2.0)))[0] for day in (147, 140))
    assert [memorial_day, monday] == pytest.approx([192, 960], rel=0.12)
