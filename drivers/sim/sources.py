"""What a plant hands to a sensor's emulator."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

Source = Callable[[Array], Array]
"""Physical values, in the channel's unit, at rising times that are not in the future.

Several emulators may call one source, each from its own thread and for overlapping times.
"""


def constant(value: float) -> Source:
    return lambda times: np.full(len(times), value, dtype=np.float64)


def noisy(source: Source, sd: float, rng: np.random.Generator) -> Source:
    """Add white Gaussian noise of standard deviation `sd`."""
    return lambda times: source(times) + rng.normal(0.0, sd, len(times))


def hold(values: Array, frozen: NDArray[np.bool_], last: float) -> Array:
    """Where `frozen`, the latest value that was not. `last` came before these."""
    latest = np.maximum.accumulate(np.where(frozen, 0, np.arange(1, len(values) + 1)))
    return np.asarray(np.concatenate([[last], values])[latest])


def value_at(source: Source, time_s: float) -> float:
    return float(source(np.array([time_s]))[0])
