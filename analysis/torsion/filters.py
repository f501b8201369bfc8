"""Telling a record from its noise and spikes, without rounding off the tip of a break.

Every width follows from the record itself, which may be ten typed readings or a million samples.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from analysis.signals import Array

_MIN_FOR_STATISTICS = 12


def runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The start and the end (exclusive) of each stretch of True, a row each."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def next_fall(level: Array, start: int, by: float, floor: float = -np.inf) -> int | None:
    """The first sample that lies `by` below the highest since `start`, if that has reached `floor`."""
    span = 1024
    while True:
        part = level[start : start + span]
        crest = np.maximum.accumulate(part)
        fallen = (crest - part >= by) & (crest > part) & (crest >= floor)
        if fallen.any():
            return start + int(fallen.argmax())
        if start + span >= len(level):
            return None
        span *= 4


def first_above(level: Array, start: int, value: float) -> int:
    """The first sample from `start` on that reaches a value; else the last one."""
    span = 1024
    while start + span < len(level) and not (level[start : start + span] >= value).any():
        start, span = start + span, 4 * span
    reached = level[start : start + span] >= value
    return start + int(reached.argmax()) if reached.any() else len(level) - 1


def last_below(level: Array, end: int, value: float) -> int:
    """The last sample up to `end` that is at or below a value; else the first one."""
    return int(np.flatnonzero(level[: end + 1] <= value).max(initial=0))


def last_highest(level: Array, start: int, end: int) -> int:
    return end - int(level[start : end + 1][::-1].argmax())


def loaded_samples(torque: Array) -> int:
    """How densely the record is sampled: its longest stay above half of the full load."""
    size = median_filter(np.abs(torque), 5, mode="nearest")
    rank = len(size) - 1 - min(10, len(size) // 10)
    stays = runs(size >= np.partition(size, rank)[rank] / 2)
    return int(np.diff(stays).max())


def noise(values: Array, longest_lag: int = 1) -> float:
    """The standard deviation of the noise, from the median of second differences.

    These ignore slopes and the odd corner. Lags above 1 reveal hum and noise that a filter has smoothed.
    """
    found, lag = 0.0, 1
    while lag <= max(longest_lag, 1) and len(values) >= _MIN_FOR_STATISTICS * lag:
        second = values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]
        found = max(found, float(np.median(np.abs(second))) / (0.6745 * 6**0.5))
        lag *= 2
    return found


def resolution(values: Array) -> float:
    """The step of a reading that dwells on its values, as an encoder's does; otherwise 0."""
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    moves = np.flatnonzero(steps)
    dwells = len(moves) >= _MIN_FOR_STATISTICS and np.mean(np.diff(moves) > 1) > 0.2
    return float(steps[moves].min()) if dwells else 0.0


def despike(values: Array, widest: int) -> tuple[Array, NDArray[np.bool_]]:
    """Replace excursions of up to `widest` samples by the running median, and say which those were.

    This is Hampel's filter, with a threshold that grows with the slope on either side: the tip of a
    break also stands clear of the median, but only by as much as the rise before it explains.
    """
    if len(values) < 8:
        return values, np.zeros(len(values), dtype=bool)
    width = 2 * widest + 1
    median = median_filter(values, width, mode="mirror")
    steps = median_filter(np.abs(np.diff(values, prepend=values[0])), width + 2, mode="mirror")
    beside = np.pad(steps, widest + 1, mode="edge")
    slope = np.maximum(beside[: len(values)], beside[-len(values) :])
    usual = 5 * noise(values) + 2 * resolution(values) + 0.005 * np.ptp(median)
    spikes = np.abs(values - median) > (widest + 1) * slope + usual
    return np.where(spikes, median, values), spikes


def bridge_bursts(values: Array, position: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Draw a line across each short stretch that the signal jumps into and jumps back out of.

    A specimen can lose its load at once, but can never regain it so. Such a burst may be much wider
    than a spike: up to 5 % of the record, which may also end in one that goes up. `position` numbers the
    samples, so that the rise across a gap is no jump.
    """
    steps = np.diff(values) / np.diff(position)
    usual = median_filter(np.abs(steps), 11, mode="mirror")
    large = np.abs(steps) > 10 * usual + 5 * noise(values) + 0.02 * np.ptp(values)
    jumps = sorted((start, end) for sign in (1, -1) for start, end in runs(large & (sign * steps > 0)))
    widest = len(values) / 20
    bridged, bursts = values.copy(), np.zeros(len(values), dtype=bool)
    for (before, inside), (_, after) in pairwise(jumps):
        returns = abs(values[after] - values[before]) < 0.2 * abs(values[inside] - values[before])
        if returns and after - before <= widest and not bursts[before]:
            bridged[before : after + 1] = np.linspace(values[before], values[after], after - before + 1)
            bursts[before + 1 : after] = True
    for before, inside in jumps[-1:]:
        grows = abs(values[inside]) > abs(values[before]) and not bursts[before]
        if grows and len(values) - before <= widest:
            bridged[before + 1 :], bursts[before + 1 :] = values[before], True
    return bridged, bursts


def smooth(values: Array, width: int) -> Array:
    """A running median, which keeps a fall sudden. One last reading can lower it, but not raise it."""
    if width == 1:
        return values
    held, mirrored = (median_filter(values, width, mode=mode) for mode in ("nearest", "mirror"))
    return np.asarray(np.where(np.abs(held) < np.abs(mirrored), held, mirrored))
