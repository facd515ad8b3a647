"""Talking to the user: results on standard output; warnings and progress on standard error."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS, _SECONDS_BETWEEN_LINES = 1.0, 5.0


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
        yield _progress_lines()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn

    columns = (SpinnerColumn(), "{task.description}", BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        tasks = {}

        def show(step: str, done: int, total: int) -> None:
            if step not in tasks:
                for task in tasks.values():
                    bar.update(task, visible=False)
                tasks[step] = bar.add_task(step, total=None)
            bar.update(tasks[step], completed=done, total=total or None)

        yield show


def _progress_lines() -> Callable[[str, int, int], None]:
    """For a file or a pipe: nothing from a quick command, then a line a step and one every few seconds."""
    began = time.monotonic()
    last_step, last_time = "", began

    def show(step: str, done: int, total: int) -> None:
        nonlocal last_step, last_time
        now = time.monotonic()
        if now - began > _QUIET_SECONDS and (step != last_step or now - last_time > _SECONDS_BETWEEN_LINES):
            say(f"{step}: {done:,} of {total:,}" if total else f"{step}...", error=True)
            last_step, last_time = step, now

    return show
