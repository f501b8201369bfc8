"""Angles that go on from one connection to the next, although an encoder's counter restarts with each."""

from bench.tui.link import Json

RESTARTED_DEG = 1.0
"""A connection's first reading within this of zero is that of a restarted counter."""


class Positions:
    """For the display only. What turned between two connections is not counted."""

    def __init__(self) -> None:
        self._shown: dict[str, float] = {}
        self._offsets: dict[str, float] = {}

    def reconnect(self) -> None:
        self._offsets = {}

    def zero(self, name: str) -> None:
        self._offsets[name] = 0.0

    def carried(self, live: Json, testing: bool) -> Json:
        """A test's own readings stay as they are recorded."""
        channels = dict(live["channels"])
        for name, channel in channels.items():
            if channel["kind"] == "position" and (value := channel["value"]) is not None:
                restarted = abs(value) < RESTARTED_DEG and name in self._shown and not testing
                offset = self._offsets.setdefault(name, self._shown[name] if restarted else 0.0)
                self._shown[name] = value + offset
                channels[name] = {**channel, "value": value + offset}
        return {**live, "channels": channels}
