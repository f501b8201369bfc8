import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis import units
from analysis.errors import InputError
from bench.files import ReadOptions, delimited, read
from bench.files.text import decode

ANGLE, TORQUE = [0, 1.25, 2.5, 3.75], [0.5, 1234.567, -20.125, 30]
ROWS = "0,0.5\n1.25,1234.567\n2.5,-20.125\n3.75,30\n"
CLEAN = "Angle (deg),Torque (N·m)\n" + ROWS
EUROPEAN = ROWS.replace(",", ";").replace(".", ",")


SAME = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "1252": ("Prüfung 7\nWinkel [°];Drehmoment [N·m]\n" + EUROPEAN).encode("cp1252"),
    "1251": ("Угол, град;Момент, Н·м\n" + EUROPEAN).encode("cp1251"),
    "unquoted commas in headings": "Угол, град,Момент, Н·м\n" + ROWS,
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "titles": "Torsion test, bay 2\nDiameter,10\nLength,100\nOperator: A\n\n" + CLEAN,
    "results above": "Specimen,Peak,Angle\n1,1234.5,3\n\n" + CLEAN,
    "units row": "Angle,Torque\ndeg,Nm\n" + ROWS,
    "units row in brackets": "Angle,Torque\n(°),[N m]\n" + ROWS,
    "dashes for units": CLEAN.replace("m)\n", "m)\n-,-\n"),
    "remarks from the units row on": "Angle,Torque,Note\n" + ("deg,Nm\n" + ROWS).replace("\n", ",ok\n"),
    "rows that describe the channels": "Angle,Torque\ndeg,Nm\ndt =20 ms,dt =20 ms\nEncoder,Cell 2\n" + ROWS,
    "units among the settings": "Label,X,Y\nVertical units,V,V\nAngle deg,Torque Nm,Note\n" + ROWS,
    "blanks after signs": CLEAN.replace(",-", ",-  ").replace(",30", ",+ 30"),
    "suffixes": "angle_deg,torque_nm\n" + ROWS,
    "slashes": "Angle / deg,Torque / Nm\n" + ROWS,
    "comment marks": "# rig 2\n# Angle deg,Torque Nm\n" + ROWS,
    "blank rows": CLEAN.replace("\n2.5", "\n\n,\n2.5") + ",\n,\n",
    "comment within": CLEAN.replace("\n2.5", "\nPaused by the operator\n2.5"),
    "heading again": CLEAN.replace("\n2.5", "\nAngle (deg),Torque (N·m)\n2.5"),
    "totals": CLEAN + "Total,1244.942\nEnd of test\n",
    "totals with no label": CLEAN + ",1244.942\n",
    "totals with a count": CLEAN + "Total (4 rows),1244.942\n",
    "a peak below a blank row": CLEAN + "\n,1234.567\n",
    "blocks with their own titles": "Block,,,1.5\n"
    + CLEAN.replace("\n1.25", "\nBlock,,,2.5\nAngle (deg),Torque (N·m)\n1.25"),
    "sep line": "sep=;\nAngle (deg);Torque (Nm)\n" + EUROPEAN,
    "quoted decimal commas": "Angle (deg),Torque (Nm)\n"
    + '0,"0,5"\n"1,25","1 234,567"\n"2,5","−20,125"\n"3,75",30\n',
    "thousands points": "Angle (deg);Torque (Nm)\n" + EUROPEAN.replace("1234", "1.234"),
    "blanks": "Angle (deg)  Torque (N m)\n" + ROWS.replace(",", "   "),
    "blanks and decimal commas": "Angle[deg] Torque[Nm]\n" + EUROPEAN.replace(";", " "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "units in cells": "Angle,Torque\n0°,0.5 Nm\n1.25°,1.234567 kNm\n2.5°,-20.125 Nm\n3.75°,30 Nm\n",
    "padded with NUL": CLEAN + "\0" * 500,
    "stray quote": 'Shaft 3/4" ,"bay 2\n' + CLEAN,
}


