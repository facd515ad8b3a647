"""Extracts of a period, --since and --until, and what the fits are given of visits with no plain end."""

import numpy as np
import pandas as pd
import pytest

from queuelens.pipelines import fit, forecast, read_log
from queuelens.pipelines.data.coverage import missing_at
from queuelens.pipelines.data.records import Ending
from queuelens.pipelines.data.unlisted import with_unlisted
from queuelens.pipelines.data.visits import listed_share, stays, stays_for_law, waits
from queuelens.pipelines.ingest import Log
from support.histories import START, stamps

DAY = 86400.0
MEAN, END = 20 * DAY, START + 120 * DAY


def ward(seed):
    """Twelve a day for years before `START`, with skewed stays of mean `MEAN`."""
    rng = np.random.default_rng(seed)
    came = np.sort(rng.uniform(START - 900 * DAY, END, 12 * 1020)).round()
    return came, came + (MEAN * rng.lognormal(-0.5, 1, len(came))).round()


def table(came, left):
    return pd.DataFrame({"admitted": stamps(came), "discharged": stamps(np.where(left <= END, left, np.nan))})


@pytest.mark.parametrize("seed", range(3))
def test_those_present_in_a_period(seed):
    came, left = ward(seed)
    log = read_log(table(came, left)[left > START])
    assert START <= log.listed_from == log.warm_from < START + DAY
    assert not len(log.gaps) and log.complete_until == log.end and np.isinf(log.listed_until)
    assert log.in_system(log.warm_from) == np.sum((came <= log.warm_from) & (left > log.warm_from))
    assert stays(log).arrival.min() >= START


@pytest.mark.parametrize("seed", range(3))
def test_those_discharged_in_a_period(seed):
    came, left = ward(seed)
    log = read_log(table(came, left)[(left > START) & (left <= END)])
    assert START <= log.warm_from < START + DAY and END - DAY < log.listed_until <= END
    now = log.complete_until
    view, lacking = log.as_of(now), np.sum((came <= now) & (left > END))
    assert missing_at(log, now) == pytest.approx(lacking, abs=3 * np.sqrt(lacking))
    assert "export the open stays" in log.warnings[0]
    lengths = stays_for_law(view).durations
    assert not lengths.censored.any() and lengths.length.mean() == pytest.approx(MEAN, rel=0.15)
    days = START + DAY * (np.arange(120) + 0.5)
    assert np.sum(log.arrival > START) / listed_share(log, days).sum() == pytest.approx(12, rel=0.08)


def test_a_stray_early_discharge_does_not_hide_the_period():
    came, left = ward(0)
    listed = (left > START) | (np.arange(len(came)) == 9000)
    assert START <= read_log(table(came, left)[listed]).listed_from < START + DAY


def test_since_keeps_those_who_are_still_there():
    whole, recent = (read_log(table(*ward(0)), since=since) for since in (None, "2024-06-01"))
    since = recent.clock.parse("2024-06-01")
    assert recent.warm_from == recent.listed_from == since and not len(recent.gaps)
    times = np.linspace(since, END, 50)
    assert list(recent.in_system(times)) == list(whole.in_system(times))
    assert (recent.departure > since).all() and recent.as_of(since + 9 * DAY).warm_from == since
    assert stays_for_law(recent).durations.length.mean() == pytest.approx(MEAN, rel=0.15)


def test_since_does_not_cut_a_warm_up_short():
    came, left = ward(0)
    rows = table(came, left)[came > START - 300 * DAY]
    early = read_log(rows, since=stamps(START - 298 * DAY))
    assert early.warm_from == pytest.approx(read_log(rows).warm_from, abs=10 * DAY)


def test_a_log_is_complete_as_far_as_until():
    came = START + 600.0 * np.arange(3000)
    log = read_log(
        table(came, came + 900)[came % DAY < DAY / 2], since="2024-03-15 01:05", until="2024-03-25"
    )
    assert log.complete_until == log.end == log.clock.parse("2024-03-26") and not log.warnings


def test_what_is_unknown_is_censored_or_left_out():
    rows = [  # service start, departure, gave up, ending
        (10, 110, False, Ending.PLAIN),
        (20, 70, False, Ending.INTERRUPTED),
        (30, 30, False, Ending.UNKNOWN),
        (np.nan, 0, True, Ending.UNKNOWN),
        (np.nan, 40, True, Ending.PLAIN),
        (np.nan, 50, False, Ending.MOVED),
        (np.nan, 60, False, Ending.CALLED_BACK),
    ]
    start, left, gave_up, ending = map(np.array, zip(*rows, strict=True))
    came = START + 200.0 * np.arange(len(rows))
    log = Log.from_arrays(came, came + left, service_start=came + start, abandoned=gave_up, ending=ending)
    served = stays(log).durations
    assert (list(served.length), list(served.censored)) == ([100, 50], [False, True])
    waited, quit = waits(log)
    assert (list(waited), list(waited[quit])) == ([10, 20, 30, 40, 50, 60], [40])
    again = read_log(log.to_frame())
    assert list(again.ending) == list(ending) and list(again.abandoned) == list(gave_up)
    assert log.as_of(came[1] + 60).ending[1] == Ending.PLAIN


@pytest.mark.parametrize("days_before", [0, 20, 50])
def test_those_whom_an_extract_of_discharges_lacks_are_stood_in_for(days_before):
    came, left = ward(0)
    now = END - days_before * DAY - 1
    view = read_log(table(came, left)[(left > START) & (left <= END)]).as_of(now)
    whole, lacking = with_unlisted(view), np.sum((came <= now) & (left > END))
    assert len(whole) - len(view) == pytest.approx(lacking, abs=3 * np.sqrt(lacking))
    assert (np.diff(whole.arrival) >= 0).all() and whole.warm_from == view.warm_from
    complete = read_log(table(came, left)[left > START]).as_of(now)
    assert with_unlisted(complete) is complete


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("discharged_only", [False, True])
def test_an_extract_is_forecast_at_its_true_level(discharged_only):
    came, left = ward(1)
    log = read_log(table(came, left)[(left > START) & ((left <= END) | (not discharged_only))])
    ahead = forecast(fit(log), log, horizon="28d", step="7d").to_frame()
    assert ahead["mean"].iloc[-1] == pytest.approx(12 * MEAN / DAY, rel=0.08)
