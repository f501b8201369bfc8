import pytest

from analysis.outcome import Outcome
from bench.evaluation.run import EvaluatedRun
from bench.reports.run import run_page
from bench.store.writer import Piece, RunWriter
from protocols.torsion.recipe import Torsion
from tests.analysis.torsion.records import insert


def stored(folder, status):
    meta = {
        "sample": "A-1",
        "operator": "Оператор 2",
        "protocol": "torsion",
        "simulated": True,
        "recipe": {
            "name": "mine",
            "values": Torsion(protocol="torsion", required_torque_nm=200.125).model_dump(),
        },
        "devices": {"amplifier": {"driver": "gsv8", "serial": "4711"}},
        "channels": {"torque": {"device": "amplifier", "unit": "N*m", "rate_hz": 100}},
        "calibrations": {"torque": {"accuracy_percent": 0.5, "date": "2026-01-02", "due": "2027-01-02"}},
    }
    writer = RunWriter(folder, meta)
    channels = zip(("torque", "angle"), insert(120), strict=True)
    writer.add_signals([Piece("signals", name, values, {"wf_increment": 0.01}) for name, values in channels])
    for n in range(500):
        writer.add_event({"t_s": n, "kind": "step", "name": f"Step {n}"})
    return writer.finish(status, "amplifier: silent.")


def page_of(folder):
    run = EvaluatedRun(folder)
    return run_page(run, run.evaluate())


def test_a_report_traces_its_result(tmp_path):
    page = page_of(stored(tmp_path, "completed"))
    sections = {section.title: str(section.blocks) for section in page.sections}
    assert (page.verdict, page.simulated) == ("pass", True)
    assert "Оператор 2" in sections["Specimen and run"]
    assert "serial 4711" in sections["Equipment"] and "due 2027-01-02" in sections["Equipment"]
    assert "200.125 N·m" in sections["Recipe and limits"]
    assert "Step 499" in sections["Event log"] and "420 more" in sections["Event log"]
    assert "torque scale (calibration)" in sections["Uncertainty budgets"]


@pytest.mark.parametrize("status", ["fault", "aborted"])
def test_a_run_that_was_cut_short_shows_no_verdict(tmp_path, status):
    page = page_of(stored(tmp_path, status))
    assert (page.verdict, page.reason) == (status, "amplifier: silent.")


def test_corrections_show_with_what_they_replaced(tmp_path):
    folder = stored(tmp_path, "completed")
    folder.amend(labels={"sample": "A-2"})
    folder.amend(valid=False, note="Slipped in the grips")
    page = page_of(folder)
    assert (page.title, page.verdict) == ("mine: A-2", "invalid")
    assert "A-1 → A-2" in next(str(section.blocks) for section in page.sections if section.title == "History")


def test_options_stand_in_for_a_stored_runs_recipe(cli, tmp_path):
    path = stored(tmp_path, "completed").path
    result = cli("analyze", "torsion", path, "--required", 315, "--wind-up", 1 / 24, "--json").json
    assert (result["verdict"], result["results"]["stiffness_nm_per_deg"]) == ("fail", pytest.approx(24))


def test_a_run_with_no_view_of_its_own_shows_its_signals(tmp_path):
    page = run_page(EvaluatedRun(stored(tmp_path, "completed")), Outcome({"count": 3}, verdict="pass"))
    (plot,) = next(section.blocks for section in page.sections if section.title == "Signals")
    assert [chart.y for chart in plot.charts] == ["torque", "angle"]
