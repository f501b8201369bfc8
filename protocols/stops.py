"""What a run's events and signals say of a stop that cut it short."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from analysis.signals import Signal
from protocols.record import Record

_KEPT_S = 10.0
_LATE_S = 0.1
"""The `stop` event is written a moment after the sample that caused it."""


def cut_short(record: Record) -> bool:
    """With the bench in order, so that a failure which is plainly on record may stand."""
    in_order = all(note["status"] == "aborted" for note in record.notes("stop"))
    return in_order and record.status in ("aborted", "interrupted")


def stopped_s(record: Record) -> float:
    """When the stop came. What the signals show after it may be the stop's own doing."""
    return float(min((note["t_s"] for note in record.notes("stop")), default=math.inf))


def breach(record: Record, channels: Collection[str]) -> dict[str, Any] | None:
    """The `limit` event that ended the run, if one of these channels caused it."""
    ended_by = next((note["reason"] for note in record.notes("stop") if note["status"] == "aborted"), "")
    # A limit can also be passed while the machine stops for another reason.
    tripped = (note for note in record.notes("limit") if f" {note['channel']} reached " in ended_by)
    return next((note for note in tripped if note["channel"] in channels), None)


def around_stop(record: Record, channel: str) -> Signal | None:
    """A channel's last seconds and the slowing down after them, from the recording that has most of them."""
    from_s, at_s = stopped_s(record) - _KEPT_S, stopped_s(record)
    signals = (each.signals[channel] for each in record.recordings.values() if channel in each.signals)
    covering = [s for s in signals if s.rate_hz and s.start_s < at_s < end_s(s) + _LATE_S]
    return between(min(covering, key=lambda signal: signal.start_s), from_s, math.inf) if covering else None


def end_s(signal: Signal) -> float:
    return signal.start_s + len(signal) / (signal.rate_hz or math.inf)


def between(signal: Signal, from_s: float, to_s: float) -> Signal:
    rate_hz = signal.rate_hz or 1.0
    first, end = (round(min(max((t - signal.start_s) * rate_hz, 0), len(signal))) for t in (from_s, to_s))
    return replace(signal, samples=signal.samples[first:end], start_s=signal.start_s + first / rate_hz)
