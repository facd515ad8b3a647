"""A second process, which takes work off this one while a command runs.

It runs only after `start` within `permitted`, which the command line calls and the library does not.
Work that it cannot take is done here, so it changes how long a result takes and nothing else.
"""

import gc
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import Generic, TypeVar

Value = TypeVar("Value")

MOST_BYTES = 80e6  # of arrays on their way, so that a large log is never held twice
OBJECTS_BETWEEN_COLLECTIONS = 1_000_000  # more than all our imports make
PROTOCOL = 5  # the first in which a read-only array stays so; numba would compile anew for a writable one
# Unlike `multiprocessing`, this does not run the caller's main script again.
_SERVE = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(sys.argv[1])"


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def collect_seldom() -> None:
    """Imports make many objects and little garbage, and Python's default would look through them often."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)


class Task(Generic[Value]):
    """Work that is begun in the second process if that has room, and otherwise done at once.

    `threadsafe` work that is too large to send runs in a thread instead: large arrays release the GIL.
    Filters of warnings belong to the whole process, so until it is over the caller must hold them steady.
    """

    def __init__(self, work: Callable[[], Value], *, threadsafe: bool = False) -> None:
        self._work: Callable[[], Value] | None = work
        self._value: Value
        self._warnings: list[tuple] = []
        process = _PERMITTED.get()
        self._preparation = process.preparation if process else []
        self._sent = process and process.offer(work, self._receive, threadsafe)
        if self._sent is None:
            self.result()

    def result(self) -> Value:
        """Wait for it, or do it here if it has not been begun or did not succeed there."""
        if self._sent is not None:
            wait(self._preparation)
            if not self._sent.cancel():
                self._sent.exception()
        if self._work is not None:
            self._receive(self._work(), [])
        while self._warnings:
            warnings.warn_explicit(*self._warnings.pop(0))
        return self._value

    def _receive(self, value: Value, raised: list[tuple]) -> None:
        self._value, self._warnings, self._work = value, raised, None  # which frees what the work held


def results(tasks: Sequence[Task[Value]]) -> list[Value]:
    """Those of tasks in the order begun. This process takes them from the back, until the two meet."""
    return [task.result() for task in reversed(tasks)][::-1]


@contextmanager
def permitted() -> Iterator[None]:
    """Let `start` start the process, and end it on leaving."""
    token = _PERMITTED.set(process := _Process())
    try:
        yield
    finally:
        _PERMITTED.reset(token)
        process.end()


def start(module: str) -> None:
    """If permitted, start the process now, so that it imports this `module` while this one reads the log."""
    if (process := _PERMITTED.get()) is not None and cores() > 1:
        process.start(module)


def prepare(work: Callable[[], object]) -> None:
    """Have the second process, if there is one, begin with work that compiles what its tasks will need.

    This process then waits for that before it takes one of those tasks, or it would compile the same again.
    """
    if (process := _PERMITTED.get()) is not None and not process.preparation:
        process.preparation = list(filter(None, [process.offer(work, lambda *_: None, threadsafe=False)]))


def serve(module: str) -> None:
    """The life of the second process. Any error ends it, and the first meets that error itself."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing printed passes for a reply
    collect_seldom()
    import_module(module)
    while True:
        work = pickle.load(requests)
        with warnings.catch_warnings(record=True) as caught:
            value = work()
        raised = [(str(each.message), each.category, each.filename, each.lineno) for each in caught]
        replies.write(pickle.dumps((value, raised), PROTOCOL))
        replies.flush()


class _Process:
    """This side of the second process. A thread hands it one request at a time."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self._courier = ThreadPoolExecutor(1)
        self._sizes: dict[Future[None], int] = {}
        self.preparation: list[Future[None]] = []

    def start(self, module: str) -> None:
        command, pipe = [sys.executable, "-c", _SERVE, module, *sys.path], subprocess.PIPE
        alone = os.environ | {"NUMBA_NUM_THREADS": "1"}  # its threads would contend with this process
        with suppress(OSError):
            self._child = subprocess.Popen(
                command, env=alone, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
            )

    def offer(
        self, work: Callable[[], object], receive: Callable[..., None], threadsafe: bool
    ) -> Future[None] | None:
        """Queue the work, unless it cannot be sent, or too much would then be waiting."""
        if self._child is None or self._child.poll() is not None:
            return None
        arrays: list[pickle.PickleBuffer] = []
        try:
            rest = pickle.dumps(work, PROTOCOL, buffer_callback=arrays.append)  # which copies none of them
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
        size = len(rest) + sum(array.raw().nbytes for array in arrays)
        self._sizes = {sent: each for sent, each in self._sizes.items() if not sent.done()}
        if size + sum(self._sizes.values()) <= MOST_BYTES:
            sent = self._courier.submit(self._exchange, pickle.dumps(work, PROTOCOL), receive)
        elif size > MOST_BYTES and threadsafe:
            wait(self._sizes)  # one at a time, since each holds much memory
            sent = self._courier.submit(lambda: receive(work(), []))
        else:
            wait(self.preparation if size <= MOST_BYTES else [])
            return None
        self._sizes[sent] = size
        return sent

    def end(self) -> None:
        if self._child is not None:
            self._child.kill()
            self._courier.shutdown(cancel_futures=True)
            with suppress(OSError), self._child:  # closes the pipes, and waits
                pass

    def _exchange(self, request: bytes, receive: Callable[..., None]) -> None:
        assert self._child is not None and self._child.stdin is not None and self._child.stdout is not None
        try:
            self._child.stdin.write(request)
            self._child.stdin.flush()
            receive(*pickle.load(self._child.stdout))
        except Exception:  # the rest of this reply must not pass for the next one
            self._child.kill()
            self._child.wait()
            raise


_PERMITTED: ContextVar[_Process | None] = ContextVar("second process", default=None)
