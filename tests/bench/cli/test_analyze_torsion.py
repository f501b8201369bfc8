import numpy as np
import pytest
from pypdf import PdfReader
from pytest import approx

from tests.analysis.torsion.records import insert, twisted_bar

IN_LBF, KGF_M = 0.1129848290276, 9.80665
TORQUE, ANGLE = insert(120)


@pytest.fixture
def analyze(cli, tmp_path):
    def call(header, columns, *options, encoding="utf-8", russian=False):
        rows = [";".join(f"{value:.6f}" for value in row) for row in zip(*columns, strict=True)]
        body = "\n".join(rows).replace(".", "," if russian else ".")
        (tmp_path / "test.csv").write_text(f"{header}\n{body}\n", encoding=encoding)
        return cli("analyze", "torsion", tmp_path / "test.csv", "--json", "--store", tmp_path, *options)

    return call


def main_results(result):
    keys = ("peak_torque_nm", "failure_torque_nm", "angle_at_failure_deg", "stiffness_nm_per_deg")
    return [result.json["results"][key] for key in keys]


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("Angle (deg);Torque (N·m)", (ANGLE, TORQUE), ()),
        ("Insert 7\n\nTorque;Twist\nin·lbf;rad", (-TORQUE / IN_LBF, np.radians(48 - ANGLE)), ()),
        ("angle_deg;torque_nm;temperature_degc", (ANGLE, TORQUE, 20 + ANGLE / 9), ()),
        ("Angle (deg);Energy (N*m);Torque (N*m)", (ANGLE, ANGLE**2, TORQUE), ()),
        ("Angle;Torque", (ANGLE, TORQUE), ("--torque-unit", "Nm", "--angle-unit", "deg")),
        ("Angle (deg);Force (kgf)", (ANGLE, 2 * TORQUE / KGF_M), ("--arm", "500 mm")),
        ("Angle (deg);Torque A (Nm);Torque B (Nm)", (ANGLE, ANGLE, TORQUE), ("--torque", "Torque B")),
    ],
)
def test_exports_as_people_have_them(analyze, header, columns, options):
    assert main_results(analyze(header, columns, *options)) == approx([400, 240, 23, 12], rel=1e-4)


def test_a_russian_export(analyze):
    result = analyze("Угол, град;Момент, кгс·м", (ANGLE, TORQUE / KGF_M), encoding="cp1251", russian=True)
    assert main_results(result) == approx([400, 240, 23, 12], rel=1e-4)


@pytest.mark.parametrize(
    ("header", "options", "mend"),
    [
        ("Angle (deg);Torque 1 (Nm);Torque 2 (Nm)", (), "--torque"),
        ("Angle (deg);Torque (Nm);Torque demand", (), "--torque"),
        ("Angle A (deg);Angle B (deg);Torque (Nm)", (), "--angle"),
        ("Angle (deg);x;Torque", (), "--torque-unit"),
        ("Angle;x;Torque (Nm)", (), "--angle-unit"),
        ("Angle (deg);x;Force (N)", (), "--arm"),
        ("Angle (deg);W (J);Force (N)", (), "--arm"),
        ("Angle (deg);x;Torque (Nm)", ("--arm", "1"), "Leave out --arm"),
        ("Angle (deg);x;Torque (Nm)", ("--torque", "1"), "does not convert"),
        ("Angle (deg);x;Torque (Nm)", ("--diameter", "10"), "--length"),
        ("Angle (deg);x;Torque (Nm)", ("--wind-up", "-1"), "--wind-up"),
        ("Angle (deg);x;Torque (Nm)", ("--guard-band", "1"), "--required"),
    ],
)
def test_it_asks_rather_than_guess(analyze, header, options, mend):
    result = analyze(header, (ANGLE, ANGLE / 2, TORQUE), *options)
    assert result.status == 2 and mend in result.err


def test_a_verdict_and_its_report(analyze, tmp_path):
    export = "Angle (deg);Torque (Nm)", (ANGLE, TORQUE)
    result = analyze(*export, "--required", "32 kgf*m", "--report", tmp_path / "r.pdf")
    assert (result.status, result.json["verdict"]) == (1, "fail")
    assert "below the required 313.813" in PdfReader(tmp_path / "r.pdf").pages[0].extract_text()
    assert analyze(*export, "--required", "238").status == 0
    assert analyze(*export, "--required", "238", "--guard-band", "1").json["verdict"] == "inconclusive"


def test_a_tube_in_inches(analyze, tmp_path):
    twist = np.geomspace(0.1, 200, 400)
    torque = twisted_bar(lambda strain: np.minimum(26_000 * strain, 150), twist, 25.4, 254, 12.7)
    sizes = "--diameter", "1 in", "--bore", "0.5 in", "--length", "10 in", "--report", tmp_path / "r.html"
    results = analyze("Angle (deg);Torque (Nm)", (twist, torque), *sizes).json["results"]
    assert (results["shear_modulus_gpa"], results["true_shear_stress_mpa"]) == approx((26, 150), rel=0.005)
    assert "True (Nadai)" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "peak"), [("cu_instron_400inlb-solid.csv", 45.246), ("cu_mts_20inopen.txt", 2.3414)]
)
def test_real_exports_need_no_options(cli, data, name, peak):
    results = cli("analyze", "torsion", data / "torsion" / name, "--json").json["results"]
    assert (results["peak_torque_nm"], results["failure_torque_nm"]) == (approx(peak, rel=1e-4), None)


def test_the_modulus_of_a_real_tube(cli, data):
    """The course handout gives 3.75e6 psi. A length of one radius turns strain into twist."""
    sizes = "--diameter", "0.75 in", "--bore", "0.625 in", "--length", "0.375 in"
    file = data / "torsion" / "cu_instron_400inlb-solid.csv"
    results = cli("analyze", "torsion", file, "--angle", "Shear Strain", *sizes, "--json").json["results"]
    assert results["shear_modulus_gpa"] == approx(3.75 * 6.894757, rel=0.03)


@pytest.mark.parametrize(("column", "kgf", "degrees"), [(2, 8.56, 13545), (5, 4.52, 12825), (7, 8.65, 14175)])
def test_a_real_typed_workbook(cli, data, column, kgf, degrees):
    command = "analyze", "torsion", data / "torsion" / "uw_Torsion data Aut2020.xlsx", "--torque", column
    assert cli(*command, "--arm", "1 m", "--json").json["results"]["failure_torque_nm"] is None
    found = main_results(cli(*command, "--arm", "1 m", "--broke", "--json"))
    assert found[:3] == approx([kgf * KGF_M, kgf * KGF_M, degrees])
