"""Adds to a run's view the curve with its events, on which it is reviewed."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from analysis.errors import InputError
from bench.archive.review import present
from bench.errors import explain
from bench.evaluation.run import EvaluatedRun
from bench.reports.thinning import thin
from bench.store.folder import RunFolder

Json = dict[str, Any]
MAX_BYTES = 50_000_000
"""A larger run would keep the verdict, and the next test, waiting for its analysis."""
_POINTS = 600


def with_curve(view: Json) -> Json:
    """Trouble with the curve must not hide the verdict."""
    try:
        return view | {"curve": _curve(RunFolder(Path(view["path"])))}
    except InputError:  # The protocol has no review, or the view says what is wrong with the run.
        return view
    except Exception as error:
        return view | {"warnings": [*view["warnings"], f"The curve is not drawn. {explain(error)}"]}


def _curve(run: RunFolder) -> Json | None:
    reviewer = EvaluatedRun(run).reviewer
    if sum(path.stat().st_size for path in run.path.iterdir()) > MAX_BYTES:
        return None
    outcome = present(run)
    curve = reviewer.curve(outcome)
    points = np.column_stack(thin(curve.x, curve.y, _POINTS))
    return {
        "x_title": curve.x_title,
        "y_title": curve.y_title,
        "points": points[np.isfinite(points).all(axis=1)].tolist(),
        "marks": [asdict(mark) for mark in curve.marks],
        "limit": curve.limit,
        "as_stored": reviewer.table(outcome.results, None)
        == reviewer.table(run.results().get("results", {}), None),
        "settings": reviewer.settings(outcome, outcome.review["choice"] if outcome.review else {}),
    }
