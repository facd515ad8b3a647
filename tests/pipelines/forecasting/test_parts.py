"""Each fitted part forecasts, alone and together, and a forced part binds."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from queuelens.models import MAP, PhaseType, Retrials, solve
from queuelens.pipelines import backtest, fit, forecast
from queuelens.pipelines.ingest import Log
from queuelens.pipelines.model.parts import Shares
from support.centres import Centre, always
from support.simulated_logs import DAY, HOUR, START, World
from support.systems import System

pytestmark = pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")


def erlang(order):
    return lambda rng, size: rng.gamma(order, 1 / order, size)


def rushes(rng, size):
    """An MMPP of unit rate: spells of about 40 arrivals' time at 0.4 and at 1.6 times the rate."""
    spells = rng.exponential(40, size // 20)
    edges, rates = np.append(0, np.cumsum(spells)), np.resize([0.4, 1.6], len(spells))
    return np.diff(
        np.interp(np.cumsum(rng.exponential(size=size + 1)), np.append(0, np.cumsum(spells * rates)), edges)
    )


def unlimited(days, seed=0, **arrivals):
    came, _, left = Centre(always(60), always(10**6), 1800, **arrivals).visits(days, seed)
    return Log.from_arrays(START + came.round(), START + left.round(), end=START + days * DAY)


ARRIVALS = {
    "erlang": ({"gaps": erlang(4)}, "renewal"),
    "mmpp": ({"gaps": rushes}, "MAP"),
    "polya": ({"busy_days": 0.25}, "independent"),
    "both": ({"gaps": rushes, "busy_days": 0.25}, "MAP"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ARRIVALS)
def test_the_spread_of_the_number_present_is_the_true_one(name):
    arrivals, gaps = ARRIVALS[name]
    log, long = unlimited(60, **arrivals), unlimited(400, seed=1, **arrivals)
    model, truth = fit(log), long.in_system(START + HOUR * np.arange(24, 9600)).std()
    assert f"gaps: {gaps}" in model.summary()
    spreads = [
        forecast(model, log, horizon="8d", step="4h", method=m).to_frame()["sd"][6:].mean()
        for m in ("auto", "diffusion")
    ]
    spreads.append(np.sqrt(solve(model.queue(log.end, log.end + DAY), [DAY], "diffusion").variance[0]))
    assert spreads == pytest.approx([truth] * 3, rel=0.12)


@pytest.mark.parametrize("method", ["auto", "queueing", "diffusion", "exact", "birth-death", "textbook"])
def test_forced_poisson_has_a_variance_equal_to_the_mean(method, forced_poisson):
    last = forecast(*forced_poisson, horizon="12h", method=method).to_frame().iloc[-1]
    assert last["sd"] ** 2 == pytest.approx(last["mean"], rel=0.03)


@pytest.fixture(scope="module")
def forced_poisson():
    log = unlimited(20, gaps=rushes, busy_days=0.25)
    return fit(log, arrivals="poisson"), log


def test_even_spacing_shortens_the_wait():
    centre = Centre(always(190), always(34), 600, gaps=erlang(3))
    log, (came, start, _) = centre.log(21), centre.visits(60, seed=1)
    model = fit(log)
    waits = {
        m: forecast(model, log, method=m).to_frame()["wait_mean_seconds"][8:].mean()
        for m in ("auto", "textbook")
    }
    assert waits["auto"] == pytest.approx((start - came).mean(), rel=0.25)
    assert waits["textbook"] > 1.4 * waits["auto"]


def test_birth_and_death_rates_carry_arrivals_who_are_turned_away():
    system = System(
        per_day=400, days=140, stay=2 * HOUR, joining=lambda crowd: min(1, max(0, 2 - crowd / 20))
    )
    log = system.log()
    model = fit(log)
    table = forecast(model, log, horizon="2d", step="4h", method="birth-death").to_frame()[6:]
    states = np.arange(41)

    def forward(time, law):
        born = (
            law
            * 400
            / DAY
            * (1 - 0.6 * np.cos(2 * np.pi * (time - 2 * HOUR) / DAY))
            * np.clip(2 - states / 20, 0, 1)
        )
        died = law * states / (2 * HOUR)
        return np.roll(born, 1) + np.roll(died, -1) - born - died

    laws = solve_ivp(
        forward, (0, 2 * DAY), 1.0 * (states == 20), t_eval=4 * HOUR * np.arange(7, 13), rtol=1e-6
    ).y
    assert table["mean"].to_numpy() == pytest.approx(states @ laws, rel=0.04)
    assert table["sd"].to_numpy() == pytest.approx(np.sqrt(states**2 @ laws - (states @ laws) ** 2), rel=0.15)
    assert "arrivals fall in a crowd" in model.summary()


def within(part, **changes):
    return lambda model: replace(model, **{part: replace(getattr(model, part), **changes)})


def scaled(part, name, factor):
    return lambda model: within(part, **{name: factor * getattr(getattr(model, part), name)})(model)


def faster_deaths(model):
    deaths = model.state_rates.deaths
    return within("state_rates", deaths=deaths._replace(rates=1.5 * deaths.rates))(model)


def busier_calendar(model):
    rate = model.arrivals.calendar_rate
    later = replace(rate.profile, expected=np.roll(rate.profile.expected, 24, axis=1))
    return within("arrivals", calendar_rate=replace(rate, profile=later))(model)


# The change, and a method and a column that it must move.
CHANGES = {
    "calendar": (busier_calendar, "auto", "arrivals"),
    "days": (scaled("arrivals", "dispersion", 8), "auto", "sd"),
    "days in a solver": (scaled("arrivals", "dispersion", 8), "diffusion", "sd"),
    "drift": (within("arrivals", drift=None, dispersion=0.0), "auto", "arrivals"),
    "spacing": (within("arrivals", spacing=MAP.renewal(PhaseType.erlang(5, 1))), "auto", "sd"),
    "spacing in a solver": (
        within("arrivals", spacing=MAP.renewal(PhaseType.erlang(5, 1))),
        "diffusion",
        "sd",
    ),
    "service": (lambda m: replace(m, service=m.service.scaled(1.2)), "auto", "abandoned"),
    "speeds": (lambda m: replace(m, speeds=np.full(24, 1.2)), "auto", "abandoned"),
    "delay": (lambda m: replace(m, delay=np.array([30.0])), "auto", "wait_mean_seconds"),
    "patience": (lambda m: replace(m, patience=PhaseType.exponential(20)), "auto", "wait_mean_seconds"),
    "retrials": (lambda m: replace(m, retrials=Retrials(1.0, 1 / 60)), "simulate", "sd"),
    "servers": (scaled("staffing", "servers", 0.8), "auto", "abandoned"),
    "turnout": (
        lambda m: within("staffing", turnout=replace(m.staffing.turnout, variances=np.array([0, 0, 0, 1.0])))(
            m
        ),
        "auto",
        "abandoned",
    ),
    "observed stays": (
        lambda m: within("stays", law=m.stays.law.stretched(1.3))(replace(m, shares=Shares())),
        "queueing",
        "mean",
    ),
    "birth and death rates": (faster_deaths, "birth-death", "mean"),
    "shares": (lambda m: replace(faster_deaths(m), shares=Shares(0.0, 0.0, 1.0)), "auto", "mean"),
    "calibration": (
        lambda m: replace(
            m, shares=Shares(), calibration=replace(m.calibration, spread=m.calibration.spread + 0.2)
        ),
        "auto",
        "sd",
    ),
    "corrections": (lambda m: replace(m, corrections={}), "auto", "abandoned"),
}


@pytest.mark.parametrize("part", CHANGES)
def test_each_fitted_part_changes_the_forecast(calls, part):
    (model, log), (change, method, column) = calls, CHANGES[part]
    before, after = (
        forecast(each, log, horizon="24h", method=method).to_frame()[column]
        for each in (model, change(model))
    )
    assert (after - before).abs().sum() > 0.02 * before.sum()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"arrivals": "poisson", "order": 2, "roster": 20}])
