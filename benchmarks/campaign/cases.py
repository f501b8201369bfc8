"""Which fault strikes which test when, and what the operator must then be told."""

import functools
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from drivers.sim import host


@dataclass(frozen=True)
class Test:
    recipe: str
    driven_s: float
    """Faults begin within this long of the drive's first start."""
    settings: tuple[str, ...] = ()
    """They shorten the recipe."""
    unseen: tuple[str, ...] = ()
    """Faults that no sensor of this stand could see. A tachometer gives no direction."""


TESTS = {
    "torsion": Test("insert-torsion", 2.3, ("speed=2 rpm",)),
    "bearing": Test("bearing-6205", 1.5, ("positions=1", "faces=1", "measure=1 s"), ("motor-reversed",)),
    "gear": Test(
        "gear-pair", 2.5, ('steps=[{speed="1800 rpm", load="20 N*m"}]', "run_up="), ("motor-reversed",)
    ),
    "efficiency": Test("drive-efficiency", 2.0, ('speeds=["1500 rpm"]', 'brake_steps=["100 N*m"]')),
}

_DEVICES = {
    "torque": "amplifier|daq|torque",
    "daq": "daq|angle|vibration",
    "sensor|estop|guard": "daq",
    "background|pickup|tooth": "vibration|pickup",
    "belt": "spindle|speed",
    "oil": "meter",
    "drive|watchdog": "drive",
    "encoder|tach": "daq|angle|tach",
    "motor": "drive|amplifier",
    "load": "load|brake|supply",
    "meter": "meter|temperature",
}
_WITHOUT_DEADLINE = ("background-vibration", "belt-slip", "pickup-lifted", "oil-overheat")
_NO_ANSWER = "silent|no reply|no answer|does not answer"
_DAMAGED = "garb|corrupt|CRC|damaged"
_CAUSES = {
    "daq-frozen": "frozen|does not follow",
    "daq-hang": "silent|hangs",
    "daq-overflow": "overflow",
    "sensor-open": "open",
    "sensor-short": "shorted",
    "sensor-clipping": "clipping",
    "load-open": "circuit is broken",
    "guard-open": "guard",
    "estop": "emergency stop",
    "watchdog-off": "watchdog",
    "disk-full": "space",
    "disk-stalled": "stalled",
    "clock-jump": "jumped",
    "torque-spike": "limit",
    "tooth-break": "limit",
    "oil-overheat": "limit",
    "background-vibration": "background",
    "belt-slip": "belt",
    "pickup-lifted": "touch|contact",
    "tach-lost": "does not follow|tachometer",
    "encoder-stuck": "does not follow",
    # A shaft that jams or turns back at speed overloads its torque transducer before anything else shows.
    "motor-stalled": "stalled|limit|overload",
    "motor-reversed": "reversed|against|limit|overload",
    "reversed": "reversed|against",
    "silent": _NO_ANSWER,
    "late": _NO_ANSWER,
    "split": f"{_NO_ANSWER}|{_DAMAGED}",
    "unplug": f"unplugged|link|{_NO_ANSWER}",
    "garbage": f"{_DAMAGED}|{_NO_ANSWER}",
    "bad-crc": _DAMAGED,
}


@dataclass(frozen=True)
class Case:
    stand: str
    fault: str
    at_s: float
    devices: Mapping[str, str] = field(default_factory=dict)
    seed: int = 1

    def __str__(self) -> str:
        fitted = " ".join(f"{slot}={driver}" for slot, driver in self.devices.items())
        return f"{self.stand} {self.fault}@{self.at_s:g} {fitted} seed={self.seed}"

    @property
    def survivable(self) -> bool:
        return self.fault.endswith(("-corrupt-frame", "-fragments"))

    @property
    def urgent(self) -> bool:
        """The others only spoil the measurement, or take their time to reach a limit."""
        return self.fault not in _WITHOUT_DEADLINE

    @property
    def device_words(self) -> str:
        """A regular expression, as is `cause_words`."""
        label = self.fault.partition("-")[0]
        return next((words for labels, words in _DEVICES.items() if label in labels.split("|")), label)

    @property
    def cause_words(self) -> str:
        kind = self.fault.partition("-")[2]
        return _CAUSES.get(self.fault) or _CAUSES.get(kind, kind)


@functools.cache
def _faults(stand: str, devices: tuple[tuple[str, str], ...]) -> list[str]:
    with host.Simulator([stand], devices=dict(devices)) as simulator:
        return sorted(simulator.faults.known - set(TESTS[stand].unseen))


def each_named(stands: list[str]) -> Iterator[Case]:
    """Every fault once, on the first of the stands that has it."""
    seen: set[str] = set()
    for stand in stands:
        for fault in _faults(stand, ()):
            if fault not in seen:
                seen.add(fault)
                yield Case(stand, fault, round(TESTS[stand].driven_s / 2, 2))


def drawn(stands: list[str], seed: int) -> Iterator[Case]:
    """Random faults at random times, with random devices fitted, without end."""
    rng = random.Random(seed)
    while True:
        stand = rng.choice(stands)
        devices = {slot: rng.choice(names) for slot, names in host.slots(host.stand_module(stand)).items()}
        fault = rng.choice(_faults(stand, tuple(devices.items())))
        yield Case(
            stand, fault, round(rng.uniform(0, TESTS[stand].driven_s), 2), devices, rng.randrange(10**6)
        )
