"""From a run's last sample to its results and report."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from analysis.errors import InputError
from analysis.outcome import Outcome
from bench.reports.document import write
from bench.reports.run import run_page
from bench.store.folder import REPORT, RunFolder
from bench.store.record import StoredRun
from bench.store.writer import RunWriter

DAMAGED_REPORT = "report-damaged.html"


def conclude(writer: RunWriter, status: str, reason: str, **meta: Any) -> dict[str, Any]:
    """Seal the signals first: whatever fails afterwards can be done again from them. Returns the summary."""
    try:
        run = writer.finish(status, reason, **meta)
    except OSError as error:
        summary = RunFolder(writer.path, writer.meta).summary()
        summary["warnings"].append(
            f"The run could not be closed ({error.strerror}); it will list as interrupted."
        )
        return summary
    warnings = []
    try:
        write_report(run)
    except Exception as error:
        warnings.append(f"No report was written ({error}); try `rigbench report`.")
    summary = run.summary()
    summary["warnings"] += warnings
    if summary["status"] == "completed" and not run.result_files():  # Exit status 0 would read as a pass.
        summary |= {"status": "fault", "reason": f"disk: {summary['reason']}"}
    return summary


def write_report(run: RunFolder, path: Path | None = None, outcome: Outcome | None = None) -> Path:
    """By default to the run's own folder. A run that has no results yet gets them on the way."""
    paths = [path.absolute()] if path else _own_reports(run)
    outcome = outcome or _analyse(run)
    if run.meta["status"] != "running" and not run.result_files():
        with suppress(OSError):  # A read-only copy, or one on a full disk, can still be reported elsewhere.
            run.add_results(outcome)
    for each in paths:
        write(run_page(StoredRun(run), outcome), each)
    return paths[0]


def _own_reports(run: RunFolder) -> list[Path]:
    """With the PDF, if there is one, which would else go on showing an outdated verdict."""
    page = run.path / REPORT
    if page.exists() and run.damage():  # The report from before the damage may be all that is left.
        return [run.path / DAMAGED_REPORT]
    return [page, *filter(Path.exists, [page.with_suffix(".pdf")])]


def _analyse(run: RunFolder) -> Outcome:
    """The protocol's evaluation; or, if there is too little to evaluate, an outcome that says so."""
    try:
        return StoredRun(run).evaluate()
    except InputError as error:
        stored = {} if run.damage() else run.results()
        if stored.get("results"):  # As where a plug-in is not installed, or a baseline has been moved.
            warnings = [*stored["warnings"], f"These are the stored results, without their plots: {error}"]
            return Outcome(
                stored["results"], warnings, stored["verdict"], stored["reason"], stored["invalid"]
            )
        return Outcome(warnings=[f"Not analysed: {error}"], invalid=str(error))
    except Exception as error:
        text = f"The analysis failed with {error!r}. The signals are kept; please report this."
        if run.meta["status"] != "completed":  # A protocol need not expect a part of its recordings.
            text = f"Not analysed: the run ended too early ({error!r})."
        return Outcome(warnings=[text], invalid=text)
