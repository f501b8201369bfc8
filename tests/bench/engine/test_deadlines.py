"""Which delays stop a run, which do not, and who is blamed."""

import threading
import time
from dataclasses import replace

import pytest

from bench.engine import actuation, session
from bench.engine.operator import Unattended
from bench.store.writer import RunWriter
from tests.bench.engine.fakes import Bench


class Distracted:
    """Does `meanwhile` before saying yes."""

    def __init__(self, meanwhile):
        self.ask = lambda prompt: meanwhile() or True


def turn(station):
    station.confirm("Go?")
    station.drive.turn(1)
    station.drive.halt()


def test_a_start_that_takes_longer_than_the_watchdog_is_no_freeze():
    bench = Bench()

    def steps(station):
        bench.drive.arm = lambda: time.sleep(0.4) or 0.3
        turn(station)

    assert bench.run(steps).status == "completed"


def test_a_driver_that_hangs_in_mid_run_ends_it(monkeypatch):
    monkeypatch.setattr(actuation, "STUCK_S", 0.3)
    bench, release = Bench(), threading.Event()

    def hang(station, poll=bench.drive.poll):
        bench.drive.poll = lambda: release.wait() and poll()

    stop = bench.while_turning(hang)
    release.set()
    assert stop.reason.startswith("vfd: it hangs in its driver")
    assert bench.load.output == 0


@pytest.mark.parametrize(("returns", "status"), [(True, "completed"), (False, "fault")])
def test_a_sensor_may_pause_while_the_operator_is_asked_but_must_be_back_before_a_start(
    monkeypatch, returns, status
):
    monkeypatch.setattr(session, "PATIENCE_S", 5.0 if returns else 0.2)
    bench = Bench()
    read = bench.sensor.read

    def pause():
        bench.sensor.read = lambda: time.sleep(0.01)
        time.sleep(0.55)
        if returns:  # With a backlog, whose age shows in the second block.
            for changes in ({}, *[{"received_s": time.perf_counter() - 0.5}] * 5):
                bench.sensor.script.put(changes)
            threading.Timer(0.05, setattr, [bench.sensor, "read", read]).start()

    assert bench.run(turn, Distracted(pause)).status == status
    assert ("go" in bench.drive.log) == returns


def test_a_question_gives_no_patience_while_something_is_powered():
    bench, operator = Bench(silence_s=0.2), Distracted(lambda: None)

    def ask(station):
        bench.sensor.read = lambda: time.sleep(0.01)
        operator.ask = lambda prompt: time.sleep(3)
        station.offer("More?")

    stop = bench.while_turning(ask, operator=operator)
    assert "torque is silent: no sample for 0." in stop.reason


def test_a_machine_worked_by_hand_waits_for_a_slow_disk(tmp_path):
    bench = Bench(disk_write_s=0.15)
    bench.stand = replace(bench.stand, devices={}, by_hand=True)
    writer = RunWriter(tmp_path, {"sample": "S", "protocol": "torsion", "simulated": True})
    writer.before_flush = lambda: time.sleep(0.2)
    assert bench.run(lambda station: station.wait(0.3), Unattended(), writer=writer).status == "completed"
    writer.finish("completed")
