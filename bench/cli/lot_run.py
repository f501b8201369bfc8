"""The loop of `rigbench lot run`: choose a piece, ask, and test it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bench import api
from bench.cli.common import inform, warn
from bench.cli.terminal import Terminal
from bench.config.recipe import RecipeFile, load_recipe
from bench.config.rig import load_rig
from bench.engine.operator import Prompt
from bench.lots.admission import SampleCompleteError, TakenError, admit, require_criteria, require_place
from bench.lots.lot import Lot
from bench.lots.tally import Tally, tally
from bench.simulator import SIM

_MOST_TRIES = 2
"""Of one piece in a row of runs that nobody is asked about."""


@dataclass(frozen=True)
class Inspection:
    store: Path
    lot: Lot
    recipe: str
    settings: Mapping[str, Any]
    operator: str | None
    options: Mapping[str, Any]
    """For `api.run`: `rig`, `yes` and `specimen`."""

    @cached_property
    def simulated(self) -> bool:
        return self.options["rig"] == SIM or load_rig(Path(self.options["rig"])).simulated

    def tally(self) -> Tally:
        return tally(self.store, self.lot, self.simulated)

    def runs(self, sample: str | None, count: int | None) -> Iterator[dict[str, Any]]:
        """Each run's summary, until the lot is decided or paused, or has no piece left to test."""
        yes, tries = self.options["yes"], Counter[str]()
        one_piece = yes and self.options["rig"] != SIM
        count = 1 if sample or one_piece else count
        while tries.total() != count and ((state := self.tally()).decision == "open" or sample):
            piece = sample or state.next_sample
            retest = any(each.sample == piece and each.tested for each in state.pieces)
            inform(f"Lot {self.lot.name}: {state.reason}")
            if retest and one_piece and not sample:
                inform(f"{piece} needs a retest. Fit that same piece, and name it with --sample.")
                return
            if yes and tries[piece] == _MOST_TRIES:
                return
            try:
                summary = self._test(piece, retest)
            except (TakenError, SampleCompleteError) as error:
                if sample:
                    raise
                if isinstance(error, TakenError):  # Another station was quicker.
                    continue
                inform("No further piece would count, so none is tested.")
                return
            if summary is None:
                return
            tries[piece] += 1
            yield summary

    def _test(self, piece: str, retest: bool) -> dict[str, Any] | None:
        """None if the operator pauses."""
        terminal, labels = Terminal(), {"sample": piece, "lot": self.lot.name, "operator": self.operator}
        with admit(self.store, self._load(), self, labels, retest) as admission:
            warn(admission.warnings)
            question = f"{'Retest' if retest else 'Test'} {piece} now? No pauses the lot."
            if not (self.options["yes"] or terminal.ask(Prompt("offer", question))):
                return None
            state = self.tally()  # During the question, the file or the lot may have changed.
            require_criteria(state, self._load())
            require_place(state, piece)
            return api.run(
                self.recipe,
                sample=piece,
                store=self.store,
                labels=admission.labels,
                settings=self.settings,
                person=terminal,
                observer=terminal.observe,
                **self.options,
            )

    def _load(self) -> RecipeFile:
        return load_recipe(self.recipe, self.settings)
