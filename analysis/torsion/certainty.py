"""Whether a failure is so plainly on record that it stands although the test was cut short."""

import numpy as np

from analysis.torsion.summary import Detail

_CLEAR_OF_STOP_S = 0.1
"""A wired stop cuts the power before the controller hears of it."""
_BEFORE_S = 0.25
_LASTS_S, _WATCHED_S = 0.1, 0.3
_MIN_SAMPLES = 3
_GOING_BACK = 0.5
"""Of the twist that an unloading by the same torque would take."""


def plainly_broken(detail: Detail, stopped_s: float) -> bool:
    """The load was held for a while, went before the stop and stayed away, and the shaft did not turn back.

    So neither the end of a spike nor the torque that a stop lets go can pass for a break.
    """
    curve, failure, time_s, line = detail.curve, detail.history.failure, detail.time_s, detail.line
    if failure is None or time_s is None or curve.angle is None or line is None or detail.others:
        return False
    broke_s, seen_s = time_s[failure.index], time_s[failure.seen]
    if seen_s > stopped_s - _CLEAR_OF_STOP_S:
        return False
    before = curve.raw[np.searchsorted(time_s, broke_s - _BEFORE_S) : failure.index + 1]
    after = slice(failure.seen, np.searchsorted(time_s, seen_s + _WATCHED_S, side="right"))
    if len(time_s[after]) < _MIN_SAMPLES or time_s[after][-1] - seen_s < _LASTS_S:
        return False
    lost_nm = float(np.median(before) - curve.level[after].max())
    if lost_nm < max(detail.setup.drop_fraction / 2 * failure.torque_nm, curve.ripple_nm):
        return False
    went_back = curve.angle[failure.index] - np.fmin.reduce(curve.angle[after])
    return bool(went_back < _GOING_BACK * lost_nm * line.compliance)
