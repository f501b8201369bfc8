"""What a protocol can do with its `Station`, and how each way of ending is reported."""

import errno
from dataclasses import replace

import numpy as np
import pytest

from analysis.errors import InputError
from bench.config.calibration import Calibration
from bench.config.limits import Limit
from bench.config.rig import DIALS
from bench.engine import control
from bench.engine.latch import Latch, Stop
from bench.engine.operator import Prompt, Unattended
from bench.store.record import StoredRun
from bench.store.writer import RunWriter
from drivers.roles import Channel
from protocols.conditions import above
from protocols.station import BenchFaultError, Stopped
from tests.bench.engine.fakes import Bench, Person, Sensor

pytestmark = pytest.mark.usefixtures("clock")
ANGLE = Channel("angle", "deg", 1000.0, "position", resolution=0.01, pulses_per_rev=9)


@pytest.fixture
def writer(tmp_path):
    writer = RunWriter(tmp_path, {"sample": "S", "protocol": "torsion", "simulated": True})
    yield writer
    writer.abandon()


def result_of(steps, bench=None, **options):
    results = []
    stop = (bench or Bench()).run(lambda station: results.append(steps(station)), **options)
    assert stop == Stop("completed")
    return results[0]


def tare_while_recording(station):
    with station.recording():
        with station.recording(name="inner"):
            station.wait(0.01)
        station.tare("torque")


def two_channels():
    return Bench(Sensor(Channel("torque", "N*m", 1000.0), ANGLE))


@pytest.mark.parametrize(
    ("error", "status", "reason"),
    [
        (Stopped("Enough."), "aborted", "Enough."),
        (Stopped(), "aborted", "Stopped by the protocol."),
        (BenchFaultError("It slips."), "fault", "It slips."),
        (InputError("Too fast"), "fault", "Too fast."),
        (OSError(errno.ENOSPC, "Full"), "fault", f"disk: [Errno {errno.ENOSPC}] Full."),
        (OSError(5, "Bad", "f"), "fault", "disk: [Errno 5] Bad: 'f'."),
        (OSError("Gone."), "fault", "protocol: Gone."),
        (
            SystemExit(),
            "fault",
            "protocol: it failed with SystemExit(); the traceback is in the run's events.",
        ),
    ],
)
def test_however_a_protocol_fails_the_machine_stops(error, status, reason):
    bench = Bench()

    def fail(station):
        raise error

    assert bench.while_turning(fail) == Stop(status, reason)
    assert bench.noted("stop") == [{"status": status, "reason": reason}]
    assert bench.noted("stopped") == [{"device": name, "confirmed": True} for name in ("vfd", "supply")]
    assert bench.drive.output == bench.load.output == 0
    assert ["SystemExit" in e["traceback"] for e in bench.noted("exception")] == [True] * ("Exit" in reason)


@pytest.mark.parametrize(
    ("device", "level", "cause"),
    [
        ("drive", 3, ""),
        ("drive", -2, ""),
        ("drive", 3.01, "3.01 rpm is beyond the drive's limit of 3 rpm."),
        ("drive", -2.01, "-2.01 rpm is beyond the drive's limit of -2 rpm."),
        ("drive", np.nan, "nan rpm is beyond the drive's limit of 3 rpm."),
        ("load", -1, "-1 N is beyond the load's limit of 0 N."),
    ],
)
def test_a_demand_beyond_its_limit_is_refused(device, level, cause):
    bench = Bench(limits={"drive": Limit(-2, 3)})
    assert bench.run(lambda s: (s.confirm("Go?"), getattr(s, device).apply(level))).reason == cause
    assert getattr(bench, device).levels == ([] if cause else [level])


def test_commands_reach_their_device_before_they_return_and_are_noted():
    bench = Bench()

    def steps(station):
        station.load.release()
        station.confirm("Go?")
        station.load.apply(50)
        station.drive.turn(-2)
        seen = [station.drive.speed_rpm, bench.load.output]
        station.load.release()
        station.drive.halt()
        return [*seen, station.drive.speed_rpm, bench.load.output]

    assert result_of(steps, bench) == [-2, 50, 0, 0]
    assert bench.noted("drive") == [{"level": level, "unit": "rpm"} for level in (-2, 0)]
    assert bench.noted("load") == [{"level": level, "unit": "N"} for level in (0, 50, 0)]


