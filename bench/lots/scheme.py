"""How a lot is to be sampled: what was asked for, and the plan that it gives."""

from dataclasses import dataclass
from typing import Any, Literal

from analysis import sampling
from analysis.errors import InputError
from bench.config.quantities import amount

Kind = Literal["two-point", "zero-acceptance", "given", "every-piece"]


@dataclass(frozen=True)
class Scheme:
    kind: Kind
    sample_size: int
    accept: int
    lot_size: int | None = None
    aql_percent: float | None = None
    lq_percent: float | None = None

    @property
    def plan(self) -> sampling.Plan:
        return sampling.Plan(self.sample_size, self.accept, self.lot_size)

    def describe(self) -> str:
        pieces = f"all {self.sample_size}" if self.sample_size == self.lot_size else str(self.sample_size)
        return f"Inspect {pieces}; accept on {self.accept} failed or fewer, reject on {self.accept + 1}."

    def to_json(self) -> dict[str, Any]:
        """With the risks that the plan really has, which are at most those that were asked for."""
        producer, consumer = self.plan.risks(self.aql_percent or 0, self.lq_percent or 100)
        return {
            "kind": self.kind,
            "sample_size": self.sample_size,
            "accept": self.accept,
            "reject": self.accept + 1,
            "lot_size": self.lot_size,
            "distribution": "hypergeometric" if self.lot_size else "binomial",
            "aql_percent": self.aql_percent,
            "lq_percent": self.lq_percent,
            "producer_risk_percent": None if self.aql_percent is None else 100 * producer,
            "consumer_risk_percent": None if self.lq_percent is None else 100 * consumer,
            "summary": self.describe(),
        }


def choose(
    *,
    aql: str | float | None = None,
    lq: str | float | None = None,
    producer_risk: str | float = 100 * sampling.PRODUCER_RISK,
    consumer_risk: str | float = 100 * sampling.CONSUMER_RISK,
    size: int | None = None,
    zero_acceptance: bool = False,
    every_piece: bool = False,
    sample_size: int | None = None,
    accept: int | None = None,
) -> Scheme:
    """From the options of `rigbench lot plan`. Qualities and risks are in percent."""
    aql, lq = (None if q is None else _percent(q, option) for q, option in ((aql, "--aql"), (lq, "--lq")))
    producer, consumer = _risk(producer_risk, "--producer-risk"), _risk(consumer_risk, "--consumer-risk")
    for option, number, low, high in (
        ("--size", size, 1, 10**9),
        ("--sample-size", sample_size, 1, 10**9),
        ("--accept", accept, 0, 100_000),
    ):
        if number is not None and not (isinstance(number, int) and low <= number <= high):
            raise InputError(f"{option} must be a whole number from {low} to {high}, not {number}.")
    given = sample_size is not None or accept is not None
    if given + zero_acceptance + every_piece > 1:
        raise InputError("Choose one of --zero-acceptance, --every-piece, and --sample-size with --accept.")
    if aql is not None and lq is not None and aql >= lq:
        raise InputError("The AQL, which should be accepted, must be below the LQ, which should be rejected.")
    kind: Kind
    if sample_size is not None and accept is not None:
        kind, plan = "given", sampling.Plan(sample_size, accept, size)
    elif every_piece and size is not None:
        kind, plan = "every-piece", sampling.every_piece_plan(size, aql or 0.0)
    elif zero_acceptance and lq is not None:
        kind, plan = "zero-acceptance", sampling.zero_acceptance_plan(lq, consumer, size)
    elif aql is not None and lq is not None and not (given or every_piece):
        kind, plan = "two-point", sampling.two_point_plan(aql, lq, producer, consumer, size)
    else:
        raise InputError(
            "A plan needs --aql with --lq, or --zero-acceptance with --lq, or --sample-size with --accept, "
            "or --every-piece with --size."
        )
    return Scheme(kind, plan.sample_size, plan.accept, size, aql, lq)


def _percent(given: str | float, option: str) -> float:
    if not 0 <= (value := amount(given, "%", option)) < 100:
        raise InputError(f"{option} is a percentage, from 0 to below 100.")
    return value


def _risk(given: str | float, option: str) -> float:
    """As a probability."""
    if 0 < (value := _percent(given, option)) < 0.5 and "%" not in str(given):
        raise InputError(
            f"{option}: risks are in percent. Write {100 * value:g}, or {given}% if that is meant."
        )
    return value / 100
