"""Delays that are shorter than `silence` must not make a sound shaft look stalled or reversed."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from bench.engine.control import operate
from bench.engine.feedback import feedback_check
from bench.engine.operator import Unattended
from tests.bench.engine.plant import Plant
from tests.bench.engine.test_feedback import ANGLE, PULSES, SPEED, spin, spinning

DELAY_S = 0.39


def delay_next(clock, device, method, seconds=DELAY_S):
    """The thread is held up after its next such call. A block then bears the time of its waking."""
    call = getattr(device, method)

    def delayed(*arguments):
        setattr(device, method, call)
        result = call(*arguments)
        clock.sleep(seconds)
        return replace(result, received_s=clock.now) if method == "read" else result

    setattr(device, method, delayed)


def on_plant(clock, steps):
    plant = Plant(clock)
    plant.broken, rig = True, plant.rig

    def confirmed(station):
        station.confirm("Go?")
        station.wait(0.3)
        steps(station, plant)
        station.wait(0.8)

    return operate(rig, rig.stands[""], confirmed, Unattended())


@pytest.mark.parametrize("lead_s", [0.0, 0.1, 0.2, 0.3, 0.33, 0.36])
@pytest.mark.parametrize(("before_rpm", "rpm"), [(0, 1), (1, 1), (0.05, 1.5), (1, 0.05)])
def test_a_late_block_of_angles_is_no_stall(clock, before_rpm, rpm, lead_s):
    def steps(station, plant):
        station.drive.turn(before_rpm)
        station.wait(0.6)
        delay_next(clock, plant.daq, "read")
        station.wait(lead_s)
        station.drive.turn(rpm)

    assert on_plant(clock, steps).reason == ""


def test_a_pause_after_a_lower_set_point_is_no_stall(clock):
    def steps(station, plant):
        station.drive.turn(1)
        station.wait(0.6)
        delay_next(clock, plant.drive, "turn")
        station.drive.turn(0.05)

    assert on_plant(clock, steps).reason == ""


def test_angles_from_before_a_reversal_are_no_reversed_wiring(clock):
    def steps(station, plant):
        station.drive.turn(1)
        station.wait(0.6)
        delay_next(clock, plant.daq, "read")
        station.wait(0.12)
        station.drive.halt()
        station.drive.turn(-1)

    assert on_plant(clock, steps).reason == ""


@pytest.mark.parametrize("channel", [PULSES, SPEED])
def test_a_silence_before_the_start_does_not_count_towards_a_stall(channel):
    """The samples pause from 1 s to 1.4 s. The drive starts then, and the reading follows 0.2 s later."""
    monitor = SimpleNamespace(device="daq", channel=channel)
    check = feedback_check(monitor, 0.4)
    for tick in range(50):
        monitor.delivered_s = monitor.sampled_s = (20 if 20 < tick <= 28 else tick) / 20
        monitor.reading = lambda tick=tick: 1800.0 * (tick > 32)
        assert check(tick / 20, 1800.0 * (tick > 28)) is None


@pytest.mark.parametrize("channel", [PULSES, SPEED])
def test_a_slow_reply_to_the_halt_is_no_dead_speed_sensor(clock, channel):
    bench = spinning(channel)
    delay_next(clock, bench.drive, "stop", 0.15)
    assert bench.run(spin).reason == ""


@pytest.mark.parametrize("channel", [ANGLE, PULSES, SPEED])
def test_a_stall_is_still_found_after_a_late_block(clock, channel):
    bench = spinning(channel)
    bench.sensor.scale = 0.0

    def steps(station):
        station.wait(0.5)
        delay_next(clock, bench.sensor, "read")
        spin(station)

    assert "stalled" in bench.run(steps).reason
    assert bench.drive.stopped_s[0] - bench.session.actuators["drive"].started_s < 0.95
