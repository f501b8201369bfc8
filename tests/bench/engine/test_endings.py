"""Awkward ends of a run, on scripted devices."""

import signal
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from analysis.errors import InputError
from bench.engine import actuation, interrupts
from bench.engine.feedback import feedback_check
from bench.engine.latch import Latch
from bench.engine.operator import Prompt, Unattended
from bench.store.record import StoredRun
from bench.store.writer import RunWriter
from drivers.roles import Channel
from tests.bench.engine.fakes import Bench

pytestmark = pytest.mark.usefixtures("clock")


def after_the_measurement(bench, then):
    def steps(station):
        station.confirm("Go?")
        bench.sensor.level["torque"] = 200
        station.drive.turn(1)
        station.wait(0.1)
        station.drive.halt()
        station.measured()
        then(station)
        station.wait(5)

    return bench.run(steps)


def test_a_stop_at_the_unload_question_keeps_the_verdict_and_warns_of_the_load():
    bench = Bench()
    assert after_the_measurement(bench, lambda _: bench.latch.trip("aborted", "Ctrl+C")).status == "completed"
    assert "torque still reads 200 N·m" in bench.warnings[0]
    assert "Ctrl+C" in bench.warnings[1]


def test_a_protocol_that_ends_well_but_under_load_is_warned_of():
    bench = Bench()
    assert after_the_measurement(bench, lambda _: bench.latch.trip("completed")).status == "completed"
    assert "torque still reads 200 N·m" in bench.warnings[0]


def test_a_stop_while_unloading_aborts():
    bench = Bench()

    def unload(station):
        station.drive.turn(-1)
        bench.latch.trip("aborted", "Ctrl+C")

    assert after_the_measurement(bench, unload).status == "aborted"


@pytest.mark.parametrize(("value", "status"), [(600.0, "aborted"), (np.nan, "fault")])
def test_a_bad_sample_after_the_measurement_spoils_it(value, status):
    bench, block = Bench(), {"samples": {"torque": np.array([value])}}
    assert after_the_measurement(bench, lambda _: bench.sensor.script.put(block)).status == status


def test_a_driver_that_hangs_does_not_keep_the_run_from_ending(monkeypatch):
    monkeypatch.setattr(actuation, "STUCK_S", 0.3)
    bench, release = Bench(), threading.Event()

    def mischief(station):
        bench.drive.stop = release.wait
        bench.latch.trip("aborted", "STOP")

    bench.while_turning(mischief)
    release.set()
    assert bench.load.output == 0
    assert "vfd hangs in its driver" in bench.warnings[0]


def test_an_event_that_cannot_be_stored_loses_no_samples(tmp_path):
    bench = Bench()
    writer = RunWriter(tmp_path, {"sample": "S", "protocol": "torsion", "simulated": True})
    writer.add_event = lambda event: 1 / (event["kind"] not in ("poison", "stop"))
    stop = bench.while_turning(lambda station: station.note("poison"), writer=writer)
    assert stop.reason.startswith("recorder: ")
    assert len(StoredRun(writer.finish("fault")).signal("torque", "before-stop")) > 0


def test_a_ctrl_c_while_one_run_is_saved_stops_the_commands_next(monkeypatch):
    monkeypatch.setattr(interrupts, "COMMAND", interrupts.Command())
    interrupts.COMMAND.active = True
    with interrupts.stop_on_signals(first := Latch()):
        first.trip("completed")
        signal.raise_signal(signal.SIGINT)
    with interrupts.stop_on_signals(second := Latch()):
        assert (first.stop.status, second.stop.status) == ("completed", "aborted")
    assert first.signal == signal.SIGINT


def test_a_ctrl_c_that_an_import_swallowed_still_stops_the_run(monkeypatch):
    monkeypatch.setattr(interrupts.COMMAND, "signal", signal.SIGINT)
    with interrupts.stop_on_signals(latch := Latch()):
        assert "SIGINT" in latch.stop.reason


