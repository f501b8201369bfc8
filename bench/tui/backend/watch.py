"""Between tests: live readings, tare and jog, under the same safety rules as a test."""

import queue
from collections.abc import Callable, Mapping
from typing import Any

from bench.config.rig import Rig, Stand
from bench.engine.control import operate
from bench.engine.latch import Latch, Stop
from bench.engine.operator import Observer, Unattended
from protocols.station import Station

JOG_S = 0.6
"""After the last key press. It outlasts the pause before a held key repeats."""
LONGEST_JOG_S = 5.0
"""Even if the key sticks."""
JOG_SHARES = {"slow": 0.05, "fast": 0.3}
"""Of the drive's limit, or of `TOP_RPM` if that is lower."""
TOP_RPM = 300.0
FITTING_SHARE = 0.05
"""Of a torque's limit. A jog ends there, so that fitting a specimen cannot break it."""
TICK_S = 0.02


class Watch:
    """One connection to the stand. An order that arrives before it is ready is dropped."""

    def __init__(self, send: Callable[[Mapping[str, Any]], None]) -> None:
        self.latch, self._send = Latch(), send
        self._orders: queue.SimpleQueue[Mapping[str, Any]] = queue.SimpleQueue()

    def take(self, order: Mapping[str, Any]) -> None:
        self._orders.put(order)

    def run(self, rig: Rig, stand: Stand, observer: Observer) -> Stop:
        # The only question is the leave to jog, which the key that ordered the jog has given.
        return operate(rig, stand, self._steps, Unattended(), observer, self.latch)

    def _steps(self, station: Station) -> None:
        self._send({"kind": "ready"})
        self._pending()
        orders: list[Mapping[str, Any]] = []
        while True:
            station.wait(TICK_S)
            if orders := orders or self._pending():
                order = orders[-1]
                said = _tare(station) if order["do"] == "tare" else self._jog(station, order)
                self._send({"kind": "said", "text": said})
                # A key that is still down must be let go before it counts again.
                while (orders := self._pending()) and orders[-1] == order:
                    station.wait(0.25)
                orders = [order for order in orders[-1:] if order["do"] == "tare"]

    def _pending(self) -> list[Mapping[str, Any]]:
        return [self._orders.get() for _ in range(self._orders.qsize())]

    def _jog(self, station: Station, order: Mapping[str, Any]) -> str:
        if (top_rpm := station.limit("drive")) is None:
            return "This stand has no drive to jog."
        for name, channel in station.channels.items():
            if channel.kind == "switch" and station.reading(name) < 0.5:
                return f"No jog: {name} is open. Close it."
        ceilings = _torque_ceilings(station)
        station.confirm("Jog?")
        station.drive.turn(order["sense"] * JOG_SHARES[order["speed"]] * min(top_rpm, TOP_RPM))
        said = self._keep_going(station, order, ceilings)
        station.drive.halt()
        return said

    def _keep_going(self, station: Station, order: Mapping[str, Any], ceilings: Mapping[str, float]) -> str:
        began_s = pressed_s = station.elapsed_s
        while station.elapsed_s - pressed_s < JOG_S:
            station.wait(TICK_S)
            for name, ceiling in ceilings.items():
                if abs(torque := station.reading(name)) > ceiling:
                    return f"The jog ended: {name} rose to {torque:.3g} N·m. Jog back to unload."
            if station.elapsed_s - began_s > LONGEST_JOG_S:
                return f"The jog ended after {LONGEST_JOG_S:g} s. Let go, and press again."
            if newer := self._pending():
                if newer[-1]["do"] == "tare":
                    self.take(newer[-1])
                if any(other != order for other in newer):
                    break
                pressed_s = station.elapsed_s
        return "The jog has ended."


def _torque_ceilings(station: Station) -> dict[str, float]:
    """A specimen that is loaded already may be unloaded, but hardly loaded further."""
    limits = {name: station.limit(name) for name, c in station.channels.items() if c.unit == "N*m"}
    return {
        name: max(FITTING_SHARE * limit, abs(station.reading(name)) + 0.1 * FITTING_SHARE * limit)
        for name, limit in limits.items()
        if limit
    }


def _tare(station: Station) -> str:
    names = [name for name, channel in station.channels.items() if channel.unit in ("N*m", "N", "deg")]
    for name in names:
        limit = station.limit(name) if station.channels[name].kind == "level" else None
        if limit and abs(station.reading(name)) > FITTING_SHARE * limit:
            return f"Not zeroed: {name} reads too much to be an offset. Unload the specimen first."
    for name in names:
        station.tare(name, seconds=0.2)
    return f"Zeroed: {', '.join(names)}." if names else "This stand has nothing to zero."
