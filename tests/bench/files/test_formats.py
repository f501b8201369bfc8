import io
import struct
import zipfile

import h5py
import numpy as np
import psutil
import pytest
import pyuff
import xlsxwriter
from nptdms import ChannelObject, GroupObject, TdmsWriter
from scipy.io import savemat, wavfile

from analysis.errors import InputError
from bench.files import ReadOptions, limits, read, tdms

WAVE = np.sin(np.arange(60) / 3)


def write_tdms(path, blocks=4):
    """Returns where each segment ends."""
    ends = []
    with path.open("wb") as file:
        writer = TdmsWriter(file)
        for block in range(blocks):
            values = np.arange(5.0) + 5 * block + 1
            stated = {"unit_string": "V", "wf_increment": 0.01, "wf_start_offset": 2.0, "clock_scale": 1.25}
            channels = [
                ChannelObject("g", name, sign * values, {} if block else stated)
                for name, sign in (("a", 1), ("b", -1))
            ]
            writer.write_segment([GroupObject("g", {"face": "A"})] * (block == 0) + channels)
            ends.append(file.tell())
    return ends


def test_tdms_gives_properties_and_slices_and_keeps_no_handle(tmp_path):
    write_tdms(path := tmp_path / "x.tdms")
    signal = read(path).pick("g/b")
    assert (signal.unit, signal.rate_hz, signal.start_s) == ("V", 80, 2)
    assert (signal.properties["group"], signal.properties["face"]) == ("g", "A")
    for index in (slice(3, 12), slice(-3, None), slice(None, None, -7), slice(9, 2), slice(1, 99, 4)):
        assert signal.samples[index].tolist() == (-np.arange(1.0, 21))[index].tolist()
    assert str(path) not in [file.path for file in psutil.Process().open_files()]


@pytest.mark.parametrize("padding", [b"", bytes(64)])
def test_tdms_cut_at_any_byte_gives_its_whole_blocks(tmp_path, padding):
    ends = write_tdms(path := tmp_path / "x.tdms", 2)
    raw = path.read_bytes()
    for cut in ends if padding else range(len(raw) + 1):
        path.write_bytes(raw[:cut] + padding)
        table, count = tdms.read(path), 5 * sum(end <= cut for end in ends)
        assert all(np.abs(s.values).tolist() == list(range(1, count + 1)) for s in table.signals), cut
        assert len(table.signals) == 2 or not count
        assert bool(table.warnings) == (bool(padding) or cut not in [0, *ends])


def test_tdms_takes_its_rate_from_a_time_channel(tmp_path):
    with TdmsWriter(path := tmp_path / "x.tdms") as writer:
        time = ChannelObject("g", "Time", np.arange(60.0) * 4, {"unit_string": "ms"})
        writer.write_segment([time, ChannelObject("g", "a", WAVE)])
    assert read(path).pick().rate_hz == 250


def test_tdms_that_a_logger_left_open_gives_its_whole_blocks(tmp_path):
    write_tdms(path := tmp_path / "x.tdms", 1)
    raw = path.read_bytes()
    path.write_bytes(raw[:12] + b"\xff" * 8 + raw[20:] + raw[-80:] + raw[-80:-20])
    assert [len(signal) for signal in read(path).signals] == [10, 10]


def test_matlab_reaches_into_structs_and_does_not_take_a_shaft_rate_for_the_sample_rate(tmp_path):
    content = {"bearing": {"rate": 25, "sr": 48828, "gs": WAVE, "unit": "g"}, "m": np.vstack([WAVE, -WAVE])}
    savemat(tmp_path / "x.mat", content, do_compression=True)
    table = read(tmp_path / "x.mat")
    assert (table.pick("bearing.gs").rate_hz, table.pick("gs").unit, table.pick("m(2)").rate_hz) == (
        48828,
        "g",
        None,
    )
    assert table.pick("m(2)").values.tolist() == (-WAVE).tolist()


def test_matlab_damage_that_would_crash_scipy_is_a_message(tmp_path):
    savemat(path := tmp_path / "x.mat", {"x": WAVE, "y": WAVE})
    raw = path.read_bytes()
    for place, byte in ((145, b"\x08"), (176, b"\x7f")):  # The complex flag; the values' type.
        path.write_bytes(raw[:place] + byte + raw[place + 1 :])
        with pytest.raises(InputError, match="damaged"):
            read(path)