def test_a_halt_waits_for_the_ramp(clock):
    bench = Bench()

    def ramp_down():
        while bench.drive.output > 0:
            clock.sleep(0.1)
            bench.drive.output -= 0.125

    def steps(station):
        station.confirm("Go?")
        station.drive.turn(1)
        bench.drive.obeys = False
        clock.spawn(ramp_down)
        station.drive.halt()
        return bench.drive.output

    assert result_of(steps, bench) == 0


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        (lambda station: station.reading("speed"), "the rig has no channel 'speed'."),
        (lambda station: station.load.release(), "the rig has no load."),
        (lambda station: station.stored(), "nothing is stored outside a run."),
        (tare_while_recording, "cannot be tared"),
        (lambda s: (r := s.recording(), r.__enter__(), s.recording().__enter__()), "named 'signals'"),
    ],
)
def test_a_protocols_mistake_is_a_fault(steps, cause):
    bench = Bench()
    del bench.stand.devices["supply"]
    stop = bench.run(steps)
    assert (stop.status, cause in stop.reason) == ("fault", True)


def test_every_call_raises_after_a_stop():
    bench, raised = Bench(), []
    calls = [
        *(lambda s: s.step("x"), lambda s: s.show("x"), lambda s: s.note("x"), lambda s: s.enter()),
        *(lambda s: s.wait(0), lambda s: s.measured(), lambda s: s.offer("?"), lambda s: s.reading("torque")),
    ]

    def steps(station):
        bench.latch.trip("aborted", "STOP")
        for call in calls:
            with pytest.raises(Stopped, match="STOP"):
                call(station)
            raised.append(call)

    bench.run(steps)
    assert raised == calls


def test_the_station_describes_its_stand(clock):
    bench = two_channels()
    bench.stand.limits["angle"] = Limit()
    bench.stand.channels["angle"] = replace(ANGLE, rate_hz=999.0)  # The device has coerced it.

    def steps(station):
        began_s, limits = station.elapsed_s, [station.limit(n) for n in ("torque", "angle", "other")]
        station.wait(2)
        return began_s, station.elapsed_s, limits, station.channels["angle"], station.by_hand, station.machine

    near = [pytest.approx(seconds, abs=0.03) for seconds in (0.02, 2.02)]
    assert result_of(steps, bench) == (*near, [500, None, None], ANGLE, False, bench.stand.machine)


def test_a_tare_zeroes_readings_and_conditions_and_adds_up():
    bench = two_channels()

    def steps(station):
        tares = []
        for level in (10, 25):
            bench.sensor.level["angle"] = level
            station.wait(0.05)
            tares.append(station.tare("angle"))
        bench.sensor.level["angle"] = 30
        met = [station.wait_until(above("angle", level), timeout_s=0.1) is not None for level in (4, 6)]
        return tares, met, station.recent("angle", 0.1), station.elapsed_s

    tares, met, recent, at_s = result_of(steps, bench)
    assert (tares, met) == (pytest.approx([10, 25], abs=0.01), [True, False])
    assert recent.values == pytest.approx(np.full(100, 5), abs=0.05)
    assert (recent.name, recent.unit, recent.rate_hz) == ("angle", "deg", 1000)
    assert recent.start_s == pytest.approx(at_s - 0.1, abs=0.002)
    assert recent.properties == {"kind": "position", "resolution": 0.01, "pulses_per_rev": 9}
    noise = pytest.approx(0.01, rel=0.2)
    assert bench.noted("tare")[1] == {"channel": "angle", "value": tares[1], "noise": noise, "samples": 300}


def test_every_condition_sees_every_sample_and_the_first_that_is_met_is_returned(clock):
    bench, sizes = two_channels(), []

    def watch(new):
        sizes.append((len(new["torque"]), len(new["angle"])))
        clock.sleep(0.105 * (len(sizes) == 1))  # Ten blocks wait meanwhile, and the time runs out.

    def steps(station):
        first, second = above("torque", -1), above("torque", -2)
        assert station.wait_until(watch, timeout_s=0.05) is None
        assert sizes == [(10, 10)] * 11
        bench.sensor.script.put({"samples": {"torque": np.zeros(3)}})
        return station.wait_until(first, second, watch) is first, sizes[11:]

    assert result_of(steps, bench) == (True, [(3, 0)])


def test_questions_and_their_answers_are_noted():
    bench, person = Bench(), Person(1, None, 25, None)

    def steps(station):
        asked = [station.ask_yes_no("rough", "Rough?") for _ in range(2)]
        return asked + [station.ask_number("bore", "Bore", "mm", 24) for _ in range(2)]

    assert repr(result_of(steps, bench, operator=person)) == "[True, None, 25.0, None]"
    assert person.asked[1:3] == [
        Prompt("yes_no", "Rough?", "rough"),
        Prompt("number", "Bore", "bore", "mm", 24),
    ]
    assert bench.noted("answer")[2] == {"key": "bore", "question": "Bore", "value": 25, "unit": "mm"}


