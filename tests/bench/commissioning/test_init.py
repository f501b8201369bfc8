import re
import tomllib
from pathlib import Path

import pytest

from analysis.errors import InputError
from bench.config.fit import fit
from bench.config.recipe import load_recipe
from bench.config.rig import load_rig
from tests.rigs import write_rig


@pytest.fixture
def written(cli, tmp_path):
    return cli("init", tmp_path / "lab" / "new", "--json").json


def test_every_recipe_fits_the_rig_of_its_stand(written):
    rigs = {Path(path).stem: load_rig(Path(path)) for path in written["rigs"]}
    for path in written["recipes"]:
        recipe = load_recipe(path)
        assert fit(recipe, rigs.get(f"rig-{recipe.procedure.stand}", rigs["rig"])).devices
    by_hand = fit(load_recipe("insert-torsion"), rigs["rig-by-hand"])
    assert by_hand.by_hand and by_hand.machine.dial_unit == "kgf*m"
    assert all("#" in Path(path).read_text(encoding="utf-8") for path in written["rigs"] + written["recipes"])


@pytest.mark.parametrize(("recipe", "channel"), [("bearing-6205", "tach"), ("drive-efficiency", "speed")])
def test_a_speed_that_would_trip_its_limit_is_refused_beforehand(written, recipe, channel):
    slow = load_recipe(recipe, {f"limits.{channel}": "1200 rpm"})
    with pytest.raises(InputError, match=f"of {channel}, whose limit is 1200"):
        fit(slow, load_rig(Path(written["path"], f"rig-{slow.procedure.stand}.toml")))


def test_the_commented_settings_are_valid_too(written, tmp_path):
    text = Path(written["path"], "rig.toml").read_text(encoding="utf-8")
    table = tomllib.loads(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", text))
    assert load_rig(write_rig(tmp_path / "all.toml", table)).stand("").calibrations["torque"].due
    alternatives = [
        tomllib.loads(block.replace("#", "")) for block in re.findall(r"(?m)(?:^#   .*\n)+", text)
    ]
    assert len(alternatives) == 5
    for alternative in alternatives:
        devices = {**table["devices"], **alternative["devices"]}
        if "daq" in alternative["devices"]:
            channels = table["devices"]["daq"]["channels"] | devices["daq"]["channels"]
            devices = {"drive": devices["drive"], "daq": {"driver": "nidaqmx", "channels": channels}}
        rig = load_rig(write_rig(tmp_path / "other.toml", {**table, "devices": devices}))
        assert fit(load_recipe("insert-torsion"), rig).channels["torque"].unit == "N*m"


def test_an_edited_file_is_kept(cli, written):
    rig = Path(written["path"], "rig.toml")
    rig.write_text("mine", encoding="utf-8")
    result = cli("init", written["path"])
    assert result.status == 0 and "already there" in result.err
    assert rig.read_text(encoding="utf-8") == "mine"
    assert cli("init", rig).status == 2
