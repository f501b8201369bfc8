"""The sample rate that a time column or a line of metadata gives."""

import contextlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from analysis import units
from analysis.errors import InputError
from analysis.signals import Array, Signal
from analysis.unit_spelling import terms
from bench.files.headings import split_heading
from bench.files.stamps import elapsed, encoded
from bench.files.table import Column, as_text

_TIME_NAME = re.compile(
    r"(?-i:t)|x_value|(?:(?:elapsed|test|running|relative|rel\.?|total|date)[ _/]?)?time(?:[ _]?stamp)?"
    r"|elapsed|seconds|(?:mess|prüf)?zeit|temps|tiempo|tempo|время",
    re.IGNORECASE,
)
_RATE_NAME = re.compile(
    r"(?:sampl(?:e|ing)|scan|acquisition)[ _]?(?:rate|freq(?:uency)?)(?:_hz)?|fs|sr|rate_hz|f_?samp(?:le)?"
    r"|abtast(?:rate|frequenz)|частота (?:дискретизации|опроса)",
    re.IGNORECASE,
)
_STEP_NAME = re.compile(r"dt|delta[ _]?t|sampl(?:e|ing)[ _]?(?:interval|period)|wf_increment", re.IGNORECASE)
_UNIX_MS = (1e12, 4e12)
"""From 2001 to 2096."""
_BLOCK = 32768
_JITTER = 0.25
"""How far, in steps, a time may lie off the even grid. One lost sample moves some by half a step."""
_DRIFT = 0.01
"""How far the rate over any tenth of a record may lie off the mean rate."""
_LONG_ROWS = 50
"""Fewer cannot tell rounding or drift from uneven steps."""
_ARDUINO_UNITS = {"millis": "ms", "micros": "us"}


@dataclass(frozen=True)
class Sampling:
    """A time axis that a header gives by its start and its step."""

    start_s: float
    step_s: float
    counted: bool
    """The first column holds the number of steps."""

    @classmethod
    def stated(cls, start: str, step: str, *, counted: bool) -> "Sampling | None":
        with contextlib.suppress(ValueError):
            if math.isfinite(float(start)) and 0 < float(step) < math.inf:
                return cls(float(start), float(step), counted)
        return None

    def apply(self, columns: Sequence[Column]) -> None:
        """A counter becomes the time column."""
        if self.counted and (counter := columns[0]).signal is not None:
            seconds = self.start_s + self.step_s * counter.signal.values
            counter.signal = replace(counter.signal, samples=seconds, unit="s")
            counter.unit, counter.cells = "s", partial(as_text, seconds)
            set_clock(counter, seconds, columns)
            return
        for column in columns:
            if column.signal is not None:
                rate = float(f"{1 / self.step_s:.15g}")
                column.signal = replace(column.signal, rate_hz=rate, start_s=self.start_s)


def stated_rate(properties: Mapping[str, Any]) -> float | None:
    """From `Sample rate: 25.6 kHz`, `fs` or `dt`. A bare `rate` is not trusted: it is often the shaft's."""
    for key, value in properties.items():
        name, unit = split_heading(key)
        text = f"{value} {unit or ''}"
        with contextlib.suppress(InputError):
            if _RATE_NAME.fullmatch(name):
                rate = units.parse(re.sub(r"(?:Sa?|[Ss]amples)/s(?:ec)?", "Hz", text), "Hz")
                return rate if rate > 0 else None
            if _STEP_NAME.fullmatch(name) and (step := units.parse(text, "s")) > 0:
                return float(f"{1 / step:.15g}")
    return None


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name))


def find_clock(columns: Sequence[Column]) -> None:
    """Marks the time column among columns that share their rows, and gives the others its rate."""
    for place, column in enumerate(columns):
        seconds = _seconds(column)
        if seconds is None:
            continue
        if column.signal is None and (finer := _finer_clock(seconds, columns[place + 1 :])):
            set_clock(*finer, columns)
            return
        if column.signal is None and place + 1 < len(columns):
            seconds = _with_fraction(seconds, columns[place + 1])
        if len(seconds) > 10 and seconds[0] > seconds[-1] and even_rate(seconds[::-1])[0]:
            column.warnings.append(f"{column.name!r} runs backwards, so the rows are read from the last up.")
            seconds = seconds[::-1]
            for other in columns:
                if other.signal is None or len(other.signal) == len(seconds):
                    other.reverse()
        set_clock(column, seconds, columns)
        return


