"""Tells a screen what happens, from a thread of its own: a slow or broken screen holds up nothing."""

import threading
from contextlib import suppress
from typing import Any

from bench.engine.monitor import now_s
from bench.engine.operator import Observer
from bench.engine.session import Session
from bench.text import plain

PERIOD_S = 0.1


class Broadcast:
    def __init__(self, session: Session, observer: Observer | None) -> None:
        self._session, self._observer = session, observer
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._run, name="broadcast", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._ending.set()
        self._thread.join(timeout=1)

    def _run(self) -> None:
        session, last = self._session, False
        while not last:
            last = self._ending.wait(PERIOD_S)
            messages = [session.events.get() for _ in range(session.events.qsize())]
            messages += [
                {"kind": "plot", "plot": name, "data": session.plots.pop(name)} for name in [*session.plots]
            ]
            if self._observer:
                for message in (*messages, snapshot(session)):
                    with suppress(Exception):
                        self._observer(message)


def snapshot(session: Session) -> dict[str, Any]:
    """The `live` message. A channel's `range` holds its extremes since the last one."""
    stop, stand = session.latch.stop, session.stand
    channels = {
        name: {
            "value": monitor.reading(),
            "range": monitor.take_extremes(),
            "unit": monitor.unit,
            "kind": monitor.channel.kind,
            "limit": plain(monitor.limit.magnitude),
            "limit_rms": plain(monitor.limit.rms),
        }
        for name, monitor in session.monitors.items()
        if monitor.latest
    }
    actuators = dict(session.actuators)
    devices = {name: "ok" if name in session.identities else "connecting" for name in stand.devices}
    if stop and stop.status == "fault":
        devices |= {name: "fault" for name in devices if stop.reason.startswith(f"{name}: ")}
    return {
        "kind": "live",
        "t_s": now_s() - session.zero_s,
        "step": session.step,
        "channels": channels,
        "outputs": {
            role: {"value": loop.status.output, "unit": stand.units[role]} for role, loop in actuators.items()
        },
        "moving": "drive" in actuators and actuators["drive"].moving,
        "turning": session.turning,
        "devices": devices,
        "stopped": stop is not None,
    }
