"""Time stamps as seconds: ISO dates, or else the time of day, which has only one reading."""

import math
import re
from collections.abc import Iterable
from datetime import date

import numpy as np
from numpy.typing import NDArray

from analysis.signals import Array

Encoded = NDArray[np.bytes_]

_TIME_OF_DAY = re.compile(
    rb"(?:^|[ T])(?P<h>\d{1,2}):(?P<m>\d\d):(?P<s>\d\d)(?:[.,](?P<fraction>\d{1,15}))?\d*\s*(?P<half>[AP]M)?"
)
_DATE_BYTES = 10
_DAY_S = 86400.0
_ZERO = ord("0")


def encoded(cells: Iterable[str]) -> Encoded:
    return np.array([cell.encode()[:80] for cell in cells], dtype=np.bytes_)


def time_of_day(text: str) -> float:
    """Seconds since midnight, or NaN."""
    return float(_times_of_day(encoded([text]))[0])


def elapsed(parts: Iterable[Encoded]) -> Array | None:
    """Seconds since the first row of a column, or None unless it begins and ends with a stamp."""
    filled = [part for part in parts if len(part)]
    seconds = np.concatenate([np.empty(0), *map(_times_of_day, filled)])
    if len(seconds) < 3 or np.isnan(seconds[0] + seconds[-1]):
        return None
    if math.isnan(_day(filled[0][0])):
        known = np.flatnonzero(~np.isnan(seconds))
        days = np.zeros(len(seconds))
        days[known[1:]] = np.cumsum(np.diff(seconds[known]) < -_DAY_S / 2)
    else:
        days = np.concatenate([_days(part) for part in filled])
    return np.asarray(np.round(seconds - seconds[0] + (days - days[0]) * _DAY_S, 9))


def _signs(stamps: Encoded) -> NDArray[np.uint8]:
    return stamps.view(np.uint8).reshape(len(stamps), -1)


def _times_of_day(stamps: Encoded) -> Array:
    """Stamps that have their digits in the same places are read together."""
    signs = _signs(stamps)
    digits = signs - np.uint8(_ZERO)
    shapes = signs - digits * (digits < 10)
    if np.array_equal(shapes[1:], shapes[:-1]):
        return _read_alike(shapes[0].tobytes(), digits)
    seconds = np.empty(len(stamps))
    kinds, kind = np.unique(shapes.view(stamps.dtype).ravel(), return_inverse=True)
    groups = np.split(np.argsort(kind), np.cumsum(np.bincount(kind))[:-1])
    for shape, rows in zip(kinds, groups, strict=True):
        seconds[rows] = _read_alike(shape, digits[rows])
    return seconds


def _read_alike(shape: bytes, digits: NDArray[np.uint8]) -> Array:
    match = _TIME_OF_DAY.search(shape)
    if not match:
        return np.full(len(digits), np.nan)

    def number(name: str) -> NDArray[np.int64]:
        value = np.zeros(len(digits), np.int64)
        for place in range(*match.span(name)):
            value = 10 * value + digits[:, place]
        return value

    hours = number("h") % 12 + 12 * (match["half"] == b"PM") if match["half"] else number("h")
    fraction = number("fraction") / 10 ** len(match["fraction"] or b"")
    return np.asarray(3600 * hours + 60 * number("m") + number("s") + fraction)


def _days(stamps: Encoded) -> Array:
    """A date is read only where it changes."""
    dates = np.ascontiguousarray(_signs(stamps)[:, :_DATE_BYTES])
    new = np.unique([0, *(1 + np.flatnonzero(dates[1:] != dates[:-1]) // dates.shape[1])])
    return np.repeat([_day(stamp) for stamp in stamps[new]], np.diff(new, append=len(stamps)))


def _day(stamp: bytes) -> float:
    """The number of the ISO date that it begins with, or NaN."""
    try:
        return float(date.fromisoformat(stamp[:_DATE_BYTES].decode()).toordinal())
    except ValueError:
        return math.nan
