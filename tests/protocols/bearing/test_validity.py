"""Each check of a measurement's validity, on both sides of its threshold."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from analysis.signals import Signal
from protocols.bearing import validity
from protocols.record import Recording
from tests.analysis.bearing.figures import levels, reading, shape


def signal(values, unit="m/s", rate_hz=1024.0, **more):
    return Signal("x", np.array(values, dtype=float), unit, rate_hz, **more)


def tach(starts, length, **properties):
    """Pulses of two samples, whose edges are half a sample before these samples."""
    values = np.zeros(length)
    values[[*starts, *np.add(starts, 1)]] = 5
    return signal(values, "V", start_s=8.0, properties=properties)


def rpm_of(*samples):
    return approx([60 * 1024 / count for count in samples])


def test_a_counters_readings_are_taken_in_either_direction():
    assert list(validity.speeds_rpm(signal([-1800, 1790], "rpm"))) == [1800, 1790]


def test_the_speed_of_each_whole_turn():
    assert validity.speeds_rpm(tach([10, 30, 55, 75], 90)) == rpm_of(20, 25, 20)
    assert validity.speeds_rpm(tach([10, 30], 40)) == rpm_of(20)
    assert validity.speeds_rpm(tach([10, 28, 50, 70, 95], 110, pulses_per_rev=2)) == rpm_of(40, 45)


@pytest.mark.parametrize(
    "pulses", [signal([0] * 50, "V"), tach([10], 40), tach([10, 30], 40, pulses_per_rev=2)]
)
def test_less_than_a_turn_has_no_speed(pulses):
    assert len(validity.speeds_rpm(pulses)) == 0


def test_a_silence_of_over_two_pulses_at_either_end_is_a_slow_turn():
    assert validity.speeds_rpm(tach([40, 60, 80], 120, pulses_per_rev=2)) == rpm_of(40)
    assert validity.speeds_rpm(tach([41, 61, 81], 123, pulses_per_rev=2)) == rpm_of(40, 81, 83)


def test_a_silence_of_just_two_pulses_is_not():
    pulses = tach([41, 61, 81], 100)
    pulses.samples[[40, 60, 80]] = 2.5
    assert validity.speeds_rpm(pulses) == rpm_of(20, 20)


def says(fault, words):
    return fault is None if words is None else words in fault


@pytest.mark.parametrize(
    ("speeds", "words"),
    [([1764, 1818], None), ([1800, 1763], "1763 rpm"), ([1819, 1800], "1819 rpm"), ([], "no speed")],
)
def test_every_turn_must_be_at_speed(speeds, words):
    assert says(validity.speed_fault(np.array(speeds), 1800), words)


def test_the_rate_must_reach_the_high_band():
    """At 1620 rpm the band ends at 9 kHz, which is 0.45 of 20 kHz."""
    assert validity.rate_fault(20_000, 1620) is None
    assert "needs 20000" in validity.rate_fault(19_999, 1620)


@pytest.mark.parametrize(
    ("um_s", "words"),
    [((30, 24, 18), None), ((30, 24, None), None), ((30.1, 0, 0), "low band"), ((0, 0, 18.1), "high band")],
)
def test_the_background_may_reach_its_share_of_each_limit(um_s, words):
    limits = SimpleNamespace(limits_um_s=(100, 80, 60))
    recipe = SimpleNamespace(max_background_percent=30, specification=lambda: limits)
    assert says(validity.background_fault(levels(*um_s), recipe), words)


@pytest.mark.parametrize(
    ("um_s", "words"), [((6, 6, 99), "does not rise"), ((None, 6.1, 1), None), ((6.1, 1, None), None)]
)
def test_one_band_must_more_than_double_when_the_spindle_turns(um_s, words):
    assert says(validity.sensor_fault(levels(*um_s), levels(3, 3, None)), words)


def test_a_signal_is_frozen_if_its_last_quarter_is():
    assert "frozen" in validity.frozen_fault(signal([*range(15), *[7] * 5]))
    assert validity.frozen_fault(signal([*[7] * 15, 8, *[7] * 4])) is None


@pytest.mark.parametrize(
    ("running", "lull", "count", "words"),
    [
        (30, 6, 8, None),
        (30, 5.9, 8, "drops out"),
        (30, 5.9, 6, None),
        (8, 4, 8, None),
        (8, 3.9, 8, "drops out"),
    ],
)
def test_a_dropout_is_two_turns_near_the_background_and_under_half_the_rest(running, lull, count, words):
    """A turn is 4 samples, and the background's RMS is 3."""
    amplitudes = np.array([*[running] * 19, *[lull] * count])
    values = amplitudes * (-1.0) ** np.arange(len(amplitudes))
    assert says(validity.dropout_fault(signal(values, rate_hz=120.0), signal([3, -3]), 1800), words)


def test_two_turns_are_counted_in_samples_and_may_be_the_whole_record():
    values = np.tile([30.0, -30.0], 2400)
    values[-1600:] = 0
    assert "drops out" in validity.dropout_fault(signal(values, rate_hz=24_000.0), signal([1e-3, 0]), 1800)
    assert validity.dropout_fault(signal([30, -30, 0, 0]), signal([3, -3]), 1800) is None


@pytest.mark.parametrize(
    ("values", "changes", "words"),
    [
        ([1, 2], {}, None),
        ([1, np.nan], {}, "gap"),
        ([1, 1], {"shape": None}, "never changes"),
        ([1, 2], {"shape": shape(clipped=True)}, "clipping"),
        ([1, 2], {"levels": None}, "too short"),
    ],
)
def test_what_is_wrong_with_a_record(values, changes, words):
    assert says(validity.record_fault(signal(values), reading(**changes)), words)


def test_a_gap_in_the_vibration_or_the_tachometer_is_a_fault():
    assert (
        validity.gap_fault(Recording("A1", {"vibration": signal([1]), "oil": signal([np.nan])}, {})) is None
    )
    for name in ("vibration", "tach"):
        assert f"{name} record has a gap" in validity.gap_fault(
            Recording("A1", {name: signal([1, np.nan])}, {})
        )
