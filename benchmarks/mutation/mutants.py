"""The mutants of one file, made by mutmut's operators.

mutmut's own runner skips decorated functions, constants and class attributes, so its operators are applied
here to the whole file. Left out, as they only change wording or types:

- string literals that hold a space or line break, and the fields of f-strings that do;
- changes of a string's letter case, which repeat the mutant that changes its text;
- docstrings, annotations, type aliases, `__all__`, decorators, and calls of `len` and `isinstance`.
"""

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import libcst as cst
import libcst.matchers as m
from libcst.metadata import MetadataWrapper, PositionProvider, WhitespaceInclusivePositionProvider
from mutmut.mutation.mutators import mutation_operators

_PROSE = m.MatchRegex(r"(?s).*(\s|\\n).*")
_TYPE = m.Subscript(m.Name("Literal") | m.Name("Callable") | m.Name("Annotated")) | m.Call(m.Name("TypeVar"))
_LEFT_OUT = m.OneOf(
    m.SimpleString(_PROSE),
    m.FormattedString(parts=[m.ZeroOrMore(), m.FormattedStringText(_PROSE), m.ZeroOrMore()]),
    m.Annotation(),
    m.Decorator(),
    m.MatchValue(m.UnaryOperation()),  # `case +1` is a syntax error.
    m.Assign(value=_TYPE),
    m.Assign(targets=[m.AssignTarget(m.Name("__all__"))]),
    m.Call(m.Name("len") | m.Name("isinstance")),
)


@dataclass(frozen=True)
class Mutant:
    key: str
    """Stays the same when other lines of the file change."""
    line: int
    diff: str
    source: str
    """The whole mutated file."""
    statement: range
    """A test must run one of these lines to meet the mutant."""
    scope: str
    """The qualified name of the outermost function, or else of the class attribute or constant."""
    in_function: bool


def mutants(source: str) -> list[Mutant]:
    wrapper = MetadataWrapper(cst.parse_module(source))
    module, places = wrapper.module, wrapper.resolve(PositionProvider)
    spans = wrapper.resolve(WhitespaceInclusivePositionProvider)
    starts = [0, 0, *(match.end() for match in re.finditer("\n", source))]
    found, seen = [], Counter[str]()
    for node, parents in _walk(module, ()):
        for changed in _changes(node):
            if isinstance(node, cst.Match):
                mutated = module.deep_replace(node, changed).code
            else:  # Far quicker, but it would lose the indentation of a block.
                start, end = (starts[at.line] + at.column for at in (spans[node].start, spans[node].end))
                mutated = source[:start] + module.code_for_node(changed) + source[end:]
            path = (*parents, node)
            statement = next(n for n in reversed(path) if isinstance(n, cst.BaseStatement))
            lines = range(places[statement].start.line, places[node].end.line + 1)
            line, diff = _difference(source, mutated)
            scope, in_function = _scope(path)
            name = f"{scope}: {diff}"
            seen[name] += 1
            found.append(Mutant(f"{name} #{seen[name]}", line, diff, mutated, lines, scope, in_function))
    return found


def _walk(node: cst.CSTNode, parents: tuple) -> Iterator[tuple[cst.CSTNode, tuple]]:
    if not m.matches(node, _LEFT_OUT):
        yield node, parents
        for child in node.children:
            yield from _walk(child, (*parents, node))


def _changes(node: cst.CSTNode) -> list[cst.CSTNode]:
    return [
        changed
        for kind, name, operator in mutation_operators
        if isinstance(node, kind) and name not in ("string.lower", "string.upper")
        for changed in operator(node)
    ]


def _scope(path: tuple) -> tuple[str, bool]:
    names = []
    for node in path:
        if isinstance(node, cst.ClassDef | cst.FunctionDef):
            names.append(node.name.value)
            if isinstance(node, cst.FunctionDef):
                return ".".join(names), node.body in path
        elif isinstance(node, cst.Assign | cst.AnnAssign):
            target = node.target if isinstance(node, cst.AnnAssign) else node.targets[0].target
            names += [name.value for name in m.findall(target, m.Name())[:1]]
    return ".".join(names), False


def _difference(old: str, new: str) -> tuple[int, str]:
    """The first changed line, and the change as `kept [old → new] kept`."""
    head, was, now, tail = _split(old, new)
    # A change in a call of several lines also changes their indentation.
    start, was, now, end = _split(" ".join(was.split()), " ".join(now.split()))
    before, after = head.rpartition("\n")[2].lstrip() + start, end + tail.partition("\n")[0]
    return head.count("\n") + 1, f"{before[-100:]}[{was[:80]} → {now[:80]}]{after[:100]}"


def _split(old: str, new: str) -> tuple[str, str, str, str]:
    """What they begin with, the whole words in which they differ, and what they end with."""
    head = _common_start(old, new)
    head = head[: len(head) - len(re.match(r"[\w.<>=!]*", head[::-1])[0])]
    old, new = old[len(head) :], new[len(head) :]
    tail = re.sub(r"^[\w.=]*", "", _common_start(old[::-1], new[::-1])[::-1])
    return head, old.removesuffix(tail), new.removesuffix(tail), tail


def _common_start(one: str, other: str) -> str:
    return os.path.commonprefix([one, other])  # noqa: RUF071 - these are not paths
