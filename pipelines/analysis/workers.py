"""Running one function on many items: in this process, on local cores, or on a Dask cluster."""

import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from ...models.errors import InputError
from ..second_process import cores

Item = TypeVar("Item")
Value = TypeVar("Value")

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60  # to wait for a worker to start, or to start again
_POLL_SECONDS = 0.1
_MOST_ON_WINDOWS = 61  # the processes that it can wait for at once
_LOST = "The worker stopped before it finished, most often for lack of memory: try again with fewer --jobs."


def run_all(
    work: Callable[[Item], Value],
    items: Sequence[Item],
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Value | Exception]]:
    """Each item's index and its result, or what stopped its worker, as they finish."""
    if scheduler is not None:
        return _on_cluster(work, items, scheduler)
    jobs = min(cores() if jobs is None else jobs, len(items))
    if sys.platform == "win32":
        jobs = min(jobs, _MOST_ON_WINDOWS)
    return enumerate(map(work, items)) if jobs <= 1 else _on_cores(work, dict(enumerate(items)), jobs)


def _on_cores(
    work: Callable[[Item], Value], items: dict[int, Item], jobs: int
) -> Iterator[tuple[int, Value | Exception]]:
    """One dead process breaks its pool. The first item left then runs alone, and the rest start afresh."""
    alone = False
    while items:
        batch = dict([next(iter(items.items()))]) if alone else items
        # Forking is unsafe once Arrow has started its threads.
        pool = ProcessPoolExecutor(min(jobs, len(batch)), multiprocessing.get_context("spawn"))
        others = set(multiprocessing.active_children())
        try:
            futures = {pool.submit(work, item): index for index, item in batch.items()}
            for future in as_completed(futures):
                error = future.exception()
                if alone or not isinstance(error, BrokenProcessPool):
                    del items[futures[future]]
                    yield futures[future], future.result() if error is None else _lost(error)
        except BaseException:  # an interrupt should not wait for the work in hand
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
        alone = not alone


def _on_cluster(
    work: Callable[[Item], Value], items: Sequence[Item], address: str
) -> Iterator[tuple[int, Value | Exception]]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install it with pip install 'queuelens[dask]'.") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}: start one, or give an address such as "
            "tcp://HOST:8786."
        ) from error
    with client, warnings.catch_warnings():
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {address!r} has no workers: start at least one."
            ) from None
        # Items travel inside their tasks: data scattered to a worker would be lost with that worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = {client.submit(work, item, pure=False): index for index, item in enumerate(items)}
        yield from _as_they_finish(client, futures, address)


def _as_they_finish(client: Any, futures: dict[Any, int], address: str) -> Iterator[tuple[int, Any]]:
    """Dask itself would wait for ever for a worker. What has finished is kept, come what may."""
    no_scheduler = InputError(
        f"The Dask scheduler at {address!r} was lost before this finished: start it again, and rerun."
    )
    stopped, staffed_at = None, time.monotonic()
    while futures and stopped is None:
        for future in [future for future in futures if future.done()]:
            try:
                result = future.result()
            except Exception as error:  # the cluster gave up on this task
                result = (
                    _lost(error) if client.status == "running" and not future.cancelled() else no_scheduler
                )
            yield futures.pop(future), result
        time.sleep(_POLL_SECONDS)
        try:
            if client.sync(client.scheduler.ncores, callback_timeout=_WORKER_SECONDS):
                staffed_at = time.monotonic()
        except (
            OSError,
            RuntimeError,
            AttributeError,
            CancelledError,
        ):  # as far as the client has got in closing
            stopped = no_scheduler
        if stopped is None and time.monotonic() - staffed_at > _WORKER_SECONDS:
            stopped = InputError(
                f"The Dask scheduler at {address!r} has no workers left: see their logs, start them again, "
                "and rerun."
            )
    for index in futures.values():
        yield index, stopped


def _lost(error: BaseException) -> Exception:
    died = isinstance(error, BrokenProcessPool) or type(error).__name__ == "KilledWorker"
    return InputError(_LOST) if died or not isinstance(error, Exception) else error
