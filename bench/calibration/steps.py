"""Taking a stand through reference loads, up and down again. The engine supervises every step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from analysis import units
from protocols.procedure import ApplyLoads
from protocols.station import Station, Stopped


@dataclass
class LoadSeries:
    """`pairs` fills as the steps go, so that it holds what was measured even after a stop."""

    loads: Sequence[float]
    """In the order in which they are applied."""
    average_s: float = 1.0
    speed_rpm: float = 0.1
    apply_loads: ApplyLoads | None = None
    """A protocol's way to drive the stand, if the drive applies the loads."""
    pairs: list[tuple[float, float]] = field(default_factory=list)

    def with_weights(self, station: Station, channel: str) -> None:
        """The operator applies each load. Pairs of load and reading."""
        about = station.channels[channel]
        unit = units.pretty(about.unit) + " RMS" * (about.kind == "vibration")
        for load in self.loads:
            # Not `confirm`, which would ask again while the guard is open for the weights.
            if not station.offer(question := f"Apply {load:g} {unit} to {channel}. Is it steady?"):
                raise Stopped(f"The operator did not confirm: {question}")
            self.pairs.append((load, self._read(station, channel)[0]))

    def with_drive(self, station: Station, channel: str, against: str | None) -> None:
        """The drive applies each load through a reference transducer. Pairs of its reading and ours."""
        station.confirm("Reference transducer fitted, unloaded and zeroed, and guard closed?")
        zero = station.tare(channel)
        if against:
            station.tare(against)

        def measure() -> None:
            if against:
                load, reading = self._read(station, against, channel)
            else:
                load = self._ask(station, "What does the reference transducer read?", "N*m")
                reading = self._read(station, channel)[0]
            self.pairs.append((load, reading + zero))

        self._drive(station, measure)

    def compliance(self, station: Station) -> None:
        """Pairs of torque and angle, with a stiff bar in the grips."""
        station.confirm("Stiff bar fitted, unloaded, and guard closed?")

        def measure() -> None:
            torque, angle = self._read(station, "torque", "angle")
            self.pairs.append((torque, angle))

        if station.by_hand:
            for load in self.loads:
                station.confirm(f"Bring the torque to about {load:g} N·m. Is it steady?")
                measure()
        else:
            station.tare("torque")
            self._drive(station, measure)

    def _drive(self, station: Station, measure: Callable[[], None]) -> None:
        assert self.apply_loads
        self.apply_loads(station, self.loads, self.speed_rpm, measure)

    def _read(self, station: Station, *channels: str) -> list[float]:
        if station.by_hand:
            return [self._read_dial(station, name) for name in channels]
        station.wait(self.average_s)
        recent = [(station.channels[name], station.recent(name, self.average_s).values) for name in channels]
        return [
            float(values.std() if about.kind == "vibration" else values.mean()) for about, values in recent
        ]

    def _read_dial(self, station: Station, channel: str) -> float:
        unit = station.channels[channel].unit
        dial = station.machine.dial_unit if channel == "torque" else unit
        return units.convert(self._ask(station, f"What does the {channel} dial read?", dial), dial, unit)

    def _ask(self, station: Station, question: str, unit: str) -> float:
        key = f"reading_{len(self.pairs) + 1}"
        answer = station.ask_number(key, question, unit)
        if answer is None:
            raise Stopped(f"No answer was given to: {question}")
        return answer
