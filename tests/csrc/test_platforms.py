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
C_LIBRARY = {  # Microsoft's headers cannot be had here, so these declare what the core uses of C99's
    "math.h": """
        #define ONE(name) double name(double); float name##f(float);
        #define TWO(name) double name(double, double); float name##f(float, float);
        ONE(sqrt) ONE(fabs) ONE(sin) ONE(cos) ONE(tan) ONE(exp) ONE(log) ONE(floor) ONE(ceil) ONE(cbrt) ONE(log2)
        TWO(pow) TWO(fmin) TWO(fmax) TWO(nextafter) TWO(remainder)
        double ldexp(double, int);
        int ilogb(double);
        #define HUGE_VAL __builtin_inf()
        #define INFINITY __builtin_inff()
        #define NAN __builtin_nanf("")
        #define isfinite __builtin_isfinite
        #define isnan __builtin_isnan
        #define isinf __builtin_isinf
    """,
    "string.h": """
        #include <stddef.h>
        void *memcpy(void *, const void *, size_t), *memmove(void *, const void *, size_t);
        void *memset(void *, int, size_t);
        int memcmp(const void *, const void *, size_t);
    """,
    "mm_malloc.h": "",
    "setjmp.h": "typedef int jmp_buf[64];",
}


@pytest.mark.parametrize("platform", COMPILERS)
def test_it_compiles_without_warnings(platform, tmp_path, monkeypatch):
    compiler, instruction = COMPILERS[platform]
    if not (importlib.util.find_spec("ziglang") if "ziglang" in compiler else shutil.which(compiler[0])):
        pytest.skip(f"{compiler[:3]} not found; see .ci/run for the packages")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ZIG_GLOBAL_CACHE_DIR", str(tmp_path))
    for name, text in C_LIBRARY.items():
        Path(name).write_text(text + "\n")
    options = ["-O0", "-fno-sanitize=undefined", "-Wno-unused-command-line-argument", "-S"]
    for source in [*ROOT.glob("tinympc/_engine/native/*.c"), *ROOT.glob("csrc/qp/*.c")]:
        subprocess.run([*compiler, *FLAGS, *options, "-o", f"{source.stem}.s", source], check=True)
    assert "ymm" not in Path("plain.s").read_text()
    assert instruction is None or re.search(instruction, Path("vector.s").read_text())
