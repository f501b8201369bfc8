"""A lab's folder: its files are never confused with the built-in recipes, and none breaks the console."""

import os
import sys
from pathlib import Path

import pytest

from analysis.errors import InputError
from bench.cli.main import main
from bench.config.rig import load_rig
from bench.store.writer import RunWriter
from bench.tui.backend.queries import Queries
from bench.tui.screens import setup
from tests.bench.tui.helpers import QueriesLink, screen_text, work

OWN = Path("insert-torsion.toml")


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    main(["init", str(tmp_path)])
    monkeypatch.chdir(tmp_path)
    require("250")


def require(torque, path=OWN):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f'protocol = "torsion"\nrequired_torque = "{torque} N*m"\n', encoding="utf-8")


def open_queries(*given, rig="rig-by-hand.toml", store="runs"):
    queries = Queries(rig, Path(store), given, print)
    queries.rig = None if rig == "sim" else load_rig(Path(rig))
    return queries


def first(queries):
    opening = queries.opening()
    return next(each["label"] for each in opening["recipes"] if each["source"] == opening["first"])


def filled(queries, source):
    form = queries.form(source)
    typed = {field["key"]: field["text"] for field in form["fields"]}
    return form | {"typed": typed, "labels": {"sample": "A-1"}, "override": ""}


def test_the_labs_file_comes_first_and_each_namesake_has_its_own_label():
    require("200", Path("recipes", OWN))
    queries = open_queries(rig="sim")
    opening = queries.opening()
    shown = {
        each["label"]: filled(queries, each["source"])["typed"]["required_torque_nm"]
        for each in opening["recipes"]
        if each["label"].startswith("insert")
    }
    assert shown == {
        "insert-torsion.toml": "250",
        "insert-torsion.toml in recipes": "200",
        "insert-torsion (built-in)": "315",
    }
    assert first(queries) == "insert-torsion.toml"
    assert opening["rigs"][0] == "rig.toml"


def test_a_file_that_is_named_on_the_command_line_is_offered_once():
    queries = open_queries(f"..{os.sep}{Path.cwd().name}{os.sep}{OWN}")
    assert [each["label"] for each in queries.opening()["recipes"]].count(OWN.name) == 1


def test_the_built_in_namesake_comes_with_a_warning():
    queries = open_queries("insert-torsion")
    assert first(queries) == "insert-torsion (built-in)"
    warning = ("warn", "This is insert-torsion (built-in), not insert-torsion.toml")
    assert warning in queries.check(filled(queries, "insert-torsion"))["checks"]


def test_the_file_of_the_last_run_is_chosen_again():
    require("200", other := Path("recipes", OWN))
    recipe = {"name": OWN.stem, "text": other.read_text(encoding="utf-8")}
    writer = RunWriter(
        Path("runs"), {"sample": "A", "protocol": "torsion", "simulated": True, "recipe": recipe}
    )
    writer.finish("aborted", "Stopped.")
    assert first(open_queries()) == "insert-torsion.toml in recipes"


@pytest.mark.parametrize(
    "content", [b"required_torque = 250 N*m", b"", b"\x00\xff\x00", b'include = "gone.toml"', b"protocol = 1"]
)
def test_a_broken_file_is_not_replaced_by_the_built_in_recipe(content):
    OWN.write_bytes(content)
    queries = open_queries()
    assert first(queries) == OWN.name
    with pytest.raises(InputError):
        queries.form(queries.opening()["first"])


def test_a_form_from_before_an_edit_starts_no_test():
    OWN.write_text('protocol = "torsion"\ninclude = "shared.toml"', encoding="utf-8")
    require("250", Path("shared.toml"))
    queries = open_queries()
    form = filled(queries, queries.opening()["first"])
    assert queries.job(form, queries.rig).recipe.values.required_torque_nm == 250
    require("280", Path("shared.toml"))
    with pytest.raises(InputError, match="has changed"):
        queries.job(form, queries.rig)


def test_a_store_that_cannot_be_used_is_named_in_the_checks():
    queries = open_queries(store=OWN)
    checks = queries.check(filled(queries, queries.opening()["first"]))["checks"]
    assert [state for state, text in checks if OWN.name in text] == ["bad"]


def test_the_console_follows_the_folder_and_shows_every_file_in_it(patient, monkeypatch):
    monkeypatch.setattr(setup, "TYPING_S", 0.01)
    monkeypatch.setattr(setup, "POLL_S", 0.2)
    Path("folder.toml").mkdir()
    odd = "j[b]ö" + "\x1b\udcff" * (sys.platform == "linux")
    Path(f"{odd}.toml").write_text('protocol = "[/]"', encoding="utf-8")
    link = QueriesLink(open_queries())

    async def shift(operator):
        await operator.see("Settings from insert-torsion.toml", "250", "fits the rig")
        require("280")
        await operator.see("has changed", "280")
        await operator.press("up", "right")
        await operator.see("Settings from j[b]ö", "✗")
        assert "\x1b" not in screen_text(operator.app)
        await operator.press("left", *["down"] * 5, "right", "f2")
        await operator.see("UNATTENDED")
        form = link.sent("test")[0]["form"]
        assert (form["typed"]["required_torque_nm"], form["unattended"]) == ("280", True)

    work(link, shift)
