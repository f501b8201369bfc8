"""The figures of the gear report."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis import units
from analysis.gear.assessment import Detail
from analysis.gear.outlook import GearOutlook
from analysis.gear.severity import factor
from analysis.gear.spectra import Waterfall
from analysis.gear.train import Gear
from bench.reports.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, figure, panels, thin

_MARKS = (ORANGE, GREEN, PURPLE, RED)
_TRENDS = {
    "rms_m_s2": "RMS, m/s²",
    "velocity_mm_s": "Velocity, mm/s",
    "tooth_score": "Tooth score",
    "fm4": "FM4",
    "na4": "NA4",
    "oil_degc": "Oil, °C",
}


def averages(detail: Detail) -> Figure:
    survey = detail.examined.survey
    drawing, grid = panels(len(survey.train.gears), height_in=1.7 * len(survey.train.gears))
    for axes, gear in zip(grid, survey.train.gears, strict=True):
        turn = survey.shaft_average(gear.shaft, detail.channel)
        teeth = 1 + np.arange(len(turn.average)) * gear.teeth / len(turn.average)
        axes.plot(*thin(teeth, turn.average), color="#c3c8d1", linewidth=0.5)
        axes.plot(*thin(teeth, turn.residual), color=BLUE, linewidth=0.7)
        for tooth in _suspects(detail, gear):
            axes.axvspan(tooth - 0.25, tooth + 1, color=RED, alpha=0.18, linewidth=0)
            axes.annotate(f" {tooth}", (tooth + 1, 0.88), xycoords=("data", "axes fraction"), color=RED)
        axes.set(xlim=(0.5, gear.teeth + 1), ylabel=f"Average {_unit(detail)}")
        _tooth_axis(axes, gear)
    return drawing


def pair_map(detail: Detail, stage: int) -> Figure:
    survey = detail.examined.survey
    driver, driven = survey.train.stages[stage].gears
    height_in = float(np.clip(0.8 + 5 * driver.teeth / driven.teeth, 2.9, 4.2))
    drawing, axes = figure(_tooth_label(driven), _tooth_label(driver), height_in)
    extent = (0.5, driven.teeth + 0.5, 0.5, driver.teeth + 0.5)
    heights = survey.pair_heights(stage, detail.channel)
    image = axes.imshow(
        heights, "viridis", origin="lower", extent=extent, aspect="auto", interpolation="none"
    )
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(10, integer=True, steps=[1, 2, 5, 10]))
    for tooth in _suspects(detail, driver):
        axes.plot(0.5, tooth, ">", color=RED, clip_on=False)
    for tooth in _suspects(detail, driven):
        axes.plot(tooth, 0.5, "^", color=RED, clip_on=False)
    drawing.colorbar(image, label=f"Impulse height {_unit(detail)}")
    return drawing


def life(outlooks: Sequence[GearOutlook]) -> Figure:
    drawing, grid = panels(len(outlooks), height_in=1.6 * len(outlooks))
    for axes, outlook in zip(grid, outlooks, strict=True):
        teeth, forecast = np.arange(1, outlook.gear.teeth + 1), outlook.forecast
        if forecast:
            axes.fill_between(
                teeth, forecast.low, forecast.high, step="mid", color=BLUE, alpha=0.15, linewidth=0
            )
            axes.plot(teeth, forecast.hours_left, "o", markersize=3)
        else:
            axes.bar(teeth, outlook.severity, color=BLUE)
        axes.set(ylabel="Hours left" if forecast else "Impulse ratio", ylim=(0, None))
        _tooth_axis(axes, outlook.gear)
    return drawing


def order_spectrum(detail: Detail) -> Figure:
    survey = detail.examined.survey
    drawing, axes = figure("Order of the first shaft", f"Amplitude {_unit(detail)}")
    meshes = [float(stage.mesh_order) for stage in survey.train.stages]
    spectrum = survey.spectra[detail.channel]
    top = min(8.5 * max(meshes), float(spectrum.orders[-1]))
    for shown, colour, label in ((detail.baseline, GREY, "Baseline"), (detail.examined, BLUE, "This survey")):
        if shown:
            orders, amplitudes = shown.survey.spectra[detail.channel].peaks(1200, top)
            scale = factor(shown.survey.units[detail.channel], survey.units[detail.channel]) or 1.0
            axes.semilogy(orders, scale * amplitudes, color=colour, linewidth=0.6, label=label, alpha=0.8)
    for stage, order in enumerate(meshes):
        marks = np.arange(order, top, order)
        style: dict[str, Any] = {"color": _MARKS[stage % len(_MARKS)], "label": f"Mesh {stage + 1}"}
        axes.plot(marks, 0 * marks + 0.98 - 0.04 * stage, "v", transform=axes.get_xaxis_transform(), **style)
    peak = float(spectrum.amplitudes.max())
    axes.set(xlim=(0, top), ylim=(max(float(np.quantile(spectrum.amplitudes, 0.2)), 1e-5 * peak), 5 * peak))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False)
    return drawing


def cepstrum(detail: Detail) -> Figure:
    survey = detail.examined.survey
    drawing, axes = figure("Quefrency, turns of the first shaft", "dB", 2.2)
    turns, level = survey.spectra[detail.channel].cepstrum()
    periods = [1 / float(gear.order) for gear in survey.train.shafts]
    shown = (turns > 0.3 * min(periods)) & (turns < 2.3 * max(periods))
    axes.plot(*thin(turns[shown], level[shown]), linewidth=0.7)
    for shaft, period in enumerate(periods):
        colour = _MARKS[shaft % len(_MARKS)]
        axes.axvline(period, color=colour, linewidth=4, alpha=0.25, zorder=0, label=f"Shaft {shaft + 1}")
    axes.legend(frameon=False)
    return drawing


def waterfall(run_up: Waterfall) -> Figure:
    drawing, axes = figure("Frequency, Hz", "Speed, rpm", 3.4)
    level = 20 * np.log10(run_up.amplitudes / (run_up.amplitudes.max() + 1e-300) + 1e-9)
    image = axes.pcolormesh(run_up.frequencies_hz, run_up.rpm, level, vmin=-60, cmap="magma", rasterized=True)
    axes.grid(False)
    drawing.colorbar(image, label="dB below the highest line")
    return drawing


def trends(surveys: Sequence[Mapping[str, Any]]) -> Figure:
    """A line for each operating point, since levels at different ones cannot be compared."""
    drawing, grid = panels(2, 3, height_in=4.0, sharex=True)
    scale, unit = (1, "h") if surveys[-1]["running_hours"] > 0.1 else (3600, "s")
    for speed, load in dict.fromkeys((row["set_rpm"], row["load_nm"]) for row in surveys):
        rows = [row for row in surveys if (row["set_rpm"], row["load_nm"]) == (speed, load)]
        for axes, key in zip(grid, _TRENDS, strict=True):
            values = np.array([row[key] for row in rows], dtype=float)
            times = [scale * row["running_hours"] for row in rows]
            axes.plot(times, values, "o-", markersize=3, linewidth=0.8, label=f"{speed:g} rpm, {load:g} N·m")
    for axes, (key, label) in zip(grid, _TRENDS.items(), strict=True):
        highest = max(row[key] or 0 for row in surveys)
        axes.set(ylabel=label, ylim=(0, 1.15 * max(highest, 1)))
    grid[2].axhline(1, color=RED, linewidth=0.8, linestyle="--")
    grid[4].set_xlabel(f"Running time, {unit}")
    drawing.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, fontsize=8)
    return drawing


def _suspects(detail: Detail, gear: Gear) -> list[int]:
    return [suspect.tooth for suspect in detail.examined.found.suspects if suspect.gear == gear]


def _unit(detail: Detail) -> str:
    unit = detail.examined.survey.units[detail.channel]
    return f"({units.pretty(unit)})" if unit else ""


def _tooth_label(gear: Gear) -> str:
    return f"Tooth of {gear} (shaft {gear.shaft + 1})"


def _tooth_axis(axes: Axes, gear: Gear) -> None:
    axes.set_xlabel(_tooth_label(gear))
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, steps=[1, 2, 5, 10]))
    axes.set_xticks(range(1, gear.teeth + 1), minor=True)
