"""Sliding speed of a worm drive, after Bashmakov and Zagoruiko, with the textbook mesh efficiency."""

import math
from typing import Annotated, Any

from analysis.errors import InputError
from analysis.models.model import Model, about, checked
from analysis.outcome import Outcome

__all__ = ["worm"]

MAX_POWER_KW = 60.0


@checked
def worm(
    *,
    rpm: Annotated[float, about("Speed of the worm, n1.", gt=0)],
    module_mm: Annotated[float | None, about("Axial module, m.", gt=0)] = None,
    starts: Annotated[int | None, about("Threads on the worm, z1.", ge=1)] = None,
    diameter_factor: Annotated[float | None, about("Worm pitch diameter over module, q.", gt=2.4)] = None,
    wheel_teeth: Annotated[int | None, about("Teeth on the wheel, z2.", ge=3)] = None,
    wheel_torque_nm: Annotated[float | None, about("Torque on the wheel, T2.", gt=0)] = None,
    terrain_factor: Annotated[float, about("Multiplies the wheel torque in the estimate.", gt=0)] = 1.0,
    friction: Annotated[float | None, about("Friction coefficient in the mesh, tan ρ.", ge=0, le=1)] = None,
    power_kw: Annotated[float | None, about("Power carried, to check against 60 kW.", gt=0)] = None,
) -> Outcome:
    """Sliding speed, the wheel rim that suits it and, given the friction, the mesh efficiency.

    vs = π m n1 √(z1² + q²) / 60000, or 4.3e-4 n1 ∛T2 before the geometry is known.
    η = tan γ / tan(γ + ρ) with tan γ = z1 / q; the drive locks itself when γ ≤ ρ.
    """
    outcome = Outcome()
    results = outcome.results
    geometry = {"module_mm": module_mm, "starts": starts, "diameter_factor": diameter_factor}
    if module_mm and starts and diameter_factor:
        results |= _mesh(module_mm, starts, diameter_factor, rpm, wheel_teeth)
        if friction is not None:
            results |= _efficiency(math.atan(starts / diameter_factor), math.atan(friction))
    elif any(geometry.values()) or wheel_torque_nm is None or friction is not None:
        missing = ", ".join(name for name, value in geometry.items() if value is None)
        raise InputError(f"Give {missing}; or only rpm and wheel_torque_nm for a first estimate.")
    if wheel_torque_nm is not None:
        estimate = 4.3e-4 * rpm * math.cbrt(wheel_torque_nm * terrain_factor)
        if not results:
            results["sliding_speed_m_s"] = estimate
            outcome.warnings.append("With no geometry, the sliding speed is an estimate from the torque.")
        results["estimated_sliding_speed_m_s"] = estimate
        if power_kw is None and "wheel_rpm" in results:
            power_kw = results["power_kw"] = wheel_torque_nm * results["wheel_rpm"] * math.pi / 30e3
    results["rim_material"] = _rim(results["sliding_speed_m_s"])
    if power_kw is not None and power_kw > MAX_POWER_KW:
        outcome.warnings.append(f"A worm drive is not advised above {MAX_POWER_KW:g} kW.")
    return outcome


def _mesh(module_mm: float, starts: int, factor: float, rpm: float, teeth: int | None) -> dict[str, Any]:
    speed_per_module = math.pi * module_mm * rpm / 60000
    results = {
        "sliding_speed_m_s": speed_per_module * math.hypot(starts, factor),
        "worm_speed_m_s": speed_per_module * factor,
        "wheel_speed_m_s": speed_per_module * starts,
        "lead_angle_deg": math.degrees(math.atan(starts / factor)),
        "worm_diameter_mm": module_mm * factor,
    }
    if teeth is not None:
        results |= {"wheel_diameter_mm": module_mm * teeth, "ratio": teeth / starts}
        results["wheel_rpm"] = rpm * starts / teeth
    return results


def _efficiency(lead: float, friction_angle: float) -> dict[str, Any]:
    if lead + friction_angle >= math.pi / 2:
        raise InputError(
            "With this friction and so many starts the worm cannot turn the wheel: lower either."
        )
    return {
        "efficiency": math.tan(lead) / math.tan(lead + friction_angle),
        "friction_angle_deg": math.degrees(friction_angle),
        "self_locking": lead <= friction_angle,
    }


def _rim(sliding_speed_m_s: float) -> str:
    if sliding_speed_m_s > 5:
        return "tin bronze"
    return "tin-free bronze" if sliding_speed_m_s >= 2 else "grey iron"


MODEL = Model(
    name="worm",
    title="Sliding speed, rim material and mesh efficiency of a worm drive",
    function=worm,
    results={
        "sliding_speed_m_s": "From the geometry; without it, the estimate.",
        "worm_speed_m_s": "Pitch-line speed of the worm, v1.",
        "wheel_speed_m_s": "Pitch-line speed of the wheel, v2.",
        "lead_angle_deg": "Lead angle of the thread, γ.",
        "worm_diameter_mm": "Pitch diameter of the worm, d1.",
        "wheel_diameter_mm": "Pitch diameter of the wheel, d2.",
        "ratio": "Worm speed over wheel speed.",
        "wheel_rpm": "Speed of the wheel, n2.",
        "efficiency": "Of the mesh alone, with the worm driving.",
        "friction_angle_deg": "The friction as an angle, ρ.",
        "self_locking": "The wheel cannot turn the worm.",
        "estimated_sliding_speed_m_s": "From speed and wheel torque alone.",
        "power_kw": "At the wheel.",
        "rim_material": "The wheel rim that suits the sliding speed.",
    },
    example="module_mm=6.3 starts=1 diameter_factor=10 rpm=34",
    free=("friction",),
    curves={
        "sliding": "module_mm=6.3 diameter_factor=10 rpm=100:3000:100 starts=1,2,4",
        "efficiency": "module_mm=6.3 diameter_factor=10 rpm=34 friction=0.01:0.15:0.01 starts=1,2,4 "
        "--result efficiency",
    },
)
