import errno
import json
import shutil
import subprocess
import sys
from contextlib import suppress
from datetime import datetime

import numpy as np
import pytest
from nptdms import TdmsFile
from pypdf import PdfReader

from analysis.errors import InputError
from analysis.outcome import Outcome
from bench.conclude import conclude, write_report
from bench.evaluation.run import EvaluatedRun
from bench.store import disk
from bench.store.folder import RunFolder
from bench.store.record import StoredRun
from bench.store.store import Filter, Store
from bench.store.writer import Piece, RunWriter

PROPERTIES = {"unit_string": "N*m", "wf_increment": 0.005}


def store_run(store, sample="S1", verdict="pass", **meta):
    writer = RunWriter(store, {"sample": sample, "protocol": "torsion", "simulated": False, **meta})
    writer.add_signals([Piece("signals", "torque", np.arange(600.0), PROPERTIES)])
    writer.add_event({"t_s": 0, "kind": "start"})
    run = writer.finish("completed")
    run.add_results(Outcome({"peak_torque_nm": 599.0}, verdict=verdict))
    return run


def test_the_signals_open_without_rigbench(tmp_path):
    channel = TdmsFile.read(store_run(tmp_path).path / "signals.tdms")["signals"]["torque"]
    assert list(channel[:]) == list(range(600))
    assert dict(channel.properties) == PROPERTIES


def test_a_file_cut_at_any_byte_gives_its_whole_blocks(tmp_path):
    writer, ends = RunWriter(tmp_path, {"sample": "S", "protocol": "torsion", "simulated": False}), []
    path = writer.path / "signals.tdms"
    for block in np.arange(1.0, 10.0).reshape(3, 3):
        writer.add_signals([Piece("signals", name, block, PROPERTIES) for name in ("torque", "angle")])
        writer.flush()
        ends.append(path.stat().st_size)
    run, whole = writer.finish("completed"), path.read_bytes()
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        signals = [s for recording in StoredRun(run).recordings.values() for s in recording.signals.values()]
        count = 3 * sum(end <= size for end in ends)
        assert [list(signal.values) for signal in signals] == [list(range(1, count + 1))] * 2 * bool(count)


@pytest.mark.parametrize(
    "sample", ["../x", "=1+1", "<b>", "CON", "a' OR '1'='1", "Вал №3", "x" * 500, "\x1b[2J"]
)
def test_a_samples_name_stays_text(tmp_path, sample, cli):
    run, _ = store_run(tmp_path, sample), store_run(tmp_path, "other")
    assert run.path.parent == tmp_path
    assert [found["sample"] for found in Store(tmp_path).list(Filter(sample=sample))] == [sample]
    assert "\x1b" not in cli("runs", "list", "--store", tmp_path).out


def test_the_index_follows_the_folders(tmp_path):
    store, first = Store(tmp_path / "a"), store_run(tmp_path / "a", "S1", group="Prototype")
    assert store.list() == [first.summary()]
    second = store_run(tmp_path / "b", "S2", "fail")
    shutil.copytree(second.path, store.path / second.path.name)
    assert [run["sample"] for run in store.list()] == ["S2", "S1"]
    assert [run["sample"] for run in store.list(Filter(text="PROTO"))] == ["S1"]
    assert [run["sample"] for run in store.list(Filter(verdict="fail"))] == ["S2"]
    next(store.path.glob("*.sqlite")).write_bytes(b"rubbish" * 999)
    shutil.rmtree(first.path)
    assert [run["sample"] for run in store.list()] == ["S2"]


def test_a_damaged_run_does_not_hide_the_others(tmp_path, cli):
    (store_run(tmp_path, "bad").path / "run.json").write_text("{")
    store_run(tmp_path, "good")
    listed = cli("runs", "list", "--store", tmp_path, "--json")
    assert [run["sample"] for run in listed.json["runs"]] == ["good"]
    assert "damaged" in listed.err
    assert [run["ok"] for run in cli("runs", "verify", "--store", tmp_path, "--json").json["runs"]].count(
        False
    ) == 1


@pytest.mark.parametrize("name", ["signals.tdms", "events.jsonl", "results.json", "run.json"])
def test_verify_finds_a_changed_byte(tmp_path, cli, name):
    run = store_run(tmp_path)
    assert cli("runs", "verify", run.run_id, "--store", tmp_path).status == 0
    with (run.path / name).open("ab") as file:
        file.write(b" ")
    result = cli("runs", "verify", "--store", tmp_path)
    assert result.status == 1
    assert f"{name} has changed" in result.out


def test_corrections_add_to_the_history_and_overwrite_nothing(tmp_path):
    run, store = store_run(tmp_path), Store(tmp_path)
    before = {name: (run.path / name).read_bytes() for name in ("run.json", "results.json", "signals.tdms")}
    assert store.list()[0]["verdict"] == "pass"
    run.amend(labels={"sample": "S7", "material": "ABS"})
    run.add_results(Outcome(verdict="fail"))
    assert [(r["sample"], r["labels"], r["verdict"]) for r in store.list()] == [
        ("S7", {"material": "ABS"}, "fail")
    ]
    run.amend(valid=False, note="Slipped in the grips")
    assert [(r["valid"], r["verdict"]) for r in store.list()] == [(False, None)]
    assert run.history()[0]["was"] == {"sample": "S1", "material": None}
    assert before == {name: (run.path / name).read_bytes() for name in before}
    assert run.verify() == []


def test_a_newer_format_is_refused_by_name(tmp_path):
    path = store_run(tmp_path).path / "run.json"
    path.write_text(json.dumps({**json.loads(path.read_text()), "format": 2}))
    with pytest.raises(InputError, match="newer rigbench"):
        RunFolder(path.parent)