def test_matlab_73(tmp_path):
    with h5py.File(path := tmp_path / "x.mat", "w", userblock_size=512) as file:
        file["rig/data"] = np.vstack([WAVE, -WAVE])
        file["rig/Fs"] = [[1000.0]]
        file["rig/unit"] = np.array([[ord(sign)] for sign in "m/s²"], dtype="u2")
        file["rig/unit"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    signal = read(path).pick("rig.data(2)")
    assert (signal.unit, signal.rate_hz, signal.samples[2:5].tolist()) == (
        "m/s²",
        1000,
        (-WAVE[2:5]).tolist(),
    )


def test_numpy(tmp_path):
    np.save(tmp_path / "x.npy", np.column_stack([WAVE, -WAVE]))
    np.savez(tmp_path / "x.npz", time=np.arange(60) / 50, torque_nm=WAVE)
    np.save(tmp_path / "pickled.npy", np.array([{}, {}]))
    assert read(tmp_path / "x.npy").pick(2).values.tolist() == (-WAVE).tolist()
    signal = read(tmp_path / "x.npz").pick()
    assert (signal.unit, signal.rate_hz) == ("N*m", 50)
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path / "pickled.npy")


def write_uff(path, binary=0, even=1):
    fields = dict.fromkeys(["rsp_node", "rsp_dir", "ref_node", "ref_dir", "orddenom_spec_data_type"], 0)
    fields |= {"type": 58, "func_type": 1, "id1": "Probe", "ordinate_axis_units_lab": "g", "binary": binary}
    fields |= {"data": WAVE, "x": np.arange(60) / 200, "abscissa_spacing": even}
    pyuff.UFF(str(path)).write_sets([fields, dict(fields)], "add")


@pytest.mark.parametrize(("binary", "even"), [(0, 1), (1, 1), (0, 0)])
def test_uff_as_pyuff_writes_it_and_cut_off(tmp_path, binary, even):
    write_uff(path := tmp_path / "x.uff", binary, even)
    signals = read(path).channels
    assert [(s.name, s.unit, s.rate_hz) for s in signals] == [("Probe", "g", 200)] * 2
    assert signals[1].values == pytest.approx(WAVE)
    path.write_bytes(path.read_bytes()[:-100])
    table = read(path)
    assert len(table.channels) == 1
    assert "cut off" in table.warnings[0]


def lvm(*starts):
    head = "LabVIEW Measurement\t\nDecimal_Separator\t,\nX_Columns\tNo\n***End_of_Header***\t\n"
    segment = "\t\nChannels\t1\t\nY_Unit_Label\tN\t\nX0\t{}\t\nDelta_X\t0,500\t\n***End_of_Header***\t\t\n"
    return head + "".join(segment.format(x) + "X_Value\tLoad\tComment\n\t1,250\n\t2,500\n" for x in starts)


def test_lvm_segments_are_joined_unless_there_is_a_gap(tmp_path):
    (path := tmp_path / "x.lvm").write_text(lvm(0, 1, 10), encoding="utf-8")
    found = [(s.values.tolist(), s.unit, s.rate_hz, s.start_s) for s in read(path).signals]
    assert found == [([1.25, 2.5] * 2, "N", 2, 0), ([1.25, 2.5], "N", 2, 10)]


def write_workbook(path, far=False):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes").write_column(0, 0, ["About", "Typed in bay 2"])
        for name in ("One", "Two"):
            sheet = book.add_worksheet(name)
            sheet.write_column(1, 1, ["Force, kgf", 1.125, "2,5", 3 if name == "One" else 4])
            if far:
                sheet.write(1_000_000, 16_000, 1)


def test_a_workbook_mixes_numbers_and_typed_text_and_can_be_narrowed_to_a_sheet(tmp_path):
    write_workbook(path := tmp_path / "x.xlsx")
    assert read(path).pick("Two/Force").values.tolist() == [1.125, 2.5, 4]
    assert read(path, ReadOptions(sheet="one")).pick().unit == "kgf"
    with pytest.raises(InputError, match="'Notes', 'One', 'Two'"):
        read(path, ReadOptions(sheet="9"))


@pytest.mark.parametrize("saved", [0, 0.5])
def test_formulas_that_were_never_calculated_are_named(tmp_path, saved):
    with xlsxwriter.Workbook(path := tmp_path / "x.xlsx") as book:
        book.add_worksheet().write_formula("A1", "=1/2", None, saved)
    assert any("recalculate" in warning for warning in read(path).warnings) == (not saved)


