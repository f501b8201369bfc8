"""Computed order tracking: samples at even steps of time become samples at even steps of angle."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from analysis.gear.angle import ShaftAngle
from analysis.gear.pulses import rate_of
from analysis.signals import Array, Signal

Single = NDArray[np.float32]

PASSBAND = 0.8
"""The share of the Nyquist order that the anti-alias filter leaves untouched. It is shut at 1."""
_CHUNK = 1 << 16
_SPEED_RATIO = 1.15
_GENTLE_S = 0.3


def chunks(angle: ShaftAngle, rate_hz: float) -> Iterator[tuple[float, float]]:
    """Spans of revolutions, each short enough to hold in memory and steady enough for one filter."""
    pace = np.diff(angle.times_s) / np.diff(angle.revs)
    first = 0
    while first < len(pace):
        end_s = angle.times_s[first] + _CHUNK / rate_hz
        if angle.times_s[-1] - end_s < 0.25 * _CHUNK / rate_hz:
            end_s = np.inf
        ahead = pace[first : max(first + 1, int(np.searchsorted(angle.times_s, end_s)))]
        steady = np.maximum.accumulate(ahead) <= _SPEED_RATIO * np.minimum.accumulate(ahead)
        last = first + max(1, int(steady.sum()))
        yield float(angle.revs[first]), float(angle.revs[last])
        first = last


class Excerpt:
    """Some seconds of channels that were sampled together, held as a spectrum with tapered margins."""

    def __init__(self, signals: Sequence[Signal], start_s: float, end_s: float, margin: int) -> None:
        self.rate_hz = rate_of(signals[0])
        first = int((start_s - signals[0].start_s) * self.rate_hz) - margin
        count = int((end_s - start_s) * self.rate_hz) + 2 * margin + 2
        self._start_s = signals[0].start_s + first / self.rate_hz
        self._size = fft.next_fast_len(count, real=True)
        self._inside = max(0, -first), min(count, len(signals[0]) - first)
        values = np.zeros((len(signals), self._size), dtype=np.float32)
        self._missing = np.zeros(count, dtype=bool)
        for row, signal in zip(values, signals, strict=True):
            row[:count] = self._read(signal, first, count)
        ramp = np.sin(np.linspace(0, np.pi / 2, margin // 2), dtype=np.float32) ** 2
        values[:, : len(ramp)] *= ramp
        values[:, count - len(ramp) : count] *= ramp[::-1]
        self.samples = count - 1.25 * len(ramp) - int(self._missing.sum())
        """How many samples' worth of power it holds."""
        self._spectrum = fft.rfft(values, overwrite_x=True)
        self.frequencies_hz: Array = fft.rfftfreq(self._size, 1 / self.rate_hz)

    def _read(self, signal: Signal, first: int, count: int) -> Array:
        """About its mean, with zeros for what is missing or lies outside the record."""
        start = max(first, 0)
        found = np.asarray(signal.samples[start : max(first + count, 0)], dtype=np.float64)
        bad = ~np.isfinite(found)
        if bad.any():
            self._missing[start - first :][: len(bad)] |= bad
            found = np.where(bad, 0.0 if bad.all() else found[~bad].mean(), found)
        padded = np.zeros(count)
        padded[start - first :][: len(found)] = found - (found.mean() if len(found) else 0.0)
        return padded

    def energy(self) -> Single:
        """Sum of squares in each frequency bin, a row for each channel."""
        return np.asarray((self._spectrum.real**2 + self._spectrum.imag**2) * (2 / self._size))

    def slow_energy(self, up_to_hz: float) -> Array:
        """The same below a frequency, with ends so gentle that drift does not leak to 10 Hz and above."""
        size = min(2 * int(np.searchsorted(self.frequencies_hz, up_to_hz)), self._size)
        at = np.arange(size) * self._size // size
        first, end = self._inside
        ramp = min(_GENTLE_S * self.rate_hz, (end - first) / 2)
        window = np.sin(np.pi / 2 * np.clip(np.minimum(at - first, end - at) / ramp, 0, 1)) ** 2
        present = ~self._missing[np.minimum(at, len(self._missing) - 1)]
        spectrum = fft.rfft(fft.irfft(self._spectrum[:, : size // 2 + 1], size) * window)
        held = float(np.sum(window**2, where=present)) * self._size / size
        return np.asarray(np.abs(spectrum) ** 2 * (2 / self._size) * (self.samples / held if held else 0))

    def whole(self, bounds_s: Array) -> NDArray[np.bool_]:
        """Which of the intervals between these times miss no sample."""
        at = np.clip((bounds_s - self._start_s) * self.rate_hz, 0, len(self._missing) - 1).astype(np.intp)
        gaps = np.flatnonzero(self._missing)
        return np.asarray(np.searchsorted(gaps, at[:-1] - 8) == np.searchsorted(gaps, at[1:] + 8))

    def resample(self, bounds_s: Array, points: int) -> Single:
        """`points` even samples of each interval between `bounds_s`: channel × interval × point.

        A zero-phase low-pass takes out what would alias in the longest interval. The rest is
        oversampled at least twice by FFT and read with four-point Lagrange interpolation.
        """
        widths = np.diff(bounds_s)
        nyquist_hz = min(points / widths.max(), self.rate_hz) / 2
        bins = int(np.searchsorted(self.frequencies_hz, nyquist_hz))
        edge = np.clip((1 - self.frequencies_hz[:bins] / nyquist_hz) / (1 - PASSBAND), 0, 1)
        size = fft.next_fast_len(max(4 * bins, min(12 * bins, self._size)), real=True)
        gain = np.sin(np.pi / 2 * edge.astype(np.float32)) ** 2 * np.float32(size / self._size)
        fine = fft.irfft(self._spectrum[:, :bins] * gain, size)
        scale = self.rate_hz * size / self._size
        at = (scale * widths)[:, None] * (np.arange(points) / points)
        at += (scale * (bounds_s[:-1] - self._start_s))[:, None]
        reader = _lagrange(at.ravel(), size)
        return np.stack([reader @ channel for channel in fine]).reshape(len(fine), len(widths), points)


def _lagrange(at: Array, size: int) -> "sparse.csr_array":
    """The matrix that reads a sequence at these fractional indices."""
    whole = at.astype(np.int32)
    u = (at - whole).astype(np.float32)
    outer, inner = u * (u - 1) / 6, (u + 1) * (u - 2) / 2
    weights = np.stack([outer * (2 - u), inner * (u - 1), -inner * u, outer * (u + 1)], axis=1)
    whole = np.clip(whole, 1, size - 3)
    columns = np.stack([whole - 1, whole, whole + 1, whole + 2], axis=1)
    rows = np.arange(0, 4 * len(at) + 1, 4, dtype=np.int32)
    return sparse.csr_array((weights.ravel(), columns.ravel(), rows), shape=(len(at), size))
