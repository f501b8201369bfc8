"""Bending of a jaw-coupling insert's tooth, after Bashmakov and Zagoruiko."""

import math
from typing import Annotated, Any

from analysis.errors import InputError
from analysis.models.model import Model, about, checked
from analysis.outcome import Outcome

__all__ = ["fillet_kt", "insert"]


@checked
def insert(
    *,
    teeth: Annotated[int, about("Teeth that carry load in one direction, z.", ge=1)],
    load_radius_mm: Annotated[float, about("Radius at which the jaws press on a tooth, Rc.", gt=0)],
    arm_mm: Annotated[float, about("Distance from the tooth's root to the load, l.", gt=0)],
    width_mm: Annotated[float, about("Width of the root section along the shaft, b.", gt=0)],
    thickness_mm: Annotated[float, about("Thickness of the root section, along the load, h.", gt=0)],
    strength_mpa: Annotated[float | None, about("Bending strength of the material, [σ].", gt=0)] = None,
    kt: Annotated[float | None, about("Stress concentration at the root, Kt.", ge=1)] = None,
    fillet_radius_mm: Annotated[float | None, about("Root fillet, r, in place of kt.", gt=0)] = None,
    torque_nm: Annotated[float | None, about("A torque at which to give force and stress, T.", gt=0)] = None,
) -> Outcome:
    """The torque at which a tooth, a cantilever of section b × h, breaks at its root.

    F = T / (z Rc), M = F l, W = b h² / 6 and σ = Kt M / W ≤ [σ].
    """
    if arm_mm >= load_radius_mm:
        raise InputError(
            f"arm_mm = {arm_mm:g} puts the tooth's root beyond the shaft's axis: "
            f"it must be less than load_radius_mm = {load_radius_mm:g}."
        )
    if teeth * thickness_mm >= 2 * math.pi * load_radius_mm:
        raise InputError(
            f"teeth = {teeth} of thickness_mm = {thickness_mm:g} leave no room for the jaws on "
            f"load_radius_mm = {load_radius_mm:g}: together they must be under "
            f"{2 * math.pi * load_radius_mm:.4g} mm."
        )
    if kt is not None and fillet_radius_mm is not None:
        raise InputError("kt and fillet_radius_mm both set the stress concentration: give only one.")
    if strength_mpa is None and torque_nm is None:
        raise InputError("Give strength_mpa for the failure torque, or torque_nm for the stress.")
    warnings = []
    if fillet_radius_mm is not None:
        kt = fillet_kt(thickness_mm, fillet_radius_mm, arm_mm)
        if not 0.05 <= fillet_radius_mm / thickness_mm <= 0.5:
            warnings.append("fillet_radius_mm is outside 5 to 50 % of the thickness, so Kt is extrapolated.")
    elif kt is None:
        kt = 1.0
        warnings.append("Neither kt nor fillet_radius_mm is given, so the root has no stress concentration.")
    if arm_mm < thickness_mm / 2:
        warnings.append("arm_mm is under half the thickness: shear, which is left out, rivals the bending.")

    modulus = width_mm * thickness_mm**2 / 6
    force_per_torque = 1e3 / (teeth * load_radius_mm)
    stress_per_torque = kt * force_per_torque * arm_mm / modulus
    results: dict[str, Any] = {}
    if strength_mpa is not None:
        results["failure_torque_nm"] = strength_mpa / stress_per_torque
    results |= {"kt": kt, "section_modulus_mm3": modulus}
    torque = torque_nm or results["failure_torque_nm"]
    results["tooth_force_n"] = torque * force_per_torque
    results["bending_moment_nm"] = torque * force_per_torque * arm_mm / 1e3
    results["stress_mpa"] = torque * stress_per_torque
    if strength_mpa is not None and torque_nm is not None:
        results["safety_factor"] = results["failure_torque_nm"] / torque_nm
    return Outcome(results, warnings)


def fillet_kt(thickness_mm: float, fillet_radius_mm: float, arm_mm: float) -> float:
    """Dolan and Broghamer's photoelastic fit for the tension side of a 20° gear tooth's root."""
    fit = 0.18 + (thickness_mm / fillet_radius_mm) ** 0.15 * (thickness_mm / arm_mm) ** 0.45
    return max(1.0, float(fit))


_TOOTH = "teeth=3 load_radius_mm=30 arm_mm=9 width_mm=20 thickness_mm=14"
MODEL = Model(
    name="insert",
    title="Failure torque of a jaw-coupling insert",
    function=insert,
    results={
        "failure_torque_nm": "Torque at which the root stress reaches the strength.",
        "kt": "The stress concentration that was used.",
        "section_modulus_mm3": "Of the tooth's root, W.",
        "tooth_force_n": "On one tooth, at torque_nm or else at failure.",
        "bending_moment_nm": "At the root, at torque_nm or else at failure.",
        "stress_mpa": "At the root, with Kt, at torque_nm or else at failure.",
        "safety_factor": "Failure torque over torque_nm.",
    },
    example=f"{_TOOTH} kt=1.5 strength_mpa=45",
    free=("strength_mpa", "kt"),
    curves={"fillet": f"{_TOOTH} strength_mpa=45 fillet_radius_mm=0.75:6:0.25"},
)
