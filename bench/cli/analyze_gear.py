"""`rigbench analyze gear`: speed, mesh, suspect teeth, change and life, from a recording."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from analysis import units
from analysis.errors import InputError
from analysis.gear.assessment import STEADY, assess, speed_span
from analysis.gear.baseline import Examined
from analysis.gear.outlook import Spell, StageRating, add_outlook
from analysis.gear.severity import BOUNDARIES_MM_S
from analysis.gear.spectra import waterfall
from analysis.gear.survey import Survey
from analysis.gear.train import Train
from analysis.outcome import Outcome
from bench.cli.analyze import analysis_command
from bench.cli.gear_channels import Choice, last_survey
from bench.cli.quantity import quantity_option, vibration_unit_option
from bench.config.recipe import load_recipe
from bench.files import Table
from protocols.gear.recipe import GearTest

_CALIBRATION_ERROR_PERCENT = 20.0


def analyse(table: Table, *, baseline: Path | None, recipe: Path | None, **given: Any) -> Outcome:
    """Find what changed in a gearbox, and on which tooth.

    Give --teeth, and --tach with --ppr or else --rpm. Tooth 1 of every gear is in mesh from the first pulse.
    """
    table, about = last_survey(table)
    plan = _recipe(recipe) if recipe else None
    choice = _choice(given, {**about, **({"teeth": plan.teeth} if plan else {})})
    survey = choice.survey(table)
    examined = Examined.of(survey, _load_nm(given["load"], about))
    reference = _baseline(table, baseline, choice, about, given["baseline_load"]) if baseline else None
    outcome = assess(
        examined, reference, group=given["iso_group"] or (plan.machine_group if plan else "2-rigid")
    )
    if speed_span(survey) > STEADY:
        outcome.detail.waterfall = waterfall(choice.vibrations(table)[outcome.detail.channel], survey.angle)
    ratings, hours = _ratings(plan, survey, given["tooth_force"]), given["hours_run"]
    if ratings and hours is None:
        outcome.warnings.append("With no --hours-run, the gears are taken to be new.")
    add_outlook(outcome, survey.train, [Spell.of(survey, hours or 0.0, examined.load_nm, ratings)], ratings)
    return outcome


def _choice(given: Mapping[str, Any], about: Mapping[str, Any]) -> Choice:
    """The options, filled in from what a stored run says of itself."""
    teeth, rpm = given["teeth"] or about.get("teeth"), given["rpm"]
    if not teeth:
        raise InputError("Give the stages with --teeth, driver first, such as --teeth 32:96,48:80.")
    stored = about if "set_rpm" in about and rpm is None else {}
    index = given["index"] or [part for part in stored.get("index", "").split(",") if part]
    tach = given["tach"] or stored.get("tach")
    return Choice(Train.parse(str(teeth)), given["channel"], tach, given["ppr"], rpm, given["unit"], index)


def _baseline(
    table: Table, source: Path, choice: Choice, like: Mapping[str, Any], load_nm: float | None
) -> Examined:
    try:
        other, about = last_survey(table.open_other(source), like)
        return Examined.of(choice.survey(other), _load_nm(load_nm, about))
    except InputError as error:
        raise InputError(f"The baseline: {error}") from error


def _recipe(path: Path) -> GearTest:
    recipe = load_recipe(path).values
    if not isinstance(recipe, GearTest):
        raise InputError(f"{path} is not a gear recipe. Give --recipe one like gear-pair.")
    return recipe


def _ratings(recipe: GearTest | None, survey: Survey, newtons: float | None) -> dict[int, StageRating]:
    if newtons is None:
        return {}
    if recipe is None or not recipe.life or recipe.train != survey.train:
        raise InputError(
            "--tooth-force needs the gears' rating: a --recipe with these teeth and a [[life]] table."
        )
    if len(survey.names) > 1 or not units.compatible(survey.units[0], "m/s^2"):
        raise InputError("--tooth-force calibrates one accelerometer. Give one --channel, and its --unit.")
    return {
        life.stage - 1: life.rated(survey.names[0], newtons, _CALIBRATION_ERROR_PERCENT)
        for life in recipe.life
    }


def _load_nm(given: float | None, about: Mapping[str, Any]) -> float | None:
    stated = about.get("load_nm")
    return float(stated) if given is None and isinstance(stated, int | float) else given


command = analysis_command(
    "gear",
    analyse,
    click.option(
        "--teeth", metavar="A:B,C:D", help="The stages from the tachometer's shaft on, driver first."
    ),
    click.option("--channel", metavar="CH", multiple=True, help="A vibration; repeatable. By default, all."),
    vibration_unit_option,
    click.option("--tach", metavar="CH", help="The tachometer's pulses."),
    click.option("--ppr", type=click.IntRange(1, 100_000), metavar="N", help="Pulses a turn; 1 by default."),
    quantity_option("--rpm", unit="rpm", least=1, help="With no tachometer: the first shaft's, within 4 %."),
    click.option(
        "--index", metavar="CH@SHAFT", multiple=True, help="A pulse each turn, to number teeth from."
    ),
    click.option("--baseline", type=click.Path(path_type=Path), help="A reference file or run."),
    quantity_option("--load", unit="N*m", least=0, help="The brake's torque."),
    quantity_option("--baseline-load", unit="N*m", least=0, help="The same for the baseline."),
    click.option(
        "--iso-group",
        type=click.Choice(list(BOUNDARIES_MM_S)),
        help="For the ISO 20816 zone; 2-rigid by default.",
    ),
    click.option(
        "--recipe", type=click.Path(path_type=Path), help="A gear recipe, for its teeth and rating."
    ),
    quantity_option(
        "--tooth-force",
        unit="N/(m/s^2)",
        metavar="K",
        help="For hours: newtons on the tooth for each m/s^2 of impulse.",
    ),
    quantity_option("--hours-run", unit="h", least=0, help="The time already run like this."),
)
