"""Torsion records with more than one event, as files."""

import numpy as np


def write(path, corners, header="Angle (deg),Torque (N*m)", step=0.05):
    """Straight lines through `corners`. A loss takes one step."""
    x, torque = np.transpose(corners)
    at = np.arange(round(x[-1] / step) + 1) * step
    rows = "".join(f"{a:.2f},{t:.3f}\n" for a, t in zip(at, np.interp(at, x, torque), strict=True))
    path.write_text(f"{header}\n{rows}", encoding="utf-8")
    return path


def slipping(path):
    """20 N·m/°: a slip at 120 N·m, then 10 N·m/° from 300 N·m to a fracture at 400 N·m."""
    return write(path, [(0, 0), (6, 120), (6.05, 80), (17.05, 300), (27.05, 400), (27.1, 0), (30, 0)])


def doubtful(path):
    """No angle: a sudden loss at 340 N·m, which may be a slip, and a fracture at 400 N·m."""
    corners = [(0, 0), (8.5, 340), (8.55, 200), (13.55, 400), (13.6, 0), (15, 0)]
    return write(path, corners, "Time (s),Torque (N*m)")


def yielding(path):
    """It yields at 300 N·m, and goes on carrying 240 N·m."""
    return write(path, [(0, 0), (7, 260), (10, 300), (20, 240), (60, 240)], step=0.1)
