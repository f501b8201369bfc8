"""The report of an efficiency test: the map with its model, and where the losses go."""

from itertools import cycle
from typing import Any

from analysis.efficiency import HEADLINE
from analysis.outcome import Outcome
from protocols.formatting import number, plus_minus, results_table
from protocols.views import Area, Axis, Bars, Chart, Colour, Layer, Lines, Plot, Section, Series, Table

Points = list[dict[str, Any]]
_TORQUE = Axis("Output torque, N·m", (0, None))
_COLOURS: tuple[Colour, ...] = ("blue", "orange", "green", "purple", "grey")
_SHOWN = (*HEADLINE, "required_efficiency", "rated_speed_rpm", "rated_torque_nm", "loss_w", "no_load_loss_w")


def sections(outcome: Outcome) -> list[Section]:
    results = outcome.results
    if not results.get("points"):
        return []
    by_speed, shown = _by_speed(results), [key for key in _SHOWN if results.get(key) is not None]
    return [
        Section("Efficiency map", [_map(by_speed, results)]),
        Section("Results", [results_table(results, shown, "At the rated point")]),
        Section("Losses", [_losses(by_speed, results), _table(results["points"])]),
    ]


def curve(outcome: Outcome) -> Chart | None:
    if not outcome.results.get("points"):
        return None
    *_, fastest = _by_speed(outcome.results).values()
    series = Series(_column(fastest, "torque_out_nm"), _column(fastest, "efficiency"))
    required = outcome.results.get("required_efficiency")
    limit = Lines(y=[required] if required else [], label="required at the rated point")
    return Chart(_TORQUE, "Efficiency at the highest speed", [series, limit])


def _by_speed(results: dict[str, Any]) -> dict[float, Points]:
    found: dict[float, Points] = {}
    for point in sorted(results["points"], key=lambda p: (abs(p["set_speed_rpm"]), p["torque_out_nm"])):
        found.setdefault(point["set_speed_rpm"], []).append(point)
    return found


def _column(points: Points, key: str) -> list[float]:
    return [float("nan") if point.get(key) is None else point[key] for point in points]


def _lines(by_speed: dict[float, Points], key: str, modelled: str = "") -> list[Layer]:
    """One for each speed, with its uncertainties."""
    layers: list[Layer] = []
    for (speed, points), colour in zip(by_speed.items(), cycle(_COLOURS)):
        x, y = _column(points, "torque_out_nm"), _column(points, key)
        error = [point["expanded"].get(key, 0.0) for point in points]
        layers.append(Series(x, y, marker="dot", y_error=error, colour=colour, label=f"{speed:g} rpm"))
        layers += [Series(x, _column(points, modelled), "dashed", colour=colour)] if modelled else []
    return layers


def _map(by_speed: dict[float, Points], results: dict[str, Any]) -> Plot:
    caption, model = "Bars are 95 % uncertainties.", results.get("model")
    layers = _lines(by_speed, "efficiency", "model_efficiency" if model else "")
    if model:
        caption += f" Dashed: the {model['name']} model with each speed's measured no-load torque added."
    if required := results.get("required_efficiency"):
        label = "required at the rated point"
        layers.append(Series([results["rated_torque_nm"]], [required], None, "up", colour="red", label=label))
    return Plot([Chart(_TORQUE, "Efficiency", layers)], caption)


def _losses(by_speed: dict[float, Points], results: dict[str, Any]) -> Plot:
    mesh, heaviest = _lines(by_speed, "mesh_efficiency"), [points[-1] for points in by_speed.values()]
    if model := results.get("model"):
        centre, reach = model["predicted"], model["predicted_uncertainty"]
        top = max(point["torque_out_nm"] for point in heaviest)
        mesh.append(Area([0, top, top, 0], [centre - reach] * 2 + [centre + reach] * 2, colour="grey"))
        mesh.append(Lines(y=[centre], colour="grey", label=f"{model['name']} model"))
    speeds = {float(place): f"{speed:g}" for place, speed in enumerate(by_speed)}
    idling = [point["no_load_loss_w"] or 0.0 for point in heaviest]
    rest = [point["loss_w"] - idle for point, idle in zip(heaviest, idling, strict=True)]
    split = [
        Bars(list(speeds), idling, colour="grey", label="no-load"),
        Bars(list(speeds), rest, idling, colour="purple", label="from the load"),
    ]
    charts = [
        Chart(_TORQUE, "Mesh efficiency", mesh),
        Chart(Axis("Speed, rpm", ticks=speeds), "Loss at the highest load, W", split),
    ]
    return Plot(charts, "The mesh efficiency leaves out the no-load loss of seals, bearings and oil.", 2, 2.6)


def _table(points: Points) -> Table:
    header = ("Speed, rpm", "In, N·m", "Out, N·m", "Efficiency", "Mesh efficiency", "Loss, W", "No-load, W")
    rows = [
        [
            *(number(point[key]) for key in ("speed_rpm", "torque_in_nm", "torque_out_nm")),
            *(
                plus_minus(point[key], point["expanded"].get(key)).replace(" ", "\u00a0")
                for key in HEADLINE[:2]
            ),
            *(number(point[key], 3) for key in ("loss_w", "no_load_loss_w")),
            number(point["steady"]),
        ]
        for point in points
    ]
    return Table((*header, "Steady"), rows)
