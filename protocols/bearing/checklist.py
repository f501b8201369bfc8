"""The operator's checks of marking, packaging and dimensions."""

import math
from collections.abc import Mapping
from typing import Any

from analysis.bearing.assessment import Finding
from analysis.uncertainty import Budget, Component, decide
from analysis.units import pretty
from protocols.bearing.recipe import BearingInspection, Check
from protocols.station import Station

NOT_CHECKED = "not checked"
Answers = Mapping[str, bool | float | None]


def ask(station: Station, recipe: BearingInspection) -> Answers:
    return {
        key: station.ask_yes_no(key, check.question)
        if check.unit is None
        else station.ask_number(
            key, f"{check.question} ({_limits(check)})", check.unit, check.max or check.min
        )
        for key, check in recipe.checklist.items()
    }


def rows(answers: Answers, recipe: BearingInspection) -> list[dict[str, Any]]:
    """Each item with its answer and result. One that nobody answered is not checked, and never passes."""
    return [
        {
            "item": key.replace("_", " "),
            "answer": answers.get(key),
            "unit": check.unit,
            "required": _limits(check),
            "result": _result(answers.get(key), check, recipe.guard_band),
        }
        for key, check in recipe.checklist.items()
    ]


def findings(checked: list[dict[str, Any]], recipe: BearingInspection) -> list[Finding]:
    found: list[Finding] = []
    for row in checked:
        if row["result"] == NOT_CHECKED:
            continue
        if row["unit"] is None:
            found.append((row["result"], f"The {row['item']} is not in order."))
        else:
            relation = "outside" if row["result"] == "fail" else "too near to call against"
            measured = f"{row['answer']:g} {pretty(row['unit'])}"
            found.append((row["result"], f"The {row['item']} is {measured}, {relation} {row['required']}."))
    if recipe.require_checklist and (text := unchecked(checked)):
        found.append(("inconclusive", text))
    return found


def unchecked(checked: list[dict[str, Any]]) -> str | None:
    items = [row["item"] for row in checked if row["result"] == NOT_CHECKED]
    return f"Not checked: {', '.join(items)}." if items else None


def _limits(check: Check) -> str:
    if check.min is not None and check.max is not None:
        return f"{check.min:g} to {check.max:g} {pretty(check.unit)}"
    if check.min is not None:
        return f"{check.min:g} {pretty(check.unit)} or more"
    return "yes" if check.max is None else f"{check.max:g} {pretty(check.unit)} or less"


def _result(answer: bool | float | None, check: Check, guard_band: float) -> str:
    if answer is None:
        return NOT_CHECKED
    if check.unit is None:
        return "pass" if answer else "fail"
    # Rounding keeps a reading that was typed in another unit from missing its limit by a last digit.
    reading = Budget(float(f"{answer:.12g}"), [Component("gauge", check.uncertainty / 2)])
    lower, upper = -math.inf if check.min is None else check.min, math.inf if check.max is None else check.max
    return decide(reading, lower=lower, upper=upper, guard_band=guard_band)
