import numpy as np
import pytest

from analysis.outcome import Outcome
from bench.store.writer import Piece, RunWriter


@pytest.fixture
def begin(tmp_path):
    """Begins a run, and leaves it open."""

    def make(sample="S1", store=tmp_path, **meta):
        writer = RunWriter(store, {"sample": sample, "protocol": "torsion", "simulated": False, **meta})
        writer.add_signals([Piece("signals", "torque", np.arange(600.0), {"wf_increment": 0.005})])
        writer.add_event({"t_s": 0, "kind": "start"})
        writer.flush()
        return writer

    return make


@pytest.fixture
def keep(begin):
    """Stores a completed run with a verdict."""

    def make(sample="S1", verdict="pass", **meta):
        run = begin(sample, **meta).finish("completed")
        run.add_results(Outcome({"peak_torque_nm": 599.0}, verdict=verdict, reason=f"It is a {verdict}."))
        return run

    return make


@pytest.fixture
def pages(monkeypatch):
    """The reports that were written, which are not rendered."""
    written = []

    def write(page, path):
        written.append(page)
        path.write_text(str(page.verdict))

    monkeypatch.setattr("bench.conclude.write", write)
    monkeypatch.setattr("bench.reports.run._signals", lambda run: [])
    return written


@pytest.fixture
def analysis(monkeypatch):
    """Sets what the protocol finds from now on."""

    def set_to(*args, **fields):
        def evaluate(run):
            return run.qualified(Outcome(*args, **fields))

        monkeypatch.setattr("bench.evaluation.run.EvaluatedRun.evaluate", evaluate)

    return set_to
