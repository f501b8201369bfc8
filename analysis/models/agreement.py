"""A measurement held against a model's prediction, by the normalised error of ISO 13528."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from analysis import units
from analysis.errors import InputError
from analysis.models.specimen import Specimen
from analysis.outcome import Outcome
from analysis.uncertainty import Budget, Component

MEASURED_AS = {
    "failure_torque_nm": "failure_torque_nm",
    "limit_torque_nm": "limit_torque_nm",
    "stiffness_nm_per_deg": "stiffness_nm_per_deg",
    "chain_efficiency": "mesh_efficiency",
    "efficiency": "mesh_efficiency",
}
"""A model's result, and the result of a test that measures it."""
SIMULATION_NOTE = "The measurements are simulated, and a simulation validates no model."
TOO_WIDE = 0.25
"""With a combined uncertainty over this share of the prediction (of the loss, for an efficiency), a
match would say nothing."""


@dataclass(frozen=True)
class MeasuredValue:
    budget: Budget
    at_least: bool = False
    """The test ended first, so the true value is higher."""


def pairs(specimen: Specimen) -> dict[str, str]:
    """The specimen's predictions that a test can measure, each with the measured key."""
    results = specimen.outcome().results
    found: dict[str, str] = {}
    for predicted, measured in MEASURED_AS.items():
        if predicted in results and measured not in found.values():
            found[predicted] = measured
    return found


def reading_of(results: Mapping[str, Any], key: str) -> MeasuredValue | None:
    """A test's result with its budget. `key` may be dotted, and also `limit_torque_nm`.

    An unbroken specimen's failure torque is at least what it carried. So is its limit torque, unless
    its curve went flat; and so are both where a gap or clipping hid the top of the rise.
    """
    at_least = False
    if key in ("failure_torque_nm", "limit_torque_nm"):
        seen = _shows_failure(results)
        at_least = not (shows_limit(results) if key == "limit_torque_nm" else seen)
        key = "failure_torque_nm" if seen else "strength_at_least_nm"
    value: Any = results
    stated: Any = results.get("uncertainty")
    for part in key.split("."):
        value, stated = (tree.get(part) if isinstance(tree, Mapping) else None for tree in (value, stated))
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        return None
    parts = [
        Component(
            line["source"],
            line["standard"],
            line["sensitivity"],
            line["dof"] or math.inf,
            line["distribution"],
        )
        for line in (stated or {}).get("budget", [])
    ]
    return MeasuredValue(Budget(float(value), parts), at_least)


def check_measurable(table: Mapping[str, Any], *measured: str) -> None:
    """Refuse a `[model]` table that predicts none of these results of a test."""
    specimen = Specimen.from_table(table)
    measured += ("limit_torque_nm",) * ("failure_torque_nm" in measured)
    if set(pairs(specimen).values()) & set(measured):
        return
    if any(MEASURED_AS.get(result) in measured for result in specimen.model.results):
        raise InputError(
            f"To predict anything, {specimen.model.name} needs {' or '.join(specimen.model.free)}."
        )
    raise InputError(f"The model {specimen.model.name} predicts nothing that this test measures.")


def hold_against(outcome: Outcome, table: Mapping[str, Any] | None) -> None:
    """Add `results["model"]`: each prediction of a `[model]` table against the outcome's own result.

    The first comparison's keys are repeated at the top. The part's verdict is left as it is.
    """
    if not table:
        return
    specimen = Specimen.from_table(table)
    check_measurable(table, *outcome.results)
    comparisons = []
    for predicted, measured in pairs(specimen).items():
        reading = reading_of(outcome.results, measured)
        comparisons.append(judge(predicted, specimen.budget(predicted), reading) | {"measured_as": measured})
    own = specimen.outcome()
    outcome.results["model"] = (
        specimen.to_json() | comparisons[0] | {"comparisons": comparisons, "note": own.reason}
    )
    outcome.warnings += [f"Model {specimen.model.name}: {warning}" for warning in own.warnings]
    if not specimen.tolerances:
        outcome.warnings.append("The model was given no tolerances, so its prediction counts as exact.")


def shows_limit(results: Mapping[str, Any]) -> bool:
    """Whether a bar was loaded to the most that it can carry: it broke, or its curve went flat."""
    return _shows_failure(results) or bool(results.get("plateau") and not results.get("broken"))


def _shows_failure(results: Mapping[str, Any]) -> bool:
    return results.get("failure_torque_nm") is not None and results.get("strength_at_least_nm") is None


def judge(key: str, predicted: Budget, reading: MeasuredValue | None) -> dict[str, Any]:
    """En = (measured − predicted) / √(U² + U²), with both expanded to 95 %. They agree if |En| ≤ 1."""
    result: dict[str, Any] = {
        "quantity": key,
        "predicted": predicted.value,
        "predicted_uncertainty": predicted.expanded,
        **dict.fromkeys(("measured", "measured_uncertainty", "deviation", "deviation_percent")),
        "normalised_error": None,
        "at_least": bool(reading and reading.at_least),
        "verdict": "cannot tell",
        "reason": f"The test gave no {units.split(key)[0].replace('_', ' ')}.",
        "prediction": predicted.to_json(),
    }
    if reading is None:
        return result
    deviation = reading.budget.value - predicted.value
    combined = math.hypot(predicted.expanded, reading.budget.expanded)
    scale = 1 - predicted.value if key.endswith("efficiency") else abs(predicted.value)
    verdict, reason = _verdict(deviation, combined, scale, reading.at_least)
    return result | {
        "measured": reading.budget.value,
        "measured_uncertainty": reading.budget.expanded,
        "deviation": deviation,
        "deviation_percent": 100 * deviation / predicted.value if predicted.value else None,
        "normalised_error": deviation / combined if combined else None,
        "verdict": verdict,
        "reason": reason,
    }


def _verdict(deviation: float, combined: float, scale: float, at_least: bool) -> tuple[str, str]:
    if not combined:
        return "cannot tell", "Neither the prediction nor the measurement has an uncertainty."
    if at_least and deviation <= combined:
        return "cannot tell", "The specimen was not seen to give way, so the test sets only a lower bound."
    if abs(deviation) > combined:
        side = "above" if deviation > 0 else "below"
        return (
            "disagrees",
            f"The measurement is {side} the prediction by more than their uncertainties allow.",
        )
    if combined > TOO_WIDE * scale:
        return (
            "cannot tell",
            "The uncertainties are too wide for a match to mean anything: tighten the largest.",
        )
    return "agrees", "The measurement and the prediction differ by less than their uncertainties."