@pytest.mark.parametrize("name", SAME)
def test_text_as_people_save_it_gives_the_clean_numbers(load, name):
    angle, torque = load(SAME[name]).signals
    assert units.convert(angle.values, angle.unit, "deg") == pytest.approx(ANGLE)
    assert units.convert(torque.values, torque.unit, "N*m") == pytest.approx(TORQUE)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Момент, Н·м", "cp1251"),
        ("t, с;M, Н·м", "cp1251"),
        ("Größe Ø 10 × 2, °C, µm, m/s²", "cp1252"),
        ("Température à l'été", "cp1252"),
        ("Образец №3 «вал»", "utf-16-le"),
    ],
)
def test_encodings_are_told_apart(text, encoding):
    assert decode(f"{text}\r\n1;2\r\n".encode(encoding)) == f"{text}\n1;2\n"


@pytest.mark.parametrize(
    ("text", "option", "settled", "first"),
    [
        ("Load\tRun\n1,234\t1\n2,500\t2\n", "--decimal", {"decimal": ","}, 1.234),
        ("Load\tRun\n1,234\t1\n2,500\t2\n", "--decimal", {"decimal": "."}, 1234),
        ("Load;Run\n1.240;1\n998;2\n", "--decimal", {"decimal": ","}, 1240),
        ("12,5\n13,7\n", "--decimal", {"decimal": ","}, 12.5),
        ("12,5\n13,7\n", "--delimiter", {"delimiter": "comma"}, 12),
    ],
)
def test_an_ambiguous_number_names_the_option_that_settles_it(load, text, option, settled, first):
    with pytest.raises(InputError, match=option):
        load(text)
    assert load(text, **settled).pick(1).values[0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Angle,Torque\n0,0,5\n1,25,12,5\n", "Line 2 has 3 cells"),
        ("1.5 2.5 3.5\n1.5 3.5\n1.5 2.5 3.5\n", "Line 2 has 2 cells"),
        ("", "empty"),
        ("Angle,Torque\n", "no rows"),
        ("1.5," * 600_000, "limit"),
    ],
    ids=range(5),
)
def test_what_cannot_be_placed_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_one_column_with_decimal_commas(load):
    assert load("Момент, Н·м\n12,5\n13\n14,25\n").pick().values.tolist() == [12.5, 13, 14.25]


@pytest.mark.parametrize("cell", ["", "n/a", "#DIV/0!", "inf", "9.9E37", "about 3"])
def test_a_cell_that_is_no_number_is_missing_and_named(load, cell):
    table = load(CLEAN.replace("-20.125", cell))
    assert np.isnan(table.pick("torque").values).tolist() == [False, False, True, False]
    assert "'Torque' has 1 cell" in table.warnings[0]


def test_a_typed_table_keeps_its_labels_and_marks(load):
    table = load(
        "Id,Group,Load (N),Note\nS1,old,broke in grip,\nS2,Max,240,\n"
        'S3,new,>500,"a, b"\nS4,new,430,\nMean,,335,\n'
    )
    assert table.text("group") == ["old", "Max", "new", "new"]
    assert table.text("load") == ["broke in grip", "240", ">500", "430"]
    assert table.text(4) == ["", "", "a, b", ""]


@pytest.mark.parametrize("below", ["Mean,{},5\n", "{},Average,5\n,Std dev,1\n"])
def test_a_mean_below_each_group_is_no_specimen(load, below):
    group = "S1,{0},4\nS2,{0},6\n" + below.replace("{}", "{0}")
    table = load("Id,Design,Load\n" + group.format("old") + group.format("std"))
    assert table.text("Load") == ["4", "6", "4", "6"]


@pytest.mark.parametrize(("label", "count"), [("S5", 5), ("Totaal", 4)])
def test_a_last_row_that_is_the_sum_is_kept_only_if_it_is_labelled_like_the_others(load, label, count):
    assert len(load(f"Id,x\nS1,100\nS2,110\nS3,90\nS4,105\n{label},405\n").pick()) == count


