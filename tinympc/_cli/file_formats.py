"""Reads TOML, JSON, YAML, .npz and .mat files into a table of plain values. Nothing is unpickled or evaluated."""

from __future__ import annotations

import io
import json
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np

from .._base.arrays import is_sparse

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Table = dict[str, Any]

_MOST_ALIASED = 100_000
# Only comments and names have any use for more than ASCII, so the wrong code page cannot change a number.
_ENCODINGS = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 utf-32-le utf-32-be cp1252 latin-1".split()  # noqa: SIM905

# The empty entry of the path would import from the current folder.
_TRY_MAT = """import sys
sys.path = [folder for folder in sys.path if folder]
import io, scipy.io
scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()))"""


def read_keys(path: Path) -> Table:
    """The file's contents. Raises ValueError for what is wrong inside it, and OSError if it cannot be opened."""
    suffix, data = path.suffix.lower(), path.read_bytes()
    if suffix not in _READERS:
        raise ValueError(f"the name must end in one of {', '.join(_READERS)}, which says how to read it.")
    if not data:
        raise ValueError("the file is empty.")
    try:
        return _READERS[suffix](data)
    except RecursionError:
        raise ValueError("its lists are nested too deeply.") from None


def text_of(data: bytes) -> str:
    """In whichever encoding and with whichever line ends it was saved."""
    import chardet  # here, as only files of text need it

    data = data.removesuffix(b"\x1a")  # with which DOS ends a file
    encoding = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)["encoding"]
    try:
        return io.TextIOWrapper(io.BytesIO(data), encoding or "").read().lstrip("\ufeff")
    except (UnicodeError, LookupError):
        raise ValueError("it is not text, or is cut short; save it as UTF-8.") from None


def _toml(data: bytes) -> Table:
    text = text_of(data)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = ' TOML has no null; write inf or "inf" for no limit.' if "null" in text else ""
        raise ValueError(f"not valid TOML: {error}.{hint}") from None


def _json(data: bytes) -> Table:
    try:
        table = json.loads(text_of(data), object_pairs_hook=_each_once)
    except json.JSONDecodeError as error:
        raise ValueError(f"not valid JSON: {error.msg} (at line {error.lineno}, column {error.colno}).") from None
    if not isinstance(table, dict):
        raise ValueError('expected one object of keys, as in {"A": ..., "B": ...}.')
    return table


def _yaml(data: bytes) -> Table:
    """Scalars stay text, as YAML's own rules would read 1e-3 as a string and 010 as eight."""
    import yaml  # here, as few files need it

    budget = 2 * len(data) + _MOST_ALIASED

    def plain(node: yaml.Node) -> Any:
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise ValueError(f"its aliases stand for over {_MOST_ALIASED:,} values; write fewer.")
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise ValueError(f"line {node.start_mark.line + 1} has the tag {node.tag}; give plain numbers and lists.")
        if isinstance(node, yaml.SequenceNode):
            return [filled(f"line {item.start_mark.line + 1}", item) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            table = _each_once([(str(plain(key)), filled(str(plain(key)), value)) for key, value in node.value])
            merged = table.pop("<<", {})
            return merged | table if isinstance(merged, dict) else table | {"<<": merged}
        return None if node.tag.endswith(":null") else node.value

    def filled(name: str, node: yaml.Node) -> Any:
        if node.value == "" and node.tag.endswith(":null"):
            raise ValueError(f"{name} has no value; give one, or write null for the default.")
        return plain(node)

    try:
        nodes = yaml.compose_all(text_of(data), yaml.SafeLoader)
        tables = [table for node in nodes if (table := plain(node)) is not None]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" (at line {mark.line + 1}, column {mark.column + 1})" if mark else ""
        raise ValueError(f"not valid YAML: {getattr(error, 'problem', error)}{place}.") from None
    if len(tables) != 1 or not isinstance(tables[0], dict):
        raise ValueError('expected one document of keys, each on a line as in "horizon: 20".')
    return tables[0]


def _each_once(pairs: list[tuple[str, Any]]) -> Table:
    table: Table = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"{key} is given twice; keep one.")
        table[key] = value
    return table


def _npz(data: bytes) -> Table:
    if not zipfile.is_zipfile(io.BytesIO(data)):
        raise ValueError("not an .npz archive; save it with np.savez(file, A=A, B=B, ...).")
    table, key = {}, "the archive"
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            for key in archive.files:
                array = np.asarray(archive[key])
                table[key] = array.astype(str).tolist() if array.dtype.kind in "SU" else array
    except Exception as error:  # a damaged archive raises whatever its unpacker meets
        if "allow_pickle" in str(error):
            raise ValueError(f"{key} holds Python objects, which are never unpickled; save numbers only.") from None
        raise ValueError(f"{key} cannot be read: {error}.") from None
    return table


def _mat(data: bytes) -> Table:
    import scipy.io  # here, as it is slow to import

    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise ValueError("this kind of .mat file cannot be read; save it with save(file, '-v7').")
    # Some damage crashes SciPy's reader outright, so another process goes first.
    if subprocess.run([sys.executable, "-c", _TRY_MAT], input=data, capture_output=True).returncode not in (0, 1):
        raise ValueError("the file is damaged; save it again.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", scipy.io.matlab.MatReadWarning)
            warnings.simplefilter("ignore", DeprecationWarning)  # of sparse matrices; sparse arrays do as well
            variables = scipy.io.loadmat(io.BytesIO(data))  # type: ignore[arg-type]
    except Exception as error:  # as for an archive
        raise ValueError(f"not a MATLAB file, or a damaged one: {error}.") from None
    table = {key: _from_matlab(value) for key, value in variables.items() if not key.startswith("__") and key != "ans"}
    only = next(iter(table.values())) if len(table) == 1 else None
    return only if isinstance(only, dict) else table  # one struct may hold the whole problem


def _from_matlab(value: Any) -> Any:
    """Structs as dicts, cells as lists, and [] as None."""
    if is_sparse(value):
        cast(Any, value).tocsc().check_format()  # an index out of range would crash whatever reads it
        return value
    if type(value) is not np.ndarray:
        raise ValueError("it holds a MATLAB object; save plain matrices, as from [A, B] = ssdata(sys).")
    if not value.size:
        return None
    if value.dtype.names:
        structs = [{key: _from_matlab(struct[key]) for key in value.dtype.names} for struct in value.flat]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype.kind == "O":
        cells = [_from_matlab(cell) for cell in value.flat]
        if value.ndim == 2 and all(isinstance(cell, np.ndarray) for cell in cells):  # a transfer function's polynomials
            return [[cell.ravel().tolist() for cell in row] for row in value]
        return cells
    if value.dtype.kind == "U":  # several rows of characters are several strings
        return value.item() if value.size == 1 else value.ravel().tolist()
    return value


_READERS: dict[str, Callable[[bytes], Table]] = {
    ".toml": _toml, ".json": _json, ".yaml": _yaml, ".yml": _yaml, ".npz": _npz, ".mat": _mat,
}  # fmt: skip
