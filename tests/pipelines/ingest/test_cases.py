"""Made-up exports, each with its right reading and the reason in `exports/cases.json`."""

import json
from pathlib import Path

import pytest

from queuelens.pipelines import read_log

FOLDER = Path(__file__).parent / "exports"
CASES = json.loads((FOLDER / "cases.json").read_text())
ENDS = ("served", "abandoned", "open", "moved_elsewhere", "called_back", "end_unknown")


@pytest.mark.parametrize("case", CASES, ids=[case["path"] for case in CASES])
def test_the_right_reading(case, request):
    if "or_refuses" in case:
        pytest.importorskip("deltalake")
    folder = request.getfixturevalue("real_data") if case.get("real") else FOLDER
    options = {"timezone": case["options"][1]} if "options" in case else {}
    facts = read_log(folder / case["path"], **options).to_dict()
    wanted = case.get("wants", {})
    assert {key: facts[key] for key in wanted} == pytest.approx(wanted, abs=0.5)
    assert all(facts[key] <= most for key, most in case.get("at_most", {}).items())
    assert all(facts[key].startswith(start) for key, start in case.get("starts", {}).items())
    said = str([facts[key] for key in ("columns", "notes", "warnings")]).lower()
    assert any(word in said for word in case.get("says", [""]))
    assert sum(facts[key] for key in ENDS) == facts["visits"]
    assert not facts["objections"]


@pytest.mark.parametrize(
    ("path", "key", "count"),
    [
        ("avaya.csv", "moved_elsewhere", 1),
        ("ecds-codes.csv", "moved_elsewhere", 1),
        ("connect-callback.jsonl", "called_back", 1),
        ("asterisk-restart.log", "end_unknown", 2),
    ],
)
def test_the_other_endings(path, key, count):
    assert read_log(FOLDER / path).to_dict()[key] == count


def test_avayas_menu_is_no_part_of_the_wait():
    log = read_log(FOLDER / "avaya.csv", timezone="America/Chicago")
    assert log.clock.iso(log.start) == "2024-03-14T04:00:40-05:00"
    assert (log.service_start[0] - log.start, log.departure[0] - log.start) == (5, 155)


def test_an_attended_transfer_joins_the_right_halves():
    log = read_log(FOLDER / "asterisk-attended-transfer.log")
    assert list(log.service_start - log.arrival) == [10, 10, 5]
    assert list(log.departure - log.arrival) == [102, 200, 100]


def test_overlapping_spells_can_be_joined():
    log = read_log(FOLDER / "concurrent-spells.csv", merge_overlaps=True)
    assert (len(log), log.peak, log.dropped) == (3, 2, {"joined to an overlapping stay": 1})


def test_one_channel_needs_no_warning():
    assert not read_log(FOLDER / "connect-channels.jsonl", where="Channel=VOICE").warnings
