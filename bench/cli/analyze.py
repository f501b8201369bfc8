"""`rigbench analyze`, and all that its subcommands share. Each adds only its options and its function."""

import hashlib
import inspect
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from analysis.errors import InputError
from analysis.outcome import Outcome
from bench.cli.common import Exit, LazyGroup, json_option, print_json, print_table, say, store_option, warn
from bench.cli.many import batch_options, report_errors, run_batch
from bench.cli.reading import reading_options, take_reading
from bench.store.reviews import mark
from bench.text import slug

if TYPE_CHECKING:
    from bench.archive.analyzer import Analyzer

KINDS = {
    "torsion": ("Peak and failure torque, stiffness and energy.", "analyze_torsion"),
    "bearing": ("Vibration levels, class and defect of a bearing.", "analyze_bearing"),
    "gear": ("Speed, mesh, suspect teeth and change in a gearbox.", "analyze_gear"),
}
_MAIN_RESULTS = {
    "torsion": (
        "peak_torque_nm",
        "failure_torque_nm",
        "failure_mode",
        "angle_at_failure_deg",
        "stiffness_nm_per_deg",
    ),
    "bearing": ("defect", "vibration_class"),
    "gear": ("rpm", "suspect_teeth", "changed"),
}
_NO_DATA = re.compile(r"\..*|~\$.*|.*\.tdms_index|thumbs\.db|desktop\.ini", re.IGNORECASE)
"""What Windows, Excel and LabVIEW leave in a folder."""

command = LazyGroup(
    "analyze", help="Analyse data files or stored runs. Many at once are spread over every core.", lazy=KINDS
)


class AnalysisCommand(click.Command):
    kind: str
    on_table: Callable[..., Outcome]
    on_run: Callable[..., Outcome] | None
    own: list[click.Parameter]
    """The options of this analysis alone, which `import` offers too."""

    def analyzer(self, store: Path, given: dict[str, Any]) -> "Analyzer":
        """From the current command's reading options and this analysis's own. Paths become absolute."""
        from bench.archive.analyzer import Analyzer

        reading, context = take_reading(given), click.get_current_context()
        chosen = (name for name in given if context.get_parameter_source(name) is ParameterSource.COMMANDLINE)
        options = {k: v.absolute() if isinstance(v, Path) and v.exists() else v for k, v in given.items()}
        own = frozenset(chosen)
        return Analyzer(self.kind, self.on_table, self.on_run, options, own, reading, store.absolute())

    def with_defaults(self, store: Path) -> "Analyzer":
        from bench.archive.analyzer import Analyzer

        defaults = click.Command(self.kind, params=self.own).make_context(self.kind, []).params
        return Analyzer(self.kind, self.on_table, self.on_run, defaults, store=store)


def analysis_command(
    kind: str,
    analyse: Callable[..., Outcome],
    *options: Callable[[Any], Any],
    on_run: Callable[..., Outcome] | None = None,
) -> AnalysisCommand:
    """`analyse(table, **options)` is a module-level function, and its docstring is the help.

    A stored run of this protocol is evaluated by the protocol, or by `on_run(record, recipe, **options)`
    if any of the options is given.
    """

    @click.command(kind, cls=AnalysisCommand, help=inspect.getdoc(analyse))
    @click.argument("sources", metavar="FILE...", nargs=-1, required=True)
    @reading_options
    @click.option(
        "--report",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Write a report, HTML or .pdf. For many files, a folder.",
    )
    @batch_options
    @store_option
    @json_option
    def made(sources: Sequence[str], report: Path | None, store: Path, as_json: bool, **given: Any) -> int:
        batch = {name: given.pop(name) for name in ("jobs", "scheduler", "restart")}
        analyzer = made.analyzer(store, given)
        files = expand(sources)
        if files == list(sources[:1]) and len(sources) == 1 and not batch["scheduler"]:
            return _one(analyzer, files[0], report, as_json)
        return _many(analyzer, files, report, as_json, **batch)

    holder = click.Command(kind)
    for option in options:
        option(holder)
    made.kind, made.on_table, made.on_run, made.own = kind, analyse, on_run, holder.params
    made.params[1:1] = made.own
    return made


