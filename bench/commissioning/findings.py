"""What the doctor reports."""

from dataclasses import dataclass, field
from typing import Literal

Level = Literal["ok", "warning", "problem"]


@dataclass(frozen=True)
class Finding:
    subject: str
    """A device or a channel."""
    check: str
    level: Level
    """With a `problem`, a run would be refused, stop by itself or be unsafe."""
    message: str
    mend: str = ""
    """How to fix it. The name is a released JSON key."""
    values: dict[str, float | str | None] = field(default_factory=dict)
