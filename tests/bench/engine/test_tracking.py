"""Safety rule 6: what an actuator does must match what it was told."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.config.limits import Limit
from bench.engine.tracking import Tracking
from drivers.roles import Status
from tests.bench.engine.fakes import Bench

POLL_S = 0.05


def found(commands, output, active=None, limit=100.0, signed=True, seconds=8.0):
    """The time and the text of the first fault of a device with a range of 100, and a tolerance of 10 %."""
    tracking = Tracking(
        "rpm", 100.0, limit if isinstance(limit, Limit) else Limit(-limit, limit), 0.1, signed
    )
    for poll in range(round(seconds / POLL_S)):
        t = round(poll * POLL_S, 2)
        if t in commands:
            tracking.command(t + 50, commands[t])
        if fault := tracking.fault(t + 50, Status(active(t) if active else bool(output(t)), output(t))):
            return t, fault
    return None, ""


def step(before, after, at_s=1.0):
    return lambda t: before if t < at_s else after


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("demand", "limit", "output", "cause"),
    [
        (50, 100, 56.9, ""),  # 50 + 10 % of it + 2 % of the range
        (50, 100, 57.1, "too fast"),
        (10, 10, 10.9, ""),  # Never more than 10 % over the limit.
        (10, 10, 11.1, "too fast"),
        (50, 100, 20, ""),
        (50, 100, -1.9, ""),
        (50, 100, -2.1, "the wrong way"),
        (1, 100, -0.49, ""),
        (1, 100, -0.51, "the wrong way"),
        (0.5, 100, 0.9, ""),
    ],
)
def test_the_output_is_held_to_its_demand_within_two_polls(sign, demand, limit, output, cause):
    t, fault = found({0: sign * demand}, step(sign * demand, sign * output), limit=limit)
    assert t == (1.05 if cause else None)
    assert not cause or f"runs {cause}: {sign * output:g} rpm where {sign * demand} was asked" in fault


def test_each_direction_has_its_own_limit():
    assert found({0: -10}, step(-10, -11.1), limit=Limit(-10, 100))[0] == 1.05
    assert found({0: 10}, step(10, 11.1), limit=Limit(-10, 100))[0] is None


def test_a_load_may_read_a_little_below_zero_but_not_too_high():
    assert found({0: 1}, step(1, -1.9), limit=Limit(0, 100), signed=False)[0] is None
    assert found({0: 1}, step(1, -2.1), limit=Limit(0, 100), signed=False)[0] == 1.05
    assert "too high" in found({0: 1}, step(1, 3.2), signed=False)[1]


def test_one_poll_of_overshoot_is_no_fault():
    assert found({0: 50}, lambda t: 80 if t == 1 else 50)[0] is None


def test_an_output_that_is_no_number_is_a_fault():
    assert found({0: 50}, step(50, math.nan)) == (1, "its output is not a number. Check the device")


@pytest.mark.parametrize("commands", [{}, {0: 0}, {0: 50, 0.5: 0}])
def test_a_start_that_was_not_asked_for_is_a_fault_at_once(commands):
    t, fault = found(commands, lambda t: 1 if t >= 1 else 50 * (t < 0.5) * commands.get(0, 0) / 50)
    assert t == 1
    assert "not told to, at 1 rpm" in fault


def test_a_device_that_is_off_may_read_anything():
    assert found({}, lambda t: 30.0, active=lambda t: False)[0] is None


@pytest.mark.parametrize(("lag_s", "found_s"), [(0.3, None), (0.45, 0.55)])
def test_a_short_start_may_show_only_after_its_stop(lag_s, found_s):
    assert found({0: 50, 0.1: 0}, lambda t: 50 * (lag_s + 0.1 * (lag_s > 0.3) <= t < 0.7))[0] == found_s


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("then", "cause"), [(10, "too fast"), (-10, "the wrong way"), (0, "come to rest")])
def test_a_drive_that_ignores_a_command_is_found_after_its_lag_and_a_second(sign, then, cause):
    t, fault = found({0: sign * 50, 1: sign * then}, lambda t: sign * 50)
    assert t == pytest.approx(2.32, abs=0.04)
    assert cause in fault


@pytest.mark.parametrize("sign", [1, -1])
def test_a_drive_that_speeds_up_again_on_its_way_down_is_a_fault(sign):
    t, _ = found({0: sign * 80, 1: 0}, lambda t: sign * float(np.interp(t, [1, 2, 2.05], [80, 30, 70])))
    assert t == 2.1


@pytest.mark.parametrize(("braking_s", "found_s"), [(5.0, None), (9.0, pytest.approx(6.37, abs=0.04))])
def test_a_drive_may_stay_powered_at_standstill_for_five_seconds(braking_s, found_s):
    assert found({0: 50, 1: 0}, step(50, 0), active=lambda t: t < 1 + braking_s)[0] == found_s


@given(st.lists(st.integers(-100, 100), min_size=1, max_size=6), st.floats(5, 1000), st.integers(0, 5))
def test_a_drive_that_obeys_with_any_ramp_and_lag_is_never_at_fault(demands, rpm_per_s, lag):
    commands, outputs = {round(0.7 * n, 2): demand for n, demand in enumerate(demands)}, [0.0] * (lag + 1)
    for poll in range(200):
        demand = demands[min(poll // 14, len(demands) - 1)]
        outputs.append(
            outputs[-1] + float(np.clip(demand - outputs[-1], *(rpm_per_s * POLL_S * np.array([-1, 1]))))
        )
    assert found(commands, lambda t: outputs[round(t / POLL_S)])[0] is None


@pytest.mark.parametrize(("device", "name"), [("drive", "vfd"), ("load", "supply")])
def test_what_is_started_from_its_keypad_during_a_question_is_stopped(clock, device, name):
    bench = Bench()

    class Person:
        def ask(self, prompt):
            clock.sleep(1)
            getattr(bench, device).output, self.started_s = 1.5, clock.now
            clock.sleep(60)

    stop = bench.run(lambda station: station.confirm("Specimen fitted?"), person := Person())
    assert stop.status == "fault"
    assert stop.reason.startswith(f"{name}: it runs although it was not told to")
    assert getattr(bench, device).output == 0
    assert getattr(bench, device).stopped_s[0] - person.started_s < 0.06


def test_the_load_that_an_unasked_start_left_is_warned_of(clock):
    bench = Bench()
    bench.drive.output, bench.sensor.level["torque"] = 1.5, 80
    bench.run(lambda station: station.wait(60))
    assert "torque still reads 80" in bench.warnings[0]


def test_a_drive_counts_as_moving_before_it_reports_its_start(clock):
    bench = Bench()
    bench.drive.turn = lambda rpm: None
    bench.while_turning(lambda station: None)
    assert bench.noted("live")[5]["moving"]


def test_a_drive_that_will_not_be_stopped_is_left_to_its_watchdog(clock):
    bench = Bench()
    bench.drive.output, bench.drive.obeys = 1.5, False
    bench.run(lambda station: station.wait(60))
    assert bench.drive.polled_s - bench.drive.stopped_s[0] == pytest.approx(0.5, abs=0.04)
    assert clock.now - bench.drive.polled_s > 0.5
    assert "kept running, so its watchdog had to stop it" in bench.warnings[0]


@pytest.mark.parametrize(
    ("device", "output", "safety", "cause"),
    [
        ("drive", 1.15, {}, ""),
        ("drive", 1.161, {}, "vfd: it runs too fast: 1.16 rpm where 1 was asked for"),
        ("drive", 1.5, {"output_tolerance_percent": 50}, ""),
        ("drive", -1.0, {}, "vfd: it runs the wrong way"),
        ("load", 56.9, {}, ""),
        ("load", 57.1, {}, "supply: it runs too high: 57.1 N where 50 was asked for"),
    ],
)
def test_the_engine_holds_both_actuators_to_their_commands(clock, device, output, safety, cause):
    bench = Bench(**safety)
    stop = bench.while_turning(lambda station: setattr(getattr(bench, device), "output", output))
    assert (stop.status, stop.reason[: len(cause)]) == ("fault" if cause else "completed", cause)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_slow_ramp_to_rest_is_no_fault_but_a_small_output_that_stays_is(sign):
    assert found({0: sign * 50, 1: 0}, lambda t: sign * float(np.interp(t, [1, 6], [50, 0])))[0] is None
    t, fault = found({0: sign * 3, 1: sign * 0.1}, lambda t: sign * 3)
    assert (t, "too fast" in fault) == (pytest.approx(2.32, abs=0.04), True)


def test_a_device_is_judged_from_its_first_poll():
    assert found({}, lambda t: 1)[0] == 0
    assert found({0: 0.1}, lambda t: 2.5)[0] == 0


def test_a_drive_that_already_runs_is_a_fault_at_the_first_poll():
    assert found({}, lambda t: 5.0)[0] == 0
