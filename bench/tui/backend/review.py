"""Adds to a run's view the curve with its events, on which it is reviewed."""

from dataclasses import asdict
from pathlib import Path

from analysis.errors import InputError
from bench.archive.review import present
from bench.errors import explain
from bench.evaluation.run import EvaluatedRun
from bench.store.folder import RunFolder
from bench.tui.drawable import points
from bench.tui.link import Json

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
    tables = [reviewer.table(each, None) for each in (outcome.results, run.results().get("results", {}))]
    settings = reviewer.settings(outcome, outcome.review["choice"] if outcome.review else {})
    drawn = asdict(curve)
    drawn["points"] = points(drawn.pop("x"), drawn.pop("y"), _POINTS)
    return drawn | {"as_stored": tables[0] == tables[1], "settings": [*map(asdict, settings)]}
