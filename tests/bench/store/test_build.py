import json
import shutil
import subprocess
from importlib.metadata import version
from types import SimpleNamespace

import pytest

from bench.conclude import write_report
from bench.store.build import build, git_state, source_digest


@pytest.fixture
def module(tmp_path):
    (tmp_path / "bench").mkdir()
    (path := tmp_path / "bench" / "a.py").write_bytes(b"x = 1\n")
    return path


def test_the_digest_follows_the_source_but_not_its_line_ends_or_caches(module, tmp_path):
    first = source_digest(tmp_path)
    module.write_bytes(b"x = 1\r\n")
    module.with_suffix(".pyc").write_bytes(b"cache")
    assert source_digest(tmp_path) == first
    module.write_bytes(b"x = 2\n")
    assert source_digest(tmp_path) != first


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_checkout_names_its_commit_and_whether_it_was_changed(module, tmp_path):
    def git(*args):
        command = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *args]
        return subprocess.run(
            command, cwd=tmp_path, check=True, capture_output=True, text=True
        ).stdout.strip()

    assert git_state(tmp_path) == (None, None)
    git("init"), git("add", "."), git("commit", "-m", "First")
    (tmp_path / "notes.txt").write_text("No source")
    assert git_state(tmp_path) == (git("rev-parse", "HEAD"), False)
    module.write_bytes(b"x = 22\n")
    assert git_state(tmp_path)[1]


def test_a_plug_in_is_named_with_its_version(monkeypatch):
    point = SimpleNamespace(dist=SimpleNamespace(name="rigbench-drag", version="1.2"))
    monkeypatch.setattr("importlib.metadata.entry_points", lambda **_: [point])
    assert (build("drag")["plugin"], "plugin" in build("torsion")) == ("rigbench-drag 1.2", False)


def test_the_record_the_results_the_summary_and_the_report_name_the_build(keep, pages):
    run, expected = keep(), build("torsion")
    assert (expected["version"], expected["libraries"]["scipy"]) == (version("rigbench"), version("scipy"))
    stored = [json.loads((run.path / name).read_bytes()) for name in ("run.json", "results.json")]
    assert [each["build"] for each in (*stored, run.summary())] == [expected] * 3
    write_report(run)
    assert expected["source"] in str(pages[0].sections)
