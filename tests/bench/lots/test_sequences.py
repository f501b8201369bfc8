from hypothesis import settings
from hypothesis.stateful import run_state_machine_as_test

from .machine import StoreAndLots


def test_the_record_rules_hold_over_sequences_of_events():
    run_state_machine_as_test(StoreAndLots, settings=settings(max_examples=20, stateful_step_count=10))
