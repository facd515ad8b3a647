"""Talking to the user: results on standard output; warnings and progress on standard error."""

import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_LINES = 3.0
_SECONDS_BETWEEN_COUNTS = 60.0  # of the same step


def say(text: str, *, error: bool = False) -> None:
    # Control codes in a label could redraw the terminal.
    print(
        re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text),
        file=sys.stderr if error else sys.stdout,
        flush=True,
    )


def warn(messages: Iterable[str]) -> None:
    for message in dict.fromkeys(messages):
        say(f"Warning: {message}", error=True)


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A function to call with a step's name and its parts done and in all (0 if they are not counted)."""
    if not sys.stderr.isatty():
        with _progress_lines() as tell:
            yield tell
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn

    spinner = "dots" if "utf" in (sys.stderr.encoding or "").lower() else "line"  # code pages have no Braille
    columns = (SpinnerColumn(spinner), "{task.description}", BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        tasks = {}

        def show(step: str, done: int, total: int) -> None:
            if step not in tasks:
                for task in tasks.values():
                    bar.update(task, visible=False)
                tasks[step] = bar.add_task(step, total=None)
            bar.update(tasks[step], completed=done, total=total or None)

        yield show


@contextmanager
def _progress_lines() -> Iterator[Callable[[str, int, int], None]]:
    """For a file or a pipe: a line for each slow step, then one a minute. A quick command prints none."""
    latest, finished = [("", "")], threading.Event()

    def show(step: str, done: int, total: int) -> None:
        latest[0] = step, f"{step}: {done:,} of {total:,}" if total else f"{step}..."

    def report() -> None:
        told, due = ("", ""), 0.0
        while not finished.wait(_SECONDS_BETWEEN_LINES):
            step, line = news = latest[0]
            if step != told[0] or (news != told and time.monotonic() >= due):
                say(line, error=True)
                told, due = news, time.monotonic() + _SECONDS_BETWEEN_COUNTS

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield show
    finally:
        finished.set()
        reporter.join()
