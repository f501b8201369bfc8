"""Which turns before a trip of the vibration limit are held against the bearing. A turn takes 0.1 s."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from analysis.signals import Signal
from protocols.bearing import cut_short
from protocols.record import Recording
from tests.analysis.bearing.figures import ORDERS, diagnosis, reading

RATE_HZ = 200.0
RECIPE = SimpleNamespace(speed_rpm=600.0, specification=lambda: SimpleNamespace(orders=ORDERS))


@pytest.fixture(autouse=True)
def read_as_dented(monkeypatch):
    def read(signal, rpm, orders, tachometer_rpm):
        assert (rpm, orders) == (600, ORDERS)
        span_s = signal.start_s, signal.start_s + len(signal) / RATE_HZ
        return reading(name=span_s, diagnosis=diagnosis("inner", rpm=tachometer_rpm))

    monkeypatch.setattr(cut_short, "read", read)


def tripped(
    *, size=8.0, after=0.0, rpm=(600.0,), bound=10, rms=False, channel="vibration", without="", **more
):
    """A square wave of `size` about an offset until 3.9 s, and of `after` until 4 s. The stop is at 3 s."""
    time_s = np.arange(800) / RATE_HZ
    sizes = np.where(time_s < 3.9, size(time_s) if callable(size) else size, after)
    signals = {
        "vibration": Signal("vibration", 100 + sizes * (-1.0) ** np.arange(800), "m/s", RATE_HZ),
        "tach": Signal("tach", np.resize(rpm, 800), "rpm", RATE_HZ),
    }
    signals.pop(without, None)
    notes = {
        "stop": [{"t_s": 3.0, "status": "aborted", "reason": f"Limit: {channel} reached 11"}],
        "limit": [{"channel": channel, "bound": bound, "rms": rms}],
        "confirm": [{"t_s": 0.1}],
        "drive": [],
    } | more
    record = SimpleNamespace(recordings={"x": Recording("x", signals, {})}, notes=notes.get)
    return next((found for found, _ in cut_short._before_trip(record, RECIPE)), None)


@pytest.mark.parametrize(("start_s", "span_s"), [(0.5, (2, 3)), (2.1, (2.1, 3)), (2.9, (2.9, 3.75))])
def test_up_to_a_second_since_the_start_is_judged_and_at_least_7_5_turns(start_s, span_s):
    assert tripped(drive=[{"t_s": start_s}]).name == approx(span_s)


def knock(every):
    """Turns of 8, and now and then one of 40."""
    return lambda time_s: np.where(np.floor(10 * time_s + 1e-6) % 10 < every, 40.0, 8.0)


def spikes(time_s):
    """A peak of 3 in each turn, whose RMS is 0.95."""
    return np.where(np.arange(len(time_s)) % 20 < 2, 3.0, 0.0)


@pytest.mark.parametrize(
    ("facts", "held"),
    [
        ({"channel": "oil"}, False),
        ({"without": "tach"}, False),
        ({"without": "vibration"}, False),
        ({"confirm": []}, False),
        ({"rpm": (618.0,)}, True),
        ({"rpm": (600.0, 619.0)}, False),
        ({"size": 2.5, "bound": -10}, True),
        ({"size": 2.4}, False),
        ({"size": spikes}, True),
        ({"size": spikes, "rms": True}, False),
        ({"size": 2.5, "rms": True}, True),
        ({"size": knock(1)}, True),
        ({"size": knock(2)}, False),
        ({"size": knock(1), "bound": 40}, False),
        ({"size": lambda time_s: np.select([time_s < 2.8, time_s < 2.9], [4.0, 16.0], 16.0)}, True),
        ({"drive": [{"t_s": 3.25}], "size": 100.0, "after": 20.0}, True),
        ({"drive": [{"t_s": 3.3}], "size": 100.0, "after": 20.0}, False),
        ({"size": 10.0, "after": 3.0}, True),
        ({"size": 10.0, "after": 3.1}, False),
        ({"size": lambda time_s: np.where(time_s == 2.5, np.nan, 8.0)}, False),
    ],
)
def test_the_vibration_must_explain_the_trip_and_come_and_go_with_the_spindle(facts, held):
    assert (tripped(**facts) is not None) is held


def test_no_defect_or_crest_factor_is_believed_at_an_unsteady_speed():
    steady, unsteady = tripped(rpm=(591.0, 609.0)), tripped(rpm=(590.0, 609.0))
    assert (steady.diagnosis.defect, steady.diagnosis.rpm, steady.shape.crest_factor) == ("inner", 600, 3)
    assert (unsteady.diagnosis.defect, unsteady.shape) == ("none", None)


@pytest.mark.parametrize("confirmed", [[], [{"t_s": 0.25}]])
@pytest.mark.parametrize(("usual", "came"), [(8.0, True), (8.1, False)])
def test_half_the_level_for_0_6_s_since_the_start_is_enough(confirmed, usual, came):
    vibration = Signal("vibration", 4 * (-1.0) ** np.arange(200) * (np.arange(200) >= 50), "m/s", RATE_HZ)
    notes = {"confirm": confirmed, "drive": [{"t_s": 0.25}], "stop": [{"t_s": 0.85}]}
    assert cut_short._came_with_start(SimpleNamespace(notes=notes.get), vibration, 0.1, usual) is came
