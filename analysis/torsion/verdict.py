"""The verdict against a required torque."""

from analysis.outcome import Outcome
from analysis.uncertainty import decide


def judge(outcome: Outcome, required_nm: float, guard_band: float = 0.0) -> None:
    """Give the outcome of `analyze` its verdict. An unbroken specimen can pass, but never fail."""
    strength = outcome.detail.strength
    verdict = decide(strength, lower=required_nm, guard_band=guard_band)
    broken = outcome.results["broken"]
    digits = next((n for n in range(4, 9) if f"{strength.value:.{n}g}" != f"{required_nm:.{n}g}"), 4)
    torque, required = f"{strength.value:.{digits}g} N·m", f"the required {required_nm:g} N·m"
    finding = (
        f"The specimen broke at {torque}" if broken else f"The specimen carried at least {torque} unbroken"
    )
    if not outcome.detail.curve.loaded:
        verdict, outcome.reason = "inconclusive", "The torque never rises clear of its noise."
    elif verdict == "inconclusive":
        band = guard_band * strength.expanded
        outcome.reason = f"{finding}, within the guard band of ±{band:.2g} N·m around {required}."
    elif verdict == "pass":
        outcome.reason = f"{finding}, which meets {required}."
    elif broken and outcome.detail.ceiling_nm >= required_nm:
        verdict = "inconclusive"
        outcome.reason = f"{finding} or more: the record misses its top, which may have reached {required}."
    elif broken:
        outcome.reason = f"{finding}, below {required}."
    else:
        verdict, outcome.reason = "inconclusive", f"{finding}, but the test ended short of {required}."
    outcome.verdict = verdict
    outcome.results["required_torque_nm"] = required_nm
