"""A specimen's strength as far as the record shows it: a value, or bounds where its top is hidden."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.torsion.curve import Curve
from analysis.torsion.failure import History
from analysis.torsion.gaps import Gaps

_WORTH_A_BOUND = 0.01
"""A gap that hides less than this share of the strength is left to the uncertainty."""


@dataclass(frozen=True)
class Bounds:
    min_nm: float
    """What the specimen was seen to carry while it was surely intact."""
    max_nm: float
    """The most at which a broken specimen can have failed."""
    hidden_break: int | None
    """The last sample before a gap in which the specimen may have broken unseen."""
    exact: bool
    """Nothing of note is hidden."""

    @property
    def text(self) -> str:
        if math.isinf(self.max_nm):
            return f"{self.min_nm:.4g} N·m or more"
        return f"between {self.min_nm:.4g} and {self.max_nm:.4g} N·m"


def bound_strength(curve: Curve, history: History, gaps: Gaps, seen_nm: float) -> Bounds:
    """`seen_nm` is the failure torque on record, or else the highest torque."""
    failure, level = history.failure, curve.level
    suspect = gaps.index[gaps.may_hide_break & gaps.between(0, failure.index if failure else len(level))]
    hidden_break = int(suspect[0]) if len(suspect) else None
    low = seen_nm if hidden_break is None else min(seen_nm, float(level[: hidden_break + 1].max()))
    high = seen_nm
    if failure:
        unloaded = max((event.first for event in history.before_failure("unloading")), default=0)
        stroke = unloaded + int(np.argmin(level[unloaded : failure.index + 1]))
        high = float(gaps.max_nm[gaps.between(stroke - 1, failure.seen)].max(initial=seen_nm))
    if curve.clipped and seen_nm >= curve.top_nm - curve.ripple_nm:
        high = math.inf
    return Bounds(low, high, hidden_break, high - low <= max(_WORTH_A_BOUND * seen_nm, curve.noise_nm))
