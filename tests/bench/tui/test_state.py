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


def test_the_angle_goes_on_over_a_new_connection_until_it_is_zeroed():
    state = State()

    def shown(angle, *before):
        for message in (*before, live(angle=angle)):
            state.take(message)
        return state.live["channels"]["angle"]["value"]

    connected, zeroed = {"kind": "rig"}, {"kind": "event", "event": {"kind": "tare", "channel": "angle"}}
    assert [shown(12), shown(0, connected), shown(-2), shown(0, connected), shown(0, zeroed)] == [
        12,
        12,
        10,
        10,
        0,
    ]
    assert [shown(30), shown(31, connected)] == [30, 31], "an absolute encoder needs no help"
    state.begin_test()
    assert shown(0, connected, {"kind": "event", "event": {"kind": "start"}}) == 0


def test_an_engine_that_dies_while_the_shaft_turns_leaves_it_in_doubt():
    state = State()
    state.take(live() | {"turning": True})
    state.take({"kind": "ended", "text": ""})
    assert state.motion == "unknown"
