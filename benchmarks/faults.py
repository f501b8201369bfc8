"""The fault campaign: seeded random faults over every protocol, through `rigbench run`.

python -m benchmarks.faults                 500 lasting, transient and paired faults, in warm worker processes
python -m benchmarks.faults --each          every named fault once, with `sim` and `run` as processes
"""

import argparse
import itertools
import multiprocessing
import re
import statistics
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

from benchmarks.campaign import cases, trial
from benchmarks.campaign.cases import KINDS, TESTS, Case
from benchmarks.campaign.judge import FAILURES, Finding, judge


def serve(pipe: Connection, apart: bool) -> None:
    attempt = trial.in_two_processes if apart else trial.in_this_process
    while case := pipe.recv():
        with tempfile.TemporaryDirectory(prefix="rigbench-fault-", ignore_cleanup_errors=True) as folder:
            pipe.send(judge(case, attempt(case, Path(folder))))


class Campaign:
    def __init__(self, supply: Iterator[Case], wanted: int, apart: bool, verbose: bool) -> None:
        self.findings: list[Finding] = []
        self._supply, self._left, self._apart, self._verbose = supply, wanted, apart, verbose
        self._lock = threading.Lock()

    def run(self, workers: int) -> None:
        threads = [threading.Thread(target=self._work, daemon=True) for _ in range(workers)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()

    def _work(self) -> None:
        """A worker that hangs or dies is counted as hung, and replaced."""
        context, case = multiprocessing.get_context("spawn"), self._next()
        while case:
            pipe, far_end = context.Pipe()
            worker = context.Process(target=serve, args=(far_end, self._apart), daemon=True)
            worker.start()
            far_end.close()
            finding = None
            while case and (finding is None or "hung" not in finding.failures):
                finding = _ask(pipe, case)
                self._record(finding)
                case = self._next()
            worker.kill()
            worker.join()

    def _next(self) -> Case | None:
        with self._lock:
            case = next(self._supply, None) if self._left else None
            self._left -= case is not None
            return case

    def _record(self, finding: Finding) -> None:
        with self._lock:
            self.findings.append(finding)
            self._left += not finding.fired
            if self._verbose or finding.failures or not finding.fired:
                print(_line(finding), flush=True)


def _ask(pipe: Connection, case: Case) -> Finding:
    try:
        pipe.send(case)
        if pipe.poll(trial.HUNG_S):
            finding: Finding = pipe.recv()
            return finding
    except (EOFError, OSError):
        return Finding(case, failures={"hung": "the worker died"})
    return Finding(case, failures={"hung": f"no end within {trial.HUNG_S:g} s"})


def _line(finding: Finding) -> str:
    failures = "; ".join(f"{kind.upper()}: {why}" for kind, why in finding.failures.items())
    took = "" if finding.unpowered_s is None else f" {finding.unpowered_s:.2f} s"
    return (
        f"{finding.case}: {failures or ('ok' if finding.fired else 'did not fire')}{took} | {finding.message}"
    )


def report(findings: list[Finding]) -> bool:
    """Returns whether all is well."""
    fired = [finding for finding in findings if finding.fired]
    stands = Counter(finding.case.stand for finding in fired)
    kinds = {finding.case.fault for finding in fired}
    print(f"\n{len(fired)} faults of {len(kinds)} kinds: {dict(stands)}")
    survived, cut_off = sum(each.survived for each in fired), sum(each.cut_off for each in fired)
    print(f"{dict(Counter(each.case.kind for each in fired))}; {survived} runs went on to their end")
    print(f"{cut_off} records end early at a failed device, with a gap that says so")
    print(f"{len(findings) - len(fired)} more fell outside the drive's running time, and do not count")
    failures = Counter(kind for finding in findings for kind in finding.failures)
    print(", ".join(f"{kind} {failures[kind]}" for kind in FAILURES))
    if times := [finding.unpowered_s for finding in fired if finding.unpowered_s is not None]:
        print(
            f"Fault to unpowered motor: median {statistics.median(times):.2f} s, longest {max(times):.2f} s"
        )
    return bool(fired) and not failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=500, help="how many faults must fire")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=3)
    parser.add_argument("--stand", action="append", choices=TESTS)
    parser.add_argument("--kind", action="append", choices=KINDS)
    parser.add_argument("--only", default="", metavar="REGEX", help="the cases whose description fits")
    parser.add_argument("--each", action="store_true")
    parser.add_argument("--verbose", action="store_true", help="print the sound cases too")
    options = parser.parse_args()
    stands, began_s = options.stand or list(TESTS), time.perf_counter()
    supply = (
        cases.each_named(stands)
        if options.each
        else cases.drawn(stands, options.seed, tuple(options.kind or KINDS))
    )
    chosen = (case for case in itertools.islice(supply, 10**6) if re.search(options.only, str(case)))
    campaign = Campaign(
        itertools.islice(chosen, 3 * options.cases), options.cases, options.each, options.verbose
    )
    campaign.run(options.workers)
    well = report(campaign.findings)
    print(f"{time.perf_counter() - began_s:.0f} s with {options.workers} workers")
    return 0 if well else 1


if __name__ == "__main__":
    raise SystemExit(main())
