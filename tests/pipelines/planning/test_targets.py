"""Each kind of target, against Erlang's formulas or an independent simulation."""

from dataclasses import replace

import numpy as np
import pytest

from queuelens.models import InputError, steady_performance
from queuelens.pipelines import fit, forecast, staff
from queuelens.pipelines.planning.targets import describe_goal, parse_target
from support.centres import Centre, always, office_hours
from support.simulated_logs import DAY, HOUR, simulated_log

STEADY = Centre(always(120), always(12), 300)  # a load of 10


@pytest.fixture(scope="module")
def steady():
    log = STEADY.log(14)
    return fit(log, arrivals="poisson", order=1), log


def usual(plan):
    """Once the people present at the start have gone."""
    return plan.to_frame()[2:].median(numeric_only=True)


def test_the_speed_of_answer_is_erlang_cs(steady):
    def asa(servers):
        return steady_performance(120 / HOUR, 300, servers).p_delay * 300 / (servers - 10)

    found = usual(staff(*steady, "asa=20s", horizon="8h", step="1h"))
    assert asa(14) < 20 < asa(13)
    assert found["servers"] == found["erlang_c"] == 14
    assert [found["asa_seconds"], found["wait_seconds"]] == pytest.approx([asa(14)] * 2, rel=0.15)
    assert found["occupancy"] == pytest.approx(10 / 14, rel=0.03)


def test_occupancy_is_capped(steady):
    assert usual(staff(*steady, "occupancy=70%", horizon="6h", step="1h"))["servers"] == 15
    assert usual(staff(*steady, "80/20s,occupancy=60%", horizon="6h", step="1h"))["servers"] == 17


def test_blocking_is_erlang_bs(steady):
    blocked = [1.0]
    for servers in range(1, 20):
        blocked.append(10 * blocked[-1] / (servers + 10 * blocked[-1]))
    plan = staff(*steady, "blocking=1%", horizon="12h", step="1h")
    assert blocked[18] < 0.01 < blocked[17]
    assert set(plan.to_frame()["servers"]) == {18}
    assert usual(plan)["p_blocked"] == pytest.approx(blocked[18], rel=0.25)


def test_a_target_for_the_whole_stay_holds_and_has_nobody_to_spare(steady):
    servers = int(usual(staff(*steady, "stay=90/15min", horizon="8h", step="1h"))["servers"])
    came, _, left = np.array(
        [replace(STEADY, servers=always(each)).visits(40, 1) for each in (servers, servers - 1)]
    ).transpose(1, 0, 2)
    enough, fewer = np.mean(left - came <= 900, axis=1)
    assert fewer < 0.9 <= enough
    with pytest.raises(InputError, match="stay too long"):
        staff(*steady, "stay=95/5min", horizon="2h")


def test_short_abandons_are_left_out():
    log = replace(STEADY, patience=60).log(10)
    model = fit(log)
    counted, left_out = (
        usual(staff(model, log, "abandon=3%", horizon="6h", step="1h", short_abandons=short))
        for short in (None, "30s")
    )
    assert left_out["servers"] < counted["servers"]


def test_a_clinic_is_not_held_to_twenty_seconds():
    log = Centre(always(14), always(4), 840).log(28)
    assert staff(fit(log), log, horizon="4h").target == "80% answered within 15min"


def test_the_last_shift_clears_the_queue_at_closing_time():
    log = Centre(office_hours(120, 8, 12), office_hours(12, 8, 13), 300).log(14)
    table = staff(fit(log), log, "80/20s", horizon="24h", step="1h").to_frame()
    assert table["servers"][12:].sum() == 0
    assert table["wait_seconds"].max() < 30


def test_a_plan_for_beds_leads_with_one_number_and_agrees_with_the_forecast():
    log = simulated_log(60, 4, 5 * HOUR)
    model = fit(log)
    plan, coming = staff(model, log), forecast(model, log, horizon="24h", step="1h")
    assert f"keep {plan.peak} beds open throughout" in plan.summary()
    assert "have to wait" not in plan.summary()
    assert plan.peak == pytest.approx(max(coming.to_frame()["q95"].max(), coming.present), abs=1)
    assert plan.to_frame()["p_delay"].max() < 0.1
    assert plan.to_frame()["erlang_c"].isna().all()


def test_places_for_treatment_are_not_called_beds():
    log = Centre(always(5), always(12), 2 * HOUR).log(40)
    plan = staff(fit(log), log, "beds=95%", horizon=f"{DAY:.0f}s")
    assert plan.unit == "treatment places"
    assert "also counts those waiting" in plan.summary()


def test_the_further_targets_are_read_and_spelt():
    goal = parse_target("asa=30s, occupancy=85%, stay=95/4h")
    assert (
        describe_goal(goal)
        == "an average answer within 30s and at most 85% occupancy and 95% of stays over within 4h"
    )
    for text in ("asa=soon", "asa=0s", "stay=95", "occupancy=85", "blocking=1%,80/20s"):
        with pytest.raises(InputError):
            parse_target(text)
