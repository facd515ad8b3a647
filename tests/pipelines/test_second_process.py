import os
import subprocess
import sys
import threading
import warnings
from functools import partial

import numpy as np
import pytest

from queuelens.models import AccuracyWarning
from queuelens.pipelines import analyze, backtest, read_log, second_process
from queuelens.pipelines.second_process import Task, results
from queuelens.sample_data import sample_path


@pytest.fixture
def running(monkeypatch):
    monkeypatch.setattr(second_process, "cores", lambda: 2)
    with second_process.permitted():
        second_process.start("json")
        yield


def elsewhere(work):
    """The result of work that the second process was left to try first."""
    task = Task(work)
    assert task._sent is not None
    task._sent.exception()
    return task.result()


def test_a_library_call_starts_no_process(monkeypatch):
    monkeypatch.setattr(second_process, "cores", lambda: 2)
    second_process.start("json")
    assert Task(os.getpid)._sent is None


def test_one_core_starts_no_process(monkeypatch):
    monkeypatch.setattr(second_process, "cores", lambda: 1)
    with second_process.permitted():
        second_process.start("json")
        assert Task(os.getpid)._sent is None


def test_work_is_done_there_and_its_warnings_are_raised_here(running):
    elsewhere(partial(print, "no reply"))
    assert elsewhere(os.getpid) != os.getpid()
    with pytest.warns(AccuracyWarning, match="rough"):
        elsewhere(partial(warnings.warn, "rough", AccuracyWarning))
    assert results([Task(partial(pow, 2, n)) for n in range(30)]) == [2**n for n in range(30)]


def test_an_error_there_is_met_here_and_later_work_still_gets_done(running):
    with pytest.raises(ZeroDivisionError):
        elsewhere(partial(divmod, 1, 0))
    assert Task(os.getpid).result() == os.getpid()


def test_what_is_too_large_or_cannot_be_sent_is_done_here(running, monkeypatch):
    monkeypatch.setattr(second_process, "MOST_BYTES", 10_000)
    for work in (partial(len, np.zeros(2000)), lambda: 2000):
        assert (task := Task(work))._sent is None
        assert task.result() == 2000


def test_threadsafe_work_that_is_too_large_runs_in_a_thread(running, monkeypatch):
    monkeypatch.setattr(second_process, "MOST_BYTES", 0)
    task = Task(threading.current_thread, threadsafe=True)
    task._sent.exception()
    assert task.result() in set(threading.enumerate()) - {threading.current_thread()}


def test_a_backtest_is_the_same_when_a_thread_makes_the_comparisons(monkeypatch):
    log = read_log(sample_path("call-center"), since="2024-02-26")
    scores = partial(backtest, log, every="31h", methods=("textbook", "diffusion"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        alone = scores()
        monkeypatch.setattr(second_process, "cores", lambda: 2)
        monkeypatch.setattr(second_process, "MOST_BYTES", 0)
        with second_process.permitted():
            second_process.start("json")
            assert scores().scores.equals(alone.scores)
    assert [str(each.message) for each in caught] == 2 * list(alone.warnings) != []


def test_leaving_ends_the_process(monkeypatch):
    monkeypatch.setattr(second_process, "cores", lambda: 2)
    with second_process.permitted():
        second_process.start("json")
        child = second_process._PERMITTED.get()._child
        assert child.poll() is None
    assert child.poll() is not None


@pytest.mark.parametrize(
    ("sample", "reading"),
    [
        ("call-center", {"since": "2024-02-26"}),
        pytest.param("hospital", {}, marks=pytest.mark.slow),
        pytest.param(
            "hospital-pathways",
            {"stage": "stage", "journey": "journey", "category": "triage"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_an_analysis_writes_the_same_bytes_on_one_core_and_on_two(sample, reading, monkeypatch):
    monkeypatch.setattr("numba.core.config.NUMBA_NUM_THREADS", 1)
    alone = analyze(read_log(sample_path(sample), **reading))
    monkeypatch.undo()
    sent, result = [], Task.result

    def patient(task):  # or a slow start would leave all the work to this process
        if task._sent is not None:
            sent.append(task._sent.exception())
        return result(task)

    monkeypatch.setattr(Task, "result", patient)
    monkeypatch.setattr(second_process, "cores", lambda: 2)
    with second_process.permitted():
        second_process.start("json")
        shared = analyze(read_log(sample_path(sample), **reading))
    assert len(sent) > 3
    assert not any(sent)
    assert not alone.skipped
    assert list(shared.files) == list(alone.files)
    assert [name for name, file in alone.files.items() if shared.files[name] != file] == []
    assert shared.summary() == alone.summary()


def test_work_that_only_saves_time_is_done_there_or_not_at_all(monkeypatch, tmp_path):
    second_process.prepare((tmp_path / "here").touch)
    monkeypatch.setattr(second_process, "cores", lambda: 2)
    with second_process.permitted():
        second_process.start("json")
        second_process.prepare((tmp_path / "there").touch)
        elsewhere(os.getpid)
    assert [path.name for path in tmp_path.iterdir()] == ["there"]


@pytest.mark.slow
def test_a_rehearsal_compiles_what_a_backtest_will_call(tmp_path):
    script = """
from queuelens.models.solvers.moments.kernel import advance
from queuelens.models.solvers.simulation.kernel import run
from queuelens.pipelines import backtest, read_log, second_process
from queuelens.pipelines.forecasting.rehearsal import rehearse
from queuelens.sample_data import sample_path

log, methods = read_log(sample_path("call-center"), since="2024-02-26"), ("diffusion", "closure")
second_process.prepare = lambda work: work()
for step in (lambda: rehearse(log, methods), lambda: backtest(log, every="23h", methods=methods)):
    step()
    print(len(advance._dispatcher.signatures), len(run._dispatcher.signatures))
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split() == [b"2", b"1"] * 2


def test_no_task_is_taken_back_before_the_preparation_is_over(running, tmp_path):
    slowly = f"import time, pathlib; time.sleep(0.3); pathlib.Path({str(tmp_path / 'done')!r}).touch()"
    second_process.prepare(partial(exec, slowly))
    assert Task((tmp_path / "done").exists).result()
