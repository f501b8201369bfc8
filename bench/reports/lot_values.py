"""A lot's measured values and their distributions, by the main results of its protocol."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from analysis.errors import InputError
from bench.lots.tally import Tally
from bench.reports import plots
from bench.reports.document import Block, Plot, Table
from bench.reports.results import AS_GIVEN, UNKNOWN, heading, key_unit, number, plus_minus
from protocols import catalogue

Results = Mapping[str, Any]
_COLUMNS = 3
_BINS = 20


def distributions(tally: Tally) -> list[Block]:
    """Of the counted pieces."""
    counted = [piece.deciding.run.summary.get("results", {}) for piece in tally.sample if piece.deciding]
    if not (keys := _keys(tally, counted)):
        return []
    lines = math.ceil(len(keys) / _COLUMNS)
    columns = math.ceil(len(keys) / lines)
    drawing, axes = plots.panels(lines, columns, height_in=2.2 * lines)
    for spare in axes[len(keys) :]:
        spare.remove()
    rows, limited = [], False
    for panel, key in zip(axes, keys, strict=False):
        values = np.array([each[key] for each in counted if _is_number(each.get(key))])
        limits = _limits(counted, key)
        low, high = min([values.min(), *limits]), max([values.max(), *limits])
        margin = 0.1 * (high - low) or 0.05 * abs(high) or 1
        panel.hist(values, _BINS, range=(low - margin, high + margin))
        for limit in limits:
            panel.axvline(limit, color=plots.RED)
        panel.set_xlabel(heading(key))
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.yaxis.set_major_locator(MaxNLocator(integer=True))
        figures = [*np.quantile(values, [0, 0.5, 1]), values.mean()]
        spread = number(values.std(ddof=1) if len(values) > 1 else None, 3)
        required = number(limits or None, AS_GIVEN)
        rows.append([heading(key), str(len(values)), *map(number, figures), spread, required])
        limited = limited or bool(limits)
    for panel in axes[::columns]:
        panel.set_ylabel("Pieces")
    return [
        Plot(drawing, f"The counted pieces.{' Red is the required value.' * limited}"),
        Table(("Result", "n", "Min", "Median", "Max", "Mean", "SD", "Required"), rows),
    ]


def measured(tally: Tally) -> list[Block]:
    """Of every run, counted or not."""
    counted = {piece.deciding for piece in tally.sample}
    found = [(trial, trial.run.summary.get("results", {})) for trial in tally.trials]
    keys = _keys(tally, [results for _, results in found])
    rows = [
        [trial.run.sample, number(trial in counted), *(_cell(results, key) for key in keys)]
        for trial, results in found
        if any(_is_number(results.get(key)) for key in keys)
    ]
    header = ("Piece", "Counts", *map(heading, keys))
    return [Table(header, rows, "Every run. ± is the expanded uncertainty (95 %).")] if rows else []


def _keys(tally: Tally, results: Sequence[Results]) -> list[str]:
    criteria = tally.basis.criteria
    try:
        headline = catalogue.procedure(criteria.protocol).headline if criteria else ()
    except InputError:
        return []
    return [key for key in headline if any(_is_number(each.get(key)) for each in results)]


def _is_number(value: Any) -> bool:
    return isinstance(value, float | int) and not isinstance(value, bool) and math.isfinite(value)


def _limits(results: Sequence[Results], key: str) -> list[float]:
    """The results named `required_…` that have the key's unit."""
    items = (item for each in results for item in each.items() if item[0].startswith("required_"))
    return sorted({value for name, value in items if _is_number(value) and key_unit(name) == key_unit(key)})


def _cell(results: Results, key: str) -> str:
    if not _is_number(results.get(key)):
        return UNKNOWN
    return plus_minus(results[key], ((results.get("uncertainty") or {}).get(key) or {}).get("expanded"))
