"""The stored angle against the speeds that the drive was given."""

import math
from itertools import pairwise

import numpy as np

from analysis.signals import Signal
from protocols.record import Record
from protocols.stops import stopped_s

GROSS, NOTABLE = 0.25, 0.08
"""Shares by which the two may differ. An induction motor's slip stays below both."""
_DEG_S_PER_RPM = 6.0
_SHORTEST_S = 0.4
_MIN_COUNTS = 20
_STEADY = 0.1


def travel_ratio(record: Record, angle: Signal) -> float | None:
    """Measured over commanded travel, where the speed had settled. None if it never did for long enough.

    The drive's ramp is not on record, so only the second half of each command counts, and only if the
    speed is the same in both of its quarters.
    """
    values = angle.values
    known = np.isfinite(values)
    if not known.any():
        return None
    times, values = angle.times_s[known], values[known]
    least_deg = _MIN_COUNTS * record.accuracy("angle").resolution
    last_s = min(float(times[-1]), stopped_s(record))
    commands = [(note["t_s"], note["level"]) for note in record.notes("drive")]
    measured = commanded = 0.0
    for (began_s, rpm), (ended_s, _) in pairwise([*commands, (math.inf, 0.0)]):
        seconds = min(ended_s, last_s) - began_s
        if not rpm or seconds < _SHORTEST_S:
            continue
        early, late = np.diff(np.interp(began_s + seconds * np.array([0.5, 0.75, 1.0]), times, values))
        asked = _DEG_S_PER_RPM * abs(rpm) * seconds / 2
        if asked >= least_deg and abs(late - early) <= _STEADY * abs(late):
            measured, commanded = measured + abs(float(early + late)), commanded + asked
    return measured / commanded if commanded else None


def mismatch(record: Record, angle: Signal | None) -> tuple[bool, str] | None:
    """Whether the angle differs grossly from the drive's travel, and in words. None if they agree."""
    ratio = travel_ratio(record, angle) if angle is not None and angle.rate_hz else None
    if ratio is None or abs(ratio - 1) <= NOTABLE or (record.machine.extensometer and ratio < 1):
        return None
    return abs(ratio - 1) > GROSS, (
        f"The angle moved {ratio:.3g} times as far as the drive was told to turn. "
        "Check the encoder's scale and the drive's top_speed."
    )
