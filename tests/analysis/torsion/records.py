"""Made-up torsion records whose answers are known from how they are built."""

from dataclasses import dataclass

import numpy as np

from analysis.signals import Signal
from analysis.torsion import Setup, analyze

TOOTH_OR_SLIP = (0, 0), (10, 200), (10.05, 150, 1), (14.55, 240, 90), (14.6, 0, 1), (17, 0)
"""The load comes back as after a slip, but ends only 20 % higher."""


def run(torque, angle=None, **setup):
    turned = None if angle is None else Signal("angle", np.asarray(angle, dtype=float))
    return analyze(Signal("torque", np.asarray(torque, dtype=float)), turned, Setup(**setup))


def path(*corners, samples=200):
    """Straight legs between (angle, torque) corners. A third number is the samples of the leg to it."""
    legs = [np.array([corners[0][:2]], dtype=float)]
    for corner in corners[1:]:
        count = corner[2] if len(corner) > 2 else samples
        legs.append(np.linspace(legs[-1][-1], corner[:2], count + 1)[1:])
    angle, torque = np.concatenate(legs).T
    return torque, angle


def insert(samples=600):
    """3° of backlash, then 12 N·m/° to 240 N·m at 23°; three teeth go in turn, and the jaws reach 400 N·m."""
    rest = samples // 6
    teeth = [(23.03, 170, 1), (25, 190, rest), (25.03, 100, 1), (27, 115, rest), (27.03, 5, 1)]
    return path((0, 0), (3, 0, rest), (23, 240, samples), *teeth, (33, 5, rest), (35, 400, rest))


def twisted_bar(stress_of_strain, twist_deg, diameter, length, bore=0.0):
    """Torque in N·m, by integrating the stress over the section."""
    radius = np.linspace(bore / 2, diameter / 2, 400)
    stress = stress_of_strain(np.outer(np.radians(twist_deg) / length, radius))
    return np.trapezoid(2 * np.pi * stress * radius**2, radius) / 1e3


@dataclass
class Case:
    kind: str
    torque: np.ndarray
    angle: np.ndarray
    failure_nm: float | None
    failure_deg: float | None
    stiffness: float


KINDS = (
    "brittle",
    "teeth",
    "ductile",
    "gradual",
    "cycled",
    "unloaded",
    "cycles",
    "relaxed",
    "yielded",
    "ringing",
)


def random_case(seed):
    """A record of any kind, size, density and sign, with noise, hum, spikes, gaps and a coarse encoder."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    n = int(10 ** rng.uniform(2, 3.7))
    corners, failure = _shape(kind, rng, n)
    slack = rng.uniform(0, 0.4)
    torque, angle = path((-slack, 0), (0, 0, 1 + int(slack * n)), *corners, samples=n)
    if kind == "ringing":
        after = np.arange(len(torque) - torque.argmax() - 3)
        torque[-len(after) :] -= (
            rng.uniform(0.2, 0.7) * np.exp(-after / 6) * np.cos(after * rng.uniform(0.4, 2))
        )
    torque += rng.normal(0, 10 ** rng.uniform(-4, -2), len(torque))
    torque += rng.choice([0, 0.005]) * np.sin(np.arange(len(torque)) * rng.uniform(0.3, 2))
    for index in rng.integers(5, len(torque) - 5, rng.integers(4)):
        torque[index] = rng.choice([0, 3, -2, 1.4 * torque[index], np.nan])
    step = rng.choice([1e-6, 0.002, 0.01])
    angle = np.round(angle / step) * step
    nm, deg = 10 ** rng.uniform(-1, 3), 10 ** rng.uniform(0, 1.7)
    torque, angle = (
        rng.choice([-1, 1]) * nm * torque,
        rng.uniform(-90, 90) + rng.choice([-1, 1]) * deg * angle,
    )
    truth = (None, None) if failure is None else (failure[1] * nm, (failure[0] + slack) * deg)
    return Case(kind, torque, angle, *truth, nm / deg)


def _shape(kind, rng, n):
    """Corners in units of the elastic limit, and the corner at which it fails."""
    tick, few, kept = 1 / n, n // 8, rng.uniform(0.3, 0.84)
    teeth = [(1 + tick, kept, 1), (1.12, kept + 0.1, few), (1.12 + tick, 0.03, 1), (1.5, 0.03, 3 * few)]
    cycle = [(0.8, 0.8), (0.8, 0.72), (0.08, 0), (0.8, 0.72)]
    flow = [(1, 1), (1.1, rng.uniform(0.8, 0.95), few), (4, 0.9), (20, 1.4, 3 * n)]
    return {
        "brittle": ([(1, 1), (1 + 2 * tick, 0, 2), (1.1, 0, few)], (1, 1)),
        "ringing": ([(1, 1), (1 + 2 * tick, 0, 2), (1.3, 0, 3 * few)], (1, 1)),
        "teeth": ([(1, 1), *teeth, (1.7, rng.uniform(1.1, 3), 2 * few)], (1, 1)),
        "ductile": ([(1, 1), (3, 1.3), (15, 1.6, 4 * n), (15.1, 0, 2), (16, 0, few)], (15, 1.6)),
        "gradual": ([(1, 1), (2, 0.2)], (1, 1)),
        "cycled": ([*cycle, (1.08, 1, n // 4), (1.08 + tick, 0.1, 1), (1.2, 0.1, few)], (1.08, 1)),
        "unloaded": ([(1, 1), (0.1, 0, n // rng.integers(1, 6))], None),
        "cycles": ([(1, 1), (0.1, 0.05)] * 4, None),
        "relaxed": ([(1, 1), (1, 0.88, n // 2), (1, 0.8, 2 * n), (0.2, 0)], None),
        "yielded": ([*flow, (20.1, 0, 1), (21, 0, few)], (20, 1.4)),
    }[kind]
