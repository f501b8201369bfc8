import pytest
from pytest import approx

from analysis.errors import InputError
from bench.files import read
from protocols.torsion.columns import find_angle, find_torque


@pytest.fixture
def scope(tmp_path):
    (tmp_path / "scope.csv").write_text("A (V),B (mV),C\n1,1000,1\n4,4000,4\n2,2000,2\n", encoding="utf-8")
    return read(tmp_path / "scope.csv")


@pytest.mark.parametrize("column", "ABC")
@pytest.mark.parametrize(
    ("scale", "arm_m"),
    [("100 N*m/V", None), ("0,1 kN·m / V", None), ("1000 Nm/10 V", None), ("200 N/V", 0.5)],
)
def test_a_scale_turns_volts_into_torque_and_angle(scope, column, scale, arm_m):
    torque = find_torque(scope, column, scale, arm_m)
    assert torque.values == approx([100, 400, 200])
    assert find_angle(scope, torque, column, "-36 deg/V", []).values == approx([-36, -144, -72])


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        (None, '"100 N.m/V"'),
        ("36 deg/V", "no scale"),
        ("5 N*m/mA", "no scale"),
        ("0 N*m/V", "no usable scale"),
    ],
)
def test_volts_need_a_scale_that_fits(scope, scale, message):
    with pytest.raises(InputError, match=message):
        find_torque(scope, "A", scale, None)
