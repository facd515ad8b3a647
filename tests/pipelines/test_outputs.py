import errno
import io
import os
import signal
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuelens.models import InputError
from queuelens.pipelines.outputs import csv_text, safe_names, write_folder, write_text

OLD = {"a.csv": "old a", "b.csv": "old b", "north/a.csv": "old north"}
NEW = {"a.csv": "new a", "c.csv": "new c"}


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("*") if p.is_file()}


def failing(function, after, error):
    calls = iter(range(99))

    def call(*arguments):
        if next(calls) == after:
            raise error
        return function(*arguments)

    return call


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize(
    ("owner", "name", "after"),
    [(os, "fsync", 0), (os, "fsync", 2), *((Path, "replace", n) for n in range(7))],
)
def test_a_failure_at_any_point_leaves_the_earlier_results(owner, name, after, error, tmp_path, monkeypatch):
    write_folder(tmp_path, OLD)
    before = contents(tmp_path)
    monkeypatch.setattr(owner, name, failing(getattr(owner, name), after, error))
    with pytest.raises(InputError if isinstance(error, OSError) else KeyboardInterrupt):
        write_folder(tmp_path, NEW, replaces=["a.csv", "b.csv"])
    assert contents(tmp_path) == before


def test_an_interrupt_waits_until_the_files_have_changed_places(tmp_path, monkeypatch, request):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: signal.raise_signal(signal.SIGINT) or replace(*paths))
    with pytest.raises(KeyboardInterrupt):
        write_folder(tmp_path, NEW)
    assert contents(tmp_path).items() >= NEW.items()


def test_a_full_disk_leaves_one_file_as_it_was(tmp_path, monkeypatch):
    write_text(tmp_path / "model.json", "old")
    monkeypatch.setattr(os, "fsync", failing(os.fsync, 0, OSError(errno.ENOSPC, "No space left on device")))
    with pytest.raises(InputError, match="No space left"):
        write_text(tmp_path / "model.json", "new")
    assert contents(tmp_path) == {"model.json": "old"}


def test_stale_results_go_and_the_users_files_stay(tmp_path):
    write_folder(tmp_path, OLD)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "a.csv").write_text("mine")
    (tmp_path / "notes.txt").write_text("mine")
    write_folder(tmp_path, NEW, replaces=["a.csv", "b.csv", "notes.txt"])
    assert contents(tmp_path).keys() == {".queuelens", "a.csv", "c.csv", "mine/a.csv", "notes.txt"}
    assert not (tmp_path / "north").exists()


def test_an_input_is_neither_overwritten_nor_swept_away(tmp_path):
    write_folder(tmp_path, OLD)
    (tmp_path / "link").symlink_to(tmp_path / "a.csv")
    with pytest.raises(InputError, match="overwrite an input"):
        write_folder(tmp_path, NEW, inputs=[tmp_path / "link"])
    write_folder(tmp_path, NEW, inputs=[tmp_path / "b.csv"], replaces=["b.csv"])
    assert (tmp_path / "b.csv").read_text() == "old b"


def test_a_damaged_list_of_results_removes_nothing_outside(tmp_path):
    write_folder(tmp_path / "out", OLD)
    (tmp_path / "a.csv").write_text("mine")
    (tmp_path / "out" / ".queuelens").write_text('["../a.csv"]')
    write_folder(tmp_path / "out", NEW, replaces=["a.csv"])
    assert (tmp_path / "a.csv").exists()


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="is a file"):
        write_folder(tmp_path / "out" / "deeper", NEW)
    with pytest.raises(InputError, match="folder"):
        write_text(tmp_path, "text")


def test_text_stays_text_in_csv():
    labels = ["=1+1", "+x", "-x", "@x", " =x", "a\r=x", "-1.5", "<b>"]
    back = pd.read_csv(io.StringIO(csv_text(pd.DataFrame({"=name": labels, "n": -1}))))
    assert back["'=name"].tolist() == ["'=1+1", "'+x", "'-x", "'@x", "' =x", "a\n=x", "-1.5", "<b>"]
    assert (back.n == -1).all()


def test_times_are_iso_on_their_own_clock():
    times = pd.to_datetime(["2024-11-03 05:30", "2024-11-03 06:30", None], utc=True).tz_convert(
        "America/New_York"
    )
    assert csv_text(pd.DataFrame({"time": times, "n": 1})).split() == [
        "time,n",
        "2024-11-03T01:30:00-04:00,1",
        "2024-11-03T01:30:00-05:00,1",
        ",1",
    ]


@given(
    st.sets(st.text() | st.sampled_from(["../x", "..", "a/b", "a_b", "A_b", "CON", "index.html", "漢" * 300]))
)
def test_any_labels_get_distinct_harmless_names(labels):
    names = list(safe_names(labels).values())
    assert len({name.casefold() for name in names}) == len(labels)
    for name in names:
        assert 0 < len(name.encode()) < 200 and name not in ("CON", "index.html")
        assert not set(name) & set('/\\<>:"|?* =') and name[0] not in ".-"


def test_a_plain_label_is_its_own_name():
    assert safe_names(["north", "Süd-2"]) == {"north": "north", "Süd-2": "Süd-2"}
