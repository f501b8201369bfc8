"""The mutation benchmark tells killed mutants from survivors, on a project small enough to check by eye."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from benchmarks.mutation.areas import AREAS

ROOT = Path(__file__).parents[1]
SOURCE = '''\
TOP = 5


class Gauge:
    @property
    def fine(self):
        """Is it fine."""
        return self.value <= TOP


def unused():
    return "some words", True
'''
TEST = """\
from analysis.gauge import Gauge


def test_fine():
    gauge = Gauge()
    gauge.value = 5
    assert gauge.fine


def test_already_failing():
    assert Gauge().fine
"""


def test_every_listed_source_exists_and_has_tests():
    for group in (group for groups in AREAS.values() for group in groups):
        assert all(any(ROOT.glob(source.partition("::")[0])) for source in group.sources)
        assert all(any(ROOT.glob(pattern)) for pattern in group.tests)


@pytest.mark.skipif(not (hasattr(os, "fork") and find_spec("mutmut")), reason="needs fork and mutmut")
def test_constants_and_properties_are_mutated_and_the_source_is_left_alone(tmp_path):
    shutil.copytree(ROOT / "benchmarks/mutation", tmp_path / "benchmarks/mutation")
    files = {"analysis/gauge.py": SOURCE, "tests/test_gauge.py": TEST}
    for name, text in (files | {"analysis/__init__.py": "", "benchmarks/__init__.py": ""}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "benchmarks.mutation", "analysis/gauge.py", "--tests", "tests"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert done.stdout.splitlines()[:-1] == [
        "Not used, as it does not pass: tests/test_gauge.py::test_already_failing",
        "  analysis/gauge.py:1: TOP = [5 → 6]",
        '  analysis/gauge.py:12: return "some words", [True → False]  (no test runs it)',
        "analysis/gauge.py: 2/4 killed (50.0 %)",
    ]
    assert done.returncode == 1
    assert (tmp_path / "analysis/gauge.py").read_text(encoding="utf-8") == SOURCE
