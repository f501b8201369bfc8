"""The stop latch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Status = Literal["completed", "aborted", "fault"]


@dataclass(frozen=True)
class Stop:
    status: Status
    """`aborted` by a person or at a limit; `fault` of the equipment."""
    reason: str = ""


class Latch:
    """Once tripped it stays so, and the first reason counts.

    It takes no lock, so any thread and a signal handler may trip it. Listeners must be as harmless:
    a `SimpleQueue.put` is.
    """

    def __init__(self) -> None:
        self.signal: int | None = None
        """The operating system's last request to end, even one that came after the trip."""
        self._stops: list[Stop] = []
        self._listeners: list[Callable[[], None]] = []

    @property
    def stop(self) -> Stop | None:
        return self._stops[0] if self._stops else None

    def listen(self, wake: Callable[[], None]) -> None:
        self._listeners.append(wake)

    def trip(self, status: Status, reason: str = "") -> None:
        if not self._stops:
            self._stops.append(Stop(status, reason))
            for wake in self._listeners:
                wake()

    def fault(self, device: str, cause: object) -> None:
        self.trip("fault", f"{device}: {str(cause).rstrip('.')}.")
