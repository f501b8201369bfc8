"""Rows that are missing from a file, as its time column shows them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import rank_filter, uniform_filter1d

from analysis.signals import Array, Signal
from bench.files.table import Table
from bench.files.timing import even_rate

_AROUND = 21
_JUMP = 1.5
_MAX_GROWTH = 10
"""A pause of hours must not fill the memory. A gap this many times the record hides all that any can."""


def with_gaps(table: Table, signal: Signal) -> Signal:
    """With NaN for each row that a jump in time passes over, and with a rate if the rest is even."""
    seconds = None if signal.rate_hz else table.time_of(signal)
    if seconds is None or len(seconds) != len(signal) or not (missing := missing_rows(seconds)).any():
        return signal
    rows = np.arange(len(signal)) + np.append(0, np.cumsum(missing))
    values, times = np.full((2, rows[-1] + 1), np.nan)
    values[rows], times[rows] = signal.values, seconds
    return replace(signal, samples=values, rate_hz=even_rate(times)[0])


def missing_rows(seconds: Array) -> NDArray[np.intp]:
    """For each step. A jump is well above nearly all steps around it, which jitter or a new rate is not."""
    steps = np.maximum(np.nan_to_num(np.diff(seconds), posinf=0.0), 0.0)
    if len(steps) < _AROUND // 2:
        return np.zeros(len(steps), dtype=np.intp)
    long = rank_filter(steps, -5, _AROUND, mode="reflect")
    jumps = (steps > _JUMP * long) & (long > 0)
    usual = uniform_filter1d(np.where(jumps, long, steps), _AROUND)
    missing = np.round(np.divide(steps, usual, out=np.ones(len(steps)), where=jumps)) - 1
    most = _MAX_GROWTH * len(seconds)
    missing = np.minimum(missing, most)
    return np.asarray(np.ceil(missing * most / max(missing.sum(), most)), dtype=np.intp)
