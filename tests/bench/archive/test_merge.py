import shutil

import pytest

from analysis.outcome import Outcome
from bench.store.store import Store


@pytest.fixture
def merge(cli, store):
    def call(source):
        result = cli("runs", "merge", source, "--store", store, "--json").json
        return [result[action] for action in ("copied", "updated", "present", "refused")]

    return call


def test_stations_merge_without_clashes_and_only_once(merge, store, stored, tmp_path):
    other = tmp_path / "other"
    stored("A1"), stored("A1", other)
    (stored("A2", other).path / "signals.tdms").write_bytes(b"TDSm")
    (other / "lots").mkdir()
    (other / "lots" / "x.json").write_text('{"name": "x"}', encoding="utf-8")
    assert merge(other) == [2, 0, 0, 1]
    assert merge(other) == [0, 0, 2, 1]
    assert [run["sample"] for run in Store(store).list()] == ["A1", "A1"]
    assert not list(store.glob(".incoming/*"))


def test_both_stations_analyses_and_amendments_are_kept(merge, store, stored, tmp_path):
    ours = stored("A1")
    shutil.copytree(ours.path, tmp_path / "other" / "renamed")
    theirs = Store(tmp_path / "other").find("renamed")
    theirs.add_results(Outcome({"n": 1}), analysed="2024-01-01")
    theirs.amend(labels={"group": "new"})
    ours.add_results(Outcome({"n": 2}), analysed="2024-01-02")
    ours.amend(note="Chipped")
    assert merge(tmp_path / "other") == [0, 1, 0, 0]
    assert merge(tmp_path / "other") == [0, 0, 1, 0]
    (run,) = Store(store).list()
    assert (run["results"], run["group"], run["notes"], ours.verify()) == ({"n": 2}, "new", ["Chipped"], [])
    assert any(b'"n": 1' in path.read_bytes() for path in ours.result_files())


def test_another_run_of_the_same_id_is_kept_beside_it(merge, store, stored, tmp_path):
    ours, theirs = stored("A1"), stored("B1", tmp_path / "other")
    meta = theirs.path / "run.json"
    meta.write_bytes(meta.read_bytes().replace(theirs.run_id.encode(), ours.run_id.encode()))
    theirs.seal("run.json")
    assert merge(tmp_path / "other") == [1, 0, 0, 0]
    assert merge(tmp_path / "other") == [0, 0, 1, 0]
    assert sorted(run["sample"] for run in Store(store).list()) == ["A1", "B1"]


def test_photographs_come_along_and_a_mistyped_source_copies_nothing(cli, merge, store, stored, tmp_path):
    theirs = stored("A1", tmp_path / "other")
    (theirs.path / "photos").mkdir()
    (theirs.path / "photos" / "1.jpg").write_bytes(b"crack")
    assert cli("runs", "merge", tmp_path / "other", tmp_path / "typo", "--store", store).status == 2
    assert merge(tmp_path / "other") == [1, 0, 0, 0]
    assert (store / theirs.run_id / "photos" / "1.jpg").read_bytes() == b"crack"
