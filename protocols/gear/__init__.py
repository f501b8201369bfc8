"""Vibration surveys of a gearbox: steps of speed and load, a run-up, and an endurance campaign."""

from protocols.gear.evaluate import evaluate
from protocols.gear.file_analysis import FILE_ANALYSIS
from protocols.gear.live import charts
from protocols.gear.recipe import GearTest, needs
from protocols.gear.report import curve, sections
from protocols.gear.steps import run
from protocols.procedure import Procedure

PROCEDURE = Procedure(
    name="gear",
    stand="gear",
    recipe=GearTest,
    needs=needs,
    run=run,
    evaluate=evaluate,
    headline=("velocity_mm_s", "hours_left", "suspect_teeth", "rpm", "changed"),
    report=sections,
    curve=curve,
    report_only=("spectrum_change_db",),
    live=charts,
    file_analysis=FILE_ANALYSIS,
)
