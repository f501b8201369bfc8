"""Text that stays text, and large letters."""

from textual.content import Content
from textual.widget import Widget
from textual.widgets import Static

from bench.text import printable

MARKS = {"ok": ("✓", "$text-success"), "warn": ("!", "$text-warning"), "bad": ("✗", "$text-error")}

_ALPHABET = "ABCDEFILMNOPRSTUV"
_FONT = """
.###. ####. .#### ####. ##### ##### ### #.... #...# #...# .###. ####. ####. .#### ##### #...# #...#
#...# #...# #.... #...# #.... #.... .#. #.... ##.## ##..# #...# #...# #...# #.... ..#.. #...# #...#
##### ####. #.... #...# ####. ####. .#. #.... #.#.# #.#.# #...# ####. ####. .###. ..#.. #...# #...#
#...# #...# #.... #...# #.... #.... .#. #.... #...# #..## #...# #.... #..#. ....# ..#.. #...# .#.#.
#...# ####. .#### ####. ##### #.... ### ##### #...# #...# .###. #.... #...# ####. ..#.. .###. ..#..
"""


def literal(text: object, style: str = "") -> Content:
    """Neither markup nor control characters in it take effect."""
    return Content.styled(printable(str(text)), style) if style else Content(printable(str(text)))


def marked(state: str, text: str) -> Content:
    """The mark tells the state without colour."""
    mark, colour = MARKS.get(state, ("…", "dim"))
    return Content.assemble((f"{mark} ", f"bold {colour}"), literal(text, "" if state == "ok" else colour))


def lines(*parts: Content) -> Content:
    return Content("\n").join(parts)


class Line(Static):
    """Repaints only when its text changes. Unless `fluid`, its size must not depend on that."""

    def __init__(self, id: str | None = None, classes: str | None = None, fluid: bool = False) -> None:
        super().__init__(markup=False, id=id, classes=classes)
        self._fluid, self._shown = fluid, Content()

    def show(self, text: Content | str) -> None:
        content = literal(text) if isinstance(text, str) else text
        if not content.is_same(self._shown):
            self._shown = content
            self.update(content, layout=self._fluid)


class Banner(Widget):
    """A word in letters five rows high, twice as wide where there is room."""

    word = ""

    def show(self, word: str, mood: str) -> None:
        self.word = word if set(word) <= set(_ALPHABET) else ""
        self.set_classes(mood)
        self.refresh()

    def render(self) -> Content:
        glyphs = (dict(zip(_ALPHABET, row.split(), strict=True)) for row in _FONT.strip().splitlines())
        rows = [".".join(row[letter] for letter in self.word) for row in glyphs]
        scale = 2 if 2 * len(rows[0]) <= self.size.width else 1
        drawn = (row.replace("#", "█" * scale).replace(".", " " * scale) for row in rows)
        return Content("\n".join(row.center(self.size.width) for row in drawn))
