"""A sampled channel, whether it comes from a stored run or from somebody's file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from analysis.errors import InputError

__all__ = ["Array", "Samples", "Signal"]

Array = NDArray[np.float64]


class Samples(Protocol):
    """An array, or a view on a file that is read a slice at a time."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: slice, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class Signal:
    """Evenly spaced samples; a missing one is NaN. What the source does not say is None."""

    name: str
    samples: Samples
    unit: str | None = None
    rate_hz: float | None = None
    start_s: float = 0.0
    """Time of the first sample, on a clock shared with the other signals of its source."""
    properties: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def values(self) -> Array:
        """Every sample, in memory. Slice `samples` to work through a long record."""
        return np.asarray(self.samples[:], dtype=np.float64)

    @property
    def times_s(self) -> Array:
        if self.rate_hz is None:
            raise InputError(f"{self.name} has no sample rate. Give it with --rate.")
        return self.start_s + np.arange(len(self), dtype=np.float64) / self.rate_hz