def _finer_clock(stamps: Array, columns: Sequence[Column]) -> tuple[Column, Array] | None:
    """A time column that keeps pace with stamps of whole seconds, if those give no rate."""
    if np.any(stamps % 1) or even_rate(stamps)[0]:
        return None
    for column in columns:
        if column.signal is not None and len(column.signal) == len(stamps):
            seconds = _seconds(replace(column, warnings=(warnings := list(column.warnings))))
            if seconds is not None and np.ptp(seconds - stamps) < 2:
                column.warnings = warnings
                return column, seconds
    return None


def _with_fraction(stamps: Array, beside: Column) -> Array:
    """Graphtec's loggers stamp whole seconds, and put the rest in a column `ms` or `us`."""
    per_second = {"ms": 1e3, "us": 1e6}.get(beside.name)
    if not per_second or beside.signal is None or len(beside.signal) != len(stamps) or even_rate(stamps)[0]:
        return stamps
    fraction = beside.signal.values / per_second
    seconds = np.round(stamps + fraction - fraction[0], 9)
    fits = (
        not np.any(stamps % 1) and np.all((fraction >= 0) & (fraction < 1)) and np.all(np.diff(seconds) > 0)
    )
    return seconds if fits else stamps


def set_clock(time: Column, seconds: Array, columns: Sequence[Column]) -> None:
    rate, cause = even_rate(seconds)
    time.is_time = True
    if rate and cause:
        time.warnings.append(f"The steps of {time.name!r} vary: {cause}. The mean rate is used.")
        cause = ""
    elif cause:
        cause = f"The steps of {time.name!r} are uneven: {cause}. To take them as even, give --rate HZ."
        time.warnings.append(cause)
    first = int(np.argmax(np.isfinite(seconds))) if len(seconds) else 0
    start = float(np.nan_to_num(seconds[first : first + 1]).sum()) - (first / rate if rate else 0)
    clock = Signal(time.name, seconds, "s", rate, start)
    for column in columns:
        if column.signal is not None and len(column.signal) == len(seconds):
            column.signal = replace(column.signal, rate_hz=rate, start_s=start)
            column.clock, column.no_rate = clock, cause


def _seconds(column: Column) -> Array | None:
    signal = column.signal
    if signal is None:
        stamped = column.preview is None or ":" in column.preview.cells[0]
        if not (column.cells and stamped):
            return None
        return elapsed(column.encoded() if column.encoded else [encoded(column.cells())])
    stem = units.split(column.name)[0].rpartition(".")[2]
    named = is_time_name(stem)
    if signal.unit is None and (implied := _ARDUINO_UNITS.get(stem.lower().removesuffix("()"))):
        return units.convert(signal.values, implied, "s") if np.all(np.diff(signal.values) >= 0) else None
    if signal.unit is None:
        if named and len(signal) and _UNIX_MS[0] < signal.samples[:1][0] < _UNIX_MS[1]:
            column.warnings.append(
                f"{column.name!r} is taken as milliseconds since 1970; else give --rate HZ."
            )
            return np.asarray((signal.values - signal.values[0]) / 1000)
        if named and stem.lower() != "seconds":
            column.warnings.append(
                f"{column.name!r} has no unit and is taken as seconds; else give --rate HZ."
            )
        return signal.values if named else None
    if not _is_duration(signal.unit):
        return None
    values = signal.values
    return units.convert(values, signal.unit, "s") if named or _rises(values, column.number) else None


def _rises(values: Array, number: int) -> bool:
    """A scope writes its times in the first column, and some with so few digits that they repeat."""
    if number == 1 and len(values) >= _LONG_ROWS:
        return bool(values[-1] > values[0] and np.all(values[1:] >= values[:-1]))
    return len(values) > 2 and bool(np.all(values[1:] > values[:-1]))