def test_a_column_of_mostly_words_keeps_its_unit(load):
    assert load("a,b\nN*m,kgf*m\n240,43\n" + "245,aborted\n" * 4).column("b").unit == "kgf*m"


def test_a_group_may_be_called_average(load):
    assert len(load("Grade,Load\n" + "good,7\n" * 3 + "average,5\n" * 3 + "poor,2\n").pick()) == 7


@pytest.mark.parametrize(
    ("name", "unit"), [("Torque x1000", None), ("Момент·10³", None), ("M8 x 10 bolt", "Nm"), ("Max 10", "Nm")]
)
def test_a_factor_in_a_heading_puts_the_unit_in_doubt(load, name, unit):
    assert load(f"Angle (deg),{name} (Nm)\n" + ROWS).pick(2).unit == unit


def test_a_log_with_the_newest_row_first_is_turned_round(load):
    signal = load("Time (s),Level\n" + "".join(f"{n / 4},{n}\n" for n in range(19, -1, -1))).pick()
    assert (signal.values.tolist(), signal.rate_hz, signal.start_s) == (list(range(20)), 4, 0)


def test_a_spoilt_specimen_that_ends_its_group_is_no_heading(load):
    table = load(
        "Id,Design,Torque\nP1,old,240\nP2,old,251\nP3,old,aborted\nN1,new,430\nN2,new,441\nN3,new,450\n"
    )
    assert table.text("Torque") == ["240", "251", "aborted", "430", "441", "450"]


@pytest.mark.parametrize(
    "raw",
    [
        "扭矩试验,角度".encode("gbk"),
        "비틀림 시험,토크".encode("cp949"),
        "トルク試験,角度".encode("shift_jis"),
        "Момент кручения".encode("cp866"),
        "Момент".encode() + b"\xe9",
    ],
)
def test_text_in_another_code_page_asks_for_it(raw):
    with pytest.raises(InputError, match="--encoding"):
        decode(raw + b"\n1,2\n")


def test_specimens_side_by_side_keep_their_own_lengths(load):
    table = load("Steel,,,Brass,\nAngle,Force,,Angle,Force\n0,1,,0,2\n1,3,,1,4\n2,5,,,\n")
    assert table.pick("Steel/Force").values.tolist() == [1, 3, 5]
    assert table.pick(5).values.tolist() == [2, 4]
    with pytest.raises(InputError, match="2 'Steel/Force', 5 'Brass/Force'"):
        table.pick("Force")


def test_specimens_below_one_another_are_not_joined(load):
    block = "Time (s),Torque (Nm)\n" + "".join(f"{n / 10},{{0}}\n" for n in range(8))
    table = load("Key: value\n" * 700 + block.format(1.5) + "Second\n" + block.format(2.5))
    assert [(s.values.tolist(), s.rate_hz) for s in table.channels] == [([1.5] * 8, 10), ([2.5] * 8, 10)]
    assert table.pick("Part 2/Torque").properties["column"] == 4


@pytest.mark.parametrize(("heading", "label"), [("Batch,2023,2024", "a"), ("0,1,2", "0.5")])
def test_numbers_can_be_headings(load, heading, label):
    assert load(f"{heading}\n" + f"{label},1.5,2.5\n" * 3).pick(3).values.tolist() == [2.5] * 3


def test_a_second_table_is_not_joined_to_the_first(load):
    text = CLEAN + "\nSpeed (rpm),Current (A)\n100,2\n200,3\n"
    table = load(text)
    assert len(table.pick(1)) == 4
    assert "--skip-lines 6" in table.warnings[0]
    assert load(text, skip_lines=6).pick("speed").values.tolist() == [100, 200]


def test_a_file_cut_at_any_byte_of_its_last_line_invents_nothing(load):
    text = "Angle,Torque\n" + "".join(f"{n / 8:.3f},{n * 13.37 + 100:.2f}\n" for n in range(30))
    whole = load(text).pick(2).values
    for cut in range(text.rindex("\n", 0, -1) + 2, len(text) - 1):
        table = load(text[:cut])
        assert table.pick(2).values.tolist() == whole[:-1].tolist(), text[:cut][-14:]
        assert "cut off" in table.warnings[0]


