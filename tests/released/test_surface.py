"""What release 0.1.0 made public is still there. `support/surface.py` recorded it, once and for all."""

import json
from contextlib import chdir
from pathlib import Path

import pytest

from support import surface

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text("utf-8"))
SIGNATURES = surface.signatures()


def lost(then, now):
    return [(key, each) for key in then for each in then[key] if each not in now[key]]


def test_the_names_and_their_attributes_remain():
    now = surface.names()
    assert RELEASED["names"].keys() <= now.keys()
    assert not lost(RELEASED["names"], now)


def test_the_flags_remain():
    assert not lost(RELEASED["flags"], surface.flags())


# A `Solution` has always needed private arguments, so only `solve` can make one.
@pytest.mark.parametrize("name", sorted(RELEASED["signatures"].keys() - {"models.Solution"}))
def test_a_released_call_means_the_same(name):
    then, now = RELEASED["signatures"][name], SIGNATURES[name]
    by_position = [each for each in then if not each.startswith("*")]
    assert now[: len(by_position)] == by_position
    before, after = ({each.removeprefix("*") for each in side} for side in (then, now))
    assert before <= after
    assert all("=" in added or added.startswith("*") for added in after - before)


def test_the_files_keep_their_columns_and_new_ones_go_last(tmp_path):
    with chdir(tmp_path):
        for run, then in RELEASED["columns"].items():
            now = surface.columns(run)
            assert then.keys() <= now.keys(), run
            assert {file: now[file][: len(then[file])] for file in then} == then, run
