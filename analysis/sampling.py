"""Single sampling plans by attributes, computed exactly.

Qualities are in percent defective. A lot of known size is sampled without replacement, so its chances are
hypergeometric; without a size they are binomial.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from analysis.errors import InputError
from analysis.signals import Array

PRODUCER_RISK = 0.05
CONSUMER_RISK = 0.10
LARGEST_SAMPLE = 100_000
_ROUNDING = 1e-9

Decision = Literal["accept", "reject", "open"]


@dataclass(frozen=True)
class Plan:
    """Inspect `sample_size` pieces, and accept the lot if no more than `accept` of them fail."""

    sample_size: int
    accept: int
    lot_size: int | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.accept < self.sample_size:
            raise InputError(
                "A plan needs a lot sample of one piece or more, and an acceptance number from 0 to one less "
                "than the sample size."
            )
        if self.lot_size is not None and self.sample_size > self.lot_size:
            raise InputError(
                f"A lot sample of {self.sample_size} cannot be drawn from {self.lot_size} pieces."
            )

    def acceptance(self, percent: ArrayLike) -> Array:
        """The operating characteristic: the chance that a lot of this quality is accepted.

        A lot of known size holds the nearest whole number of defectives.
        """
        share = np.asarray(percent, dtype=np.float64) / 100
        if self.lot_size is None:
            return np.asarray(special.bdtr(self.accept, self.sample_size, share))
        defective = np.round(share * self.lot_size)
        if self.sample_size == self.lot_size:
            return np.asarray(defective <= self.accept, dtype=np.float64)
        return _hypergeometric(self.accept, self.sample_size, defective, self.lot_size)

    def risks(self, aql_percent: float, lq_percent: float) -> tuple[float, float]:
        """The most chance of rejecting a lot as good as the AQL, and of accepting one as bad as the LQ."""
        good = self.acceptance(_attainable(aql_percent, self.lot_size, up=False))
        bad = self.acceptance(_attainable(lq_percent, self.lot_size, up=True))
        return 1 - float(good), float(bad)

    def decide(self, passed: int, failed: int) -> Decision:
        """One failure too many rejects the lot at once. Acceptance takes the whole sample."""
        if failed > self.accept:
            return "reject"
        return "accept" if passed + failed >= self.sample_size else "open"


def two_point_plan(
    aql_percent: float,
    lq_percent: float,
    producer_risk: float = PRODUCER_RISK,
    consumer_risk: float = CONSUMER_RISK,
    lot_size: int | None = None,
) -> Plan:
    """The smallest plan that keeps both risks.

    The consumer's risk sets the smallest sample for an acceptance number, and the producer's risk the
    smallest acceptance number for a sample. From zero, each is raised in turn until neither has to be.
    """
    _check(lq_percent, lot_size, producer_risk, consumer_risk)
    if not 0 <= aql_percent < lq_percent:
        raise InputError("The AQL must be 0 % or more, and below the LQ.")
    plan = _smallest(0, lq_percent, consumer_risk, lot_size)

    def fair(accept: int) -> bool:
        return replace(plan, accept=accept).risks(aql_percent, lq_percent)[0] <= producer_risk + _ROUNDING

    while not fair(plan.accept):
        accept = bisect_left(range(plan.sample_size), True, lo=plan.accept, key=fair)
        plan = _smallest(accept, lq_percent, consumer_risk, lot_size)
    return plan


def zero_acceptance_plan(
    lq_percent: float, consumer_risk: float = CONSUMER_RISK, lot_size: int | None = None
) -> Plan:
    """The smallest plan that rejects on the first failure and keeps the consumer's risk."""
    _check(lq_percent, lot_size, consumer_risk)
    return _smallest(0, lq_percent, consumer_risk, lot_size)


def every_piece_plan(lot_size: int, aql_percent: float = 0.0) -> Plan:
    """Inspect all, and accept the lot if it is no worse than the AQL."""
    if not 0 <= aql_percent < 100:
        raise InputError("The AQL must be 0 % or more, and below 100 %.")
    return Plan(lot_size, math.floor(aql_percent * lot_size / 100 + _ROUNDING), lot_size)


def defective_interval(failed: int, inspected: int, confidence: float = 0.95) -> tuple[float, float]:
    """Clopper and Pearson's exact interval for the percent defective of the process behind a sample."""
    tail = (1 - confidence) / 2
    low = special.betaincinv(failed, inspected - failed + 1, tail) if failed else 0.0
    high = special.betaincinv(failed + 1, inspected - failed, 1 - tail) if failed < inspected else 1.0
    return 100 * float(low), 100 * float(high)


def _check(lq_percent: float, lot_size: int | None, *risks: float) -> None:
    if not 0 < lq_percent < 100:
        raise InputError("The LQ is a percentage of defectives above 0 and below 100.")
    if not all(0 < risk < 0.5 for risk in risks):
        raise InputError("A risk must be above 0 % and below 50 %.")
    if lot_size is not None and lot_size < 1:
        raise InputError("A lot holds one piece or more.")


def _attainable(percent: float, lot_size: int | None, *, up: bool) -> float:
    if lot_size is None:
        return percent
    count = percent * lot_size / 100
    return 100 * (max(math.ceil(count - _ROUNDING), 1) if up else math.floor(count + _ROUNDING)) / lot_size


def _smallest(accept: int, lq_percent: float, risk: float, lot_size: int | None) -> Plan:
    def protects(size: int) -> bool:
        return Plan(size, accept, lot_size).risks(0, lq_percent)[1] <= risk + _ROUNDING

    most = min(lot_size or LARGEST_SAMPLE, LARGEST_SAMPLE)
    size = bisect_left(range(most + 1), True, lo=accept + 1, key=protects)
    if size > most:
        raise InputError(
            f"No lot sample of up to {most} pieces keeps these risks. Raise the LQ, or inspect every piece."
        )
    return Plan(size, accept, lot_size)


def _hypergeometric(accept: int, sample: int, defective: Array, lot: int) -> Array:
    """P(at most `accept` defectives in the sample). Importing scipy.stats for this would take a second."""

    def log_choose(n: ArrayLike, k: ArrayLike) -> Array:
        n, k = np.asarray(n, dtype=np.float64), np.asarray(k, dtype=np.float64)
        within = np.clip(k, 0, n)
        return np.where(k == within, -np.log1p(n) - special.betaln(n - within + 1, within + 1), -np.inf)

    found, held = np.arange(accept + 1), np.asarray(defective)[..., None]
    terms = log_choose(held, found) + log_choose(lot - held, sample - found) - log_choose(lot, sample)
    return np.asarray(np.minimum(np.exp(terms).sum(axis=-1), 1))
