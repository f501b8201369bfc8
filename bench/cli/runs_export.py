"""`rigbench runs export`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from analysis.errors import InputError
from bench.archive import export
from bench.archive.pools import attempt
from bench.cli.common import Exit, json_option, print_json, say, store_option, warn
from bench.cli.many import report_errors
from bench.cli.runs import choose_runs, filter_options
from bench.store.folder import RunFolder

_NOT_WRITTEN = {
    ".pdf",
    ".html",
    ".xls",
    ".ods",
    ".tsv",
    ".json",
    ".tdms",
    ".lvm",
    ".wav",
    ".h5",
    ".npy",
    ".zip",
}
"""A name with one of these endings is not meant as a folder."""


@click.command("export")
@click.argument("runs", metavar="[RUN]...", nargs=-1)
@click.option(
    "--format",
    "form",
    type=click.Choice(list(export.FORMATS), case_sensitive=False),
    help="By default that of --out's name, or csv. csv-semicolon has decimal commas.",
)
@click.option(
    "-o", "--out", "--output", type=click.Path(path_type=Path), default=".", help="A file, or a folder."
)
@click.option("--summary", is_flag=True, help="One table with a row for each run, in place of signals.")
@click.option("--recording", metavar="NAME", help="Only this recording of each run.")
@click.option("--keep-existing", is_flag=True, help="Number a new file's name rather than replace a file.")
@filter_options
@store_option
@json_option
def command(
    runs: Sequence[str],
    form: str | None,
    out: Path,
    summary: bool,
    recording: str | None,
    keep_existing: bool,
    store: Path,
    as_json: bool,
    **which: Any,
) -> int:
    """Write the signals of runs, or of all, with their units; or a summary table across them."""
    paths = choose_runs(store, runs, which)
    is_file = _is_file(out)
    chosen = _format(form, out if is_file else None)
    warnings: list[str] = []

    def target(name: str) -> Path:
        path = (out if is_file else out / name).absolute()
        return export.unused(path) if keep_existing else path

    def one(path: str) -> dict[str, Any]:
        run = RunFolder(Path(path))
        file = target(export.file_name(run, chosen, recording))
        warnings.extend(export.export_signals(run, file, chosen, recording))
        return {"file": file}

    if summary:
        table = target(f"runs{export.FORMATS[chosen][0]}")
        export.export_summary(_summaries(paths, warnings), table, chosen)
        results: list[dict[str, Any]] = [{"file": table}]
    elif len(paths) == 1:
        results = [one(str(paths[0]))]
    elif is_file:
        raise InputError(f"Each of the {len(paths)} runs gets a file. Give --out a folder, or add --summary.")
    else:
        results = [{"source": path, **attempt(one, str(path))} for path in paths]
    failed = report_errors(results)
    files = [result["file"] for result in results if "file" in result]
    if as_json:
        print_json({"files": files, "format": chosen, "failed": failed, "warnings": warnings})
    else:
        say("\n".join(map(str, files)))
        warn(warnings)
    return Exit.BAD_INPUT if failed else Exit.DONE


def _is_file(out: Path) -> bool:
    if out.is_dir():
        return False
    if out.suffix.lower() in _NOT_WRITTEN:
        known = ", ".join(dict.fromkeys(suffix for suffix, _ in export.FORMATS.values()))
        raise InputError(f"There is no export to {out.suffix}. Use {known}, or `rigbench report` for a page.")
    return bool(export.format_of(out) or out.suffix.lower() == ".txt")


def _format(form: str | None, file: Path | None) -> str:
    named = export.format_of(file) if file else None
    if form and named and export.FORMATS[form][0] != export.FORMATS[named][0]:
        raise InputError(f"--format {form} does not fit {file}. End the name in {export.FORMATS[form][0]}.")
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
