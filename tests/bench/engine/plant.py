"""A torsion machine on virtual time, which holds the controller to the safety rules from the outside.

It shares no code with the engine, and knows only what its devices were told and what people did. The wired
emergency stop does not cut its power, so that the software alone has to.
"""

import math
import random
from collections import Counter
from pathlib import Path

import numpy as np

from bench.config.document import Document
from bench.config.limits import Limit
from bench.config.rig import Rig, Safety, Stand
from drivers.roles import Block, Channel, DeviceError, Status
from protocols.record import Machine
from tests.bench.engine.fakes import Fake, Spec

TICK_S = 0.01
TOP_RPM, RAMP_RPM_S, WATCHDOG_S = 3.0, 15.0, 0.5
LIMIT_NM, STRENGTH_NM, NM_PER_DEG = 500.0, 240.0, 60.0
UNPOWERED_S = 1.0
"""docs/safety.md promises this, from any one hazard to a motor with no power."""
REACTION_S = 0.06
"""From a sample that the engine has taken in to its stop command."""
IN_FLIGHT_S = 0.005
"""A command may cross the sample or the order that forbids it."""


class Plant:
    def __init__(self, clock):
        self.clock, self.violations, self.counts = clock, [], Counter()
        self.open = {"guard": False, "estop": False}
        self.foreign = None
        """`keypad`, `deaf` (it ignores stops too), `fast` or `reversed`."""
        self.spike, self.rpm, self.angle_deg, self.broken = False, 0.0, 0.0, False
        self.hazards = {}
        """Any others, each with the seconds in which it must have cut the power."""
        self.drive, self.load = Drive(self), Load(self)
        self.amplifier = Sensor(self, Channel("torque", "N*m", 1 / TICK_S))
        switches = (Channel(name, "", 1 / TICK_S, "switch", noisy=False) for name in self.open)
        angle = Channel("angle", "deg", 1 / TICK_S, "position", resolution=0.001, noisy=False)
        self.daq = Sensor(self, angle, *switches)
        self._noise, self._since, self._zero_deg = random.Random(0), {}, 0.0
        self.connect()
        clock.spawn(self._run, outside=True)

    def connect(self):
        self.confirmed_s = self.latched_s = self._stop_due_s = None
        self._cancels, self.guard_seen = [], False
        self._zero_deg, self.broken = self.angle_deg, False

    @property
    def rig(self):
        devices = {name: Spec(getattr(self, name)) for name in ("amplifier", "daq", "drive", "load")}
        channels = {c.name: c for c in (*self.amplifier.channels, *self.daq.channels)}
        units = {"drive": "rpm", "load": "N", **{name: c.unit for name, c in channels.items()}}
        limits = {"torque": Limit(-LIMIT_NM, LIMIT_NM), "drive": Limit(-2, 2), "load": Limit(0, 100)}
        stand = Stand("", devices, channels, units, limits, Machine(feedback="angle"), {}, by_hand=False)
        return Rig("plant", True, Document(Path(), "", {}), {"": stand}, Safety(), None)

    def require(self, holds, rule):
        if not holds:
            self.violations.append(f"{rule} (at {self.clock.now:.3f} s)")

    def confirm(self):
        """A person's action."""
        self.confirmed_s = self.clock.now

    def cancel(self, happened_s, latches, stops=True):
        """The engine has just taken in something that cancels every confirmation before `happened_s`."""
        now = self.clock.now
        self._cancels = [*self._cancels[-20:], (happened_s, now)]
        if latches:
            self.latched_s = self.latched_s or now
        if stops and self.drive.demand:
            self._stop_due_s = self._stop_due_s or now

    def started(self, actuator):
        """By a command of the controller's."""
        known_s = self.clock.now - IN_FLIGHT_S
        self.counts["motion commands"] += 1
        self.require(actuator.armed, "4: it started without reading the watchdog back")
        self.require(self.confirmed_s is not None, "5: it moved with no confirmation")
        if known_s > self.clock.paused_until:
            self.require(not self.latched_s or self.latched_s > known_s, "1: it moved after a latched stop")
            cancels = (happened_s for happened_s, taken_s in self._cancels if taken_s < known_s)
            cancelled = max(cancels, default=-math.inf) > (self.confirmed_s or math.inf)
            self.require(not cancelled, "5: it moved on a confirmation that had been cancelled")

    def fed(self):
        now = self.clock.now
        if self.drive.demand and now - self.clock.paused_until > IN_FLIGHT_S:
            age_s = now - min(self.amplifier.delivered_s, self.daq.delivered_s)
            self.require(age_s < Safety().silence_s + IN_FLIGHT_S, "4: it fed the watchdog on stale readings")

    def _run(self):
        due_s = self.clock.now
        while True:
            due_s += TICK_S
            self.clock.sleep(max(due_s - self.clock.now, 0))
            self._move()
            self._judge()

    def _move(self):
        drive = self.drive
        if drive.powered and self.clock.now - drive.fed_s > WATCHDOG_S:
            drive.tripped, drive.demand, self.foreign, self.rpm = True, 0.0, None, 0.0
        target = {"keypad": 1.5, "deaf": 1.5, "fast": 3.0 * drive.demand, "reversed": -drive.demand}
        target = max(min(target.get(self.foreign, drive.demand), TOP_RPM), -TOP_RPM)
        self.rpm += max(min(target - self.rpm, RAMP_RPM_S * TICK_S), -RAMP_RPM_S * TICK_S)
        self.angle_deg += 6 * self.rpm * TICK_S
        torque_nm = NM_PER_DEG * (self.angle_deg - self._zero_deg)
        self.broken = self.broken or abs(torque_nm) > STRENGTH_NM
        torque_nm = 2 * LIMIT_NM if self.spike else 0.0 if self.broken else torque_nm
        self.spike = False
        self.amplifier.sample(torque_nm + self._noise.gauss(0, 0.05))
        self.daq.sample(self.angle_deg, *(float(not is_open) for is_open in self.open.values()))

    def _judge(self):
        now, drive = self.clock.now, self.drive
        paused = now < self.clock.paused_until
        if paused or drive.cut or not drive.demand:
            self._stop_due_s = None
        if self._stop_due_s:  # A request that was lost in a cut holds the bus until it times out.
            late_s = now - max(self._stop_due_s, drive.busy_until_s)
            self.require(late_s < REACTION_S, "1: the stop command is late")
        present = {
            **{f"{name} open": is_open for name, is_open in self.open.items()},
            "a silent amplifier": self.amplifier.outage,
            "a silent DAQ": self.daq.outage,
            "a cut bus": drive.cut,
            "a paused PC": paused,
            f"a drive gone {self.foreign}": self.foreign and abs(self.rpm - drive.demand) > 0.3,
        }
        hazards = {**{name: UNPOWERED_S for name, there in present.items() if there}, **self.hazards}
        self._since = {name: self._since.get(name, now) for name in hazards if drive.powered}
        # A second fault may hold up the answer to the first, each by its own time-out.
        grace_s = WATCHDOG_S * (len(self._since) > 1 or now - self.clock.paused_until < 2 * UNPOWERED_S)
        grace_s += 2 * WATCHDOG_S * (self.foreign == "deaf")
        for name, since_s in self._since.items():
            self.require(now - since_s < hazards[name] + grace_s, f"3, 6: the motor runs on with {name}")


