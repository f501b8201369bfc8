"""One run's folder. Imports nothing heavy, so that listing stays quick."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from analysis.errors import InputError
from analysis.outcome import Outcome
from bench.store import disk
from bench.store.index import Index, index_path
from bench.text import utc_text

FORMAT = 1
META, EVENTS, SIGNALS, REPORT = "run.json", "events.jsonl", "signals.tdms", "report.html"
HISTORY, CHECKSUMS, LOCK, RESERVE = "history.jsonl", "checksums.xxh128", ".lock", ".reserve"
LABELS = ("sample", "group", "lot", "operator")
"""The labels that every run has. Any other, such as `material`, is kept under `labels`."""
NOT_ANALYSED = "The signals are stored, but not yet their results. `rigbench report` makes them."


def now() -> str:
    return utc_text(datetime.now(UTC))


def program_version() -> str:
    from importlib.metadata import version

    return version("rigbench")


class RunFolder:
    def __init__(self, path: Path, meta: dict[str, Any] | None = None) -> None:
        """Only the run's own writer gives `meta`."""
        self.path = path.absolute()
        self.meta = meta or self._read_meta()
        """`run.json`, as the run wrote it. `summary` has the labels with their later corrections."""
        if meta is None and self.meta["status"] == "running":
            self._recover()

    @property
    def run_id(self) -> str:
        return str(self.meta["run_id"])

    def events(self) -> list[dict[str, Any]]:
        return disk.read_lines(self.path / EVENTS)

    def history(self) -> list[dict[str, Any]]:
        return disk.read_lines(self.path / HISTORY)

    def result_files(self) -> list[Path]:
        """Every analysis of the run, oldest first."""
        return list(takewhile(Path.exists, map(self._results_path, count(1))))

    def results(self) -> dict[str, Any]:
        """The latest analysis: `verdict`, `reason`, `results`, `warnings`. Empty if there is none."""
        files = self.result_files()
        return _read_json(files[-1]) if files else {}

    def summary(self) -> dict[str, Any]:
        """What `run --json` gives."""
        meta, analysis = self.meta, self.results()
        labels = {**{name: meta.get(name) for name in LABELS}, **meta.get("labels", {})}
        invalid, notes = None, []
        for entry in self.history():
            labels.update(entry.get("labels", {}))
            if "valid" in entry:
                invalid = None if entry["valid"] else f"Marked invalid: {entry.get('note')}"
            if entry.get("note"):
                notes.append(entry["note"])
        status, reason = meta["status"], meta.get("reason", "")
        if status == "completed":
            status = "fault" if analysis.get("invalid") else status
            reason = analysis.get("invalid") or analysis.get("reason", "" if analysis else NOT_ANALYSED)
        stands = status == "completed"
        if not stands and analysis.get("conclusive") and analysis.get("verdict") == "fail":
            stands, reason = True, analysis["reason"]
        return {
            "run_id": self.run_id,
            "path": str(self.path),
            "status": status,
            "verdict": analysis.get("verdict") if stands and not invalid else None,
            "reason": invalid or reason,
            "simulated": meta["simulated"],
            "valid": not invalid,
            "protocol": meta["protocol"],
            "recipe": meta.get("recipe", {}).get("name"),
            "started": meta["started"],
            **{name: labels.pop(name) for name in LABELS},
            "labels": labels,
            "notes": notes,
            "results": analysis.get("results", {}),
            "warnings": [*meta.get("warnings", []), *analysis.get("warnings", [])],
        }

    def add_results(self, outcome: Outcome, **about: Any) -> Path:
        """Store an analysis beside the earlier ones. `about` is stored with it."""
        content = {
            "format": FORMAT,
            "analysed": now(),
            "rigbench": program_version(),
            "verdict": outcome.verdict,
            "reason": outcome.reason,
            "invalid": outcome.invalid,
            "conclusive": outcome.conclusive,
            "results": outcome.results,
            "warnings": outcome.warnings,
        }
        with self._editing():
            return self._append_results(disk.encode(content | about, indent=2))

    def adopt(self, results: Sequence[bytes], history: Sequence[Mapping[str, Any]] | None) -> None:
        """Take over another copy's analyses and, if given, the history that joins both copies'."""
        with self._editing():
            for content in results:
                self._append_results(content)
            if history:
                disk.replace_file(self.path / HISTORY, b"".join(map(disk.encode, history)))
                self.seal(HISTORY)

    def _append_results(self, content: bytes) -> Path:
        earlier = self.result_files()
        self.seal(*self._unsealed(earlier))
        path = self._results_path(len(earlier) + 1)
        disk.replace_file(path, content)
        self.seal(path.name)
        return path

    def _unsealed(self, results: Sequence[Path]) -> set[str]:
        """The newest analysis, if a kill came before its checksum. It is whole, for it was renamed last."""
        return {path.name for path in results[-1:]} - set(self._checksums())

    def _results_path(self, number: int) -> Path:
        return self.path / (f"results-{number}.json" if number > 1 else "results.json")

    def amend(
        self,
        *,
        by: str | None = None,
        note: str = "",
        labels: Mapping[str, str | None] | None = None,
        valid: bool | None = None,
    ) -> None:
        """Add a note, correct labels, or mark the run invalid or valid again. Nothing is overwritten."""
        if valid is not None and not note.strip():
            raise InputError("Give the reason for changing a run's validity.")
        if labels and not (labels.get("sample", "kept") or "").strip():
            raise InputError("A run's sample cannot be empty.")
        entry: dict[str, Any] = {"time": now(), "by": by, "note": note}
        if labels:
            summary = self.summary()
            before = {**summary["labels"], **{name: summary[name] for name in LABELS}}
            entry |= {"labels": labels, "was": {name: before.get(name) for name in labels}}
        if valid is not None:
            entry["valid"] = valid
        with self._editing():
            intact = self._fault_of(HISTORY, self._checksums().get(HISTORY)) is None
            disk.append_line(self.path / HISTORY, entry)
            if intact:  # A new checksum must not cover up an edit that was made by hand.
                self.seal(HISTORY)

    def seal(self, *names: str) -> None:
        """Note these files' checksums, in the form that `xxhsum --check` reads."""
        if sums := {name: disk.checksum(self.path / name) for name in names if (self.path / name).exists()}:
            self._add_checksums(sums)

    def close(self, checksums: Mapping[str, str] | None = None) -> None:
        """Seal the run, and store its ending last of all: a kill leaves it interrupted or whole.

        The writer knows the `checksums` of its signals and events; without them, the files are read.
        """
        content = disk.encode(self.meta, indent=2)
        if checksums is None:
            self.seal(EVENTS, SIGNALS)
        self._add_checksums({**(checksums or {}), META: disk.checksum(content)})
        disk.replace_file(self.path / META, content)

    def damage(self) -> list[str]:
        """Like `verify`, of only the sealed files that an analysis reads."""
        sums = {} if self.meta["status"] == "running" else self._checksums()
        raw = (SIGNALS, EVENTS, self.meta.get("imported", {}).get("file"))
        return [fault for name in raw if name in sums and (fault := self._fault_of(name, sums[name]))]

    def _add_checksums(self, new: Mapping[str, str]) -> None:
        sums = {**self._checksums(), **new}
        text = "".join(f"{digest}  {name}\n" for name, digest in sums.items())
        disk.replace_file(self.path / CHECKSUMS, text.encode())

    def verify(self) -> list[str]:
        """What differs from the checksums; nothing if the run is intact."""
        if self.meta["status"] == "running":
            return []
        sums = self._checksums()
        if not sums:
            return [f"{CHECKSUMS} is missing"]
        results = self.result_files()
        sealed = {path.name for path in results} - self._unsealed(results)
        names = [META, EVENTS, SIGNALS, HISTORY, *sorted(sealed), *sums]
        return [fault for name in dict.fromkeys(names) if (fault := self._fault_of(name, sums.get(name)))]

    def _forget(self) -> None:
        """Have the store's index read the run afresh."""
        path = index_path(self.path.parent)
        if path.exists():
            try:
                with closing(Index(path)) as index:
                    index.outdate(self.path.name)
            except sqlite3.Error:  # No index is better than one that shows an outdated verdict.
                with suppress(OSError):
                    path.unlink()

    def _fault_of(self, name: str, digest: str | None) -> str | None:
        if not (self.path / name).is_file():
            return f"{name} is missing" if digest else None
        if digest is None:
            return f"{name} has no checksum"
        return None if disk.checksum(self.path / name) == digest else f"{name} has changed"

    def _checksums(self) -> dict[str, str]:
        path = self.path / CHECKSUMS
        lines = path.read_text(encoding="utf-8", errors="replace").splitlines() if path.exists() else []
        return {Path(line[34:]).name: line[:32] for line in lines if len(line) > 34}

    def _read_meta(self) -> dict[str, Any]:
        path = self.path / META
        meta = _read_json(path)
        if isinstance(version := meta.get("format"), int) and version > FORMAT:
            raise InputError(f"{path} has format {version}, from a newer rigbench. Update rigbench.")
        if missing := {"format", "run_id", "status", "simulated", "protocol", "started"} - set(meta):
            raise InputError(f"{path} is damaged: it has no {min(missing)}. Restore it from a backup.")
        return meta

    @contextmanager
    def _editing(self) -> Iterator[None]:
        from filelock import FileLock, Timeout

        try:
            if self.meta["status"] == "running":
                raise Timeout(LOCK)
            with FileLock(self.path / LOCK, timeout=10):
                self._forget()  # Beforehand too, in case this process is killed on the way.
                yield
        except Timeout:
            raise InputError(f"The run {self.run_id} is in use. Try again when it has ended.") from None
        except PermissionError as error:
            cause = f"The run {self.run_id} cannot be changed: {error.strerror}"
            raise InputError(f"{cause}. Merge it into a store that you may write to.") from error
        self._forget()

    def _recover(self) -> None:
        """A controller holds the lock for as long as it lives, so a free lock means that it died."""
        from filelock import FileLock, Timeout

        ended = {"status": "interrupted", "reason": "The controller ended in mid-run; what it had is kept."}
        try:
            with FileLock(self.path / LOCK, timeout=0):
                self.meta = self._read_meta()
                if self.meta["status"] == "running":
                    with suppress(OSError):
                        (self.path / RESERVE).unlink()
                    self.meta |= ended
                    self.close()
        except Timeout:
            pass
        except OSError:  # A read-only copy, or a disk that is still full.
            self.meta |= ended


def _read_json(path: Path) -> dict[str, Any]:
    try:
        value = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a backup.") from error
    if not isinstance(value, dict):
        raise InputError(f"{path} is damaged. Restore it from a backup.")
    return value