def _is_duration(unit: str) -> bool:
    """By spelling alone, which spares most files the import of Pint."""
    return terms(unit) in [((name, 1),) for name in ("s", "ms", "us", "ns", "minute", "h", "day")]


def even_rate(seconds: Array) -> tuple[float | None, str]:
    """The rate in Hz of evenly spaced times, allowing for their rounding; or None and what is uneven.

    A clock that only drifts gives its mean rate, and by how much.
    """
    known = np.isfinite(seconds)
    if np.count_nonzero(known) < 2:
        return None, ""
    first, last = int(known.argmax()), len(known) - 1 - int(known[::-1].argmax())
    span = float(seconds[last] - seconds[first])
    step = span / (last - first)
    worst, ramp = 0.0, np.arange(min(_BLOCK, len(seconds))) * step
    for start in range(first, last, _BLOCK):
        part = seconds[start : start + _BLOCK]
        origins, origin = part - ramp[: len(part)], seconds[first] + (start - first) * step
        worst = max(worst, float(np.fmax.reduce(origins) - origin), float(origin - np.fmin.reduce(origins)))
    if step > 0 and (worst <= _JITTER * step or _only_rounded(seconds, step, worst)):
        return _simplest(1 / step, 2 * worst / span + 1e-13), ""
    seconds = seconds[known]
    steps = np.diff(seconds) / np.diff(np.flatnonzero(known))
    if step > 0 and _only_drifts(steps / step):
        return float(f"{1 / step:.6g}"), f"the times drift up to {worst:.2g} s from an even grid"
    usual = float(np.median(steps))
    at = int(np.argmax(np.abs(steps - usual)))
    return None, f"{steps[at]:.6g} s after {seconds[at]:.10g} s, where most are {usual:.6g} s"


def _only_drifts(steps: Array) -> bool:
    """`steps` are in mean steps. None may hide a lost or a repeated sample, and the rate must hold."""
    if len(steps) < _LONG_ROWS or not 1 - 2 * _JITTER < steps.min() <= steps.max() < 1 + 2 * _JITTER:
        return False
    parts = np.array_split(steps, min(10, 2 * len(steps) // _LONG_ROWS))
    return all(abs(part.sum() - len(part)) <= _DRIFT * len(part) + 2 * _JITTER for part in parts)


def _only_rounded(seconds: Array, step: float, worst: float) -> bool:
    """Whether the times were written with too few digits for their step."""
    # With a fixed number of significant digits, the times furthest from zero are the coarsest.
    last = seconds[:1000] if abs(seconds[0]) > abs(seconds[-1]) else seconds[-1000:]
    largest = np.fmax.reduce(np.abs(last))
    if np.count_nonzero(same_power := np.abs(last) >= 10 ** np.floor(np.log10(largest))) >= _LONG_ROWS:
        last = last[same_power]
    for digits in range(14):
        quantum = 10.0**-digits
        if quantum <= largest and np.allclose(
            last, np.round(last, digits), rtol=0, atol=quantum * 1e-3, equal_nan=True
        ):
            # Steps of exactly one last digit with a few longer ones are lost samples, not rounding.
            lost = 1 <= step / quantum < 1.2 or np.fmax.reduce(np.diff(seconds)) > step + 1.5 * quantum
            # Over fewer than 100 last digits, rounding alone can put the rate out by 1 %.
            long = len(seconds) >= _LONG_ROWS and step * len(seconds) >= 100 * quantum
            return long and worst <= quantum * 1.01 and not lost
    return False


def _simplest(rate: float, tolerance: float) -> float:
    """The rate, or its step, with the fewest digits that the times cannot tell from it."""
    for digits in range(1, 16):
        for candidate in (float(f"{rate:.{digits}g}"), 1 / float(f"{1 / rate:.{digits}g}")):
            if abs(candidate / rate - 1) <= tolerance:
                return float(f"{candidate:.15g}")
    return rate
