"""The files of the core that one controller has, as one text."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path

from .._base.package import CSRC
from .build import Build

_INCLUDE = re.compile(r'(?m)^#include "(.+)"\n')
_HOST_ALONE = ("derive/", "estimate/", "host/", "qp/")

# Each method's own files.
_FILES = {
    "ACTIVE_SET": "active_guess active_set responses saturation working_set",
    "NEWTON": "newton newton_factor",
    "RELAXATION": "relaxation responses",
    "ADMM": "admm",
    "INTERIOR_POINT": "interior interior_cones interior_factor interior_sides",
    "BRANCHING": "rules search sphere",
}


def method_macros(build: Build) -> dict[str, str]:
    """MPC_ONLY, which leaves out the calls into the files that are not there."""
    each = {f"MPC_ONLY_{method}(...)": "__VA_ARGS__" * (method in build.linked) for method in _FILES}
    return {"MPC_ONLY(method, ...)": "MPC_ONLY_##method(__VA_ARGS__)", **each}


def kernels(build: Build, parts: Collection[str], folded: str) -> str:
    """Those of all.c that its methods need, and these further files, with the `folded` products in place."""
    own = {name for method in build.linked for name in _FILES[method].split()}
    others = {name for names in _FILES.values() for name in names.split()} - own
    listed = _INCLUDE.findall((CSRC / "all.c").read_text("utf-8"))
    files = [file for file in listed if not file.startswith(_HOST_ALONE) and Path(file).stem not in others]
    for part in parts:
        files += [part] if "." in part else [file for file in listed if file.startswith(part)]
    seen: set[Path] = set()
    return gathered(["stages/products.h"], seen) + folded + gathered(files, seen)


def gathered(files: Collection[str], seen: set[Path]) -> str:
    """These files of csrc/, each after those that it includes. Any that has been `seen` is left out."""

    def text_of(path: Path) -> str:
        if (path := path.resolve()) in seen:
            return ""
        seen.add(path)
        text = path.read_text("utf-8")
        included = "".join(text_of(path.parent / name) for name in _INCLUDE.findall(text))
        return f"{included}\n/* ---- {path.relative_to(CSRC.resolve()).as_posix()} ---- */\n\n{_INCLUDE.sub('', text)}"

    return "".join(text_of(CSRC / file) for file in files)
