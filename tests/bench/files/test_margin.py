"""Notes and columns to the right of a table's headings."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.errors import InputError
from bench.files import read

NAMES = ["Time", "Angle", "Torque"]


def rows(count, tail=""):
    return [f"{n / 10},{n / 2},{6.5 * n}{tail}" for n in range(count)]


@settings(derandomize=True, max_examples=60)
@given(
    st.dictionaries(st.integers(0, 25), st.sampled_from(["width,12.5", "size,5,7", ",3.5"]), max_size=5),
    st.integers(0, 2),
    st.booleans(),
)
def test_notes_leave_the_table_as_it_is(tmp_path_factory, notes, gap, padded):
    lines = [",".join(NAMES), "s,deg,N*m", *rows(24)]
    for place, note in notes.items():
        lines[place] += "," * (1 + gap) + note
    path = tmp_path_factory.getbasetemp() / "notes.csv"
    path.write_text("".join(line + "," * (8 - line.count(",")) * padded + "\n" for line in lines))
    table = read(path)
    assert [(s.name, s.unit, s.rate_hz) for s in table.signals] == [
        (name, unit, 10) for name, unit in zip(NAMES, ["s", "deg", "N*m"], strict=True)
    ]
    assert table.pick("Torque").values.tolist() == [6.5 * n for n in range(24)]


@pytest.mark.parametrize("extra", [1, 4])
def test_columns_with_no_heading_are_read_with_a_warning(load, extra):
    table = load("\n".join([",".join(NAMES) + "," * extra, *rows(12, ",100" * extra), ""]))
    assert [signal.name for signal in table.signals] == NAMES + [f"Column {4 + n}" for n in range(extra)]
    assert "line up" in table.warnings[0]


def test_columns_may_be_headed_in_the_row_of_units(load):
    top = ["MTS793|MPT|ENU,,,,,,", ",,,,,,", "Time,Angle,Torque,,,size,5", "Sec,deg,N*m,shear,,depth,2"]
    table = load("\n".join([*top, *rows(12, ",0.5,,,"), ""]))
    assert [signal.name for signal in table.signals] == [*NAMES, "shear"]
    assert table.pick("Torque").unit == "N*m" and "depth 2" in table.notes


def test_a_note_far_down_is_passed_over(load):
    lines = rows(3000, ",,")
    lines[2000] = lines[2000][:-1] + "slipped,5.5"
    assert len(load("\n".join(["Time,Angle,Torque,,", *lines, ""])).pick("Torque")) == 3000


def test_a_short_column_with_a_heading_is_data(load):
    lines = rows(30, ",,")
    lines[0] += "12.5"
    assert load("\n".join(["Time,Angle,Torque,,Width", *lines, ""])).pick("Width").values[0] == 12.5


@pytest.mark.parametrize("split", ["12,5", "1,234.5"])
def test_a_number_split_at_a_comma_is_no_note(load, split):
    lines = rows(12, ",")
    lines[5] = f"0.5,2.5,{split}"
    with pytest.raises(InputError, match="Line 7 has 4 cells"):
        load("\n".join(["Time,Angle,Torque,", *lines, ""]))
