import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from bench.engine.dropouts import Arrival, DropoutFinder
from drivers.roles import Channel
from tests.bench.engine.streams import START_S, arrivals

few = settings(max_examples=15, deadline=None, derandomize=True, phases=[Phase.generate])
seeds = st.integers(0, 1000)


def examine(blocks, rate_hz=200.0, crystal=True):
    """The gaps as (first frame, count), the largest uncertainty, and the longest wait for a decision."""
    finder, seen, waiting, longest_s = DropoutFinder(Channel("x", "V", rate_hz, crystal=crystal)), [], [], 0.0
    for numbers, received_s in blocks:
        seen.append(arrival := Arrival())
        finder.add(arrival, len(numbers), 0, received_s)
        waiting = [entry for entry in [*waiting, (arrival, received_s)] if entry[0].lost is None]
        assert finder.undecided == bool(waiting)
        longest_s = max(longest_s, received_s - waiting[0][1] if waiting else 0.0)
    finder.decide(math.inf)
    gaps, count = [], 0
    for arrival, (numbers, _) in zip(seen, blocks, strict=True):
        gaps += [(count, arrival.lost)] * bool(arrival.lost)
        count += arrival.lost + len(numbers)
    assert finder.lost == sum(lost for _, lost in gaps)
    return gaps, max(arrival.uncertainty_s for arrival in seen), longest_s


@st.composite
def losses(draw, shortest=1, apart=5):
    found, at = [], 0
    for _ in range(draw(st.integers(1, 4))):
        at += draw(st.integers(apart, 250))
        found.append((at, draw(st.integers(shortest, 80))))
        at += found[-1][1]
    return found


@few
@given(losses(), st.floats(-2e-4, 2e-4), seeds)
def test_each_loss_on_a_calm_link_is_found_exactly(lost, drift, seed):
    blocks = arrivals(seconds=sum(lost[-1]) / 200 + 0.2, losses=lost, drift=drift, seed=seed)
    assert examine(blocks)[:2] == (lost, 0.0)


@few
@given(losses(shortest=4, apart=40), st.sampled_from([(1e-3, 0.0), (1e-4, 0.016), (1e-3, 0.016)]), seeds)
def test_a_loss_among_batched_or_ragged_arrivals_is_placed_within_a_block(lost, link, seed):
    blocks = arrivals(
        seconds=sum(lost[-1]) / 200 + 2, losses=lost, jitter_s=link[0], timer_s=link[1], seed=seed
    )
    gaps = examine(blocks)[0]
    assert len(gaps) == len(lost)
    assert np.all(np.abs(np.subtract(gaps, lost)) <= [5, 1])


@few
@given(
    st.lists(st.tuples(st.floats(0, 5), st.floats(0.005, 2)), max_size=12),
    st.floats(1e-4, 0.03),
    st.sampled_from([0.0, 0.001, 0.016]),
    st.sampled_from([10.0, 125.0, 200.0, 1000.0]),
    st.booleans(),
    seeds,
)
def test_a_busy_pc_makes_no_gap(pauses, jitter_s, timer_s, rate_hz, crystal, seed):
    blocks = arrivals(rate_hz, pauses=pauses, jitter_s=jitter_s, timer_s=timer_s, drift=1e-4, seed=seed)
    assert examine(blocks, rate_hz, crystal)[0] == []


@few
@given(st.floats(-0.1, 0.1), st.integers(100, 400), st.integers(3, 40), seeds)
def test_an_imprecise_rate_is_no_gap_and_hides_none(drift, first, count, seed):
    blocks = arrivals(100.0, 7, losses=[(first, count)], drift=drift, seed=seed)
    assert examine(blocks, 100.0, crystal=False)[0] == [(first, count)]


@pytest.mark.parametrize("draining", [0.05, 0.2, 0.6])
def test_a_backlog_that_drains_slowly_is_no_gap(draining):
    blocks = arrivals(seconds=10, late=lambda t: np.where(t > 1, np.maximum(0.35 - draining * (t - 1), 0), 0))
    gaps, _, longest_s = examine(blocks)
    assert gaps == [] and longest_s < 3.15


def test_a_loss_behind_a_backlog_is_counted_once_that_has_drained():
    def late(t):
        return np.where(t > 1, np.maximum(0.2 - 0.15 * (t - 1), 0), 0)

    assert examine(arrivals(losses=[(201, 20)], late=late))[:2] == ([(201, 20)], 0.0)


@pytest.mark.parametrize(("lasting_s", "gaps"), [(1.4, []), (1.7, [(200, 60)])])
def test_a_steady_delay_passes_for_a_loss_only_once_it_has_lasted(lasting_s, gaps):
    assert examine(arrivals(late=lambda t: 0.3 * ((t >= 1) & (t < 1 + lasting_s))))[0] == gaps


