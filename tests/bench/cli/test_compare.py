import json

import pytest
from pytest import approx

TABLE = """Specimen;Design;Material;Geometry;Torque (kgf*m);Broken
P1;old;PU;plain;24,1;yes
P2;Old ;PU;plain;25,3;yes
P3;old;PU;plain;23,2;yes
P4;old;PU;plain;aborted;
N1;<b>new</b> $x$;ABS;fillets;43,5;yes
N2;<b>new</b> $x$;ABS;fillets;>50;
N3;<b>new</b> $x$;ABS;fillets;46,0;yes
N4;<b>new</b> $x$;ABS;fillets;50;no
N5;<b>new</b> $x$;ABS;fillets;441,3 N*m;yes
"""
MODEL = {"teeth": 3, "load_radius_mm": 30, "arm_mm": 9, "width_mm": 20, "thickness_mm": 14, "kt": 1.5}


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return ["--file", tmp_path / "t.csv"]

    return write


@pytest.fixture
def store(tmp_path):
    def add(group, torque, *, broken=True, invalid=False, **meta):
        folder = tmp_path / "runs" / f"run-{len(list(tmp_path.glob('runs/run-*'))):02}"
        folder.mkdir(parents=True)
        about = {"format": 1, "run_id": folder.name, "sample": folder.name, "group": group}
        about |= {
            "status": "completed",
            "simulated": False,
            "protocol": "torsion",
            "started": "2026-01-01T00:00:00+00:00",
        }
        model = {
            "name": "insert",
            "parameters": MODEL | {"strength_mpa": 55},
            "tolerances": {"strength_mpa": 5},
        }
        results = {
            "failure_torque_nm": None,
            "required_torque_nm": 315,
            "model": model,
            "levels": {"low_um_s": 7},
        }
        results["failure_torque_nm" if broken else "strength_at_least_nm"] = torque
        files = {"run.json": about | meta, "results.json": {"format": 1, "results": results}}
        if invalid:
            files["history.jsonl"] = {"valid": False, "note": "grip slipped"}
        for name, content in files.items():
            (folder / name).write_text(json.dumps(content) + "\n", encoding="utf-8")

    for torque in (230, 240, 250):
        add("old", torque)
        add("new", torque + 190)
    add.option = ["--store", tmp_path / "runs"]
    return add


def test_a_typed_table(cli, table, tmp_path):
    options = [*table(TABLE), "--value", "torque", "--by", "design", "--requirement", "315 N*m"]
    found = cli("compare", "old", "<b>new</b> $x$", *options, "--report", tmp_path / "r.html", "--json").json
    old, new = found["groups"]
    assert (old["n"], old["mean"], new["n"], new["censored"]) == (3, approx(24.2), 5, 2)
    assert new["values"][-1]["value"] == approx(45, abs=0.001)
    assert old["requirement"]["limit"] == approx(315 / 9.80665)
    assert (found["conclusion"], found["confounded"]) == ("higher", ["Material", "Geometry"])
    assert found["left_out"] == [{"group": "old", "label": "P4", "reason": "aborted"}]
    report = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<b>new" not in report and "Probability plot" in report


def test_one_specimen_each(cli, table):
    result = cli(
        "compare",
        "a",
        "b",
        *table("part,t\na,240\nb,430\n"),
        "--value",
        "t",
        "--by",
        "part",
        "--requirement",
        315,
    )
    assert result.status == 0
    assert all(text in result.out for text in ("INCONCLUSIVE", "1.79", "fails", "meets", "2 more of a"))


def test_groups_named_by_their_material_are_confounded_with_geometry(cli, table):
    options = [
        *table("material,geometry,t\nPU,plain,240\nABS,fillets,430\n"),
        "--value",
        "t",
        "--by",
        "material",
    ]
    assert cli("compare", "PU", "ABS", *options, "--json").json["confounded"] == ["material", "geometry"]


