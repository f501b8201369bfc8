"""Another system's recording as a stored run, which keeps the original file beside its signals."""

import shutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from typing import Any

from analysis.errors import InputError
from analysis.outcome import Outcome
from bench.archive.analyzer import Analyzer
from bench.archive.sources import is_simulated
from bench.conclude import write_report
from bench.evaluation.run import EvaluatedRun
from bench.files import ReadOptions, Table, read
from bench.store import disk
from bench.store.folder import LABELS, RunFolder
from bench.store.store import Filter, Store
from bench.store.summary import SIGNALS_ONLY
from bench.store.writer import Piece, RunWriter
from bench.text import slug, utc_text
from protocols.review import Choice

_BLOCK = 1 << 18
_EARLIEST_S = 2 * 86400
"""A logger with no clock dates its files from 1970, whose first day Windows cannot show in local time."""


@dataclass(frozen=True)
class Importer:
    store: Path
    labels: Mapping[str, str | None]
    """The sample is by default the file's name."""
    reading: ReadOptions
    analyzer: Analyzer | None = None
    started: datetime | None = None
    """By default, when the file was last changed."""

    def __call__(self, source: str) -> dict[str, Any]:
        """The new run's summary or, with `new` false, that of the run which holds this import already."""
        path = Path(source).absolute()
        table = read(path, self.reading)
        if not table.channels:
            raise InputError(f"{path.name} holds no channel of numbers.")
        meta = self._meta(table)
        if earlier := self._earlier(meta):
            return {**earlier, "warnings": earlier["warnings"] + self._unapplied(earlier), "new": False}
        outcome = self.analyzer.of_table(table) if self.analyzer else _unanalysed(table.warnings)
        # Unlike a test, an import can be done again, so half of one is worth nothing.
        with Store(self.store).incoming() as draft:
            run = _store(draft, table, meta)
            run.add_results(
                EvaluatedRun(run).qualified(outcome), by=meta["operator"], why="The file was imported."
            )
            write_report(run, outcome=outcome)
            disk.rename(run.path, self.store / run.run_id)
        disk.sync_folder(self.store)
        return {**RunFolder(self.store / run.run_id).summary(), "new": True}

    def _unapplied(self, earlier: Mapping[str, Any]) -> list[str]:
        has = {**earlier["labels"], **{name: earlier[name] for name in LABELS}}
        return [
            f"Its {name} stays {has.get(name) or 'unset'}. To change it: runs amend --label {name}={value}"
            for name, value in self.labels.items()
            if has.get(name) != value
        ]

    def _meta(self, table: Table) -> dict[str, Any]:
        path = table.path
        labels = {**self.labels, "sample": self.labels.get("sample") or path.stem}
        changed = datetime.fromtimestamp(max(path.stat().st_mtime, _EARLIEST_S), UTC)
        imported = {
            "file": f"original.{slug(path.suffix) if path.suffix else 'txt'}",
            "checksum": disk.checksum(path),
            "reading": {key: value for key, value in asdict(self.reading).items() if value},
            **(self.analyzer.to_store() if self.analyzer else {}),
        }
        return {
            **{name: labels.pop(name, None) for name in LABELS},
            "labels": labels,
            "protocol": self.analyzer.kind if self.analyzer else SIGNALS_ONLY,
            "simulated": is_simulated(table),
            "started": utc_text(self.started or changed),
            "source": str(path),
            "imported": imported,
        }

    def _earlier(self, meta: Mapping[str, Any]) -> dict[str, Any] | None:
        same = Filter(sample=meta["sample"], protocol=meta["protocol"], valid=True)
        for summary in Store(self.store).list(same):
            run = RunFolder(Path(summary["path"]))
            if run.meta["status"] == "completed" and run.meta.get("imported") == meta["imported"]:
                return run.summary()
        return None


def _unanalysed(warnings: list[str]) -> Outcome:
    return Outcome(warnings=warnings, reason="Imported without an analysis.")


def _store(store: Path, table: Table, meta: Mapping[str, Any]) -> RunFolder:
    writer = RunWriter(store, meta)
    kept = meta["imported"]["file"]
    try:
        shutil.copyfile(table.path, writer.path / kept)
        _write_signals(writer, table)
    except BaseException:
        writer.abandon()
        raise
    run = writer.finish("completed")
    if run.meta["status"] != "completed":
        raise OSError(run.meta["reason"].rstrip("."))
    run.seal(kept)
    return run


def _write_signals(writer: RunWriter, table: Table) -> None:
    taken = set()
    for column in table.columns:
        signal = column.signal
        if signal is None or (column.is_time and signal.rate_hz):
            continue
        group = column.group or "imported"
        name = f"{column.name} {column.number}" if (group, column.name) in taken else column.name
        taken.add((group, name))
        stated = {
            "unit_string": signal.unit,
            "wf_increment": signal.rate_hz and 1 / signal.rate_hz,
            "wf_start_offset": signal.start_s,
        }
        properties = {key: value for key, value in stated.items() if value is not None}
        for start in range(0, len(signal), _BLOCK):
            writer.add_signals(
                [Piece(group, name, signal.samples[start : start + _BLOCK].copy(), properties)]
            )
            writer.flush()
            properties = {}


def evaluate(run: RunFolder, choice: Choice) -> Outcome:
    """The analysis that the run was imported with, on the file that it kept."""
    kind = run.meta["protocol"]
    if kind == SIGNALS_ONLY:
        return _unanalysed(run.results().get("warnings", []))
    if not kind.isidentifier():
        raise InputError(f"The run {run.run_id} names an analysis {kind!r}, which does not exist.")
    analyzer: Analyzer = import_module(f"bench.cli.analyze_{kind}").command.with_defaults(run.path.parent)
    return analyzer.of_run(run, choice)
