"""The report of a comparison."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from analysis.errors import InputError
from analysis.outcome import Outcome
from analysis.signals import Array
from analysis.statistics.weibull import fit_weibull, plotting_positions
from bench.reports import plots
from bench.reports.comparison_curves import CURVES
from bench.reports.comparison_tables import axis_title, contrast_rows, group_table
from bench.reports.document import Block, Facts, Page, Plot, Section, Table, Text
from bench.reports.model import parameter_rows
from bench.reports.results import number
from bench.store.reviews import in_doubt

if TYPE_CHECKING:
    from bench.comparison.selection import Selection

_COLOURS = (plots.BLUE, plots.ORANGE)
_MOST_CURVES = 30
_METHODS = (
    "Intervals are 95 %: Welch's for the difference and Fieller's for the ratio, or their likelihood-based "
    "counterparts where specimens did not fail. With 95 % confidence, 90 % of parts lie above a B-basis "
    "whose distribution fits. Only such a one, or the nonparametric one, can clear a requirement. "
    "These cover the scatter between specimens, not the error of the instrument that measured them all."
)


def page(outcome: Outcome) -> Page:
    results, selection = outcome.results, outcome.detail
    warnings = list(outcome.warnings)
    summary: list[Block] = [_points(outcome)]
    if rows := contrast_rows(outcome):
        summary.append(Facts(rows))
    if results.get("more_specimens"):
        summary.append(Text(results["more_specimens"]["advice"]))
    left_out = [(item["group"], item["label"], item["reason"]) for item in results["left_out"]]
    parts: dict[str, list[Block]] = {
        "Every specimen": summary,
        "Groups": [group_table(outcome), Text(_METHODS)],
        "Curves": list(_curves(selection, warnings)),
        "Probability plot": list(_probability(outcome)),
        "Models": [block for group in results["groups"] for block in _model(group)],
        "Values": [_values(outcome)],
        "Left out": [Table(("Group", "Run or row", "Why"), left_out)] if left_out else [],
    }
    return Page(
        " against ".join(group["name"] for group in reversed(results["groups"])),
        axis_title(outcome),
        verdict=results["conclusion"],
        reason=outcome.reason,
        simulated=results["simulated"],
        warnings=warnings,
        sections=[Section(title, blocks) for title, blocks in parts.items() if blocks],
    )


def _limits(outcome: Outcome) -> list[float]:
    first = outcome.results["groups"][0]
    return [check["limit"] for key in ("requirement", "other_requirement") if (check := first.get(key))]


def _points(outcome: Outcome) -> Plot:
    groups = outcome.results["groups"]
    figure, axes = plots.figure(axis_title(outcome), height_in=1.3 + 0.8 * len(groups))
    for row, (group, colour) in enumerate(zip(groups, _COLOURS, strict=False)):
        values, censored, outlier = (
            np.array([point[key] for point in group["values"]]) for key in ("value", "censored", "outlier")
        )
        # Steps of the golden ratio spread any number of points evenly, so that equal values stay apart.
        y = row - 0.3 + 0.3 * ((np.arange(len(values)) * 0.618 + 0.5) % 1)
        size = 5 if len(values) < 50 else 2.5
        axes.plot(values[~censored], y[~censored], "o", color=colour, markersize=size, alpha=0.8)
        _mark(axes, values[censored], y[censored], "unbroken", marker=">", color=colour, fillstyle="none")
        _mark(
            axes, values[outlier], y[outlier], "outlier", marker="o", color=plots.RED, fillstyle="none", ms=10
        )
        if group["mean_ci_low"] is not None:
            axes.hlines(row + 0.14, group["mean_ci_low"], group["mean_ci_high"], "black", linewidth=1.2)
            _mark(axes, [group["mean"]], [row + 0.14], "mean, 95 %", marker="D", color="black", ms=4)
        if (basis := group["b_basis_supported"]) is not None:
            _mark(axes, [basis], [row + 0.14], "B-basis", marker="|", color=plots.GREEN, ms=10, mew=2)
        if model := group["model"]:
            centre, reach = model["predicted"], model["predicted_uncertainty"]
            axes.hlines(row + 0.32, centre - reach, centre + reach, plots.PURPLE, linewidth=1.2)
            _mark(axes, [centre], [row + 0.32], "model", marker="s", color=plots.PURPLE, ms=4)
    for limit in _limits(outcome):
        axes.axvline(limit, color=plots.RED, linestyle="--", linewidth=1, label="requirement")
    axes.set_yticks(range(len(groups)), [_short(group["name"]) for group in groups])
    axes.set_ylim(len(groups) - 0.5, -0.5)
    handles, names = axes.get_legend_handles_labels()
    if entries := dict(zip(names, handles, strict=True)):
        axes.legend(entries.values(), entries, ncols=6, **plots.ABOVE)
    return Plot(figure)


def _mark(axes: Axes, x: Any, y: Any, name: str, **style: Any) -> None:
    if len(x):
        axes.plot(x, y, linestyle="none", label=name, **style)


def _short(name: str) -> str:
    return name if len(name) <= 24 else f"{name[:23]}…"


def _legend(axes: Axes, selection: "Selection") -> None:
    names = [_short(group.sample.name) for group in selection.groups]
    axes.legend(
        [Line2D([], [], color=colour) for colour in _COLOURS[: len(names)]], names, ncols=2, **plots.ABOVE
    )


def _curves(selection: "Selection", warnings: list[str]) -> Iterator[Block]:
    runs = selection.groups[0].runs
    if not runs or runs[0]["protocol"] not in CURVES:
        return
    curve = CURVES[runs[0]["protocol"]]
    figure, axes = plots.figure(curve.x_title, curve.y_title)
    for group, colour in zip(selection.groups, _COLOURS, strict=False):
        for run in group.runs[-_MOST_CURVES:]:
            try:
                axes.plot(*curve.of(run), color=colour, linewidth=0.9, alpha=0.8)
            except (InputError, OSError) as error:
                warnings.append(f"The curve of {run['run_id']} is not drawn: {error}")
    axes.set(xscale=curve.scales[0], yscale=curve.scales[1])
    if selection.required:
        axes.axhline(selection.required, color=plots.RED, linestyle="--", linewidth=1)
    _legend(axes, selection)
    many = any(len(group.runs) > _MOST_CURVES for group in selection.groups)
    yield Plot(figure, f"The last {_MOST_CURVES} runs of each group." if many else "One line for each run.")


def _probability(outcome: Outcome) -> Iterator[Block]:
    selection: Selection = outcome.detail
    fits = [(group.sample, fit_weibull(group.sample)) for group in selection.groups]
    if not any(fit for _, fit in fits):
        yield Text("A Weibull plot needs at least two different, positive values in a group.")
        return
    figure, axes = plots.figure(axis_title(outcome), "Share of parts below, %", height_in=3.6)
    lowest = min(0.01, 0.5 / max(len(sample) for sample, _ in fits))
    shares = -np.expm1(-np.geomspace(lowest, -np.log(lowest), 25))
    seen = [limit for limit in _limits(outcome) if limit > 0]
    for (sample, fit), colour in zip(fits, _COLOURS, strict=False):
        values, ranks = plotting_positions(sample)
        seen += [value for value in values if value > 0]
        axes.plot(values, _weibull_scale(ranks), "o", color=colour, markersize=4 if len(values) < 50 else 2)
        if fit:
            line = [fit.percentile(share) for share in shares]
            low, high = ([fit.bound(1 - share, level) for share in shares] for level in (0.95, 0.05))
            axes.plot(line, _weibull_scale(shares), color=colour, linewidth=1)
            axes.fill_betweenx(_weibull_scale(shares), low, high, color=colour, alpha=0.12, linewidth=0)
            seen += [line[0], line[-1]]
    for limit in _limits(outcome):
        axes.axvline(limit, color=plots.RED, linestyle="--", linewidth=1)
    ticks = [tick for tick in (0.1, 1, 5, 10, 25, 50, 75, 90, 99) if tick >= 99 * lowest]
    axes.set_yticks(_weibull_scale(np.array(ticks) / 100), [f"{tick:g}" for tick in ticks])
    room = (max(seen) / min(seen)) ** 0.15
    axes.set(xscale="log", xlim=(min(seen) / room, max(seen) * room), ylim=_weibull_scale(shares[[0, -1]]))
    if max(seen) < 10 * min(seen):
        axes.xaxis.set_major_locator(MaxNLocator(8))
    _legend(axes, selection)
    yield Plot(
        figure,
        "Weibull paper. A band's edges are one-sided 95 % bounds. If the points follow the line, the left "
        "edge is the Weibull B-basis at 10 %.",
    )


def _weibull_scale(shares: Any) -> Array:
    return np.log(-np.log1p(-np.asarray(shares, dtype=np.float64)))


def _model(group: Mapping[str, Any]) -> list[Block]:
    if not (model := group["model"]):
        return []
    verdict = f"{group['name']} against {model['name']}: {model['verdict']}. {model['reason']}"
    return [Text(verdict), Facts(parameter_rows(model))]


def _remarks(point: Mapping[str, Any], run: Mapping[str, Any] | None) -> str:
    results = run["results"] if run else {}
    applying = {
        "unbroken": point["censored"],
        "yielded": results.get("failure_mode") == "yield",
        "outlier": point["outlier"],
        "reviewed": run and run["review"],
        "in doubt": in_doubt(results),
    }
    return ", ".join(word for word, applies in applying.items() if applies)


def _values(outcome: Outcome) -> Table:
    runs = {run["run_id"]: run for group in outcome.detail.groups for run in group.runs}
    rows = [
        [
            group["name"],
            point["label"],
            number(point["value"], 5),
            _remarks(point, runs.get(point.get("run_id"))),
            *([point["run_id"]] if "run_id" in point else []),
        ]
        for group in outcome.results["groups"]
        for point in group["values"]
    ]
    return Table(("Group", "Specimen", axis_title(outcome), "Remark", "Run")[: len(rows[0])], rows)
