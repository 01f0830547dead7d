"""Reads a table of signals, as loggers, spreadsheets and people save one. It imports pandas, which is slow."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._base.arrays import Array, shown
from .._base.clocks import STAMP
from .file_formats import text_of
from .numerals import decimal

_SEPARATORS = (";", "\t", "|", ",", r"\s+")
_TRIED_LINES, _WIDEST = 200, 2000
_FAILED = r"#(?:[A-Z/0¡¿]+[!?]|N/?[AVD]\b|#+(?=[,;\t]|$))"  # a spreadsheet's cell, which looks like a comment
_NO_VALUE = re.compile(rf"(?i:nan|na|n/a|null|none|-+|)|{_FAILED}")
# Not a unit such as 1/s, nor a tag such as 21TI104.
_LIKE_A_VALUE = re.compile(rf"[-+\u2212.,]?\d(?!/[a-z]|.*[A-Za-z]{{2}})|(?i:nan|n/?a|null|none|-?inf)$|{_FAILED}")
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{}' \xa0\u202f]\d{{3}})+(?:[{}]\d*)?"
_PLAIN = r"[-+\u2212]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile("|".join((_PLAIN, _GROUPED.format(",", "."), _GROUPED.format(".", ","))))


class Table(NamedTuple):
    """The text of a table's cells."""

    cells: pd.DataFrame
    """With a row for each line of values, under that line's number."""
    headers: list[list[str]]
    """The lines above those that have a cell for each column, the nearest first."""

    def headed(self, header: list[str], taken: list[int]) -> pd.DataFrame:
        """The columns that are not `taken`, among which a clock may be, with NaN for an empty cell."""
        others = [i for i in range(self.cells.shape[1]) if i not in taken]
        frame = self.cells.iloc[:, others].set_axis([header[i] for i in others], axis=1)
        return frame.mask(frame == "")

    def numbers(self, columns: list[int], may_be_lost: bool = False) -> Array:
        """(rows, columns). An empty cell or one such as #N/A is refused, unless it is a sample that `may_be_lost`."""
        chosen = self.cells.iloc[:, columns]
        cells = [
            (line, cell) for line, row in zip(chosen.index, chosen.to_numpy().tolist(), strict=True) for cell in row
        ]
        point, group = _marks([(line, cell) for line, cell in cells if cell])
        grouped, values = re.compile(_GROUPED.format(group, point)), []
        for line, cell in cells:
            if may_be_lost and _NO_VALUE.fullmatch(cell):
                values.append(np.nan)
                continue
            plain = re.sub(rf"[{group}'\s]", "", cell) if grouped.fullmatch(cell) else cell
            value = None if group in plain else decimal(plain.replace(point, "."))
            if value is None or not np.isfinite(value):
                raise ValueError(
                    f"line {line} has {shown(cell) if cell else 'an empty cell'}; expected a number like 1{point}5."
                )
            values.append(value)
        return np.reshape(values, chosen.shape)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts this file's name before what is wrong in it."""
    try:
        yield
    except (ValueError, TypeError, csv.Error) as error:
        raise OSError(f"{path}: {error}") from None


def read_table(path: Path, count: int) -> Table:
    """For a file that should have at least this many columns."""
    text = re.sub(rf"(?m)^[ \t]*(?!{_FAILED})[#%].*", "", text_of(path.read_bytes()))
    if told := re.match(r'\s*"?sep=(.)"?\n', text):  # as Excel reads it
        separator, text = told[1], "\n" + text[told.end() :]
    else:
        separator = _separator("\n".join([line for line in text.split("\n") if line.strip()][:_TRIED_LINES]), count)
    cells = _cells(text, separator)
    first = _first_values(cells)
    lengths = _lengths(cells)
    above = [i for i in range(first) if lengths[i] > 1 or cells.shape[1] == 1]  # and not a title
    width = max(lengths[above], default=cells.shape[1])
    if (long := np.flatnonzero(lengths[first:] > width)).size:  # as from a decimal comma among commas
        line, length = cells.index[first + long[0]], lengths[first + long[0]]
        raise ValueError(f"line {line} has {length} columns, where the header has {width}.")
    return Table(cells.iloc[first:], cells.iloc[above[::-1]].to_numpy().tolist())


def _cells(text: str, separator: str) -> pd.DataFrame:
    """Without the lines and the columns that are empty throughout."""
    lines = text.split("\n")
    width = max(len(line.split() if len(separator) > 1 else line.split(separator)) for line in lines)
    if width > _WIDEST:
        raise ValueError(f"it has a line of {width:,} cells; expected a row for each step, of at most {_WIDEST:,}.")
    # The first line is ours: it makes the index count the file's lines, and tells pandas the width.
    ruler = (" " if len(separator) > 1 else separator).join(map(str, range(max(width, 1))))
    cells = pd.read_csv(
        io.StringIO(f"{ruler}\n{text}"), sep=separator, header=None, dtype=str, na_filter=False,
        skip_blank_lines=False, skipinitialspace=True,
    )  # fmt: skip
    cells = cells.iloc[1:].apply(lambda column: column.str.strip())
    filled = (cells != "").to_numpy(bool)
    return pd.DataFrame(cells.iloc[filled.any(axis=1), filled.any(axis=0)])


def _separator(text: str, count: int) -> str:
    """The one with which pandas finds the most digits in cells that are numbers or times."""

    def merit(separator: str) -> tuple[int, bool]:
        with suppress(ValueError):
            cells = _cells(text, separator).to_numpy()
            values = [cell for cell in cells.ravel() if _is_value(cell)]
            headed = any(cell and "," in cell and not _is_value(cell) for cell in cells[:1].ravel())
            # Where one column is wanted a lone comma is a decimal one, unless the header has it too.
            return sum(map(str.isdigit, "".join(values))), cells.shape[1] > 1 or (count == 1 and not headed)
        return -1, False

    return max(_SEPARATORS, key=merit)


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or STAMP.fullmatch(cell))


def _lengths(cells: pd.DataFrame) -> NDArray[np.intp]:
    """Of each row, up to its last cell that is not empty."""
    return np.asarray(((cells != "").to_numpy(bool) * np.arange(1, cells.shape[1] + 1)).max(axis=1, initial=0))


def _first_values(cells: pd.DataFrame) -> int:
    """Past any title, header and units. A line that could be values is taken for that, unless a header follows it."""
    first = 0
    for i, row in enumerate(cells.iloc[:_TRIED_LINES].to_numpy().tolist()):
        is_default = not i and len(row) > 2 and row == ["", *map(str, range(len(row) - 1))]  # as pandas heads one
        if is_default or not any(_is_value(cell) or _LIKE_A_VALUE.match(cell) for cell in row):
            first = i + 1
        elif 2 * sum(map(_is_value, row)) > len(row) or (first and len(row) > 2 and sum(map(_is_value, row)) > 1):
            break
    if first == len(cells):
        raise ValueError("it has no row of numbers.")
    return first


def _marks(cells: list[tuple[int, str]]) -> tuple[str, str]:
    """The decimal mark, and the one that groups thousands."""
    marked = [(line, cell) for line, cell in cells if "," in cell]
    for _, cell in marked and cells:
        if not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell) and (found := re.findall("[.,]", cell)):
            return (",", ".") if (found[-1] == ",") != (found.count(found[-1]) > 1) else (".", ",")
    if marked:
        line, cell = marked[0]
        raise ValueError(f"line {line} has {cell}, whose comma may mark decimals or thousands; write it with a point.")
    return ".", ","
