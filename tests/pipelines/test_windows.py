"""What Windows does otherwise, as far as it can be staged on any system."""

import errno
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from queuelens.models import InputError
from queuelens.pipelines import outputs, read_log
from queuelens.pipelines.ingest.splitting import split_log
from queuelens.pipelines.read_options import ReadOptions

VISITS = pd.DataFrame(
    {"arrival": ["2024-03-14 09:00"] * 2, "departure": "2024-03-14 10:00", "ward": ["Łódź", "病棟"]}
)


@pytest.fixture
def windows(monkeypatch):
    """A function that holds the files of a name open for so many attempts to move them."""
    monkeypatch.setattr(outputs, "_WINDOWS", True)
    monkeypatch.setattr(outputs, "_PAUSES", (0, 0, 0))
    replace, held = Path.replace, {}

    def move(origin, target):
        for path in (origin, target):
            if held.get(path, 0) and path.exists():
                held[path] -= 1
                raise PermissionError(errno.EACCES, "The file is being used by another process")
        return replace(origin, target)

    monkeypatch.setattr(Path, "replace", move)
    return held.__setitem__


def test_a_file_held_for_a_moment_is_waited_for(windows, tmp_path):
    outputs.write_text(tmp_path / "a.csv", "old")
    windows(tmp_path / "a.csv", 2)
    outputs.write_text(tmp_path / "a.csv", "new")
    assert (tmp_path / "a.csv").read_text() == "new"


def test_a_result_that_is_open_in_excel_leaves_all_as_they_were(windows, tmp_path):
    outputs.write_folder(tmp_path, {"a.csv": "old", "b.csv": "old"})
    windows(tmp_path / "b.csv", 99)
    with pytest.raises(InputError, match="close it"):
        outputs.write_folder(tmp_path, {"a.csv": "new", "b.csv": "new"})
    assert [path.read_text() for path in tmp_path.rglob("*.csv")] == ["old", "old"]


def test_results_that_cannot_be_put_back_are_kept(windows, tmp_path, monkeypatch):
    outputs.write_folder(tmp_path, {"a.csv": "old a", "b.csv": "old b"})
    move = outputs._move

    def opened_at_once(origin, target):
        if origin.parts[-2:] == ("new", "b.csv"):
            windows(tmp_path / "a.csv", 99)
            raise OSError(errno.ENOSPC, "No space left on device")
        move(origin, target)

    monkeypatch.setattr(outputs, "_move", opened_at_once)
    with pytest.raises(InputError, match="the rest of them are in"):
        outputs.write_folder(tmp_path, {"a.csv": "new", "b.csv": "new"})
    assert {"old a", "old b"} <= {path.read_text() for path in tmp_path.rglob("*.csv")}


@pytest.mark.parametrize("name", ["NUL", "con.json", "COM¹", "aux/model.json"])
def test_the_names_of_devices_are_never_written_to(name, windows, tmp_path):
    with pytest.raises(InputError, match="device"):
        outputs.write_text(tmp_path / name, "lost")
    with pytest.raises(InputError, match="device"):
        outputs.write_folder(tmp_path / name, {"a.csv": "lost"})
    assert not outputs._DEVICES.fullmatch(outputs.safe_names([name])[name])


def test_a_drive_that_numbers_every_file_alike(tmp_path, monkeypatch):
    for name in "ab":
        (tmp_path / name).touch()
    stat = Path.stat
    monkeypatch.setattr(Path, "stat", lambda *a, **k: os.stat_result((stat(*a, **k)[0], *[0] * 9)))
    outputs.protect([tmp_path / "a"], [tmp_path / "b"])
    with pytest.raises(InputError, match="overwrite"):
        outputs.protect([tmp_path / "a"], [tmp_path / "." / "a"])


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs a list of the open files")
@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.zip", "a.parquet", "a.xlsx"])
def test_reading_leaves_no_file_open(name, tmp_path):
    write = {".parquet": VISITS.to_parquet, ".xlsx": VISITS.to_excel}.get(Path(name).suffix, VISITS.to_csv)
    write(tmp_path / name, index=False)
    assert len(read_log(tmp_path / name)) == 2
    assert tmp_path / name not in [link.resolve() for link in Path("/proc/self/fd").iterdir()]


def test_groups_reach_a_spawned_worker_and_a_missing_file_is_named(tmp_path):
    VISITS.to_parquet(tmp_path / "parts", partition_cols=["ward"])
    for source in (VISITS, tmp_path / "parts"):
        group = pickle.loads(pickle.dumps(split_log(source, "ward", ReadOptions())[0][0]))
        assert len(group.read()[0]) == 1
    group.files[0][0].unlink()
    with pytest.raises(InputError, match=r"worker cannot see.*same path"):
        group.read()


def test_a_console_in_a_western_code_page(tmp_path):
    VISITS.to_csv(tmp_path / "病棟.csv", index=False)
    command = [sys.executable, "-m", "queuelens.pipelines.cli", "inspect", tmp_path / "病棟.csv"]
    settings = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*command, "--category", "ward"], env=settings, capture_output=True)
    assert done.returncode == 0 and "\\u0141ód" in done.stdout.decode("cp1252")
