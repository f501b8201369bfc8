"""The layouts of instruments, loggers and R. The headers are shaped as real ones are."""

import contextlib

import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from analysis.errors import InputError
from bench.files import ReadOptions, delimited, read

ROWS = 60
VALUES = [n % 7 + 0.25 for n in range(ROWS)]
TDS = [
    "Record Length,6.0e+01,",
    "Sample Interval,1.0e-03,",
    ",,",
    "Source,CH2,",
    "Vertical Units,A,",
    "Horizontal Units,s,",
]
DPO = ['"Record Length",60,"Points"', '"Sample Interval",1e-3,s']
TEK = "Model,MSO54\n\nHorizontal Units,s,,Horizontal Units,s\nVertical Units,V,,Vertical Units,A\nLabel,\n"
LECROY = (
    "LECROYHDO4034,1,Waveform\nSegments,1,SegmentSize,60\nSegment,TrigTime,Since\n#1,1-Jan-2020 1:00:00,0\n"
)
CALIBRATION = "RangeMax,500,90\nRangeMin,-500,-90\nGain,1,1\nOffset,0,0\nZero,0.4,-0.2\n"


def export(header, row, beside=()):
    """At 1 kHz from −0.02 s."""
    lines = (
        row.format(n=n, t=(n - 20) / 1000, v=value, s=beside[n] if n < len(beside) else ",,")
        for n, value in enumerate(VALUES)
    )
    return header + "".join(f"{line}\r\n" for line in lines)


RIGOL = export("X,CH1,Start,Increment,\nSequence,Volt,-2.0e-02,1.0e-03\n", "{n},{v},")
EXPORTS = {
    "DS1000Z": (RIGOL, 2, "CH1", "Volt"),
    "DS1000Z with digital channels": (
        export("X,CH1,D7-D0,Start,Increment,\nCounter,Volt,,-2e-02,1e-03,\n", "{n},{v},0x01,"),
        *(2, "CH1", "Volt"),
    ),
    "DS1000B": (export(",CH2\nSecond,Volt\n", "{t},{v}, "), 2, "CH2", "Volt"),
    "DS1000D": (export("X,CH 1 (V)\n", "{t},{v}"), 2, "CH 1", "V"),
    "DS1000E": (export("X,CH1,CH2\nSecond,Voltage,Voltage\n", "{t},0.5,{v}"), 3, "CH2", "V"),
    "DHO memory": (export("CH1V,CH2A,t0 =-2.0e-02, tInc = 1.0e-03,\n", "0.5,{v},,"), 2, "CH2A", "A"),
    "DHO screen": (export("Time(s),CH1V\n", "{t},{v}"), 2, "CH1V", "V"),
    "MSO5000": (export("CH1(V),t0 = -0.02s, tInc = 0.001s,\n", "{v},"), 1, "CH1", "V"),
    "InfiniiVision": (export("x-axis,1\nsecond,Volt\n", "{t:+E},{v:+E}"), 2, "1", "Volt"),
    "TDS": (export("", "{s},{t:17.12f},{v:10.5f},", TDS), 5, "CH2", "A"),
    "TDS, two waveforms": (export("", "{s},{t},0.5,,{s},{t},{v},", TDS), 11, "CH2", "A"),
    "DPO7000": (export("", "{s},{t},{v}", DPO), 5, "Column 5", None),
    "MSO": (export(f"{TEK}TIME,CH1,,TIME,CH2\n", "{t},0.5,,{t},{v}"), 5, "CH2", "A"),
    "SDS HD": (export("Vertical Units,C1:A,\nSource,C1\nSecond,Value\n", "{t},{v}"), 2, "C1", "A"),
    "SDS": (export("Horizontal Scale,0.01\nSecond,Volt\n", "{t},{v},"), 2, "Volt", "Volt"),
    "SDS1000": (
        export("Record Length,60,,Source,CH1\nSample Interval,0.001,,Second,Volt\n", ",,,{t},{v}"),
        *(5, "CH1", "Volt"),
    ),
    "LeCroy": (export(f"{LECROY}Time,Ampl\n", "{t},{v}"), 2, "Ampl", None),
    "units below the names": (
        export(f"Time,Load,Tilt\ns,kN,deg\n{CALIBRATION}", "{t},{v},1"),
        2,
        "Load",
        "kN",
    ),
    "units in the names": (
        export(f"Bay 2\nt (s),Load (kN),Tilt\n{CALIBRATION}", "{t},{v},1"),
        2,
        "Load",
        "kN",
    ),
    "labelled units": (
        export(f"Time (s),Load,Tilt\nID,ai0,ai1\nUnit,kN,deg\n{CALIBRATION}Place,left,top\n", "{t},{v},1"),
        *(2, "Load", "kN"),
    ),
    "names below the units": (
        export("Channel,ai0,ai1\nUnit,kN,deg\nRange,10,10\nTime (s),Load,Tilt\n", "{t},{v},1"),
        *(2, "Load", "kN"),
    ),
}


