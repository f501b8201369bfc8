"""A 6205 on a spindle, as a pickup on its outer ring feels it.

Roughness and impacts excite the ring's resonances, and waviness moves the ring directly. Impacts are
placed by shaft angle, with the cage slipping and wandering, so they follow the spindle up and down.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from drivers.sim.faults import Faults, Geared
from drivers.sim.motor import Motor
from drivers.sim.sources import Array

BALLS = 9
_BALL_OVER_PITCH = 7.94 / 39.04
_CAGE_SLIP = 0.003
_CAGE = (1 - _BALL_OVER_PITCH) / 2 * (1 - _CAGE_SLIP)
_SPINS_PER_CAGE_TURN = (1 + _BALL_OVER_PITCH) / _BALL_OVER_PITCH
_MODES = (
    (620.0, 0.30, 1.0),
    (1350.0, 0.12, 0.8),
    (3400.0, 0.04, 2.2),
    (5900.0, 0.03, 1.2),
    (8700.0, 0.03, 0.6),
)
"""Frequency in Hz, damping ratio and weight."""
_TAPS, _LEAD = 1024, 64
_RATED_RPM, _RATED_LOAD_N = 1800.0, 150.0
_ROUGHNESS_M_S = 38e-6
_BELT_SLIP = 0.07


@dataclass(frozen=True)
class Bearing:
    flaw: str | None
    """outer-race, inner-race, ball, cage or dirty-grease."""
    roughness: float
    severity: float
    waves: Array
    """A row per wave: turns of its phase per turn of the shaft and of the cage, m/s RMS, and a phase."""


def make_bearing(flaw: str | None, rng: np.random.Generator) -> Bearing:
    """One of a production run, with its own scatter."""
    out_of_round = [(lobes, 0, 50e-6 / lobes) for lobes in (2, 3, 4, 6, 7)]
    outer = [(0, BALLS * k, 16e-6 / k) for k in (1, 2)]
    inner = [(BALLS * k + side, -BALLS * k, 11e-6 / k) for k, side in ((1, -1), (1, 1), (3, 1))]
    waves = np.array([*out_of_round, *outer, *inner], dtype=np.float64)
    waves[:, 2] *= rng.lognormal(0.2, 0.15) * rng.lognormal(0, 0.2, len(waves))
    phases = rng.uniform(0, 2 * math.pi, len(waves))
    return Bearing(flaw, rng.lognormal(0, 0.1), rng.lognormal(0, 0.12), np.column_stack([waves, phases]))


class BearingPlant:
    """`vibration` is a source for one reader of consecutive blocks: m/s², or m/s for a velocity pickup."""

    def __init__(
        self, motor: Motor, faults: Faults, rng: np.random.Generator, rate_hz: float, *, velocity: bool
    ) -> None:
        faults.declare("background-vibration", "pickup-lifted")
        self._spindle_deg = Geared(motor.angle_deg, faults, {"belt-slip": 1 - _BELT_SLIP})
        self._motor, self._faults, self._rng = motor, faults, rng
        self._rate_hz, self._velocity = rate_hz, velocity
        self.bearing = make_bearing(None, rng)
        self._ringing = np.zeros(_TAPS - 1)
        self._seating = 1.0

    def turns(self, times: Array) -> Array:
        """Of the spindle, which a slipping belt lets fall behind the motor."""
        return self._spindle_deg(times) / 360

    def tach_v(self, times: Array) -> Array:
        """One pulse a turn, with edges that take a few samples."""
        return 4.0 * np.clip((0.08 - np.abs(self.turns(times) % 1 - 0.5)) * 300, 0, 1)

    def vibration(self, times: Array, load_n: float) -> Array:
        speed = np.abs(self._motor.speed_rpm(times)) / _RATED_RPM
        signal = self._background(times)
        if not speed.any():
            # Between two spins the operator turns the ring, and the pickup sits elsewhere on it.
            self._seating = self._rng.uniform(0.85, 1.0)
            self._ringing[:] = 0
            return signal
        shaft = self.turns(np.concatenate([[times[0] - 1 / self._rate_hz], times]))
        cage = _CAGE * shaft + 0.002 * (np.sin(0.21 * shaft) + np.sin(0.083 * shaft))
        rattle = 1 + max(1 - load_n / (0.5 * _RATED_LOAD_N), 0)
        force = self._rng.standard_normal(len(times)) * self.bearing.roughness * rattle
        force += self._impacts(shaft, cage) * self.bearing.severity
        rolling = self._ring(force * speed) + self._waviness(shaft[1:], cage[1:], speed)
        touching = ~self._faults.during("pickup-lifted", times)
        return np.asarray(signal + self._seating * rolling * touching)

    def _impacts(self, shaft: Array, cage: Array) -> Array:
        """Each impact's size at the sample where it falls, against roughness of unit size."""
        size: Array | float
        match self.bearing.flaw:
            case "outer-race":
                count, size = BALLS * cage, 95.0
            case "inner-race":
                count, size = BALLS * (shaft - cage), 70 * (1 + 0.6 * np.cos(2 * math.pi * shaft[1:]))
            case "ball":
                count = 2 * _SPINS_PER_CAGE_TURN * _CAGE * shaft * (1 + _CAGE_SLIP / 2) + 0.02 * np.sin(
                    0.3 * shaft
                )
                size = 70 * (1 + 0.6 * np.cos(2 * math.pi * cage[1:]))
            case "cage":
                count, size = cage, 260.0
            case "dirty-grease":
                struck = self._rng.random(len(shaft) - 1) < 14 * np.abs(np.diff(shaft))
                return np.asarray(struck * np.minimum(self._rng.exponential(45.0, len(struck)), 150))
            case _:
                return np.zeros(len(shaft) - 1)
        struck = np.diff(np.floor(count)) != 0
        return np.asarray(struck * size * self._rng.normal(1, 0.12, len(struck)))

    def _ring(self, force: Array) -> Array:
        """Convolve with the ring's response, and carry what still rings over to the next block."""
        length = len(force) + _TAPS - 1
        size = 1 << (length - 1).bit_length()
        response = np.fft.rfft(_impulse_response(self._rate_hz, self._velocity), size)
        motion = np.fft.irfft(np.fft.rfft(force, size) * response, size)[:length]
        motion[: _TAPS - 1] += self._ringing
        self._ringing = motion[len(force) :]
        return motion[: len(force)]

    def _waviness(self, shaft: Array, cage: Array, speed: Array) -> Array:
        per_shaft, per_cage, rms, phase = self.bearing.waves.T
        angles = 2 * math.pi * ((np.outer(shaft, per_shaft) + np.outer(cage, per_cage)) % 1) + phase
        waves = np.sin(angles.astype(np.float32))
        if self._velocity:
            return np.asarray(waves @ (math.sqrt(2) * rms) * speed)
        omega = 2 * math.pi * (per_shaft + per_cage * _CAGE) * _RATED_RPM / 60
        return np.asarray(waves @ (math.sqrt(2) * rms * omega) * speed**2)

    def _background(self, times: Array) -> Array:
        """A transformer's hum through the floor; as a fault, a machine that starts up next to the stand."""
        rms = np.where(self._faults.during("background-vibration", times), 90e-6, 2e-6)
        omega = 2 * math.pi * 100.0
        return np.asarray(math.sqrt(2) * rms * np.sin(omega * times) * (1 if self._velocity else omega))


@cache
def _impulse_response(rate_hz: float, velocity: bool) -> Array:
    """Scaled so that unit white noise gives the velocity of a good bearing's roughness."""
    frequencies_hz = np.fft.rfftfreq(_TAPS, 1 / rate_hz)
    mobility = np.zeros(len(frequencies_hz), dtype=np.complex128)
    for mode_hz, damping, weight in _MODES:
        ratio = frequencies_hz / mode_hz
        mobility += weight * 2j * damping * ratio / (1 - ratio**2 + 2j * damping * ratio)
    mobility *= np.exp(
        -((frequencies_hz / (0.3 * rate_hz)) ** 6) - 2j * math.pi * frequencies_hz * _LEAD / rate_hz
    )
    scale = _ROUGHNESS_M_S / np.linalg.norm(np.fft.irfft(mobility))
    return np.asarray(np.fft.irfft(mobility * (1 if velocity else 2j * math.pi * frequencies_hz)) * scale)
