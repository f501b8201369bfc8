"""How a torsion result counts in a comparison."""

from analysis.models.agreement import MeasuredValue, reading_of, shows_limit
from protocols.procedure import Results


def compared(results: Results) -> dict[str, MeasuredValue | None]:
    """An unbroken specimen's torques are censored: the part is at least as strong as that."""
    found = {key: reading_of(results, key) for key in ("failure_torque_nm", "limit_torque_nm")}
    if (peak := reading_of(results, "peak_torque_nm")) and not shows_limit(results):
        found["peak_torque_nm"] = MeasuredValue(peak.budget, at_least=True)
    return found


def remarks(results: Results) -> dict[str, str]:
    yielded = results.get("failure_mode") == "yield"
    return {"yielded": "yielded without breaking, which counts as a failure"} if yielded else {}
