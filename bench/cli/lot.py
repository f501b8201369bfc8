"""`rigbench lot`: plan, inspect and decide a delivery."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import click

from analysis.errors import InputError
from bench.cli.common import (
    Exit,
    inform,
    json_option,
    options,
    print_json,
    print_table,
    say,
    store_option,
    warn,
)
from bench.cli.quantity import amount
from bench.lots import lot as lots
from bench.lots.scheme import choose
from bench.lots.tally import Tally, history, tally

_MOST_TRIES = 2
"""Of one piece in a row of runs that nobody is asked about."""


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
_plan_options = options(
    click.option("--aql", **_PERCENT, help="The percent defective that should be accepted."),
    click.option("--lq", **_PERCENT, help="The percent defective that should be rejected."),
    click.option("--producer-risk", default="5", **_PERCENT, help="Of rejecting a lot at the AQL."),
    click.option("--consumer-risk", default="10", **_PERCENT, help="Of accepting a lot at the LQ."),
    click.option("--size", "--lot-size", "size", **_COUNT, help="Pieces in the lot."),
    click.option("--zero-acceptance", is_flag=True, help="The smallest plan that allows no failure."),
    click.option("--every-piece", is_flag=True, help="Inspect all; accept if no worse than --aql."),
    click.option("-n", "--sample-size", **_COUNT, help="With --accept: a plan that was agreed."),
    click.option("-c", "--accept", metavar="C", type=click.IntRange(0, 100_000), help="Failures allowed."),
)


@click.group("lot")
def command() -> None:
    """Plan, inspect and decide a delivery."""


@command.command("plan")
@_plan_options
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
@click.option("--recipe", metavar="RECIPE", help="Only runs of this recipe count.")
@click.option(
    "--retest",
    type=click.Choice(["worst", "latest"]),
    default="worst",
    show_default=True,
    help="Which of a piece's verdicts counts.",
)
@_plan_options
@store_option
@json_option
def new(
    name: str,
    supplier: str,
    delivery: str,
    recipe: str | None,
    retest: lots.Retest,
    store: Path,
    as_json: bool,
    **given: Any,
) -> int:
    """Open a lot with its plan, which cannot be changed afterwards."""
    if given["size"] is None:
        raise InputError("Give the number of pieces in the lot with --size.")
    lot = lots.Lot(name, supplier, choose(**given), delivery, recipe and _locate(recipe), retest)
    lots.create(store, lot)
    inform(lot.scheme.describe())
    _show(tally(store, lot), as_json)
    return Exit.DONE


def _locate(recipe: str) -> str:
    from bench.config.recipe import load_recipe
    from protocols import catalogue

    load_recipe(recipe)
    return recipe if recipe in catalogue.recipes() else str(Path(recipe).absolute())


@command.command("run")
@click.argument("name")
@click.option("--rig", required=True, metavar="RIG", help="A rig file, or sim.")
@click.option("--recipe", metavar="RECIPE", help="If the lot names none, or its file has moved.")
@click.option("--sample", metavar="ID", help="Test or retest just this piece.")
@click.option("--count", type=click.IntRange(min=1), help="Pause after this many pieces.")
@click.option("--operator", metavar="O", help="Who runs the tests.")
@click.option("--yes", is_flag=True, help="Your word to move: for one piece, or for all on --rig sim.")
@click.option("--specimen", metavar="NAME", help="With --rig sim, such as mixed-lot.")
@store_option
@json_option
def run(
    name: str,
    recipe: str | None,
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
    from bench import api
    from bench.cli.summary import headline
    from bench.cli.terminal import Terminal
    from bench.engine.operator import Prompt

    lot, terminal = lots.load(store, name), Terminal()
    recipe = _recipe_for(lot, recipe)
    count = 1 if sample or (given["yes"] and given["rig"] != "sim") else count
    simulated = _is_simulated(given["rig"])
    run_piece = partial(api.run, recipe, store=store, person=terminal, observer=terminal.observe, **given)
    state, tries = tally(store, lot, simulated), Counter[str]()
    while tries.total() != count and (sample or state.decision == "open"):
        piece = sample or state.next_sample
        inform(f"Lot {name}: {state.reason}")
        if given["yes"] and tries[piece] == _MOST_TRIES:
            break
        if not given["yes"] and not terminal.ask(Prompt("offer", f"Test {piece} now? No pauses the lot.")):
            break
        labels = {"lot": name, "operator": operator, "supplier": lot.supplier}
        summary = run_piece(sample=piece, labels=labels)
        inform(headline(summary))
        state = tally(store, lot, simulated)
        tries[piece] += 1
        if summary["status"] != "completed":
            _show(state, as_json)
            return Exit.FAULT
        if summary["verdict"] is None:
            raise InputError(f"{recipe} gives no verdict, so it cannot decide a lot. Give it a requirement.")
    if state.decision != "open":
        inform(f"Report: {_write_report(store, state, None)}")
    return _show(state, as_json)


def _is_simulated(rig: str) -> bool:
    from bench.config.rig import load_rig

    return rig == "sim" or load_rig(Path(rig)).simulated


def _recipe_for(lot: lots.Lot, given: str | None) -> str:
    if given and lot.recipe and Path(given).stem != Path(lot.recipe).stem:
        raise InputError(
            f"The lot {lot.name!r} counts only runs of {Path(lot.recipe).stem}. Use that recipe."
        )
    if recipe := given or lot.recipe:
        return recipe
    raise InputError("This lot names no recipe. Give one with --recipe, such as bearing-6205.")


@command.command("show")
@click.argument("name")
@store_option
@json_option
def show(name: str, store: Path, as_json: bool) -> int:
    """A lot's count, its pieces and its decision. Exits with 1 if it is rejected."""
    state = tally(store, lots.load(store, name))
    status, lot = _show(state, as_json), state.lot
    if as_json:
        return status
    about = {"Supplier": lot.supplier, "Delivery": lot.delivery, "Size": lot.scheme.lot_size}
    about |= {"Recipe": lot.recipe, "Plan": lot.scheme.describe()}
    print_table((), [("", name, value) for name, value in about.items() if value])
    if state.pieces:
        say()
        rows = [
            (p.sample, p.verdict, len(p.runs), (p.deciding or p.runs[-1])["reason"]) for p in state.pieces
        ]
        print_table(("Piece", "Verdict", "Runs", "Reason"), [(*row[:3], row[3][:90]) for row in rows])
    return status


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
    found = [tally(store, lot).to_json() for lot in wanted]
    if as_json:
        print_json({"lots": found, "warnings": warnings})
        return Exit.DONE
    keys = ("lot", "supplier", "delivery", "size", "sample_size", "inspected", "failed", "decision")
    rows = [[*(each[key] for key in keys), "SIMULATED" * each["simulated"]] for each in found]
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
    if as_json:
        keys = ("run_id", "started", "status", "verdict", "reason")
        pieces = [
            {
                "sample": p.sample,
                "verdict": p.verdict,
                "runs": [{key: r[key] for key in keys} for r in p.runs],
            }
            for p in state.pieces
        ]
        print_json({**state.to_json(), "pieces": pieces})
    else:
        say(f"{state.decision.upper()}{' (SIMULATED)' * state.simulated}  {state.lot.name}: {state.reason}")
        warn(state.warnings)
    return Exit.NOT_PASSED if state.decision == "reject" else Exit.DONE
