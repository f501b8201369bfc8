"""What a run's events say of a stop that cut it short."""

import math
from collections.abc import Collection
from typing import Any

from protocols.record import Record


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
