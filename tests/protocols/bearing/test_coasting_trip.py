"""A vibration limit trips, and the record ends before the spindle is at rest."""

from types import SimpleNamespace

import numpy as np
import pytest

from analysis.bearing.reading import levels_of
from analysis.signals import Signal
from analysis.uncertainty import Accuracy
from bench.config.recipe import load_recipe
from protocols.bearing.cut_short import failures
from protocols.record import Recording
from tests.analysis.bearing.signals import RATE_HZ, noise, times, tone

RECIPE = load_recipe("bearing-6205").values
QUIET = levels_of(Signal("vibration", 1e-6 * noise(0.5), "m/s", RATE_HZ), 1800)


@pytest.mark.parametrize(
    ("commands_s", "loud_s", "fails"),
    [
        ([1.0], 1.1, True),
        ([1.0, 2.5], 1.1, True),
        ([0.05, 0.1, 1.0], 1.8, True),
        ([1.0], 2.1, False),
        ([1.0], 0.9, False),
        ([2.39], 2.4, True),
        ([2.41], 2.42, False),
    ],
)
def test_it_fails_only_if_the_vibration_came_with_the_start(commands_s, loud_s, fails):
    """The bearing is confirmed at 0.5 s, and the stop comes at 3 s."""
    values = 1e-6 * noise(3) + tone(1000, 500e-6, 3) * (times(3) >= loud_s)
    signals = {
        "vibration": Signal("vibration", values, "m/s", RATE_HZ),
        "tach": Signal("tach", np.full(300, 1790.0), "rpm", 100),
    }
    notes = {
        "confirm": [{"t_s": 0.5}],
        "drive": [{"t_s": t_s} for t_s in commands_s],
        "stop": [{"t_s": 3.0, "status": "aborted", "reason": "daq: vibration reached 0.0005 m/s"}],
        "limit": [{"channel": "vibration", "bound": 4.9e-4, "rms": True}],
    }
    record = SimpleNamespace(
        recordings={"before-stop": Recording("before-stop", signals, {})},
        notes=notes.__getitem__,
        accuracy=lambda channel: Accuracy(),
    )
    assert bool(failures(record, RECIPE, QUIET)) is fails
