"""The verdict against a required torque."""

from analysis.outcome import Outcome, Verdict
from analysis.torsion.summary import other_readings
from analysis.uncertainty import decide

NEEDS_REVIEW = "That would change the verdict, so the result needs a review."


def judge(outcome: Outcome, required_nm: float, guard_band: float = 0.0) -> None:
    """Give the outcome of `analyze` its verdict, which every plausible reading of the record must share."""
    outcome.verdict, outcome.reason = against(outcome, required_nm, guard_band)
    if others := outcome.detail.others:
        outcome.reason += f" {other_readings(others)}"
    if any(against(other, required_nm, guard_band)[0] != outcome.verdict for other in others):
        outcome.verdict, outcome.reason = "inconclusive", f"{outcome.reason} {NEEDS_REVIEW}"


def against(outcome: Outcome, required_nm: float, guard_band: float) -> tuple[Verdict, str]:
    """The verdict on one reading, and its reason. A specimen that has not failed can pass, but never fail."""
    outcome.results["required_torque_nm"] = required_nm
    strength = outcome.detail.strength
    verdict = decide(strength, lower=required_nm, guard_band=guard_band)
    failed = outcome.results["failure_mode"] is not None
    digits = next((n for n in range(4, 9) if f"{strength.value:.{n}g}" != f"{required_nm:.{n}g}"), 4)
    finding, required = f"The specimen {outcome.detail.finding(digits)}", f"the required {required_nm:g} N·m"
    band = guard_band * strength.expanded
    if not outcome.detail.curve.loaded:
        return "inconclusive", "The torque never rises clear of its noise."
    if verdict == "inconclusive":
        return verdict, f"{finding}, within the guard band of ±{band:.2g} N·m around {required}."
    if verdict == "pass":
        return verdict, f"{finding}, which meets {required}."
    if failed and outcome.detail.ceiling_nm + band >= required_nm:
        return "inconclusive", f"{finding}: the record misses its top, which may have reached {required}."
    if failed:
        return verdict, f"{finding}, below {required}."
    if outcome.detail.bounds.hidden_break is not None:
        return "inconclusive", f"{finding}, and may have broken in a gap short of {required}."
    return "inconclusive", f"{finding}, but the test ended short of {required}."