@pytest.mark.parametrize(
    ("step_s", "options"), [(0.002, {}), (0.008, {"jitter_s": 2e-3}), (0.01, {"timer_s": 0.016})]
)
def test_a_small_lasting_delay_is_no_gap_and_holds_nothing_up_for_long(step_s, options):
    gaps, uncertainty_s, longest_s = examine(arrivals(late=lambda t: step_s * (t > 2), **options))
    assert gaps == [] and uncertainty_s < 0.012 and longest_s < 0.65


@pytest.mark.parametrize("seed", range(4))
def test_late_blocks_on_a_busy_pc_do_not_hide_the_loss_that_follows(seed):
    blocks = arrivals(
        seconds=3.2, losses=[(240, 70)], jitter_s=0.008, late=lambda t: 0.015 * (t > 1), seed=seed
    )
    gaps = examine(blocks)[0]
    assert abs(gaps[-1][0] - 240) <= 5 and 70 <= sum(count for _, count in gaps) <= 74


def test_the_beat_of_an_adapters_timer_is_no_gap():
    assert examine(arrivals(62.5 * 2, 20, timer_s=0.016, drift=4e-4), 125.0)[0] == []
    assert examine(arrivals(25.0, 20, timer_s=0.08, drift=4e-4, late=lambda t: 0.036), 25.0)[0] == []


def test_prompt_blocks_are_decided_at_once_however_the_crystal_drifts():
    assert examine(arrivals(50.0, 60, drift=4e-4), 50.0) == ([], 0.0, 0.0)


def test_an_imprecise_rate_is_learnt_so_that_blocks_do_not_wait():
    finder, lost = DropoutFinder(Channel("x", "V", 100.0)), []
    for numbers, received_s in arrivals(100.0, 4, drift=0.08):
        finder.add(arrival := Arrival(), len(numbers), 0, received_s)
        lost.append(arrival.lost)
    assert set(lost[100:]) == {0}


@pytest.mark.parametrize("lost", [[(1, 70)], [(1127, 70)]], ids=["first", "last"])
def test_a_loss_at_either_end_of_the_stream_is_found(lost):
    assert examine(arrivals(losses=lost))[:2] == (lost, 0.0)


def test_a_rise_in_the_last_two_blocks_is_left_as_an_uncertainty():
    gaps, uncertainty_s, _ = examine(arrivals(losses=[(1128, 70)]))
    assert gaps == [] and uncertainty_s == pytest.approx(0.35, abs=2e-3)


def test_a_loss_inside_a_long_block_has_an_uncertain_place():
    ((first, count),), uncertainty_s, _ = examine(arrivals(losses=[(420, 20)], pauses=[(2.0, 0.3)]))
    assert 400 <= first <= 420 and count == 20 and uncertainty_s == pytest.approx(0.1, abs=2e-3)


def test_a_slow_sensor_is_given_the_time_for_three_blocks():
    assert examine(arrivals(0.5, 40, losses=[(8, 1)]), 0.5)[:2] == ([(8, 1)], 0.0)


def test_what_the_driver_counted_is_not_found_again():
    finder, before = DropoutFinder(Channel("x", "V", 200.0, crystal=True)), -1
    for numbers, received_s in arrivals(losses=[(100, 3)]):
        finder.add(arrival := Arrival(), len(numbers), numbers[0] - before - 1, received_s)
        before = numbers[-1]
        assert arrival.lost == 0


def test_a_device_that_counts_its_losses_is_never_doubted():
    finder = DropoutFinder(Channel("x", "V", 200.0, counts_losses=True))
    for number in range(5):
        finder.add(arrival := Arrival(), 1, 0, START_S + number)
        assert arrival == Arrival(0, 0.0, 0)


@pytest.mark.parametrize(("rate_hz", "wait_s"), [(200.0, 3.0), (0.5, 8.0)])
def test_a_lone_late_block_waits_no_longer_than_promised(rate_hz, wait_s):
    finder = DropoutFinder(Channel("x", "V", rate_hz, crystal=True))
    finder.add(Arrival(), 1, 0, START_S)
    finder.add(arrival := Arrival(), 1, 0, late_s := START_S + 1 / rate_hz + 4)
    finder.decide(late_s + wait_s - 0.01)
    assert arrival == Arrival()
    finder.decide(late_s + wait_s + 0.01)
    assert arrival == Arrival(0, pytest.approx(4, abs=0.002))


def test_a_rise_that_builds_up_gradually_is_no_gap():
    assert examine(arrivals(seconds=6, drift=0.006))[0] == []


def test_a_large_loss_is_found_although_the_pc_grows_a_little_prompter():
    blocks = arrivals(seconds=3, losses=[(200, 70)], late=lambda t: 0.006 * ((t > 1) & (t < 2.3)))
    assert examine(blocks)[:2] == ([(200, 70)], 0.0)


def test_two_frames_are_a_gap_among_batches_of_a_slow_sensor():
    assert examine(arrivals(50.0, losses=[(101, 2)], timer_s=0.04), 50.0)[:2] == ([(101, 2)], 0.0)


