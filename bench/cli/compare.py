"""`rigbench compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from analysis.errors import InputError
from bench.cli.common import Exit, inform, json_option, print_json, print_table, say, warn
from bench.cli.model_option import model_option, read_model
from bench.cli.quantity import amount
from bench.cli.selecting import select, selecting_options, share

if TYPE_CHECKING:
    from analysis.outcome import Outcome
    from bench.comparison.selection import Selection

_LARGEST_SHARE = 2.0


@click.command("compare")
@click.argument("names", nargs=-1, metavar="A [B]")
@click.option("--requirement", metavar="X", help="The least that passes; by default the runs' own.")
@click.option("--at-most", metavar="X", help="The most that passes.")
@click.option("--margin", metavar="X", help="Test for equivalence within this: 15, '15 N*m' or 5%.")
@click.option("--scatter", metavar="PERCENT", help="Plan further tests for this coefficient of variation.")
@model_option
@click.option("--model-b", callback=read_model, metavar="SPEC", help="B's model, where it is not A's.")
@click.option("--report", type=click.Path(dir_okay=False, path_type=Path), help="Write HTML or PDF here.")
@json_option
@selecting_options
def command(
    names: tuple[str, ...],
    requirement: str | None,
    at_most: str | None,
    margin: str | None,
    scatter: str | None,
    model: dict[str, Any] | None,
    model_b: dict[str, Any] | None,
    report: Path | None,
    as_json: bool,
    **choice: Any,
) -> Exit:
    """Compare group B with group A, or describe one group.

    \b
      rigbench compare production prototype --report comparison.html
      rigbench compare old new --file results.csv --value torque --by design

    In a table, write >500 for a specimen that had not broken at 500. Without --value and --by, A and B
    are columns.
    """
    from analysis.models.specimen import Specimen
    from bench.comparison import Question, compare_selection, write_report

    if len(names) > 2:
        raise InputError("Compare two groups at a time. Put a name that has spaces in quotes.")
    selection = select(names, choice)
    for group, table in zip(selection.groups, (model, model_b or model), strict=False):
        group.specimen = Specimen.from_table(table) if table else group.specimen
    relative = margin is not None and margin.strip().endswith("%") and selection.unit != "%"
    question = Question(
        at_least=_amount(requirement, selection, "--requirement"),
        at_most=_amount(at_most, selection, "--at-most"),
        margin=None if relative else _amount(margin, selection, "--margin"),
        margin_share=share(margin, "--margin") if margin and relative else None,
        scatter=None if scatter is None else share(scatter, "--scatter"),
    )
    outcome = compare_selection(selection, question)
    if report:
        write_report(outcome, report)
        inform(f"Report: {report}")
    if as_json:
        print_json({**outcome.results, "warnings": outcome.warnings})
    else:
        _print(outcome)
    return Exit.DONE


def _amount(text: str | None, selection: "Selection", option: str) -> float | None:
    if text is None:
        return None
    if "%" in text and not selection.unit and selection.groups[0].sample.values.mean() > _LARGEST_SHARE:
        raise InputError(f"{option}: the values have no unit, and are no shares of 1. Leave out the %.")
    return amount(text, selection.unit, option)


def _print(outcome: "Outcome") -> None:
    from bench.reports.comparison_tables import contrast_rows, group_table

    results = outcome.results
    word = " ".join(
        filter(None, [(results["conclusion"] or "").upper(), "(SIMULATED)" * results["simulated"]])
    )
    say(f"{word}  {outcome.reason}".lstrip())
    say()
    table = group_table(outcome)
    print_table(table.header, table.rows)
    if rows := contrast_rows(outcome):
        say()
        print_table((), rows)
    if results.get("more_specimens"):
        say(f"\n{results['more_specimens']['advice']}")
    warn(outcome.warnings)
