"""`rigbench lot`: plan, inspect and decide a delivery."""

from collections.abc import Callable, Sequence
from pathlib import Path
from textwrap import shorten
from typing import Any

import click

from analysis.errors import InputError
from bench.cli.common import (
    Exit,
    F,
    inform,
    json_option,
    options,
    print_json,
    print_table,
    say,
    set_option,
    store_option,
    warn,
)
from bench.cli.quantity import amount
from bench.lots import disclosure, rulings
from bench.lots import lot as lots
from bench.lots.criteria import Criteria
from bench.lots.runs import Run
from bench.lots.scheme import choose
from bench.lots.tally import Tally, history, tally

_SET_NEEDS_RECIPE = "--set changes a recipe's values. Name the recipe with --recipe."


def _percent(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    value = amount(text, "%", option.opts[0])
    if not 0 <= value < 100:
        raise click.BadParameter("it is a percentage, from 0 to below 100.")
    if "risk" in str(option.name) and 0 < value < 0.5 and "%" not in text:
        raise click.BadParameter(f"risks are in percent. Write {100 * value:g}, or {text}% if that is meant.")
    return value


_PERCENT: dict[str, Any] = {"metavar": "%", "callback": _percent, "show_default": True}
_COUNT: dict[str, Any] = {"metavar": "N", "type": click.IntRange(1, 10**9)}


def _plan_options(size_required: bool) -> Callable[[F], F]:
    return options(
        click.option("--aql", **_PERCENT, help="The percent defective that should be accepted."),
        click.option("--lq", **_PERCENT, help="The percent defective that should be rejected."),
        click.option("--producer-risk", default="5", **_PERCENT, help="Of rejecting a lot at the AQL."),
        click.option("--consumer-risk", default="10", **_PERCENT, help="Of accepting a lot at the LQ."),
        click.option(
            "--size", "--lot-size", "size", **_COUNT, required=size_required, help="Pieces in the lot."
        ),
        click.option("--zero-acceptance", is_flag=True, help="The smallest plan that allows no failure."),
        click.option("--every-piece", is_flag=True, help="Inspect all; accept if no worse than --aql."),
        click.option("-n", "--sample-size", **_COUNT, help="With --accept: a plan that was agreed."),
        click.option(
            "-c", "--accept", metavar="C", type=click.IntRange(0, 100_000), help="Failures allowed."
        ),
    )


@click.group("lot")
def command() -> None:
    """Plan, inspect and decide a delivery."""


@command.command("plan")
@_plan_options(size_required=False)
@json_option
def plan(as_json: bool, **given: Any) -> int:
    """Work out a sampling plan and its true risks."""
    scheme = choose(**given)
    figures = scheme.to_json()
    if as_json:
        print_json({**figures, "warnings": []})
        return Exit.DONE
    say(scheme.describe())
    for who, name, quality in (
        ("producer", "AQL", scheme.aql_percent),
        ("consumer", "LQ", scheme.lq_percent),
    ):
        if quality is not None:
            say(f"The {who}'s risk at the {name} of {quality:g} % is {figures[f'{who}_risk_percent']:.2f} %.")
    return Exit.DONE


@command.command("new")
@click.argument("name")
@click.option("--supplier", required=True, help="Who delivered it.")
@click.option("--delivery", default="", help="The delivery note's number, or its date.")
@click.option("--recipe", metavar="RECIPE", help="Only runs under its present values count.")
@set_option
@click.option(
    "--retest",
    type=click.Choice(["worst", "latest"]),
    default="worst",
    show_default=True,
    help="Which of a piece's verdicts counts.",
)
@_plan_options(size_required=True)
@store_option
@json_option
def new(
    name: str,
    supplier: str,
    delivery: str,
    recipe: str | None,
    settings: dict[str, Any],
    retest: lots.Retest,
    store: Path,
    as_json: bool,
    **given: Any,
) -> int:
    """Open a lot with its plan and criteria, which cannot be changed afterwards."""
    if settings and not recipe:
        raise InputError(_SET_NEEDS_RECIPE)
    located = recipe and _locate(recipe)
    lots.create(
        store, lots.Lot(name, supplier, choose(**given), delivery, located, retest, settings=settings)
    )
    lot = lots.load(store, name)
    inform(lot.scheme.describe())
    _show(tally(store, lot), as_json)
    return Exit.DONE


def _locate(recipe: str) -> str:
    from protocols import catalogue

    return recipe if recipe in catalogue.recipes() else str(Path(recipe).absolute())


@command.command("run")
@click.argument("name")
@click.option("--rig", required=True, metavar="RIG", help="A rig file, or sim.")
@click.option("--recipe", metavar="RECIPE", help="If the lot names none, or its file has moved.")
@set_option
@click.option("--sample", metavar="ID", help="Test or retest just this piece.")
@click.option("--count", type=click.IntRange(min=1), help="Pause after this many pieces.")
@click.option("--operator", metavar="O", help="Who runs the tests.")
@click.option("--yes", is_flag=True, help="Confirm motion: for one piece, or for all on --rig sim.")
@click.option("--specimen", metavar="NAME", help="With --rig sim, such as mixed-lot.")
@store_option
@json_option
def run(
    name: str,
    recipe: str | None,
    settings: dict[str, Any],
    sample: str | None,
    count: int | None,
    operator: str | None,
    store: Path,
    as_json: bool,
    **given: Any,
) -> int:
    """Inspect piece after piece until the lot is decided.

    Answer no between two pieces to pause. The same command resumes, on any later day.
    """
    from bench.cli.lot_run import Inspection
    from bench.cli.summary import headline

    lot = lots.load(store, name)
    if not (recipe := recipe or lot.recipe):
        raise InputError("This lot names no recipe. Give one with --recipe, such as bearing-6205.")
    inspection = Inspection(store, lot, recipe, {**lot.settings, **settings}, operator, given)
    status = None
    for summary in inspection.runs(sample, count):
        inform(headline(summary))
        if summary["status"] != "completed":
            status = Exit.FAULT
            break
        if summary["verdict"] is None:
            raise InputError(f"{recipe} gives no verdict, so it cannot decide a lot. Give it a requirement.")
    state = inspection.tally()
    if state.decision != "open":
        inform(f"Report: {_write_report(store, state, None)}")
    decided = _show(state, as_json)
    return status or decided


@command.command("show")
@click.argument("name")
@store_option
@json_option
def show(name: str, store: Path, as_json: bool) -> int:
    """A lot's decision, criteria, pieces and changes. Exits with 1 if it is rejected."""
    state = tally(store, lots.load(store, name))
    status, lot = _show(state, as_json), state.lot
    if as_json:
        return status
    about = {"Supplier": lot.supplier, "Delivery": lot.delivery, "Size": lot.scheme.lot_size}
    about |= {"Recipe": lot.recipe, "Plan": lot.scheme.describe()}
    say()
    print_table((), [("", name, value) for name, value in about.items() if value])
    pieces = [
        (p.sample, p.verdict, len(p.trials), shorten((p.deciding or p.trials[-1]).run.reason, 110))
        for p in state.pieces
    ]
    _table(("Piece", "Verdict", "Runs", "Reason"), pieces)
    return status


_signature = options(
    click.option("--operator", "by", required=True, metavar="O", help="Who decides this."),
    click.option("--note", required=True, help="The reason."),
)


@command.command("invalidate")
@click.argument("name")
@click.argument("run")
@click.option("--undo", is_flag=True, help="Take the run back in.")
@_signature
@store_option
@json_option
def invalidate(name: str, run: str, undo: bool, by: str, note: str, store: Path, as_json: bool) -> int:
    """Take a run out of this lot, even one whose folder is damaged or gone."""
    lot = lots.load(store, name)
    rulings.set_validity(store, lot, run, valid=undo, by=by, note=note)
    _show(tally(store, lot), as_json)
    return Exit.DONE


@command.command("confirm")
@click.argument("name")
@click.option("--recipe", metavar="RECIPE", help="In place of the criteria that `lot show` lists.")
@set_option
@_signature
@store_option
@json_option
def confirm(
    name: str, recipe: str | None, settings: dict[str, Any], by: str, note: str, store: Path, as_json: bool
) -> int:
    """Confirm the criteria of a lot of format 1, which did not store them."""
    from bench.config.recipe import load_recipe

    if settings and not recipe:
        raise InputError(_SET_NEEDS_RECIPE)
    lot, criteria = (
        lots.load(store, name),
        Criteria.of_recipe(load_recipe(recipe, settings)) if recipe else None,
    )
    rulings.confirm_criteria(store, lot, criteria, by=by, note=note)
    _show(tally(store, lot), as_json)
    return Exit.DONE


@command.command("list")
@click.option("--supplier", help="Only those whose supplier's name holds this.")
@store_option
@json_option
def list_(supplier: str | None, store: Path, as_json: bool) -> int:
    """Every lot in the store, oldest first."""
    warnings: list[str] = []
    wanted = [
        lot for lot in lots.every(store, warnings) if (supplier or "").casefold() in lot.supplier.casefold()
    ]
    tallies = [tally(store, lot) for lot in wanted]
    found = [state.to_json() for state in tallies]
    if as_json:
        print_json({"lots": found, "warnings": warnings})
        return Exit.DONE
    keys = ("lot", "supplier", "delivery", "size", "sample_size", "inspected", "failed", "decision")
    rows = [
        [
            *(each[key] for key in keys),
            " ".join(["SIMULATED" * state.simulated, *disclosure.qualifiers(state)]),
        ]
        for each, state in zip(found, tallies, strict=True)
    ]
    print_table([*(key.replace("_", " ").capitalize() for key in keys), ""], rows)
    warn(warnings)
    return Exit.DONE


@command.command("report")
@click.argument("name")
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="An .html or .pdf file."
)
@store_option
@json_option
def report(name: str, output: Path | None, store: Path, as_json: bool) -> int:
    """Write the lot's report, by default beside its file in the store."""
    state = tally(store, lots.load(store, name))
    path = _write_report(store, state, output)
    if as_json:
        print_json({**state.to_json(), "report": path})
    else:
        say(str(path))
    return Exit.DONE


