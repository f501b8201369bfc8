"""Impacts that come in bursts, as a flawed ball's do.

A ball's spin axis wanders, so its flaw meets the races for a few turns and then misses them. Each burst
starts with a new phase, and the envelope spectrum shows humps where a race defect would show lines.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from analysis.bearing.combs import MAX_SLIP, Combs, Family, slip_weight
from analysis.bearing.envelope import Envelopes, running_floor
from analysis.bearing.geometry import Part
from analysis.signals import Array

HUMP_ORDERS = 0.2
"""The width of the hump that bursts of about five turns make."""
_TALL = 200.0
_SCORE_PER_SIGMA = 0.6
_CHANCE_SIGMAS = 2.5
"""With these two, humps in noise score about what lines in noise do."""


def humps(envelopes: Envelopes, lines: Combs) -> dict[Part, Family]:
    """The best pair of humps, at the order and at twice it, of each race and of the ball."""
    step, orders = lines.step, lines.orders
    sigmas = _sigmas(envelopes.depth**2, step)
    # The skirts of a tall shaft or mains line would pass for a hump.
    tall = ((lines.ratio > _TALL) & (lines.worth < lines.height))[: len(sigmas)]
    sigmas[maximum_filter1d(tall, int(2 * HUMP_ORDERS / step) + 1, axis=1)] = 0
    slips = np.linspace(-MAX_SLIP, MAX_SLIP, 21)

    def at(places: Array) -> Array:
        return sigmas[:, np.clip(np.round(places / step).astype(int), 0, sigmas.shape[1] - 1)]

    found: dict[Part, Family] = {}
    for part in ("outer", "inner", "ball"):
        tried = orders[part] * (1 + slips)
        # A hump that recurs a whole order to either side belongs to the shaft.
        first = at(tried) - np.maximum(np.minimum(at(tried - 1), at(tried + 1)), 0)
        both = first + np.clip(at(2 * tried), 0, np.maximum(first, 0))
        band, place = np.unravel_index(np.argmax(both), both.shape)
        score = _SCORE_PER_SIGMA * (both[band, place] - _CHANCE_SIGMAS) * slip_weight(slips / 1.5)[place]
        found[part] = Family(part, max(float(score), 0.0), float(tried[place]), int(band))
    return found


def _sigmas(power: Array, step: float) -> Array:
    """The smoothed spectrum over its floor, in units of its own scatter. Lines are cut down first."""
    width = max(int(HUMP_ORDERS / step), 1)
    clipped = np.minimum(power, 8 * running_floor(power, int(1.5 * width)))
    smooth = np.maximum(uniform_filter1d(clipped, width, axis=1), 1e-30)
    height = np.log(smooth / running_floor(smooth, int(3 / step)))
    scatter = 1.4826 * np.median(np.abs(height[:, int(2 / step) :]), axis=1, keepdims=True)
    return np.asarray(height / np.maximum(scatter, 0.05))
