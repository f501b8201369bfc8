"""The shaft against the drive: stalls, scale errors and standstill, with speeds from closed forms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.config.limits import Limit
from bench.engine.feedback import feedback_check
from drivers.roles import Channel
from protocols.record import Machine
from tests.bench.engine.fakes import Bench, Person, Sensor

POLL_S = 1 / 16
ANGLE = Channel("angle", "deg", 1000.0, "position", resolution=0.01, noisy=False)
TACH = Channel("tach", "V", 1e4, "pulses", pulses_per_rev=2)
SPEED = Channel("speed", "rpm", 1000.0)


def found(channel, drive_rpm, shaft_rpm, top_rpm=0.0, seconds=6.0, late=lambda t: 0.0):
    """The time and the text of the first fault; or None and the warning."""
    monitor, angle = SimpleNamespace(device="daq", channel=channel), 40.0
    check = feedback_check(monitor, 0.4, top_rpm, 0.25)
    for t in np.arange(0, seconds, POLL_S):
        angle += 6 * shaft_rpm(t) * POLL_S
        monitor.sampled_s = t
        monitor.delivered_s, monitor.reading = t + 9, lambda t=t: abs(shaft_rpm(t))
        monitor.latest = SimpleNamespace(received_s=t + 9 + late(t), values=[-1e3, 1e3, angle])
        if fault := check(t + 9, drive_rpm(t)):
            return t, fault
    return None, check.warning


@pytest.mark.parametrize(
    ("channel", "rpm", "found_s"), [(ANGLE, 1, 0.875), (ANGLE, -1, 0.875), (TACH, -600, 1.25)]
)
@pytest.mark.parametrize(
    ("scale", "outcome"),
    [
        *((scale, "fault") for scale in (2.5, 1.26, 0.74, 0.4, 0.26)),
        *((scale, "warning") for scale in (1.24, 1.09, 0.91, 0.76)),
        *((scale, None) for scale in (1.07, 0.93)),
    ],
)
def test_a_wrong_scale_stops_the_run_and_a_small_error_is_warned_of(channel, rpm, found_s, scale, outcome):
    t, text = found(channel, lambda t: rpm, lambda t: scale * rpm)
    if (
        channel is ANGLE and scale < 1
    ):  # For the first five comparisons, the samples may be from before the start.
        found_s = (5 + 4) * 2 * POLL_S
    assert t == (found_s if outcome == "fault" else None)
    assert text.startswith(f"{channel.name} on daq shows {scale} times") if outcome else text is None


def test_a_small_error_must_last_to_be_warned_of():
    assert found(ANGLE, lambda t: 1, lambda t: 1.2, seconds=2.5) == (None, None)
    assert found(ANGLE, lambda t: 1, lambda t: 1.2, seconds=2.75)[1]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("scale", "fault"), [(0.52, False), (0.5, True), (1.26, True)])
def test_a_slow_motor_may_slip_by_four_percent_of_its_top_speed(sign, scale, fault):
    assert bool(found(ANGLE, lambda t: sign / 2, lambda t: sign * scale / 2, top_rpm=3.0)[0]) == fault


def test_a_few_late_blocks_are_no_wrong_scale():
    assert found(ANGLE, lambda t: 1, lambda t: 1, late=lambda t: 0.05 * (t % 1 == 0.5)) == (None, None)


def test_a_scale_that_goes_wrong_in_mid_run_is_found_within_a_second():
    assert found(ANGLE, lambda t: 1, lambda t: 1 if t <= 4 else 2)[0] == 4.5


@pytest.mark.parametrize(
    ("channel", "rpm", "lag_s"),
    [
        (TACH, 600, 0.5),
        (TACH, 500, 0.5),
        (TACH, 470, 2.5),
        (SPEED, 600, 0.5),
        (replace(SPEED, rate_hz=2), 600, 2),
    ],
)
def test_a_speed_reading_is_given_time_to_follow_a_step(channel, rpm, lag_s):
    t, _ = found(channel, lambda t: 2 * rpm if t < 4 else rpm, lambda t: 2 * rpm, seconds=9)
    assert t == 4 + lag_s + 3 * 2 * POLL_S  # Four of seven comparisons make the median.


@pytest.mark.parametrize(("hunting", "found_s"), [(0.025, 1.25), (0.035, None)])
def test_speeds_are_compared_only_while_the_drive_holds_its_own(hunting, found_s):
    assert found(TACH, lambda t: 600 * (1 + hunting * (t % 0.5 > 0.2)), lambda t: 1200)[0] == found_s


def test_a_restart_at_the_same_speed_is_given_time_too():
    assert found(TACH, lambda t: 600 * (not 1 <= t < 2), lambda t: 600 if t < 2 else 1200)[0] == 2.875


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("channel", "rpm", "share", "found_s", "cause"),
    [
        (ANGLE, 1, 0.0, 1.375, "stalled, or angle on daq"),
        (ANGLE, 1, 0.24, 1.4375, "stalled"),
        (ANGLE, 0.01, 0.0, 2.5, "stalled"),  # 12 steps take 2 s, of which a quarter may still show.
        (ANGLE, 1, -1.0, 1.125, "angle runs against the drive"),
        (ANGLE, 3, -1.0, 1.0625, "against"),
        (TACH, 600, 0.24, 1.4375, "stalled, or tach on daq"),
        (TACH, 100, 0.0, 2.8125, "stalled"),  # Six pulses take 1.8 s.
        (replace(SPEED, rate_hz=5), 600, 0.0, 1.8125, "stalled"),  # Four samples take 0.8 s.
    ],
)
def test_a_shaft_that_ceases_to_follow(sign, channel, rpm, share, found_s, cause):
    t, fault = found(channel, lambda t: sign * rpm, lambda t: sign * rpm * (1 if t <= 1 else share))
    assert t == pytest.approx(found_s, abs=POLL_S)
    assert cause in fault


@pytest.mark.parametrize(("share", "cause"), [(-0.3, "against"), (-0.2, "stalled")])
def test_a_slow_start_backwards_is_told_from_a_stall(share, cause):
    assert cause in found(ANGLE, lambda t: 0.1, lambda t: 0.1 * share)[1]


@pytest.mark.parametrize(("back_deg", "fault"), [(0.45, False), (0.55, True)])
def test_a_shaft_may_spring_back_by_half_a_degree(back_deg, fault):
    assert bool(found(ANGLE, lambda t: 3, lambda t: -back_deg / 6 / POLL_S if t == 1 else 3)[0]) == fault


@pytest.mark.parametrize("rest", [0, 1])
def test_a_reversal_that_was_asked_for_is_no_fault(rest):
    def rpm(t):
        return 0.5 if t < 2 else 0 if t < 2 + rest else -0.5

    assert found(ANGLE, rpm, rpm) == (None, None)


class Spindle(Sensor):
    """A shaft that follows the drive up at once, and coasts down."""

    scale, coast_rpm_s, rpm, turns = 1.0, 1e9, 0.0, 0.0

    def read(self):
        block = super().read()
        self.rpm = max(self.scale * self.drive.output, self.rpm - self.coast_rpm_s / 100)
        turns = self.turns + self.rpm / 60 * np.arange(1, 11) / 1000
        self.turns, noise = turns[-1], block.samples[self.channels[0].name]
        values = {
            "pulses": 5.0 * (turns % 1 > 0.5) + noise,
            "level": self.rpm + noise,
            "position": 360 * turns,
        }
        return replace(block, samples={channel.name: values[channel.kind] for channel in self.channels})


def spinning(channel, feedback=True, **safety):
    bench = Bench(Spindle(channel), {"drive": Limit(-3000, 3000)}, **safety)
    bench.sensor.drive, bench.drive.max_rpm = bench.drive, 3000.0
    bench.stand = replace(bench.stand, machine=Machine(feedback=channel.name if feedback else None))
    return bench


def spin(station):
    station.confirm("Go?")
    station.drive.turn(1800)
    station.wait(4)
    station.drive.halt()


PULSES = Channel("tach", "V", 1000.0, "pulses")


@pytest.mark.parametrize("channel", [ANGLE, PULSES, SPEED])
@pytest.mark.parametrize(
    ("scale", "safety", "status"),
    [
        (0.0, {}, "fault"),
        (1.256, {}, "fault"),
        (1.2, {}, "completed"),
        (0.7, {}, "completed"),  # With 120 rpm of slip.
        (2.5, {"feedback_tolerance_percent": 200}, "completed"),
    ],
)
def test_the_engine_checks_the_feedback_channel(clock, channel, scale, safety, status):
    bench = spinning(channel, **safety)
    bench.sensor.scale = scale
    stop = bench.run(spin)
    assert stop.status == status
    text = stop.reason or bench.warnings[0]
    assert ("times the drive's speed" if scale else "stalled") in text
    assert text.startswith("vfd: ") == (status == "fault")


@pytest.mark.parametrize("channel", [PULSES, SPEED])
@pytest.mark.parametrize("stop", [lambda drive: drive.halt(), lambda drive: drive.turn(0)])
def test_nobody_is_asked_to_reach_in_while_the_shaft_coasts(clock, channel, stop):
    bench, seen = spinning(channel), []
    bench.sensor.coast_rpm_s = 200.0

    def steps(station):
        station.confirm("Go?")
        station.drive.turn(1800)
        station.wait(1)
        stop(station.drive)
        station.confirm("Outer ring turned?")

    person = Person(True, lambda: seen.append(bench.sensor.rpm) or clock.sleep(0.2) or True)
    assert bench.run(steps, person).status == "completed"
    assert person.asked[1].question == "Outer ring turned?"
    assert seen[0] <= 30
    states = [(live["moving"], live["turning"]) for live in bench.noted("live")]
    assert states.count((False, True)) > 80
    assert states[-1] == (False, False)


def test_a_shaft_that_does_not_slow_down_is_a_fault_after_five_seconds(clock):
    bench = spinning(SPEED)
    bench.sensor.coast_rpm_s, bench.sensor.noise = 0.0, 0.0
    bench.sensor.channels = (replace(SPEED, noisy=False),)
    assert "vfd: it is off, but the shaft still turns at 1.8e+03 rpm" in bench.run(spin).reason
    assert clock.now - bench.drive.stopped_s[0] == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize(("rpm", "question"), [(31, "THE SHAFT IS TURNING. Go?"), (29, "Go?")])
def test_a_question_warns_of_a_shaft_that_something_else_turns(clock, rpm, question):
    bench, person = spinning(SPEED), Person(True)
    bench.sensor.rpm, bench.sensor.coast_rpm_s = rpm, 0.0
    bench.run(lambda station: station.confirm("Go?"), person)
    assert person.asked[0].question == question


def test_a_question_does_not_wait_for_a_shaft_that_is_meant_to_turn(clock):
    bench, person = spinning(SPEED), Person(True, True)
    bench.run(lambda s: (s.confirm("Go?"), s.drive.turn(1800), s.wait(1), s.offer("More?")), person)
    assert person.asked[1].question == "More?"


@pytest.mark.parametrize(("rpm", "turning"), [(0.03, True), (0.02, False)])
def test_an_angle_shows_that_the_shaft_is_turned_by_hand(clock, rpm, turning):
    bench = spinning(ANGLE)
    bench.sensor.rpm, bench.sensor.coast_rpm_s = rpm, 0.0
    bench.run(lambda station: station.wait(1))
    assert (bench.noted("live")[-1]["moving"], bench.noted("live")[-1]["turning"]) == (False, turning)


def test_a_check_that_comes_twice_for_one_block_counts_it_once():
    monitor = SimpleNamespace(device="daq", channel=ANGLE, latest=None, sampled_s=0)
    check = feedback_check(monitor, 0.4)
    assert check(0, 1) is None
    for t in (0.0, 0.2, 0.3):
        monitor.latest, monitor.sampled_s = SimpleNamespace(received_s=t, values=[0.0]), t
        assert [check(t, 1), check(t + 0.09, 1)] == [None, None]
    monitor.latest, monitor.sampled_s = SimpleNamespace(received_s=0.4, values=[0.0]), 0.4
    assert "stalled" in check(0.4, 1)


def test_a_shaft_at_rest_may_be_turned_either_way():
    assert found(ANGLE, lambda t: 0, lambda t: 3 if t < 3 else -3) == (None, None)


def test_a_stall_is_judged_over_the_shortest_span_that_can_show_it():
    assert found(ANGLE, lambda t: 1, lambda t: t <= 1)[0] == 1.375
    assert found(ANGLE, lambda t: 1, lambda t: 0)[0] == 0.4375


def test_a_shaft_that_catches_for_a_moment_now_and_then_has_no_wrong_scale():
    assert found(ANGLE, lambda t: 1, lambda t: 1.0 * (0 < t % 0.375 <= 0.125)) == (None, None)


@pytest.mark.parametrize(("dead_s", "fault"), [(0.095, False), (0.105, True)])
def test_a_tachometer_that_is_dead_for_a_tenth_of_a_second_before_a_halt_spoils_the_run(dead_s, fault):
    monitor = SimpleNamespace(device="daq", channel=TACH)
    check, said = feedback_check(monitor, 0.4), []
    for t, rpm, reading in (
        (5, 6e3, 6e3),
        (5.09, 6e3, 0),
        (5 + dead_s, 0, 0),
        (6, 0, 0),
        (6.3, 6e3, 0),
        (6.35, 0, 0),
    ):
        monitor.reading = lambda reading=reading: reading
        monitor.delivered_s = monitor.sampled_s = t
        said.append(bool(check(t, rpm)))
    assert said == [False, False, fault, False, False, False]


@given(
    st.lists(st.sampled_from([0.05, 0.14, 0.28, 0.5, 1.0, 2.0, 3.0]), min_size=12, max_size=12),
    st.sampled_from([0.1, 0.25, 0.5]),
    st.lists(st.floats(0, 0.3), min_size=3, max_size=24),
    st.sampled_from([0.5, 1.0]),
)
def test_no_changes_of_speed_or_late_samples_make_a_right_scale_look_wrong(speeds, step_s, delays, delivered):
    monitor, times = SimpleNamespace(device="daq", channel=ANGLE), np.arange(0, 12 * step_s, POLL_S)
    check, rpm = feedback_check(monitor, 10.0, 0.0, 0.25), np.array(speeds)[(times / step_s).astype(int)]
    angles, sampled_s = np.cumsum(6 * rpm * POLL_S), 0.0
    for t, now_rpm in zip(times, rpm, strict=True):
        sampled_s = max(sampled_s, t - np.interp(t, np.linspace(0, times[-1], len(delays)), delays))
        # A device that loses samples unseen is sound only on a PC that keeps up, and the other way round.
        taken_s = sampled_s if delivered == 1 else t
        monitor.sampled_s = delivered * taken_s
        monitor.latest = SimpleNamespace(received_s=t, values=[np.interp(taken_s, times, angles)])
        assert check(t, now_rpm) is None
    assert check.warning is None


@pytest.mark.parametrize("rpm", [0.5, -0.5])
def test_a_slow_shaft_is_checked_too_but_not_while_the_drive_ramps_down(clock, rpm):
    bench = spinning(ANGLE)
    bench.sensor.scale = 0.0
    assert "stalled" in bench.run(lambda s: (s.confirm("Go?"), s.drive.turn(rpm), s.wait(1))).reason
    bench = spinning(ANGLE)
    bench.sensor.scale, bench.drive.obeys = 0.0, False
    assert (
        "come to rest"
        in bench.run(lambda s: (s.confirm("Go?"), s.drive.turn(1e3 * rpm), s.drive.halt())).reason
    )


def test_a_tachometer_has_no_offset_to_allow_for(clock):
    bench = spinning(replace(PULSES, pulses_per_rev=1))
    bench.sensor.rpm, bench.sensor.coast_rpm_s, bench.drive.max_rpm = 600, 0.0, 1e6
    bench.run(lambda station: station.wait(1))
    assert bench.noted("live")[-1]["turning"]


@pytest.mark.parametrize(
    ("channel", "scale", "cause"), [(ANGLE, 0.4, ""), (ANGLE, 2.5, "2.5 times"), (SPEED, 0.4, "0.4 times")]
)
def test_an_extensometer_may_move_less_than_the_drive(clock, channel, scale, cause):
    bench = spinning(channel)
    bench.sensor.scale = scale
    bench.stand = replace(bench.stand, machine=Machine(feedback=channel.name, extensometer=True))
    stop = bench.run(spin)
    assert cause in stop.reason
    assert (stop.status, bench.warnings) == ("fault" if cause else "completed", [])


@pytest.mark.parametrize("kind", ["confirm", "offer"])
@pytest.mark.parametrize(("let_go", "status"), [(True, "completed"), (False, "aborted")])
def test_a_yes_while_a_hand_turns_the_shaft_does_not_count(clock, let_go, status, kind):
    bench = spinning(SPEED)
    bench.sensor.coast_rpm_s = 0.0

    def turned_at(rpm):
        def answer():
            bench.sensor.rpm = rpm
            clock.sleep(0.5)
            return True

        return answer

    person = Person(turned_at(87), turned_at(0 if let_go else 87))
    given = []
    stop = bench.run(lambda station: given.append(getattr(station, kind)("Go?")), person)
    assert stop.status == status if kind == "confirm" else given == [let_go]
    assert "turns although its drive is off. Go?" in person.asked[1].question


@pytest.mark.parametrize(("late_at_s", "earliest_s"), [(1.0, 1.0 + 0.25 + 0.4), (1.25, 1.0 + 0.4)])
def test_a_stall_must_last_both_by_arrival_and_by_count(late_at_s, earliest_s):
    t, fault = found(ANGLE, lambda t: 1.0 * (t >= 1), lambda t: 0, late=lambda t: 0.25 * (t == late_at_s))
    assert "stalled" in fault
    assert earliest_s <= t < earliest_s + 0.25


def test_the_shaft_is_held_to_the_speed_that_the_drive_reports_during_its_ramp(clock):
    bench = spinning(ANGLE)
    bench.drive.turn = lambda rpm: setattr(bench.drive, "output", 1.0)

    def ramp(station):
        station.confirm("Go?")
        station.drive.turn(1800)
        for step in range(1, 41):
            station.wait(0.1)
            bench.drive.output = 45.0 * step
        station.drive.halt()

    assert bench.run(ramp).reason == ""


def test_a_shaft_that_the_drive_turns_is_no_objection_to_a_confirmation(clock):
    def steps(station):
        station.confirm("Go?")
        station.drive.turn(1800)
        station.wait(1)
        station.confirm("Go on?")
        station.drive.halt()

    assert spinning(SPEED).run(steps).reason == ""
