import os
import shutil
import signal
import time
from pathlib import Path

import psutil
import pytest

from analysis.errors import InputError
from bench.archive import importing, pools
from bench.archive.batch import Batch
from bench.archive.pools import on_cores


def length(item):
    if item == "fatal":
        os._exit(1)
    if item == "bad":
        raise InputError("It is bad.")
    if item == "four" and os.name == "posix":
        assert signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, []), "held since the worker began"
    return {"length": len(item)}


def test_an_item_that_kills_its_worker_stops_no_other():
    results = dict(on_cores(length, ["a", "fatal", "bad", "four", "seven.."], workers=2))
    assert "died" in results.pop("fatal")["error"]
    assert results == {
        "a": {"length": 1},
        "bad": {"error": "It is bad."},
        "four": {"length": 4},
        "seven..": {"length": 7},
    }


def test_an_interrupted_job_goes_on_but_does_changed_files_and_failures_again(store, tmp_path):
    (changing := tmp_path / "x").write_bytes(b"1")
    items, seen = ["a", str(changing), "bad", "stop", "z"], []

    def work(item):
        seen.append(item)
        if seen == items[:4]:
            raise KeyboardInterrupt
        return length(item)

    with pytest.raises(KeyboardInterrupt):
        Batch(store, {"job": 1}, items).run(work, workers=1)
    changing.write_bytes(b"22")
    assert (
        Batch(store, {"job": 2}, items).resumed == Batch(store, {"job": 1}, items, restart=True).resumed == 0
    )
    results = Batch(store, {"job": 1}, items).run(work, workers=1)
    assert seen[4:] == items[1:]
    assert [result["source"] for result in results] == items


def test_a_journal_of_format_1_resumes(store):
    batch = Batch(store, {"job": 1}, ["a", "bb"])
    batch.journal.parent.mkdir(parents=True)
    shutil.copyfile(Path(__file__).parents[2] / "stored" / "job-1.jsonl", batch.journal)
    assert Batch(store, {"job": 1}, ["a", "bb"]).results == {"a": {"source": "a", "length": 1}}


def test_a_cluster_that_loses_a_worker_gives_the_same_results(cli, curve, store, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(importing, "write_report", lambda run, outcome: None)
    files = [curve(f"{n}.csv", 200 + n) for n in range(10)]
    common = ("--store", store, "--json")
    runs = cli("import", "torsion", *files, "--jobs", 1, *common).json["runs"]
    expected = [run["results"] for run in runs]
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        doomed = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()][:1]
        note = Batch._note

        def kill_at_the_first_result(batch, line):
            if "item" in line and doomed:
                doomed.pop().kill()
            note(batch, line)

        monkeypatch.setattr(Batch, "_note", kill_at_the_first_result)
        common += ("--scheduler", cluster.scheduler_address)
        again = cli("runs", "reanalyze", *(run["path"] for run in runs), "--no-reports", *common)
        analysed = cli("analyze", "torsion", *files, *common)
    assert (again.status, analysed.status, doomed) == (0, 0, [])
    assert [run["results"] for run in again.json["runs"]] == expected
    assert [file["results"] for file in analysed.json["files"]] == expected
    assert [len(list(Path(run["path"]).glob("results*.json"))) for run in runs] == [2] * 10
    assert cli("runs", "verify", "--store", store).status == 0


def test_a_cluster_that_loses_all_its_workers_says_so(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "_WORKER_WAIT_S", 0.2)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        results = pools.on_cluster(time.sleep, [n / 1000 for n in range(200)], cluster.scheduler_address)
        next(results)
        cluster.scale(0)
        with pytest.raises(InputError, match="no workers"):
            list(results)
