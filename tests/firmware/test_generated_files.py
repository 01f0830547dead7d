"""The folder that `generate_code` writes, and the arguments that it refuses."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tinympc
from problems import CART
from tinympc import Solver

CSRC = Path(__file__).parents[2] / "csrc"


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_it_has_the_desktops_kernels_as_far_as_its_methods_use_them(tmp_path):
    files = Solver(**CART).generate_code(tmp_path).files
    assert [file for file in files if "/" not in file] == ["controller.h", "controller.c"]
    source = (tmp_path / "controller.c").read_text()
    for file, used in [("solver/solve.c", True), ("methods/active_set.c", True), ("methods/admm.c", False)]:
        assert (re.sub(r'#include ".*"\n', "", (CSRC / file).read_text()) in source) == used


@pytest.mark.parametrize("layout", ["plain", "arduino"])
def test_each_file_says_where_it_came_from(tmp_path, layout):
    hashes = []
    for limit in (1.5, 1.6):
        code = Solver(**dict(CART, u_max=limit)).generate_code(tmp_path, layout=layout)
        heads = ["".join((tmp_path / file).read_text().splitlines()[:3]) for file in code.files]
        assert all(f"tinympc {tinympc.__version__}" in head and "License-Identifier: MIT" in head for head in heads)
        hashes.append({found for head in heads for found in re.findall("problem ([0-9a-f]{16})", head)})
    assert len(hashes[0]) == len(hashes[1]) == 1 and hashes[0] != hashes[1]


def test_the_same_problem_gives_the_same_bytes(tmp_path):
    used = Solver(**dict(CART, A=0.9 * CART["A"]))
    used.solve([5, 0])
    used.update(A=CART["A"])
    used.generate_code(tmp_path / "used")
    script = "import sys, tinympc; from problems import CART; tinympc.Solver(**CART).generate_code(sys.argv[1])"
    subprocess.run(
        [sys.executable, "-c", script, tmp_path / "new"], cwd=Path(__file__).parents[1] / "shared", check=True
    )
    assert contents(tmp_path / "used") == contents(tmp_path / "new")


def test_it_replaces_its_own_files_and_leaves_others(tmp_path):
    (tmp_path / "main.c").write_text("mine")
    Solver(**CART).generate_code(tmp_path)
    before = contents(tmp_path)
    header = tmp_path / "controller.h"
    header.write_bytes(header.read_bytes().replace(b"\n", b"\r\n"))  # as git does on Windows
    generated = Solver(**dict(CART, horizon=5)).generate_code(tmp_path)
    assert contents(tmp_path).keys() == before.keys() == {*generated.files, "main.c", ".controller.tinympc"}
    assert "HORIZON 5" in header.read_text()
    assert (tmp_path / "main.c").read_text() == "mine"


@pytest.mark.parametrize("generated_before", [False, True])
@pytest.mark.parametrize("file", ["controller.c", "cmake/CMakeLists.txt", ".controller.tinympc"])
def test_it_writes_nothing_where_a_users_file_is_in_the_way(tmp_path, file, generated_before):
    if generated_before:
        Solver(**CART).generate_code(tmp_path)
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="nothing was written"):
        Solver(**dict(CART, horizon=5)).generate_code(tmp_path)
    assert contents(tmp_path) == before


def test_it_does_not_write_through_a_link(tmp_path):
    (tmp_path / "controller.h").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(FileExistsError, match=r"controller\.h"):
        Solver(**CART).generate_code(tmp_path)
    assert not (tmp_path / "elsewhere").exists()


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        *[(dict(name=name), ValueError, "no C identifier") for name in ("", "2d", "a b", "../x", "a\n", "int", "é")],
        (dict(name="math"), ValueError, "hide the system's"),
        (dict(name="debug"), ValueError, "CMake keeps"),
        (dict(name=3), TypeError, "name is 3"),
        (dict(dtype=np.float16), ValueError, "dtype is float16"),
        (dict(layout="make"), ValueError, "layout is"),
        (dict(capacity=0), ValueError, "capacity"),
        (dict(fallback="yes"), TypeError, "fallback is"),
        (dict(optimize="small"), ValueError, "optimize is"),
        (dict(folder=None), TypeError, "folder is None"),
    ],
)
def test_bad_arguments(tmp_path, arguments, error, words):
    with pytest.raises(error, match=words):
        Solver(**CART).generate_code(**dict(folder=tmp_path) | arguments)
    assert contents(tmp_path) == {}


def test_numbers_beyond_single_precision_are_refused(tmp_path):
    with pytest.raises(ValueError, match="Q has entries of size 1e\\+40"):
        Solver(**dict(CART, Q=1e40, R=1e39)).generate_code(tmp_path)


@pytest.mark.parametrize("layout", ["arduino", "platformio"])
def test_library_layouts(tmp_path, layout):
    """Those tools compile every source under src/, and the sketch as C++."""
    Solver(**CART).generate_code(tmp_path, "cart", layout=layout)
    if layout == "arduino":
        manifest = dict(re.findall(r"(?m)^(\w+)=(.*)", (tmp_path / "library.properties").read_text()))
        assert all(manifest.values()) and "*" not in manifest["architectures"]
    else:
        manifest = json.loads((tmp_path / "library.json").read_text())
    assert manifest["name"] == "cart"
    (tmp_path / "arduino.h").write_text(
        "#include <math.h>\n#include <stdio.h>\nvoid setup(), loop();\nvoid delay(int) {}\n"
        'struct { void begin(int) {} void println(float u) { printf("%g", u); } } Serial;\n'
        "extern float x[2];\nint main() { setup(), x[0] = 3, loop(); }\n"
    )
    subprocess.run(["cc", "-c", *(tmp_path / "src").rglob("*.c")], cwd=tmp_path, check=True)
    sketch = "c++ -Isrc -include arduino.h cart.o -x c++ examples/cart_loop/cart_loop.ino -o sketch"
    subprocess.run(sketch.split(), cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "sketch"]) == b"-1.5"


def test_the_c_in_the_manual_compiles(tmp_path):
    Solver(**CART).generate_code(tmp_path, "cart")
    page = (CSRC.parent / "docs/firmware.md").read_text()
    (tmp_path / "control.c").write_text(page.partition("```c\n")[2].partition("```")[0])
    subprocess.run(["cc", "-Wall", "-Werror", "-c", "control.c"], cwd=tmp_path, check=True)
    assert b"cart_step" in (tmp_path / "control.o").read_bytes()
