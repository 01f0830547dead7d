"""Compiles C into a library in the user's cache, once for each text and compiler, and loads it."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .._engine.core import fastest_kernels

_FLAGS = ("-O2", "-fno-math-errno", "-fPIC", "-shared", *["-mavx2", "-mfma"] * (fastest_kernels() == "avx2"))
_SUFFIX = ".dll" if sys.platform == "win32" else ".so"


class CannotCompile(Exception):
    """Its message is a clause that says why."""


def address_of(source: str, symbol: str) -> int:
    """The address of a function of `source`. Its library stays loaded."""
    return ctypes.cast(_library(source, tuple(_compiler()))[symbol], ctypes.c_void_p).value or 0


@functools.cache
def _identity(compiler: tuple[str, ...]) -> tuple[object, ...]:
    """What tells it from another compiler, and from itself before an upgrade."""
    try:
        version = subprocess.run([*compiler, "--version"], capture_output=True, stdin=subprocess.DEVNULL)
    except OSError as error:
        raise CannotCompile(f"{compiler[0]} cannot be run ({error})") from error
    return compiler, version.stdout, version.stderr, _FLAGS, sys.platform, platform.machine()


@functools.cache
def _library(source: str, compiler: tuple[str, ...]) -> ctypes.CDLL:
    key = hashlib.sha256(repr((source, _identity(compiler))).encode()).hexdigest()
    try:
        path = _cache_folder() / f"{key}{_SUFFIX}"
        return _load_cached(path) or _build(source, compiler, path)
    except (OSError, RuntimeError):  # no home, or one that cannot be written or run from
        pass
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            return _build(source, compiler, Path(folder, f"{key}{_SUFFIX}"))
    except OSError as error:
        raise CannotCompile(f"the compiled library could not be made or loaded ({error})") from error


def _cache_folder() -> Path:
    usual = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    folder = Path(os.environ.get("TINYMPC_CACHE") or Path(usual or Path.home() / ".cache", "tinympc")).absolute()
    folder.mkdir(0o700, parents=True, exist_ok=True)
    return folder


def _load_cached(path: Path) -> ctypes.CDLL | None:
    """A library that was cut short would crash the loader, so each has its checksum beside it."""
    try:
        intact = path.with_suffix(".sha256").read_bytes() == _checksum(path)
        return ctypes.CDLL(str(path)) if intact else None
    except OSError:
        return None


def _checksum(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()


def _build(source: str, compiler: tuple[str, ...], path: Path) -> ctypes.CDLL:
    """The library appears whole, so that processes can share a cache."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        Path(folder, "function.c").write_text(source, "utf-8")
        if Path(compiler[0]).stem.lower() == "cl":
            arguments = ["/nologo", "/O2", "/LD", "function.c", f"/Fe:{path.name}"]
        else:
            arguments = [*_FLAGS, "function.c", "-o", path.name, "-lm"]
        result = subprocess.run([*compiler, *arguments], cwd=folder, capture_output=True, text=True, errors="replace")
        built = Path(folder, path.name)
        if result.returncode or not built.exists():
            raise CannotCompile(f"{compiler[0]} failed ({(result.stderr or result.stdout).strip()[:200]})")
        path.with_suffix(".sha256").write_bytes(_checksum(built))
        os.replace(built, path)
    return ctypes.CDLL(str(path))


def _compiler() -> list[str]:
    chosen = os.environ.get("CC", "").strip()
    commands = [[chosen], shlex.split(chosen)] if chosen else [["cc"], ["gcc"], ["clang"], ["cl"]]
    for program, *arguments in commands:
        if found := shutil.which(program):
            return [os.path.abspath(found), *arguments]
    raise CannotCompile(f"there is no C compiler {chosen or 'on the PATH'}")
