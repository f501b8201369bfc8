"""Scripted devices, for the engine's rules that no emulator can provoke on demand."""

import queue
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.config.document import Document
from bench.config.limits import Limit
from bench.config.rig import Rig, Safety, Stand
from bench.engine.control import conduct
from bench.engine.latch import Latch
from bench.engine.operator import Unattended
from bench.engine.session import Session
from drivers.roles import Block, Channel, DeviceError, Status
from protocols.record import Machine


class Fake:
    addresses, closed = (), False

    def open(self):
        return {"model": "fake"}

    def close(self):
        self.closed = True


class Sensor(Fake):
    """Noise around `level`, and then whatever is put into `script`."""

    def __init__(self, *channels):
        self.channels = channels or (Channel("torque", "N*m", 1000.0),)
        self.level = {channel.name: float(channel.kind == "switch") for channel in self.channels}
        self.noise, self.script = 0.01, queue.SimpleQueue()
        self._rng = np.random.default_rng(1)

    def block(self, level):
        return level + self.noise * self._rng.normal(size=10)

    def start(self):
        self._due_s = time.perf_counter()

    def read(self):
        self._due_s += 0.01
        time.sleep(max(self._due_s - time.perf_counter(), 0))
        samples = {name: self.block(level) for name, level in self.level.items()}
        changes = {} if self.script.empty() else self.script.get()
        return Block(**{"samples": samples, "received_s": time.perf_counter(), **changes})


class Actuator(Fake):
    def __init__(self):
        self.log, self.output, self.obeys, self.answers = [], 0.0, True, True
        self.levels, self.stopped_s = [], []

    def arm(self):
        self.log.append("arm")
        return 0.5

    def poll(self):
        self.log.append("poll")
        self.polled_s = time.perf_counter()
        return Status(bool(self.output), self.output)

    def stop(self):
        self.log.append("stop")
        self.stopped_s.append(time.perf_counter())
        if not self.answers:
            raise DeviceError("No reply")
        self.output = 0.0 if self.obeys else self.output

    def _set(self, level):
        self.log.append("go")
        self.levels.append(level)
        self.output = level


class Drive(Actuator):
    max_rpm = 3.0
    turn = Actuator._set


class Load(Actuator):
    unit, max_level = "N", 100.0
    apply = Actuator._set


class Person:
    """Gives these answers in turn, each a value or a function that returns one."""

    def __init__(self, *answers):
        self._answers, self.asked, self.cancelled = iter(answers), [], False

    def ask(self, prompt):
        self.asked.append(prompt)
        answer = next(self._answers)
        return answer() if callable(answer) else answer

    def cancel(self):
        self.cancelled = True


@dataclass
class Spec:
    device: object
    driver = "fake"
    settings = None

    def build(self):
        return self.device


class Bench:
    def __init__(self, sensor=None, limits=None, **safety):
        self.sensor, self.drive, self.load, self.latch = sensor or Sensor(), Drive(), Load(), Latch()
        devices = {"amplifier": Spec(self.sensor), "vfd": Spec(self.drive), "supply": Spec(self.load)}
        channels = {channel.name: channel for channel in self.sensor.channels}
        units = {"drive": "rpm", "load": "N", **{name: channel.unit for name, channel in channels.items()}}
        limits = {"torque": Limit(-500, 500), "drive": Limit(-3, 3), "load": Limit(0, 100), **(limits or {})}
        self.stand = Stand("", devices, channels, units, limits, Machine(), {}, by_hand=False)
        self.rig = Rig("fake", True, Document(Path(), "", {}), {"": self.stand}, Safety(**safety), None)

    def run(self, steps, operator=None, observer=None, writer=None):
        self.session, self.messages = Session(self.rig, self.stand, self.latch, writer), []
        observer = observer or self.messages.append
        stop, self.warnings = conduct(self.session, steps, operator or Unattended(), observer)
        return stop

    def noted(self, kind):
        messages = (message for message in self.messages if message["kind"] == kind)
        return [{key: m[key] for key in m if key not in ("kind", "t_s")} for m in messages]

    def while_turning(self, mischief, **options):
        def steps(station):
            station.confirm("Go?")
            station.load.apply(50)
            station.drive.turn(1)
            mischief(station)
            station.wait(5)

        return self.run(steps, **options)
