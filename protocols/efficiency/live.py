"""The efficiency map, as far as it has been measured."""

from protocols.efficiency.recipe import DriveEfficiency
from protocols.live import Live
from protocols.views import Chart, Lines, Series


def charts(live: Live, recipe: DriveEfficiency) -> list[Chart]:
    if not (data := live.shown.get("efficiency")):
        return live.time_histories()
    by_speed: dict[float, list[tuple[float, float]]] = {}
    for each in data["points"]:
        by_speed.setdefault(each["speed_rpm"], []).append((each["torque_out_nm"], 100 * each["efficiency"]))
    series = [
        Series([x for x, _ in points], [y for _, y in points], marker="dot", label=f"{rpm:g} rpm")
        for rpm, points in by_speed.items()
    ]
    required = Lines(y=[100 * recipe.min_efficiency] if recipe.min_efficiency else [])
    return [Chart("Load, N·m", "Efficiency, %", [*series, required])]
