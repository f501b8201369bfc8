"""What a run that was made under other criteria gives under its lot's. It never makes the run count."""

from copy import copy
from typing import Any

from analysis.errors import InputError
from bench.lots.criteria import Criteria
from bench.lots.log import Entry, Log, digest
from bench.lots.runs import Appraisal, Run, worst_first
from bench.store.folder import RunFolder


def appraise(run: Run, criteria: Criteria, log: Log) -> Appraisal | None:
    """None if there is no need. It is logged, so it is worked out once and outlives the run's folder."""
    own = run.criteria
    if not (own and own.protocol == criteria.protocol and criteria.values and criteria.differences(own)):
        return None
    if run.verdict == "fail" or run.invalidated or run.running or not run.analyses:
        return None
    about = {"run_id": run.run_id, "criteria": digest(criteria.values)}
    latest = {"analysis": digest(run.analyses[-1]), "review": run.analyses[-1].get("review")}
    if run.folder and not run.damage and not _logged(log, about | latest):
        try:
            log.note("appraised", **about, **latest, **vars(_judge(run.folder, criteria, run.reason)))
        except OSError as error:  # Not logged: the next try may succeed.
            return Appraisal("inconclusive", f"Its signals cannot be read: {error.strerror}.")
    found = _logged(log, about if run.damage else about | {"review": latest["review"]})
    if not found:
        return Appraisal("inconclusive", f"It is damaged. {run.reason}") if run.verdict else None
    worst = min(found, key=lambda entry: worst_first(entry["verdict"]))
    return Appraisal(worst["verdict"], worst["reason"])


def _logged(log: Log, about: dict[str, Any]) -> list[Entry]:
    return [entry for entry in log.of("appraised") if about.items() <= entry.items()]


def _judge(folder: RunFolder, criteria: Criteria, own_reason: str) -> Appraisal:
    """The run's own analysis, under its review, with the lot's values in place of its own."""
    from bench.evaluation.run import EvaluatedRun

    folder, obstacle = copy(folder), ""
    meta = folder.meta = dict(folder.meta)
    if ("imported" in meta) != (criteria.recipe is None):
        obstacle = "A recipe and an import's options cannot be compared."
    elif "imported" in meta:
        paths = [name for name in meta["imported"].get("paths", ()) if name in (criteria.values or {})]
        meta["imported"] = {**meta["imported"], "options": criteria.values, "paths": paths}
    else:
        meta["recipe"] = {**meta["recipe"], "values": criteria.values}
    record = EvaluatedRun(folder)
    try:
        if not record.recordings:
            return Appraisal(None, "Nothing was measured.")
        if not obstacle:
            outcome = record.evaluate()
            if not outcome.invalid:
                return Appraisal(outcome.verdict, outcome.reason)
            obstacle = outcome.invalid
    except OSError:
        raise
    except Exception as error:  # A protocol need not expect the recordings of another recipe.
        obstacle = str(error) if isinstance(error, InputError) else f"The analysis failed with {error!r}."
    completed = meta["status"] == "completed"
    return Appraisal("inconclusive" if completed else None, f"{obstacle} As it was run: {own_reason}")
