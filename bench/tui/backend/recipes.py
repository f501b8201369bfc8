"""The recipes that the console offers. Each is known by its source, a path or a built-in name, and never by
its name alone: `rigbench init` gives a lab's files the names of the built-in recipes."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from analysis.errors import InputError
from bench.config.document import MAX_BYTES, read_document
from bench.config.recipe import RecipeFile
from bench.files.text import decode
from protocols import catalogue

_RECIPE_KEYS = {"protocol", "include"}
_RIG_KEYS = {"devices", "stands", "by_hand"}
_RECIPE_LINE = re.compile(r"^\s*(protocol|include)\s*=", re.MULTILINE)


def is_built_in(source: str) -> bool:
    return source in catalogue.recipes()


def name_of(source: str) -> str:
    return Path(source).stem


def label(source: str) -> str:
    """Differs for any two sources. The file's name comes first, because a narrow field cuts off the end."""
    if is_built_in(source):
        return f"{source} (built-in)"
    path, here = Path(source), Path.cwd()
    folder = path.parent.relative_to(here) if path.is_relative_to(here) else path.parent
    return path.name if folder == Path() else f"{path.name} in {folder}"


def version(recipe: RecipeFile) -> str:
    """Changes with the recipe's file, and with the values of the files that it includes."""
    return hashlib.sha256(ascii((recipe.document.text, recipe.values)).encode()).hexdigest()


class RecipeFinder:
    """Looks in the working folder, the rig's, and a `recipes` folder in either."""

    def __init__(self, rig: str, given: Sequence[str]) -> None:
        self._homes = list(dict.fromkeys([Path.cwd(), _absolute(rig).parent]))
        self.given = [name if is_built_in(name) else str(_absolute(name)) for name in given]

    def sources(self) -> list[str]:
        """Those of the command line, the lab's files, and the built-in ones."""
        files = (str(path) for path in self._files() if _is_recipe(path))
        return list(dict.fromkeys([*self.given, *files, *catalogue.recipes()]))

    def namesakes(self, source: str) -> list[str]:
        """The lab's other files with the same name."""
        files = dict.fromkeys([*self.given, *map(str, self._files())])
        name = name_of(source).casefold()
        same = (each for each in files if each != source and name_of(each).casefold() == name)
        return [each for each in same if not is_built_in(each) and _is_recipe(Path(each))]

    def rigs(self) -> list[str]:
        """The labels of the rig files, `rig.toml` first."""
        found = []
        for path in self._files():
            with suppress(InputError):
                if _RIG_KEYS & set(read_document(path).table):
                    found.append(label(str(path)))
        return sorted(found, key=len)

    def _files(self) -> Iterator[Path]:
        for folder in dict.fromkeys(folder for home in self._homes for folder in (home, home / "recipes")):
            with suppress(OSError):
                names = sorted(entry.name for entry in os.scandir(folder))
                paths = (folder / name for name in names if name.lower().endswith(".toml") and name[0] != ".")
                yield from filter(os.path.isfile, paths)


def _absolute(name: str) -> Path:
    """One spelling for each folder. The file keeps its name, even if it is a link."""
    path = Path(name).absolute()
    return Path(os.path.realpath(path.parent), path.name)


def _is_recipe(path: Path) -> bool:
    """A broken one counts too, or a typing error would put the built-in recipe in its place."""
    named_so = is_built_in(path.stem.lower())
    try:
        keys = set(read_document(path).table)
    except InputError:
        with suppress(InputError, OSError), path.open("rb") as file:
            return named_so or bool(_RECIPE_LINE.search(decode(file.read(MAX_BYTES))))
        return named_so
    return bool(keys & _RECIPE_KEYS) or (named_so and not keys & _RIG_KEYS)
