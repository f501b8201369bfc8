"""What the Python API adds to the command: Python's own values, and Ctrl+C as an exception."""

import signal
import threading
import time

import pytest

import bench
from bench.store.store import Filter, Store
from tests.rigs import write_rig


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setenv("RIGBENCH_STORE", str(tmp_path / "store"))
    monkeypatch.setattr("bench.conclude.write", lambda page, path: None)
    return write_rig(tmp_path / "rig.toml", {"by_hand": True, "limits": {"torque": "500 N*m"}})


class Person:
    def __init__(self, answer):
        self.ask = lambda prompt: answer()


def test_numbers_do_as_labels_and_answers_and_the_store_is_the_commands(rig, tmp_path):
    answers = {"angle_1": 2, "torque_1": 40.125, "angle_2": 4, "torque_2": 80.25}
    given = {"sample": 7, "labels": {"lot": 42}, "answers": answers}
    bench.run("insert-torsion", rig=rig, yes=True, person=Person(lambda: None), **given)
    assert Store(tmp_path / "store").count(Filter(sample="7", lot="42")) == 1
    assert list(bench.open_run("last").signal("torque").values) == [40.125, 80.25]


def test_ctrl_c_ends_a_loop_of_tests_and_not_only_the_one_under_way(rig, tmp_path):
    person = Person(lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt, match="saved"):
        for sample in "AB":
            bench.run("insert-torsion", rig=rig, sample=sample, yes=True, person=person)
    assert [run["sample"] for run in Store(tmp_path / "store").list()] == ["A"]


def test_a_notebook_is_asked_and_a_stop_withdraws_the_question(rig, monkeypatch):
    questions, withdrawn = [], threading.Event()

    def kernels_input(question):
        questions.append(question)
        if len(questions) < 3:
            return ["maybe", "y"][len(questions) - 1]
        try:
            signal.raise_signal(signal.SIGINT)
            for _ in range(6000):
                time.sleep(0.01)
        finally:
            withdrawn.set()

    monkeypatch.setattr("builtins.input", kernels_input)
    with pytest.raises(KeyboardInterrupt):
        bench.run("insert-torsion", rig=rig, sample="A")
    assert withdrawn.wait(30)
    assert (questions[1].startswith("Answer y or n"), "Angle 1" in questions[2]) == (True, True)
