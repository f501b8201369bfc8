"""Limit torque of a round shaft with four grooves, after Sorochan."""

from typing import Annotated

from analysis.errors import InputError
from analysis.models import grooved_section
from analysis.models.bar import NO_HARDENING, stiffness
from analysis.models.model import Model, about, checked
from analysis.outcome import Outcome

__all__ = ["wobbler"]


@checked
def wobbler(
    *,
    radius_mm: Annotated[float, about("Outer radius of the shaft, R.", gt=0)],
    groove_radius_mm: Annotated[float, about("Radius of each groove, r; 0 for a plain bar.", ge=0)],
    shear_yield_mpa: Annotated[float | None, about("Yield stress in shear, τy.", gt=0)] = None,
    shear_modulus_gpa: Annotated[float | None, about("Shear modulus, G, for the stiffness.", gt=0)] = None,
    length_mm: Annotated[float | None, about("Twisted length, L, for the stiffness.", gt=0)] = None,
) -> Outcome:
    """The torque at which the whole section has yielded: T = τy W, by Nadai's sand-heap analogy.

    The material is ideally plastic. The elastic stiffness G J / L uses Saint-Venant's torsion constant.
    """
    ratio = groove_radius_mm / radius_mm
    if ratio > grooved_section.TOUCHING:
        raise InputError(
            f"groove_radius_mm = {groove_radius_mm:g} makes neighbouring grooves overlap: it can be at "
            f"most 0.707 of radius_mm, here {grooved_section.TOUCHING * radius_mm:.4g}."
        )
    relative = grooved_section.plastic_modulus(ratio)
    modulus = relative * radius_mm**3
    constant = grooved_section.torsion_constant(ratio) * radius_mm**4
    outcome = Outcome()
    if shear_yield_mpa is not None:
        outcome = Outcome({"limit_torque_nm": shear_yield_mpa * modulus / 1e3}, reason=NO_HARDENING)
    outcome.results |= {
        "plastic_modulus_mm3": modulus,
        "relative_modulus": relative,
        "groove_ratio": ratio,
        "share_of_plain_bar": relative / grooved_section.plastic_modulus(0),
        "torsion_constant_mm4": constant,
        **stiffness(constant, shear_modulus_gpa, length_mm),
    }
    if ratio > 0.7:
        outcome.warnings.append("groove_radius_mm is over 0.7 of the radius: the lands all but break away.")
    return outcome


MODEL = Model(
    name="wobbler",
    title="Limit torque of a round shaft with four grooves",
    function=wobbler,
    results={
        "limit_torque_nm": "Torque at which the whole section has yielded.",
        "plastic_modulus_mm3": "Twice the volume of the sand heap, W.",
        "relative_modulus": "W/R³.",
        "groove_ratio": "r/R.",
        "share_of_plain_bar": "Limit torque over that of the shaft without grooves.",
        "torsion_constant_mm4": "Saint-Venant's elastic constant, J.",
        "stiffness_nm_per_deg": "Elastic stiffness over length_mm.",
    },
    example="radius_mm=10 groove_radius_mm=3 shear_yield_mpa=200",
    free=("shear_yield_mpa", "shear_modulus_gpa"),
    curves={"modulus": "radius_mm=1 groove_radius_mm=0:0.7:0.025 --result relative_modulus"},
)
