import csv
import errno
import zipfile

import numpy as np
import pytest
import pyuff
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet
from python_calamine import CalamineWorkbook
from scipy.io import loadmat

from analysis.outcome import Outcome
from analysis.signals import Signal
from bench.archive import spreadsheet
from bench.archive.export import FORMATS
from bench.archive.matlab import write_matlab
from bench.archive.signal_formats import Content, to_uff
from bench.evaluation.sources import is_simulated
from bench.files import read

TORQUE = [0.5, -1 / 3, np.nan, 1234.567, 2e-120]
HOSTILE = ["=1+1", "<b>", "../x", "<r>x</r>", "Образец 1"]


@pytest.mark.parametrize("form", FORMATS)
def test_signals_read_back_with_units_clocks_and_gaps(cli, store, stored, tmp_path, form):
    stored("../=x\n")
    (file,) = cli(
        "runs", "export", "--format", form, "-o", tmp_path / "out", "--store", store, "--json"
    ).json["files"]
    table = read(file)
    torque, angle = table.pick("torque"), table.pick("angle")
    assert table.path.parent == tmp_path / "out"
    assert (torque.unit, torque.rate_hz, angle.unit, angle.rate_hz, angle.start_s) == (
        "N*m",
        200,
        "deg",
        1000,
        0.25,
    )
    np.testing.assert_allclose(torque.values, TORQUE, rtol=1e-11)
    np.testing.assert_allclose(angle.values, np.arange(9) / 7, rtol=1e-11)
    assert is_simulated(table)
    table.path = tmp_path / "renamed"
    assert is_simulated(table) or form.startswith("csv")


@pytest.mark.parametrize("form", ["uff", "uff-binary"])
def test_pyuff_reads_our_uff(cli, store, stored, tmp_path, form):
    stored("A1")
    cli("runs", "export", "last", "--format", form, "-o", tmp_path / "x.uff", "--store", store)
    torque, angle = pyuff.UFF(str(tmp_path / "x.uff")).read_sets()
    np.testing.assert_allclose(torque["data"], TORQUE, rtol=1e-11)
    np.testing.assert_allclose(angle["x"], 0.25 + np.arange(9) / 1000)
    assert (torque["ordinate_axis_units_lab"], torque["id2"], torque["func_type"]) == ("N*m", "A1", 1)


def test_a_summary_has_units_and_uncertainties_and_text_stays_text(cli, store, stored, tmp_path):
    for number, sample in enumerate(HOSTILE):
        results = {
            "peak_nm": number - 0.5,
            "band_um_s": {"low": 3},
            "uncertainty": {"peak_nm": {"expanded": 0.25}},
        }
        stored(sample).add_results(Outcome(results))
    for name in ("s.xlsx", "s.mat", "s.parquet"):
        assert cli("runs", "export", "--summary", "-o", tmp_path / name, "--store", store).status == 0
    cli(
        "runs", "export", "--summary", "--format", "csv-semicolon", "-o", tmp_path / "s.csv", "--store", store
    )

    with (tmp_path / "s.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file, delimiter=";"))
    assert [row["sample"] for row in rows] == ["'=1+1", *HOSTILE[1:]]
    assert [rows[0][key] for key in ("peak_nm [N*m]", "peak_nm.u95 [N*m]", "band_um_s.low [um/s]")] == [
        "-0,5",
        "0,25",
        "3",
    ]
    header, *cells = CalamineWorkbook.from_path(tmp_path / "s.xlsx").get_sheet_by_index(0).to_python()
    assert [row[header.index("sample")].strip() for row in cells] == HOSTILE
    with zipfile.ZipFile(tmp_path / "s.xlsx") as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")
    assert parquet.read_table(tmp_path / "s.parquet")["sample"].to_pylist() == HOSTILE
    runs = loadmat(tmp_path / "s.mat", simplify_cells=True)["runs"]
    assert (list(runs["sample"]), runs["peak_nm"][4]) == (HOSTILE, 3.5)
    assert "Образец 1".encode("utf-16-le") in (tmp_path / "s.mat").read_bytes(), "Octave cuts UTF-8 short"
    assert parquet.read_schema(tmp_path / "s.parquet").field("lot").type == "string"


@given(st.text(st.characters(min_codepoint=33, max_codepoint=0xD7FF)), st.lists(st.floats(), max_size=9))
def test_scipy_reads_our_matlab(tmp_path_factory, text, numbers):
    path = tmp_path_factory.getbasetemp() / "any.mat"
    write_matlab(path, [("1 a", {text: text, "n": np.array(numbers), "cells": [text, "🙂"]})])
    ((same, values, cells),) = loadmat(path)["x1_a"].ravel()
    assert ["".join(each) for each in (same, *cells.ravel())] == [text, text, "\ufffd"]
    np.testing.assert_array_equal(values.ravel(), numbers)


def test_a_cyrillic_name_does_not_shift_a_uff_files_columns(tmp_path):
    about = dict.fromkeys(("sample", "started", "run_id", "simulated"), "Вал")
    to_uff(tmp_path / "x.uff", Content([Signal("Момент", np.ones(2), "N*m", 10.0)], about))
    lines = (tmp_path / "x.uff").read_bytes().splitlines()
    assert (max(map(len, lines)), lines[10][47:67].strip()) == (80, b"N*m")
    assert read(tmp_path / "x.uff").pick("Момент").unit == "N*m"


def test_export_refuses_what_cannot_be_done_and_leaves_no_file(cli, store, stored, tmp_path, monkeypatch):
    run = stored("A1")
    stored("A2")
    monkeypatch.setattr(spreadsheet, "XLSX_ROWS", 5)
    for args, message in (
        (["-o", tmp_path / "x.csv"], "--summary"),
        (["last", "-o", tmp_path / "x.xlsx"], "Excel sheet"),
        (["last", "-o", tmp_path / "x.mat", "--format", "csv"], "does not fit"),
        (["last", "-o", tmp_path / "x.pdf"], "no export to .pdf"),
        (["last", "-o", run.path / "x.csv"], "a run's folder"),
        (["last", "-o", tmp_path, "--recording", "x"], "twist"),
        (["--sample", "none"], "no such runs"),
    ):
        result = cli("runs", "export", *args, "--store", store)
        assert (result.status, message in result.err) == (2, True), result.err
    assert list(tmp_path.iterdir()) == [store]


def test_an_earlier_export_can_be_kept(cli, store, stored, tmp_path):
    name = stored("A1").run_id
    for more in (["--summary"], ["--summary"], [], [], ["--recording", "twist"]):
        cli("runs", "export", *more, "--keep-existing", "-o", tmp_path / "out", "--store", store)
    signals = {f"{name}{part}-SIMULATED.csv" for part in ("", "-2", "-twist")}
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"runs.csv", "runs-2.csv", *signals}


def test_a_workbook_that_the_disk_refuses_gives_a_message(cli, store, stored, tmp_path, monkeypatch):
    def full(book):
        raise OSError(errno.ENOSPC, "No space left on device")

    stored("A1")
    monkeypatch.setattr("xlsxwriter.Workbook._store_workbook", full)
    result = cli("runs", "export", "-o", tmp_path / "x.xlsx", "--store", store)
    assert (result.status, "Make room" in result.err, list(tmp_path.iterdir())) == (2, True, [store])
