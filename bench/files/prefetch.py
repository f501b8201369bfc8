"""Works on the next items of a stream on other cores."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from bench.cores import cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_MAX_THREADS = 6
"""More would only wait for the one thread that takes the results."""


def prefetch(items: Iterable[Item], work: Callable[[Item], Result]) -> Iterator[tuple[Item, Result]]:
    """Each item with its result, in order. Unlike `Executor.map`, it holds only a few at a time."""
    threads = min(cores(), _MAX_THREADS)
    begun: deque[tuple[Item, Future[Result]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            begun.append((item, pool.submit(work, item)))
            if len(begun) > threads:
                item, job = begun.popleft()
                yield item, job.result()
        for item, job in begun:
            yield item, job.result()
