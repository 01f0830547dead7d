"""Builds the extensions. The rest of the package's description is in pyproject.toml."""

import subprocess
from glob import glob

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildOptimised(build_ext):
    def build_extension(self, extension: Extension) -> None:
        if self.compiler.compiler_type != "msvc":
            # Python's own flags include -fwrapv, which keeps index arithmetic inside the loops.
            extension.extra_compile_args = ["-O3", "-g0", "-fno-wrapv", "-fno-math-errno", "-fvisibility=hidden"]
            if "clang" not in self.compiler_version():  # GCC would call memmove to copy a few numbers
                extension.extra_compile_args.append("-fno-tree-loop-distribute-patterns")
        super().build_extension(extension)

    def compiler_version(self) -> str:
        return subprocess.run([self.compiler.compiler_so[0], "--version"], capture_output=True, text=True).stdout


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
setup(ext_modules=cythonize([core, qp], build_dir="build"), cmdclass={"build_ext": BuildOptimised})