def test_text_under_a_workbook_s_name_is_read(tmp_path):
    (path := tmp_path / "x.xlsx").write_text("Load\n1\n2\n", encoding="utf-8")
    assert read(path).pick().values.tolist() == [1, 2]


WRITERS = {
    "x.tdms": write_tdms,
    "x.xlsx": write_workbook,
    "x.uff": write_uff,
    "x.mat": lambda path: savemat(path, {"a": WAVE, "b": WAVE}),
    "x.npy": lambda path: np.save(path, WAVE),
    "x.wav": lambda path: wavfile.write(path, 8000, WAVE),
}


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("name", WRITERS)
def test_a_zip_reads_like_its_file_and_a_cut_file_never_passes_for_whole(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    raw, expected = path.read_bytes(), [signal.values.tolist() for signal in read(path).signals]
    packed = zipped(tmp_path / "x.zip", {f"../{name}": raw, "__MACOSX/._x": b"x"})
    assert [signal.values.tolist() for signal in read(packed).signals] == expected
    for cut in (3, 40, len(raw) // 3, len(raw) - 16):
        path.write_bytes(raw[:cut])
        try:
            assert read(path).warnings, cut
        except InputError as error:
            assert name in str(error)


def nested_cells(depth):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body

    head = (
        element(6, struct.pack("<II", 1, 0)) + element(5, struct.pack("<II", 1, 1)) + element(1, b"abcdefgh")
    )
    tags = b"".join(struct.pack("<II", 14, 56 * left) + head for left in range(depth, 0, -1))
    return b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + tags + element(14, b"")


def test_what_is_beyond_a_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ZIP_SMALL_BYTES", 10**6)
    write_workbook(tmp_path / "far.xlsx", far=True)
    (tmp_path / "deep.mat").write_bytes(nested_cells(20_000))
    inner = zipped(io.BytesIO(), {"x.txt": "1\n2\n"}).getvalue()
    refused = {
        tmp_path / "far.xlsx": "stray cells",
        tmp_path / "deep.mat": "32 levels",
        zipped(tmp_path / "bomb.zip", {"x.txt": "0\n" * 10**6}): "500 unpacked bytes",
        zipped(tmp_path / "nested.zip", {"x.zip": inner}): "another zip",
        zipped(tmp_path / "two.zip", {"a.txt": "1\n", "b.txt": "2\n"}): "holds 2 files",
    }
    for path, message in refused.items():
        with pytest.raises(InputError, match=message):
            read(path)


def test_inspect(cli, tmp_path):
    (path := tmp_path / "x.csv").write_text(
        "Time (s);Момент, Н·м;Note\n0;1,5;\x1b[2J\n0,1;2;b\n", encoding="cp1251"
    )
    channel = cli("inspect", path, "--json").json["channels"][1]
    assert [channel[key] for key in ("name", "unit", "rate_hz", "samples", "first")] == [
        "Момент",
        "Н·м",
        10,
        2,
        1.5,
    ]
    shown = cli("inspect", path)
    assert "Момент" in shown.out
    assert "\x1b" not in shown.out
    for bad in (["--encoding", "rot13"], ["--encoding", "utf-8"], ["--rate", "0"], ["--delimiter", "ab"]):
        assert cli("inspect", path, *bad).status == 2
    assert cli("inspect", tmp_path).status == cli("inspect", tmp_path / "none.csv").status == 2


def test_a_sheet_of_one_row_beside_a_longer_one_holds_facts(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "run.xlsx") as book:
        book.add_worksheet("Signals").write_column(0, 0, ["Torque (Nm)", 1.5, 2.5])
        facts = book.add_worksheet("Run")
        facts.write_row(0, 0, ["sample", "lot", "simulated"])
        facts.write_row(1, 0, ["007", 42, True])
    table = read(tmp_path / "run.xlsx")
    assert table.pick().values.tolist() == [1.5, 2.5]
    assert table.properties == {"sample": "007", "lot": "42", "simulated": "True"}


def test_a_struct_with_one_value_is_a_channel(tmp_path):
    savemat(tmp_path / "one.mat", {"torque": {"values": [2.5], "unit": "Nm"}})
    assert read(tmp_path / "one.mat").pick().values.tolist() == [2.5]
