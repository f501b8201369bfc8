"""A person's decisions about a lot. Each goes into its log with a name and a reason."""

from dataclasses import asdict
from pathlib import Path

from analysis.errors import InputError
from bench.lots.criteria import Criteria
from bench.lots.lot import Lot
from bench.lots.tally import tally


def set_validity(store: Path, lot: Lot, run: str, *, valid: bool, by: str, note: str) -> None:
    """In this lot only, and also of a run whose folder is damaged or gone, or of a damaged log entry."""
    state = tally(store, lot)
    samples = {trial.run.run_id: trial.run.sample for trial in state.trials}
    found = [run] if run in samples else [run_id for run_id, sample in samples.items() if sample == run]
    found = found or [name for name in (*samples, *sorted(state.log.damaged)) if run and run in name]
    if not found:
        raise InputError(f"The lot {lot.name} has no run {run!r}. See `rigbench lot show`.")
    if len(found) > 1:
        raise InputError(f"{run!r} fits {len(found)} runs: {', '.join(found[-3:])}. Name one.")
    state.log.sign("validity", by, note, run_id=found[0], valid=valid)


def confirm_criteria(store: Path, lot: Lot, criteria: Criteria | None, *, by: str, note: str) -> None:
    """Of a lot of format 1: the given ones, or else those that its migration found."""
    if lot.format > 1:
        raise InputError(f"The criteria of the lot {lot.name} cannot be changed. Open a new lot.")
    state = tally(store, lot)
    if not (criteria := criteria or state.basis.criteria):
        raise InputError("The lot's criteria are not known. Give them with --recipe.")
    state.log.sign("confirmed", by, note, criteria=asdict(criteria))