def test_the_screen_is_told_of_steps_plots_and_readings():
    bench = Bench(Sensor(Channel("torque", "N*m", 1000.0)), {"torque": Limit(-500, 500, 9)})
    bench.sensor.level["torque"] = 7

    def steps(station):
        station.wait(0.15)
        for progress in (0.1, 0.5):
            station.step("Twisting", progress)
        station.step("Twisting", 0.5)
        station.show("curve", x=np.array([1.0]))
        station.note("mark", kind="other", x=np.float64(2))
        station.confirm("Go?")
        station.drive.turn(2)
        station.wait(1)
        bench.sensor.level["torque"] = np.nan
        station.wait(1)

    bench.run(steps)
    first, *_, live, last = bench.noted("live")
    assert (first["step"], first["moving"]) == ({"name": "Connecting", "progress": None}, False)
    about = {"unit": "N*m", "kind": "level", "limit": 500, "limit_rms": 9}
    assert live == {
        "step": {"name": "Twisting", "progress": 0.5},
        "channels": {
            "torque": {"value": pytest.approx(7, 0.01), "range": pytest.approx((7, 7), 0.01), **about}
        },
        "outputs": {"drive": {"value": 2, "unit": "rpm"}, "load": {"value": 0, "unit": "N"}},
        "moving": True,
        "turning": False,
        "devices": {"amplifier": "ok", "vfd": "ok", "supply": "ok"},
        "stopped": False,
    }
    assert (last["stopped"], last["devices"]) == (True, {**live["devices"], "amplifier": "fault"})
    assert len(bench.noted("live")) == 12
    assert bench.messages[-1]["t_s"] == pytest.approx(1.2, abs=0.03)
    assert next(m["t_s"] for m in bench.messages if m["kind"] == "step") == pytest.approx(0.17, abs=0.02)
    assert (bench.noted("step"), bench.noted("mark")) == ([{"name": "Twisting"}], [{"x": 2}])
    assert bench.noted("plot") == [{"plot": "curve", "data": {"x": [1]}}]


def test_a_screen_that_raises_is_told_the_rest_all_the_same():
    kinds = []
    Bench().run(lambda station: None, observer=lambda message: kinds.append(message["kind"]) or 1 / 0)
    assert kinds == ["stop", "stopped", "stopped", "live"]


def test_recordings_hold_their_channels_for_their_time(writer):
    def steps(station):
        bench.sensor.level["torque"] = 7
        station.wait(0.02)
        station.tare("torque")
        with station.recording():
            with station.recording("angle", name="inner", face="A"):
                station.wait(0.2)
            station.wait(0.3)
        station.tare("angle")
        return station.stored().recordings

    stored = result_of(steps, bench := two_channels(), writer=writer)
    assert stored["signals"].signals["torque"].values.mean() == pytest.approx(0, abs=0.01)
    lengths = {(name, c): round(len(s), -2) for name, r in stored.items() for c, s in r.signals.items()}
    assert lengths == {("signals", "torque"): 500, ("signals", "angle"): 500, ("inner", "angle"): 200}
    assert (stored["inner"].properties["face"], stored["inner"].properties["device"]) == ("A", "amplifier")


def test_typed_readings_are_calibrated_and_stored(writer):
    bench = Bench()
    calibrations = {"torque": Calibration(gain=2.0)}
    bench.stand = replace(bench.stand, devices={}, channels=DIALS, by_hand=True, calibrations=calibrations)
    run = result_of(lambda s: s.enter(torque=3.0, angle=5.0) or s.stored(), bench, writer=writer)
    assert [list(run.signal(name, "signals").values) for name in ("torque", "angle")] == [[6], [5]]
    assert run.signal("torque").properties["device"] == "operator"


@pytest.mark.parametrize(
    ("kind", "recorded_s", "kept"),
    [
        ("level", 0.2, True),
        ("level", 0.3, False),
        ("vibration", 9.5, True),
        ("pulses", 9.5, True),
        ("pulses", 10.5, False),
    ],
)
def test_the_last_seconds_are_kept_unless_a_recording_holds_them(writer, kind, recorded_s, kept):
    bench = Bench(Sensor(Channel("x", "V", 1000.0, kind)))

    def mischief(station):
        with station.recording():
            station.wait(recorded_s)
            raise Stopped

    bench.while_turning(mischief, writer=writer)
    run = StoredRun(writer.finish("aborted"))
    assert list(run.recordings) == ["signals", "before-stop"][: 1 + kept]
    assert len(run.signal("x", "signals")) == pytest.approx(1000 * recorded_s, abs=30)


@pytest.mark.parametrize(("moved", "status"), [(True, "completed"), (False, "aborted")])
def test_nothing_is_kept_of_a_good_end_or_of_a_machine_that_never_moved(writer, moved, status):
    bench = Bench()
    bench.sensor.level["torque"] = 9.9
    stop = bench.while_turning(lambda station: None, writer=writer, operator=Unattended(yes=moved))
    assert (stop.status, bench.warnings, StoredRun(writer.finish(status)).recordings) == (status, [], {})