@pytest.mark.parametrize(
    ("heading", "times", "rate"),
    [
        ("Time (ms)", [f"{n / 4}" for n in range(50)], 4000),
        ("Time (min)", [f"{n / 600:.5f}" for n in range(500)], 10),
        ("t [s]", [f"{n / 51200:.4f}" for n in range(20000)], 51200),
        ("Stamp", [f"2024-03-01T10:00:{n / 2:06.3f}" for n in range(50)], 2),
        ("Clock", ["23:59:58", "23:59:59", "00:00:00", "00:00:01"], 1),
    ],
    ids=range(5),
)
def test_the_rate_comes_from_the_times_however_they_are_rounded(load, heading, times, rate):
    table = load(f"{heading},Level\n" + "".join(f"{time},0.5\n" for time in times))
    assert table.pick().rate_hz == pytest.approx(rate, rel=3e-4)
    assert not table.warnings


@pytest.mark.parametrize("digits", [2, 6])
def test_one_lost_sample_makes_the_steps_uneven(load, digits):
    text = "Time (s),Level\n" + "".join(f"{n / 100:.{digits}f},0.5\n" for n in range(400) if n != 200)
    table = load(text)
    with pytest.raises(InputError, match=r"uneven: 0.02 s after 1.99 s.*--rate"):
        table.rate_hz(table.pick())
    assert table.time_of(table.pick())[200] == 2.01
    assert load(text, rate_hz=100).pick().rate_hz == 100


def test_a_few_whole_seconds_give_no_rate(load):
    table = load("Time,Level\n" + "".join(f"10:00:0{n // 50},0.5\n" for n in range(60)))
    assert table.pick().rate_hz is None


def test_milliseconds_since_1970_are_not_taken_as_seconds(load):
    table = load("timestamp,Level\n" + "".join(f"{1_700_000_000_000 + 20 * n},0.5\n" for n in range(9)))
    assert table.pick().rate_hz == 50


def test_a_channel_in_each_row_is_read_along_it(load):
    times, torques = np.arange(30) / 4, np.arange(30) * 1.5
    rows = [["Time", "s", *times], ["Torque", "Nm", *torques]]
    table = load("Bay 2\n" + "".join(";".join(map(str, row)) + "\n" for row in rows))
    torque = table.pick()
    assert (torque.name, torque.unit, torque.rate_hz) == ("Torque", "Nm", 4)
    assert torque.values.tolist() == torques.tolist()
    assert "along the rows" in table.warnings[0]


def test_a_wide_table_with_headings_is_not_turned(load):
    assert len(load(",".join(f"c{n}" for n in range(30)) + "\n" + "1.5," * 30 + "\n").signals) == 30


def test_a_title_line_can_give_the_rate(load):
    assert load("Sample rate: 25.6 kHz\nAcceleration (g)\n0.5\n0.25\n").pick().rate_hz == 25600


@settings(max_examples=60)
@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (" ", ","), ("|", ".")]),
    st.booleans(),
)
def test_any_table_reads_back(tmp_path_factory, rows, dialect, headed):
    rows = [*rows, (0.5, 0.25, 0.125)]
    lines = [dialect[0].join(repr(v).replace(".", dialect[1]) for v in row) for row in rows]
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text("\n".join([dialect[0].join("xyz")] * headed + lines) + "\n", encoding="utf-8")
    assert [tuple(s.values) for s in read(path).signals] == list(zip(*rows, strict=True))


@settings(max_examples=120)
@given(
    st.lists(
        st.sampled_from([*',;\t "\n\n\n-#()', "1", "2.5", "1,234", "Time", "s", "Total", "e", "é"]),
        max_size=40,
    )
)
def test_any_text_gives_a_table_or_its_own_message(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("".join(pieces), encoding="utf-8")
    with contextlib.suppress(InputError):
        table = delimited.read(path, ReadOptions())
        assert all(len(c.cells()) == len(c.signal) for c in table.columns if c.signal is not None)
