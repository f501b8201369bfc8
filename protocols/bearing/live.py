"""The three bands against their limits, while the bearing runs."""

from protocols.bearing.recipe import BearingInspection
from protocols.live import Live
from protocols.views import Axis, Bars, Chart, Colour, Labels, Layer, Lines


def charts(live: Live, recipe: BearingInspection) -> list[Chart]:
    """Each as a share of its limit, which puts all the limits in line."""
    if not (data := live.shown.get("bands")):
        return []
    layers: list[Layer] = [Lines(y=[100])]
    for at, (level, limit) in enumerate(zip(data["velocity_um_s"], data["limit_um_s"], strict=False)):
        percent, over = 100 * level / limit, level > limit
        colour: Colour = "red" if over else "green"
        text = f"{level:.0f} {'OVER' if over else 'of'} {limit:g}"
        layers += [Bars([at], [percent], colour=colour), Labels([(at, percent, text)], colour=colour)]
    bands = Axis("Band, µm/s", (-0.5, 2.5), ticks=dict(enumerate(map(str.capitalize, data["bands"]))))
    return [Chart(bands, Axis("% of limit", (0, 150)), layers, data["place"])]
