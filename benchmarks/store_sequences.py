"""Puts real stores and lots through random sequences of runs, amendments, damage and merges.

`python -m benchmarks.store_sequences [--count N] [--seed N]`, with the `test` extra. A violation of a record
rule is printed with its sequence.
"""

import argparse
import time
import traceback

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.bench.lots.machine import StoreAndLots

MAX_EVENTS = 10
BATCH = 200


class Counted(StoreAndLots):
    sequences = checks = 0

    def check(self, site: str) -> None:
        Counted.checks += 1
        super().check(site)

    def teardown(self) -> None:
        Counted.sequences += bool(self.tallies)
        super().teardown()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    options, began_s, violations = parser.parse_args(), time.perf_counter(), 0
    while Counted.sequences < options.count:
        chosen = settings(
            max_examples=min(BATCH, options.count - Counted.sequences),
            stateful_step_count=MAX_EVENTS,
            phases=[Phase.generate],
            deadline=None,
            database=None,
            suppress_health_check=list(HealthCheck),
        )
        try:
            run_state_machine_as_test(seed(f"{options.seed}-{Counted.sequences}")(Counted), settings=chosen)
        except Exception:
            traceback.print_exc()
            violations += 1
        done = f"{Counted.sequences} sequences, {Counted.checks} events checked, {violations} violations"
        print(f"{done}, in {time.perf_counter() - began_s:.0f} s", flush=True)
    return int(bool(violations))


if __name__ == "__main__":
    raise SystemExit(main())
