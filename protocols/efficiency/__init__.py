"""A transmission's efficiency over a map of speeds and brake steps."""

from analysis.efficiency import HEADLINE
from protocols.efficiency.evaluate import evaluate
from protocols.efficiency.live import charts
from protocols.efficiency.recipe import DriveEfficiency, needs
from protocols.efficiency.report import curve, sections
from protocols.efficiency.steps import run
from protocols.procedure import Procedure

PROCEDURE = Procedure(
    "efficiency",
    "efficiency",
    DriveEfficiency,
    needs,
    run,
    evaluate,
    HEADLINE,
    not_criteria=("model",),
    required={"efficiency": "required_efficiency"},
    report=sections,
    curve=curve,
    live=charts,
)
