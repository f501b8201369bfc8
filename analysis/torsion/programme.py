"""Stretches of a record that were run to a programme: load-unload cycles, a hold."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.signals import Array
from analysis.torsion import filters
from analysis.torsion.events import DAMAGE
from analysis.torsion.summary import Detail
from analysis.uncertainty import Budget

_REVERSAL = 0.25
"""The share of a cycle's range by which the torque must turn back for a peak or a valley to count."""


@dataclass(frozen=True)
class Cycle:
    """Its first and last sample, and the torques that it was seen to reach."""

    first: int
    last: int
    peak_nm: float
    valley_nm: float


@dataclass(frozen=True)
class Hold:
    mean: Budget
    seconds: float
    """How much of it the record spans."""
    min_nm: float
    unseen_min_nm: float
    """The lowest that the torque can have been in its gaps."""
    creep_deg: float | None


def find_cycles(detail: Detail, low_nm: float, high_nm: float, most: int) -> list[Cycle]:
    """The first rises and falls of the intact specimen, whether or not they reach `high_nm` and `low_nm`."""
    level = detail.curve.level[: _intact_to(detail) + 1]
    reversal = max(_REVERSAL * (high_nm - low_nm), detail.curve.ripple_nm)
    cycles: list[Cycle] = []
    first, inverted = 0, -level
    while len(cycles) < most:
        rising = _turn(inverted, first, reversal)
        falling = _turn(level, rising, reversal)
        if falling == len(level):
            break
        down = level[falling : _turn(inverted, falling, reversal)]
        last = falling + int(np.argmax(down <= max(low_nm, down.min() + detail.curve.ripple_nm)))
        cycles.append(Cycle(first, last, float(level[rising:falling].max()), float(down.min())))
        first = last
    return cycles


def _intact_to(detail: Detail) -> int:
    """The softening that leads up to a separation is no unloading."""
    if (failure := detail.history.failure) is None:
        return detail.end
    end = failure.onset
    for event in reversed(detail.history.events):
        if event.kind in DAMAGE and event.first < end <= event.last:
            end = event.first
    return end


def _turn(signed: Array, start: int, reversal: float) -> int:
    """Where a series has come back from a peak by `reversal`; else its length."""
    found = filters.next_fall(signed, start, reversal)
    return len(signed) if found is None else found


def _own_twist(detail: Detail, samples: slice) -> tuple[Array, Array] | None:
    """The torque and the specimen's own angle; None without an angle to go by."""
    curve = detail.curve
    if curve.angle is None or not detail.setup.angle_trusted:
        return None
    known = np.isfinite(curve.angle[samples]) & ~curve.angle_drawn[samples]
    if known.sum() < 2:
        return None
    torque = curve.level[samples][known]
    return torque, curve.angle[samples][known] - detail.setup.wind_up_deg_per_nm * torque


def describe(detail: Detail, cycle: Cycle) -> dict[str, float | None]:
    """A cycle's peak and valley, its secant stiffness from 20 % of the rise up, and the area of its loop."""
    facts: dict[str, float | None] = {"top_torque_nm": cycle.peak_nm, "bottom_torque_nm": cycle.valley_nm}
    facts |= dict.fromkeys(("secant_stiffness_nm_per_deg", "work_done_j", "angle_at_end_deg"))
    if (found := _own_twist(detail, slice(cycle.first, cycle.last + 1))) is None:
        return facts
    torque, angle = found
    top = int(torque.argmax())
    low = int(np.argmax(torque >= torque[0] + 0.2 * (torque[top] - torque[0])))
    twist = float(angle[top] - angle[low])
    return facts | {
        "secant_stiffness_nm_per_deg": float(torque[top] - torque[low]) / twist if twist > 0 else None,
        "work_done_j": math.radians(np.trapezoid(torque, angle)),
        "angle_at_end_deg": float(angle[-1]),
    }


def hold(detail: Detail, began_s: float, ended_s: float) -> Hold | None:
    """None if the record holds too little of that time."""
    time_s = detail.time_s
    if time_s is None:
        return None
    first, end = int(np.searchsorted(time_s, began_s)), int(np.searchsorted(time_s, ended_s, side="right"))
    if end - first < 2:
        return None
    torque, twisted = detail.curve.level[first:end], _own_twist(detail, slice(first, end))
    return Hold(
        mean=detail.setup.torque_accuracy.reading("torque", float(torque.mean())),
        seconds=float(min(time_s[-1], ended_s) - max(time_s[0], began_s)),
        min_nm=float(torque.min()),
        unseen_min_nm=float(detail.gaps.min_nm[detail.gaps.between(first - 1, end)].min(initial=math.inf)),
        creep_deg=float(twisted[1][-1] - twisted[1][0]) if twisted else None,
    )