class Device(Fake):
    connected = False

    def __init__(self, plant):
        self._plant, self._clock = plant, plant.clock

    def open(self):
        self.connected = True
        return {}

    def close(self):
        self.connected = False


class Sensor(Device):
    outage = None
    """`late` holds its samples back, and `lost` drops them."""

    def __init__(self, plant, *channels):
        super().__init__(plant)
        self.channels, self.delivered_s = channels, -math.inf
        self._rows, self._given, self._lost = [], [], 0

    def start(self):
        self._rows, self._given, self._lost = [], [], 0

    def sample(self, *values):
        if self.outage == "lost":
            self._lost += 1
        elif self.connected:
            self._rows.append((self._clock.now, *values))

    def read(self):
        self._account(self._given)
        self._given = []
        self._clock.sleep(0.03)
        if self.outage or not self._rows:
            return None
        self._given, self._rows, lost, self._lost = self._rows, [], self._lost, 0
        self.delivered_s = self._clock.now
        samples = dict(zip((c.name for c in self.channels), np.array(self._given).T[1:], strict=True))
        return Block(samples, self._clock.now, lost)

    def _account(self, rows):
        """For the block before, which the engine has dealt with by now."""
        for sampled_s, *values in rows:
            if len(values) == 1 and abs(values[0]) > LIMIT_NM:
                self._plant.cancel(sampled_s, latches=True)
            elif len(values) > 1 and not all(values[1:]):
                self._plant.guard_seen = self._plant.guard_seen or not values[1]
                self._plant.cancel(sampled_s, latches=not values[2])


class Actuator(Device):
    demand, armed, cut, busy_until_s = 0.0, False, False, 0.0

    def arm(self):
        self._message()
        self.armed = True
        return WATCHDOG_S

    def stop(self):
        self._message(is_stop=True)
        self.demand, self.armed = 0.0, False

    def _start(self, level):
        self._plant.started(self)
        self._message()
        self.demand = level

    def _message(self, is_stop=False):
        if self.cut:
            self.busy_until_s = self._clock.now + 0.1
            self._clock.sleep(0.1)
            raise DeviceError("No reply")


class Drive(Actuator):
    max_rpm, fed_s, tripped = TOP_RPM, -math.inf, False
    turn = Actuator._start

    @property
    def powered(self):
        return bool(self.demand or self._plant.rpm or self._plant.foreign in ("keypad", "deaf"))

    def open(self):
        self.tripped = False
        return super().open()

    def poll(self):
        self._message()
        if self.tripped:
            raise DeviceError("The drive tripped")
        return Status(self.powered, self._plant.rpm)

    def stop(self):
        super().stop()
        if self._plant.foreign == "keypad":
            self._plant.foreign = None

    def _message(self, is_stop=False):
        super()._message()
        self.fed_s = self._clock.now
        if not is_stop:
            self._plant.fed()


class Load(Actuator):
    unit, max_level = "N", 100.0
    apply = Actuator._start

    def poll(self):
        return Status(bool(self.demand), self.demand)
