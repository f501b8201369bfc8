"""Safety rule 5: nothing moves without a confirmation, and an opened switch cancels it."""

import os
import sys

import pytest

from analysis.errors import InputError
from bench.engine.latch import Stop
from bench.engine.operator import Prompt, Unattended
from bench.terminal import Terminal
from drivers.roles import Channel
from tests.bench.engine.fakes import Bench, Person, Sensor

pytestmark = pytest.mark.usefixtures("clock")


def guarded(*more):
    switches = (Channel(name, "", 1000.0, "switch", noisy=False) for name in ("guard", "estop"))
    return Bench(Sensor(*switches, *more))


def flick(bench, clock, name="guard", seconds=0.05):
    for level, wait_s in ((0.0, seconds), (1.0, 0.05)):
        bench.sensor.level[name] = level
        clock.sleep(wait_s)


def hold_with_the_guard_opened(bench, clock, then):
    def steps(station):
        station.confirm("Go?")
        station.drive.turn(1)
        station.drive.halt()
        flick(bench, clock)
        then(station)

    return steps


def test_yes_does_not_unload_after_a_guard_was_opened_and_the_events_say_why(clock):
    bench, offers = guarded(), []
    stop = bench.run(hold_with_the_guard_opened(bench, clock, lambda s: offers.append(s.offer("Unload?"))))
    assert (stop.status, offers) == ("completed", [False])
    assert bench.noted("interlock") == [{"channel": "guard", "state": state} for state in ("open", "closed")]
    assert bench.noted("confirm") == [{"question": "Go?", "value": True}]
    assert bench.noted("offer") == [{"question": "Unload?", "value": False}]


@pytest.mark.parametrize("device", ["drive", "load"])
@pytest.mark.parametrize(("answer", "status"), [(True, "completed"), (False, "aborted"), (None, "aborted")])
def test_only_a_person_can_confirm_again(clock, device, answer, status):
    bench, person = guarded(), Person(answer)
    steps = hold_with_the_guard_opened(bench, clock, lambda station: getattr(station, device).apply(2))
    stop = bench.run(steps, Unattended(otherwise=person))
    assert person.asked == [Prompt("confirm", "guard was opened. Guard closed, and go on with the test?")]
    assert (stop.status, person.cancelled) == (status, True)
    assert (2 in getattr(bench, device).levels) == bool(answer)
    assert answer or stop.reason.startswith("guard was opened, which cancels any confirmation. The operator")


def test_the_guard_may_be_opened_again_while_that_question_is_open(clock):
    bench = guarded()
    steps = hold_with_the_guard_opened(bench, clock, lambda station: station.drive.turn(2))
    assert bench.run(steps, Person(True, lambda: flick(bench, clock) or True)).status == "completed"
    assert bench.drive.levels == [1, 2]


def test_a_guard_that_opens_while_the_second_start_is_armed_prevents_it(clock):
    bench = guarded()

    def restart(station):
        bench.drive.arm = lambda: flick(bench, clock) or 0.5
        station.drive.turn(2)

    assert (
        bench.run(hold_with_the_guard_opened(bench, clock, restart), Person(True, True)).status == "aborted"
    )
    assert bench.drive.levels == [1]


def test_a_guard_that_opens_while_a_load_is_armed_prevents_it(clock):
    bench = guarded()

    def steps(station):
        station.confirm("Go?")
        bench.load.arm = lambda: flick(bench, clock) or 0.5
        station.load.apply(50)

    assert bench.run(steps).status == "aborted"
    assert bench.load.levels == []


def test_a_guard_stops_a_drive_but_may_be_opened_under_a_steady_load(clock):
    bench = guarded()

    def steps(station):
        station.confirm("Go?")
        station.load.apply(50)
        flick(bench, clock)
        station.drive.turn(1)
        flick(bench, clock)

    stop = bench.run(steps, Person(True, True))
    assert stop == Stop("aborted", "amplifier: guard was opened while the machine ran. Close it.")
    assert bench.drive.levels == [1]


def test_the_emergency_stop_ends_a_run_even_at_rest(clock):
    bench = guarded()
    stop = bench.run(lambda s: s.confirm("Go?"), Person(lambda: flick(bench, clock, "estop") or True))
    assert stop == Stop("aborted", "amplifier: the emergency stop (estop) is pressed. Release it.")


def test_a_yes_with_the_guard_open_is_asked_for_again(clock):
    bench = guarded()
    bench.sensor.level["guard"] = 0.0
    person = Person(True, lambda: flick(bench, clock) or True)
    assert bench.run(lambda s: (s.confirm("Go?"), s.drive.turn(1)), person).status == "completed"
    assert person.asked == [Prompt("confirm", "Go?"), Prompt("confirm", "guard is open. Go?")]


@pytest.mark.parametrize("ask", ["confirm", "offer"])
def test_a_program_that_always_says_yes_cannot_wait_for_the_guard_to_close(ask):
    bench, person = guarded(), Person(*[True] * 100)
    bench.sensor.level["guard"] = 0.0
    stop = bench.run(lambda station: (getattr(station, ask)("Go?"), station.drive.turn(1)), person)
    assert stop == Stop("aborted", "guard is open, so the drive may not start. Close it, and start again.")
    assert (len(person.asked), bench.drive.levels) == (4 if ask == "confirm" else 3, [])


def test_a_declined_offer_confirms_nothing():
    bench = guarded()
    assert "may not start" in bench.run(lambda s: (s.offer("Go?"), s.drive.turn(1)), Person(False)).reason


