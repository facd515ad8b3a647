"""Journeys through stages, in each of their layouts."""

import numpy as np
import pandas as pd
import pytest

from queuelens.models import InputError
from queuelens.pipelines import read_log
from queuelens.pipelines.data.groups import group_logs

DAY = pd.Timestamp("2024-03-14")
STAYS = [  # person, stage, and the hours of entering and leaving
    ("secret-a", "ED", 1, 4),
    ("secret-a", "Ward", 4, 30),
    ("secret-b", "ED", 2, 3),
    ("secret-c", "ED", 5, 9),
    ("secret-c", "Ward", 9, 12),
    ("secret-c", "ICU", 12, None),
    ("secret-d", "ED", 26, 28),
    ("secret-d", "ICU", 28, 40),
]


def at(hour):
    return pd.NaT if hour is None else DAY + pd.Timedelta(hours=hour)


def stay_rows(stays=STAYS):
    rows = [(who, stage, at(entered), at(left)) for who, stage, entered, left in stays]
    return pd.DataFrame(rows, columns=["hadm_id", "careunit", "intime", "outtime"])


def found(log):
    """Each stay as (stage, hour entered, hour left, next stage)."""
    stays, zero = log.stays, DAY.timestamp()
    labels = [*stays.stages, None]
    columns = stays.stage, (stays.entered - zero) / 3600, (stays.left - zero) / 3600, stays.target
    return [(labels[stage], a, b, labels[target]) for stage, a, b, target in zip(*columns, strict=True)]


EXPECTED = [
    ("ED", 1, 4, "Ward"),
    ("ED", 2, 3, None),
    ("Ward", 4, 30, None),
    ("ED", 5, 9, "Ward"),
    ("Ward", 9, 12, "ICU"),
    ("ICU", 12, np.inf, None),
    ("ED", 26, 28, "ICU"),
    ("ICU", 28, 40, None),
]


def test_the_three_layouts_give_the_same_stays(tmp_path):
    rows = stay_rows()
    ends = rows.groupby("hadm_id").tail(1).set_index("hadm_id").outtime
    wide = rows.pivot(index="hadm_id", columns="careunit", values="intime").assign(discharged=ends)
    events = pd.concat([rows, ends.dropna().rename("intime").reset_index().assign(careunit="Discharge")])
    events = events.drop(columns="outtime").rename(columns={"intime": "time"})
    tables = [
        (rows, {"stage": "careunit", "journey": "hadm_id"}),
        (rows, {"stage": "careunit"}),
        (wide, {"stage": ["ED", "Ward", "ICU"]}),
        (wide, {"stage": "ED,Ward,ICU", "departure": "discharged"}),
        (wide, {"stage": "ED,Ward,ICU,discharged"}),
        (events, {"stage": "careunit", "journey": "hadm_id"}),
    ]
    for table, options in tables:
        table.sample(frac=1, random_state=1).to_csv(tmp_path / "log.csv", index=False)
        log = read_log(tmp_path / "log.csv", **options)
        assert found(log) == EXPECTED, options
        assert (len(log), log.dropped, log.stays.stages) == (4, {}, ("ED", "Ward", "ICU"))
        assert "secret" not in log.summary()


def test_stages_add_up_to_the_whole_and_the_future_stays_hidden():
    log = read_log(stay_rows().assign(triage=list("uurrrruu")), stage="careunit", category="triage")
    times, parts = DAY.timestamp() + 1800 * np.arange(90), group_logs(log)
    assert list(parts) == ["ED", "Ward", "ICU", "r", "u"]
    for labels in (["ED", "Ward", "ICU"], ["r", "u"]):
        assert (sum(parts[label].in_system(times) for label in labels) == log.in_system(times)).all()
    assert found(log.as_of(at(6).timestamp())) == [
        *EXPECTED[:2],
        ("Ward", 4, np.inf, None),
        ("ED", 5, np.inf, None),
    ]


def test_untidy_transfers_are_mended_and_told():
    stays = [
        ("a", "ED", 1, None),  # never closed
        ("a", "Ward", 4, 8),
        ("a", "Ward", 4, 8),  # exported twice
        ("a", "Ward", 8, 15),  # another bed
        ("a", "ICU", 14, 20),  # overlaps
        ("a", "", 20, None),  # marks the discharge
        ("a", "ED", 100, 102),  # back after days
        (None, "ED", 3, 5),
        (None, "ED", 6, 7),
    ]
    log = read_log(stay_rows(stays), stage="careunit")
    assert found(log) == [
        ("ED", 1, 4, "Ward"),
        ("ED", 3, 5, None),
        ("Ward", 4, 14, "ICU"),
        ("ED", 6, 7, None),
        ("ICU", 14, 20, None),
        ("ED", 100, 102, None),
    ]
    assert sum(log.dropped.values()) == 2
    for told in ("no end", "overlap", "within a stage", "no journey id", "count as new"):
        assert told in " ".join([log.summary(), *log.warnings])


def test_gaps_between_starts_and_completions_are_waits_that_show_only_once_over():
    rows = [
        (case, step, transition, at(hour + offset))
        for case, offset in (("x", 0), ("y", 10))
        for step, hours in (("Assess", (1, 2)), ("Treat", (5, 6)))
        for transition, hour in zip(("start", "complete"), hours, strict=True)
    ]
    names = ["case:concept:name", "concept:name", "lifecycle:transition", "time:timestamp"]
    log = read_log(pd.DataFrame(rows, columns=names), stage="concept:name")
    assert found(log)[:2] == [("Assess", 1, 2, "Treat"), ("Treat", 2, 6, None)]
    treat = group_logs(log)["Treat"]
    assert (treat.service_start - treat.arrival).tolist() == [3 * 3600] * 2
    assert found(log.as_of(at(3).timestamp())) == [("Assess", 1, 2, None)]


def test_a_log_read_without_its_stages_suggests_them():
    assert '--stage "careunit" --journey "hadm_id"' in read_log(stay_rows()).summary()
    assert "--stage" not in read_log(stay_rows().assign(hadm_id=range(8))).summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"journey": "hadm_id"}, "--stage"),
        ({"stage": "ward"}, "no column 'ward'"),
        ({"stage": "intime"}, "repeat --stage"),
        ({"stage": ["intime", "careunit"]}, "holds no times"),
        ({"stage": "hadm_id"}, "--journey"),
    ],
)
def test_options_that_name_no_stages_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_log(stay_rows(), **options)


def test_the_sepsis_routes_agree_with_plain_counting(real_data):
    path = real_data / "sepsis-events.csv"
    events = pd.read_csv(path, sep=";", keep_default_na=False).drop_duplicates(
        subset=["Case ID", "Activity", "Complete Timestamp"]
    )
    events = events.sort_values(["Case ID", "Complete Timestamp"], kind="stable")
    released = events.Activity.str.match("Release|Return")
    events = events[released.groupby(events["Case ID"]).cumsum() == released]
    following = events.groupby("Case ID").Activity.shift(-1)
    log = read_log(path, stage="Activity", journey="Case ID")
    stays = log.stays
    assert len(log) == 1050
    labels, over = np.array([*stays.stages, "out"]), np.isfinite(stays.left)
    ours = pd.crosstab(labels[stays.stage[over]], labels[stays.target[over]])
    counted = pd.crosstab(events.Activity, following).reindex(ours.index)
    inner = ours.columns.drop("out")
    assert len(inner) == 10
    assert (ours[inner] == counted[inner]).all(axis=None)
