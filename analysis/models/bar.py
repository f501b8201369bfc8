"""Elastic torsion of a plain round bar or tube."""

import math
from typing import Annotated

from analysis.errors import InputError
from analysis.models.model import Model, about, checked
from analysis.outcome import Outcome

__all__ = ["bar", "stiffness"]

NO_HARDENING = (
    "The limit torque is for a material that does not harden. One that does carries more, and its break "
    "is predicted by giving the shear strength as shear_yield_mpa."
)


@checked
def bar(
    *,
    diameter_mm: Annotated[float, about("Outer diameter, D.", gt=0)],
    bore_mm: Annotated[float, about("Inner diameter of a tube, d.", ge=0)] = 0.0,
    length_mm: Annotated[float | None, about("Twisted length, L.", gt=0)] = None,
    shear_modulus_gpa: Annotated[float | None, about("Shear modulus, G.", gt=0)] = None,
    shear_yield_mpa: Annotated[float | None, about("Yield stress in shear, τy.", gt=0)] = None,
    torque_nm: Annotated[float | None, about("A torque at which to give stress and twist, T.", gt=0)] = None,
) -> Outcome:
    """Stiffness G J / L with J = π (D⁴ − d⁴) / 32, first yield at 2 τy J / D, and full yield."""
    if bore_mm >= diameter_mm:
        raise InputError(f"bore_mm = {bore_mm:g} leaves no wall: it must be less than diameter_mm.")
    constant = math.pi * (diameter_mm**4 - bore_mm**4) / 32
    stress_per_torque = 1e3 * diameter_mm / (2 * constant)
    outcome = Outcome({**stiffness(constant, shear_modulus_gpa, length_mm), "torsion_constant_mm4": constant})
    results = outcome.results
    if shear_yield_mpa is not None:
        results["first_yield_torque_nm"] = shear_yield_mpa / stress_per_torque
        results["limit_torque_nm"] = shear_yield_mpa * math.pi * (diameter_mm**3 - bore_mm**3) / 12e3
        outcome.reason = NO_HARDENING
    if torque_nm is not None:
        results["shear_stress_mpa"] = torque_nm * stress_per_torque
        if "stiffness_nm_per_deg" in results:
            results["twist_deg"] = torque_nm / results["stiffness_nm_per_deg"]
        if torque_nm > results.get("first_yield_torque_nm", math.inf):
            outcome.warnings.append("torque_nm is past first yield, so stress and twist are not elastic.")
    if length_mm is not None and length_mm < 4 * diameter_mm:
        outcome.warnings.append("length_mm is under four diameters, so the ends add to the measured twist.")
    return outcome


def stiffness(constant_mm4: float, modulus_gpa: float | None, length_mm: float | None) -> dict[str, float]:
    """The result `stiffness_nm_per_deg`, if it was asked for."""
    if modulus_gpa is None:
        return {}
    if length_mm is None:
        raise InputError("The stiffness needs length_mm beside shear_modulus_gpa.")
    return {"stiffness_nm_per_deg": math.radians(modulus_gpa * constant_mm4 / length_mm)}


MODEL = Model(
    name="bar",
    title="Elastic torsion of a plain round bar or tube",
    function=bar,
    results={
        "stiffness_nm_per_deg": "Elastic stiffness over length_mm.",
        "torsion_constant_mm4": "Polar moment of the section, J.",
        "first_yield_torque_nm": "Torque at which the surface yields.",
        "limit_torque_nm": "Torque at which the whole section has yielded.",
        "shear_stress_mpa": "At the surface, under torque_nm.",
        "twist_deg": "Over length_mm, under torque_nm.",
    },
    example="diameter_mm=10 length_mm=100 shear_modulus_gpa=80 shear_yield_mpa=200",
    free=("shear_modulus_gpa", "shear_yield_mpa"),
    curves={"bore": "diameter_mm=10 length_mm=100 shear_modulus_gpa=80 bore_mm=0:9:0.5"},
)
