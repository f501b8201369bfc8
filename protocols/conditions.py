"""Conditions for `Station.wait_until`. Some keep state, so make new ones for each wait."""

from collections.abc import Mapping

import numpy as np

from analysis.signals import Array
from protocols.station import Condition

__all__ = ["Drops", "above", "below"]


def above(channel: str, level: float, direction: float = 1.0) -> Condition:
    """A sample reaches `level`, both counted in `direction` (+1 or −1)."""
    return lambda new: bool(np.any(direction * new[channel] >= level))


def below(channel: str, level: float, direction: float = 1.0) -> Condition:
    """A sample falls to `level`, both counted in `direction` (+1 or −1)."""
    return lambda new: bool(np.any(direction * new[channel] <= level))


class RunningMedian:
    """Of a channel's valid samples, carried on from block to block."""

    def __init__(self, width: int) -> None:
        self._width, self._tail = width, np.empty(0)

    def __call__(self, fresh: Array) -> Array:
        values = np.concatenate([self._tail, fresh[np.isfinite(fresh)]])
        self._tail = values[max(len(values) - self._width + 1, 0) :]
        if len(values) < self._width:
            return np.empty(0)
        return np.asarray(np.median(np.lib.stride_tricks.sliding_window_view(values, self._width), axis=1))


class Drops:
    """The magnitude has fallen by `fraction` of its peak, once that peak is above `floor`.

    It looks at a running median of `width` samples, so that a spike is neither a peak nor a drop.
    """

    def __init__(self, channel: str, fraction: float, floor: float, width: int = 5) -> None:
        self._channel, self._fraction, self._floor = channel, fraction, floor
        self._median = RunningMedian(width)
        self.peak = 0.0

    def __call__(self, new: Mapping[str, Array]) -> bool:
        if not len(level := self._median(np.abs(new[self._channel]))):
            return False
        peaks = np.maximum.accumulate(np.maximum(level, self.peak))
        self.peak = float(peaks[-1])
        return bool(np.any((peaks >= self._floor) & (level <= (1 - self._fraction) * peaks)))
