"""Options that are declared as plain data, as click's. `bench.config.options` checks their values."""

from typing import Any

import click

from bench.cli.common import options
from bench.config.model import read_model
from bench.config.options import READING
from protocols.file_analysis import MODEL, Flag, Number, Option, Text


def as_click(option: Option) -> click.Option:
    return click.Option([option.flag, option.name], **_settings(option))


def _settings(option: Option) -> dict[str, Any]:
    if isinstance(option, Flag):
        return {"is_flag": True, "help": option.help}
    return {
        "metavar": option.metavar or _metavar(option),
        "multiple": isinstance(option, Text) and option.repeatable,
        "help": option.help + " Required." * option.required,
    }


def _metavar(option: Option) -> str:
    if isinstance(option, Number):
        return (option.unit or "n").upper().replace("%", "PERCENT")
    if isinstance(option, Text) and option.choices:
        return f"[{'|'.join(option.choices)}]"
    return type(option).__name__.upper()


def model_callback(
    _context: click.Context, option: click.Parameter, text: str | None
) -> dict[str, Any] | None:
    return None if text is None else read_model(text, option.opts[0])


reading_options = options(*(click.option(each.flag, **_settings(each)) for each in READING))
model_option = click.option(MODEL.flag, callback=model_callback, metavar=MODEL.metavar, help=MODEL.help)
