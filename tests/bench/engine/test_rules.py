"""The safety rules, one by one, on scripted devices."""

import threading
import time
from contextlib import suppress

import numpy as np
import pytest

from bench.config.limits import Limit
from bench.engine.operator import Unattended
from bench.store.record import StoredRun
from bench.store.writer import RunWriter
from drivers.roles import Channel
from protocols.station import Stopped
from tests.bench.engine.fakes import Bench, Sensor

pytestmark = pytest.mark.usefixtures("clock")


def one_sample(value):
    return {"samples": {"torque": np.array([0.1, 0.2, value, 0.1])}}


@pytest.mark.parametrize(
    ("block", "status", "cause"),
    [
        (one_sample(500.5), "aborted", "amplifier: torque reached 500.5 N·m"),
        (one_sample(-500.5), "aborted", "amplifier: torque reached -500.5 N·m"),
        (one_sample(np.nan), "fault", "amplifier: torque is not a number"),
        (one_sample(np.inf), "fault", "amplifier: torque is not a number"),
        ({"fault": "overload"}, "fault", "amplifier: overload"),
        ({"nonsense": 1}, "fault", "amplifier: the driver failed with TypeError"),
    ],
)
def test_one_bad_sample_stops_every_actuator(block, status, cause):
    bench = Bench()
    stop = bench.while_turning(lambda station: bench.sensor.script.put(block))
    assert stop.status == status
    assert stop.reason.startswith(cause)
    assert bench.drive.output == bench.load.output == 0


def test_a_frozen_value_stops():
    bench = Bench(frozen_s=0.1)
    stop = bench.while_turning(lambda station: setattr(bench.sensor, "noise", 0.0))
    assert (stop.status, bench.drive.output) == ("fault", 0)
    assert "frozen" in stop.reason


def test_a_sensor_that_dies_at_the_very_end_spoils_the_run():
    bench = Bench(frozen_s=0.2)

    def steps(station):
        bench.sensor.noise = 0.0
        station.wait_until(
            lambda new: not new["torque"].any() and not station.recent("torque", 0.03).values.any()
        )

    assert "frozen" in bench.run(steps).reason


def test_a_limit_sees_the_load_that_was_tared_away():
    bench = Bench()
    bench.sensor.level["torque"] = 400

    def mischief(station):
        station.tare("torque", 0.05)
        assert station.reading("torque") == pytest.approx(0, abs=0.1)
        bench.sensor.level["torque"] = 501

    assert "beyond its limit" in bench.while_turning(mischief).reason


def test_an_rms_limit_ignores_the_offset():
    bench = Bench(Sensor(Channel("shake", "m/s^2", 1000.0, "vibration")), {"shake": Limit(rms=1.0)})
    bench.sensor.level["shake"] = 10

    def mischief(station):
        station.wait(0.2)
        bench.sensor.noise = 2.0

    assert "RMS" in bench.while_turning(mischief).reason
    assert bench.sensor.noise == 2.0


def test_a_drive_that_will_not_stop_neither_skips_the_load_nor_is_kept_alive():
    bench = Bench()

    def mischief(station):
        bench.drive.answers = False
        raise RuntimeError

    bench.while_turning(mischief)
    assert bench.load.output == 0
    assert "poll" not in bench.drive.log[bench.drive.log.index("stop") :]
    assert "vfd did not acknowledge the stop" in bench.warnings[0]


def test_a_drive_that_runs_on_after_its_stop_spoils_the_run():
    bench = Bench()
    bench.drive.obeys = False

    def steps(station):
        station.confirm("Go?")
        station.drive.turn(1)

    stop = bench.run(steps)
    assert stop.status == "fault"
    assert "kept running" in stop.reason


def test_a_stop_is_latched():
    bench, tried = Bench(), threading.Event()

    def stubborn(station):
        bench.latch.trip("aborted", "STOP")
        with suppress(Stopped):
            station.confirm("Again?")
        with suppress(Stopped):
            station.drive.turn(2)
        tried.set()

    assert bench.while_turning(stubborn).reason == "STOP"
    assert tried.wait(5)
    assert bench.drive.log.count("go") == 1


