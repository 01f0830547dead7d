"""The core compiles for each platform that wheels are promised for, with its vector kernels."""

import importlib.util
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FLAGS = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wvla", "-Werror", "-DMPC_UNSIZED", f"-I{ROOT / 'csrc'}"]
ZIG = [sys.executable, "-m", "ziglang", "cc", "-target"]
COMPILERS = {  # and an instruction that only the vector kernels have
    "linux": (["clang", "--target=x86_64-linux-gnu"], r"vfmadd\w+pd.*ymm"),
    "linux on arm": (["aarch64-linux-gnu-gcc"], r"fmla\s.*\.2d"),
    "msvc": (["clang", "--target=x86_64-pc-windows-msvc", "-isystem", "."], r"vfmadd\w+pd.*ymm"),
    "mingw": (["x86_64-w64-mingw32-gcc"], None),
    "macos": ([*ZIG, "x86_64-macos"], r"vfmadd\w+pd.*ymm"),
    "macos on arm": ([*ZIG, "aarch64-macos"], r"fmla.*\.2d"),
}


def write_c_library(folder):
    """Microsoft's headers cannot be had here, so these declare what the core uses of C99's."""
    unary, binary = "sqrt fabs sin cos tan exp log floor ceil cbrt log2".split(), "pow fmin fmax nextafter remainder".split()
    maths = [f"{t} {name}{s}({t}{f', {t}' * (name in binary)});" for name in unary + binary for t, s in (("double", ""), ("float", "f"))]
    constants = '#define HUGE_VAL __builtin_inf()\n#define INFINITY __builtin_inff()\n#define NAN __builtin_nanf("")\n#define isfinite __builtin_isfinite\n#define isnan __builtin_isnan\n#define isinf __builtin_isinf\n'
    (folder / "math.h").write_text(constants + "\n".join(maths) + "\n")
    copies = "void *memcpy(void *, const void *, size_t);\nvoid *memmove(void *, const void *, size_t);\n"
    (folder / "string.h").write_text(f"#include <stddef.h>\n{copies}void *memset(void *, int, size_t);\n")
    (folder / "mm_malloc.h").touch()
    (folder / "setjmp.h").write_text("typedef int jmp_buf[64];\n")


@pytest.mark.parametrize("platform", COMPILERS)
def test_it_compiles_without_warnings(platform, tmp_path, monkeypatch):
    compiler, instruction = COMPILERS[platform]
    if not (importlib.util.find_spec("ziglang") if "ziglang" in compiler else shutil.which(compiler[0])):
        pytest.skip(f"{compiler[:3]} not found; see .ci/run for the packages")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ZIG_GLOBAL_CACHE_DIR", str(tmp_path))
    if platform == "msvc":
        write_c_library(tmp_path)
    for source in [*ROOT.glob("tinympc/_engine/native/*.c"), *ROOT.glob("csrc/qp/*.c")]:
        options = ["-O0", "-fno-sanitize=undefined", "-Wno-unused-command-line-argument", "-S", "-o", f"{source.stem}.s"]
        subprocess.run([*compiler, *FLAGS, *options, source], check=True)
    assert "ymm" not in Path("plain.s").read_text()
    assert instruction is None or re.search(instruction, Path("vector.s").read_text())
