"""Options that take a number or a unit. Imports nothing heavy."""

from collections.abc import Callable
from typing import Any

import click

from analysis import units
from analysis.errors import InputError
from bench.config.quantities import amount

_POSITIVE = 1e-9


def quantity_option(
    *names: str, unit: str | None, least: float = _POSITIVE, most: float = 1e9, **settings: Any
) -> Callable[[Any], Any]:
    """An option whose value is a float in `unit`, by default above zero. `settings` go to click."""

    def read(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
        if text is None:
            return None
        value = amount(text, unit, names[0])
        if least <= value <= most:
            return value
        lowest = "above 0" if least == _POSITIVE else f"at least {least:g}"
        limit = f"{lowest if value < least else f'at most {most:g}'} {units.pretty(unit)}".strip()
        raise InputError(f"{names[0]} must be {limit}, not {text}.")

    metavar = (unit or "n").upper().replace("%", "PERCENT")
    return click.option(*names, callback=read, **{"metavar": metavar, **settings})


guard_band_option = quantity_option(
    "--guard-band", unit=None, least=0, most=100, help="Inconclusive within so many expanded uncertainties."
)


def _vibration_unit(_context: click.Context, _option: click.Parameter, unit: str | None) -> str | None:
    if unit is None or any(units.compatible(unit, kind) for kind in ("m/s^2", "m/s", "V")):
        return unit
    raise InputError(
        f"--unit must be an acceleration, a velocity or volts (g, m/s^2, mm/s, V), not {unit!r}."
    )


vibration_unit_option = click.option(
    "--unit", metavar="U", callback=_vibration_unit, help="The vibration's unit, such as g, m/s^2 or mm/s."
)
