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
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from .._engine.core import fastest_kernels

_FLAGS = ("-O2", "-fno-math-errno", "-fPIC", "-w", *["-mavx2", "-mfma"] * (fastest_kernels() == "avx2"))
_FOR_LONG_CODE = ("-O1", "-fexpensive-optimizations")  # which compiles far sooner, and still fuses multiply-adds
_SUFFIX = ".dll" if sys.platform == "win32" else ".so"
_UNCACHED: dict[str, ctypes.CDLL] = {}  # libraries that the cache could not take, by key


class CannotCompile(Exception):
    """Its message is a clause that says why."""


def address_of(files: list[str], symbol: str, bar: Any) -> int:
    """The address of a function of these files of C. Its library stays loaded."""
    return ctypes.cast(_library(files, tuple(_compiler()), bar)[symbol], ctypes.c_void_p).value or 0


@functools.cache
def _identity(compiler: tuple[str, ...]) -> tuple[object, ...]:
    """What tells it from another compiler, and from itself before an upgrade."""
    try:
        version = subprocess.run([*compiler, "--version"], capture_output=True, stdin=subprocess.DEVNULL)
    except OSError as error:
        raise CannotCompile(f"{compiler[0]} cannot be run ({error})") from error
    return compiler, version.stdout, version.stderr, _FLAGS, sys.platform, platform.machine()


def _library(files: list[str], compiler: tuple[str, ...], bar: Any) -> ctypes.CDLL:
    key = hashlib.sha256(repr((files, _identity(compiler))).encode()).hexdigest()
    try:
        path = _cache_folder() / f"{key}{_SUFFIX}"
        return _load_cached(path) or _build(files, compiler, path, bar)
    except (OSError, RuntimeError):  # no home, or one that cannot be written or run from
        pass
    try:
        if key not in _UNCACHED:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                _UNCACHED[key] = _build(files, compiler, Path(folder, f"{key}{_SUFFIX}"), bar)
    except OSError as error:
        raise CannotCompile(f"the compiled library could not be made or loaded ({error})") from error
    return _UNCACHED[key]


def _cache_folder() -> Path:
    usual = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    folder = Path(os.environ.get("TINYMPC_CACHE") or Path(usual or Path.home() / ".cache", "tinympc"))
    folder = folder.expanduser().absolute()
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


def _build(files: list[str], compiler: tuple[str, ...], path: Path, bar: Any) -> ctypes.CDLL:
    """The library appears whole, so that processes can share a cache."""
    is_msvc = Path(compiler[0]).stem.lower() == "cl"
    flags = ("/nologo", "/O2") if is_msvc else _FLAGS + _FOR_LONG_CODE * (len(files) > 1)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:

        def run(*arguments: str) -> None:
            command = [*compiler, *flags, *arguments]
            result = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
            if result.returncode:
                raise CannotCompile(f"{compiler[0]} failed ({(result.stderr or result.stdout).strip()[:200]})")

        def compiled(number: int) -> str:
            Path(folder, f"{number}.c").write_text(files[number], "utf-8")
            run("-c", f"{number}.c")
            return f"{number}.obj" if is_msvc else f"{number}.o"

        bar.total, objects, pool = len(files), [], ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
        try:
            for name in pool.map(compiled, range(len(files))):
                objects.append(name)
                bar.update()
        finally:
            pool.shutdown(cancel_futures=True)
        run(*objects, *(["/LD", f"/Fe:{path.name}"] if is_msvc else ["-shared", "-o", path.name, "-lm"]))
        if not (built := Path(folder, path.name)).exists():
            raise CannotCompile(f"{compiler[0]} failed (it made no library)")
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
