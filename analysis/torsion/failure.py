"""The first real loss of load.

Each fall of the torque is judged by what the angle did meanwhile. If it went back, the specimen was
unloaded. If it stood still and the fall was slow, the specimen relaxed. If it went on, the specimen
failed, unless it flows and hardens as a metal does, which makes the fall an upper yield point.
"""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from analysis.signals import Array
from analysis.torsion import filters
from analysis.torsion.curve import Curve
from analysis.torsion.setup import Setup

LEAST_LOSS = 0.03
"""Of the record's highest torque. Less than this is seating and stick-slip."""
_FLOW_KEEPS, _FLOW_LASTS = 0.65, 3.0
"""Plastic flow keeps this share of the torque, for this many times the twist that led up to it."""
_HARDENING = 0.1
"""The steepest hardening, as a share of the elastic slope. A steeper rise is jaws that meet."""


class Fall(Enum):
    FAILURE = auto()
    UNLOADING = auto()
    RELAXATION = auto()
    YIELD = auto()
    UNEXPLAINED = auto()
    """Slow, with no angle to say why."""


@dataclass(frozen=True)
class Failure:
    index: int
    """The last sample before a sudden loss, or the highest before a gradual one."""
    torque_nm: float
    """The highest torque since the specimen was last unloaded."""
    seen: int
    """The sample at which the loss had grown large enough to count; `index` if it is not on record."""


@dataclass
class History:
    failure: Failure | None = None
    falls: list[tuple[Fall, int]] = field(default_factory=list)
    """The harmless falls before it, each with the sample at which it began."""

    def first(self, kind: Fall) -> int | None:
        return next((index for fall, index in self.falls if fall is kind), None)


def trace(curve: Curve, setup: Setup) -> History:
    """Follow the record until it fails or ends."""
    level, history = curve.level, History()
    least = max(LEAST_LOSS * curve.top_nm, curve.ripple_nm)
    judge, inverted = _Judge(curve, setup), -level
    start = stroke = 0
    while (seen := _next_fall(level, start, setup.drop_fraction, least, setup.floor_nm)) is not None:
        crest = _last_highest(level, start, seen)
        if curve.dense and _rests_on_one_sample(level, crest, seen):
            start = seen
            continue
        top = _last_highest(level, stroke, seen)
        kind = judge.fall(stroke, top, crest, seen)
        if kind is Fall.FAILURE:
            index = _edge(curve, crest, seen)
            history.failure = Failure(index, max(float(level[top]), _tip(curve, index)), seen)
            break
        history.falls.append((kind, crest))
        start = seen
        if kind is Fall.UNLOADING or (kind is Fall.UNEXPLAINED and level[seen] < level[top] / 2):
            rising = _next_fall(inverted, seen, 0.0, least, -np.inf)
            if rising is None:
                break
            start = stroke = rising
    if setup.broke and history.failure is None:
        index = int(np.flatnonzero(level >= (1 - setup.drop_fraction) * level.max())[-1])
        history.failure = Failure(index, float(level.max()), index)
    return history


def _next_fall(level: Array, start: int, fraction: float, least: float, floor: float) -> int | None:
    """The first sample that lies well below the highest since `start`."""
    span = 1024
    while True:
        part = level[start : start + span]
        crest = np.maximum.accumulate(part)
        fallen = (crest - part >= np.maximum(fraction * crest, least)) & (crest > part)
        fallen &= crest >= (max(floor, least) if fraction else floor)
        if fallen.any():
            return start + int(fallen.argmax())
        if start + span >= len(level):
            return None
        span *= 4


def _rests_on_one_sample(level: Array, crest: int, seen: int) -> bool:
    """Whether the loss all but vanishes from the sample before it to the sample after it."""
    before, after = level[max(crest - 1, 0)], level[min(seen + 1, len(level) - 1)]
    return bool(before - after < 0.25 * (level[crest] - level[seen]))


def _last_highest(level: Array, start: int, end: int) -> int:
    return end - int(level[start : end + 1][::-1].argmax())


