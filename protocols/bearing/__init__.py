"""Incoming inspection of a rolling bearing: a checklist, then vibration by the method of ISO 15242."""

from protocols.bearing.evaluate import evaluate
from protocols.bearing.file_analysis import FILE_ANALYSIS
from protocols.bearing.live import charts
from protocols.bearing.recipe import BearingInspection, needs
from protocols.bearing.report import curve, sections
from protocols.bearing.steps import run
from protocols.procedure import Procedure

PROCEDURE = Procedure(
    name="bearing",
    stand="bearing",
    recipe=BearingInspection,
    needs=needs,
    run=run,
    evaluate=evaluate,
    headline=("band_velocity_um_s", "vibration_class", "defect"),
    not_criteria=("temperature_range_degc", "acceleration_reference_m_s2"),
    allowed={"band_velocity_um_s": "band_limit_um_s"},
    report=sections,
    curve=curve,
    report_only=(
        *("band_edges_hz", "acceleration_band_hz", "class_source", "quantity"),
        *("diagnosis", "evidence", "orders"),
    ),
    live=charts,
    file_analysis=FILE_ANALYSIS,
)
