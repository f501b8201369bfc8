"""The figures of the gear report."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from analysis import units
from analysis.gear.assessment import Detail
from analysis.gear.outlook import GearOutlook
from analysis.gear.severity import factor
from analysis.gear.spectra import Waterfall
from analysis.gear.train import Gear
from protocols.views import (
    Area,
    Axis,
    Bars,
    Chart,
    Colour,
    HeatMap,
    Labels,
    Layer,
    Lines,
    Plot,
    Series,
    Spans,
)

_MARKS: tuple[Colour, ...] = ("orange", "green", "purple", "red")
_TRENDS = {
    "rms_m_s2": "RMS, m/s²",
    "velocity_mm_s": "Velocity, mm/s",
    "tooth_score": "Tooth score",
    "fm4": "FM4",
    "na4": "NA4",
    "oil_degc": "Oil, °C",
}


def averages(detail: Detail, caption: str) -> Plot:
    survey, charts = detail.examined.survey, []
    for gear in survey.train.gears:
        turn, suspects = survey.shaft_average(gear.shaft, detail.channel), _suspects(detail, gear)
        teeth = 1 + np.arange(len(turn.average)) * gear.teeth / len(turn.average)
        layers: list[Layer] = [
            Series(teeth, turn.average, "thin", colour="pale"),
            Series(teeth, turn.residual, "thin", colour="blue"),
            Spans([(tooth - 0.25, tooth + 1) for tooth in suspects], colour="red"),
            Labels(
                [(tooth + 0.4, float(turn.average.max()), str(tooth)) for tooth in suspects], colour="red"
            ),
        ]
        charts.append(Chart(_teeth(gear, 1.0), f"TSA {_unit(detail)}", layers))
    return Plot(charts, caption, height_in=1.6)


def pair_map(detail: Detail, stage: int, caption: str) -> Plot:
    survey = detail.examined.survey
    driver, driven = survey.train.stages[stage].gears
    x, y = (np.arange(1, gear.teeth + 1) for gear in (driven, driver))
    rows, columns = _suspects(detail, driver), _suspects(detail, driven)
    layers: list[Layer] = [
        HeatMap(x, y, survey.pair_heights(stage, detail.channel), label=f"Impulse height {_unit(detail)}"),
        Series([1] * len(rows), rows, None, "right", colour="red"),
        Series(columns, [1] * len(columns), None, "up", colour="red"),
    ]
    height_in = float(np.clip(0.4 + 5 * driver.teeth / driven.teeth, 2.5, 3.8))
    return Plot([Chart(_teeth(driven), _teeth(driver), layers)], caption, height_in=height_in)


def life(outlooks: Sequence[GearOutlook], caption: str) -> Plot:
    charts = []
    for outlook in outlooks:
        teeth, forecast = np.arange(1, outlook.gear.teeth + 1), outlook.forecast
        layers: list[Layer] = [Bars(teeth, outlook.severity, width=0.8)]
        if forecast:
            edges = np.repeat(teeth, 2) + np.tile([-0.5, 0.5], len(teeth))
            band = np.repeat([*forecast.low, *forecast.high[::-1]], 2)
            layers = [
                Area([*edges, *edges[::-1]], band, colour="blue"),
                Series(teeth, forecast.hours_left, None, "point"),
            ]
        charts.append(
            Chart(
                _teeth(outlook.gear), Axis("Hours left" if forecast else "Impulse ratio", (0, None)), layers
            )
        )
    return Plot(charts, caption, height_in=1.5)


def order_spectrum(detail: Detail, caption: str) -> Plot:
    survey = detail.examined.survey
    meshes = [float(stage.mesh_order) for stage in survey.train.stages]
    spectrum = survey.spectra[detail.channel]
    top, peak = min(8.5 * max(meshes), float(spectrum.orders[-1])), float(spectrum.amplitudes.max())
    layers: list[Layer] = []
    for shown, label in ((detail.baseline, "Baseline"), (detail.examined, "This survey")):
        if shown:
            orders, amplitudes = shown.survey.spectra[detail.channel].peaks(1200, top)
            scale = factor(shown.survey.units[detail.channel], survey.units[detail.channel]) or 1.0
            colour: Colour = "blue" if shown is detail.examined else "grey"
            layers.append(Series(orders, scale * amplitudes, "thin", colour=colour, label=label))
    for (stage, order), colour in zip(enumerate(meshes, 1), cycle(_MARKS)):
        marks = np.arange(order, top, order)
        heights = np.full(len(marks), 5 * peak / 1.35**stage)
        layers.append(Series(marks, heights, None, "down", colour=colour, label=f"Mesh {stage}"))
    floor = max(float(np.quantile(spectrum.amplitudes, 0.2)), 1e-5 * peak)
    y = Axis(f"Amplitude {_unit(detail)}", (floor, 5 * peak), log=True)
    return Plot([Chart(Axis("Order of the first shaft", (0, top)), y, layers)], caption, height_in=2.9)


def cepstrum(detail: Detail, caption: str) -> Plot:
    survey = detail.examined.survey
    turns, level = survey.spectra[detail.channel].cepstrum()
    periods = [1 / float(gear.order) for gear in survey.train.shafts]
    shown = (turns > 0.3 * min(periods)) & (turns < 2.3 * max(periods))
    layers: list[Layer] = [Series(turns[shown], level[shown], "thin")]
    for (shaft, period), colour in zip(enumerate(periods, 1), cycle(_MARKS)):
        layers.append(Lines([period], line="wide", colour=colour, label=f"Shaft {shaft}"))
    return Plot([Chart("Quefrency, turns of the first shaft", "dB", layers)], caption, height_in=2.0)


def waterfall(run_up: Waterfall, caption: str) -> Plot:
    level = 20 * np.log10(np.maximum(run_up.amplitudes / (run_up.amplitudes.max() + 1e-300), 1e-3))
    layer = HeatMap(run_up.frequencies_hz, run_up.rpm, level, label="dB below the highest line")
    return Plot([Chart("Frequency, Hz", "Speed, rpm", [layer])], caption)


def trends(surveys: Sequence[Mapping[str, Any]], caption: str) -> Plot:
    """A line for each operating point, since levels at different ones cannot be compared."""
    scale, unit = (1, "h") if surveys[-1]["running_hours"] > 0.1 else (3600, "s")
    charts = []
    for key, title in _TRENDS.items():
        layers: list[Layer] = [Lines(y=[1] if key == "tooth_score" else [])]
        for speed, load in dict.fromkeys((row["set_rpm"], row["load_nm"]) for row in surveys):
            rows = [row for row in surveys if (row["set_rpm"], row["load_nm"]) == (speed, load)]
            times, values = np.array([(row["running_hours"], row[key]) for row in rows], dtype=float).T
            layers.append(Series(scale * times, values, marker="point", label=f"{speed:g} rpm, {load:g} N·m"))
        highest = max(row[key] or 0 for row in surveys)
        charts.append(Chart(f"Running time, {unit}", Axis(title, (0, 1.15 * max(highest, 1))), layers))
    return Plot(charts, caption, 3, 1.8)


def _suspects(detail: Detail, gear: Gear) -> list[int]:
    return [suspect.tooth for suspect in detail.examined.found.suspects if suspect.gear == gear]


def _unit(detail: Detail) -> str:
    unit = detail.examined.survey.units[detail.channel]
    return f"({units.pretty(unit)})" if unit else ""


def _teeth(gear: Gear, beyond: float = 0.5) -> Axis:
    return Axis(f"Tooth of {gear} (shaft {gear.shaft + 1})", (0.5, gear.teeth + beyond), integer=True)
