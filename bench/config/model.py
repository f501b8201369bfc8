"""An analytic model as people name it: `key=value` words, or a TOML file."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from analysis.errors import InputError


def assignments(words: Iterable[str]) -> dict[str, str]:
    """`key=value` pairs. A value may hold spaces, as in `arm=9 ± 0.2 mm`, quoted or not."""
    text = re.sub(r"\s*=\s*", "=", " ".join(words))
    stray, *parts = re.split(r"(?:^|\s+)([^\s=]+)=", text.strip())
    if stray:
        raise InputError(f"Write each value as key=value; {stray!r} has no key.")
    pairs: dict[str, str] = {}
    for key, value in zip(parts[::2], parts[1::2], strict=True):
        if key in pairs:
            raise InputError(f"{key} is given twice. Remove one.")
        pairs[key] = value.strip(" \"',;")
    return pairs


def model_table(text: str) -> dict[str, Any]:
    """From `NAME key=value…`, or from a TOML file: a recipe's `[model]` table, or one on its own."""
    if not text.lower().endswith(".toml"):
        name, _, rest = text.strip().partition(" ")
        return {**assignments([rest]), "name": name}
    from bench.config.document import read_document

    document = read_document(Path(text)).table
    table = document.get("model", document)
    if not isinstance(table, dict) or "name" not in table:
        raise InputError(f'{text} names no model. Add a [model] table with, for example, name = "insert".')
    return table


def read_model(given: str | Mapping[str, Any], option: str) -> dict[str, Any]:
    """Its table, once the model has been seen to work with it."""
    from analysis.models.specimen import Specimen

    table = model_table(given) if isinstance(given, str) else dict(given)
    try:
        Specimen.from_table(table).outcome()
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    return table
