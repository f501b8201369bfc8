"""Numbers as a user gives them to an option, with or without a unit. Imports nothing heavy."""

from analysis import units
from analysis.errors import InputError


def amount(text: str | float, unit: str | None, option: str) -> float:
    """The number in `unit`, which a bare one is taken to be in. An error names the option."""
    try:
        return units.parse(text, unit)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def share(text: str, option: str) -> float:
    """`8 %` or `8` as 0.08."""
    percent = units.parse(text.strip().removesuffix("%"), None)
    if not text.strip().endswith("%") and 0 < percent < 1:
        raise InputError(
            f"{option} is in percent. Write {text}% if you mean that, or else {100 * percent:g}%."
        )
    if not 0 < percent <= 100:
        raise InputError(f"{option} must be above 0 and at most 100 %.")
    return percent / 100
