"""Checks that the shaft does what the drive says: no stall, no dead encoder, no swapped wires."""

import math
from collections import deque
from collections.abc import Callable

from bench.engine.monitor import Monitor

LEAST_SHARE = 0.25
"""Of the motion that the drive reports."""
BACKWARDS_DEG = 0.5
"""More than a shaft springs back when its specimen breaks."""
LEAST_COUNTS = 12
"""Travel of fewer encoder steps proves nothing."""
LEAST_PULSES, LEAST_SAMPLES = 6, 4
"""A tachometer needs three pulses to show a speed, which take long on a slow ramp."""

Check = Callable[[float, float], str | None]
"""Takes the time and the drive's rpm, and says what is wrong."""


def feedback_check(monitor: Monitor, stall_s: float) -> Check:
    return (_Travel if monitor.channel.kind == "position" else _Speed)(monitor, stall_s)


def _reversed(name: str) -> str:
    return f"{name} runs against the drive: reversed wiring. Swap two motor phases, or encoder A and B"


def _stalled(monitor: Monitor) -> str:
    sensor = f"{monitor.channel.name} on {monitor.device}"
    return f"the motor is stalled, or {sensor} does not follow it. Check the drive train and that sensor"


class _Travel:
    def __init__(self, monitor: Monitor, stall_s: float) -> None:
        self._monitor, self._stall_s = monitor, stall_s
        self._trail: deque[tuple[float, float, float]] = deque()
        """Time, expected angle and measured angle, since the drive last set out in this direction."""
        self._rpm = 0.0
        self._furthest_deg = -math.inf

    def __call__(self, now_s: float, rpm: float) -> str | None:
        chunk, trail = self._monitor.latest, self._trail
        if rpm * self._rpm <= 0:
            trail.clear()
            self._furthest_deg = -math.inf
        self._rpm = rpm
        if chunk is None or not rpm or (trail and chunk.received_s <= trail[-1][0]):
            return None
        at_s, angle = chunk.received_s, float(chunk.values[-1])
        expected = trail[-1][1] + 6 * rpm * (at_s - trail[-1][0]) if trail else 0.0
        trail.append((at_s, expected, angle))
        name, least_deg = self._monitor.channel.name, LEAST_COUNTS * self._monitor.channel.resolution
        ahead_deg = math.copysign(1, rpm) * angle
        self._furthest_deg = max(self._furthest_deg, ahead_deg)
        if (back_deg := self._furthest_deg - ahead_deg) > max(least_deg, BACKWARDS_DEG):
            return _reversed(name)

        def telling(start: tuple[float, float, float]) -> bool:
            return at_s - start[0] >= self._stall_s and abs(expected - start[1]) > least_deg

        while len(trail) > 2 and telling(trail[1]):
            trail.popleft()
        if not telling(trail[0]):
            return None
        share = (angle - trail[0][2]) / (expected - trail[0][1])
        if share >= LEAST_SHARE:
            return None
        # A slow shaft that has gone there and back is where a stalled one would be.
        return _reversed(name) if share < -LEAST_SHARE or back_deg > least_deg else _stalled(self._monitor)


class _Speed:
    def __init__(self, monitor: Monitor, stall_s: float) -> None:
        self._monitor, self._stall_s = monitor, stall_s
        self._well_s = self._last_s = 0.0
        self._due = 0.0
        """The pulses, or samples, that should have come since all was well."""
        self._followed = False

    def __call__(self, now_s: float, rpm: float) -> str | None:
        channel = self._monitor.channel
        now_s = min(now_s, self._monitor.delivered_s)  # Samples that are late are no sign of a stall.
        since_s, self._last_s = now_s - self._last_s, now_s
        pulsed = channel.kind == "pulses"
        self._due += since_s * (abs(rpm) / 60 * channel.pulses_per_rev if pulsed else channel.rate_hz)
        overdue = self._due > (LEAST_PULSES if pulsed else LEAST_SAMPLES)
        if not rpm:
            # A halt must not wipe out the doubt: the end of the measurement would rest on a dead sensor.
            lost = self._followed and overdue and now_s - self._well_s > self._stall_s / 4
            self._well_s, self._due, self._followed = now_s, 0.0, False
            return _stalled(self._monitor) if lost else None
        if abs(self._monitor.reading()) >= LEAST_SHARE * abs(rpm):
            self._well_s, self._due, self._followed = now_s, 0.0, True
            return None
        return _stalled(self._monitor) if overdue and now_s - self._well_s > self._stall_s else None
