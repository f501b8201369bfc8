from pathlib import Path

import pytest

from analysis.errors import InputError
from bench.store import disk


@pytest.mark.parametrize(("refusals", "content"), [(3, "new"), (99, "old")])
def test_saving_waits_for_windows_to_let_go_and_else_keeps_the_old_file(
    tmp_path, monkeypatch, refusals, content
):
    (path := tmp_path / "x.csv").write_text("old", encoding="utf-8")
    left, replace = iter(range(1, refusals + 1)), Path.replace

    def scanned(draft, target):
        if next(left, None):
            raise PermissionError(13, "Access is denied")
        replace(draft, target)

    monkeypatch.setattr(Path, "replace", scanned)
    monkeypatch.setattr(disk.time, "sleep", lambda seconds: None)
    try:
        with disk.saving(path) as draft:
            draft.write_text("new", encoding="utf-8")
    except InputError as error:
        assert "Access is denied. Close it" in str(error)
    assert [file.read_text(encoding="utf-8") for file in tmp_path.iterdir()] == [content]