@pytest.mark.parametrize(
    ("channels", "level", "ending", "warned"),
    [
        ([], 10.1, "completed", True),
        ([], -10.1, "aborted", True),
        ([Channel("speed", "rpm", 1000.0)], 200, "completed", False),
        ([Channel("speed", "rpm", 1000.0)], 200, "aborted", True),
    ],
)
def test_a_load_over_two_percent_of_the_limit_is_warned_of(channels, level, ending, warned):
    bench = Bench(Sensor(Channel("torque", "N*m", 1000.0), *channels))

    def mischief(station):
        bench.sensor.level["torque"] = level
        station.wait(0.15)
        bench.latch.trip(ending)

    bench.while_turning(mischief)
    assert [text.split(" N·m")[0] for text in bench.warnings] == [f"torque still reads {level}"] * warned


def test_a_limit_and_lost_samples_are_on_record():
    bench = Bench()
    bench.sensor.script.put({"lost": 3})
    bench.while_turning(lambda station: bench.sensor.script.put({"samples": {"torque": np.array([600.0])}}))
    assert bench.noted("limit") == [{"channel": "torque", "value": 600, "bound": 500, "rms": False}]
    assert bench.warnings[0].startswith("amplifier lost 3 sample")


@pytest.mark.parametrize("halted", [True, False])
def test_a_measurement_is_over_only_at_rest(halted):
    bench = Bench()

    def steps(station):
        station.confirm("Go?")
        station.drive.turn(1)
        station.drive.turn(not halted)
        station.measured()
        station.load.release()
        raise Stopped

    assert bench.run(steps).status == ("completed" if halted else "aborted")


def test_a_fault_after_the_measurement_is_still_a_fault():
    assert Bench().run(lambda station: (station.measured(), 1 / 0)).status == "fault"


def test_operate_gives_the_warnings_with_the_reason_and_obeys_its_latch():
    bench, latch, messages = Bench(), Latch(), []
    bench.sensor.script.put({"lost": 3})
    stop = control.operate(
        bench.rig, bench.stand, lambda s: latch.trip("aborted", "STOP."), Unattended(), messages.append, latch
    )
    assert (stop.status, stop.reason[:22], bool(messages)) == ("aborted", "STOP. amplifier lost 3", True)
    assert control.operate(bench.rig, bench.stand, lambda s: s.confirm("?"), Unattended()) == Stop(
        "completed"
    )


@pytest.mark.parametrize(("fault", "warned"), [(None, 1), ("overload", 0), ("silence", 0)])
def test_only_a_sound_torque_reading_is_warned_of(clock, fault, warned):
    bench = Bench(Sensor(Channel("torque", "N*m", 1000.0), ANGLE), {"angle": Limit(-500, 500)})

    def mischief(station):
        bench.sensor.level.update(torque=200, angle=200)
        station.wait(0.3)
        if fault == "silence":
            bench.sensor.read = lambda: clock.sleep(0.01)
        else:
            bench.sensor.script.put({"fault": fault})

    bench.while_turning(mischief)
    assert sum("still reads" in text for text in bench.warnings) == warned


def test_a_sensor_that_hangs_in_its_driver_does_not_keep_the_run_from_ending(clock):
    bench = Bench()
    stop = bench.while_turning(lambda station: setattr(bench.sensor, "read", lambda: clock.sleep(1e6)))
    assert "silent" in stop.reason


def test_a_protocol_that_waits_for_a_device_is_told_of_a_stop(clock):
    bench, told = Bench(), []

    def mischief(station):
        bench.drive.turn = lambda rpm: bench.latch.trip("aborted", "STOP") or clock.sleep(1)
        with pytest.raises(Stopped):
            station.drive.turn(2)
        told.append(bench.drive.stopped_s[:])

    bench.while_turning(mischief)
    assert told == [[]]


def test_a_recording_of_no_channels_is_harmless(clock):
    """As on a machine that is worked by hand, which has no sensors."""
    bench = Bench()
    bench.stand.devices.clear()

    def steps(station):
        with station.recording():
            station.wait(0.3)
        station.wait(0.3)

    assert bench.run(steps).reason == ""


def test_the_last_seconds_are_kept_of_a_channel_whose_recording_had_ended(writer):
    bench = Bench()

    def mischief(station):
        with station.recording("torque"):
            station.wait(3)
        station.wait(0.5)
        bench.latch.trip("aborted", "STOP")

    bench.while_turning(mischief, writer=writer)
    assert list(StoredRun(writer.finish("aborted")).recordings) == ["signals", "before-stop"]