def check(table, number, name, unit):
    column = table.column(number)
    signal = column.signal
    assert (column.name, signal.unit, signal.values.tolist()) == (name, unit, VALUES)
    assert (signal.rate_hz, signal.start_s) == (1000, approx(-0.02))
    assert not table.warnings


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_keeps_its_names_units_and_times(load, name):
    check(load(EXPORTS[name][0]), *EXPORTS[name][1:])


@pytest.mark.parametrize("name", ["DS1000Z", "TDS", "MSO", "labelled units"])
def test_so_it_does_with_semicolons_and_decimal_commas(load, name):
    check(load(EXPORTS[name][0].replace(",", ";").replace(".", ",")), *EXPORTS[name][1:])


@pytest.mark.parametrize("name", ["DS1000Z", "InfiniiVision", "TDS"])
def test_so_it_does_with_a_blank_line_after_each(load, name):
    check(load(EXPORTS[name][0].replace("\n", "\n\n")), *EXPORTS[name][1:])


def test_so_it_does_with_a_column_added(load):
    text = export("X,CH1,Start,Increment,twice\nSequence,Volt,-2e-2,1e-3,2\n", "{n},{v},,,0.5")
    assert (load(text).pick("CH1").rate_hz, load(text).pick(5).values[0]) == (1000, 0.5)


def test_a_logger_with_one_channel(load):
    header = "Time,,Load\nUnit,,kN\nGain,,1\nStamp,Time (s),\n"
    check(load(export(header, "1 Jan 2020 10:00,{t},{v}")), 3, "Load", "kN")


def test_sheets_of_exports_keep_their_column_numbers(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "scope.xlsx", {"strings_to_numbers": True}) as book:
        for sheet in (book.add_worksheet(), book.add_worksheet()):
            for number, line in enumerate(RIGOL.splitlines()):
                sheet.write_row(number, 0, line.split(","))
    check(read(tmp_path / "scope.xlsx"), 6, "CH1", "Volt")


def test_settings_and_counters_are_no_channels(load):
    assert load(RIGOL).pick().name == "CH1"
    table = load(EXPORTS["TDS"][0])
    assert (table.pick().name, table.properties["Sample Interval"]) == ("CH2", "1.0e-03")


def test_a_gap_in_a_counter_is_a_gap_in_time(load):
    assert load(RIGOL.replace("\n30,2.25,\r", "")).pick().rate_hz is None


def test_a_long_export_with_settings_beside_it_is_read_whole_but_for_a_cut_line(load):
    rows = (f"{TDS[n] if n < len(TDS) else ',,'},{n / 1000:.6f},{n % 7}.250,\n" for n in range(5000))
    table = load("".join(rows)[:-4])
    assert table.pick().values.tolist() == [n % 7 + 0.25 for n in range(4999)]
    assert "cut off" in table.warnings[0]


