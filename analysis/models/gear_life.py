"""The contact-fatigue life that one gear tooth has left."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from analysis.errors import InputError
from analysis.gear.life import FatigueCurve, partners
from analysis.models.model import Model, about, checked
from analysis.outcome import Outcome

__all__ = ["gear_life"]

_USUAL_EXPONENTS = (3, 20)


@checked
def gear_life(
    *,
    pinion_teeth: Annotated[int, about("Teeth of the gear that the tooth is on, z1.", ge=5, le=1000)],
    wheel_teeth: Annotated[int, about("Teeth of its mate, z2.", ge=5, le=1000)],
    tooth: Annotated[int, about("The tooth, from 1. Both gears' tooth 1 meet first.", ge=1)] = 1,
    rpm: Annotated[float | None, about("Speed of the gear that the tooth is on, n1.", gt=0)] = None,
    hours_run: Annotated[float, about("Time already run at these loads.", ge=0)] = 0.0,
    exponent: Annotated[float, about("Exponent of the fatigue curve, m.", gt=0, le=50)] = 6.0,
    endurance_mpa: Annotated[float | None, about("Contact endurance limit, σR.", gt=0)] = None,
    base_cycles: Annotated[float, about("Cycles at the endurance limit, N0.", gt=0)] = 5e7,
    stress_mpa: Annotated[
        Sequence[float] | None, about("Contact stress with each partner in turn, or one for all.")
    ] = None,
) -> Outcome:
    """Linear damage over the tooth's load block, by Ishin, Goman and Skorokhodov.

    q = Σ σ^m over the partners; blocks left = (σR^m N0 − λ q) / q after λ blocks.
    """
    if tooth > pinion_teeth:
        raise InputError(
            f"tooth = {tooth} is not on a gear of {pinion_teeth} teeth: count from 1 to pinion_teeth."
        )
    met = partners(pinion_teeth, wheel_teeth, tooth)
    outcome = Outcome(
        {
            "hours_left": None,
            "partners": met,
            "block_pinion_turns": len(met),
            "block_wheel_turns": math.lcm(pinion_teeth, wheel_teeth) // wheel_teeth,
        },
        reason=f"Tooth {tooth} meets {len(met)} of the mate's {wheel_teeth} teeth.",
    )
    if stress_mpa is None or endurance_mpa is None or rpm is None:
        outcome.warnings.append("No hours without stress_mpa, endurance_mpa and rpm: give all three.")
        return outcome
    if len(stress_mpa) not in (1, len(met)) or min(stress_mpa) < 0 or max(stress_mpa) == 0:
        raise InputError(
            f"stress_mpa needs one positive value, or one for each of the {len(met)} partners; "
            f"it has {len(stress_mpa)}, the least being {min(stress_mpa, default=0):g}."
        )
    if not 1e-3 < max(stress_mpa) / endurance_mpa < 1e3:
        raise InputError("stress_mpa is out of all proportion to endurance_mpa: check their units.")
    curve = FatigueCurve(endurance_mpa, exponent, base_cycles)
    block_hours = len(met) / (60 * rpm)
    life = block_hours / (len(met) * float(curve.damage(np.array(stress_mpa)).mean()))
    left = max(life - hours_run, 0.0)
    outcome.results |= {
        "hours_left": left,
        "life_hours": life,
        "life_used": hours_run / life,
        "blocks_left": left / block_hours,
    }
    outcome.reason = f"Tooth {tooth} has {left:.4g} h left of {life:.4g} h."
    if not left:
        outcome.warnings.append("hours_run is beyond the tooth's calculated life.")
    if not _USUAL_EXPONENTS[0] <= exponent <= _USUAL_EXPONENTS[1]:
        outcome.warnings.append("exponent is outside 3 to 20, the usual range of contact fatigue curves.")
    return outcome


_PAIR = "pinion_teeth=40 wheel_teeth=45 tooth=12 rpm=1500 exponent=6 endurance_mpa=1050 base_cycles=5e7"
_STRESSES = "stress_mpa=1000,1000,1000,1000,1000,1000,1000,1000,1200"

MODEL = Model(
    name="gear-life",
    title="Residual life of a gear tooth",
    function=gear_life,
    results={
        "hours_left": "Running time left at these loads.",
        "partners": "The mate's teeth that the tooth meets in one load block, in turn.",
        "block_pinion_turns": "Turns of the tooth's gear in one load block.",
        "block_wheel_turns": "Turns of its mate in one load block.",
        "life_hours": "Running time from new to the end of life.",
        "life_used": "The share of that which hours_run has taken.",
        "blocks_left": "Load blocks left.",
    },
    example=f"{_PAIR} hours_run=100 {_STRESSES}",
    curves={"wear": f"{_PAIR} {_STRESSES} hours_run=0:600:50"},
)
