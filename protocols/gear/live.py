"""The newest survey's order spectrum, and the trends over all surveys."""

from analysis import units
from protocols.gear.recipe import GearTest
from protocols.live import Live
from protocols.views import Axis, Chart, Series


def charts(live: Live, recipe: GearTest) -> list[Chart]:
    """Ticks mark the first mesh's harmonics, since a line there would hide the peak that it marks."""
    if not (data := live.shown.get("orders")):
        return live.time_histories()
    mesh = data["marks"]["mesh 1"]
    ticks = {n * mesh: f"{n * mesh:.4g}" for n in range(int(data["orders"][-1] / mesh) + 1)}
    y = Axis(f"Order spectrum, {units.pretty(data['unit'])}", (0, None))
    x = Axis("Order, ticks at the mesh", ticks=ticks)
    return [Chart(x, y, [Series(data["orders"], data["amplitude"])]), *live.trends()]
