"""`python -m benchmarks.mutation [AREA | FILE ...]`: how many small changes to the code the tests notice.

mutmut makes the mutants (`mutants` says which are left out). A mutant is killed if a test that runs its line
fails or hangs, and survives if none does or no test runs the line. The work is done on a copy of the
checkout. Exit status 1 if an area has under 90 % killed. Needs `fork`, so it does not run on Windows.
"""

import argparse
import json
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

from benchmarks.mutation.areas import AREAS, REAL_TIME, Group

TARGET = 0.9
ROOT = Path(__file__).resolve().parents[2]
CACHE = ROOT / ".mutation_cache"


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.mutation", description=__doc__)
    add = parser.add_argument
    add("targets", nargs="*", metavar="AREA | FILE[::NAME,...]", help=f"{', '.join(AREAS)}; by default all")
    add("--tests", nargs="+", metavar="PATH", help="test files or folders, in place of the area's")
    add("-k", default="", metavar="EXPRESSION", help="select among the tests, as in pytest")
    add("--survivors", action="store_true", help="try only the mutants that were not killed last time")
    add("--slowest", type=float, default=2.0, metavar="S", help="leave out tests that take more CPU time (2)")
    options = parser.parse_args()
    if not hasattr(os, "fork"):
        parser.error("mutation testing needs Linux or macOS")
    try:
        plan = _plan(options.targets or list(AREAS), options.tests)
    except ValueError as error:
        parser.error(str(error))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Keep what was found, and remove the copy.
    sys.stdout.reconfigure(line_buffering=True)
    missed = False
    with tempfile.TemporaryDirectory(prefix="mutation-") as folder:
        copy = Path(folder).resolve() / "checkout"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "dist", "runs", "*-pytest-*.pyc"))
        for area, groups in plan.items():
            wall_s, cpu_s = time.monotonic(), sum(os.times()[:4])
            counts = [_in_child(copy, group, options) for group in groups]
            killed, total = map(sum, zip(*counts, strict=True))
            took = f"{time.monotonic() - wall_s:.0f} s, {sum(os.times()[:4]) - cpu_s:.0f} s of CPU"
            print(f"== {area}: {_score(killed, total)} in {took}")
            missed |= killed < TARGET * total
    return int(missed)


def _plan(targets: list[str], tests: list[str] | None) -> dict[str, list[Group]]:
    """The groups of each area, with their patterns expanded. Single files make the area "files"."""
    plan, files = {}, defaultdict(list)
    for target in targets:
        if target in AREAS:
            plan[target] = [Group(_expand(g.sources), _expand(tests or g.tests)) for g in AREAS[target]]
            continue
        for source in _expand([target]) or [None]:
            if source is None or not _path(source).endswith(".py"):
                raise ValueError(f"{target} is neither an area ({', '.join(AREAS)}) nor a Python file")
            groups = (group for area in AREAS.values() for group in area)
            judges = next((g.tests for g in groups if _path(source) in map(_path, _expand(g.sources))), ())
            files[_expand(tests or judges)].append(source)
    if files:
        plan["files"] = [Group(tuple(sources), judges) for judges, sources in files.items()]
    for group in (group for groups in plan.values() for group in groups):
        if not group.tests:
            raise ValueError(f"no tests found for {', '.join(group.sources)}; name them with --tests")
    return plan


def _expand(patterns) -> tuple[str, ...]:
    found = []
    for pattern in patterns:
        path, mark, names = pattern.partition("::")
        matches = sorted(ROOT.glob(os.path.relpath(ROOT / path, ROOT)))
        found += [f"{match.relative_to(ROOT)}{mark}{names}" for match in matches]
    return tuple(found)


def _path(source: str) -> str:
    return source.partition("::")[0]


def _in_child(copy: Path, group: Group, options: argparse.Namespace) -> tuple[int, int]:
    context = multiprocessing.get_context("fork")
    counts = context.Array("i", 2, lock=False)
    child = context.Process(target=_try_group, args=(copy, group, options, counts))
    child.start()
    child.join()
    if child.exitcode:
        sys.exit(f"Could not test {', '.join(group.sources)}.")
    return counts[0], counts[1]


def _try_group(copy: Path, group: Group, options: argparse.Namespace, counts) -> None:
    from benchmarks.mutation.trials import Suite

    os.chdir(copy)
    sys.path.insert(0, str(copy))
    suite = Suite([_path(source) for source in group.sources], options.slowest)

    def work() -> None:
        for source in group.sources:
            killed, total = _try_file(suite, source, options.survivors)
            counts[0] += killed
            counts[1] += total

    suite.run(list(group.tests), f"not ({REAL_TIME})" + (f" and ({options.k})" if options.k else ""), work)


def _try_file(suite, source: str, only_survivors: bool) -> tuple[int, int]:
    from benchmarks.mutation.mutants import mutants

    path, _, names = source.partition("::")
    found = mutants(Path(path).read_text(encoding="utf-8"))
    found = [one for one in found if not names or {one.scope, one.scope.split(".")[0]} & {*names.split(",")}]
    cache = CACHE / f"{path.replace('/', '.')}.json"
    killers = json.loads(cache.read_text(encoding="utf-8")) if cache.exists() else {}
    survived = 0
    try:
        for mutant in found:
            if only_survivors and killers.get(mutant.key):
                continue
            tests, fresh = suite.covering(path, mutant)
            tests = _likeliest_first(tests, suite.cpu_s, mutant, found, killers)
            killers[mutant.key] = suite.killer(path, mutant, tests, fresh)
            if not killers[mutant.key]:
                survived += 1
                print(f"  {path}:{mutant.line}: {mutant.diff}{'' if tests else '  (no test runs it)'}")
    finally:
        CACHE.mkdir(exist_ok=True)
        partial = cache.with_suffix(f".{os.getpid()}")
        partial.write_text(json.dumps(killers, indent=0), encoding="utf-8")
        partial.replace(cache)
    if found:
        print(f"{path}: {_score(len(found) - survived, len(found))}")
    return len(found) - survived, len(found)


def _likeliest_first(tests: list[str], cpu_s: dict, mutant, neighbours: list, killers: dict) -> list[str]:
    """By cost over promise. A test promises more if it has killed this mutant, or others near it."""
    promise = Counter()
    for other in neighbours:
        near = 10 if other.statement.start == mutant.statement.start else other.scope == mutant.scope
        promise[killers.get(other.key)] += 1e6 if other is mutant else near + 0.05
    return sorted(tests, key=lambda test: cpu_s[test] / (0.2 + promise[test]))


def _score(killed: int, total: int) -> str:
    return f"{killed}/{total} killed ({100 * killed / max(total, 1):.1f} %)"


if __name__ == "__main__":
    sys.exit(main())
