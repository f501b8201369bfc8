"""Python looks in a script's folder first, so a file there can hide one of our packages."""

from importlib.util import find_spec
from pathlib import Path


def refuse_shadowed(*packages: str) -> None:
    for name in packages:
        spec = find_spec(name)
        found = Path(spec.origin) if spec and spec.origin else None
        if found and found.resolve().parent.parent != Path(__file__).resolve().parent.parent:
            own = found.parent if found.stem == "__init__" else found
            raise ImportError(
                f"{own} hides rigbench's package {name!r}. Rename it, to my_{own.name} for example, or start "
                "Python with -P."
            )
