"""Values made safe for where they go: JSON, a terminal, a file name."""

import math
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(value: Any) -> Any:
    """`value` in strict JSON's types: arrays as lists, paths as text, NaN as None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def printable(text: str) -> str:
    """`text` with its control characters spelt out, except for tabs and line ends."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def slug(text: str) -> str:
    """A short piece of a file name that is harmless on every system. Different texts may share one."""
    return re.sub(r"[\W_]+", "-", text)[:32].strip("-") or "unnamed"


def unique(names: Iterable[str]) -> list[str]:
    """A name that comes again ends in `_2`, `_3` and so on."""
    taken: dict[str, None] = {}
    for name in names:
        free, count = name, 1
        while free in taken:
            count += 1
            free = f"{name}_{count}"
        taken[free] = None
    return list(taken)


def encodable(text: str) -> str:
    """With the halves of letters spelt out that a file name or a command line can hold, and UTF-8 cannot."""
    return text.encode("utf-8", "backslashreplace").decode()


def utc_text(moment: datetime) -> str:
    """As the store holds a time, and sorts by it. One with no zone is local, where the system knows that."""
    try:
        moment = moment.astimezone(UTC)
    except (OSError, OverflowError, ValueError):  # Windows has no local time before 1970.
        moment = moment.replace(tzinfo=UTC)
    return moment.isoformat(timespec="milliseconds")
