"""What the header says of the machine."""

import pytest

from bench.tui.state import State
from tests.bench.tui.helpers import live


@pytest.mark.parametrize(
    ("flags", "fresh", "stale"),
    [
        ({}, "rest", "unknown"),
        ({"turning": True}, "turning", "unknown"),
        ({"moving": True, "turning": True}, "moving", "unknown"),
        ({"stopped": True}, "connecting", "connecting"),
        ({"stopped": True, "turning": True}, "turning", "unknown"),
        ({"stopped": True, "moving": True}, "moving", "unknown"),
        ({"devices": {"drive": "connecting"}}, "connecting", "unknown"),
        ({"devices": {"drive": "ok", "daq": "connecting"}, "moving": True}, "moving", "unknown"),
    ],
)
def test_at_rest_needs_fresh_readings_of_a_shaft_that_stands_still(flags, fresh, stale):
    state = State()
    state.take(live() | flags)
    assert state.motion == fresh
    state.heard_s -= 1.1
    assert state.motion == stale


def test_an_engine_that_dies_while_the_shaft_turns_leaves_it_in_doubt():
    state = State()
    state.take(live() | {"turning": True})
    state.take({"kind": "ended", "text": ""})
    assert state.motion == "unknown"
