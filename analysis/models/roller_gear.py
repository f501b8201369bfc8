"""Mesh losses of a planetary gear with intermediate rollers, after Strelnikov."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np

from analysis.errors import InputError
from analysis.models.model import Model, about, checked
from analysis.outcome import Outcome

__all__ = ["roller_gear"]

Angles = Sequence[float] | None

PRESETS: dict[str, dict[str, Any]] = {
    "ppk-165": {
        "satellite_teeth": 24,
        "wheel_teeth": 25,
        "roller_radius_mm": 7.25,
        "eccentricity_mm": 3.3,
        "centre_radius_mm": 79.377,
        "friction": 0.1,
        "contact_deg": (44.877, 45.417, 46.890, 49.242),
        "next_contact_deg": (48.984, 46.712, 45.323, 44.877),
        "slip_deg": (0.0988, 0.0927, 0.0892, 0.1094, 0.1059, 0.1024),
    }
}


@checked
def roller_gear(
    *,
    preset: Annotated[Literal["ppk-165"] | None, about("ppk-165 fills in all that is not given.")] = None,
    satellite_teeth: Annotated[int | None, about("Teeth on the satellite, z1.", ge=1)] = None,
    wheel_teeth: Annotated[int | None, about("Teeth on the fixed wheel, z2.", ge=2)] = None,
    ratio: Annotated[float | None, about("Speed ratio, U; z1 / (z2 − z1) if left out.", ge=1)] = None,
    roller_radius_mm: Annotated[float | None, about("Radius of a roller, r1.", gt=0)] = None,
    eccentricity_mm: Annotated[float | None, about("Eccentricity of the input shaft, e.", gt=0)] = None,
    centre_radius_mm: Annotated[float | None, about("Radius of the tooth centres, R3.", gt=0)] = None,
    friction: Annotated[float | None, about("Sliding friction coefficient, f.", ge=0, le=1)] = None,
    contact_deg: Annotated[Angles, about("Contact angle Θ of the first roller at φ = 0, Δφ, 2Δφ…")] = None,
    next_contact_deg: Annotated[Angles, about("The same for the next roller.")] = None,
    slip_deg: Annotated[Angles, about("Slip χ of the roller in each step of the cycle.")] = None,
) -> Outcome:
    """Efficiency over one mesh cycle, 360°/z2 of the input, cut into as many steps as there are slips.

    In each step M1/M2 = (H Δψ + f r1 χ) / (H Δφ + f r1 χ), with H = h1 + f h2 and Δψ = Δφ/U, and
    η = n / (U Σ M1/M2). Only sliding friction counts: bearings, oil and rolling are left out.
    """
    given = {
        "satellite_teeth": satellite_teeth,
        "wheel_teeth": wheel_teeth,
        "roller_radius_mm": roller_radius_mm,
        "eccentricity_mm": eccentricity_mm,
        "centre_radius_mm": centre_radius_mm,
        "friction": friction,
        "contact_deg": contact_deg,
        "next_contact_deg": next_contact_deg,
        "slip_deg": slip_deg,
    }
    stated = {name: value for name, value in given.items() if value is not None}
    gear: dict[str, Any] = PRESETS.get(preset or "", {}) | stated
    if missing := [name for name in given if name not in gear]:
        raise InputError(f"Give preset=ppk-165, or a value for {', '.join(missing)}.")
    _check(gear)
    outcome = Outcome(
        _cycle(gear, ratio or gear["satellite_teeth"] / (gear["wheel_teeth"] - gear["satellite_teeth"])),
        reason="Only sliding in the mesh is counted, so a measured efficiency should be lower.",
    )
    changed = [name for name in stated if preset and gear[name] != PRESETS[preset][name]]
    if set(changed) - {"friction"} and not {"contact_deg", "next_contact_deg", "slip_deg"} <= set(stated):
        outcome.warnings.append("The geometry differs from the preset's, whose angles and slips are kept.")
    if gear["friction"] > 0.2:
        outcome.warnings.append("friction is over 0.2, far above that of an oiled steel mesh.")
    return outcome


def _check(gear: dict[str, Any]) -> None:
    if gear["wheel_teeth"] <= gear["satellite_teeth"]:
        raise InputError("wheel_teeth must be more than satellite_teeth.")
    for name in ("roller_radius_mm", "eccentricity_mm"):
        if gear[name] >= gear["centre_radius_mm"]:
            raise InputError(f"{name} must be less than centre_radius_mm.")
    for name in ("contact_deg", "next_contact_deg"):
        if len(gear[name]) < 2 or not all(0 < angle < 90 for angle in gear[name]):
            raise InputError(f"{name} needs at least two angles, each between 0 and 90°.")
    steps = len(gear["contact_deg"]) + len(gear["next_contact_deg"]) - 2
    if len(gear["slip_deg"]) != steps or min(gear["slip_deg"]) < 0:
        raise InputError(
            f"slip_deg needs {steps} values, one between each two contact angles, none negative."
        )


def _cycle(gear: dict[str, Any], ratio: float) -> dict[str, Any]:
    slips, friction = np.array(gear["slip_deg"]), gear["friction"]
    radius, eccentricity, roller = gear["centre_radius_mm"], gear["eccentricity_mm"], gear["roller_radius_mm"]
    step = 360 / gear["wheel_teeth"] / len(slips)
    normal, sliding, arms = [], [], []
    for angles, offset in ((gear["contact_deg"], 0), (gear["next_contact_deg"], 180 / gear["wheel_teeth"])):
        contact = np.radians(angles)
        crank = contact - np.radians(step * np.arange(len(contact)) - offset)
        h1 = radius * np.sin(contact) + eccentricity * np.sin(crank)
        h2 = radius * np.cos(contact) + eccentricity * np.cos(crank) - roller
        both = h1 + friction * h2
        normal += h1.tolist()
        sliding += h2.tolist()
        arms += ((both[1:] + both[:-1]) / 2).tolist()
    if min(arms) <= 0:
        raise InputError("contact_deg leaves the mesh force no arm to turn the satellite: raise the angles.")
    turned, lost = np.array(arms) * step, friction * roller * slips
    torque_ratios = (turned / ratio + lost) / (turned + lost)
    return {
        "efficiency": float(np.mean(torque_ratios * ratio) ** -1),
        "ratio": ratio,
        "step_deg": step,
        "h1_mm": normal,
        "h2_mm": sliding,
        "torque_ratios": torque_ratios.tolist(),
    }


MODEL = Model(
    name="roller-gear",
    title="Mesh efficiency of a planetary gear with intermediate rollers",
    function=roller_gear,
    results={
        "efficiency": "Of the mesh, with sliding friction only.",
        "ratio": "Input speed over output speed, U.",
        "step_deg": "Turn of the input in one step, Δφ.",
        "h1_mm": "Arm of the normal force at each angle: first roller, then the next.",
        "h2_mm": "Arm of the friction force, likewise.",
        "torque_ratios": "M1/M2 in each step.",
    },
    example="preset=ppk-165",
    free=("friction",),
    curves={"friction": "preset=ppk-165 friction=0:0.2:0.01"},
)
