"""The report of an efficiency test: the map with its model, and where the losses go."""

from typing import Any

from analysis.efficiency import HEADLINE
from analysis.outcome import Outcome
from bench.reports import plots
from bench.reports.document import Plot, Section, Table
from bench.reports.results import number, plus_minus, results_table

Points = list[dict[str, Any]]
_SHOWN = (*HEADLINE, "required_efficiency", "rated_speed_rpm", "rated_torque_nm", "loss_w", "no_load_loss_w")


def sections(outcome: Outcome) -> list[Section]:
    results = outcome.results
    if not results.get("points"):
        return []
    by_speed: dict[float, Points] = {}
    for point in sorted(results["points"], key=lambda p: (abs(p["set_speed_rpm"]), p["torque_out_nm"])):
        by_speed.setdefault(point["set_speed_rpm"], []).append(point)
    shown = [key for key in _SHOWN if results.get(key) is not None]
    return [
        Section(
            "Efficiency map", [_map(by_speed, results), results_table(results, shown, "At the rated point")]
        ),
        Section("Losses", [_losses(by_speed, results), _table(results["points"])]),
    ]


def _column(points: Points, key: str) -> list[float]:
    return [float("nan") if point.get(key) is None else point[key] for point in points]


def _draw(axes: Any, by_speed: dict[float, Points], key: str) -> list[Any]:
    """One line for each speed, with its uncertainties. Returns the lines' colours."""
    colours = []
    for speed, points in by_speed.items():
        bars = [point["expanded"].get(key, 0.0) for point in points]
        x, y = _column(points, "torque_out_nm"), _column(points, key)
        drawn = axes.errorbar(x, y, bars, marker="o", markersize=4, capsize=2, label=f"{speed:g} rpm")
        colours.append(drawn.lines[0].get_color())
    axes.set_xlim(left=0)
    return colours


def _map(by_speed: dict[float, Points], results: dict[str, Any]) -> Plot:
    figure, axes = plots.figure("Output torque, N·m", "Efficiency")
    colours = _draw(axes, by_speed, "efficiency")
    caption = "Bars are 95 % uncertainties."
    if model := results.get("model"):
        for points, colour in zip(by_speed.values(), colours, strict=True):
            axes.plot(
                _column(points, "torque_out_nm"),
                _column(points, "model_efficiency"),
                "--",
                color=colour,
                lw=1,
            )
        caption += f" Dashed: the {model['name']} model with each speed's measured no-load torque added."
    if results.get("required_efficiency"):
        required = results["rated_torque_nm"], results["required_efficiency"]
        axes.plot(*required, "^", color=plots.RED, label="required at the rated point")
    axes.legend(loc="lower right")
    return Plot(figure, caption)


def _losses(by_speed: dict[float, Points], results: dict[str, Any]) -> Plot:
    figure, (mesh, split) = plots.panels(1, 2, height_in=2.9)
    _draw(mesh, by_speed, "mesh_efficiency")
    if model := results.get("model"):
        centre, reach = model["predicted"], model["predicted_uncertainty"]
        mesh.axhspan(centre - reach, centre + reach, color=plots.GREY, alpha=0.15, linewidth=0)
        mesh.axhline(centre, color=plots.GREY, linestyle="--", linewidth=1, label=f"{model['name']} model")
    mesh.set(xlabel="Output torque, N·m", ylabel="Mesh efficiency")
    mesh.legend(ncols=2, **plots.ABOVE)

    heaviest = [points[-1] for points in by_speed.values()]
    names = [f"{speed:g}" for speed in by_speed]
    idling = [point["no_load_loss_w"] or 0.0 for point in heaviest]
    rest = [point["loss_w"] - idle for point, idle in zip(heaviest, idling, strict=True)]
    split.bar(names, idling, 0.5, color=plots.GREY, label="no-load")
    split.bar(names, rest, 0.5, bottom=idling, color=plots.PURPLE, label="from the load")
    split.set(xlabel="Speed, rpm", ylabel="Loss at the highest load, W")
    split.legend(**plots.ABOVE)
    return Plot(figure, "The mesh efficiency leaves out the no-load loss of seals, bearings and oil.")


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
