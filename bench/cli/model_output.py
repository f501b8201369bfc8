"""What `rigbench model` prints and writes."""

import csv
import inspect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.errors import InputError
from analysis.models.model import Model, Parameter, suggestion
from analysis.models.specimen import Specimen, unit_of
from analysis.outcome import Outcome
from bench.cli.common import inform, print_json, print_table, say, warn
from bench.reports import model as view
from bench.reports.document import Page, write
from bench.store.disk import saving
from protocols.formatting import all_results, budget_sections, label, number, quantity, result_rows
from protocols.views import Facts, Plot, Section

if TYPE_CHECKING:
    from bench.comparison.selection import Selection


def list_models(models: Iterable[Model], as_json: bool) -> None:
    if as_json:
        print_json({"models": [_described(model) for model in models]})
        return
    print_table((), [(model.name, model.title) for model in models])
    say("\n`rigbench model NAME` explains a model's parameters.")


def explain(model: Model, as_json: bool) -> None:
    if as_json:
        print_json(_described(model))
        return
    say(f"{model.name}: {model.title}\n\n{inspect.getdoc(model.function)}\n")
    rows = [(item.name, _default(item), item.help) for item in model.parameters.values()]
    print_table(("Parameter", "Default", "Meaning"), rows)
    say()
    print_table(("Result", "Meaning"), model.results.items())
    say(f"\nExample:\n  rigbench model {model.name} {model.example}")
    for curve in model.curves:
        say(f"  rigbench model {model.name} --curve {curve} --plot {curve}.png")


def _default(parameter: Parameter) -> str:
    if parameter.required:
        return "required"
    return "optional" if parameter.default is None else number(parameter.default)


def _described(model: Model) -> dict[str, Any]:
    parameters = [
        {
            "name": item.name,
            "unit": unit_of(item),
            "help": item.help,
            "required": item.required,
            "default": item.default,
        }
        for item in model.parameters.values()
    ]
    about = {"name": model.name, "title": model.title, "example": model.example, "curves": model.curves}
    return about | {"parameters": parameters, "results": model.results}


@dataclass(frozen=True)
class Output:
    as_json: bool
    shown: Sequence[str]
    plot: Path | None
    csv: Path | None
    report: Path | None

    def single(self, specimen: Specimen, outcome: Outcome) -> None:
        if self.report:
            sections = [Section("Results", all_results(outcome.results)), *budget_sections(outcome.results)]
            self._write(specimen, outcome, sections)
        self._print(specimen, outcome, (), result_rows(outcome.results))

    def sweep(self, specimen: Specimen, outcome: Outcome) -> None:
        model, rows, swept = specimen.model, outcome.results["sweep"], outcome.results["swept"]
        scalar = {
            key: None for row in rows for key, value in row.items() if not isinstance(value, list | dict)
        }
        columns = [*swept, *(key for key in model.results if key in scalar and key not in swept)]
        numeric = [
            k for k in columns[len(swept) :] if any(isinstance(row.get(k), int | float) for row in rows)
        ]
        for key in self.shown:
            if key not in numeric:
                raise InputError(f"This sweep gives no number {key!r}. {suggestion(key, numeric)}")
        varying = [key for key in numeric if _varies([row[key] for row in rows if row.get(key) is not None])]
        plotted = list(self.shown or (varying or numeric)[:1])
        table = view.sweep_table(rows, [*swept, *(self.shown or (varying or numeric)[:4])])
        if specimen.tolerances:
            outcome.warnings.append("A sweep uses the nominal values and leaves the tolerances aside.")
        if (self.plot or self.report) and not plotted:
            raise InputError("This sweep gives no number to plot.")
        if self.plot:
            _write_plot(view.sweep_plot(model, outcome, plotted), self.plot)
        if self.csv:
            with saving(self.csv) as draft, draft.open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows([columns, *([row.get(key) for key in columns] for row in rows)])
            inform(f"Table: {self.csv}")
        if self.report:
            self._write(
                specimen, outcome, [Section("Sweep", [view.sweep_plot(model, outcome, plotted), table])]
            )
        self._print(specimen, outcome, table.header, table.rows)

    def fit(self, specimen: Specimen, outcome: Outcome, selection: "Selection") -> None:
        found, simulated = outcome.results["fit"], selection.simulated
        source = f"{selection.groups[0].sample.name}, n = {found['n']}{' (SIMULATED)' * simulated}"
        rows = [
            ("Measured mean", f"{quantity(found['result'], found['measured'])}: {source}"),
            view.fit_row(found),
        ]
        if new := outcome.results.get("redesign"):
            changes = ", ".join(f"{label(k).lower()} {quantity(k, v)}" for k, v in new["changes"].items())
            rows += [
                ("Redesign", changes),
                (f"Its mean {label(new['result']).lower()}", view.estimate(new["result"], new)),
            ]
            if new["part_low"] is not None:
                reach = f"{number(new['part_low'])} to {quantity(new['result'], new['part_high'])}"
                rows.append(("One part of it (95 %)", reach))
        if self.report:
            sections = [Section("Fit", [Facts(rows)]), *budget_sections(outcome.results)]
            self._write(specimen.without(found["parameter"]), outcome, sections, simulated)
        self._print(specimen, outcome, (), rows, simulated=simulated, left_out=selection.left_out)

    def _write(
        self, specimen: Specimen, outcome: Outcome, sections: list[Section], simulated: bool = False
    ) -> None:
        assert self.report
        model, given = specimen.model, Section("Parameters", [Facts(view.parameter_rows(specimen.to_json()))])
        page = Page(model.title, f"The {model.name} model", None, outcome.reason, simulated, outcome.warnings)
        page.sections = [sections[0], given, *sections[1:]]
        write(page, self.report)
        inform(f"Report: {self.report}")

    def _print(
        self,
        specimen: Specimen,
        outcome: Outcome,
        header: Sequence[str],
        rows: Sequence[Sequence[str]],
        **more: Any,
    ) -> None:
        if self.as_json:
            given = {"parameters": specimen.values, "tolerances": specimen.tolerances}
            found = {"results": outcome.results, "note": outcome.reason, **more, "warnings": outcome.warnings}
            print_json({"model": specimen.model.name, **given, **found})
            return
        print_table(header, rows)
        if outcome.reason:
            say(outcome.reason)
        warn(outcome.warnings)


def _varies(values: Sequence[float]) -> bool:
    return not math.isclose(min(values), max(values), rel_tol=1e-12)


def _write_plot(plot: Plot, path: Path) -> None:
    from bench.reports.plots import image

    if path.suffix.lower() not in (".png", ".svg"):
        raise InputError(
            f"End the plot's name in .png or .svg, not {path.name!r}; --report writes HTML and PDF."
        )
    with saving(path) as draft:
        draft.write_bytes(image(plot, "svg" if path.suffix.lower() == ".svg" else "png"))
    inform(f"Plot: {path}")
