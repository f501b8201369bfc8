"""The verdict against a required torque."""

from analysis.outcome import Outcome
from analysis.uncertainty import decide


def judge(outcome: Outcome, required_nm: float, guard_band: float = 0.0) -> None:
    """Give the outcome of `analyze` its verdict. An unbroken specimen can pass, but never fail."""
    strength = outcome.detail.strength
    verdict = decide(strength, lower=required_nm, guard_band=guard_band)
    broken = outcome.results["broken"]
    digits = next((n for n in range(4, 9) if f"{strength.value:.{n}g}" != f"{required_nm:.{n}g}"), 4)
    finding, required = f"The specimen {outcome.detail.finding(digits)}", f"the required {required_nm:g} N·m"
    band = guard_band * strength.expanded
    if not outcome.detail.curve.loaded:
        verdict, outcome.reason = "inconclusive", "The torque never rises clear of its noise."
    elif verdict == "inconclusive":
        outcome.reason = f"{finding}, within the guard band of ±{band:.2g} N·m around {required}."
    elif verdict == "pass":
        outcome.reason = f"{finding}, which meets {required}."
    elif broken and outcome.detail.ceiling_nm + band >= required_nm:
        verdict = "inconclusive"
        outcome.reason = f"{finding}: the record misses its top, which may have reached {required}."
    elif broken:
        outcome.reason = f"{finding}, below {required}."
    elif outcome.detail.bounds.hidden_break is not None:
        verdict = "inconclusive"
        outcome.reason = f"{finding}, and may have broken in a gap short of {required}."
    else:
        verdict, outcome.reason = "inconclusive", f"{finding}, but the test ended short of {required}."
    outcome.verdict = verdict
    outcome.results["required_torque_nm"] = required_nm