def test_calibration_rows_are_not_data_beside_time_stamps(load):
    header = "Time,,Load,Tilt\nID,,ai0,ai1\nUnit,,kN,deg\nGain,,1,1\nStamp,Time,,\n"
    rows = (f"2020-01-01 10:00:0{n // 10},{n / 10},{value},0.5\n" for n, value in enumerate(VALUES))
    load_ = load(header + "".join(rows)).pick("Load")
    assert (load_.unit, load_.rate_hz, load_.values.tolist()) == ("kN", 10, VALUES)


def test_toa5(load):
    header = '"TOA5","Bay","CR6"\n"TIMESTAMP","RECORD","Load"\n"TS","RN","kN"\n"","","Avg"\n'
    signal = load(export(header, '"2024-01-31 10:00:{n:02}",{n},{v}')).pick("Load")
    assert (signal.unit, signal.rate_hz, signal.values.tolist()) == ("kN", 1, VALUES)


@pytest.mark.parametrize(
    "header",
    [
        "Operator,Ann,Bob\nMaximum,5,6\nID,Load,Tilt\n",
        "Operator,Ann,Bob\nMaximum,5,6\nNo,Load,Tilt\n-,kN,deg\n",
        "Name,Ann\nUnits,SI\nTime,Load,Tilt\n",
    ],
)
def test_titles_are_not_taken_for_a_loggers_rows(load, header):
    assert load(export(header, "{n},{v},1")).pick("Load").values.tolist() == VALUES


def test_specimens_with_names_among_numbered_ones_are_kept(load):
    assert len(load("Part,Load,Tilt\nA,5,6\nB,5,6\nC,5,6\nD,5,6\n1,5,6\n2,5,6\n3,5,6\n").pick("Load")) == 7


@settings(derandomize=True, max_examples=40)
@given(
    st.lists(st.tuples(st.floats(-99, 99), st.floats(-99, 99)), min_size=2, max_size=8),
    st.sampled_from(" \t,;"),
    st.sampled_from(['"', ""]),
    st.integers(1, 3),
)
def test_write_table_reads_back(tmp_path_factory, values, sep, quote, stride):
    rows = [(n / 4, *row) for n, row in enumerate([*values, (0.5, 0.25)])]
    lines = [sep.join(f"{quote}{name}{quote}" for name in ("time_s", "torque_nm", "angle_deg"))]
    lines += [sep.join([f"{quote}{1 + n * stride}{quote}", *map(repr, row)]) for n, row in enumerate(rows)]
    path = tmp_path_factory.getbasetemp() / "r.txt"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    table = read(path)
    assert table.pick("torque_nm").values.tolist() == [row[1] for row in rows]
    assert (table.pick("angle_deg").rate_hz, bool(table.warnings)) == (4, not quote)


@pytest.mark.parametrize(
    "text",
    [
        '"Load"\n"1" 5.5\n"2" 6.5\n"3" 7.5\n',
        '"Part no" "Load"\n"first one" "a b" 5.5\n"second" "c" 6.5\n"third" "d" 7.5\n',
        "Bay 2\n\nTilt\tLoad\n1\t0.5\t5.5\n2\t0.5\t6.5\n3\t0.5\t7.5\n",
        "specimen Load\n1 P1 5.5\n2 P2 6.5\n3 P3 7.5\n",
        # Here it is the last column that has no heading.
        "Specimen\tLoad\n1\t5.5\t9\n2\t6.5\t8\n3\t7.5\t7\n",
        "Time\tLoad\tTilt\n0.1\t5.5\t1\t9\n0.2\t6.5\t1\t8\n0.3\t7.5\t1\t7\n",
    ],
)
def test_one_heading_too_few(load, text):
    assert load(text).pick("Load").values.tolist() == [5.5, 6.5, 7.5]


