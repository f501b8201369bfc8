"""Puts the engine and the console's back end through random sequences of events, on virtual time.

`python -m benchmarks.sequences [--count N] [--seed N]`, with the `test` extra. A violation of a safety rule
is shrunk to its shortest sequence, and printed.
"""

import argparse
import time

from hypothesis import HealthCheck, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.bench.engine import sequences

MAX_EVENTS = 20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    options, began_s = parser.parse_args(), time.perf_counter()
    chosen = settings(
        max_examples=options.count // 2,
        stateful_step_count=MAX_EVENTS,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    for machine in (sequences.Script, sequences.Console):
        run_state_machine_as_test(seed(options.seed)(machine), settings=chosen)
    print(f"No violation, in {time.perf_counter() - began_s:.0f} s.")
    for name, count in sorted(sequences.COUNTS.items()):
        print(f"{count:>8}  {name}")


if __name__ == "__main__":
    main()
