"""Runs the engine's own threads on virtual time: in a seeded order, and as fast as they can compute.

Each thread becomes a greenlet, and the modules' `time`, `threading` and `queue` are replaced. A thread gives
way when it waits, and now and then when it reads the clock.
"""

import heapq
import importlib
import itertools
import pkgutil
import queue
import random
import threading
import time
from collections import deque
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import greenlet

import bench.engine
from bench.engine import control
from bench.tui.backend import service

JITTER_S = 0.0005
LONGEST_S = 600.0
EPOCH_S = 1.8e9


class Clock:
    """The code that makes it is a thread too, which may be `outside` the controller's process."""

    def __init__(self, seed, outside):
        self.now = self._began = 1000.0
        self.paused_until = 0.0
        """The controller's threads do not run before this."""
        self._random, self._order, self._due = random.Random(seed), itertools.count(), []
        self._main, self._threads, self._closing = greenlet.getcurrent(), [], False
        self._main.outside, self._main.ticket = outside, None

    def read(self):
        self.now += 1e-6
        if self._random.random() < 0.02 or self.now - self._began > LONGEST_S:
            self.sleep(0)
        return self.now

    def sleep(self, seconds):
        if seconds < 0:
            raise ValueError("sleep length must be non-negative")
        self.block(seconds)

    def block(self, timeout):
        """Until `wake`, or for `timeout`."""
        if self._closing:
            raise greenlet.GreenletExit
        me = greenlet.getcurrent()
        me.ticket = None
        if timeout is not None:
            self.wake(me, timeout)
        self._next().switch()
        if me is self._main and self.now - self._began > LONGEST_S:
            raise TimeoutError("It never ends.")

    def wake(self, thread, after_s=0.0):
        thread.ticket = next(self._order)
        late_s = 0.0 if thread.outside else self._random.random() * JITTER_S
        heapq.heappush(self._due, (self.now + after_s + late_s, thread.ticket, thread))

    def _next(self):
        while self._due and self.now - self._began <= LONGEST_S:
            due_s, ticket, thread = heapq.heappop(self._due)
            if ticket != thread.ticket:
                continue
            if due_s < self.paused_until and not thread.outside:
                self.wake(thread, self.paused_until - self.now)
                continue
            self.now, thread.ticket = max(self.now, due_s), None
            return thread
        self.now += 2 * LONGEST_S
        return self._main

    def spawn(self, work, outside=False):
        """An exception in it is raised in the code that made the clock."""

        def run(*_):
            work()
            if not self._closing:
                thread.parent = self._next()

        thread = greenlet.greenlet(run, self._main)
        thread.outside = outside
        self._threads.append(thread)
        self.wake(thread)

    def until(self, condition, timeout_s=30.0):
        deadline_s = self.now + timeout_s
        while not condition():
            assert self.now < deadline_s, "it never happened"
            self.sleep(0.01)

    def close(self):
        self._closing = True
        for thread in self._threads:
            if thread:
                thread.parent = greenlet.getcurrent()
                thread.throw()


clock = None
"""The one in use."""


class _Waitable:
    def __init__(self):
        self._waiting, self._clock = [], clock

    def _wait(self, ready, timeout):
        deadline_s, me = None if timeout is None else self._clock.now + timeout, greenlet.getcurrent()
        while not ready():
            if deadline_s is not None and self._clock.now >= deadline_s:
                return False
            self._waiting.append(me)
            self._clock.block(None if deadline_s is None else deadline_s - self._clock.now)
            if me in self._waiting:
                self._waiting.remove(me)
        return True

    def _notify(self):
        while self._waiting:
            self._clock.wake(self._waiting.pop())


class Event(_Waitable):
    _flag = False

    def is_set(self):
        return self._flag

    def set(self):
        self._flag = True
        self._notify()

    def clear(self):
        self._flag = False

    def wait(self, timeout=None):
        return self._wait(self.is_set, timeout)


class SimpleQueue(_Waitable):
    def __init__(self):
        super().__init__()
        self._items = deque()

    def put(self, item):
        self._items.append(item)
        self._notify()

    def get(self, timeout=None):
        if timeout is not None and timeout < 0:
            raise ValueError("'timeout' must be a non-negative number")
        if not self._wait(self.qsize, timeout):
            raise queue.Empty
        return self._items.popleft()

    def qsize(self):
        return len(self._items)

    def empty(self):
        return not self._items


class Thread:
    def __init__(self, target, name=None, daemon=False):
        assert daemon, "a thread that hangs would keep the process from ending"
        self._target, self._ended, self._started = target, Event(), False

    def start(self):
        self._started = True
        clock.spawn(lambda: (self._target(), self._ended.set()))

    def is_alive(self):
        return self._started and not self._ended.is_set()

    def join(self, timeout=None):
        if not self._started:
            raise RuntimeError("cannot join thread before it is started")
        self._ended.wait(timeout)


@cache
def _engine():
    names = [module.name for module in pkgutil.iter_modules(bench.engine.__path__)]
    return [service, *(importlib.import_module(f"bench.engine.{n}") for n in names if n != "interrupts")]


@contextmanager
def virtual_time(*modules, seed=0, outside=False):
    """For the engine, the console's back end and these modules."""
    global clock
    clock = Clock(seed, outside)
    twins = {
        time: SimpleNamespace(perf_counter=clock.read, sleep=clock.sleep, time=lambda: EPOCH_S + clock.now),
        threading: SimpleNamespace(Event=Event, Thread=Thread),
        queue: SimpleNamespace(SimpleQueue=SimpleQueue, Empty=queue.Empty),
    }
    with ExitStack() as stack:
        for module, (real, twin) in itertools.product([*_engine(), *modules], twins.items()):
            if getattr(module, real.__name__, None) is real:
                stack.enter_context(patch.object(module, real.__name__, twin))
        for name in ("responsive", "stop_on_signals", "claim"):
            stack.enter_context(patch.object(control, name, lambda *_: nullcontext()))
        stack.callback(clock.close)
        yield clock
