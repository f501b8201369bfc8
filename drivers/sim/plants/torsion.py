"""A torsion machine: backlash, the frame's compliance and a specimen, in series behind a worm drive."""

import threading
import time
from collections.abc import Callable

import numpy as np

from drivers.sim.motor import Motor
from drivers.sim.plants.specimens import Specimen
from drivers.sim.sources import Array, value_at

WIND_UP_DEG_PER_NM = 0.002
BACKLASH_DEG = 1.5
"""Free play on each side of a newly fitted specimen."""


class TorsionPlant:
    """Torque depends on the angle and on the furthest that the specimen has been twisted each way.

    That memory changes its course only where the shaft turns round, so it is noted at those times alone,
    and the torque at any recent time follows without stepping. The worm gear holds the load when unpowered.
    """

    _times: Array
    _furthest: Array

    def __init__(self, motor: Motor, new_specimen: Callable[[], Specimen]) -> None:
        self._motor, self._new_specimen = motor, new_specimen
        self._lock = threading.Lock()
        self._fit(new_specimen())

    def refit(self) -> None:
        """Put a fresh specimen in, unless the shaft has not moved since the last."""
        with self._lock:
            now = time.perf_counter()
            if len(self._motor.turning_points(self._times[0], now)):
                self._fit(self._new_specimen())

    def torque_nm(self, times: Array) -> Array:
        if not len(times):
            return np.empty(0)
        with self._lock:
            for turn_s in self._motor.turning_points(self._times[-1], times[-1]):
                furthest = self._respond(np.array([turn_s]), self._furthest[:, -1:])[1]
                self._times = np.append(self._times, turn_s)
                self._furthest = np.hstack([self._furthest, furthest])
            before = np.searchsorted(self._times, times, side="right") - 1
            torque = self._respond(times, self._furthest[:, np.maximum(before, 0)])[0]
            return np.where(before >= 0, torque, 0.0)

    def _fit(self, specimen: Specimen) -> None:
        now = time.perf_counter()
        self.specimen = specimen
        # Where the load drops, the frame springs forward at once: the angle at the drive never runs back.
        self._angles = np.maximum.accumulate(specimen.twist_deg + WIND_UP_DEG_PER_NM * specimen.torque_nm)
        self._parts_deg = specimen.parts_at_deg + WIND_UP_DEG_PER_NM * specimen.torque_nm[-1]
        self._give_deg_per_nm = 1 / specimen.unloading_nm_per_deg + WIND_UP_DEG_PER_NM
        self._zero_deg = value_at(self._motor.angle_deg, now)
        self._times = np.array([now])
        self._furthest = np.zeros((2, 1))

    def _respond(self, times: Array, furthest: Array) -> tuple[Array, Array]:
        """The torque and the new memory. Row 0 is the positive way and row 1 the negative."""
        angle = self._motor.angle_deg(times) - self._zero_deg
        twist = np.array([angle, -angle]) - BACKLASH_DEG
        if self.specimen.one_piece:
            twist += (furthest - self._spring_back(furthest)[1])[::-1]
        furthest = np.maximum(furthest, twist)
        peak_nm, spring_deg = self._spring_back(furthest)
        held = np.maximum(1 - (furthest - twist) / np.maximum(spring_deg, 1e-12), 0.0)
        positive, negative = peak_nm * held**self.specimen.sag
        return np.where(furthest.max(axis=0) > self._parts_deg, 0.0, positive - negative), furthest

    def _spring_back(self, furthest: Array) -> tuple[Array, Array]:
        peak_nm = np.interp(furthest, self._angles, self.specimen.torque_nm)
        return peak_nm, np.minimum(peak_nm * self._give_deg_per_nm, furthest)
