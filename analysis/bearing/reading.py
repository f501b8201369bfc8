"""All that one record says about a bearing: its levels, its shape and its diagnosis."""

from dataclasses import dataclass, field

import numpy as np

from analysis import units
from analysis.bearing.diagnosis import MAX_TURNS, Diagnosis, diagnose
from analysis.bearing.geometry import Orders
from analysis.bearing.levels import Levels, Quantity, Shape, band_levels, shape
from analysis.errors import InputError
from analysis.signals import Array, Signal

_MAX_SAMPLES = 1 << 21
_UNITS: dict[Quantity, str] = {"acceleration": "m/s^2", "velocity": "m/s"}


@dataclass(frozen=True)
class Measurement:
    name: str
    rpm: float
    """The speed that the bands are scaled to."""
    rate_hz: float
    duration_s: float
    quantity: Quantity | None
    levels: Levels | None
    shape: Shape | None
    diagnosis: Diagnosis
    warnings: list[str] = field(default_factory=list)

    def velocity_um_s(self, band: str) -> float | None:
        level = self.levels and self.levels.bands[band]
        return level.rms_um_s if level else None


@dataclass(frozen=True)
class Scaled:
    """A signal's samples times a factor, still read a slice at a time."""

    signal: Signal
    factor: float

    def __len__(self) -> int:
        return len(self.signal)

    def __getitem__(self, index: slice, /) -> Array:
        return np.asarray(self.signal.samples[index], dtype=np.float64) * self.factor


def quantity_of(unit: str | None) -> Quantity | None:
    return next((quantity for quantity, si in _UNITS.items() if units.compatible(unit, si)), None)


def levels_of(signal: Signal, rpm: float) -> Levels:
    """The band levels of a signal in any unit of acceleration or velocity."""
    quantity = quantity_of(signal.unit)
    if quantity is None or signal.unit is None or signal.rate_hz is None:
        known = f"is in {signal.unit}" if signal.unit else "has no unit"
        raise InputError(f"Levels need an acceleration or a velocity, and {signal.name} {known}.")
    scaled = Scaled(signal, units.convert(1.0, signal.unit, _UNITS[quantity]))
    return band_levels(scaled, signal.rate_hz, rpm, quantity)


def read(
    signal: Signal, rpm: float, orders: Orders, *, name: str = "", tachometer_rpm: float | None = None
) -> Measurement:
    """Bands are scaled to `rpm`. The diagnosis takes the tachometer's speed, or else finds one near `rpm`."""
    if signal.rate_hz is None:
        raise InputError(f"The sample rate of {signal.name} is not known.")
    warnings, levels = [], None
    try:
        levels = levels_of(signal, rpm)
    except InputError as error:
        warnings.append(f"{error} So there are no levels and no class.")
    stretch = _gapless(signal, min(int(MAX_TURNS * 60 / rpm * signal.rate_hz), _MAX_SAMPLES))
    if len(stretch) < len(signal):
        warnings.append(
            f"The diagnosis is from {len(stretch) / signal.rate_hz:.3g} s of the record's "
            f"{len(signal) / signal.rate_hz:.3g} s: it takes one gapless stretch of up to {MAX_TURNS} turns."
        )
    diagnosis = diagnose(stretch, signal.rate_hz, tachometer_rpm or rpm, orders, refine=not tachometer_rpm)
    found = shape(signal.samples)
    if found is None:
        levels = None
        warnings.append(
            f"{signal.name} never changes, so it has no levels. Check the sensor and the channel."
        )
    elif found.missing:
        warnings.append(
            f"{found.missing} data points of {signal.name} are missing; the levels are of the rest."
        )
    rate_hz, quantity = signal.rate_hz, quantity_of(signal.unit)
    return Measurement(
        name or signal.name, rpm, rate_hz, len(signal) / rate_hz, quantity, levels, found, diagnosis, warnings
    )


def _gapless(signal: Signal, most: int) -> Array:
    """The longest run of good samples, up to `most`, from the middle of the record."""
    start = max((len(signal) - 3 * most) // 2, 0)
    values = np.asarray(signal.samples[start : start + 3 * most], dtype=np.float64)
    bounds = np.concatenate([[-1], np.flatnonzero(~np.isfinite(values)), [len(values)]])
    longest = int(np.argmax(np.diff(bounds)))
    run = values[bounds[longest] + 1 : bounds[longest + 1]]
    return run[max((len(run) - most) // 2, 0) :][:most]
