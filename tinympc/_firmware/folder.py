"""Writes generated files, and never over one that someone else wrote or changed."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from .._base.arrays import shown

_RECORD_HEADING = "# The files that tinympc wrote here, and may replace while they are unchanged.\n"


def write_files(folder: Any, files: dict[str, str], name: str, starters: Collection[str] = ()) -> Path:
    """Write all the files or none, with a record of their checksums. Nothing is ever deleted.

    `starters` are those that users are expected to edit, or to have their own of. Theirs then stay.
    """
    if not isinstance(folder, str | os.PathLike) or not str(folder):
        raise TypeError(f'folder is {shown(folder)}; expected a path, such as "generated".')
    root = Path(folder).expanduser()
    record = f".{name}.tinympc"
    contents = {file: text.encode() for file, text in files.items()}
    for file in (*contents, record):
        _check_way(root, file)

    ours = set().union(*map(_read_record, root.glob(".*.tinympc"))) if root.is_dir() else set()
    if (root / record).exists() and not _read_record(root / record):
        raise _in_the_way(root / record)
    lines = {file: _line(file, data) for file, data in contents.items()}
    present = {file: _line(file, (root / file).read_bytes()) for file in contents if (root / file).exists()}
    for file in [file for file, line in present.items() if line != lines[file] and line not in ours]:
        if file not in starters:
            raise _in_the_way(root / file)
        del contents[file], lines[file], present[file]

    # The record covers the old files as well until the new ones are there, in case the writing is cut short.
    _write(root / record, _record({*lines.values(), *present.values()}))
    for file, data in contents.items():
        if present.get(file) != lines[file]:
            _write(root / file, data)
    _write(root / record, _record(set(lines.values())))
    return root


def _check_way(root: Path, file: str) -> None:
    path = root / file
    if path.is_symlink() or (path.exists() and not path.is_file()):
        raise _in_the_way(path)
    for parent in path.parents:
        if os.path.lexists(parent) and not parent.is_dir():
            raise FileExistsError(f"{parent} is no folder, but generate_code needs one there; choose another folder.")


def _in_the_way(path: Path) -> FileExistsError:
    return FileExistsError(
        f"{path} was not written by generate_code, or has been changed since, so nothing was written. "
        "Move it away, or choose another folder or name."
    )


def _line(file: str, data: bytes) -> str:
    """Version control may have changed the line endings, which is no edit."""
    checksum = hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()
    return f"{file} {checksum}"


def _record(lines: set[str]) -> bytes:
    return (_RECORD_HEADING + "".join(f"{line}\n" for line in sorted(lines))).encode()


def _read_record(path: Path) -> set[str]:
    lines = path.read_text("utf-8-sig", errors="replace").splitlines() if path.is_file() else []
    return {line.strip() for line in lines} if lines[:1] == [_RECORD_HEADING.strip()] else set()


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
