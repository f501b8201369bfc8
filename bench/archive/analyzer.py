"""One analysis with its options, which can be sent to another process and applied to any source."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from analysis.errors import InputError
from analysis.outcome import Outcome
from bench.archive.sources import is_simulated, locate, open_table
from bench.files import ReadOptions, Table
from bench.store.build import build, describe
from bench.store.folder import RunFolder
from bench.store.reviews import in_force
from bench.store.summary import damage_text
from bench.text import plain


@dataclass(frozen=True)
class Analyzer:
    kind: str
    """The protocol's name."""
    on_table: Callable[..., Outcome]
    on_run: Callable[..., Outcome] | None
    options: Mapping[str, Any]
    given: frozenset[str] = frozenset()
    """The options that the user set; the others have their defaults."""
    reading: ReadOptions = field(default_factory=ReadOptions)
    store: Path | None = None

    def describe(self, source: str | Path, report: Path | None = None) -> dict[str, Any]:
        """What `analyze --json` gives for one source."""
        path = locate(source, self.store)
        run = RunFolder(path) if path.is_dir() else None
        if run:
            outcome, simulated = self._with_history(run), bool(run.meta["simulated"])
        else:
            table = self._open(path)
            outcome, simulated = self.of_table(table), is_simulated(table)
        if report:
            from bench.reports.document import write
            from bench.reports.outcome import outcome_page

            name = run.summary()["sample"] if run else path.name
            title = f"{self.kind.capitalize()} analysis: {name}"
            subtitle = f"{path}, analysed with {describe(build(self.kind))}"
            write(outcome_page(outcome, self.kind, title, subtitle, simulated=simulated), report)
        described = {
            "source": path,
            "run_id": run.run_id if run else None,
            "protocol": self.kind,
            "simulated": simulated,
            "verdict": None if outcome.invalid else outcome.verdict,
            "reason": outcome.invalid or outcome.reason,
            "valid": not outcome.invalid,
            "results": outcome.results,
            "review": in_force(outcome.review),
            "warnings": outcome.warnings,
            "build": build(self.kind),
            "report": report.absolute() if report else None,
        }
        return dict(plain(described))

    def of_table(self, table: Table) -> Outcome:
        try:
            outcome = self.on_table(table, **self.options)
        except InputError as error:
            # A channel may be missing because the file is cut off, which only a warning says.
            causes = [warning for warning in table.warnings[:3] if warning not in str(error)]
            raise InputError("\nNote: ".join([str(error), *causes])) from None
        outcome.warnings = list(dict.fromkeys([*table.warnings, *outcome.warnings]))
        return outcome

    def of_run(self, run: RunFolder, choice: Mapping[str, Any]) -> Outcome:
        """As the run was analysed at first, but for the given options. See `EvaluatedRun.qualified`.

        A review's `choice` reaches the analysis as the option `review`.
        """
        from bench.evaluation.run import EvaluatedRun

        options = {**self.options, **({"review": choice} if choice else {})}
        protocol, imported = run.meta["protocol"], run.meta.get("imported")
        if imported:
            kept = _stored_options(imported) if protocol == self.kind else {}
            unset = {name: kept[name] for name in self.options if name in kept and name not in self.given}
            table = replace(self._open(run.path), recorded=frozenset(f"--{name}" for name in unset))
            return replace(self, options={**options, **unset}).of_table(table)
        if protocol == self.kind:
            record = EvaluatedRun(run)
            if self.reading.rate_hz:
                raise InputError("A stored run knows its sample rates. Leave out --rate.")
            if not self.given:
                return record.analyse(choice)
            if self.on_run:
                return self.on_run(record, record.recipe, **options)
        elif not self.given:
            raise InputError(
                f"{run.run_id} is a {protocol} run. To analyse it as {self.kind} all the same, "
                "name its channels as you would for a file."
            )
        return self.of_table(self._open(run.path))

    def _with_history(self, run: RunFolder) -> Outcome:
        """Under the run's review, and without a verdict if it is damaged or has been marked invalid since."""
        from bench.evaluation.run import EvaluatedRun

        review = run.review() if run.meta["protocol"] == self.kind else None
        outcome = EvaluatedRun(run).evaluate_under(review, partial(self.of_run, run))
        if damage := (summary := run.summary())["damage"]:
            outcome.verdict, outcome.invalid = None, damage_text(damage)
        if not summary["valid"]:
            outcome.verdict = None
            outcome.warnings.append(summary["reason"])
        elif summary["verdict"] not in (None, outcome.verdict) and not summary["damage"]:
            text = f"The run's stored verdict stays {summary['verdict']}. Only `runs reanalyze` changes it."
            outcome.warnings.append(text)
        return outcome

    def _open(self, path: Path) -> Table:
        return open_table(path, self.reading, self.store)

    def to_store(self) -> dict[str, Any]:
        """The given options as JSON holds them, for `_stored_options`."""
        options = {name: self.options[name] for name in sorted(self.given)}
        paths = [name for name, value in options.items() if isinstance(value, Path)]
        return {"options": plain(options), "paths": paths}


def _stored_options(imported: Mapping[str, Any]) -> dict[str, Any]:
    def restored(value: Any) -> Any:
        return tuple(map(restored, value)) if isinstance(value, list) else value

    options = {name: restored(value) for name, value in imported.get("options", {}).items()}
    return options | {name: Path(options[name]) for name in imported.get("paths", ())}
