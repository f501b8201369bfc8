"""Runs the tests once for their coverage, and then against each mutant in a fork of that process.

A mutant inside a function replaces that function's code in memory. Any other takes effect on import, so its
fork imports the project afresh, and keeps only the libraries.
"""

import contextlib
import gc
import importlib
import os
import resource
import shutil
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType

import coverage
import hypothesis
import pytest

from benchmarks.mutation.mutants import Mutant

PACKAGES = ("analysis", "bench", "benchmarks", "drivers", "protocols", "tests")
ON_IMPORT = "(import)"
MEMORY_BYTES = 8 << 30
_PYTEST = ["-o", "addopts=", "--import-mode=importlib", "--assert=plain", "--disable-plugin-autoload"]
_PYTEST += ["-p", "no:terminal", "-p", "no:cacheprovider", "-p", "no:faulthandler"]


class _Plugin:
    @pytest.hookimpl(tryfirst=True)
    def pytest_collection(self) -> None:
        hypothesis.settings.register_profile(
            "mutation",
            hypothesis.settings(),
            phases=[hypothesis.Phase.explicit, hypothesis.Phase.generate],
            report_multiple_bugs=False,
            suppress_health_check=list(hypothesis.HealthCheck),
        )
        hypothesis.settings.load_profile("mutation")


class Suite(_Plugin):
    """The tests of some source files, in the current folder. Use it once in a process."""

    def __init__(self, sources: list[str], slowest_s: float) -> None:
        self.sources, self.slowest_s = sources, slowest_s
        self.cpu_s: dict[str, float] = {}
        """What each usable test takes."""
        self.longest: dict[str, tuple[float, float]] = defaultdict(lambda: (0.0, 0.0))
        """CPU and wall time of the longest test in each file, which may have set up what the others share."""
        self.items: dict[str, pytest.Item] = {}
        self._failed: set[str] = set()
        self._sound: set[tuple[str, bool]] = set()
        self._users: dict[str, set[str]] = defaultdict(set, {ON_IMPORT: {ON_IMPORT}})
        self._coverage = coverage.Coverage(
            data_file=None, config_file=False, include=sources, concurrency=["thread", "greenlet"]
        )
        self._coverage.set_option("run:disable_warnings", ["no-data-collected"])
        self._contexts: list[str] = []
        self._scratch = Path("scratch").resolve()

    def run(self, tests: list[str], keywords: str, work: Callable[[], None]) -> None:
        """Measure the tests, and call `work`, which may use `covering` and `killer`."""
        self._work = work
        self._coverage.start()
        self._enter(ON_IMPORT)
        self._modules = {
            path: importlib.import_module(
                path.removesuffix(".py").replace("/", ".").removesuffix(".__init__")
            )
            for path in self.sources
        }
        if pytest.main([*_PYTEST, f"--basetemp={self._scratch}", "-k", keywords, *tests], [self]) not in (
            0,
            1,
        ):
            raise RuntimeError(f"pytest could not run {' '.join(tests)}")

    def covering(self, path: str, mutant: Mutant) -> tuple[list[str], bool]:
        """The tests that meet a mutant, and whether it takes effect on import."""
        lines = self._lines[path]
        tests = set().union(*(lines.get(line, ()) for line in mutant.statement))
        fresh = ON_IMPORT in tests or not mutant.in_function
        if fresh:
            tests = set().union(*lines.values()) - {ON_IMPORT} or set(self.cpu_s)
        return [test for test in self.cpu_s if test in tests], fresh

    def killer(self, path: str, mutant: Mutant, tests: list[str], fresh: bool) -> str | None:
        """The first of these tests that fails or hangs with the mutant, and passes in a fork without it."""
        code = compile(mutant.source, self._modules[path].__file__, "exec")
        swaps = [] if fresh else self._swaps(code, mutant.scope)
        fresh = not swaps
        while tests := [test for test in tests if test in self.cpu_s]:
            killer = self._fork(tests, fresh, code, swaps)
            if killer is None:
                return None
            if killer in tests[1:] and self._fork([killer], fresh, code, swaps) is None:
                tests = tests[tests.index(killer) + 1 :]  # It failed only for the tests before it.
                continue
            control = tests[0] if killer == ON_IMPORT else killer
            if (control, fresh) in self._sound or self._fork([control], fresh, None, []) is None:
                self._sound.add((control, fresh))
                return killer
            print(f"Not used, as it fails when run again without a mutant: {control}")
            del self.cpu_s[control]
        return None

    def _swaps(self, module: CodeType, name: str) -> list[tuple[FunctionType, CodeType]]:
        swaps = [
            (function, code)
            for code in _nested(module)
            if code.co_qualname == name
            for function in self._functions[code.co_filename, name, code.co_firstlineno]
        ]
        return swaps if all(old.__code__.co_freevars == new.co_freevars for old, new in swaps) else []

    def _fork(self, tests: list[str], fresh: bool, module: CodeType | None, swaps: list) -> str | None:
        """Run tests in a child. Returns the one that it did not get through."""
        log = self._scratch.with_name("progress")
        log.write_text("")
        sys.stdout.flush()
        if not (child := os.fork()):
            try:
                os.setsid()
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
                for stream in (1, 2):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
                trial = _Trial(self, tests, log)
                for function, code in swaps:
                    function.__code__ = code
                if fresh:
                    trial.import_and_run(module, self._scratch)
                else:
                    self._config.pluginmanager.register(trial)
                    trial.run(self.items)
            finally:
                os._exit(1)
        try:
            os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(child, signal.SIGKILL)  # Whatever the tests started.
            os.waitpid(child, 0)
        self._empty_scratch()
        return log.read_text().splitlines()[-1] or None

    def _empty_scratch(self) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)
        self._scratch.mkdir(exist_ok=True)

    def _enter(self, context: str) -> None:
        self._contexts.append(context)
        self._coverage.switch_context(context)

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: pytest.FixtureDef) -> Iterator[None]:
        """What a shared fixture runs counts for each test that uses it."""
        if fixturedef.scope == "function" or not self._contexts:
            return (yield)
        self._enter(fixturedef.argname)
        try:
            return (yield)
        finally:
            self._contexts.pop()
            self._enter(self._contexts.pop())

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            print(f"Not used, as it cannot be imported: {report.nodeid}", file=sys.stderr)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if not report.passed:
            self._failed.add(report.nodeid)

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        self._config = session.config
        for item, following in zip(session.items, [*session.items[1:], None], strict=False):
            self._measure(item, following)
        self._coverage.stop()
        self._contexts.clear()
        data = self._coverage.get_data()
        self._lines = {
            path: {
                line: set().union(*(self._users[context] for context in contexts))
                for line, contexts in data.contexts_by_lineno(module.__file__).items()
            }
            for path, module in self._modules.items()
        }
        _clear_caches([*self._modules.values(), *(item.module for item in session.items)])
        self._functions = defaultdict(list)
        for function in gc.get_objects():
            if type(function) is FunctionType:
                code = function.__code__
                self._functions[code.co_filename, code.co_qualname, code.co_firstlineno].append(function)
        gc.freeze()
        self._empty_scratch()
        self._drop_slow_tests()
        self._work()
        return True

    def _measure(self, item: pytest.Item, following: pytest.Item | None) -> None:
        test = item.nodeid
        for context in (test, *item.fixturenames):
            self._users[context].add(test)
        _clear_caches(self._modules.values())
        self._enter(test)
        cpu_s, wall_s = time.process_time(), time.monotonic()
        item.ihook.pytest_runtest_protocol(item=item, nextitem=following)
        if test in self._failed:
            print(f"Not used, as it does not pass: {test}")
        else:
            self.items[test] = item
            self.cpu_s[test] = time.process_time() - cpu_s
            took = self.cpu_s[test], time.monotonic() - wall_s
            self.longest[item.path.name] = max(self.longest[item.path.name], took)

    def _drop_slow_tests(self) -> None:
        """A test may only have been the first to import a library, so a slow one is timed again."""
        for test in [test for test, cpu_s in self.cpu_s.items() if cpu_s > self.slowest_s / 4]:
            before_s = sum(os.times()[2:4])
            self._fork([test], False, None, [])
            self.cpu_s[test] = sum(os.times()[2:4]) - before_s
            if self.cpu_s[test] > self.slowest_s:
                print(f"Not used, as it takes {self.cpu_s.pop(test):.1f} s of CPU: {test}")
        for name, (_, wall_s) in self.longest.items():
            alike = (cpu_s for test, cpu_s in self.cpu_s.items() if self.items[test].path.name == name)
            self.longest[name] = max(alike, default=0.0), wall_s