def test_a_backtest_is_the_forecast_as_of_its_origin_with_limited_servers(calls, options):
    log, when = calls[1], {"horizon": "3h", "step": "30min", "within": "30s", "quantiles": [0.15, 0.5, 0.975]}
    past = backtest(log, start="2024-01-29 10:00", every="1d", methods=(), **when, **options)
    alone = forecast(fit(log.known_at("2024-01-29 10:00"), **options), log, as_of="2024-01-29 10:00", **when)
    pd.testing.assert_frame_equal(past.to_frame()[alone.to_frame().columns], alone.to_frame())
    pd.testing.assert_frame_equal(past.measures.drop(columns=["origin", "observed"]), alone.measures)
    assert list(alone.measures.columns) == ["time", "group", "measure", "mean", "q15", "q50", "q97.5"]
    began = log.service_start[(log.arrival > log.end - DAY) & (log.arrival <= log.end - DAY + 1800)]
    came = log.arrival[(log.arrival > log.end - DAY) & (log.arrival <= log.end - DAY + 1800)]
    level = past.measures.query("measure == 'service_level'")["observed"].iloc[0]
    assert level == pytest.approx(np.mean(began - came <= 30))


def test_the_answer_time_moves_the_service_level(calls):
    short, long = (
        forecast(*calls, horizon="2h", within=within).measures.query("measure == 'service_level'")["mean"]
        for within in ("5s", "2min")
    )
    assert (long > short + 0.1).all()


def test_a_pace_that_wanders_widens_the_solvers_band():
    log = World(45, 12, 4 * HOUR, stay_drift=(0.35, 6 * HOUR), resolution=60).log()
    scores = backtest(log, methods=("diffusion",), every="9h", horizon="8h", step="4h").scores
    held = scores.query("quantity == 'in_system' and method == 'diffusion'")["coverage"]
    assert held.mean() == pytest.approx(0.9, abs=0.06)
