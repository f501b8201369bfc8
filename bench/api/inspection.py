"""The inspection of a lot: choose a piece, ask, and test it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from analysis.errors import InputError
from bench.api import running, store_path
from bench.api.lots import with_pieces
from bench.config.recipe import load_recipe
from bench.config.rig import load_rig
from bench.engine.operator import Observer, Operator, Prompt
from bench.lots import lot as lots
from bench.lots.admission import SampleCompleteError, TakenError, admit, require_criteria, require_place
from bench.lots.report import write_lot_report
from bench.lots.tally import Tally, tally
from bench.notebook import Notebook
from bench.simulator import SIM

_MAX_TRIES = 2
"""Of one piece in a row of runs that nobody is asked about."""


def run_lot(
    name: str,
    *,
    rig: str | Path,
    recipe: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    sample: str | None = None,
    count: int | None = None,
    operator: str | None = None,
    yes: bool = False,
    specimen: str | None = None,
    store: str | Path | None = None,
    person: Operator | None = None,
    observer: Observer | None = None,
) -> dict[str, Any]:
    """Test piece after piece until the lot is decided or paused, like `rigbench lot run`.

    `yes` confirms one piece, or all on the rig `sim`, and lapses as in `run`. Without it, `person` is asked
    before each piece. The result is that of `show_lot`, with the `report` of a decided lot, and a `status`
    that is `completed` unless a run was cut short. Beside the runs' events, `observer` gets the kinds
    `progress`, with a `text`, and `result`, with a run's `summary`.
    """
    if count is not None and count < 1:
        raise InputError("--count must be at least 1.")
    lot, status = lots.load(store_path(store), name), "completed"
    recipe, settings = lot.recipe_to_run(recipe, settings)
    inspection = _Inspection(
        store_path(store), lot, recipe, settings, str(rig), operator, yes, specimen, person, observer
    )
    for summary in inspection.runs(sample, count):
        inspection.notify("result", summary=summary)
        if (status := summary["status"]) != "completed":
            break
        if summary["verdict"] is None:
            raise InputError(f"{recipe} gives no verdict, so it cannot decide a lot. Give it a requirement.")
    state = inspection.tally()
    report = None if state.decision == "open" else str(write_lot_report(state))
    return with_pieces(state) | {"status": status, "report": report}


@dataclass(frozen=True)
class _Inspection:
    store: Path
    lot: lots.Lot
    recipe: str | Path
    settings: Mapping[str, Any]
    rig: str
    operator: str | None
    yes: bool
    specimen: str | None
    person: Operator | None
    observer: Observer | None

    @cached_property
    def simulated(self) -> bool:
        return self.rig == SIM or load_rig(Path(self.rig)).simulated

    def tally(self) -> Tally:
        return tally(self.store, self.lot, self.simulated)

    def runs(self, sample: str | None, count: int | None) -> Iterator[dict[str, Any]]:
        """Each run's summary, until the lot is decided or paused, or has no piece left to test."""
        yes, tries = self.yes, Counter[str]()
        one_piece = yes and self.rig != SIM
        count = 1 if sample or one_piece else count
        while tries.total() != count and ((state := self.tally()).decision == "open" or sample):
            piece = sample or state.next_sample
            retest = any(each.sample == piece and each.tested for each in state.pieces)
            self.notify("progress", text=f"Lot {self.lot.name}: {state.reason}")
            if retest and one_piece and not sample:
                self.notify(
                    "progress",
                    text=f"{piece} needs a retest. Fit that same piece, and name it with --sample.",
                )
                return
            if yes and tries[piece] == _MAX_TRIES:
                return
            try:
                summary = self._test(piece, retest)
            except (TakenError, SampleCompleteError) as error:
                if sample:
                    raise
                if isinstance(error, TakenError):  # Another station was quicker.
                    continue
                self.notify("progress", text="No further piece would count, so none is tested.")
                return
            if summary is None:
                return
            tries[piece] += 1
            yield summary

    def _test(self, piece: str, retest: bool) -> dict[str, Any] | None:
        """None if the operator pauses."""
        labels = {"sample": piece, "lot": self.lot.name, "operator": self.operator}
        with admit(self.store, load_recipe(self.recipe, self.settings), self, labels, retest) as admission:
            for text in admission.warnings:
                self.notify("warning", text=text)
            if not (self.yes or self._offer(f"{'Retest' if retest else 'Test'} {piece} now?")):
                return None
            state = self.tally()  # During the question, the file or the lot may have changed.
            require_criteria(state, load_recipe(self.recipe, self.settings))
            require_place(state, piece)
            return running.run(
                self.recipe,
                rig=self.rig,
                sample=piece,
                store=self.store,
                yes=self.yes,
                labels=admission.labels,
                settings=self.settings,
                specimen=self.specimen,
                person=self.person,
                observer=self.observer,
            )

    def _offer(self, question: str) -> bool:
        with closing(Notebook()) as notebook:
            person = self.person or running.default_person(notebook)
            return bool(person.ask(Prompt("offer", f"{question} No pauses the lot.")))

    def notify(self, kind: str, **content: Any) -> None:
        if self.observer:
            self.observer({"kind": kind, **content})
