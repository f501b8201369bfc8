"""Telling a tooth's impact from a knock, on records with impacts at chosen angles."""

import numpy as np
import pytest
from pytest import approx

from analysis.gear import life
from analysis.gear.impacts import _revolutions, struck_gear
from analysis.gear.train import Train
from analysis.signals import Signal
from tests.analysis.gear.test_findings import RATING, duty

RATE_HZ = 8000
TIMES = np.arange(2 * RATE_HZ) / RATE_HZ
WHEEL = 50 / 40


def struck(impacts, stop_s=1.0, slows=0.0, ppr=None, teeth="40:50", gap=None, from_s=0.9, volts=5):
    """`impacts` are heights by turn of the first shaft, which makes 10 a second. The rest is ±1 about 7."""
    late = np.clip(TIMES - stop_s, 0, 10 / slows if slows else None)
    revs = 10 * np.minimum(TIMES, stop_s) + 10 * late - slows * late**2 / 2
    values = 7 + np.resize([1.0, 0.0, -1.0, 0.0], len(TIMES))
    for turn, height in impacts.items():
        values[np.searchsorted(revs, turn)] = 7 + height
    if gap:
        values[(gap[0] < TIMES) & (gap[1] > TIMES)] = np.nan
    pulses = volts * ((revs * (ppr or 1) + 0.001) % 1 < 0.3)
    tach = Signal("tach", pulses, "V", RATE_HZ, properties={"pulses_per_rev": ppr} if ppr else {})
    gear = struck_gear(Signal("v", values, rate_hz=RATE_HZ), tach, Train.parse(teeth), from_s, stop_s)
    return gear and gear.teeth


@pytest.mark.parametrize(
    ("impacts", "teeth"),
    [
        ({7.5: 9, 8.5: 9, 9.5: -9}, 40),
        ({8.5: 9, 9.5: 9, 10.5: 9}, 40),
        ({9.5: 9, 10.5: 9, 11.5: 9}, 40),
        ({9.5 - 2 * WHEEL: 9, 9.5 - WHEEL: 9, 9.5: 9}, 50),
        ({9.5: 90}, None),
        ({8.5: 9, 9.5: 9}, None),
        ({9.5: 9, 10.5: 9}, None),
        ({6.5: 9, 7.5: 9, 9.5: 9, 11.5: 9, 12.5: 9}, None),
        ({5.5: 9, 6.5: 9, 7.5: 9}, None),
        ({10.5: 9, 11.5: 9, 12.5: 9}, None),
        ({7.5: 2, 8.5: 2, 9.5: 2}, 40),
        ({7.5: 1.9, 8.5: 2, 9.5: 2}, None),
        ({7.5: 9, 8.5: 9, 9.5: 29}, 40),
        ({7.5: 9, 8.5: 9, 9.5: 31}, None),
        ({7.5: 9, 8.5: 9, 9.5: 9, 9.8: 90}, None),
        ({7.5: 9, 8.53: 9, 9.5: 9}, 40),
        ({7.5: 9, 8.545: 9, 9.5: 9}, None),
        ({7.5: 9, 8.5: 9, 8.57: 8, 9.5: 9}, 40),
        ({7.5: 9, 8.5: 9, 8.585: 8, 9.5: 9}, None),
        ({7.5: 9, 8.5: 9, 8.95: 8, 9.5: 9}, None),
        ({7.5: 9, 6.95: 8, 8.5: 9, 9.5: 9}, 40),
        ({9.5: 9, 10.5: 9, 11.63: 9}, 40),
        ({9.5: 9, 10.5: 9, 11.645: 9}, None),
    ],
)
def test_an_impact_must_come_alone_at_one_angle_on_three_turns_in_a_row(impacts, teeth):
    assert struck(impacts) == teeth


def test_a_tooth_that_breaks_is_known_by_the_turns_after_the_stop():
    """The shaft stops at 11.9 turns, so the third impact comes after the last pulse."""
    assert struck({9.4: 9, 10.4: 9, 11.4: 9}, slows=100 / 3.8) == 40
    assert struck({9.4: 9, 10.4: 9, 11.2: 9}, slows=100 / 3.8) is None


def test_more_pulses_place_an_impact_more_closely():
    assert struck({9.5: 9, 10.5: 9, 11.555: 9}, ppr=4) == 40
    assert struck({9.5: 9, 10.5: 9, 11.57: 9}, ppr=4) is None


def test_a_small_gear_keeps_a_rest_to_compare_with():
    assert struck({7.5: 9, 8.5: 9, 9.5: 9}, teeth="6:50") == 6
    assert struck({7.5: 9, 8.5: 9, 8.77: 8, 9.5: 9}, teeth="6:50") is None


def test_gaps_and_a_dead_tachometer_show_nothing():
    impacts = {7.5: 9, 8.5: 9, 9.5: 9}
    assert struck(impacts, gap=(0.2, 0.3)) == 40
    assert struck(impacts, gap=(0.84, 0.86)) is struck(impacts, gap=(0.85, 1.1)) is None
    assert struck(impacts, volts=0) is None


def test_the_life_left_allows_for_growth():
    heights = (0.2, 0.4, 0.6, 0.8, 1.0)
    duties = [duty(10, height) for height in heights]
    forecast = life.forecast(duties, RATING)
    assert forecast.hours_left == approx(life.hours_left(duties, RATING, growing=True)[1])
    assert forecast.low[0] < forecast.hours_left[0] < forecast.high[0]
    assert forecast.hours_left[0] < 0.7 * life.hours_left(duties, RATING)[1][0]


@pytest.mark.parametrize(("slows", "rests_at"), [(20, 2.5), (0, 1e9)])
def test_the_angle_goes_on_after_the_last_pulse_as_the_shaft_was_slowing(slows, rests_at):
    """Three pulses, at 0.1, 1.1 and 2.1 turns. The shaft cannot have passed a fourth, or turned back."""
    until = np.minimum(TIMES, 10 / slows) if slows else TIMES
    revs = np.minimum(10 * until - slows * until**2 / 2, rests_at) - 0.1
    tach = Signal("tach", 5.0 * ((revs % 1 < 0.3) & (revs < 2.5)), "V", RATE_HZ)
    found = _revolutions(tach, TIMES)
    assert np.isnan(found[revs < -0.002]).all()
    assert found[revs > 2] == approx(np.minimum(revs[revs > 2], 3), abs=0.01)
    assert found[(revs > 0.002) & (revs < 2)] == approx(revs[(revs > 0.002) & (revs < 2)], abs=0.02)
