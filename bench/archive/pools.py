"""The same function over many items: in this process, on every core, or on a Dask cluster.

Each pool yields an item with its result as soon as that is known. A bad item, or one that kills its worker,
gives `{"error": ...}` and stops nothing else.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from analysis.errors import InputError
from bench.cores import cores
from bench.errors import explain

Result = dict[str, Any]
Work = Callable[[str], Result]
Results = Generator[tuple[str, Result], None, None]

_DIED = {"error": "The process that worked on it died, perhaps for lack of memory."}
_WORKER_ENVIRONMENT = {"PYTHONSAFEPATH": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_WORKER_WAIT_S = 60.0
_MAX_WORKERS = 61
"""Windows cannot wait for more."""


def attempt(work: Work, item: str) -> Result:
    try:
        return work(item)
    except Exception as error:
        return {"error": explain(error)}


def on_cores(work: Work, items: Sequence[str], workers: int | None = None) -> Results:
    workers = min(workers or cores(), len(items), _MAX_WORKERS)
    if workers <= 1:
        yield from ((item, attempt(work, item)) for item in items)
        return
    waiting = deque(items)
    while waiting:
        # A dead worker takes its pool with it. Each item that was under way then runs alone.
        for suspect in (yield from _until_broken(work, waiting, workers)):
            if (yield from _until_broken(work, deque([suspect]), 1)):
                yield suspect, dict(_DIED)


def _until_broken(
    work: Work, waiting: deque[str], workers: int
) -> Generator[tuple[str, Result], None, list[str]]:
    running: dict[Future[Result], str] = {}
    with _pool(workers) as pool:
        try:
            while waiting or running:
                while waiting and len(running) < 2 * workers:
                    with _ctrl_c_held():
                        running[pool.submit(attempt, work, waiting[0])] = waiting[0]
                    waiting.popleft()
                # Without a timeout, Windows would not deliver Ctrl+C.
                for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except BrokenProcessPool:
            return list(running.values())
    return []


@contextmanager
def _pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    others = set(multiprocessing.active_children())
    added = {name: value for name, value in _WORKER_ENVIRONMENT.items() if name not in os.environ}
    os.environ.update(added)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        for name in added:
            del os.environ[name]


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A worker that is started meanwhile inherits this, and so prints no traceback while Python starts."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _start_worker() -> None:
    """Ctrl+C is the parent's to handle, and a worker does not outlive it."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def on_cluster(work: Work, items: Sequence[str], scheduler: str) -> Results:
    """The workers need the same rigbench, and must see the files under the same paths."""
    try:
        from distributed import Client, KilledWorker, as_completed
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed.") from None
    # It would log a lost scheduler as a traceback.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        get_address_host_port(scheduler)  # A Client that fails on its address hangs when it is collected.
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
    with client:
        futures = dict(zip(client.map(partial(attempt, work), items, pure=False), items, strict=True))
        arriving = as_completed(list(futures), loop=client.loop, with_results=True, raise_errors=False)
        while futures:
            try:
                while not arriving.has_ready():
                    client.wait_for_workers(1, timeout=_WORKER_WAIT_S)
                    time.sleep(0.1)
                future, result = next(arriving)
                if future.status in ("error", "cancelled"):
                    future.result()  # Raises the cause.
            except KilledWorker:
                result = dict(_DIED)
            except TimeoutError:
                raise InputError(
                    f"The scheduler at {scheduler} has no workers. Start `dask worker`."
                ) from None
            except Exception as error:
                raise ConnectionError(f"The cluster failed ({error!r}); the same command resumes") from error
            yield futures.pop(future), result
