"""The rules by which scores name a defect, or keep a bearing from being called sound."""

from types import SimpleNamespace

import numpy as np
import pytest

from analysis.bearing.diagnosis import _decide, _doubt, _obstacle, _unless_beats
from tests.analysis.bearing.figures import ORDERS, evidence

SINE = np.sin(np.arange(100))


def combs(*, score=9.0, part=None, decoy=0.0, cage=0.0, orders=ORDERS):
    return SimpleNamespace(
        best=lambda asked: SimpleNamespace(score={part or asked: score}[asked]),
        decoys=lambda: (np.array([2.2, 7.7]), np.array([0.0, decoy])),
        tallest={"cage": cage}.get,
        orders=orders,
        envelopes=SimpleNamespace(step_hz=0.5),
    )


@pytest.mark.parametrize(
    ("scores", "defect"),
    [
        ([("outer", 10), ("ball", 0)], "outer"),
        ([("outer", 9.9), ("ball", 9)], "none"),
        ([("inner", 7), ("ball", 0), ("inner", 7.1)], "inner"),
        ([("inner", 6.9), ("inner", 9.9)], "none"),
        ([("outer", 12), ("ball", 9.9)], "outer"),
        ([("outer", 12), ("ball", 10)], "unclear"),
        ([("outer", 30), ("ball", 14.9)], "outer"),
        ([("outer", 30), ("outer", 20), ("ball", 15)], "unclear"),
    ],
)
def test_a_defect_needs_one_clear_view_or_two_that_agree_and_no_strong_rival(scores, defect):
    views = [evidence(*each) for each in scores]
    found, reason, best = _decide(views)
    assert (found, best.score) == (defect, max(score for _, score in scores))
    words = {"none": "No defect", "unclear": "both the outer race and the ball"}
    assert words.get(defect, f"{defect.capitalize()} race defect: 3 of 4 harmonics") in reason


@pytest.mark.parametrize(
    ("changes", "trace", "needed"),
    [
        ({}, 2.0, 10),
        ({}, 1.9, 15),
        ({"harmonics_db": [20, 20, 7.8]}, 9, 24),
        ({"harmonics_db": [20, 20, 7.9]}, 9, 10),
        ({"harmonics_db": [20], "score": 3}, 9, 10),
        ({"order": 3.96}, 9, 24),
        ({"order": 3.94}, 9, 10),
        ({"order": 4.04, "sidebands_db": [9, 9]}, 9, 24),
        ({"order": 4.04, "part": "ball", "sidebands_db": [9, 7.9]}, 9, 10),
        ({"order": 4.04, "part": "ball", "sidebands_db": [9, 7.8]}, 9, 24),
        ({"order": 4.04, "part": "ball"}, 9, 24),
        ({"order": 0.97, "part": "cage"}, 9, 10),
    ],
)
def test_lines_that_tones_could_have_made_need_more(changes, trace, needed):
    found = evidence(**{"score": 12} | changes)
    assert _unless_beats(found, combs(score=trace, part=found.part)).needed == needed


@pytest.mark.parametrize(("view", "least"), [("whitened", 4.5), ("bursts", 3.0), ("as recorded", 7.0)])
def test_four_fifths_of_a_views_min_score_is_a_doubt(view, least):
    def doubt(score, **changes):
        return _doubt([evidence(), evidence("inner", score, view=view, **changes)], combs(), SINE, 30.0)

    assert doubt(0.799 * least) is None
    assert "inner race, too weak" in doubt(0.8 * least)
    assert "both the inner race and the cage" in doubt(least, rival="cage")


def test_other_reasons_not_to_call_a_bearing_sound():
    assert _doubt([], combs(decoy=4.49, cage=50), SINE, 30.0) is None
    assert "order 7.700" in _doubt([], combs(decoy=4.5), SINE, 30.0)
    assert "swells" in _doubt([], combs(cage=50.1), SINE, 30.0)


def test_impacts_are_a_kurtosis_over_five():
    """One pair of ±1 among n values has a kurtosis of n / 2, whatever the scale and offset."""

    def doubt(count):
        return _doubt([], combs(), 7 + 3 * np.array([1, -1, *[0] * (count - 2)]), 30.0)

    assert doubt(9) is None
    assert _doubt([], combs(), np.array([3, -3, *[1, -1] * 9, *[0] * 16]), 30.0) is None  # Exactly 5.
    assert "kurtosis 5.5" in doubt(11)


@pytest.mark.parametrize(
    ("part", "line_hz", "hidden"),
    [
        ("outer", 92.9, True),
        ("ball", 92.9, True),
        ("inner", 100.9, True),
        ("inner", 101.4, False),
        ("inner", 150, False),
    ],
)
def test_a_line_within_two_bins_of_the_shafts_or_the_mains_is_hidden(part, line_hz, hidden):
    orders = {"outer": 3.5, "inner": 5.5, "ball": 4.6, "cage": 1.0, part: line_hz / 23}
    assert ("would be hidden" in (_doubt([], combs(orders=orders), SINE, 23.0) or "")) is hidden


def test_records_that_cannot_be_diagnosed():
    orders = SimpleNamespace(highest=5.0)
    values = np.sin(np.arange(300))
    assert _obstacle(values, 600.0, 20.0, orders) is None
    assert "10.0 turns" in _obstacle(values[1:], 600.0, 20.0, orders)
    assert "needs 600 Hz" in _obstacle(values, 599.0, 20.0, orders)
    assert "constant" in _obstacle(0 * values, 600.0, 20.0, orders)
