"""Ball joint of a sectional screw conveyor, after Chvartatskiy, Grabar and Shatrov."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from analysis.errors import InputError
from analysis.models.model import Model, about, checked
from analysis.outcome import Outcome

__all__ = ["hinge"]

MAX_JOINTS = 1000


@checked
def hinge(
    *,
    radius_mm: Annotated[float, about("Radius of the circle of balls, R.", gt=0)],
    ball_radius_mm: Annotated[float, about("Radius of a ball, r.", gt=0)],
    tilt_deg: Annotated[float, about("Angle between the two sections' axes, α.", ge=0, lt=90)],
    overlap_mm: Annotated[float | None, about("Overlap, Δ; 0.05 R if left out.", ge=0)] = None,
    clearance_mm: Annotated[float | None, about("Clearance, h; 0.025 R if left out.", ge=0)] = None,
    seat_depth_mm: Annotated[float | None, about("Seating depth, s; 0.025 R if left out.", ge=0)] = None,
    seat_angle_deg: Annotated[float | None, about("Seat angle, γ, if not the least.", gt=0, lt=90)] = None,
    friction: Annotated[float, about("Friction coefficient on slot and casing.", ge=0, le=1)] = 0.2,
    slot_friction: Annotated[float | None, about("On the slot, μ2, if it differs.", ge=0, le=1)] = None,
    casing_friction: Annotated[float | None, about("On the casing, μ3, if it differs.", ge=0, le=1)] = None,
    balls: Annotated[int, about("Balls in a joint, N.", ge=1)] = 4,
    torque_nm: Annotated[float | None, about("Torque through the joint, T.", ge=0)] = None,
    joints: Annotated[int | None, about("Joints in a chain.", ge=1, le=MAX_JOINTS)] = None,
    section_load_nm: Annotated[
        Sequence[float] | None, about("Load of every section, or of each from the free end.")
    ] = None,
    joint_tilts_deg: Annotated[
        Sequence[float] | None, about("Tilt of each joint from the free end, up to tilt_deg.")
    ] = None,
) -> Outcome:
    """Dimensions, ball forces and efficiency of one joint, and the torque that drives a chain of them.

    The least seat angle has sin γ = (R (1 − cos α) + Δ + h + s) / r, and
    η = 2π / (2π + 4 [μ2 + μ3 (1 + r/R) tan γ] tan α).
    """
    assumed = None in (overlap_mm, clearance_mm, seat_depth_mm)
    overlap = 0.05 * radius_mm if overlap_mm is None else overlap_mm
    clearance = 0.025 * radius_mm if clearance_mm is None else clearance_mm
    depth = 0.025 * radius_mm if seat_depth_mm is None else seat_depth_mm
    slot = friction if slot_friction is None else slot_friction
    casing = friction if casing_friction is None else casing_friction
    _check_balls(radius_mm, ball_radius_mm, balls)
    lever = radius_mm * math.cos(math.radians(tilt_deg))
    least = _least_seat_angle(radius_mm - lever + overlap + clearance + depth, ball_radius_mm)
    seat = least if seat_angle_deg is None else math.radians(seat_angle_deg)
    if seat < least - 1e-4:
        raise InputError(
            f"seat_angle_deg = {seat_angle_deg:g} is too small for this tilt: "
            f"the least is {math.degrees(least):.2f}."
        )
    ratio = ball_radius_mm / radius_mm

    def efficiency(tilt: float) -> float:
        loss = 4 * (slot + casing * (1 + ratio) * math.tan(seat)) * math.tan(math.radians(tilt))
        return math.tau / (math.tau + loss)

    results: dict[str, Any] = {
        "efficiency": efficiency(tilt_deg),
        "seat_angle_deg": math.degrees(seat),
        "least_seat_angle_deg": math.degrees(least),
        "ball_ratio": ratio,
        "seat_mouth_mm": 2 * (ball_radius_mm * math.cos(seat) + depth * math.tan(seat)),
        "tube_outer_radius_mm": radius_mm + overlap,
        "tube_inner_radius_mm": lever - overlap,
        "fork_radius_mm": lever - overlap - clearance,
    }
    if torque_nm is not None:
        force = torque_nm * 1e3 / (balls * lever)
        results |= {"f1_n": force / math.cos(seat), "f2_n": force, "f3_n": force * math.tan(seat)}
    if joints or section_load_nm or joint_tilts_deg:
        results |= _chain(efficiency, tilt_deg, joints, section_load_nm or [], joint_tilts_deg or [])
    warnings = _advice(results, tilt_deg)
    if assumed:
        warnings.append("Overlap, clearance or seating depth is assumed, as 0.05, 0.025 and 0.025 of R.")
    return Outcome(results, warnings)


def _check_balls(radius_mm: float, ball_radius_mm: float, balls: int) -> None:
    largest = radius_mm * math.sin(math.pi / max(balls, 2))
    if ball_radius_mm >= largest:
        raise InputError(
            f"ball_radius_mm = {ball_radius_mm:g} is too large for {balls} balls on radius_mm = "
            f"{radius_mm:g}: it must be under {largest:.4g}."
        )


def _least_seat_angle(rise_mm: float, ball_radius_mm: float) -> float:
    if rise_mm >= ball_radius_mm:
        raise InputError(
            f"The joint cannot be built: sin γ would be {rise_mm / ball_radius_mm:.3g}. Raise ball_radius_mm "
            f"above {rise_mm:.4g}, or lower tilt_deg, overlap_mm, clearance_mm or seat_depth_mm."
        )
    return math.asin(rise_mm / ball_radius_mm)


def _chain(
    efficiency: Callable[[float], float],
    tilt_deg: float,
    joints: int | None,
    loads: Sequence[float],
    tilts: Sequence[float],
) -> dict[str, Any]:
    """From the free end, T(i) = (T(i−1) + section load(i)) / η(i)."""
    count = joints or max(len(loads), len(tilts))
    for name, values in (("section_load_nm", loads), ("joint_tilts_deg", tilts)):
        if len(values) not in (0, 1, count) or min(values, default=0) < 0:
            raise InputError(f"{name} needs one value, or one for each of {count} joints, and none negative.")
    if max(tilts, default=0) > tilt_deg:
        raise InputError("joint_tilts_deg exceeds tilt_deg, which the seats are made for: raise tilt_deg.")
    each = [efficiency(tilts[i % len(tilts)] if tilts else tilt_deg) for i in range(count)]
    results: dict[str, Any] = {"chain_efficiency": math.prod(each)}
    if loads:
        torques = [0.0]
        for i, joint in enumerate(each):
            torques.append((torques[-1] + loads[i % len(loads)]) / joint)
        results |= {"drive_torque_nm": torques[-1], "joint_torques_nm": torques[1:]}
    return results


def _advice(results: dict[str, Any], tilt_deg: float) -> list[str]:
    checks = {
        "The efficiency is under the recommended 0.9.": results["efficiency"] < 0.9,
        "ball_radius_mm is under the recommended 0.3 of radius_mm.": results["ball_ratio"] < 0.3 - 1e-9,
        "tilt_deg is over 30°, which must never be exceeded.": tilt_deg > 30,
        "tilt_deg is over the recommended 20 to 25°.": 25 < tilt_deg <= 30,
        "seat_angle_deg is above the least possible, which raises forces and losses.": (
            results["seat_angle_deg"] > results["least_seat_angle_deg"] + 1
        ),
    }
    return [sentence for sentence, applies in checks.items() if applies]


_JOINT = "radius_mm=20 overlap_mm=1 clearance_mm=0.5 seat_depth_mm=0.5 friction=0.2"
MODEL = Model(
    name="hinge",
    title="Ball joint of a sectional screw conveyor: geometry, forces and efficiency",
    function=hinge,
    results={
        "efficiency": "Of one joint, η.",
        "seat_angle_deg": "Cone angle of the seats, γ: the least unless one was given.",
        "least_seat_angle_deg": "The least cone angle that allows the tilt.",
        "ball_ratio": "r/R.",
        "seat_mouth_mm": "Diameter of a seat's mouth, d.",
        "tube_outer_radius_mm": "R1.",
        "tube_inner_radius_mm": "R2.",
        "fork_radius_mm": "R3.",
        "f1_n": "Force of a ball on its seat.",
        "f2_n": "Force of a ball on the slot.",
        "f3_n": "Force of a ball on the casing.",
        "chain_efficiency": "From the driven end of the chain to a load at its free end.",
        "drive_torque_nm": "Torque that drives the chain with its section loads.",
        "joint_torques_nm": "Torque into each joint, from the free end.",
    },
    example=f"{_JOINT} ball_radius_mm=5 tilt_deg=20 balls=4 torque_nm=50 joints=10 section_load_nm=2",
    free=("friction",),
    curves={
        "efficiency": f"{_JOINT} tilt_deg=0:30:1 ball_radius_mm=4:8:1",
        "seat-angle": f"{_JOINT} tilt_deg=0:30:1 ball_radius_mm=4:8:1 --result seat_angle_deg",
        "ball-size": f"{_JOINT} tilt_deg=20 ball_radius_mm=4:8:0.25",
        "chain": f"{_JOINT} ball_radius_mm=6 section_load_nm=2 joints=1:20:1 tilt_deg=5:20:5 "
        "--result drive_torque_nm",
    },
)
