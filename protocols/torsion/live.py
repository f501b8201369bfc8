"""Torque against angle, while the specimen is twisted."""

from analysis import units
from protocols.live import Live
from protocols.torsion.recipe import Torsion
from protocols.views import Axis, Chart, Lines, Series

_NOISE = 2.0
"""A peak below this does not yet tell the direction."""


def charts(live: Live, recipe: Torsion) -> list[Chart]:
    """Typed readings are drawn in the unit of the dial."""
    dials = live.shown.get("dials")
    if not (moments := dials["readings"] if dials else live.history.get("torque")):
        return []
    unit, required = dials["unit"] if dials else "N*m", []
    angles, torques = ([each[name] for each in moments if "angle" in each] for name in ("angle", "torque"))
    peak = max(torques, key=abs, default=0.0)
    title = f"peak {peak:z.1f}"
    if recipe.required_torque_nm:
        level = units.convert(recipe.required_torque_nm, "N*m", unit)
        title, required = f"{title}, required {level:.5g}", [level if peak > -_NOISE else -level]
    layers = Series(angles, torques, marker="dot" if dials else None), Lines(y=required)
    return [Chart("Angle, °", Axis(f"Torque, {units.pretty(unit)}", (0, None)), layers, title)]
