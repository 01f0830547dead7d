"""Builds the extensions. The rest of the package's description is in pyproject.toml."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from glob import glob
from itertools import repeat
from typing import Any

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildOptimised(build_ext):
    def build_extensions(self) -> None:
        """Compiles the files of all the extensions side by side, with flags of their own."""
        compile_some, is_msvc = self.compiler.compile, self.compiler.compiler_type == "msvc"
        flags = [] if is_msvc else self.gcc_flags()

        def compile_one(source: str, options: dict[str, Any]) -> list[str]:
            vectors = is_msvc and source.endswith("vector.c") and self.plat_name == "win-amd64"
            quick = ["-O1"] * ("emulated" in source and "-O2" in flags)  # as those solve nothing
            return compile_some([source], **options | {"extra_postargs": ["/arch:AVX2"] if vectors else flags + quick})

        def compile_each(sources: list[str], **options: Any) -> list[str]:
            longest_first = sorted(sources, reverse=True)
            return [path for paths in pool.map(compile_one, longest_first, repeat(options)) for path in paths]

        self.compiler.compile, self.parallel = compile_each, None if is_msvc else len(self.extensions)
        with ThreadPoolExecutor(1 if is_msvc else os.cpu_count()) as pool:
            super().build_extensions()

    def gcc_flags(self) -> list[str]:
        # Python's own flags include -fwrapv, which keeps index arithmetic inside the loops.
        level = "-O0" if "-O0" in os.environ.get("CFLAGS", "").split() else "-O2"
        flags = [level, "-g0", "-fno-wrapv", "-fno-math-errno", "-fvisibility=hidden"]
        version = subprocess.run([self.compiler.compiler_so[0], "--version"], capture_output=True, text=True).stdout
        # Of -O3, the kernels need only that loops of constant length unroll. GCC would copy a few numbers by memmove.
        return flags if "clang" in version else [*flags, "-fpeel-loops", "-fno-tree-loop-distribute-patterns"]


core = Extension(
    "tinympc._engine.core",
    ["tinympc/_engine/core.pyx", *sorted(glob("tinympc/_engine/native/*.c"))],
    include_dirs=["csrc", "tinympc/_engine/native", numpy.get_include()],
    depends=sorted(glob("csrc/**/*.[ch]", recursive=True) + glob("tinympc/_engine/native/*.h")),
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
)
qp = Extension(
    "tinympc.qp._core",
    ["tinympc/qp/_core.pyx", *sorted(glob("csrc/qp/*.c"))],
    include_dirs=["csrc", numpy.get_include()],
    depends=[*sorted(glob("csrc/qp/*.h")), "csrc/config.h"],
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
)
knots = Extension(
    "tinympc._dropin.knots",
    ["tinympc/_dropin/knots.pyx"],
    include_dirs=[numpy.get_include()],
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
)
setup(ext_modules=cythonize([core, qp, knots], build_dir="build"), cmdclass={"build_ext": BuildOptimised})
