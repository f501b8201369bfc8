"""The report of a gear survey or campaign."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from analysis.gear.assessment import Detail
from analysis.gear.outlook import about
from analysis.outcome import Outcome
from protocols.formatting import against_time, records_table, results_table
from protocols.gear import plots
from protocols.views import Axis, Block, Chart, Section, Series, Text

_MAIN = (
    *("rpm", "mesh_hz", "velocity_mm_s", "iso_zone", "changed", "changed_shafts"),
    *("running_hours", "endurance_hours"),
)
_LISTED_SURVEYS = 24


def sections(outcome: Outcome) -> list[Section]:
    detail, results = outcome.detail, outcome.results
    if detail is None:
        return []
    found = [_results(results), _teeth(detail), _life(detail, results), _spectra(detail)]
    if detail.before_stop:
        plot = against_time(detail.before_stop, "Kept in the recording before-stop.")
        found.insert(1, Section("The seconds before the stop", [plot]))
    if len(results.get("surveys", ())) > 1:
        found.append(_trends(results["surveys"]))
    metrics = records_table(results["metrics"], "Of each shaft's TSA")
    sidebands = records_table(_rows(results["sidebands"]), "Sidebands, summed, against their mesh line")
    return [*found, Section("Condition metrics", [records_table(results["channels"]), metrics, sidebands])]


def curve(outcome: Outcome) -> Chart | None:
    if outcome.detail is None:
        return None
    spectrum = outcome.detail.examined.survey.spectra[outcome.detail.channel]
    series = Series(*spectrum.peaks(600, float(spectrum.orders[-1])))
    return Chart("Order of the tachometer's shaft", Axis("Amplitude", log=True), [series])


def _results(results: Mapping[str, Any]) -> Section:
    table = results_table(results, [key for key in _MAIN if results.get(key) not in (None, [])])
    if results["hours_left"] is not None:
        hours, low, high = (about(results[f"hours_left{end}"]) for end in ("", "_low", "_high"))
        life = ("Life left", f"{hours} h; from {low} to {high} h at the limits of error")
        life = life if results["hours_left_high"] else (life[0], "0 h")
        table = replace(table, rows=[*table.rows, life])
    blocks: list[Block] = [table]
    if results["suspect_teeth"]:
        rows = _rows(results["suspect_teeth"], without="rival")
        blocks.append(records_table(rows, "Suspect teeth; a score of 1 is the threshold"))
    blocks += [Text(change) for change in results.get("changes", ())]
    if results["iso_zone"]:
        blocks.append(Text("The ISO 20816-3 zone is indicative: that standard is for machines above 15 kW."))
    return Section("Results", blocks)


def _teeth(detail: Detail) -> Section:
    survey = detail.examined.survey
    name = survey.names[detail.channel]
    averages = (
        f"One turn of each gear on {name}: the time-synchronous average (TSA) in grey, and in blue its "
        "residual, with the regular meshing taken out. A suspect tooth is shaded."
    )
    pairs = (
        "The impulse height of each tooth pair. A damaged tooth draws a line; "
        "a blank is a pair that does not meet."
    )
    maps = [plots.pair_map(detail, stage, pairs) for stage in range(len(survey.train.stages))]
    return Section("Teeth", [plots.averages(detail, averages), *maps])


def _life(detail: Detail, results: Mapping[str, Any]) -> Section:
    rows = _rows(results["weakest_teeth"], without="partners")
    weakest = results["weakest_teeth"][0]
    caption = (
        "Hours left at the last survey's speed and load, by linear damage, with any clear growth going on. "
        "The band takes in the errors of calibration and endurance limit. It is a model, not a guarantee."
        if weakest["hours_left"] is not None
        else "Each tooth's impulses against those of its gear's median tooth. The highest ages fastest."
    )
    block = (
        f"In each load block, tooth {weakest['tooth']} of the {weakest['teeth']}-tooth gear "
        f"meets its mate's {', '.join(map(str, weakest['partners']))}."
    )
    return Section(
        "Life of each tooth",
        [plots.life(detail.outlooks, caption), records_table(rows, "Weakest first"), Text(block)],
    )


def _spectra(detail: Detail) -> Section:
    blocks: list[Block] = [
        plots.order_spectrum(detail, "The order spectrum, with the mesh harmonics marked."),
        plots.cepstrum(detail, "The cepstrum. A shaft-synchronous fault peaks at its shaft's period."),
    ]
    if detail.waterfall:
        caption = "The run-up. Mesh lines climb with the speed, and resonances stay where they are."
        blocks.append(plots.waterfall(detail.waterfall, caption))
    return Section("Spectra", blocks)


def _trends(surveys: Sequence[Mapping[str, Any]]) -> Section:
    caption = "Surveys" if len(surveys) <= _LISTED_SURVEYS else f"The last {_LISTED_SURVEYS} surveys"
    rows = _rows(surveys[-_LISTED_SURVEYS:], without="set_rpm")
    plot = plots.trends(surveys, "Each survey's highest value over channels and shafts.")
    return Section("Trends", [plot, records_table(rows, caption)])


def _rows(records: Sequence[Mapping[str, Any]], without: str = "") -> list[dict[str, Any]]:
    return [dict(_cell(key, record[key]) for key in record if key != without) for record in records]


def _cell(key: str, value: Any) -> tuple[str, Any]:
    if key == "teeth":
        return "gear", f"{value}\u00a0teeth"
    return key, about(value) if key.startswith("hours_left") and value is not None else value
