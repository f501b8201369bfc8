"""What an analysis gives back, for a live run, a re-analysis and an imported file alike."""

from dataclasses import dataclass, field
from typing import Any, Literal

__all__ = ["Outcome", "Verdict"]

Verdict = Literal["pass", "fail", "inconclusive"]


@dataclass
class Outcome:
    results: dict[str, Any] = field(default_factory=dict)
    """JSON-ready. A key ends in its unit (`peak_torque_nm`); what cannot be known is None."""
    warnings: list[str] = field(default_factory=list)
    """Whole sentences, among them the reason for each None."""
    verdict: Verdict | None = None
    reason: str = ""
    """One sentence for the operator: the verdict's reason, or else the main finding."""
    invalid: str | None = None
    """Why the bench's measurement cannot be trusted. Such a run is a fault and gets no verdict."""
    detail: Any = None
    """Curves and spectra for the report. Never stored: analysis makes them again from the signals."""
    conclusive: bool = False
    """The signals show a failure that the rest of the test could not have undone. Such a `fail` stands even
    if the run was cut short. No other verdict does."""
    review: dict[str, Any] | None = None
    """The engineer's review under which a stored run was analysed. Only the store sets it."""
