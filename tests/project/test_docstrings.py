"""The docstrings, which are the reference, describe every public argument and field, and no others."""

import ast
import dataclasses
import enum
import inspect
import re
from pathlib import Path

import pytest

import tinympc
from tinympc import models, qp
from tinympc._controller.plan import Plan
from tinympc._firmware.profiling import Profile
from tinympc._solution import Multipliers, Residuals

EXPORTED = {
    f"{prefix}{name}": getattr(module, name)
    for prefix, module in {"": tinympc, "models.": models, "qp.": qp}.items()
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
PUBLIC = EXPORTED | {record.__name__: record for record in (Multipliers, Residuals, Plan, Profile)}
LAYERS = ["torch", "jax"]
NEVER_BUILT_BY_USERS = (tinympc.Fit, Plan)


def entries(docstring, section):
    """The names before the colons of a section, in which one entry may describe several."""
    body = re.search(rf"^{section}:\n((?: .*\n)+)", f"{docstring}\n", re.MULTILINE)
    heads = re.findall(r"^    ([\w*, ]+): \S", body[1], re.MULTILINE) if body else []
    return sorted(name.lstrip("*") for head in heads for name in head.split(", "))


def calls():
    for name, owner in PUBLIC.items():
        if owner not in NEVER_BUILT_BY_USERS:
            yield pytest.param(owner, id=name)
        bases = [base for base in getattr(owner, "__mro__", ()) if base.__module__.startswith("tinympc")]
        for key in sorted({key for base in bases for key in vars(base) if key[0] != "_"}):
            if callable(getattr(owner, key, None)):
                yield pytest.param(getattr(owner, key), id=f"{name}.{key}")


@pytest.mark.parametrize("call", list(calls()))
def test_every_argument_or_field_is_described(call):
    docstring = inspect.getdoc(call)
    is_enum = isinstance(call, enum.EnumMeta)
    names = call.__members__ if is_enum else inspect.signature(call).parameters
    is_record = is_enum or dataclasses.is_dataclass(call) or hasattr(call, "_fields")
    described = entries(docstring, "Args") or (entries(docstring, "Attributes") if is_record else [])
    assert docstring and described == sorted(name for name in names if name != "self" and name[0] != "_")


@pytest.mark.parametrize("layer", LAYERS)
def test_every_argument_of_a_layer_is_described(layer):
    """It reads the source, as importing a layer takes its library."""
    module = ast.parse(Path(tinympc.__file__).with_name(f"{layer}.py").read_text("utf-8"))
    solve = next(node for node in module.body if getattr(node, "name", None) == "solve")
    names = [argument.arg for argument in (*solve.args.args, *solve.args.kwonlyargs)]
    assert entries(ast.get_docstring(solve), "Args") == sorted(names)


def test_every_field_of_a_fit_is_described():
    steps = [0] * 5 + [1] * 35
    fit = tinympc.identify(steps, [0] * 5 + [1 - 0.7**k for k in range(35)], dt=1)
    assert entries(inspect.getdoc(tinympc.Fit), "Attributes") == sorted(name for name in vars(fit) if name[0] != "_")


def test_the_reference_lists_every_public_name():
    """The site has a page for each name in that table."""
    page = (Path(__file__).parents[2] / "docs/reference.md").read_text("utf-8")
    listed = re.findall(r"`([\w.]+)`", "".join(re.findall(r"^\| \[.*", page, re.MULTILINE)))
    assert sorted(listed) == sorted([*EXPORTED, *(f"{layer}.solve" for layer in LAYERS)])
