"""The emergency stop, the guards, and the operator's confirmation that opening any of them cancels."""

import math
from collections.abc import Callable, Mapping

from bench.engine.actuation import ActuatorLoop
from bench.engine.latch import Latch
from bench.engine.monitor import Monitor, now_s

EMERGENCY_STOP = "estop"
"""This switch stops a run whenever it opens. Any other is a guard, to be shut while the drive moves."""


class Interlocks:
    def __init__(
        self, latch: Latch, actuators: Mapping[str, ActuatorLoop], note: Callable[..., None]
    ) -> None:
        self.on_open: Callable[[], None] = lambda: None
        """Called from a sensor's thread for as long as a switch is open."""
        self.confirmed_s = -math.inf
        """When the operator last confirmed."""
        self._latch, self._actuators, self._note = latch, actuators, note
        self._open: dict[str, bool] = {}
        self._last_open: tuple[float, str] = (-math.inf, "")

    def check(self, switch: Monitor) -> None:
        """After each of its blocks."""
        name, is_open = switch.channel.name, switch.is_open
        if is_open:
            # Before the actuators are looked at: a start either sees this, or is seen here.
            self._last_open = now_s(), name
            self._stop_for(switch)
            self.on_open()
        if is_open != self._open.get(name, False):
            self._note("interlock", channel=name, state="open" if is_open else "closed")
        self._open[name] = is_open

    def _stop_for(self, switch: Monitor) -> None:
        name = switch.channel.name
        if name == EMERGENCY_STOP:
            cause = f"the emergency stop ({name}) is pressed. Release it."
        elif any(loop.starting or (loop.is_drive and loop.moving) for loop in (*self._actuators.values(),)):
            cause = f"{name} was opened while the machine ran. Close it."
        else:
            return
        self._latch.trip("aborted", f"{switch.device}: {cause}")

    @property
    def ever_confirmed(self) -> bool:
        return math.isfinite(self.confirmed_s)

    @property
    def objection(self) -> str | None:
        """What has cancelled the last confirmation, or would cancel one that was given now."""
        opened_s, last = self._last_open
        for name, is_open in self._open.copy().items():
            if is_open:
                return f"{name} is open"
        return f"{last} was opened" if last and opened_s >= self.confirmed_s else None