@pytest.mark.parametrize(("turning", "found_s"), [(True, None), (False, pytest.approx(1.55, abs=0.06))])
def test_a_slow_ramp_with_one_pulse_a_turn_is_no_stall(turning, found_s):
    """At 5 rev/s², the shaft has made 2.5 t² turns: three at 1.10 s, and six at 1.55 s."""
    monitor = SimpleNamespace(device="daq", channel=Channel("tach", "V", 1e4, "pulses"))
    check, found = feedback_check(monitor, stall_s=0.4), []
    for t in np.arange(0, 5, 0.05):
        monitor.reading = lambda t=t: 300 * t * (turning and 2.5 * t**2 >= 3)
        monitor.delivered_s = monitor.sampled_s = t
        found += [t] if check(t, 300 * t) else []
    assert next(iter(found), None) == found_s


@pytest.mark.parametrize(("followed", "found"), [(True, True), (False, False)])
def test_a_tachometer_that_dies_just_before_the_halt_is_noticed(followed, found):
    monitor = SimpleNamespace(device="daq", channel=Channel("tach", "V", 1e4, "pulses"))
    check = feedback_check(monitor, stall_s=0.4)
    for t, reading in ((0.0, 2400 * followed), (0.1, 0), (0.25, 0)):
        monitor.reading = lambda reading=reading: reading
        monitor.delivered_s = monitor.sampled_s = t
        assert check(t, 2400) is None
    assert bool(check(0.3, 0)) == found


@pytest.mark.parametrize(("back", "cause"), [(1, "reversed"), (0, "stalled")])
def test_a_slow_shaft_that_turns_back_is_told_from_one_that_stalls(back, cause):
    monitor = SimpleNamespace(device="daq", channel=Channel("angle", "deg", 1e3, "position", resolution=0.01))
    check, found = feedback_check(monitor, stall_s=0.4), []
    for t in np.arange(0, 2, 0.05):
        angle = 1.8 * (min(t, 1) - back * max(t - 1, 0))
        monitor.latest, monitor.sampled_s = SimpleNamespace(received_s=t, values=[angle]), t
        found += filter(None, [check(t, 0.3)])
    assert cause in found[0]


def test_late_samples_are_no_stall():
    monitor = SimpleNamespace(
        device="daq", channel=Channel("tach", "V", 1e4, "pulses"), delivered_s=0.1, reading=lambda: 0
    )
    check = feedback_check(monitor, stall_s=0.4)
    monitor.sampled_s = 0.1
    assert [check(0.0, 0), check(0.5, 1200)] == [None, None]
    monitor.delivered_s = monitor.sampled_s = 0.5
    assert "stalled, or tach on daq" in check(0.5, 1200)


def test_answers_are_checked_before_the_run_and_accounted_for_after_it():
    with pytest.raises(InputError, match="rough=maybe"):
        Unattended({"rough": "maybe"})
    operator = Unattended({"rough": "y", "ruogh": "y"})
    assert operator.ask(Prompt("yes_no", "Rough?", "rough")) is True
    assert operator.unused() == ["--answer ruogh was not used. The questions were: rough."]


def test_a_decimal_comma_before_three_digits_is_taken_only_where_it_fits():
    assert Prompt("number", "Bore", unit="mm", near=25).parse("24,995") == pytest.approx(24.995)
    for text, near in (("24,995 um", 25), ("24,995", 25_000), ("24,995", None)):
        with pytest.raises(InputError, match="could be"):
            Prompt("number", "Bore", unit="mm", near=near).parse(text)


@pytest.mark.parametrize("starts", [True, False])
def test_a_start_that_is_not_acknowledged_may_have_loaded_the_specimen_but_a_halt_has_not(starts):
    bench = Bench()
    bench.drive.turn = lambda rpm: 1 / 0

    def steps(station):
        station.confirm("Go?")
        bench.sensor.level["torque"] = 200
        station.wait(0.5)
        station.drive.turn(1) if starts else station.drive.halt()

    bench.run(steps)
    assert any("torque still reads" in warning for warning in bench.warnings) == starts