class _Trial(_Plugin):
    """In a fork: logs each test as it starts, and ends the process at the first failure."""

    def __init__(self, suite: Suite, tests: list[str], log: Path) -> None:
        self._suite, self._tests, self._log = suite, tests, os.open(log, os.O_WRONLY)
        self._spare_s = 1.0
        self._begin(ON_IMPORT, 10.0, 120.0)

    def import_and_run(self, mutated: CodeType | None, scratch: Path) -> None:
        for name in [name for name in sys.modules if name.partition(".")[0] in PACKAGES]:
            del sys.modules[name]
        get_code = SourceFileLoader.get_code
        if mutated:
            SourceFileLoader.get_code = lambda loader, name: (
                mutated if loader.path == mutated.co_filename else get_code(loader, name)
            )
        self._spare_s = 4.0
        files = dict.fromkeys(test.partition("::")[0] for test in self._tests)
        pytest.main([*_PYTEST, f"--basetemp={scratch}", *files], [self])

    def run(self, collected: dict[str, pytest.Item]) -> None:
        items = [collected[test] for test in self._tests if test in collected]
        for item, following in zip(items, [*items[1:], None], strict=False):
            cpu_s, wall_s = self._suite.longest[item.path.name]
            self._begin(item.nodeid, self._spare_s + 3 * cpu_s, 60 + 10 * wall_s)
            item.ihook.pytest_runtest_protocol(item=item, nextitem=following)
        os.write(self._log, b"\n")
        os._exit(0)

    def _begin(self, test: str, cpu_s: float, wall_s: float) -> None:
        """Either timer ends the process. The one on the wall clock is only for deadlocks."""
        os.write(self._log, f"{test}\n".encode())
        signal.setitimer(signal.ITIMER_PROF, cpu_s)
        signal.setitimer(signal.ITIMER_REAL, wall_s)

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            os._exit(1)

    def pytest_runtestloop(self, session: pytest.Session) -> None:
        self.run({item.nodeid: item for item in session.items})

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call: pytest.CallInfo) -> None:
        if call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            os._exit(1)


def _nested(code: CodeType) -> Iterator[CodeType]:
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield inner
            yield from _nested(inner)


def _clear_caches(modules) -> None:
    """A result that `functools.cache` kept would hide a mutant."""
    for module in set(modules):
        for value in vars(module).values():
            if hasattr(type(value), "cache_clear") and value.__module__ == module.__name__:
                value.cache_clear()
