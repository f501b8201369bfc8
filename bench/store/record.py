"""A stored run as arrays, and its evaluation by its own protocol."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any

from pydantic import ValidationError

from analysis.errors import InputError
from analysis.models.agreement import SIMULATION_NOTE
from analysis.outcome import Outcome
from analysis.signals import Signal
from analysis.uncertainty import Accuracy
from bench.calibration.record import Calibration
from bench.files import tdms
from bench.store.folder import SIGNALS, RunFolder
from bench.store.store import Filter, Store
from bench.store.summary import SIGNALS_ONLY, cut_short, damage_text
from protocols import catalogue
from protocols.procedure import Procedure, Recipe
from protocols.record import Machine, Recording
from protocols.review import Choice, Reviewer


class StoredRun:
    """Fits `protocols.record.Record`. Samples are read from disk when they are used."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder
        self.run_id = folder.run_id
        self.status: str = folder.meta["status"]
        self.started = datetime.fromisoformat(folder.meta["started"])
        self.machine = Machine.model_validate(folder.meta.get("machine", {}))
        self._relied_on: list[StoredRun] = []
        self._not_read: list[str] = []

    def __repr__(self) -> str:
        return f"<run {self.run_id}: {self.summary['verdict'] or self.summary['status']}>"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `rigbench run --json` gives."""
        return self.folder.summary()

    @property
    def sample(self) -> str:
        return str(self.summary["sample"])

    @cached_property
    def recordings(self) -> Mapping[str, Recording]:
        path = self.folder.path / SIGNALS
        groups: dict[str, dict[str, Signal]] = {}
        for column in tdms.read(path).columns if path.is_file() else ():
            if column.signal is not None and len(column.signal):
                groups.setdefault(column.group or "", {})[column.name] = column.signal
        # A signal carries its group's properties beside its own.
        return {
            name: Recording(name, held, next(iter(held.values())).properties) for name, held in groups.items()
        }

    def signal(self, channel: str, recording: str | None = None) -> Signal:
        """A channel of the named recording, or of the first one that has it."""
        for found in self.recordings.values():
            if recording in (None, found.name) and channel in found.signals:
                return found.signals[channel]
        held = "; ".join(f"{r.name}: {', '.join(r.signals)}" for r in self.recordings.values())
        raise InputError(
            f"The run {self.run_id} has no such channel as {channel!r}. It has {held or 'none'}."
        )

    @cached_property
    def _events(self) -> list[dict[str, Any]]:
        return self.folder.events()

    def notes(self, kind: str) -> list[dict[str, Any]]:
        return [event for event in self._events if event.get("kind") == kind]

    def accuracy(self, channel: str) -> Accuracy:
        meta = self.folder.meta
        resolution = meta.get("channels", {}).get(channel, {}).get("resolution", 0.0)
        return Calibration.model_validate(meta.get("calibrations", {}).get(channel, {})).accuracy(resolution)

    def earlier(self) -> Sequence["StoredRun"]:
        meta, store = self.folder.meta, Store(self.folder.path.parent)
        same = Filter(
            sample=self.sample,
            protocol=meta["protocol"],
            simulated=meta["simulated"],
            valid=True,
            until=self.started,
        )
        self._relied_on = [StoredRun(store.find(run["path"])) for run in reversed(store.list(same))]
        unreadable = (RunFolder.salvaged(path).summary() for path in store.unreadable)
        self._not_read = [
            run["run_id"]
            for run in unreadable
            if run["valid"] and run["sample"] in (self.sample, None) and run["started"] < meta["started"]
        ]
        return self._relied_on

    @cached_property
    def procedure(self) -> Procedure[Any]:
        return catalogue.procedure(self.folder.meta["protocol"])

    @cached_property
    def recipe(self) -> Recipe:
        try:
            recipe: Recipe = self.procedure.recipe.model_validate(self.folder.meta["recipe"]["values"])
        except (KeyError, ValidationError) as error:
            raise InputError(
                f"The run {self.run_id} holds no recipe that its protocol can read: {error}"
            ) from error
        return recipe

    @property
    def reviewer(self) -> Reviewer[Any]:
        if self.folder.meta["protocol"] == SIGNALS_ONLY:
            raise InputError(
                f"The run {self.run_id} was imported without an analysis, so has none to review."
            )
        if self.procedure.reviewer is None:
            raise InputError(f"{self.run_id} is a {self.procedure.name} run, which has nothing to review.")
        return self.procedure.reviewer

    def evaluate(self) -> Outcome:
        """Analyse what is stored, under its review. Only a completed and valid measurement gets a verdict."""
        return self.evaluate_under(self.folder.review())

    def evaluate_under(
        self, review: Mapping[str, Any] | None, analyse: Callable[[Choice], Outcome] | None = None
    ) -> Outcome:
        """With the automatic result beside the reviewed one. `analyse` replaces the run's own analysis."""
        analyse = analyse or self.analyse
        automatic = self.qualified(analyse({}))
        if not (review and review["choice"]):
            automatic.review = dict(review) if review else None
            return automatic
        outcome = analyse(review["choice"])
        outcome.reason = f"{outcome.reason} Reviewed by {review['by']}.".strip()
        beside = {"verdict": automatic.verdict, "reason": automatic.reason, "results": automatic.results}
        outcome.review = {**review, "automatic": beside}
        return self.qualified(outcome)

    def analyse(self, choice: Choice) -> Outcome:
        """Not yet `qualified`."""
        if "imported" in self.folder.meta:
            from bench.archive.importing import evaluate

            return evaluate(self.folder, choice)
        if choice:
            return self.reviewer.evaluate(self, self.recipe, choice)
        return self.procedure.evaluate(self, self.recipe)

    def qualified(self, outcome: Outcome) -> Outcome:
        """Any analysis of this run, with the warnings that it calls for and no verdict it cannot bear."""
        if self.folder.meta["simulated"] and outcome.results.get("model"):
            outcome.warnings.append(SIMULATION_NOTE)
        if damage := self.folder.damage():
            outcome.verdict, outcome.reason = None, damage_text(damage)
            outcome.warnings.append(outcome.reason)
        if earlier := [*self._not_read, *(run.run_id for run in self._relied_on if run.folder.damage())]:
            text = f"The analysis relies on earlier runs that are damaged: {', '.join(earlier)}."
            outcome.warnings.append(text)
            if outcome.verdict == "pass":
                outcome.verdict, outcome.reason = "inconclusive", text
        if outcome.invalid:
            outcome.verdict = None
        if self.status == "completed":
            return outcome
        if outcome.conclusive and outcome.verdict == "fail":
            outcome.reason = cut_short(outcome.reason, self.folder.meta)
        else:
            outcome.verdict, outcome.reason = None, self.folder.meta.get("reason", "")
            outcome.warnings.append(f"The run did not complete ({self.status}), so there is no verdict.")
        return outcome
