"""Builds the module tinympcgen here:  python setup.py build_ext --inplace"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy
from setuptools import Extension, setup

if sys.argv[1:2] != ["build_ext"]:
    sys.exit(__doc__)

here = Path(__file__).resolve().parent
sources = ["bindings.cpp", "controller.c"]
if "#define TINY_HAS_RELAXED 1" in (here / "tinympc/problem.h").read_text():
    sources.append("relaxed.c")

# Elsewhere, so that setuptools reads no pyproject.toml or setup.cfg of yours. The bindings need only a C compiler.
with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    copies = [shutil.copy(here / source, Path(source).stem + ".c") for source in sources]
    flags = [] if os.name == "nt" else ["-O2", "-g0"]
    module = Extension("tinympcgen", copies, include_dirs=[str(here), numpy.get_include()], extra_compile_args=flags)
    try:
        setup(
            name="tinympcgen",
            py_modules=[],
            ext_modules=[module],
            script_args=["build_ext", "--force", "-b", str(here)],
        )
    finally:
        os.chdir(here)
