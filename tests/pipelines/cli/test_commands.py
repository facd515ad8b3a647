import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from queuelens import pipelines
from queuelens.pipelines import read_log
from queuelens.pipelines.analysis import run as analysis
from queuelens.pipelines.analysis.files import ANALYSIS_FILES
from queuelens.pipelines.cli import console
from queuelens.pipelines.outputs import write_folder

COMMANDS = ["demo", "analyze", "inspect", "rates", "fit", "diagnose", "forecast", "backtest", "staff"]
QUANTILES = ["q05", "q10", "q25", "q50", "q75", "q90", "q95"]


def results(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.name != ".queuelens"}


def test_help_loads_nothing_slow():
    script = f"""
import sys
from queuelens.pipelines.cli import main
assert not any(main([*words, "--help"]) for words in [[], *zip({COMMANDS})])
assert not {{"numpy", "pandas", "pyarrow", "numba", "scipy", "matplotlib"}} & sys.modules.keys()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.count("--service-start") >= len(COMMANDS) - 1
    assert "<bool>" not in done.stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("analyze nowhere.csv", "nowhere.csv"),
        ("inspect ward.csv --departure left", "no column 'left'"),
        ("inspect garbled.csv", "'soon' in column 'departure' (line 2"),
        ("rates empty.csv", "empty"),
        ("fit tiny.csv", ""),
        ("forecast tiny.csv", ""),
        ("backtest tiny.csv", ""),
        ("inspect", "LOG"),
        ("inspect ward.csv --arival x", "--arrival"),
        ("inspect ward.csv --timezone Mars/Olympus", "Mars/Olympus"),
        ("analyze ward.csv --horizon 8", "'8' is not a duration"),
        ("analyze ward.csv --jobs 2", "--by"),
        ("analyze ward.csv --by site", "no column 'site'"),
        ("analyze ward.csv --out ward.csv", "is a file"),
        ("analyze ward.csv --target most", "most"),
        ("analyze ward.csv --holidays Atlantis", "Atlantis"),
        ("analyze ward.csv --horizon 9999d --step 1s", "limit"),
        ("forecast ward.csv --as-of 03/04/2024", "year first"),
        ("forecast ward.csv --as-of 2020-01-01", "before the log"),
        ("forecast ward.csv --model absent.json", "absent.json"),
        ("forecast ward.csv --model ward.csv", "ward.csv"),
        ("forecast ward.csv --workload 2 --demand 2", "--workload"),
        ("fit ward.csv --out ward.csv", "overwrite an input"),
        ("staff ward.csv beds=95% --shrinkage lots", "lots"),
        ("staff ward.csv most", "most"),
        ("staff ward.csv --shrinkage 30", "such as 30%"),
        ("staff ward.csv beds=95", "write beds=95%"),
        ("staff ward.csv --target beds=95%", "after the log"),
        ("forecast ward.csv --by site", "--where"),
        ("forecast ward.csv --demand 20%", "1.2 for 20% more"),
        ("forecast ward.csv --roster 2.5", "whole number"),
        ("forecast tiny.csv --roster ward.csv", "for a roster"),
        ("forecast ward.csv --model .", "is a folder"),
        ("analyze ward.csv --out report.html", "write report, not"),
        ("demo zoo", "call-center or hospital"),
    ],
)
def test_a_users_error_is_one_line_and_exit_code_2(words, cause, run, log):
    Path("garbled.csv").write_text("arrival,departure\n2024-03-04 09:00,soon\n")
    Path("tiny.csv").write_text("arrival,departure\n2024-03-04 09:00,2024-03-04 09:30\n")
    Path("empty.csv").touch()
    before = results(".")
    done = run(*words.split())
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert done.err.startswith("Error: ") and cause in done.err
    assert results(".") == before


def test_a_long_step_shows_progress_on_standard_error(capsys, monkeypatch):
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", 0.01)
    told = ""
    with console.progress() as show:
        show("Checking", 3, 50)
        for _ in range(500):
            time.sleep(0.01)
            if told := capsys.readouterr().err:
                break
    assert told.startswith("Checking: 3 of 50")


def test_a_step_that_counts_on_does_not_flood_standard_error(capsys, monkeypatch):
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", 0.001)
    with console.progress() as show:
        for done in range(20):
            show("Checking", done, 20)
            time.sleep(0.005)
    assert capsys.readouterr().err.count("\n") <= 1


def test_a_what_if_says_how_it_was_understood(run, log):
    done = run("forecast", log, "--horizon", "2h", "--demand", 2)
    assert "What if: arrivals 2 times the usual (+100%)." in done.out


def test_inspect_prints_json_alone_on_standard_output(run, ward):
    frame = pd.concat([ward(), ward()[:1]])
    frame.to_parquet("ward.parquet")
    done = run("inspect", "ward.parquet", "--json")
    facts = json.loads(done.out)
    assert (facts["visits"], facts["open"], facts["dropped"]) == (961, frame.departure.isna().sum(), {})
    assert facts["first_arrival"] == frame.arrival.min().isoformat()
    assert done.err.startswith("Warning: 1 duplicate")


def test_rates_says_what_it_guessed_and_writes_both_tables(run, ward):
    ward().rename(columns={"arrival": "intime", "departure": "outtime"}).to_csv("ward.csv")
    done = run("rates", "ward.csv")
    assert "arrival = 'intime' (guessed)" in done.out
    assert results().keys() == {"rates.csv", "rates-pooled.csv"}
    pd.testing.assert_frame_equal(
        pd.read_csv("out/rates.csv"), pipelines.rates(read_log("ward.csv")).to_frame()
    )


def test_results_in_the_folder_of_logs_are_not_read_as_logs(run, log):
    assert run("rates", ".", "--out", ".").out == run("rates", ".", "--out", ".").out != ""


def test_options_from_a_file_yield_to_the_command_line(run, ward):
    ward().rename(columns={"arrival": "x"}).assign(unit=["a", "b", "c"] * 320).to_csv("ward.csv")
    Path("site.toml").write_text("""
        arrival = "x"
        since = 2024-03-10
        skip-bad-rows = true
        horizon = "4h"
        where = { unit = ["a", "b"] }
        [inspect]
        json = true
        [rates]
        since = 2030-01-01
    """)
    facts = json.loads(run("inspect", "ward.csv", "--config", "site.toml").out)
    assert facts["first_arrival"].startswith("2024-03-10") and facts["dropped"]["excluded by --where"] == 320
    assert '"2024-03-20' in run("inspect", "ward.csv", "--config", "site.toml", "--since", "2024-03-20").out


@pytest.mark.parametrize(
    "text", ['arival = "x"', "arrival = ", 'arrival = ["x"]', '[inspect]\nhorizon = "4h"']
)
def test_a_bad_options_file_is_refused(text, run, log):
    Path("site.toml").write_text(text)
    done = run("inspect", log, "--config", "site.toml")
    assert (done.code, done.err.count("\n")) == (2, 1)
    assert "--config" in done.err


ONE_QUEUE = set(ANALYSIS_FILES) - {"by-group.csv", "group-scores.csv", "transfers.csv"}
ALWAYS_SCORED = ("default", "queueing", "profile", "persistence")


def test_analyze_writes_what_the_single_commands_write(run, log):
    ahead = ["--horizon", "6h", "--step", "2h"]
    assert run("analyze", log, "--out", "all", *ahead).code == 0
    assert results("all").keys() == ONE_QUEUE
    compared = [m for m in pd.read_csv("all/scores.csv")["method"].unique() if m not in ALWAYS_SCORED]
    for words in (
        ["describe"],
        ["rates"],
        ["fit", "--out", "out/model.json"],
        ["backtest", "--methods", ",".join(compared), *ahead],
        ["staff", *ahead],
    ):
        assert run(words[0], log, *words[1:]).code == 0
    assert run("forecast", log, "--model", "out/model.json", *ahead).code == 0
    assert results().items() <= results("all").items()
    assert run("diagnose", log).code == 0
    assert {"check", "verdict", "statistic", "p_value", "finding", "advice"} <= set(
        pd.read_csv("out/diagnostics.csv")
    )


def test_a_forecast_uses_nothing_after_its_time(run, ward):
    frame, now = ward(), pd.Timestamp("2024-03-20 09:00")
    frame.to_csv("a.csv", index=False)
    later = ward(per_day=90, seed=1).query("arrival > @now")
    past = frame[frame.arrival <= now].assign(departure=lambda f: f.departure.where(f.departure <= now))
    pd.concat([past, later]).to_csv("b.csv", index=False)
    for name in "ab":
        run(
            "forecast",
            f"{name}.csv",
            "--as-of",
            now,
            "--horizon",
            "2h",
            "--step",
            "1h",
            "--capacity",
            12,
            "--out",
            name,
        )
    assert results("a") == results("b")
    table = pd.read_csv("a/forecast.csv")
    assert list(table.time)[-1] == "2024-03-20T11:00:00"
    assert {"mean", "sd", *QUANTILES, "arrivals", "p_over_capacity"} <= set(table)


def test_fit_takes_the_laws_and_a_number_of_servers(run, log):
    assert (
        run(
            "fit",
            log,
            "--arrival-model",
            "poisson",
            "--service-law",
            "hyperexponential",
            "--order",
            3,
            "--roster",
            30,
        ).code
        == 0
    )
    model = pipelines.load_model("model.json")
    assert (model.dispersion, model.service.order, model.servers([model.fitted_until])[0]) == (0, 3, 30)


def test_the_workload_and_shrinkage_options(run, log):
    assert run("forecast", log, "--workload", 11, "--horizon", "4h").code == 0
    assert run("staff", log, "beds=90%", "--shrinkage", "50%", "--horizon", "4h").code == 0
    assert results().keys() == {"workload.csv", "staffing.csv"}
    plan = pd.read_csv("out/staffing.csv")
    assert (plan.scheduled == 2 * plan.servers).all()


def test_a_step_that_breaks_loses_no_other_and_leaves_no_stale_file(run, log, monkeypatch):
    write_folder("out", {"scores.csv": "earlier", "forecasts.csv": "earlier"})
    Path("out", "notes.txt").write_text("the user's own")
    monkeypatch.setattr("queuelens.pipelines.evaluation.backtesting.backtest", lambda *_, **__: 1 / 0)
    done = run("analyze", log)
    assert done.code == 0 and "backtest step was skipped" in done.err and "ZeroDivisionError" in done.err
    assert results().keys() == {*ONE_QUEUE, "notes.txt"} - {
        "scores.csv",
        "forecasts.csv",
        "backtest.png",
        "backtest-measures.csv",
    }


def test_too_little_history_keeps_the_rates_but_is_an_error(run, ward):
    ward()[:3].to_csv("tiny.csv")
    done = run("analyze", "tiny.csv")
    assert done.code == 2 and done.err.splitlines()[-1].startswith("Error: ")
    assert {"rates.csv", "report.html"} <= results().keys() and "forecast.csv" not in results()


def test_events_with_no_ids_give_the_rates_alone(run, ward):
    ward().melt(var_name="event", value_name="time").dropna().to_csv("events.csv", index=False)
    assert run("analyze", "events.csv").code == 0
    assert results().keys() == {
        "rates.csv",
        "rates-pooled.csv",
        "week.csv",
        "days.csv",
        "report.html",
        "results.xlsx",
    }
    assert "no ids" in run("forecast", "events.csv").err


def test_an_interrupt_leaves_the_earlier_results(run, log, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    run("rates", log, "--until", "2024-03-10")
    before = results()
    monkeypatch.setattr("queuelens.pipelines.fitting.choosing.fit", interrupt)
    assert run("analyze", log).code == 130
    assert results() == before


def test_an_unexpected_error_is_one_line_and_exit_code_1(run, log, monkeypatch):
    monkeypatch.setattr("queuelens.pipelines.evaluation.state_rates.rates", lambda *_, **__: 1 / 0)
    done = run("rates", log)
    assert (done.code, done.err.count("\n")) == (1, 1) and analysis.UNEXPECTED in done.err


@pytest.mark.slow
def test_demo_runs_every_step(run):
    done = run("demo", "hospital")
    assert done.code == 0 and "Skipped" not in done.out
    assert results().keys() == ONE_QUEUE


@pytest.mark.skipif(os.name != "posix", reason="needs Unix file permissions")
def test_it_runs_when_nothing_but_the_output_can_be_written(log, tmp_path):
    package = tmp_path / "site" / "queuelens"
    source = Path(pipelines.__file__).parents[1]
    for name in ("models", "estimate", "pipelines"):
        shutil.copytree(source / name, package / name, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__init__.py").touch()
    # Permissions do not stop root, but a file where each cache folder would go stops everybody.
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    names = {
        name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG", "MPL"))
    }
    names |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(package.parent)}
    script = "import sys; from queuelens.pipelines import cli; print(cli.__file__); sys.exit(cli.main())"
    installed = set(package.rglob("*"))
    done = subprocess.run(
        [sys.executable, "-c", script, "rates", log], cwd=tmp_path, env=names, capture_output=True, text=True
    )
    assert done.returncode == 0
    assert str(package) in done.stdout and set(package.rglob("*")) == installed
    assert (tmp_path / "out" / "rates.csv").exists()
