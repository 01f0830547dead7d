"""Includes and imports point one way, down the layers that docs/architecture.md lists."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CSRC, PACKAGE = ROOT / "csrc", ROOT / "tinympc"
C_FILES = sorted(CSRC.rglob("*.[ch]"))

# From the bottom up. Those on one level do not know of each other.
C_LAYERS = [
    "config.h", "thresholds.h include linalg qp", "stages", "riccati", "iterate", "verify", "methods", "solver",
    "problem", "derive", "estimate nonlinear host", "mhe", "firmware", "all.c",
]  # fmt: skip
PYTHON_LAYERS = [
    "_base", "_constraints _solution", "_decisions", "_engine", "_problem", "_derivatives", "_diagnosis _firmware qp",
    "_guarantees", "_solver",
    "_controller _nonlinear _dropin _layers", "_estimation",
    "_identification _simulation models interface torch jax", "__init__",
    "_cli", "__main__",
]  # fmt: skip


def includes(path):
    return [(path.parent / name).resolve() for name in re.findall(r'#include "(.+)"', path.read_text())]


def imports(path):
    """The package's own files that it imports, wherever it does so."""
    if path.suffix == ".pyx":
        statements = [
            (len(dots), module, []) for dots, module in re.findall(r"from (\.+)(\S+) import", path.read_text())
        ]
    else:
        nodes = [
            node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom) and node.level
        ]
        statements = [(node.level, node.module or "", [alias.name for alias in node.names]) for node in nodes]
    for level, module, names in statements:
        place = path.parents[level - 1].joinpath(*module.split("."))
        yield from {source_of(place / name) or source_of(place) for name in names or [""]} - {path}


def source_of(place):
    candidates = (place.with_suffix(".py"), place.with_suffix(".pyx"), place / "__init__.py")
    return next((path for path in candidates if path.is_file()), None)


def assert_layered(graph, root, layers, part):
    level = {name: height for height, names in enumerate(layers) for name in names.split()}
    parts = {path: part(path.relative_to(root).parts[0]) for path in graph}
    edges = {(parts[path], parts[used]) for path in graph for used in graph[path]}
    assert {(user, used) for user, used in edges if user != used and level[user] <= level[used]} == set()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)  # which raises on a circle


def test_includes_point_down():
    assert_layered({path: includes(path) for path in C_FILES}, CSRC, C_LAYERS, str)


def test_imports_point_down():
    files = [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyx")]
    assert_layered({path: list(imports(path)) for path in files}, PACKAGE, PYTHON_LAYERS, lambda name: Path(name).stem)


@pytest.mark.parametrize("path", sorted(CSRC.glob("methods/*")), ids=lambda path: path.name)
def test_no_method_includes_another(path):
    assert sum(used.parent.name == "methods" for used in includes(path)) == (path.suffix == ".c")


def test_lanes_stay_in_the_linear_algebra_and_feature_switches_in_headers():
    def users(word):
        return [path.relative_to(CSRC) for path in C_FILES if re.search(rf"\b{word}\b", path.read_text())]

    assert {path.parent.name for path in users("MPC_LANES")} == {"linalg"}
    assert {path.suffix for path in users("MPC_HAS")} == {".h"}


def test_importing_and_stepping_load_nothing_heavy():
    script = """import sys, tinympc
tinympc.Solver(0.9, 1, 1, 1, 5, u_max=0.1).step([-3])
print(*sorted({"scipy", "casadi", "qdldl", "matplotlib", "control", "pandas", "tqdm"} & set(sys.modules)))
print(tinympc.qp.solve([[1]], [-2], [[1]], 0, 1).status, "scipy" in sys.modules)"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split("\n")[:2] == ["", "solved True"]
