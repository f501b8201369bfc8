"""A spur gear pair in its housing. Every signal is a function of the motor's angle, so nothing is stepped."""

import re
from dataclasses import dataclass

import numpy as np

from drivers.sim.faults import Faults
from drivers.sim.motor import Motor
from drivers.sim.sources import Array, Source

TEETH = {"pinion": 40, "wheel": 45}
RATED_RPM, RATED_NM = 1800.0, 20.0

_WANDER = ((0.012, 37.0), (0.007, 83.0))
"""Shares of the speed, each with its period in turns."""
_CONTACT_RATIO = 1.63
_HARMONICS = np.arange(1, 5)[:, None]
_STIFFNESS = np.sinc(_HARMONICS * (_CONTACT_RATIO - 1))
"""Fourier terms of a mesh stiffness that steps between one pair of teeth and two."""
_MESH_M_S2, _IMPACT_M_S2, _UNBALANCE_M_S2, _NOISE_M_S2 = 6.0, 6.0, 0.25, 0.5
_PITCH_ERROR = 0.08
_RINGING_MESHES = np.arange(4)[:, None]
_GROWTH_TURNS, _LARGEST = 300.0, 14.0


@dataclass(frozen=True)
class Flaw:
    kind: str = ""
    gear: str = "pinion"
    tooth: int = 1
    grows: bool = False

    @classmethod
    def named(cls, name: str) -> "Flaw | None":
        """From `healthy`, `pit-pinion-12`, `growing-crack-wheel-30` or `eccentric-wheel`."""
        match = re.fullmatch(r"(growing-)?(pit|crack|eccentric)-(pinion|wheel)(?:-([0-9]{1,3}))?", name)
        if not match:
            return cls() if name == "healthy" else None
        flaw = cls(match[2], match[3], int(match[4] or 1), bool(match[1]))
        return flaw if 1 <= flaw.tooth <= TEETH[flaw.gear] else None


@dataclass(frozen=True)
class Housing:
    """The path to one accelerometer: a single mode."""

    resonance_hz: float
    damping: float
    gain: float

    def response(self, hz: Array) -> np.ndarray:
        ratio = hz / self.resonance_hz
        return np.asarray(1 / (1 - ratio**2 + 2j * self.damping * ratio))

    def ringing(self, age_s: Array) -> Array:
        turn = 2 * np.pi * self.resonance_hz * age_s
        return np.asarray(np.exp(-self.damping * turn) * np.sin(turn))


class GearPair:
    """Tooth 1 of both gears enters the mesh as both shafts' pulses rise."""

    def __init__(
        self, motor: Motor, load_nm: Source, flaw: Flaw, faults: Faults, rng: np.random.Generator
    ) -> None:
        self._motor, self._load_nm, self._flaw, self._faults, self._rng = motor, load_nm, flaw, faults, rng
        self._pitch_errors = {gear: rng.normal(0, _PITCH_ERROR, teeth) for gear, teeth in TEETH.items()}
        faults.declare("tooth-break", "oil-overheat")

    def pinion_pulse_v(self, times: Array) -> Array:
        return _pulse(self._turns(times))

    def wheel_pulse_v(self, times: Array) -> Array:
        return _pulse(self._turns(times) * TEETH["pinion"] / TEETH["wheel"])

    def oil_degc(self, times: Array) -> Array:
        runaway = np.zeros(len(times))
        for start, end in self._faults.spans("oil-overheat"):
            runaway = np.maximum(runaway, 200 * np.clip(times - start, 0, 0.5) * (times < end))
        return np.asarray(24 + 30 * np.tanh(np.abs(self._turns(times)) / 30_000) + runaway)

    def acceleration_m_s2(self, times: Array, housing: Housing, rate_hz: float) -> Array:
        rpm = np.abs(self._motor.speed_rpm(times))
        if not rpm.any():
            return np.zeros(len(times))
        turns, speed = np.abs(self._turns(times)), rpm / RATED_RPM
        load = 0.3 + 0.7 * float(self._load_nm(times[-1:])[0]) / RATED_NM
        meshes, mesh_hz = turns * TEETH["pinion"], np.maximum(rpm, 1e-3) / 60 * TEETH["pinion"]
        size = min((turns[-1] / _GROWTH_TURNS) ** 2, _LARGEST) if self._flaw.grows else 1.0
        path = housing.response(_HARMONICS * mesh_hz) * (_HARMONICS * mesh_hz < 0.45 * rate_hz)
        meshing = load * self._meshing(meshes, path, size)
        broken = self._faults.during("tooth-break", times)
        impacts = np.sqrt(load) * self._impacts(meshes, mesh_hz, housing, size, broken)
        rest = _UNBALANCE_M_S2 * speed * np.cos(2 * np.pi * turns) + self._rng.normal(
            0, _NOISE_M_S2, len(times)
        )
        return np.asarray(housing.gain * speed * (_MESH_M_S2 * meshing + _IMPACT_M_S2 * impacts + rest))

    def _turns(self, times: Array) -> Array:
        steady = self._motor.angle_deg(times) / 360
        wander = sum(
            share * period / (2 * np.pi) * np.sin(2 * np.pi * steady / period) for share, period in _WANDER
        )
        return np.asarray(steady + wander + 0.6)

    def _meshing(self, meshes: Array, path: np.ndarray, size: float) -> Array:
        """A cracked tooth is softer, so it deflects further and lags. An eccentric gear swells each turn."""
        flaw, teeth = self._flaw, TEETH[self._flaw.gear]
        depth = np.zeros(len(meshes))
        if flaw.kind == "crack":
            away = (meshes - flaw.tooth + 0.6 + teeth / 2) % teeth - teeth / 2
            depth = 2.0 * size * np.exp(-4 * away**2)
        elif flaw.kind == "eccentric":
            depth = 0.4 * size * np.cos(2 * np.pi * meshes / teeth)
        phases = 2 * np.pi * _HARMONICS * meshes - 0.4 * np.tanh(depth)
        return np.asarray((1 + depth) * (_STIFFNESS * path * np.exp(1j * phases)).real.sum(axis=0))

    def _impacts(
        self, meshes: Array, mesh_hz: Array, housing: Housing, size: float, broken: np.ndarray
    ) -> Array:
        """Each pair strikes on entry, the harder for its pitch errors or a pit, and the housing rings."""
        struck = np.floor(meshes).astype(np.int64) - _RINGING_MESHES
        heights = 1 + sum(errors[struck % len(errors)] for errors in self._pitch_errors.values())
        flawed = struck % TEETH[self._flaw.gear] == self._flaw.tooth - 1
        heights = heights + flawed * (2.5 * size * (self._flaw.kind == "pit") + 55 * broken)
        return np.asarray((heights * housing.ringing((meshes - struck) / mesh_hz)).sum(axis=0))


def _pulse(turns: Array) -> Array:
    """High for a fifth of a turn, with edges a few samples long."""
    phase = (turns + 0.4) % 1 - 0.4
    return np.asarray(2 + 2 * np.tanh(np.minimum(phase, 0.2 - phase) / 0.002))
