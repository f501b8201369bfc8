"""Stresses in the shell of a strain-wave gear."""

import math
from typing import Annotated

from analysis.errors import InputError
from analysis.models.model import Model, about, checked
from analysis.outcome import Outcome

__all__ = ["flexspline"]

THIN_WALL = 0.05
SMALL_DEFLECTION = 0.02


@checked
def flexspline(
    *,
    radius_mm: Annotated[float, about("Radius of the shell's middle surface, R.", gt=0)],
    wall_mm: Annotated[float, about("Wall thickness, h.", gt=0)],
    deflection_mm: Annotated[float, about("Radial deflection on the major axis, w0.", ge=0)],
    modulus_gpa: Annotated[float, about("Young's modulus, E.", gt=0)] = 210.0,
    poisson: Annotated[float, about("Poisson's ratio, ν.", ge=0, le=0.5)] = 0.3,
    torque_nm: Annotated[float, about("Torque carried, T.", ge=0)] = 0.0,
    angle_deg: Annotated[float, about("Angle from the wave generator's major axis, θ.")] = 0.0,
) -> Outcome:
    """Hoop and shear stress in the thin-ring approximation, which leaves out teeth, rim and diaphragm.

    σθ = 3 E h w0 cos 2θ / (2 R² (1 − ν²)) on the outer surface, and τ = T / (2π R² h).
    """
    if wall_mm >= 2 * radius_mm:
        raise InputError(f"wall_mm = {wall_mm:g} leaves no bore: keep it well below radius_mm.")
    if deflection_mm >= radius_mm - wall_mm / 2:
        raise InputError(f"deflection_mm = {deflection_mm:g} closes the shell: keep it well below radius_mm.")
    peak_per_wall = 3 * modulus_gpa * 1e3 * deflection_mm / (2 * radius_mm**2 * (1 - poisson**2))
    shear_times_wall = torque_nm * 1e3 / (2 * math.pi * radius_mm**2)
    peak, shear = peak_per_wall * wall_mm, shear_times_wall / wall_mm
    hoop = peak * math.cos(math.radians(2 * angle_deg))
    outcome = Outcome(
        {
            "hoop_stress_mpa": hoop,
            "shear_stress_mpa": shear,
            "peak_hoop_stress_mpa": peak,
            "equivalent_stress_mpa": math.sqrt(hoop**2 + 3 * shear**2),
        },
        reason=f"In the thin-ring approximation the hoop stress peaks at ±{peak:.4g} MPa.",
    )
    if peak and shear:
        outcome.results["hoop_to_shear"] = peak / shear
        outcome.results["balanced_wall_mm"] = math.sqrt(shear_times_wall / peak_per_wall)
    if wall_mm > THIN_WALL * radius_mm:
        outcome.warnings.append(f"wall_mm is over {THIN_WALL:.0%} of the radius: the ring is not thin.")
    if deflection_mm > SMALL_DEFLECTION * radius_mm:
        outcome.warnings.append(
            f"deflection_mm is over {SMALL_DEFLECTION:.0%} of the radius: the deflection is not small."
        )
    return outcome


MODEL = Model(
    name="flexspline",
    title="Stresses in a strain-wave gear's shell (thin-ring approximation)",
    function=flexspline,
    results={
        "hoop_stress_mpa": "Hoop stress on the outer surface at angle_deg; tension is positive.",
        "shear_stress_mpa": "Torsional shear stress.",
        "peak_hoop_stress_mpa": "Hoop stress on the major axis; its negative acts on the minor axis.",
        "equivalent_stress_mpa": "Von Mises stress at angle_deg.",
        "hoop_to_shear": "Peak hoop stress over shear stress. The aim is 1 or less.",
        "balanced_wall_mm": "The wall at which the peak hoop stress equals the shear stress.",
    },
    example="radius_mm=80 wall_mm=1 deflection_mm=0.5 modulus_gpa=210 poisson=0.3 torque_nm=1000",
    curves={"hoop": "radius_mm=80 wall_mm=1 deflection_mm=0.5 torque_nm=1000 angle_deg=0:180:5"},
)
