"""Reads the core's C as a list of top-level pieces, each with the names that it defines and those that it uses.

This is no parser of C. It relies on the core's format: a definition starts in the first column, and ends there.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .._base.package import CSRC

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_BUILD_CHOICE = re.compile(
    r"defined\((MPC_(?:AVX2|NEON|FLOAT|DOUBLE_IO|FIXED_\w+|FOLDED_\w+|SMALL|SELDOM_CROWDED|API|INDEX|FEATURES))\)"
)


class Piece(NamedTuple):
    """With the comment above it, and any blank line before that."""

    file: str
    text: str
    defines: frozenset[str]
    """Functions and macros. A piece with none, such as a type, is always needed."""
    uses: frozenset[str]


def words_of(code: str) -> frozenset[str]:
    """Its identifiers, but for the members of structs."""
    return frozenset(re.findall(r"(?<![.\w])(?<!->)[A-Za-z_]\w*", _COMMENT.sub("", code)))


@functools.lru_cache(32)
def read_pieces(files: tuple[str, ...], defined: frozenset[str]) -> tuple[Piece, ...]:
    """Those of these files and of all that they include, in order, as far as these MPC_ macros leave them in."""
    seen: set[Path] = set()

    def read(path: Path) -> Iterator[Piece]:
        seen.add(path)
        text = re.sub(r"(?m)^#ifndef (MPC_\w+_H)\n#define \1\n((?s:.*))^#endif\n\Z", r"\2", path.read_text("utf-8"))
        text = re.sub(r"(?m)^/\* (clang-format o\w+|----.*----) \*/\n", "", text)
        for part in _split(list(_decided(text.splitlines(), defined))):
            if included := re.search(r'(?m)^#include "(.*)"', part):
                if (header := (path.parent / included[1]).resolve()) not in seen:
                    yield from read(header)
            else:
                yield Piece(path.relative_to(CSRC.resolve()).as_posix(), part, _names(part), words_of(part))

    paths = [(CSRC / file).resolve() for file in files]
    return tuple(piece for path in paths if path not in seen for piece in read(path))


def _truth(directive: str, defined: frozenset[str]) -> bool | None:
    """Of an #if, if it does not depend on the compiler. Its terms are joined by || alone, or else by && alone."""
    condition = re.sub(r"^#if(n?)def (\w+)$", lambda m: f"#if {'!' * bool(m[1])}defined({m[2]})", directive)
    condition = condition.split(maxsplit=1)[1]
    condition = re.sub(r"\((defined\(MPC_AVX2\)) \|\| defined\(MPC_NEON\)\)", r"\1", condition)
    either = "||" in condition and "&&" not in condition
    terms = [term.strip() for term in condition.split("||" if either else "&&")]
    matches = [(term.startswith("!"), _BUILD_CHOICE.fullmatch(term.removeprefix("!"))) for term in terms]
    values = [match and (match[1] in defined) != negated for negated, match in matches]
    return either if either in values else None if None in values else not either


def _decided(lines: list[str], defined: frozenset[str]) -> Iterator[str]:
    """Less the branches that the build's choices rule out."""
    stack: list[dict[str, bool]] = []
    for line in lines:
        directive = re.match(r"#(if|elif|else|endif)", line)
        if not directive:
            yield from [line] * all(level["taken"] for level in stack)
            continue
        if directive[1] == "if":
            stack.append(dict(taken=False, done=False, open=False))
        level, visible = stack[-1], all(outer["taken"] for outer in stack[:-1])
        if directive[1] == "endif":
            yield from [line] * (stack.pop()["open"] and visible)
            continue
        truth = False if level["done"] else True if directive[1] == "else" else _truth(line, defined)
        if visible and truth is None:
            yield line if level["open"] else line.replace("#elif", "#if")
        elif visible and truth and level["open"]:
            yield "#else"
        level.update(taken=truth is not False, done=level["done"] or bool(truth), open=level["open"] or truth is None)


def _split(lines: list[str]) -> Iterator[str]:
    """A conditional is one piece. A comment that stands apart from all code is dropped."""
    part: list[str] = []
    for line in lines:
        code = _COMMENT.sub("", "\n".join([*part, line])).strip()
        if not line and not code:
            part = [""]
            continue
        part.append(line)
        if not code or "/*" in code or line.endswith("\\"):
            continue
        if len(re.findall(r"(?m)^#if", code)) > len(re.findall(r"(?m)^#endif", code)):
            continue
        if code.startswith("#") or (code.endswith((";", "}")) and code.count("{") == code.count("}")):
            yield "\n".join(part) + "\n"
            part = []


def _names(part: str) -> frozenset[str]:
    code = _COMMENT.sub("", part).strip()
    if macro := re.match(r"#(?:define|undef) (\w+)", code):
        return frozenset([macro[1]])
    function = re.match(r"(?:MPC_\w*PRODUCT\((\w+)\)|(?!#|typedef|enum|struct)[\w\s*]*?(\w+)[(\[])", code)
    return frozenset([function[1] or function[2]] if function else [])
