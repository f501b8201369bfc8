"""A plan's stated risks, against the closed forms for an acceptance number of 0."""

from math import comb

from pytest import approx

from bench.lots.scheme import Scheme


def test_a_plan_for_an_endless_lot_is_binomial():
    assert Scheme("given", 20, 0, None, 1.0, 10.0).to_json() == {
        "kind": "given",
        "sample_size": 20,
        "accept": 0,
        "reject": 1,
        "lot_size": None,
        "distribution": "binomial",
        "aql_percent": 1.0,
        "lq_percent": 10.0,
        "producer_risk_percent": approx(100 * (1 - 0.99**20)),
        "consumer_risk_percent": approx(100 * 0.9**20),
        "summary": "Inspect 20; accept on 0 failed or fewer, reject on 1.",
    }


def test_a_plan_for_a_lot_of_known_size_is_hypergeometric():
    shown = Scheme("given", 20, 0, 100, lq_percent=10.0).to_json()
    assert (shown["distribution"], shown["producer_risk_percent"]) == ("hypergeometric", None)
    assert shown["consumer_risk_percent"] == approx(100 * comb(90, 20) / comb(100, 20))


def test_a_plan_for_every_piece_says_so():
    shown = Scheme("given", 5, 0, 5).to_json()
    assert (shown["summary"][:14], shown["consumer_risk_percent"]) == ("Inspect all 5;", None)
