"""Reads and checks the values of options, as typed or as Python gives them. Imports nothing heavy."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis import units
from analysis.errors import InputError
from bench.config.model import read_model
from bench.config.quantities import amount
from protocols.file_analysis import ABOVE_ZERO, File, Flag, Model, Number, Option, Text, Unit

if TYPE_CHECKING:
    from bench.files import ReadOptions

_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}
READING = (
    Number(
        "--rate",
        "The sample rate, if the file does not say.",
        unit="Hz",
        min=-math.inf,
        max=math.inf,
        argument="rate_hz",
    ),
    Text("--encoding", "Of text, such as cp1251 or utf-16.", metavar="NAME"),
    Text("--decimal", "point or comma.", choices=tuple(_MARKS), metavar="MARK"),
    Text("--delimiter", "Between cells: a sign, tab or space.", metavar="SIGN"),
    Text("--sheet", "One sheet of a workbook, by name or number.", metavar="NAME"),
    Number("--skip-lines", "Ignore the first lines.", min=0, integer=True),
)
"""The options of everything that reads data files. The reader checks the rate."""


def take(options: Sequence[Option], given: dict[str, Any]) -> dict[str, Any]:
    """Removes these options from `given`, and returns the checked values of those that are set, by key."""
    values = ((option, given.pop(option.name, None)) for option in options)
    return {
        option.key: _checked(option, value)
        for option, value in values
        if value is not None and value != () and not (value is False and isinstance(option, Flag))
    }


def take_reading(given: dict[str, Any]) -> "ReadOptions":
    from bench.files import ReadOptions

    values = take(READING, given)
    return ReadOptions(decimal=_MARKS.get(values.pop("decimal", "")), **values)


def _checked(option: Option, value: Any) -> Any:
    match option:
        case Number():
            return _number(option, str(value))
        case Text(repeatable=True):
            return tuple(
                _text(option, each) for each in (value if isinstance(value, list | tuple) else [value])
            )
        case Text():
            return _text(option, value)
        case Unit() if not any(units.compatible(str(value), like) for like in option.like):
            raise InputError(
                f"{option.flag} must be {option.what} ({', '.join(option.like)}), not {value!r}."
            )
        case Flag() if value is not True:
            raise InputError(f"{option.flag} is True or False, not {value!r}.")
        case File():
            # Workers and later analyses have another working folder. What is no file may be a name or an ID.
            path = Path(str(value))
            return path.absolute() if os.path.exists(path) else path  # noqa: PTH110 - takes any text
        case Model():
            return read_model(value if isinstance(value, Mapping) else str(value), option.flag)
    return value


def _text(option: Text, value: object) -> str:
    if option.choices and str(value) not in option.choices:
        raise InputError(
            f"{option.flag} must be one of {', '.join(map(repr, option.choices))}, not {value!r}."
        )
    return str(value)


def _number(option: Number, text: str) -> float:
    value = amount(text, option.unit, option.flag)
    if not option.min <= value <= option.max:
        lowest = "above 0" if option.min == ABOVE_ZERO else f"at least {option.min:g}"
        limit = f"{lowest if value < option.min else f'at most {option.max:g}'} {units.pretty(option.unit)}"
        raise InputError(f"{option.flag} must be {limit.strip()}, not {text}.")
    if option.integer and not value.is_integer():
        raise InputError(f"{option.flag} must be a whole number, not {text}.")
    return int(value) if option.integer else value
