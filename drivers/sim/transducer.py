"""A torque transducer between the plant and whichever instrument reads it, and the instrument's clock."""

import math

import numpy as np

from drivers.sim.faults import Faults
from drivers.sim.sources import Array, Source, hold

_NOISE = 1e-4
_ZERO_OFFSET = 8e-4
_SPIKE, _SPIKE_S = 0.95, 0.03
OVERLOAD = 1.05
"""Instruments saturate at this share of the full scale."""


class Transducer:
    """A source that adds noise, a zero offset and the transducer's own faults to the true torque."""

    def __init__(self, source: Source, faults: Faults, full_scale: float, seed: int = 0) -> None:
        faults.declare("torque-frozen", "torque-overload", "torque-spike", "torque-reversed")
        self._source, self._faults, self._full_scale = source, faults, full_scale
        self._rng = np.random.default_rng(seed)
        self._last = 0.0

    def __call__(self, times: Array) -> Array:
        during = self._faults.during
        true = np.where(during("torque-reversed", times), -1.0, 1.0) * self._source(times)
        for start, end in self._faults.spans("torque-spike"):
            spike = (times >= start) & (times < (end if end < math.inf else start + _SPIKE_S))
            true[spike] = _SPIKE * self._full_scale
        true[during("torque-overload", times)] = 2 * self._full_scale
        values = true + self._full_scale * self._rng.normal(_ZERO_OFFSET, _NOISE, len(times))
        values = hold(values, during("torque-frozen", times), self._last)
        if len(values):
            self._last = float(values[-1])
        return values


class SampleClock:
    """An instrument's own crystal, which is a little off the computer's."""

    def __init__(self, error_ppm: float = 40.0) -> None:
        self.next_s = math.inf
        self._speed = 1 + error_ppm * 1e-6
        self._period_s = 1.0

    def start(self, now: float, rate_hz: float) -> None:
        self._period_s = 1 / (rate_hz * self._speed)
        self.next_s = now + self._period_s

    def stop(self) -> None:
        self.next_s = math.inf

    def due(self, now: float) -> Array:
        """The times of the samples taken since the last call."""
        if now < self.next_s:
            return np.empty(0)
        count = int((now - self.next_s) / self._period_s) + 1
        times = self.next_s + self._period_s * np.arange(count, dtype=np.float64)
        self.next_s += count * self._period_s
        return times
