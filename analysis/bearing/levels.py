"""Vibration levels by the method of ISO 15242-1: RMS velocity in three bands that scale with speed.

The filters are applied to the power spectrum, where integration from acceleration is exact and there is
no transient to wait for. The record is read a segment at a time, so its length does not matter.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft

from analysis.errors import InputError
from analysis.signals import Array, Samples

Quantity = Literal["acceleration", "velocity"]
"""In m/s² and in m/s."""

STANDARD_RPM = 1800.0
SPEED_TOLERANCE = (-0.02, 0.01)
BANDS = ("low", "medium", "high")
_EDGES_HZ = (50.0, 300.0, 1800.0, 10_000.0)
REACH = 0.45
"""The share of the sample rate up to which a digitiser's anti-alias filter is flat."""
ISO_1683_M_S2 = 1e-6
MIN_TURNS = 7.5
_SEGMENT_TURNS = 30
_ORDER = 14
_BLOCK = 1 << 20


@dataclass(frozen=True)
class Level:
    rms_um_s: float
    standard_error_um_s: float | None
    """What averaging for so short a time leaves uncertain; None if it was too short to tell."""


@dataclass(frozen=True)
class Levels:
    bands: dict[str, Level | None]
    """None for a band that the sample rate does not reach."""
    acceleration_m_s2: float
    """RMS over `acceleration_band_hz`, which is as much of the three bands as can be reached."""
    acceleration_band_hz: tuple[float, float]
    frequencies_hz: Array
    velocity_um_s: Array
    """The RMS spectrum, scaled so that its squares sum to the mean square."""


def band_edges_hz(rpm: float) -> dict[str, tuple[float, float]]:
    edges = [edge * rpm / STANDARD_RPM for edge in _EDGES_HZ]
    return {band: (edges[index], edges[index + 1]) for index, band in enumerate(BANDS)}


def at_speed(rpm: float, nominal_rpm: float) -> bool:
    """Whether a speed is within the standard's +1 % and −2 %."""
    return SPEED_TOLERANCE[0] - 1e-9 <= rpm / nominal_rpm - 1 <= SPEED_TOLERANCE[1] + 1e-9


def power_gain(frequencies_hz: Array, low_hz: float, high_hz: float) -> Array:
    """A Butterworth high-pass and low-pass of order 14: 3 dB down at the edges, 54 dB in the stop bands."""
    rising = (frequencies_hz / low_hz) ** (2 * _ORDER)
    return np.asarray(rising / (1 + rising) / (1 + (frequencies_hz / high_hz) ** (2 * _ORDER)))


def band_levels(samples: Samples, rate_hz: float, rpm: float, quantity: Quantity) -> Levels:
    """Welch's method, with Hann segments that overlap by two thirds. Segments with a gap are left out."""
    per_turn = rate_hz * 60 / rpm
    if len(samples) < max(MIN_TURNS * per_turn - 1, 16):
        raise InputError(f"Levels need a record of {MIN_TURNS * 60 / rpm:.2f} s or more at this speed.")
    size = int(np.clip(len(samples) / 4, MIN_TURNS * per_turn, _SEGMENT_TURNS * per_turn))
    size = fft.prev_fast_len(min(max(size, 16), len(samples)), real=True)
    frequencies_hz = fft.rfftfreq(size, 1 / rate_hz)[1:]
    omega_squared = (2 * np.pi * frequencies_hz) ** 2
    to_velocity = 1e12 / omega_squared if quantity == "acceleration" else np.full_like(omega_squared, 1e12)
    edges = band_edges_hz(rpm)
    gains = np.array([power_gain(frequencies_hz, *edges[band]) for band in BANDS])

    total, each = np.zeros(len(frequencies_hz)), []
    for power in _segment_powers(samples, size):
        total += power * to_velocity
        each.append(gains @ (power * to_velocity))
    if not each:
        raise InputError(f"Levels need {size / rate_hz:.2f} s without a gap, and this record has none.")
    if not np.isfinite(total).all():
        raise InputError("The signal is out of all scale.")
    velocity = total / len(each)
    reached = (edges["low"][0], min(edges["high"][1], REACH * rate_hz))
    return Levels(
        bands={
            band: _level(squares) if edges[band][1] <= REACH * rate_hz else None
            for band, squares in zip(BANDS, np.transpose(each), strict=True)
        },
        acceleration_m_s2=math.sqrt(power_gain(frequencies_hz, *reached) @ (velocity * omega_squared)) / 1e6,
        acceleration_band_hz=reached,
        frequencies_hz=frequencies_hz,
        velocity_um_s=np.sqrt(velocity),
    )


def _segment_powers(samples: Samples, size: int) -> Iterator[Array]:
    window = np.hanning(size + 1)[:-1]
    count = math.ceil(3 * (len(samples) - size) / size) + 1
    for start in np.linspace(0, len(samples) - size, count).astype(int):
        segment = np.asarray(samples[start : start + size], dtype=np.float64)
        if np.isfinite(segment).all():
            spectrum = fft.rfft((segment - segment @ window / window.sum()) * window)[1:]
            yield 2 * np.abs(spectrum) ** 2 / (size * (window @ window))


def _level(squares: Array) -> Level:
    rms = math.sqrt(squares.mean())
    if len(squares) < 4 or rms == 0:
        return Level(rms, None)
    # At this overlap three Hann segments are worth two independent ones.
    return Level(rms, float(squares.std(ddof=1)) / math.sqrt(len(squares) * 2 / 3) / (2 * rms))


def decibels(rms: float, reference: float) -> float | None:
    return 20 * math.log10(rms / reference) if rms > 0 else None


@dataclass(frozen=True)
class Shape:
    """Of the signal as it was measured, about its mean."""

    crest_factor: float
    kurtosis: float
    """3 for Gaussian noise, 1.5 for a sine."""
    clipped: bool
    """It dwells at its extreme, as the output of an overloaded amplifier does."""
    held: int
    """The most samples in a row that have one value, as where a sensor has dropped out."""
    missing: int = 0


def shape(samples: Samples) -> Shape | None:
    """None for a signal that is constant or all gap."""
    count, total, lowest, highest = 0, 0.0, math.inf, -math.inf
    for block in _blocks(samples):
        count, total = count + len(block), total + float(block.sum())
        lowest, highest = min(lowest, float(block.min())), max(highest, float(block.max()))
    if not highest > lowest:
        return None
    mean = total / count
    peak = max(highest - mean, mean - lowest)
    second = fourth = 0.0
    dwelling = held = 0
    for block in _blocks(samples):
        squares = ((block - mean) / peak) ** 2
        second, fourth = second + float(squares.sum()), fourth + float(squares @ squares)
        held = max(held, int(np.diff(np.flatnonzero(np.diff(block, prepend=np.inf, append=np.inf))).max()))
        for extreme in (block == lowest, block == highest):
            dwelling += int(np.count_nonzero(extreme[2:] & extreme[1:-1] & extreme[:-2]))
    return Shape(
        math.sqrt(count / second), count * fourth / second**2, bool(dwelling >= 3), held, len(samples) - count
    )


def _blocks(samples: Samples) -> Iterator[Array]:
    for start in range(0, len(samples), _BLOCK):
        block = np.asarray(samples[start : start + _BLOCK], dtype=np.float64)
        if len(finite := block[np.isfinite(block)]):
            yield finite
