import pytest

from analysis.errors import InputError
from bench.config.recipe import load_recipe
from protocols.bearing import checklist

DIAMETER = {"unit": "mm", "min": 51.987, "max": 52.0}


class Person:
    """A station whose operator types these answers in turn, and then nothing."""

    def __init__(self, *typed):
        self.typed, self.asked = iter(typed), []

    def ask_number(self, key, question, unit, near=None):
        self.asked.append((key, question, unit, near))
        return next(self.typed, None)

    def ask_yes_no(self, key, question):
        self.asked.append((key, question))
        return next(self.typed, None)


def recipe_with(checks, **settings):
    table = {key: {"question": "Size", **check} for key, check in checks.items()}
    return load_recipe("bearing-6205", {"checklist": table, **settings}).values


def inspect(check, *typed, **settings):
    recipe, person = recipe_with({"ring_size": check}, **settings), Person(*typed)
    checked = checklist.rows(checklist.ask(person, recipe), recipe)
    return checked, checklist.findings(checked, recipe), person.asked


@pytest.mark.parametrize(
    ("typed", "result", "answer", "questions"),
    [
        ([51.995], "pass", 51.995, 1),
        ([52.0], "pass", 52.0, 1),
        ([51.987], "pass", 51.987, 1),
        ([52.00000000000001], "pass", 52.00000000000001, 1),
        ([], "not checked", None, 1),
        ([52.001], "fail", 52.001, 2),
        ([51.9, 51.9], "fail", 51.9, 2),
        ([51.9, 51.99], "pass", 51.99, 2),
        ([519.95], "inconclusive", 519.95, 2),
        ([519.95, 51.995], "pass", 51.995, 2),
        ([519.95, 51.9], "fail", 51.9, 2),
        ([519.95, 5.1995], "inconclusive", 5.1995, 2),
        ([519.95, 519.95000000000016], "fail", 519.95000000000016, 2),
        ([519.95, 0.0], "inconclusive", 0.0, 2),
    ],
)
def test_a_reading_that_would_fail_is_queried_before_it_counts(typed, result, answer, questions):
    (row,), _, asked = inspect(DIAMETER, *typed)
    assert (row["result"], row["answer"], len(asked)) == (result, answer, questions)


@pytest.mark.parametrize(
    ("check", "plausible", "implausible"),
    [
        ({"min": 36, "max": 40}, [16, 60], [15.9, 60.1]),
        ({"min": 99, "max": 100}, [74, 125], [73.9, 125.1]),
        ({"min": 5, "max": 20}, [0, 95], [-0.1, 95.1]),
        ({"min": 0, "max": 2}, [0, 12], [-0.1, 12.1]),
        ({"min": -13, "max": 0}, [-78, 65], [-78.1, 65.1]),
        ({"min": -0.5, "max": 0.5}, [-5.5, 5.5], [-5.6, 5.6]),
        ({"max": 10}, [0, 50], [-0.1, 50.1]),
        ({"min": 10}, [2, 50], [1.9, 50.1]),
        ({"min": 0.5}, [0.1, 2.5], [0.09, 2.6]),
        ({"min": -10}, [-50, 50], [-50.1, 50.1]),
        ({"min": 0}, [-1e9, 1e9], []),
        ({"min": 5, "max": 20, "plausible": [5, 200]}, [5, 200], [4.9, 200.1]),
        ({"min": 5, "max": 20, "plausible": [1, 20]}, [1, 20], [0.9, 20.1]),
    ],
)
def test_an_implausible_reading_that_nobody_confirms_neither_fails_nor_passes(check, plausible, implausible):
    for reading in [*plausible, *implausible]:
        (row,), _, asked = inspect({"unit": "um", **check}, reading)
        assert (row["result"] == "inconclusive") == (reading in implausible), reading
        assert ("implausible" in asked[-1][1]) == (reading in implausible)


def test_the_query_and_the_finding_name_the_reading_and_the_limits():
    _, found, asked = inspect(DIAMETER, 519.95)
    query = "Size: 519.95 mm is implausible for 51.987 to 52 mm. Measure and type it again"
    assert asked == [("ring_size", "Size (51.987 to 52 mm)", "mm", 52), ("ring_size_again", query, "mm", 52)]
    text = "The ring size of 519.95 mm is implausible for 51.987 to 52 mm, and was not confirmed."
    assert found == [("inconclusive", text)]
    _, found, asked = inspect({"unit": "mm", "min": 4}, 3)
    assert asked[1][1:] == (
        "Size: 3 mm is outside 4 mm or more. Measure and type it again (empty keeps it)",
        "mm",
        4,
    )
    assert found == [("fail", "The ring size is 3 mm, outside 4 mm or more.")]


def test_a_corrected_reading_leaves_a_warning():
    assert checklist.corrections(inspect(DIAMETER, 0.0, 51.995)[0]) == [
        "The ring size was first typed as 0 mm, and then as 51.995 mm."
    ]
    assert checklist.corrections(inspect(DIAMETER, 51.9, 51.9)[0] + inspect(DIAMETER, 51.9)[0]) == []


@pytest.mark.parametrize(
    ("reading", "result", "questions"),
    [(8.9, "pass", 1), (9.1, "inconclusive", 1), (10.9, "inconclusive", 2), (11.1, "fail", 2)],
)
def test_the_guard_band_is_the_gauges_uncertainty(reading, result, questions):
    (row,), found, asked = inspect({"unit": "mm", "max": 10, "uncertainty": 1}, reading)
    assert (row["result"], row["required"], len(asked)) == (result, "10 mm or less", questions)
    assert result != "inconclusive" or "too near to call" in found[0][1]


@pytest.mark.parametrize(("answer", "result"), [(True, "pass"), (False, "fail")])
def test_a_question_is_asked_once(answer, result):
    (row,), found, asked = inspect({}, answer)
    assert (row["required"], asked) == ("yes", [("ring_size", "Size")])
    assert found == [(result, "The ring size is not in order.")]


def test_a_skipped_item_is_inconclusive_only_if_the_checklist_is_required():
    assert inspect({})[1] == []
    assert inspect({}, require_checklist=True)[1] == [("inconclusive", "Not checked: ring size.")]
    assert [verdict for verdict, _ in inspect({}, True, require_checklist=True)[1]] == ["pass"]


def test_a_second_reading_is_not_taken_from_another_item():
    recipe = recipe_with({"mark": {}, "a": DIAMETER, "a_again": DIAMETER})
    checked = checklist.rows(checklist.ask(Person(True, 51.9, None, 51.99), recipe), recipe)
    assert [row["result"] for row in checked] == ["pass", "fail", "pass"]


@pytest.mark.parametrize("check", [{}, DIAMETER, {"unit": "mm", "min": -1}])
def test_the_plausible_range_must_include_the_limits(check):
    with pytest.raises(InputError, match="plausible must"):
        recipe_with({"a": {**check, "plausible": [0, 51.99]}})
