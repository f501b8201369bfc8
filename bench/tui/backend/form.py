"""A recipe as the fields of a form, and what was typed into them as changes to the recipe."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from analysis import units
from bench.config.recipe import RecipeFile
from bench.config.schema import alternatives, override
from bench.text import one_line
from protocols.formatting import label

UNSET = "not set"
_FIXED = ("format", "protocol", "title", "limits")
_BETWEEN = re.compile(r";|,\s")
"""A comma with no space after it is a decimal comma."""


@dataclass(frozen=True)
class Field:
    key: str
    label: str
    kind: Literal["text", "choice", "switch", "list", "limit"]
    text: str
    """The recipe's value, or nothing."""
    unit: str = ""
    default: str = ""
    help: str = ""
    choices: list[str] = field(default_factory=list)
    written: bool = False
    """The recipe's file sets it, so it is likely to matter."""


def fields(recipe: RecipeFile) -> list[Field]:
    """Tables with free keys, such as a checklist, are left to the file."""
    found = [*_walk(type(recipe.values), recipe.values, ""), *_limits(recipe)]
    return sorted(found, key=lambda each: not each.written)


def changes(form: list[Field], typed: Mapping[str, str]) -> dict[str, Any]:
    """For `load_recipe`. An emptied field falls back on its default, and an emptied table is taken out."""
    values = {each.key: _value(each, typed.get(each.key, each.text)) for each in form}
    changed = {each.key: values[each.key] for each in form if values[each.key] != _value(each, each.text)}
    for table in {_table_of(key) for key in changed if "." in key} - {"limits"}:
        inside = {key: value for key, value in values.items() if "." in key and _table_of(key) == table}
        given = {key: value for key, value in inside.items() if value is not None}
        if not given or any("[" in key for key in inside):
            changed = {key: value for key, value in changed.items() if key not in inside}
            changed[table] = _tables(given) or None
    return changed


def filled(form: list[Field], other: list[Field]) -> list[Field]:
    """`form` with the values of `other`, which may lack some of its tables."""
    texts = {each.key: each.text for each in other}
    found = [replace(each, text=texts.get(each.key, UNSET if each.choices else "")) for each in form]
    return [replace(each, choices=[*each.choices, each.text]) if each.choices else each for each in found]


def _table_of(key: str) -> str:
    return re.split(r"[.\[]", key)[0]


def _tables(values: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A list of tables, such as `[[steps]]`, can only be replaced whole."""
    tables: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        table, _, name = key.partition(".")
        tables[table] = override(tables.get(table, {}), {name: value})
    return list(tables.values())


def by_field(form: list[Field], problems: Mapping[str, str]) -> dict[str, str]:
    """Each problem under its field's key. One that is no single field's keeps its own."""
    keys = {spelling: each.key for each in form for spelling in (units.split(each.key)[0], each.key)}
    return {
        keys.get(re.sub(r"\[\d+\]$", "", key), key): re.sub(r"^is missing\. Add .*", "is needed.", text)
        for key, text in problems.items()
    }


def differing(before: list[Field], after: list[Field]) -> list[str]:
    """The labels of the fields whose values differ, with a nested one's table in place of it."""
    old = {each.key: each.text or each.default for each in before}
    changed = (each for each in after if old.get(each.key) != (each.text or each.default))
    return list(dict.fromkeys(each.label.partition(",")[0] for each in changed))


def readings(recipe: RecipeFile) -> dict[str, str]:
    """How the values that are set were understood."""
    given = (each for each in _walk(type(recipe.values), recipe.values, "") if each.written)
    return {each.key: f"{each.text} {units.pretty(each.unit)}".strip() for each in given}


def _value(about: Field, text: str) -> Any:
    if not (text := text.strip()) or (about.choices and text == UNSET):
        return None
    if about.kind == "list":
        return [item.strip() for item in _BETWEEN.split(text) if item.strip()]
    if about.kind == "limit" and not any(map(str.isalpha, text)):
        return f"{text} {about.unit}"
    return text == "yes" if about.kind == "switch" else text


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return "; ".join(map(as_text, value))
    if isinstance(value, float):
        return f"{value:.10g}"
    return "" if value is None else one_line(str(value))


def _walk(model: type[BaseModel], values: BaseModel | None, prefix: str) -> Iterator[Field]:
    for name, info in model.model_fields.items():
        if not prefix and name in _FIXED:
            continue
        kind = next(option for option in alternatives(info.annotation) if option is not type(None))
        value, key = getattr(values, name, None), prefix + name
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from _walk(type(value) if value else kind, value, f"{key}.")
        elif isinstance(value, list | tuple) and value and isinstance(value[0], BaseModel):
            for number, item in enumerate(value, 1):
                yield from _walk(type(item), item, f"{key}[{number}].")
        elif shape := _shape(kind):
            # A key that the file leaves out is an empty field, with its default showing through.
            written = values is not None and name in values.model_fields_set
            choices = [UNSET] * (value is None) + shape[1] if shape[1] else []
            text = as_text(value) or UNSET if choices else as_text(value) * written
            title, unit = label(re.sub(r"s?\[(\d+)\]", r" \1", key)), units.split(name)[1] or ""
            yield Field(key, title, shape[0], text, unit, _default(info), _help(info), choices, written)


def _shape(kind: Any) -> tuple[Literal["text", "choice", "switch", "list"], list[str]] | None:
    if kind is bool:
        return "switch", ["yes", "no"]
    if get_origin(kind) is Literal:
        return "choice", [str(choice) for choice in get_args(kind)]
    if get_origin(kind) in (list, tuple):
        return ("list", []) if next(alternatives(get_args(kind)[0])) in (float, int, str) else None
    return ("text", []) if kind in (float, int, str) else None


def _default(info: FieldInfo) -> str:
    return "" if info.is_required() or info.default_factory else as_text(info.default)


def _help(info: FieldInfo) -> str:
    return " ".join((info.description or "").replace("`", "").split())


def _limits(recipe: RecipeFile) -> Iterator[Field]:
    needs, written = recipe.procedure.needs(recipe.values), recipe.values.limits
    for name in dict.fromkeys([*needs.limited, *written]):
        text, unit = written.get(name, ""), needs.channels.get(name)
        if isinstance(text, str):
            about = "The machine stops beyond this. It can narrow the rig's limit, never widen it."
            shown = unit if isinstance(unit, str) else ""
            title = f"{label(name)} limit"
            text = one_line(text)
            yield Field(f"limits.{name}", title, "limit", text, shown, "the rig's", about, written=bool(text))
