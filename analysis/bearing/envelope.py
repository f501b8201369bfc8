"""Envelope spectra of a record in every band of a dyadic filter bank.

The bank is the fast kurtogram's, with half-overlapping bands. As a rule the envelope is not squared, so that
one stray knock cannot bury a train of small impacts. Where tones are left in it is, since two tones then
beat in one line with no harmonics.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from analysis.signals import Array

PADDING = 2
"""Spectrum points per resolution cell, which is one over the record's duration."""
HANN = 0.5
_TINY = 1e-30
_DITHER = 3e-5
"""Of the peak: one step of a 16-bit converter."""
_MAINS_HZ = (50.0, 60.0)
_MAINS_DRIFT = 0.001
_SHAFT_DRIFT = 0.0003
_TONES_UP_TO_ORDER = 60

Mask = NDArray[np.bool_]
Lines = NDArray[np.complex128]


@dataclass(frozen=True)
class Envelopes:
    step_hz: float
    bands_hz: Array
    """A row of (lower, upper) edges per band. The first is the full band."""
    depth: Array
    """A row per band: the envelope's amplitude spectrum over its mean, which is the depth of modulation."""

    @property
    def frequencies_hz(self) -> Array:
        return np.arange(self.depth.shape[1], dtype=np.float64) * self.step_hz

    @property
    def divisions(self) -> Array:
        """How many times narrower than the full band each band is."""
        widths = self.bands_hz[:, 1] - self.bands_hz[:, 0]
        return np.asarray(widths[0] / widths)


@dataclass(frozen=True)
class Spectrum:
    """The one-sided spectrum of a whole record, in no particular scale."""

    lines: Lines
    resolution_hz: float

    @classmethod
    def of(cls, values: Array, rate_hz: float) -> "Spectrum":
        size = fft.prev_fast_len(len(values), real=True)
        record = values[:size] - values[:size].mean()
        record /= max(float(np.abs(record).max()), np.finfo(float).tiny)
        # Whitening would raise the rounding errors of a noiseless record, which have lines of their own.
        record += _DITHER * np.random.default_rng(0).standard_normal(size, dtype=np.float32)
        return cls(fft.rfft(record * taper(size, 0.02))[:-1], rate_hz / size)

    def whitened(self) -> "Spectrum":
        """Cepstral pre-whitening: each line keeps its phase and loses its size. Tones go, impacts stay."""
        return Spectrum(self.lines / np.maximum(np.abs(self.lines), _TINY), self.resolution_hz)

    def without_tones(self, shaft_hz: float) -> "Spectrum":
        """With the harmonics of the shaft and of the mains cut down to the floor around them."""
        lines = self.lines.copy()
        low = lines[: int(_TONES_UP_TO_ORDER * shaft_hz / self.resolution_hz)]
        frequencies_hz = np.arange(len(low), dtype=np.float64) * self.resolution_hz
        tolerance_hz = 1.5 * self.resolution_hz
        tones = near_shaft(frequencies_hz, shaft_hz, tolerance_hz) | near_mains(frequencies_hz, tolerance_hz)
        size = np.maximum(np.abs(low), _TINY)
        low[tones] *= np.minimum(running_floor(size, int(shaft_hz / self.resolution_hz)) / size, 1)[tones]
        return Spectrum(lines, self.resolution_hz)

    def envelopes(
        self, top_hz: float, divisions: list[int], edge: float = HANN, squared: bool = False
    ) -> Envelopes:
        """Envelope spectra up to `top_hz`, with the band cut into each of `divisions` parts in turn.

        `edge` is the share of the record that each slope of the window takes.
        """
        lines = self.lines.astype(np.complex64)
        cells = int(top_hz / self.resolution_hz)
        bands, depths = [], []
        for division in divisions:
            width = len(lines) // division
            starts = np.linspace(0, len(lines) - width, 2 * division - 1).astype(int)
            slices = np.lib.stride_tricks.sliding_window_view(lines, width)[starts]
            depths.append(_modulation(slices, cells, edge, squared))
            bands.append(np.column_stack([starts, starts + width]) * self.resolution_hz)
        return Envelopes(self.resolution_hz / PADDING, np.vstack(bands), np.vstack(depths))


def _modulation(slices: NDArray[np.complex64], cells: int, edge: float, squared: bool) -> Array:
    """Each row is a band's one-sided spectrum, so its inverse transform is the decimated analytic signal."""
    size = fft.next_fast_len(max(slices.shape[1], cells + 2) + cells, real=True)
    envelope = np.abs(fft.ifft(slices, size, axis=1)) ** (2 if squared else 1)
    window = taper(size, edge).astype(np.float32)
    mean = np.maximum(envelope @ window / window.sum(), _TINY)
    swing = (envelope / mean[:, None] - 1) * window
    spectra = fft.rfft(swing, size * PADDING, axis=1)[:, : cells * PADDING]
    return np.asarray(np.abs(spectra) * (2 / window.sum()), dtype=np.float64)


def taper(size: int, edge: float) -> Array:
    """A Tukey window whose slopes each take `edge` of its length."""
    ramp = np.sin(np.linspace(0, np.pi / 2, max(int(size * edge), 1), endpoint=False)) ** 2
    window = np.ones(size)
    window[: len(ramp)] = ramp
    window[-len(ramp) :] = ramp[::-1]
    return window


def running_floor(values: Array, width: int) -> Array:
    """The running median along the last axis, from half-overlapping blocks joined by straight lines."""
    size = values.shape[-1]
    width = min(max(width, 4), size)
    hop = max(width // 2, 1)
    blocks = np.lib.stride_tricks.sliding_window_view(values, width, axis=-1)[..., ::hop, :]
    medians = np.sort(blocks, axis=-1)[..., width // 2]
    place = np.clip((np.arange(size) - (width - 1) / 2) / hop, 0, medians.shape[-1] - 1)
    left = place.astype(int)
    right = np.minimum(left + 1, medians.shape[-1] - 1)
    floor: Array = medians[..., left] * (1 - place + left) + medians[..., right] * (place - left)
    return np.maximum(floor, _TINY)


def over_floor(power: Array, width: int) -> Array:
    """Power over the local mean of the noise, under which it is exponential with mean 1."""
    return np.asarray(power / running_floor(power, width) * np.log(2))


def near_multiples(frequencies_hz: Array, spacing_hz: float, tolerance_hz: float, drift: float) -> Mask:
    """Which frequencies lie on a harmonic of `spacing_hz`, given a fixed tolerance and a relative drift."""
    nearest = np.round(frequencies_hz / spacing_hz) * spacing_hz
    return np.abs(frequencies_hz - nearest) <= tolerance_hz + drift * nearest


def near_shaft(frequencies_hz: Array, shaft_hz: float, tolerance_hz: float) -> Mask:
    return near_multiples(frequencies_hz, shaft_hz, tolerance_hz, _SHAFT_DRIFT)


def near_mains(frequencies_hz: Array, tolerance_hz: float, multiple: int = 1) -> Mask:
    """Which frequencies lie on a harmonic of `multiple` times either mains frequency."""
    fifty, sixty = (
        near_multiples(frequencies_hz, hz * multiple, tolerance_hz, _MAINS_DRIFT) for hz in _MAINS_HZ
    )
    return fifty | sixty
