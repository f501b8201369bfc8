"""The steps of an efficiency test."""

import itertools
import math
from collections import deque

from analysis.efficiency import efficiency, is_steady
from protocols.efficiency.recipe import SPEED_TOLERANCE, TORQUES, DriveEfficiency
from protocols.station import BenchFaultError, Station

_AGAINST_S = 0.2
_AGAINST_SHARE = 0.01
"""Of the input torque shaft's full scale: more than its zero drifts."""


def run(station: Station, recipe: DriveEfficiency) -> None:
    station.confirm("Transmission coupled and oiled, shafts free of torque, guard closed?")
    for channel in TORQUES:
        station.tare(channel)
    if recipe.warm_up_s:
        station.step("Warming up")
        station.drive.turn(recipe.top_speed_rpm)
        station.load.apply(max(recipe.brake_steps_nm))
        station.wait(recipe.warm_up_s)

    plan = list(itertools.product(recipe.speeds_rpm, [0.0, *recipe.brake_steps_nm]))
    points: list[dict[str, float]] = []
    level = max(recipe.brake_steps_nm) if recipe.warm_up_s else 0.0
    for number, (speed, load) in enumerate(plan):
        station.step(f"{speed:g} rpm, {f'{load:g} N·m' if load else 'no load'}", number / len(plan))
        before, change, level = abs(station.reading("torque_out")), load - level, load
        if load:
            station.load.apply(load)
        else:
            station.load.release()
            station.drive.turn(speed)
        direction = _Direction(station, speed)
        steady = _settle(station, recipe, direction, before, change)
        about = {"set_rpm": speed, "set_nm": load, "steady": int(steady), "rpm": station.reading("speed")}
        with station.recording(*TORQUES, "speed", name=f"step-{number + 1}", **about):
            direction.watch(recipe.measure_s)
        direction.watch(_AGAINST_S / 4)  # A sign that turned in the recording's last moment shows now.
        torque_in, torque_out = (abs(station.reading(channel)) for channel in TORQUES)
        if load and torque_in:
            found = efficiency(torque_in, torque_out, recipe.ratio)
            points.append({"speed_rpm": speed, "torque_out_nm": torque_out, "efficiency": found})
            station.show("efficiency", points=list(points), required=recipe.min_efficiency)

    station.step("Stopping", 1.0)
    station.load.release()
    station.drive.halt()


class _Direction:
    """The motor drives the input shaft, so a torque there that lastingly opposes it is wired backwards."""

    def __init__(self, station: Station, speed_rpm: float) -> None:
        self.speed_rpm = speed_rpm
        self._station, self._well_s = station, station.elapsed_s

    def watch(self, seconds: float) -> None:
        """Wait this long, and then until any doubt is settled."""
        station, until_s, against = self._station, self._station.elapsed_s + seconds, False
        while (left_s := until_s - station.elapsed_s) > 0 or against:
            station.wait(_AGAINST_S / 4 if against else min(left_s, _AGAINST_S / 4))
            if not (against := self._is_against()):
                self._well_s = station.elapsed_s
            elif station.elapsed_s - self._well_s > _AGAINST_S:
                raise BenchFaultError(
                    "torque_in runs against the drive: reversed wiring. "
                    "Swap two motor phases, or turn the sign of that transducer"
                )

    def _is_against(self) -> bool:
        """While the drive slows down, inertia does turn the torque round."""
        station = self._station
        if not 0 < station.drive.speed_rpm / self.speed_rpm <= 1.02:
            return False
        torques = math.copysign(1, self.speed_rpm) * station.recent("torque_in", _AGAINST_S / 4).values
        least_nm = _AGAINST_SHARE * (station.channels["torque_in"].full_scale or 0.0)
        return bool(torques.mean() < -max(least_nm, 3 * torques.std()))


def _settle(
    station: Station, recipe: DriveEfficiency, direction: _Direction, before: float, change: float
) -> bool:
    """Wait until brake and drive have followed, and all has held still. False if the time runs out."""
    deadline, tolerance = station.elapsed_s + recipe.settle_timeout_s, recipe.max_drift_percent / 100
    speed = direction.speed_rpm
    speeds: deque[float] = deque(maxlen=6)
    while True:
        direction.watch(recipe.steady_for_s / 5)
        speeds.append(abs(station.reading("speed")))
        # Until the brake begins to act, the torque of the step before is perfectly steady.
        braking = (abs(station.reading("torque_out")) - before) * change >= 0.2 * change**2
        turning = abs(speeds[-1] / abs(speed) - 1) <= SPEED_TOLERANCE
        held = len(speeds) == speeds.maxlen and max(speeds) - min(speeds) <= tolerance * abs(speed)
        torques = (station.recent(channel, recipe.steady_for_s).values for channel in TORQUES)
        if braking and turning and held and all(is_steady(values, tolerance) for values in torques):
            return True
        if station.elapsed_s < deadline:
            continue
        if not braking:
            raise BenchFaultError("The output torque does not follow the brake. Check its coil and coupling.")
        if not turning:
            raise BenchFaultError(
                f"The shaft turns at {speeds[-1]:.0f} rpm, not {abs(speed):g}. "
                "Check the drive's ratio and the speed sensor's pulses per turn."
            )
        return False