def _write_report(store: Path, state: Tally, path: Path | None) -> Path:
    from bench.reports.document import write
    from bench.reports.lot import lot_page

    suffix = f"{'.simulated' * state.simulated}.html"
    path = (path or lots.path_of(store, state.lot.name).with_suffix(suffix)).absolute()
    write(lot_page(state, history(store, state)), path)
    return path


def _show(state: Tally, as_json: bool) -> Exit:
    """The decision, with all that it depends on."""
    if as_json:
        pieces = [
            {"sample": p.sample, "verdict": p.verdict, "runs": [_run_json(trial.run) for trial in p.trials]}
            for p in state.pieces
        ]
        print_json({**state.to_json(), "pieces": pieces})
    else:
        say(f"{state.decision.upper()}{' (SIMULATED)' * state.simulated}  {state.lot.name}: {state.reason}")
        say(f"  Criteria: {state.basis.source}")
        if state.requirements:
            print_table((), [("", "", *row) for row in state.requirements])
        left_out = [(run.run_id, run.verdict, why) for run, why in disclosure.left_out(state)]
        _table(("Not counted", "Verdict", "Why"), left_out)
        keys = ("time", "sample", "change", "by", "why")
        changes = [[each[key] for key in keys] for each in disclosure.changes(state)]
        _table(("Changed", "Piece", "Change", "By", "Why"), changes)
        warn(disclosure.cautions(state))
    return Exit.NOT_PASSED if state.decision == "reject" else Exit.DONE


def _run_json(run: Run) -> dict[str, Any]:
    now = {"status": "missing", "verdict": run.verdict, "reason": run.reason}
    now |= {key: run.summary[key] for key in now if key in run.summary}
    return {"run_id": run.run_id, "started": run.origin.started, **now}


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    if rows:
        say()
        print_table(header, rows)
