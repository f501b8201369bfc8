"""`rigbench report`: a run's report, made again from what is stored."""

from pathlib import Path

import click

from bench.cli.common import Exit, json_option, print_json, say, store_option, warn
from bench.conclude import own_report, write_report
from bench.store.store import Store


@click.command("report")
@click.argument("run")
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="An .html or .pdf file."
)
@click.option("--pdf", is_flag=True, help="Write report.pdf in the run's folder.")
@store_option
@json_option
def command(run: str, output: Path | None, pdf: bool, store: Path, as_json: bool) -> int:
    """Write the report of RUN, which is its ID, its folder, or `last`. An interrupted run has one too.

    It shows the stored verdict and results. Only `runs reanalyze` changes those.
    """
    folder, shown = Store(store).find(run), list[str]()
    path = write_report(folder, output or (own_report(folder, ".pdf") if pdf else None), warnings=shown)
    summary = folder.summary()
    new = [text for text in shown if text not in summary["warnings"]]
    if as_json:
        print_json({**summary, "warnings": summary["warnings"] + new, "report": path})
    else:
        warn([*(f"The stored run is damaged: {fault}." for fault in summary["damage"]), *new])
        say(str(path))
    return Exit.DONE
