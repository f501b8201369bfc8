"""A plan's stated risks, against the closed forms for an acceptance number of 0."""

from math import comb

import pytest
from pytest import approx

from analysis.errors import InputError
from bench.lots.scheme import Scheme, choose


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


@pytest.mark.parametrize(
    ("options", "scheme"),
    [
        # The smallest binomial plan with risks of 5 % and 10 %.
        ({"aql": 1, "lq": "5 %"}, Scheme("two-point", 132, 3, None, 1, 5)),
        # The smallest n with 0.9^n under 0.1, and under 0.05.
        ({"lq": 10, "zero_acceptance": True}, Scheme("zero-acceptance", 22, 0, None, None, 10)),
        (
            {"lq": 10, "zero_acceptance": True, "consumer_risk": 5},
            Scheme("zero-acceptance", 29, 0, None, None, 10),
        ),
        # With one bad piece in ten, the chance to miss it is 1 - n/10.
        ({"lq": 10, "zero_acceptance": True, "size": 10}, Scheme("zero-acceptance", 9, 0, 10, None, 10)),
        ({"every_piece": True, "size": 200, "aql": 1}, Scheme("every-piece", 200, 2, 200, 1)),
        ({"every_piece": True, "size": 200}, Scheme("every-piece", 200, 0, 200)),
        ({"sample_size": 1, "accept": 0, "size": 1}, Scheme("given", 1, 0, 1)),
        ({"sample_size": 8, "accept": 1, "aql": 0, "lq": 99}, Scheme("given", 8, 1, None, 0, 99)),
    ],
)
def test_options_choose_the_plan(options, scheme):
    assert choose(**options) == scheme


@pytest.mark.parametrize("size", [None, 300])
def test_a_two_point_plan_keeps_the_risks_that_are_asked_for(size):
    shown = choose(aql=1, lq=5, producer_risk="0.4 %", consumer_risk=2, size=size).to_json()
    assert shown["producer_risk_percent"] <= 0.4
    assert 1 < shown["consumer_risk_percent"] <= 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "A plan needs"),
        ({"aql": 1}, "A plan needs"),
        ({"lq": 5}, "A plan needs"),
        ({"zero_acceptance": True}, "A plan needs"),
        ({"aql": 1, "lq": 5, "every_piece": True}, "A plan needs"),
        ({"aql": 1, "lq": 5, "accept": 0}, "A plan needs"),
        ({"aql": 1, "lq": 5, "sample_size": 9}, "A plan needs"),
        ({"zero_acceptance": True, "every_piece": True}, "Choose one"),
        ({"zero_acceptance": True, "accept": 0}, "Choose one"),
        ({"aql": 5, "lq": 5}, "must be below"),
        ({"aql": -1}, "--aql is a percentage"),
        ({"lq": 100}, "--lq is a percentage"),
        ({"producer_risk": 0.05}, "--producer-risk: risks are in percent"),
        ({"consumer_risk": 0.1}, "--consumer-risk: risks are in percent"),
        ({"size": 0}, "--size must be"),
        ({"sample_size": 0}, "--sample-size must be"),
        ({"sample_size": 2.5}, "--sample-size must be"),
        ({"accept": -1}, "--accept must be"),
        ({"sample_size": 9, "accept": 0, "size": 8}, "cannot be drawn"),
    ],
)
def test_options_that_make_no_plan_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        choose(**options)