class _Judge:
    def __init__(self, curve: Curve, setup: Setup) -> None:
        self._curve, self._level, self._is_bar = curve, curve.level, setup.bar is not None
        self._angle = curve.angle
        self._jitter = 0.0
        if curve.angle is not None:
            known = np.isfinite(curve.angle)
            self._angle = curve.angle.copy()
            self._angle[known] = filters.smooth(curve.angle[known], curve.width)
            if curve.dense:
                self._jitter = 4 * filters.noise(self._angle[known], curve.width)

    def fall(self, stroke: int, top: int, crest: int, seen: int) -> Fall:
        """The stroke began at `stroke` and was highest at `top`; this fall runs from `crest` to `seen`."""
        level, curve, angle = self._level, self._curve, self._angle
        pace, compliance = self._rise(stroke, top)
        loss, half_gone = float(level[crest] - level[seen]), level[seen] < level[top] / 2
        begun = crest + int(np.flatnonzero(level[crest:seen] >= level[crest] - 0.3 * loss)[-1])
        steep = (level[begun] - level[seen]) / (curve.position[seen] - curve.position[begun]) > 3 * pace
        if angle is None or np.isnan(angle[[crest, seen]]).any():
            all_at_once = seen - crest == 1 and half_gone and not curve.dense
            return Fall.FAILURE if steep or all_at_once else Fall.UNEXPLAINED
        sudden = steep and curve.dense and seen - begun <= max(curve.width + 1, curve.density / 100)
        elastic = loss * compliance
        still = max(0.15 * elastic, self._jitter)
        # At a sudden break the machine may spring back a little, but by less than an unloading would take.
        furthest = max(angle[crest : seen + 1].max(), curve.overrun(crest, seen))
        if furthest - angle[seen] > max(still, 0.6 * elastic if sudden else 0):
            return Fall.UNLOADING
        at_rest = max(min(still, 0.3 * (seen - begun) * pace * compliance), self._jitter)
        if angle[seen] - angle[begun] <= at_rest and not sudden and not half_gone:
            return Fall.RELAXATION
        return Fall.YIELD if self._yields(angle, crest, seen, compliance) else Fall.FAILURE

    def _rise(self, stroke: int, top: int) -> tuple[float, float]:
        """The torque per sample and the twist per torque with which a stroke was loaded; 0 if unknown."""
        level = self._level[stroke : top + 1]
        lowest = max(float(level.min()), 0.0)
        low_nm, high_nm = lowest + np.array([0.15, 0.6]) * (level[-1] - lowest)
        high = int(np.argmax(level >= high_nm))
        low = int(np.flatnonzero(level[:high] <= low_nm).max(initial=0))
        rise = float(level[high] - level[low])
        if rise <= 0:
            return 0.0, 0.0
        twist = 0.0 if self._angle is None else self._angle[stroke + high] - self._angle[stroke + low]
        samples = self._curve.position[stroke + high] - self._curve.position[stroke + low]
        return rise / samples, float(np.nan_to_num(abs(twist))) / rise

    def _yields(self, angle: Array, crest: int, seen: int, compliance: float) -> bool:
        """Whether the specimen flows through a long twist, and hardens past the crest as it does.

        A bar has no jaws and no teeth left over to carry the load, so either of the two is enough.
        """
        level = self._level
        lost = np.flatnonzero(level[seen:] < _FLOW_KEEPS * level[crest])
        end = seen + int(lost[0]) if len(lost) else len(level)
        if end == seen:
            return False
        top = seen + int(level[seen:end].argmax())
        regains = bool(level[top] > level[crest])
        loaded = int(np.argmax(level[: crest + 1] >= 0.1 * level[crest]))
        led_up = angle[crest] - np.nanmin(angle[loaded : crest + 1])
        flows = bool(np.nanmax(angle[seen:end]) - angle[seen] > _FLOW_LASTS * led_up)
        if self._is_bar:
            return flows or regains
        return flows and regains and _HARDENING * self._rise(seen, top)[1] > compliance


def _edge(curve: Curve, crest: int, seen: int) -> int:
    """Where a plateau ends in a sudden fall; the crest if the fall is gradual."""
    part = curve.level[crest : seen + 1]
    above_chord = (part - np.linspace(part[0], part[-1], len(part)))[:-1]
    knee = crest + int(above_chord.argmax())
    clear = above_chord.max() > max(0.3 * (part[0] - part[-1]), curve.ripple_nm / 2)
    return knee if clear and seen - knee <= max(curve.width, 0.2 * (knee - crest)) else crest


def _tip(curve: Curve, index: int) -> float:
    """The torque at a sample, from a line through those before it, since smoothing blunts a tip."""
    before = curve.torque[max(index - 2 * curve.width, 0) : index + 1]
    if curve.width == 1 or len(before) < 3:
        return float(curve.torque[index])
    return min(float(np.polyfit(np.arange(1 - len(before), 1), before, 1)[1]), float(before.max()))
