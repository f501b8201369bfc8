"""Twist a specimen: to failure, to a proof torque, or in cycles."""

from protocols.procedure import Procedure
from protocols.torsion.compared import compared, remarks
from protocols.torsion.evaluate import evaluate
from protocols.torsion.file_analysis import FILE_ANALYSIS
from protocols.torsion.live import charts
from protocols.torsion.recipe import Torsion, needs
from protocols.torsion.report import curve, sections
from protocols.torsion.review import REVIEWER
from protocols.torsion.steps import apply_loads, run

PROCEDURE = Procedure(
    name="torsion",
    stand="torsion",
    recipe=Torsion,
    needs=needs,
    run=run,
    evaluate=evaluate,
    headline=(
        "failure_torque_nm",
        "strength_at_least_nm",
        "peak_torque_nm",
        "angle_at_failure_deg",
        "stiffness_nm_per_deg",
        "failure_mode",
    ),
    not_criteria=("model", "max_slack_deg"),
    reviewer=REVIEWER,
    required=dict.fromkeys(("failure_torque_nm", "strength_at_least_nm"), "required_torque_nm"),
    report=sections,
    curve=curve,
    compared=compared,
    remarks=remarks,
    apply_loads=apply_loads,
    live=charts,
    stop_advice="The specimen may still be loaded: jog back (F3) before you touch it.",
    note_choices={
        "Fracture": ("teeth sheared", "hub split", "flat shear", "helical (brittle)", "slipped in the grip")
    },
    file_analysis=FILE_ANALYSIS,
)