def expand(sources: Sequence[str]) -> list[str]:
    """A folder stands for its runs or, if it has none, its files."""
    found: list[str] = []
    for source in sources:
        if not os.path.isdir(source) or Path(source, "run.json").exists():  # noqa: PTH112 - takes any text
            found.append(source)
            continue
        inside = sorted(path for path in Path(source).iterdir() if not _NO_DATA.fullmatch(path.name))
        runs = [path for path in inside if (path / "run.json").exists()]
        files = [path for path in inside if path.is_file()]
        if not (runs or files):
            raise InputError(f"The folder {source} holds neither runs nor files.")
        found += map(str, runs or files)
    return found


def _status(result: Mapping[str, Any]) -> Exit:
    if not result["valid"]:
        return Exit.FAULT
    return Exit.DONE if result["verdict"] in ("pass", None) else Exit.NOT_PASSED


def _one(analyzer: "Analyzer", source: str, report: Path | None, as_json: bool) -> int:
    result = analyzer.describe(source, report)
    if as_json:
        print_json(result)
        return _status(result)
    from bench.cli.summary import print_events, print_review
    from bench.reports.model import terminal_rows

    marks = [(result["verdict"] or "").upper(), "(SIMULATED)" * result["simulated"]]
    say(" ".join(filter(None, [*marks, f"{Path(result['source']).name}: {result['reason']}"])))
    print_table((), terminal_rows(result["results"]))
    print_events(analyzer.kind, result["results"])
    print_review(result["review"])
    warn(result["warnings"])
    if report:
        say(f"Report: {result['report']}")
    return _status(result)


def _describe(analyzer: "Analyzer", reports: Path | None, source: str) -> dict[str, Any]:
    """In a worker. Two files of one name get reports of different names."""
    if reports is None:
        return analyzer.describe(source)
    mark = hashlib.sha256(os.fsencode(source)).hexdigest()[:6]
    return analyzer.describe(source, reports / f"{slug(Path(source).stem)}-{mark}.html")


def _many(
    analyzer: "Analyzer",
    sources: Sequence[str],
    report: Path | None,
    as_json: bool,
    *,
    jobs: int | None,
    scheduler: str | None,
    restart: bool,
) -> int:
    from bench.archive.batch import Batch
    from bench.archive.sources import locate

    if report:
        if report.suffix.lower() in (".html", ".pdf"):
            raise InputError("Each file gets a report of its own. Give --report a folder.")
        report = report.absolute()
        report.mkdir(parents=True, exist_ok=True)
    items = list(sources)
    for place, source in enumerate(sources):
        with suppress(InputError):  # It fails again in its turn, and is listed with the others.
            items[place] = str(locate(source, analyzer.store))
    job = {"analyze": analyzer.kind, **analyzer.to_store(), "reading": asdict(analyzer.reading)}
    batch = Batch(analyzer.store or Path(), {**job, "report": report, "of": items}, items, restart=restart)
    results = run_batch(batch, partial(_describe, analyzer, report), jobs, scheduler)
    done = [result for result in results if "error" not in result]
    failed = report_errors(results)
    if as_json:
        counts = {"analysed": len(done), "failed": failed, "resumed": batch.resumed}
        print_json({"files": results, **counts, "journal": batch.journal, "warnings": batch.warnings})
    else:
        _print_many(analyzer.kind, done)
        say(f"{len(done)} of {len(results)} analysed. All results: {batch.journal or 'add --json'}")
    return Exit.BAD_INPUT if failed else max(map(_status, done))


def _print_many(kind: str, results: Sequence[Mapping[str, Any]]) -> None:
    from protocols.formatting import label, quantity

    keys = _MAIN_RESULTS.get(kind, ())
    rows = [
        (
            Path(result["source"]).name
            + "".join(f" ({word})" for word in ("SIMULATED" * result["simulated"], mark(result)) if word),
            result["verdict"] if result["valid"] else "not valid",
            *(quantity(key, result["results"].get(key)) for key in keys),
            len(result["warnings"]),
        )
        for result in results
    ]
    if rows:
        print_table(("File", "Verdict", *map(label, keys), "Warnings"), rows)
