"""Faults that end again, and those of motion that nobody asked for."""

import contextlib
import math
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.cli.sim import _fault
from drivers.sim.altivar import AltivarEmulator
from drivers.sim.delta_vfd import DeltaEmulator
from drivers.sim.faults import Fault, Faults
from drivers.sim.host import Simulator
from drivers.sim.motor import Motor
from drivers.sim.n6700 import N6700Emulator
from drivers.sim.ni import modules
from drivers.sim.sources import constant, value_at
from drivers.sim.transducer import Transducer
from tests.drivers.sim.test_plant import Clock
from tests.drivers.wiring import wired
from tests.rigs import until

TIMES = 100.25 + np.arange(8) / 2
both = pytest.mark.parametrize("kind", [DeltaEmulator, AltivarEmulator])


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", clock := Clock())
    return clock


def twice(name):
    """Present for the third, the sixth and the seventh of `TIMES`."""
    faults = Faults([Fault(name, 1.0, 0.5), Fault(name, 2.5, 1.0)])
    faults.drive_started(100.0)
    return faults


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("estop", Fault("estop")),
        ("estop@1e+1", Fault("estop", 10.0)),
        ("estop@1.5+0.25", Fault("estop", 1.5, 0.25)),
        ("load-on@connect:2+1", Fault("load-on", 2.0, 1.0, "connect")),
    ],
)
def test_the_option_is_read(text, fault):
    assert _fault(text) == fault


def test_a_fault_comes_and_goes_as_scheduled(clock):
    faults, seen = twice("estop"), []
    for clock.now in TIMES:
        seen.append((faults.latest(), faults.take("estop")))
    absent, begins, stays = (None, False), ("estop", True), ("estop", False)
    assert seen == [absent, absent, begins, absent, absent, begins, stays, absent]
    assert list(np.flatnonzero(faults.during("estop", TIMES))) == [2, 5, 6]


def test_a_test_can_inject_and_end_one_fault(clock):
    faults = Faults()
    for name in ("estop", "guard-open"):
        faults.inject(name)
        clock.now += 1
    faults.end("guard-open")
    assert faults.latest() == "estop" and faults.spans("guard-open") == ((101, 102),)


def test_a_fault_can_be_timed_from_the_connection(clock):
    faults = Faults([Fault("estop", 1.0, origin="connect"), Fault("guard-open", 1.0)])
    faults.drive_connected(100.0)
    faults.drive_connected(105.0)
    assert (faults.onset("estop"), faults.onset("guard-open")) == (101, math.inf)


def test_a_rehearsed_fault_takes_its_spans_to_the_rig_file():
    with Simulator(["torsion"], faults=[Fault("disk-full", 1, 0.5), Fault("disk-full", 3)]) as simulator:
        table = simulator.rig["rehearsal"]
    assert table == {"fault": "disk-full", "after_s": 1, "for_s": 0.5, "repeats": [{"after_s": 3}]}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("torque-frozen", [0, 10, 10, 30, 40, 40, 40, 70]),
        ("torque-reversed", [0, 10, -20, 30, 40, -50, -60, 70]),
        ("torque-overload", [0, 10, 200, 30, 40, 200, 200, 70]),
        ("torque-spike", [0, 10, 95, 30, 40, 95, 95, 70]),
    ],
)
def test_a_transducer_recovers(name, expected):
    transducer = Transducer(lambda times: 20 * (times - TIMES[0]), twice(name), 100.0)
    assert np.concatenate([transducer(TIMES[:6]), transducer(TIMES[6:])]) == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("encoder-stuck", [1, 3, 4, 5, 7, 8, 8, 9]),
        ("encoder-reversed", [1, 3, 3, 3, 5, 5, 3, 3]),
        ("encoder-scale-high", [2, 7, 12, 17, 22, 27, 32, 37]),
    ],
)
def test_an_encoder_counts_on_from_where_it_was(name, expected):
    faults = Faults({name: 0}) if "scale" in name else twice(name)
    assert list(modules.quadrature(lambda times: 4 * (times - 100), 90, faults)(TIMES)) == expected


def test_a_repaired_iepe_cable_settles_again():
    volts = modules.iepe(constant(0.1), twice("sensor-open"))(np.array([100.5, 101.01, 101.51, 200.0]))
    assert volts[1] > 5 and volts[2] < 0 and volts[[0, 3]] == pytest.approx(0.1)


spans = st.tuples(st.sampled_from(["motor-stalled", "motor-reversed"]), st.floats(0, 3), st.floats(0.01, 2))


@given(st.lists(spans, max_size=4))
def test_the_angle_stays_the_integral_of_the_speed(schedule):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "perf_counter", Clock())
        motor = Motor(Faults([Fault(*span) for span in schedule]), 10.0)
        motor.run(50.0)
    times = np.linspace(100, 105, 5001)
    assert motor.angle_deg(times) == pytest.approx(6e-3 * np.cumsum(motor.speed_rpm(times)), abs=0.6)


def test_a_shaft_that_coasts_turns_on_with_no_power(clock):
    motor = Motor(Faults({"shaft-coasts": 0}), 100.0, slip=0.0)
    motor.run(50.0)
    clock.now += 1
    motor.stop()
    assert not motor.powered and motor.speed_rpm(np.array([105.0, 109.0])) == pytest.approx([50, 0])


@contextlib.contextmanager
def opened(kind):
    faults = Faults()
    motor = Motor(faults, 100.0, ramp_s=0.01, stop_s=0.01, coast_s=0.01, slip=0.0)
    with wired(kind(motor, faults)) as drive:
        drive.open()
        yield drive, faults, motor


def reaches(drive, rpm):
    until(lambda: (status := drive.poll()).output == pytest.approx(rpm) and status.active == bool(rpm), 5)


@both
@pytest.mark.parametrize(
    ("name", "rpm"), [("drive-fast", 30), ("drive-runaway", 100), ("drive-reversed", -20)]
)
def test_a_drive_disobeys_and_obeys_again(kind, name, rpm):
    with opened(kind) as (drive, faults, _):
        drive.turn(20.0)
        faults.inject(name)
        reaches(drive, rpm)
        faults.end(name)
        reaches(drive, 20)


@both
@pytest.mark.parametrize(("name", "after_stop"), [("drive-keypad", 0), ("drive-second-master", 50)])
def test_a_drive_is_started_from_elsewhere(kind, name, after_stop):
    with opened(kind) as (drive, faults, _):
        faults.inject(name)
        reaches(drive, 50)
        drive.stop()
        time.sleep(0.03)
        reaches(drive, after_stop)
        faults.end(name)
        reaches(drive, 0)


def test_a_shaft_is_turned_with_the_drive_at_rest():
    with opened(DeltaEmulator) as (drive, faults, motor):
        for change, rpm in ((faults.inject, 25), (faults.end, 0)):
            change("shaft-turned")
            until(lambda rpm=rpm: value_at(motor.speed_rpm, time.perf_counter()) == rpm, 5)
            assert not drive.poll().active


def test_a_load_is_switched_on_at_its_panel():
    with wired(N6700Emulator(faults := Faults(), "N", 100.0, lag_s=0.001)) as load:
        load.open()
        faults.inject("load-on")
        reaches(load, 50)
        faults.end("load-on")
        until(lambda: not load.poll().active, 5)