@pytest.mark.parametrize(("drift", "lost"), [(-0.1, (130, 1)), (-0.1, (330, 1)), (0.1, (330, 40))])
def test_a_loss_is_counted_at_the_sensors_true_rate(drift, lost):
    assert examine(arrivals(100.0, 4.2, losses=[lost], drift=drift), 100.0, crystal=False)[:2] == (
        [lost],
        0.0,
    )


def test_it_remembers_four_seconds_in_a_few_points():
    finder = DropoutFinder(Channel("x", "V", 200.0, crystal=True))
    for numbers, received_s in arrivals():
        finder.add(Arrival(), len(numbers), 0, received_s)
    assert 195 <= len(finder._history) <= 202


def exact(offsets_ms, length=1):
    """Blocks at 200 Hz with no noise, each so much later than its last sample."""
    return [(range(length), START_S + (n + 1) * length / 200 + ms / 1000) for n, ms in enumerate(offsets_ms)]


@pytest.mark.parametrize(("on_floor", "gaps"), [(2, [(22, 44)]), (3, [(20, 4), (27, 40)])])
def test_a_small_rise_before_a_loss_needs_three_blocks_to_be_a_loss_itself(on_floor, gaps):
    assert examine(exact([0] * 20 + [20] * on_floor + [220] * 20))[:2] == (gaps, 0.0)


@pytest.mark.parametrize(("jitter_ms", "gaps"), [(0.55, [(20, 2)]), (0.7, [])])
def test_a_rise_of_two_frames_counts_only_on_a_calm_link(jitter_ms, gaps):
    assert examine(exact([0] * 20 + [10, 10 + jitter_ms] * 10))[0] == gaps


@pytest.mark.parametrize(("jitter_ms", "gaps"), [(4.5, [(20, 4)]), (5.5, [])])
def test_a_rise_must_stand_out_from_the_jitter(jitter_ms, gaps):
    assert examine(exact([0] * 20 + [20, 20 + jitter_ms] * 10 + [20]))[:2] == (gaps, 0.0)


@pytest.mark.parametrize(("length", "uncertainty_s"), [(10, 0.0), (12, 0.1)])
def test_the_first_block_after_a_loss_bears_the_uncertainty_if_it_is_long(length, uncertainty_s):
    finder, seen = DropoutFinder(Channel("x", "V", 200.0, crystal=True)), [Arrival() for _ in range(8)]
    for arrival, (_, received_s) in zip(seen, exact([0] * 4 + [100] * 4, length), strict=True):
        finder.add(arrival, length, 0, received_s)
    finder.decide(math.inf)
    assert seen[4:6] == [Arrival(20, pytest.approx(uncertainty_s, abs=1e-4)), Arrival(0)]


def test_a_little_fall_within_the_jitter_or_the_threshold_is_no_backlog():
    for after in ([22] * 10 + [20] * 10, [44, 48] * 5 + [40, 44] * 5):
        assert examine(exact([0] * 20 + after))[0] == [(20, after[-2] // 5)]


def test_a_backlog_is_given_up_only_from_its_oldest_blocks():
    finder, seen = DropoutFinder(Channel("x", "V", 200.0, crystal=True)), []
    for _, received_s in exact([0] * 5 + [400 - 0.4 * n for n in range(700)]):
        seen.append(arrival := Arrival())
        finder.add(arrival, 1, 0, received_s)
    assert (seen[100].lost, seen[200].lost) == (0, None)


def test_the_floor_is_the_promptest_block_and_not_the_latest():
    assert examine(exact([0] * 20 + [2.5] + [5] * 20))[2] > 0
    assert examine(exact([2, 0, 2, 2] * 5 + [2] * 3 + [400] * 20))[0] == [(23, 80)]


@pytest.mark.parametrize("lost", [(1, 160), (637, 160)], ids=["first", "last"])
@pytest.mark.parametrize("drift", [0.0312, -0.0445])
def test_the_rate_is_fitted_from_both_sides_of_a_loss(lost, drift):
    blocks = arrivals(seconds=4, losses=[lost], drift=drift, jitter_s=3e-4)
    assert examine(blocks, crystal=False)[0] == [lost]


def test_a_small_rise_is_accepted_only_after_half_a_second():
    assert 0.45 < examine(exact([0] * 20 + [10, 11] * 100))[2] < 0.65


def test_a_crystals_rate_is_not_refitted_from_its_jitter():
    finder = DropoutFinder(Channel("x", "V", 200.0, crystal=True))
    for _, received_s in exact(np.linspace(0, -0.5, 300)):
        finder.add(Arrival(), 1, 0, received_s)
    assert finder._slope == 0


def test_a_late_first_block_does_not_hide_a_loss_just_after_the_rate_was_fitted():
    assert examine(exact([30] + [0] * 100 + [20] * 20), crystal=False)[0] == [(101, 4)]


def test_a_slow_sensors_loss_is_decided_with_its_third_block():
    gaps, _, longest_s = examine(arrivals(1.0, 12, losses=[(4, 1)]), 1.0)
    assert gaps == [(4, 1)] and longest_s == pytest.approx(1, abs=0.01)
