"""A sensor's thread: read, check, and only then pass on."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from bench.config.calibration import Calibration
from bench.engine.dropouts import Arrival, DropoutFinder
from bench.engine.latch import Latch
from bench.engine.monitor import Chunk, Monitor, now_s
from drivers.roles import Block, DeviceError, Sensor

Deliver = Callable[[Mapping[str, Chunk]], None]

LINGER_S = 2.0
"""How long a loop may go on after `end`, for a backlog or to tell late frames from lost ones."""
SILENT_S = 1.0
"""A sensor that has sent nothing for this long is not waited for."""
OVERDUE_S = 0.05
"""A block is overdue when this much more than its own length has passed since the one before."""


@dataclass(frozen=True)
class StreamChunk(Chunk):
    """A chunk whose place in the stream may be decided only after it was passed on."""

    arrival: Arrival = field(default_factory=Arrival)


def samples_due(latest: Chunk, rate_hz: float, until_s: float, usual: int) -> int:
    """Those taken after `latest` and by `until_s`, or 0 while the next block of `usual` is not overdue."""
    waited_s = until_s - latest.received_s
    return math.floor(waited_s * rate_hz) if waited_s > usual / rate_hz + OVERDUE_S else 0


def describe(error: BaseException) -> str:
    """A driver's own error says what is wrong. Any other is a bug, and needs its type."""
    return str(error) if isinstance(error, DeviceError) else f"the driver failed with {error!r}"


class SensorLoop:
    def __init__(
        self,
        name: str,
        sensor: Sensor,
        monitors: Mapping[str, Monitor],
        calibrations: Mapping[str, Calibration],
        latch: Latch,
        deliver: Deliver,
    ) -> None:
        """`deliver` must never block."""
        self.name = name
        self._sensor, self._monitors, self._calibrations = sensor, monitors, calibrations
        self._latch, self._deliver = latch, deliver
        self._finders = {name: DropoutFinder(monitor.channel) for name, monitor in monitors.items()}
        self._latest: dict[str, StreamChunk] = {}
        self._shortest: dict[str, int] = {}
        self._counted = 0
        self._ended_s = math.inf
        self.thread = threading.Thread(target=self._run, name=name, daemon=True)

    @property
    def lost(self) -> int:
        """Samples of its worst channel: counted by the driver, found missing, or never delivered."""
        found = (
            self._finders[name].lost + last.arrival.lost_after for name, last in tuple(self._latest.items())
        )
        return self._counted + max(found, default=0)

    def end(self) -> None:
        """Sampling goes on after a trip, to record the stop, until this is called."""
        self._ended_s = min(self._ended_s, now_s())

    def _run(self) -> None:
        try:
            self._sensor.start()
            while self._ended_s == math.inf or self._unfinished():
                if block := self._sensor.read():
                    self._take(block)
                else:
                    for finder in self._finders.values():
                        finder.decide(now_s())
        except BaseException as error:
            self._latch.fault(self.name, describe(error))
        finally:
            try:
                self._finish()
            finally:
                self._sensor.close()

    def _take(self, block: Block) -> None:
        if block.fault:
            self._latch.fault(self.name, block.fault)
            for monitor in self._monitors.values():
                monitor.invalid = True
        chunks = {}
        for name, values in block.samples.items():
            if len(values):
                calibration = self._calibrations.get(name)
                calibrated = calibration.apply(values) if calibration else values
                chunks[name] = StreamChunk(calibrated, block.received_s, block.lost)
                self._monitors[name].check(chunks[name])
        self._counted += block.lost
        self._deliver(chunks)
        self._latest.update(chunks)
        for name, chunk in chunks.items():
            self._shortest[name] = min(len(chunk.values), self._shortest.get(name, len(chunk.values)))
            self._finders[name].add(chunk.arrival, len(chunk.values), chunk.lost, chunk.received_s)

    def _due(self, name: str, until_s: float) -> int:
        rate_hz = self._monitors[name].channel.rate_hz
        return samples_due(self._latest[name], rate_hz, until_s, self._shortest[name])

    def _unfinished(self) -> bool:
        """Samples from before the end are still on their way, or have no place yet."""
        now = now_s()
        return now - self._ended_s < LINGER_S and any(
            now - latest.received_s < SILENT_S
            and (self._finders[name].undecided or self._due(name, self._ended_s))
            for name, latest in self._latest.items()
        )

    def _finish(self) -> None:
        """What is still in a failed device's buffer cannot be read, so it is lost."""
        until_s = min(self._ended_s, now_s())
        for name, latest in self._latest.items():
            latest.arrival.lost_after = self._due(name, until_s)
            self._finders[name].decide(math.inf)
