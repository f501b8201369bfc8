"""The shaft's true speed, found near the stated one from the shaft's harmonics.

A defect's lines can lie close to the shaft's: a 6203's orders are 3.05, 3.99 and 4.95. A speed that was
pulled onto them would have them removed as the shaft's own. So each line is placed to a fraction of the
resolution, and the first two harmonics have the last word.
"""

import numpy as np
from scipy import fft

from analysis.bearing.combs import MAX_SLIP
from analysis.bearing.envelope import HANN, PADDING, Envelopes, near_mains, near_multiples, over_floor, taper
from analysis.bearing.geometry import PARTS, Orders
from analysis.signals import Array

SEARCH = 0.04
"""How far from the stated speed to look: an induction motor's slip at full load."""
_FAR = 0.2
_HARMONICS = np.arange(1.0, 11.0)
_LINE = 6.0
"""Power over the floor that noise exceeds once in 400 points."""
_CLEAR = 20.0
_SEEN = 0.5
_WANDER = 0.0005
_DOUBTFUL = 0.25
"""The weight of a line that may be the mains' or a defect's."""


class ShaftLines:
    """The lines of a record's spectrum and of its full-band envelope spectra, taken together."""

    def __init__(
        self, values: Array, rate_hz: float, stated_hz: float, orders: Orders, *found: Envelopes
    ) -> None:
        step_hz = found[0].step_hz
        size = round(rate_hz / step_hz / PADDING)
        points = min(int((_HARMONICS[-1] + 2) * stated_hz / step_hz), found[0].depth.shape[1], size)
        record = values[:size] - values[:size].mean()
        direct = np.abs(fft.rfft(record * taper(size, HANN), size * PADDING)[:points])
        power = np.vstack([direct / (direct.max() or 1), *(each.depth[0, :points] for each in found)]) ** 2
        self._stated_hz, self._step_hz = stated_hz, step_hz
        self._cage = orders.cage
        self._peaks = [_peaks(ratio, step_hz) for ratio in over_floor(power, int(stated_hz / step_hz))]
        shared = [near_multiples(_HARMONICS, orders[part], 0, MAX_SLIP) for part in PARTS[:3]]
        self._weights = _HARMONICS**-0.5 * np.where(np.any(shared, axis=0), _DOUBTFUL, 1)

    def near_hz(self) -> float | None:
        """The speed within 4 % of the stated one, or None where too little of the shaft shows.

        It takes three harmonics, the first or second among them, or a fundamental 20 dB over the floor.
        """
        shaft_hz, lines = self._best(SEARCH, mains_weight=_DOUBTFUL)
        seen = lines > _SEEN
        return shaft_hz if (seen.sum() >= 3 and seen[:2].any()) or lines[0] > np.log(100 / _LINE) else None

    def far_hz(self) -> float | None:
        """A speed that contradicts the stated one. It takes a clear fundamental and three more harmonics.

        So wide a search finds a faint fundamental by chance. It also reaches two and three times the cage's
        rate, whose harmonics a flawed bearing shows at the stated speed.
        """
        shaft_hz, lines = self._best(_FAR, mains_weight=0.0)
        order = shaft_hz / self._stated_hz
        far = abs(order - 1) > SEARCH and not near_multiples(np.array(order), self._cage, 0, MAX_SLIP)
        return shaft_hz if far and lines[0] > np.log(_CLEAR / _LINE) and np.sum(lines > _SEEN) >= 4 else None

    def _best(self, reach: float, mains_weight: float) -> tuple[float, Array]:
        """The speed whose first ten harmonics stand highest, and how high each stands."""
        offsets = np.arange(-reach, reach, self._step_hz / self._stated_hz / (4 * _HARMONICS[-1]))
        tried_hz = self._stated_hz * (1 + offsets)
        places_hz = np.outer(tried_hz, _HARMONICS)
        direct, *enveloped = (self._support(peaks, places_hz, mains_weight) for peaks in self._peaks)
        lines = direct + np.max(enveloped, axis=0)
        capped = np.minimum(lines, lines[:, :2].max(axis=1, keepdims=True) + 1)
        best = int(np.argmax(capped @ self._weights * (1 - 0.25 * np.abs(offsets) / reach)))
        return float(tried_hz[best]), lines[best]

    def _support(self, peaks: tuple[Array, Array], places_hz: Array, mains_weight: float) -> Array:
        """The height of the nearest line, which fades with the distance: faster for a taller line."""
        peaks_hz, ratios = peaks
        if not len(peaks_hz):
            return np.zeros_like(places_hz)
        heights = np.log(ratios / _LINE) * np.where(near_mains(peaks_hz, self._step_hz), mains_weight, 1)
        spreads_hz = PADDING * self._step_hz * (0.1 + ratios**-0.5) + _WANDER * peaks_hz
        nearest = np.searchsorted((peaks_hz[1:] + peaks_hz[:-1]) / 2, places_hz)
        misses = (places_hz - peaks_hz[nearest]) / spreads_hz[nearest]
        return np.asarray(heights[nearest] * np.exp(-0.5 * misses**2))


def _peaks(ratio: Array, step_hz: float) -> tuple[Array, Array]:
    """Each line's frequency, from a parabola through the logarithms, and its power over the floor."""
    middle = ratio[1:-1]
    at = 1 + np.flatnonzero((middle > _LINE) & (middle > ratio[:-2]) & (middle >= ratio[2:]))
    left, right = (np.log(ratio[at] / np.maximum(ratio[at + side], 1e-30)) for side in (-1, 1))
    return (at + 0.5 * (left - right) / (left + right)) * step_hz, ratio[at]
