"""Running a command: whatever goes wrong, the user gets one line and an exit code."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import nullcontext, suppress

import typer

from .. import second_process
from .commands import app_for
from .console import say, warn

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
# Options that one command has and a user then expects of another.
_ELSEWHERE = {
    "--by": "Only analyze takes --by: here, choose one group with --where COLUMN=VALUE.",
    "--target": "Only analyze takes --target: staff takes it after the log, as in staff calls.csv 80/20s.",
}


def run() -> None:
    """The command as a process of its own, which ends without taking its libraries apart."""
    code = FAILED

    @atexit.register  # before the libraries' own handlers, so that it runs after them
    def leave() -> None:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with suppress(OSError):
                stream.flush()
        os._exit(code)

    code = main()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `queuelens` with these arguments, or the process's own, and return the exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a label must not crash an ASCII terminal
    if own_process := arguments is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are cleared away
        second_process.collect_seldom()
        atexit.register(gc.freeze)  # and not at all on the way out
        # Our matrices are small, and idle threads spin on the other cores.
        for library in ("OPENBLAS", "MKL"):
            os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    with (
        warnings.catch_warnings(record=True) as caught,
        second_process.permitted() if own_process else nullcontext(),
    ):
        try:
            code = app_for(words)(words, prog_name="queuelens", standalone_mode=False) or 0
        except (KeyboardInterrupt, typer.Abort):
            code = INTERRUPTED
        except Exception as error:
            if os.environ.get("QUEUELENS_TRACEBACK"):
                raise
            return _report(error)
    if code == INTERRUPTED:
        say("Interrupted.", error=True)
    else:
        warn(str(warning.message) for warning in caught)
    return code


def _report(error: Exception) -> int:
    if type(error).__name__ == "NoSuchOption" and (hint := _ELSEWHERE.get(getattr(error, "option_name", ""))):
        say(f"Error: {hint}", error=True)
        return BAD_INPUT
    if describe := getattr(error, "format_message", None):  # the parser's own errors
        say(f"Error: {' '.join(describe().split()).rstrip('.')} (see --help).", error=True)
        return BAD_INPUT
    from ..analysis.run import UNEXPECTED, explain

    message = explain(error)
    unexpected = message.startswith(UNEXPECTED)
    say(f"Error: {message}" + (" Set QUEUELENS_TRACEBACK=1 for details." if unexpected else ""), error=True)
    return FAILED if unexpected else BAD_INPUT