def test_notes_on_a_specimen_do_not_leave_it_out(cli, table):
    notes = [
        "void at the root",
        "faulty print",
        "void: grip slipped",
        "stopped by operator",
        "didn't break",
        "",
        "test aborted",
        "Specimen did not break",
        "intact hub; tooth broke",
    ]
    text = "sample,t,notes\n" + "".join(f"{i},{240 + i},{note}\n" for i, note in enumerate(notes, 1))
    found = cli("compare", *table(text), "--value", "t", "--json").json
    assert [item["label"] for item in found["left_out"]] == ["sample 3", "sample 4", "sample 7"]
    assert [point["censored"] for point in found["groups"][0]["values"]] == [
        False,
        False,
        True,
        False,
        True,
        False,
    ]


def test_more_specimens_are_asked_for_than_were_tested(cli, table):
    text = "t\n431.5\n468.2\n455.3\n402\n>500\n>480\n"
    check = cli("compare", "t", *table(text), "--requirement", 315, "--json").json["groups"][0]["requirement"]
    assert not check["demonstrated"] and check["specimens_to_demonstrate"] > 6


def test_a_column_for_each_group(cli, table):
    found = cli(
        "compare", "a", "b", *table("a,b\n100,101\n102,100\n101,102\n101,\n"), "--margin", "5%", "--json"
    ).json
    assert ([group["n"] for group in found["groups"]], found["conclusion"]) == ([4, 3], "equivalent")


def test_nist_ceramic_file_as_it_is(cli, data):
    found = cli(
        "compare", 1, 2, "--file", data / "strength/JAHANMI2.DAT", "--value", 5, "--by", 14, "--json"
    ).json
    assert [group["b_basis"] for group in found["groups"]] == approx([595.005, 522.461], abs=0.001)
    assert found["conclusion"] == "lower"


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        ("g,t\na,1\nb,2\n", ["a", "c"], "No row has 'c'"),
        ("g,t\na,1\nb,2\n", ["a", "a"], "different"),
        ("g,t\na,1\na,2\nb,<3\nb,4\n", ["a", "b"], "'<3'"),
        ("g,t\na,1\n,2\n,2\nb,3\n,4\n", ["a", "b"], "every row"),
        ("g,t\na,1\nb,2\n", ["a", "b", "--margin", "-1"], "above zero"),
        ("g,t\na,1\nb,2\n", ["a", "b", "--scatter", "0.1"], "in percent"),
        ("g,t\na,91\nb,92\n", ["a", "b", "--requirement", "90%"], "Leave out the %"),
    ],
)
def test_mistakes(cli, table, text, words, message):
    result = cli("compare", *words, *table(text), "--value", "t", "--by", "g")
    assert result.status == 2 and message in result.err


def test_runs_that_do_not_count_are_listed(cli, store):
    store("old", 50, status="aborted", reason="Emergency stop.")
    store("old", 60, invalid=True)
    store("old", 70, simulated=True)
    store("old", 80, protocol="bearing")
    store("new", 480, broken=False)
    found = cli("compare", "old", "new", *store.option, "--json").json
    old, new = found["groups"]
    assert (old["n"], old["mean"], old["sd"], new["n"], new["censored"]) == (3, 240, 10, 4, 1)
    reasons = " ".join(item["reason"] for item in found["left_out"])
    assert all(word in reasons for word in ("aborted", "grip slipped", "simulated", "bearing"))
    assert (found["conclusion"], found["simulated"]) == ("higher", False)
    assert [group["requirement"]["standing"] for group in (old, new)] == ["fails", "meets"]
    assert [group["model"]["verdict"] for group in (old, new)] == ["agrees", "disagrees"]


def test_simulated_runs_are_pooled_only_when_asked(cli, store):
    store("sim", 400, simulated=True)
    refused = cli("compare", "old", "sim", *store.option)
    assert refused.status == 2 and "--pool-simulated" in refused.err
    assert "(SIMULATED)" in cli("compare", "old", "sim", *store.option, "--pool-simulated").out


