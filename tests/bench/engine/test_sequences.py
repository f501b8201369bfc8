"""The short form. `python -m benchmarks.sequences` runs 10,000."""

import pytest
from hypothesis import settings
from hypothesis.stateful import run_state_machine_as_test

from tests.bench.engine import sequences


@pytest.mark.parametrize("machine", [sequences.Script, sequences.Console])
def test_no_sequence_of_events_breaks_a_safety_rule(machine):
    before = sequences.COUNTS["motion commands"]
    run_state_machine_as_test(machine, settings=settings(max_examples=50, stateful_step_count=12))
    assert sequences.COUNTS["motion commands"] > before + 20
