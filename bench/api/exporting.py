"""Exporting runs: which runs, in which format, to which files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from analysis.errors import InputError
from bench.api import store_path
from bench.archive.export import FORMATS, export_signals, export_summary, file_name, format_of, unused
from bench.archive.pools import attempt
from bench.store.folder import RunFolder
from bench.store.store import Filter, Store

_NOT_WRITTEN = ("pdf", "html", "xls", "ods", "tsv", "json", "tdms", "lvm", "wav", "h5", "npy", "zip")
"""A name with one of these endings is not meant as a folder."""


def export(
    *runs: str | Path,
    output: str | Path = ".",
    format: str | None = None,
    summary: bool = False,
    recording: str | None = None,
    keep_existing: bool = False,
    store: str | Path | None = None,
    **filters: Any,
) -> dict[str, Any]:
    """Write the signals of runs, or a `summary` table across them, like `rigbench runs export`.

    With no `runs`, it takes all that pass the `filters` of `list_runs`. `output` is a file or a folder.
    """
    archive, out = Store(store_path(store)), Path(output)
    paths, warnings = archive.select(runs, Filter(**filters)), archive.warnings
    is_file = _is_file(out)
    chosen = _format(format, out if is_file else None)

    def target(name: str) -> Path:
        path = (out if is_file else out / name).absolute()
        return unused(path) if keep_existing else path

    def one(path: str) -> dict[str, Any]:
        run = RunFolder(Path(path))
        file = target(file_name(run, chosen, recording))
        warnings.extend(export_signals(run, file, chosen, recording))
        return {"file": file}

    if summary:
        table = target(f"runs{FORMATS[chosen][0]}")
        export_summary(_summaries(paths, warnings), table, chosen)
        results: list[dict[str, Any]] = [{"file": table}]
    elif len(paths) == 1:
        results = [one(str(paths[0]))]
    elif is_file:
        raise InputError(f"Each of the {len(paths)} runs gets a file. Give --out a folder, or add --summary.")
    else:
        results = [{"source": str(path), **attempt(one, str(path))} for path in paths]
    files = [str(result["file"]) for result in results if "file" in result]
    errors = [result for result in results if "error" in result]
    return {"files": files, "format": chosen, "failed": len(errors), "errors": errors, "warnings": warnings}


def _is_file(out: Path) -> bool:
    if out.is_dir():
        return False
    if out.suffix.lower()[1:] in _NOT_WRITTEN:
        known = ", ".join(dict.fromkeys(suffix for suffix, _ in FORMATS.values()))
        raise InputError(f"There is no export to {out.suffix}. Use {known}, or `rigbench report` for a page.")
    return bool(format_of(out) or out.suffix.lower() == ".txt")


def _format(form: str | None, file: Path | None) -> str:
    if form and form not in FORMATS:
        raise InputError(f"There is no format {form!r}. Use {', '.join(FORMATS)}.")
    named = format_of(file) if file else None
    if form and named and FORMATS[form][0] != FORMATS[named][0]:
        raise InputError(f"--format {form} does not fit {file}. End the name in {FORMATS[form][0]}.")
    return form or named or "csv"


def _summaries(paths: Sequence[Path], warnings: list[str]) -> list[dict[str, Any]]:
    """Oldest first. From the folders, since the index has no uncertainties."""
    found = []
    for path in paths:
        try:
            found.append(RunFolder(path).summary())
        except InputError as error:
            warnings.append(f"Left out: {error}")
    warnings += [f"{run['run_id']} is damaged: {'; '.join(run['damage'])}." for run in found if run["damage"]]
    if not found:
        raise InputError(" ".join(["None of the runs can be read.", *warnings]))
    if len({run["simulated"] for run in found}) > 1:
        warnings.append("The table has simulated and real runs; see its column `simulated`, or add --real.")
    return sorted(found, key=lambda run: run["started"])