def test_listing_imports_nothing_heavy(tmp_path):
    store_run(tmp_path)
    code = "import sys, bench.cli.main as m; m.main(); assert not {'numpy', 'pydantic'} & set(sys.modules)"
    command = [sys.executable, "-P", "-c", code, "runs", "list", "--store", tmp_path]
    assert b"S1" in subprocess.run(command, capture_output=True, check=True).stdout


@pytest.mark.parametrize("writes", range(3))
def test_a_kill_while_closing_leaves_a_run_that_verifies(tmp_path, monkeypatch, writes):
    writer = RunWriter(tmp_path, {"sample": "S", "protocol": "torsion", "simulated": False})
    allowed, replace_file = iter(range(writes)), disk.replace_file
    with monkeypatch.context() as patch, suppress(StopIteration):
        patch.setattr(disk, "replace_file", lambda *args: (next(allowed), replace_file(*args)))
        writer.finish("completed")
    run = RunFolder(writer.path)
    assert run.verify() == []
    assert run.summary()["status"] == ("completed" if writes == 2 else "interrupted")
    assert run.summary()["reason"]


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_results_that_cannot_be_stored_do_not_read_as_a_pass(tmp_path, monkeypatch):
    writer = RunWriter(tmp_path, {"sample": "S", "protocol": "torsion", "simulated": False})
    monkeypatch.setattr(RunFolder, "add_results", full_disk)
    summary = conclude(writer, "completed", "")
    assert (summary["status"], summary["verdict"]) == ("fault", None)
    assert "rigbench report" in summary["reason"]


def test_a_run_that_the_disk_will_not_take_is_saved_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    writer = RunWriter(tmp_path / "runs", {"sample": "S", "protocol": "torsion", "simulated": False})
    writer.add_signals([Piece("signals", "torque", np.arange(600.0), PROPERTIES)])
    writer.before_flush = full_disk
    run = writer.finish("completed")
    assert (run.meta["status"], run.verify()) == ("fault", [])
    assert str(run.path) in RunFolder(writer.path).meta["reason"]
    assert list(StoredRun(run).signal("torque").values) == list(range(600))


def test_a_run_that_cannot_begin_leaves_no_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "replace_file", full_disk)
    with pytest.raises(OSError, match="No space"):
        store_run(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_kill_between_new_results_and_their_checksum_leaves_a_sound_run(tmp_path, monkeypatch):
    run, store = store_run(tmp_path), Store(tmp_path)
    assert store.list()[0]["verdict"] == "pass"
    with monkeypatch.context() as patch, suppress(OSError):
        patch.setattr(RunFolder, "_add_checksums", full_disk)
        run.add_results(Outcome(verdict="fail"))
    assert (run.verify(), store.list()[0]["verdict"]) == ([], "fail")
    run.add_results(Outcome())
    (run.path / "results-2.json").write_bytes(b"{}")
    assert run.verify() == ["results-2.json has changed"]


def test_a_run_is_named_by_its_sample_before_any_piece_of_an_id(tmp_path):
    run, _ = store_run(tmp_path, "A1"), store_run(tmp_path, "A10")
    assert Store(tmp_path).locate("A1") == run.path
    run.amend(labels={"sample": "Вал №3"})
    assert Store(tmp_path).locate("Вал №3") == run.path
    assert len(Store(tmp_path).list(Filter(since=datetime.min, until=datetime.max), limit=10**20)) == 2


def test_a_piece_of_an_id_names_only_runs(tmp_path):
    (tmp_path / "lots").mkdir()
    run = store_run(tmp_path, "slot")
    assert Store(tmp_path).locate("lot") == run.path
    with pytest.raises(InputError, match="no run ''"):
        Store(tmp_path).locate("")


def test_a_pdf_report_follows_an_amendment(tmp_path, cli):
    run = store_run(tmp_path)
    (run.path / "report.pdf").write_bytes(b"")
    assert cli("runs", "amend", run.path, "--invalid", "--note", "Slipped").status == 0
    assert "Slipped" in PdfReader(run.path / "report.pdf").pages[0].extract_text()


def test_a_run_that_cannot_be_analysed_here_is_reported_from_its_results(tmp_path):
    page = write_report(store_run(tmp_path, protocol="of-a-plug-in")).read_text(encoding="utf-8")
    assert ("599" in page, "stored results" in page, "Not analysed" in page) == (True, True, False)


def test_an_unfinished_run_that_its_protocol_cannot_evaluate_is_no_bug(tmp_path, monkeypatch):
    monkeypatch.setattr(EvaluatedRun, "evaluate", lambda run: run.recordings["signals"])
    writer = RunWriter(tmp_path, {"sample": "S", "protocol": "drag", "simulated": False})
    assert "ended too early" in conclude(writer, "aborted", "Declined.")["warnings"][0]


@pytest.mark.parametrize("limit", [None, 2, 3, 9])
def test_a_listing_in_pages_has_each_run_once_while_the_store_changes(tmp_path, monkeypatch, limit):
    monkeypatch.setattr("bench.store.store._PAGE", 2)
    runs = [store_run(tmp_path, f"S{n}", started="2026-01-01T00:00:00.000+00:00") for n in range(4)]
    whole, seen = [run["sample"] for run in Store(tmp_path).list()], []

    def take(texts):
        seen.extend(json.loads(text)["sample"] for text in texts)
        for run in runs:
            run.add_results(Outcome({}, verdict="fail"))

    Store(tmp_path).list_json(take, limit=limit)
    assert sorted(whole) == ["S0", "S1", "S2", "S3"]
    assert seen == whole[:limit]