def test_any_result_and_any_label(cli, store):
    found = cli(
        "compare", "run-00", "run-01", "--by", "sample", "--value", "levels.low", *store.option, "--json"
    ).json
    assert (found["value"], found["unit"], found["groups"][0]["mean"]) == ("levels.low_um_s", "um/s", 7)
    assert "Did you mean old" in cli("compare", "olt", "new", *store.option).err


def test_a_fit_takes_the_dimensions_from_the_runs(cli, store):
    found = cli("model", "insert", "--fit", "strength_mpa", "--group", "old", *store.option, "--json").json
    assert found["results"]["strength_mpa"] == approx(240 * 45 / 196)


def test_one_part_of_a_redesign_has_the_textbook_prediction_interval(cli, table):
    """Twice the width doubles 245 ± t s √(1 + 1/n), with t = 12.706 for one degree of freedom."""
    words = [f"{key}={value}" for key, value in MODEL.items()]
    found = cli("model", "insert", *words, *table("t\n240\n250\n"), "--redesign", "width_mm=40", "--json")
    new = found.json["results"]["redesign"]
    assert new["part_high"] == approx(2 * (245 + 12.706 * 50**0.5 * 1.5**0.5), rel=1e-4)


def test_a_column_of_mostly_words_keeps_its_unit(cli, table):
    text = "a,b\nN*m,kgf*m\n240,43\n250,44\n" + "245,aborted\n" * 4
    assert cli("compare", "a", "b", *table(text), "--json").json["groups"][1]["mean"] == approx(
        43.5 * 9.80665
    )


def test_a_mistyped_group_name_does_not_lose_its_row_unnoticed(cli, table):
    text = "g,t\nold,240\nold.,250\nodl,245\nnew,430\nnew,420\n"
    found = cli("compare", "old", "new", *table(text), "--value", "t", "--by", "g", "--json").json
    assert found["groups"][0]["n"] == 2 and "not compared: 'odl'" in " ".join(found["warnings"])


def test_a_b_basis_that_does_not_fit_clears_nothing_in_text_or_report(cli, table, tmp_path):
    values = [30, *[118, 120, 122] * 3, 131, 132, 133, 134, 135, *[295, 298] * 5, *[">300"] * 75]
    file, report = table("t\n" + "".join(f"{value}\n" for value in values)), tmp_path / "r.html"
    shown = cli("compare", "t", *file, "--requirement", 133.5, "--report", report).out
    assert "a B-basis of 120 by the nonparametric method" in shown
    for text in (shown, report.read_text(encoding="utf-8")):
        assert "13 failing" in text and "(does not fit)" in text and "no (nonparametric)" in text


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (">500\n" * 30, "yes (nonparametric)"),
        (">500\n" * 28, "no B-basis can be computed"),
        (">200\n" * 30, "stopped short"),
    ],
)
def test_a_group_in_which_nothing_broke(cli, table, rows, said):
    text = "design,t\n" + rows.replace(">", "a,>")
    assert (
        said
        in cli("compare", "a", *table(text), "--value", "t", "--by", "design", "--requirement", "315").out
    )


@pytest.mark.parametrize(
    ("heading", "word", "warned"),
    [
        ("status", "DNF", True),
        ("status", "stopped at limit", True),
        ("result", "held", True),
        ("status", "hub not broken", True),
        ("notes", "stopped at limit", True),
        ("status", "tooth broke", False),
        ("status", "unbroken", False),
        ("notes", "blue filament", False),
    ],
)
def test_a_status_that_does_not_say_whether_it_broke(cli, table, heading, word, warned):
    found = cli(
        "compare", *table(f"t,{heading}\n430,\n450,\n470,\n500,{word}\n"), "--value", "t", "--json"
    ).json
    assert any(f"{word!r} (data row 4)" in warning for warning in found["warnings"]) == warned
