"""Units: the suffix of a name says which one it holds, and people's spellings convert to it.

Angle is a dimension here, so hertz never turn into rpm. `g` is gravity, `Nm` is torque, and `kg` and `lb`
are forces wherever a force fits. Pint and NumPy are imported only when two different units meet.
"""

import math
import re
from typing import TYPE_CHECKING, Any, TypeVar

from analysis.errors import InputError

__all__ = ["Values", "compatible", "convert", "known", "parse", "pretty", "split"]

if TYPE_CHECKING:
    from analysis.signals import Array

Values = TypeVar("Values", float, "Array")

_SIMPLE = {
    "nm": "N*m", "n": "N", "kn": "kN", "kgf": "kgf", "kg": "kg", "kg_m2": "kg*m^2", "kg_m3": "kg/m^3",
    "deg": "deg", "rad": "rad", "rpm": "rpm", "deg_s": "deg/s", "rad_s": "rad/s", "hz": "Hz", "khz": "kHz",
    "s": "s", "ms": "ms", "us": "us", "hours": "h",
    "m": "m", "mm": "mm", "um": "um", "mm2": "mm^2", "mm3": "mm^3", "mm4": "mm^4",
    "m_s": "m/s", "mm_s": "mm/s", "um_s": "um/s", "m_s2": "m/s^2", "g": "g",
    "j": "J", "w": "W", "kw": "kW", "v": "V", "mv": "mV", "a": "A", "ma": "mA", "ohm": "ohm",
    "pa": "Pa", "mpa": "MPa", "gpa": "GPa", "degc": "degC", "percent": "%", "ppm": "ppm", "db": "dB",
}  # fmt: skip
"""Suffix to unit. Any two of them also combine as `x_per_y`."""

_NUMBER = re.compile(r"([-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL)
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+"


def split(name: str) -> tuple[str, str | None]:
    """`stiffness_nm_per_deg` gives `("stiffness", "N*m/deg")`. A name with no unit gives `(name, None)`."""
    words = name.split("_")
    for start in range(1, len(words)):
        unit = _unit_of("_".join(words[start:]))
        if unit and words[start - 1] != "per":
            return "_".join(words[:start]), unit
    return name, None


def _unit_of(suffix: str) -> str | None:
    above, per, below = suffix.partition("_per_")
    if not per:
        return _SIMPLE.get(suffix)
    if above not in _SIMPLE or below not in _SIMPLE:
        return None
    divisor = _SIMPLE[below]
    return f"{_SIMPLE[above]}/" + (f"({divisor})" if re.search("[*/]", divisor) else divisor)


def convert(values: Values, from_unit: str, to_unit: str) -> Values:
    """A number or an array in another unit. Raises InputError for an unknown or unlike unit."""
    if from_unit == to_unit:
        return values
    from analysis.unit_registry import linear_map

    scale, offset = linear_map(from_unit, to_unit)
    result: Any = values * scale + offset if offset else values * scale
    return result  # type: ignore[no-any-return]


def compatible(a: str | None, b: str | None) -> bool:
    """Whether `a` converts to `b`. False if either is missing or unknown."""
    if not a or not b:
        return False
    try:
        convert(1.0, a, b)
    except InputError:
        return False
    return True


def known(unit: str) -> bool:
    """Whether the text is a unit that can be converted."""
    from analysis.unit_spelling import terms

    return terms(unit) is not None


def parse(text: str | float, unit: str | None) -> float:
    """`"50 kgf*m"` as a number in `unit`. A bare number is taken to be in `unit` already."""
    if not isinstance(text, str):
        return float(text)
    match = _NUMBER.fullmatch(" ".join(text.replace("−", "-").split()))
    if not match:
        example = f"12.5 {unit or ''}".strip()
        raise InputError(f"{text!r} is not a number. Write it like {example!r}.")
    value, given = _number(match[1].strip()), match[2]
    if given and unit is None:
        if given != "%":
            raise InputError(f"{text!r} should be a plain number, with no unit.")
        value /= 100
    elif given and unit:
        value = convert(value, given, unit)
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large a number.")
    return value


def _number(text: str) -> float:
    digits = text.lstrip("+-")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        raise InputError(
            f"{text!r} could be {text.replace(',', '.')} or {text.replace(',', '')}. Write one of those."
        )
    plain = text
    for group, point in ((" ", "[.,]"), ("'", "[.,]"), (",", r"\."), (r"\.", ",")):
        grouped = re.fullmatch(_GROUPED.format(group) + rf"({point}\d*)?", digits)
        if grouped and not re.fullmatch(r"\d+\.\d+", digits):
            plain = re.sub(group, "", text)
            break
    try:
        return float(plain.replace(",", "."))
    except ValueError:
        raise InputError(f"{text!r} is not a number. Write it like 1234.5.") from None


def pretty(unit: str | None) -> str:
    """The unit as it is printed: `N*m/deg` gives `N·m/°`."""
    text = (unit or "").replace("*", "·").replace("^2", "²").replace("^3", "³").replace("^4", "⁴")
    signs = {"degC": "°C", "degF": "°F", "deg": "°", "um": "µm", "us": "µs", "ohm": "Ω"}
    return re.sub(r"[A-Za-z]+", lambda word: signs.get(word[0], word[0]), text)