def test_neither_a_hung_protocol_nor_a_hung_screen_holds_up_a_stop():
    bench, release = Bench(), threading.Event()

    def hang(station):
        bench.sensor.script.put(one_sample(600))
        release.wait()

    stop = bench.while_turning(hang, observer=lambda message: release.wait())
    release.set()
    assert (stop.status, bench.drive.output) == ("aborted", 0)


@pytest.mark.parametrize(
    ("confirm", "yes", "rpm", "cause"),
    [
        (False, True, 1, "operator's confirmation"),
        (True, False, 1, "did not confirm"),
        (True, True, 3.1, "limit of 3 rpm"),
    ],
)
def test_motion_is_refused(confirm, yes, rpm, cause):
    bench = Bench()

    def steps(station):
        if confirm:
            station.confirm("Go?")
        station.drive.turn(rpm)

    assert cause in bench.run(steps, Unattended(yes=yes)).reason
    assert "go" not in bench.drive.log


def test_the_watchdog_is_read_back_before_every_start():
    bench = Bench()

    def steps(station):
        station.confirm("Go?")
        for _ in range(2):
            station.drive.turn(1)
            station.drive.halt()

    assert bench.run(steps).status == "completed"
    assert [entry for entry in bench.drive.log if entry != "poll"][1:7] == ["arm", "go", "stop"] * 2


def test_a_drive_with_a_slow_watchdog_never_starts():
    bench = Bench(watchdog_s=0.4)
    assert "watchdog" in bench.while_turning(lambda station: None).reason
    assert "go" not in bench.drive.log


def test_a_guard_may_open_at_rest_but_cancels_the_confirmation():
    bench = guarded()

    def steps(station):
        station.confirm("Go?")
        for level in (0.0, 1.0):
            bench.sensor.level["guard"] = level
            station.wait_until(lambda new, level=level: any(abs(new["guard"] - level) < 0.5))
        station.drive.turn(1)

    assert "guard was opened" in bench.run(steps).reason
    assert "go" not in bench.drive.log


def test_a_stalled_disk_delays_no_limit_and_loses_nothing(tmp_path):
    bench = Bench(disk_write_s=30)
    writer = RunWriter(tmp_path, {"sample": "S", "protocol": "torsion", "simulated": True})

    def until_stopped():
        while "stop" not in bench.drive.log:
            time.sleep(0.01)

    def steps(station):
        station.confirm("Go?")
        with station.recording():
            station.drive.turn(1)
            writer.before_flush = until_stopped
            station.wait(0.3)
            bench.sensor.script.put({"lost": 3})
            bench.sensor.script.put(one_sample(600))
            station.wait(5)

    assert bench.run(steps, writer=writer).status == "aborted"
    run = StoredRun(writer.finish("aborted"))
    values, (gap,) = run.signal("torque").values, run.notes("gap")
    assert np.nanmax(values) == 600
    assert list(np.flatnonzero(np.isnan(values))) == [gap["index"] + n for n in range(3)]


def test_the_seconds_before_a_trip_are_kept_even_if_nothing_was_recording(tmp_path):
    bench = Bench()
    writer = RunWriter(tmp_path, {"sample": "S", "protocol": "torsion", "simulated": True})
    bench.while_turning(lambda station: bench.sensor.script.put(one_sample(600)), writer=writer)
    assert StoredRun(writer.finish("aborted")).signal("torque", "before-stop").values.max() == 600


def guarded():
    return Bench(Sensor(Channel("guard", "", 1000.0, "switch", noisy=False)))


def test_no_load_is_applied_while_a_guard_is_open():
    bench = guarded()
    bench.sensor.level["guard"] = 0.0
    assert "guard is open" in bench.while_turning(lambda station: None).reason
    assert "go" not in bench.load.log


def test_a_guard_that_opens_while_the_drive_is_being_armed_prevents_the_start():
    bench = guarded()

    def arm():
        bench.sensor.level["guard"] = 0.0
        time.sleep(0.2)
        return 0.5

    def steps(station):
        station.confirm("Go?")
        bench.drive.arm = arm
        station.drive.turn(1)
        station.wait(5)

    assert "guard was opened" in bench.run(steps).reason
    assert "go" not in bench.drive.log