def test_a_no_ends_the_run_and_says_so():
    stop = guarded().run(lambda station: station.confirm("Go?"), Person(False))
    assert stop == Stop("aborted", "The operator did not confirm: Go?")


def test_a_guard_that_was_opened_before_the_first_question_cancels_yes(clock):
    bench = guarded()
    stop = bench.run(lambda station: (flick(bench, clock), station.confirm("Go?")))
    assert stop.reason.startswith("guard was opened, which cancels")


@pytest.mark.parametrize(("opened", "after_s", "asked"), [(True, 0.1, 2), (True, 0.4, 1), (False, 0.1, 1)])
def test_a_yes_that_may_have_waited_through_a_pause_of_the_pc_predates_the_guard(
    clock, opened, after_s, asked
):
    bench = guarded()

    def pause():
        clock.paused_until = clock.now + 1
        bench.sensor.script.put({"samples": {"guard": bench.sensor.block(1.0 - opened)}})
        clock.sleep(1 + after_s)
        return True

    person = Person(pause, True)
    assert bench.run(lambda station: station.confirm("Go?"), person).status == "completed"
    assert len(person.asked) == asked


def test_a_guard_that_was_closed_before_a_pause_does_not_cancel_the_yes_after_it(clock):
    bench = guarded()

    def pause():
        flick(bench, clock)
        clock.paused_until = clock.now + 1
        clock.sleep(1.05)
        return True

    assert bench.run(lambda station: station.confirm("Go?"), Person(pause)).status == "completed"


@pytest.mark.parametrize(("opened", "again"), [(False, "completed"), (True, "aborted")])
def test_a_guard_cancels_yes_for_the_next_part_of_a_command(clock, opened, again):
    operator, first = Unattended(), guarded()
    first.run(lambda station: opened and flick(first, clock), operator)
    assert Bench().while_turning(lambda station: None, operator=operator).status == again


@pytest.mark.parametrize(("cancelled", "ahead", "answer"), [(0, 1, True), (1, 1, None), (1, 0, True)])
def test_answers_that_were_piped_in_ahead_lapse_too(monkeypatch, cancelled, ahead, answer):
    from bench import terminal

    reading, writing = os.pipe()
    with os.fdopen(reading) as stdin, os.fdopen(writing, "wb", buffering=0) as pipe:
        monkeypatch.setattr(sys, "stdin", stdin)
        monkeypatch.setattr(terminal, "_CATCH_UP_S", 0)
        pipe.write(b"y\n" * ahead)
        monkeypatch.setattr(terminal.click, "echo", lambda *_, **__: pipe.write(b"y\n"))
        operator = Unattended(yes=False, otherwise=Terminal())
        if cancelled:
            operator.cancel()
        assert operator.ask(Prompt("confirm", "Go?")) is answer
        if ahead:
            assert Terminal().ask(Prompt("confirm", "The next piece?")) is answer


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        ("y", True),
        (" YES\n", True),
        ("true", True),
        ("n", False),
        ("No", False),
        ("false", False),
        (" ", None),
    ],
)
def test_typed_answers(text, answer):
    assert Prompt("confirm", "Go?").parse(text) is answer
    assert Unattended({"seen": text}).ask(Prompt("yes_no", "Seen?", "seen")) is answer


def test_anything_else_confirms_nothing():
    with pytest.raises(InputError, match="not 'yy'"):
        Prompt("confirm", "Go?").parse("yy")
    with pytest.raises(InputError, match="--answer seen: Answer y or n"):
        Unattended({"seen": "1"}).ask(Prompt("yes_no", "Seen?", "seen"))


@pytest.mark.parametrize(
    ("text", "near", "mm"), [("2,600", 25, 2.6), ("249,000", 25, 249), ("1 cm", None, 10)]
)
def test_a_typed_number_is_taken_in_its_unit(text, near, mm):
    assert Prompt("number", "Bore", unit="mm", near=near).parse(text) == pytest.approx(mm)


@pytest.mark.parametrize("text", ["2,500", "250,000"])
def test_a_comma_is_not_guessed_ten_times_off(text):
    with pytest.raises(InputError, match="could be"):
        Prompt("number", "Bore", unit="mm", near=25).parse(text)


def test_yes_confirms_motion_but_answers_no_question():
    operator = Unattended({"bore": "25"})
    kinds = ("confirm", "offer", "yes_no", "number")
    assert [operator.ask(Prompt(kind, "?")) for kind in kinds] == [True, True, None, None]
    assert operator.unused() == ["--answer bore was not used. The questions were: none."]


@pytest.mark.parametrize("opened", [True, False])
def test_an_offer_that_lapsed_names_the_guard(clock, opened):
    bench = guarded()
    bench.run(lambda s: (s.confirm("Go?"), opened and flick(bench, clock), s.offer("Unload?")))
    assert ["guard was opened" in note["text"] for note in bench.noted("warning")] == [True] * opened


@pytest.mark.parametrize(
    ("typed", "near", "mm"),
    [("5,2 cm", 52.0, 52.0), ("1,250 m", 1250.0, 1250.0), ("1,250.5", 1250.0, 1250.5)],
)
def test_a_comma_in_a_typed_number_is_read_with_its_unit(typed, near, mm):
    assert Prompt("number", "Diameter?", unit="mm", near=near).parse(typed) == pytest.approx(mm)


def test_a_question_with_no_answer_given_beforehand_goes_to_the_person():
    operator = Unattended({"seal": "y"}, otherwise=Person(False))
    assert operator.ask(Prompt("yes_no", "No rust?", "rust")) is False
