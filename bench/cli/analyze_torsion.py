"""`rigbench analyze torsion`."""

from dataclasses import asdict, replace
from typing import Any

import click

from analysis.errors import InputError
from analysis.models.agreement import hold_against
from analysis.outcome import Outcome
from analysis.torsion import Bar, Setup, analyze, judge
from analysis.uncertainty import Accuracy
from bench.cli.analyze import analysis_command
from bench.cli.model_option import model_option
from bench.cli.quantity import guard_band_option, quantity_option
from bench.cli.torsion_columns import find_angle, find_torque
from bench.files import Table
from bench.files.jumps import with_gaps
from protocols.record import Record
from protocols.torsion.evaluate import evaluate_with, setup_of
from protocols.torsion.recipe import Torsion
from protocols.torsion.review import with_choice

_BAR_OPTIONS = {
    "diameter": "diameter_mm",
    "length": "length_mm",
    "bore": "bore_mm",
    "offset": "offset_percent",
}
_FILE_OPTIONS = ("torque", "angle", "torque_unit", "angle_unit", "arm")


def analyse(table: Table, **options: Any) -> Outcome:
    """Peak and failure torque, stiffness and energy; for a bar or tube, modulus, yield and stresses.

    Values may carry a unit, as in --diameter "0.75 in". Options are needed only for what the file does
    not say.
    """
    warnings: list[str] = []
    torque = find_torque(table, options["torque"], options["torque_unit"], options["arm"])
    angle = find_angle(table, torque, options["angle"], options["angle_unit"], warnings)
    torque, angle = with_gaps(table, torque), angle and with_gaps(table, angle)
    outcome = analyze(torque, angle, _amended(Setup(), options))
    outcome.warnings[:0] = warnings
    outcome.results |= {"torque_channel": torque.name, "angle_channel": angle.name if angle else None}
    if options["required"]:
        judge(outcome, options["required"], options["guard_band"] or 0.0)
    elif options["guard_band"]:
        raise InputError("A guard band lies around a limit. Give that with --required.")
    hold_against(outcome, options["model"])
    return outcome


def on_run(record: Record, recipe: Torsion, **options: Any) -> Outcome:
    """The run's own evaluation, with the options in place of what its recipe and rig said."""
    for name in _FILE_OPTIONS:
        if options[name] not in (None, name):
            raise InputError(f"A stored run knows its channels. Leave out --{name.replace('_', '-')}.")
    changes = {"required_torque_nm": "required", "guard_band": "guard_band", "model": "model"}
    recipe = recipe.model_copy(
        update={k: options[name] for k, name in changes.items() if options[name] is not None}
    )
    return evaluate_with(record, recipe, _amended(setup_of(record, recipe), options))


def _amended(setup: Setup, options: dict[str, Any]) -> Setup:
    sizes = asdict(setup.bar) if setup.bar else {}
    sizes |= {key: options[name] for name, key in _BAR_OPTIONS.items() if options[name] is not None}
    if sizes and not {"diameter_mm", "length_mm"} <= set(sizes):
        raise InputError("The results of a bar or tube need both --diameter and --length.")
    setup = replace(setup, bar=Bar(**sizes) if sizes else None, broke=bool(options["broke"]))
    if options["wind_up"] is not None:
        setup = replace(setup, wind_up_deg_per_nm=options["wind_up"], wind_up_uncertainty_deg_per_nm=None)
    if options["drop"] is not None:
        setup = replace(setup, drop_fraction=options["drop"] / 100)
    if options["accuracy"] is not None:
        setup = replace(setup, torque_accuracy=Accuracy(options["accuracy"], basis="stated"))
    return with_choice(setup, options.get("review", {}))


command = analysis_command(
    "torsion",
    analyse,
    click.option("--torque", metavar="CH", help="The torque's name or column number."),
    click.option("--angle", metavar="CH", help="The angle's, or none."),
    click.option("--torque-unit", metavar="U", help='If the file gives none; or a scale, as "100 N*m/V".'),
    click.option("--angle-unit", metavar="U", help="Likewise."),
    quantity_option("--arm", unit="m", help="The lever arm, if the file holds a force."),
    quantity_option("--wind-up", unit="deg/(N*m)", least=0, help="The machine's own twist, to take off."),
    quantity_option("--diameter", unit="mm", help="Of a round bar or tube."),
    quantity_option("--bore", unit="mm", least=0, help="A tube's inside diameter."),
    quantity_option("--length", unit="mm", help="The length over which the angle is measured."),
    quantity_option("--offset", unit="%", help="The plastic shear strain at yield; 0.3 by default."),
    quantity_option("--drop", unit="%", least=1, most=99, help="The loss of load that fails; 10 by default."),
    click.option("--broke", is_flag=True, default=None, help="It broke where the record ends."),
    quantity_option("--accuracy", unit="%", most=100, help="The torque's limit of error; 1 is assumed."),
    quantity_option("--required", unit="N*m", help="Give a verdict against this torque."),
    guard_band_option,
    model_option,
    on_run=on_run,
)
