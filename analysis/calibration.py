"""Straight-line calibration of a channel, and of a machine's own twist, from loads taken up and down."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.errors import InputError
from analysis.signals import Array
from analysis.uncertainty import Budget, Component, rectangular

WORST_RESIDUAL = 0.05
"""As a share of the range. Readings further from their line than this are a mistake, not a calibration."""


@dataclass(frozen=True)
class Fit:
    """Load = `gain` × reading + `offset`. The uncertainties are expanded ones, for k = 2."""

    gain: float
    offset: float
    residuals: Array
    """The corrected reading less the load."""
    hysteresis: float | None
    accuracy_percent: float
    accuracy_offset: float


def rising(loads: ArrayLike) -> NDArray[np.bool_]:
    """Which loads were reached from a smaller one. The first counts as such."""
    return np.diff(np.abs(np.asarray(loads, dtype=np.float64)), prepend=-np.inf) >= 0


def fit_channel(loads: ArrayLike, readings: ArrayLike, reference_percent: float, zero: bool = True) -> Fit:
    """Regress the readings on the loads, which are the better known, and invert the line.

    `reference_percent` is the loads' expanded uncertainty (k = 2). With the gain's standard error it
    makes the relative part of the result; the scatter about the line, which holds non-linearity,
    hysteresis and noise, makes the absolute part. Without `zero` the line goes through the origin.
    """
    x, y = np.asarray(loads, dtype=np.float64), np.asarray(readings, dtype=np.float64)
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError("A load or a reading is missing. Give both for every step.")
    if len(np.unique(x)) < 3:
        raise InputError("A calibration needs three different loads or more, counting zero.")
    if not np.ptp(y):
        raise InputError(f"The readings do not follow the loads: all are {y[0]:g}. Check the channel.")
    terms, errors, scatter, dof = _least_squares(np.column_stack([x, np.ones(len(x))][: 1 + zero]), y)
    slope, intercept = float(terms[0]), float(terms[1]) if zero else 0.0
    off_line = y - slope * x - intercept
    if np.abs(off_line).max() >= WORST_RESIDUAL * abs(slope) * np.ptp(x):
        worst = int(np.abs(off_line).argmax())
        raise InputError(
            f"The readings do not follow the loads; step {worst + 1} (load {x[worst]:g}, reading "
            f"{y[worst]:.5g}) is the furthest off. Check that each load was really applied."
        )
    scale = [
        Component("reference", reference_percent / 200),
        Component("gain", errors[0] / abs(slope), dof=dof),
    ]
    about_line = Component("scatter", scatter / abs(slope) * math.sqrt(1 + 1 / len(x)), dof=dof)
    return Fit(
        gain=1 / slope,
        offset=-intercept / slope,
        residuals=off_line / slope,
        hysteresis=_hysteresis(x, off_line / slope),
        accuracy_percent=100 * _as_k2(Budget(1, scale)),
        accuracy_offset=_as_k2(Budget(0, [about_line])),
    )


def fit_wind_up(
    torque_nm: ArrayLike, angle_deg: ArrayLike, bar_deg_per_nm: float = 0.0
) -> tuple[Budget, Array]:
    """The machine's twist per torque, and the residuals in degrees, with a stiff bar in the grips.

    The way down gets an intercept of its own, so that backlash does not tilt the line. The bar's own
    twist is taken off, and is held to be known within 5 %; another fitting may seat 1 % differently.
    """
    x, y = np.asarray(torque_nm, dtype=np.float64), np.asarray(angle_deg, dtype=np.float64)
    up = rising(x)
    design = np.column_stack([x, *(side for side in (up, ~up) if side.any())])
    if len(x) <= design.shape[1]:
        raise InputError("The machine compliance needs three different loads or more.")
    terms, errors, _, dof = _least_squares(design, y)
    parts = [
        Component("scatter about the line", errors[0], dof=dof),
        rectangular("the bar", 0.05 * bar_deg_per_nm),
    ]
    parts.append(rectangular("seating in the grips (assumed)", 0.01 * terms[0]))
    if abs(terms[0]) <= bar_deg_per_nm:
        raise InputError(
            f"All the twist, {abs(terms[0]):.3g} °/(N·m), is no more than the bar's own. Check the bar's "
            "stiffness, and that the angle is measured at the drive."
        )
    return Budget(abs(float(terms[0])) - bar_deg_per_nm, parts), y - design @ terms


def _least_squares(design: Array, y: Array) -> tuple[Array, Array, float, int]:
    """The terms, their standard errors, the residual standard deviation and its degrees of freedom."""
    inverse = np.linalg.pinv(design)
    terms, dof = inverse @ y, len(y) - design.shape[1]
    scatter = math.sqrt(np.sum((y - design @ terms) ** 2) / dof)
    return terms, scatter * np.linalg.norm(inverse, axis=1), scatter, dof


def _as_k2(budget: Budget) -> float:
    """Twice the standard uncertainty, widened by Student's t where the points are few."""
    return max(budget.expanded, 2 * budget.standard)


def _hysteresis(loads: Array, residuals: Array) -> float | None:
    """The widest gap between the way down and the way up, which need not stop at quite the same loads."""
    up = rising(loads)
    if up.all():
        return None
    order = np.argsort(loads[up])
    return float(np.abs(residuals[~up] - np.interp(loads[~up], loads[up][order], residuals[up][order])).max())
