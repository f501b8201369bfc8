"""`rigbench import`: other systems' recordings as stored runs."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from analysis.errors import InputError
from bench.cli.analyze import KINDS, AnalysisCommand, expand
from bench.cli.common import Exit, LazyGroup, json_option, key_values, print_json, say, store_option, warn
from bench.cli.many import pool_options, report_errors, run_batch
from bench.cli.reading import reading_options, take_reading
from bench.store.folder import LABELS

_PLAIN = "signals"


class _Imports(LazyGroup):
    """Each analysis lends its options. With none named, only the signals are stored."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        named = not args or args[0] in (*self.list_commands(ctx), *ctx.help_option_names)
        return super().parse_args(ctx, args if named else [_PLAIN, *args])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        found = super().get_command(ctx, cmd_name)
        return _import_command(cmd_name, found) if isinstance(found, AnalysisCommand) else found


def _import_command(name: str, analysis: AnalysisCommand | None) -> click.Command:
    about = f"with the results of `analyze {name}`" if analysis else "with no analysis"

    @click.command(name, help=f"Store each file as a run, {about}.")
    @click.argument("sources", metavar="FILE...", nargs=-1, required=True)
    @click.option("--sample", metavar="ID", help="By default the file's name.")
    @click.option("--group", metavar="G")
    @click.option("--lot", metavar="L")
    @click.option("--operator", metavar="O")
    @click.option("--label", "labels", multiple=True, metavar="KEY=VALUE", callback=key_values)
    @click.option("--date", type=click.DateTime(), metavar="DATE", help="Of the test; by default the file's.")
    @reading_options
    @pool_options
    @store_option
    @json_option
    def made(
        sources: Sequence[str],
        labels: Mapping[str, str],
        date: datetime | None,
        jobs: int | None,
        scheduler: str | None,
        store: Path,
        as_json: bool,
        **given: Any,
    ) -> int:
        from bench.archive.batch import Batch
        from bench.archive.importing import Importer
        from bench.lots.admission import unopened
        from bench.lots.tally import refresh

        if sources[0] in KINDS and not Path(sources[0]).exists():
            raise InputError(
                f"Name the analysis first, and its options after it: import {sources[0]} FILE ..."
            )
        if date and not 1970 < date.year < 3000:
            raise InputError(f"--date cannot be in the year {date.year}. Give one after 1970.")
        named = {key: value for key in LABELS if (value := given.pop(key))}
        analyzer = analysis.analyzer(store, given) if analysis else None
        reading = analyzer.reading if analyzer else take_reading(given)
        importer = Importer(store.absolute(), {**labels, **named}, reading, analyzer, date)
        files = [str(Path(source).absolute()) for source in expand(sources)]
        warnings = unopened(store, importer.labels.get("lot"))
        try:
            if len(files) == 1:
                run = importer(files[0])
                return _show_one({**run, "warnings": [*run["warnings"], *warnings]}, as_json)
            # A file that is in the store already is passed over, so a journal has nothing to resume.
            batch = Batch(store, {"import": name}, files, restart=True)
            return _show_many(run_batch(batch, importer, jobs, scheduler), warnings, as_json)
        finally:
            refresh(store, [importer.labels.get("lot")])

    made.params[1:1] = analysis.own if analysis else []
    return made


def _line(run: Mapping[str, Any]) -> str:
    return f"{run['run_id']}{'' if run['new'] else ' (imported earlier)'}: {run['reason']}"


def _show_one(run: Mapping[str, Any], as_json: bool) -> int:
    if as_json:
        print_json(run)
    else:
        say(_line(run))
        warn(run["warnings"])
    return Exit.DONE


def _show_many(results: list[dict[str, Any]], warnings: list[str], as_json: bool) -> int:
    failed = report_errors(results)
    if as_json:
        imported = sum(run.get("new", 0) for run in results)
        print_json({"runs": results, "imported": imported, "failed": failed, "warnings": warnings})
    else:
        warn(warnings)
        for run in results:
            if "error" not in run:
                say(_line(run))
                warn(f"{run['sample']}: {warning}" for warning in run["warnings"])
    return Exit.BAD_INPUT if failed else Exit.DONE


command = _Imports(
    "import",
    commands=[_import_command(_PLAIN, None)],
    help="""Bring other systems' recordings into the store, each as a run that keeps its original file.

    `import torsion FILE...` takes the options of `analyze torsion` and stores the results too, so that
    the runs can be compared and analysed again. `import FILE...` stores the signals alone.
    """,
    lazy=KINDS,
)
