import os
import signal
from pathlib import Path

import pandas as pd
import pytest

from queuelens.models import InputError
from queuelens.pipelines import read_log
from queuelens.pipelines.analysis.groups import analyze_groups
from queuelens.pipelines.ingest.splitting import split_log
from queuelens.pipelines.read_options import ReadOptions

QUICK = {"horizon": "2d", "step": "1d", "report": False}


def tables(groups):
    files = {
        (r.label, name): text
        for r in groups.results
        for name, text in r.files.items()
        if name.endswith(("csv", "json"))
    }
    return files | {"index": groups.to_frame().to_csv()}


@pytest.fixture(scope="module")
def twenty(ward, tmp_path_factory):
    """Twenty sites in partitioned Parquet, and their tables from a serial run."""
    folder = tmp_path_factory.mktemp("sites")
    days = [9] + [3] * 19  # long enough for a backtest in one site, which keeps the test short
    sites = [
        ward(per_day=20 + site, days=days[site], seed=site).assign(site=f"{site:03}") for site in range(20)
    ]
    pd.concat(sites).to_parquet(folder, partition_cols=["site"], index=False)
    serial = analyze_groups(folder, "site", jobs=1, **QUICK)
    assert serial.to_frame()[["group", "visits"]].to_numpy().tolist() == [
        [f"{s:03}", days[s] * (20 + s)] for s in range(20)
    ]
    assert not serial.failures and "scores.csv" in serial.results[0].files
    return folder, tables(serial)


@pytest.mark.slow
def test_local_cores_give_the_same_tables(twenty):
    folder, serial = twenty
    assert tables(analyze_groups(folder, "site", jobs=2, **QUICK)) == serial


@pytest.mark.slow
def test_a_cluster_gives_the_same_tables_though_a_worker_is_stopped_midway(twenty):
    distributed = pytest.importorskip("distributed")
    folder, serial = twenty
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        workers = client.run(os.getpid)

        def stop_a_worker(_, done, total):
            if done == 6:
                os.kill(min(workers.values()), signal.SIGTERM)

        groups = analyze_groups(
            folder, "site", scheduler=cluster.scheduler_address, progress=stop_a_worker, **QUICK
        )
        assert min(workers.values()) not in client.run(os.getpid).values()
    assert tables(groups) == serial


def test_a_worker_opens_only_its_own_partition(twenty, monkeypatch):
    opened, path_open = [], Path.open
    monkeypatch.setattr(Path, "open", lambda path, *a, **k: opened.append(path) or path_open(path, *a, **k))
    groups, _ = split_log(twenty[0], "SITE", ReadOptions(where=["site!=000"]))
    assert (len(groups), opened) == (19, [])
    assert len(groups[6].read()[0]) == 3 * 27
    assert {path.parent.name for path in opened} == {"site=007"}


def test_a_group_of_one_file_is_read_as_if_filtered(ward, tmp_path):
    frame = ward().assign(site=["north", "south ", " south", ""] * 240)
    frame.loc[0, "site"] = "tiny"  # alone, its one date would fit both orders of day and month
    frame.to_csv(tmp_path / "a.csv", date_format="%d/%m/%Y %H:%M:%S")
    groups, _ = split_log(tmp_path / "a.csv", "site", ReadOptions())
    assert [group.label for group in groups] == ["(blank)", "north", "south", "tiny"]
    for group, value in zip(groups, ["", "north", "south", "tiny"], strict=True):
        assert group.read()[0].to_frame().equals(read_log(frame, where={"site": value}).to_frame())


def test_the_summary_gives_the_guesses_once_and_the_rows_dropped(ward):
    frame = pd.concat([ward(days=3).assign(site=site) for site in "ab"], ignore_index=True)
    frame.loc[3, "arrival"] = None
    frame = frame.rename(columns={"arrival": "Admitted", "departure": "Discharged"})
    _, guessed, a, b = analyze_groups(frame, "site", jobs=1, **QUICK).summary().splitlines()
    assert guessed == "Columns: arrival = 'Admitted' (guessed), departure = 'Discharged' (guessed)."
    assert "(1 row dropped)" in a and "dropped" not in b


def test_failing_groups_and_awkward_labels(run, ward):
    labels = ["../x", "=1+1", "<script>alert(1)</script>"]
    frame = pd.concat(
        [ward(per_day=120, days=3, seed=seed).assign(site=label) for seed, label in enumerate(labels)],
        ignore_index=True,
    )
    frame = frame.astype({"departure": object})
    frame.loc[400, "departure"], frame.loc[3, "arrival"] = "soon", None
    frame.to_csv("log.csv", index=False)
    done = run(
        "analyze", "log.csv", "--by", "site", "--jobs", 1, "--horizon", "2d", "--dropped-rows", "dropped.csv"
    )
    assert done.code == 1 and "'=1+1' failed" in done.err and "line 402 of log.csv" in done.err
    assert {path.name for path in Path().iterdir()} == {"log.csv", "out", "dropped.csv"}
    assert list(pd.read_csv("dropped.csv").found_at) == ["line 5 of log.csv"]
    table = pd.read_csv("out/groups.csv").set_index("group")
    assert list(table.index[table.status == "failed"]) == ["'=1+1"]
    index = Path("out/index.html").read_text(encoding="utf-8")
    assert "<script>" not in index and "&lt;script&gt;" in index and "soon" in index
    assert "Gave up" not in index and index.index("Forecast peak") < index.index("Visits")
    for folder in table.folder.dropna():
        assert f'href="{folder}/report.html"' in index
        assert "<script>alert" not in Path("out", folder, "report.html").read_text(encoding="utf-8")

    run("analyze", "log.csv", "--by", "site", "--where", "site=../x", "--horizon", "2d")
    assert [path.name for path in Path("out").iterdir() if path.is_dir()] == [table.folder["../x"]]


def test_a_damaged_partition_fails_alone(ward, tmp_path):
    pd.concat([ward(days=3).assign(site=site) for site in "ab"]).to_parquet(tmp_path, partition_cols=["site"])
    next(tmp_path.glob("site=a/*")).write_bytes(b"PAR1")
    failures = analyze_groups(tmp_path, "site", jobs=1, **QUICK).failures
    assert list(failures) == ["a"] and "damaged" in failures["a"]


def test_too_many_groups_are_refused(ward):
    with pytest.raises(InputError, match="1,200 groups, past the limit"):
        analyze_groups(ward(days=30).reset_index(), "index")