@pytest.mark.parametrize("times", [(0, 1, 2), (100, 200, 300), (1003, 1104, 1204)])
def test_whole_numbered_times_are_no_row_names(load, times):
    rows = (f"{time}\t{n + 0.5}\t{n + 5.5}\t23.1\n" for n, time in enumerate(times))
    assert load("Time\tTilt\tLoad\n" + "".join(rows)).pick("Load").values.tolist() == [5.5, 6.5, 7.5]


LINES = sorted({line for text, *_ in EXPORTS.values() for line in text.splitlines()[:8]})


@settings(derandomize=True, max_examples=150)
@given(st.sampled_from(list(EXPORTS)), st.lists(st.tuples(st.integers(0, 9), st.sampled_from(["", *LINES]))))
def test_a_damaged_export_gives_a_table_or_its_own_message(tmp_path_factory, name, changes):
    lines = EXPORTS[name][0].splitlines()[:14]
    for place, line in changes:
        lines[place] = line
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    with contextlib.suppress(InputError):
        delimited.read(path, ReadOptions())


@pytest.mark.parametrize("settings", ["Gain,1,2.5,1\nOffset,0,10,0\n", "Gain,,2.5,1\nBias,0,10,0\n", ""])
@pytest.mark.parametrize(("first", "rest"), [("", ""), ("Data", ""), ("Start", ""), ("Data", "Data")])
def test_calibration_labels_in_a_column_of_their_own(load, settings, first, rest):
    rows = (f"{rest if n else first},{n / 50},{value},1\n" for n, value in enumerate(VALUES))
    torque = load("Name,Time,Torque,Angle\nUnit,s,Nm,deg\n" + settings + "".join(rows)).pick("Torque")
    assert (torque.unit, torque.rate_hz, torque.values.tolist()) == ("Nm", 50, VALUES)


def test_a_group_named_on_its_first_row_only_is_no_calibration_row(load):
    assert len(load("Design,Load,Tilt\nUnit,kN,deg\nold,9,1\n" + ",5,1\n" * 9).pick("Load")) == 10


GRAPHTEC = """Vendor,GRAPHTEC Corporation
Model,GL820
AMP Settings
CH,Signal name,Input,Range,Filter,Span
CH1, "Torque",DC,10V,Off,10,-10,Nm
CH2, " CH 2",TEMP,TC_K,5,70,20,degC
Data
Number,Date&Time,ms,CH1,CH2,Alarm1-10,AlarmOut
NO.,Time,ms,"Nm","degC",A1234567890,A1234
"""


@pytest.mark.parametrize(("lost", "rate"), [(None, 5), (30, None)])
@pytest.mark.parametrize("number", ["{:+.2f}", "+{:7.2f}"])
def test_graphtec(load, lost, rate, number):
    rows = (
        f"{n + 1},2026/01/01 10:00:{(n + 2) // 5:02},{(n + 2) % 5 * 200},{number.format(value)},+20.5,L,L\n"
        for n, value in enumerate(VALUES)
        if n != lost
    )
    table = load(GRAPHTEC + "".join(rows))
    torque = table.pick("Torque")
    assert (torque.unit, torque.rate_hz, torque.values[:30].tolist()) == ("Nm", rate, VALUES[:30])
    assert (table.pick("CH2").unit, bool(table.warnings)) == ("degC", bool(lost))


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("Torque..N.m.", "N*m"),
        ("Torque.lbf.in.", "lbf*in"),
        ("Shaft.angle..deg.", "deg"),
        ("Force..kN", "kN"),
        ("Stiffness..N.m.", None),
        ("Stiffness.N.m.", None),
        ("Speed..m.s.", None),
        ("Travel...m.", None),
        ("Load.min.", None),
    ],
)
def test_names_that_r_made_give_a_unit_only_where_it_is_certain(load, heading, unit):
    signal = load(export(f'"Time..s.","{heading}"\n', "{t},{v}")).pick(heading)
    assert (signal.unit, signal.rate_hz) == (unit, 1000)
