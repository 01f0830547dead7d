"""Reads a reference from a table, as spreadsheets and people save one."""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path

import numpy as np

from .._base.arrays import Array, shown
from .file_formats import text_of
from .numerals import decimal

Line = tuple[int, list[str]]

_CLOCKS = r"|t|k|step|index|time\b.*|t [\[(].*|zeit\b.*|unnamed: 0"  # headings of a column that only counts the rows
_NO_VALUE = ("nan", "na", "n/a", "null", "none", "inf")
_FAILED = r"#(?:[A-Z/0¡¿]+[!?]|N/?[AVD]\b|#+(?=[,;\t]))"  # a spreadsheet's cell, which looks like a comment
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{}' \xa0\u202f]\d{{3}})+(?:[{}]\d*)?"


def read_reference(path: Path, labels: list[str], dt: float | None) -> Array:
    """A row for each step, and a column for each label."""
    try:
        lines = _cells(text_of(path.read_bytes()), len(labels))
        first = _first_data(lines, len(labels))
        header = lines[first - 1][1] if first else []
        width = len(lines[first][1])
        columns, clock = _columns(header if len(header) == width else [], width, labels)
        rows = _numbers(lines[first:], width, columns + clock)
        if clock:
            _check_clock(rows[:, -1], header[clock[0]], dt)
        return rows[:, : len(labels)]
    except (ValueError, csv.Error) as error:
        raise OSError(f"{path}: {error}") from None


def _cells(text: str, count: int) -> list[Line]:
    """The lines that hold anything, with their numbers, and without columns that are empty throughout."""
    text = re.sub(rf"(?m)^[ \t]*(?!{_FAILED})[#%].*", "", text)
    if told := re.match(r'\s*"?sep=(.)"?\n', text):  # as Excel reads it
        delimiter, text = told[1], "\n" + text[told.end() :]
    else:
        body = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in text.split("\n") if re.match(r"\W*\d", line)]
        delimiter = next((mark for mark in ";\t|" if body and all(mark in line for line in body)), ",")
        if delimiter == "," and any(re.search(r"\d +[-+.\d]", line) for line in body) and count > 1:
            delimiter = " "
        elif delimiter == "," and count == 1 and all(re.fullmatch(r"\D?[\d.]*,?\d*([eE].*)?", line) for line in body):
            heading = next((line for line in reversed(text.split("\n")) if re.match(r"\W*[^\W\d]", line)), "")
            delimiter = "," if "," in heading else ";"  # one column, so any comma is a decimal one
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip()]
    used = sorted({i for _, row in lines for i, cell in enumerate(row) if cell})
    return [(number, [row[i] for i in used if i < len(row)]) for number, row in lines]


def _first_data(lines: list[Line], count: int) -> int:
    """Past any title and header. A line that could be data is taken for that, unless a header follows it."""

    def is_value(cell: str) -> bool:
        return bool(re.match(rf"\W*\d|{_FAILED}", cell)) or cell.lower() in _NO_VALUE

    first = 0
    for i, (_, row) in enumerate(lines):
        if all(map(is_value, row)) and not re.search(r"[^\W\deE]", "".join(row)):
            break
        if not any(map(is_value, row)) or row == ["", *map(str, range(count))]:  # as pandas writes one
            first = i + 1
    if first == len(lines):
        raise ValueError("it has no row of numbers.")
    return first


def _columns(header: list[str], width: int, labels: list[str]) -> tuple[list[int], list[int]]:
    """Where the labels are, by name if they all can be found so; and the column of times, if there is one."""
    headings, wanted = [cell.lstrip("'").casefold() for cell in header], [label.casefold() for label in labels]
    clock = [i for i, heading in enumerate(headings) if re.fullmatch(_CLOCKS, heading) and heading not in wanted][:1]
    if len(set(wanted)) == len(wanted) and all(headings.count(label) == 1 for label in wanted):
        return [headings.index(label) for label in wanted], clock
    if width == len(labels) and not (clock and headings[clock[0]] in ("time", "step")):
        clock = []
    columns = [i for i in range(width) if i not in clock]
    if len(columns) != len(labels):
        raise ValueError(f"it has {len(columns)} columns of values; expected {len(labels)}, for {', '.join(labels)}.")
    for i, label in zip(columns, wanted, strict=True):
        if headings and headings[i] != label and headings[i] in wanted:
            raise ValueError(f"the column {shown(header[i])} is out of place; give {', '.join(labels)} in that order.")
    return columns, clock


def _numbers(lines: list[Line], width: int, columns: list[int]) -> Array:
    for number, row in lines:
        if len(row) != width:
            raise ValueError(f"line {number} has {len(row)} columns, where line {lines[0][0]} has {width}.")
    cells = [(number, row[i]) for number, row in lines for i in columns]
    point, group = _marks(cells)
    values = []
    for number, cell in cells:
        plain = re.sub(rf"[{group}'\s]", "", cell) if re.fullmatch(_GROUPED.format(group, point), cell) else cell
        value = None if group in plain else decimal(plain.replace(point, "."))
        if value is None or not np.isfinite(value):
            raise ValueError(
                f"line {number} has {shown(cell) if cell else 'an empty cell'}; expected a number like 1{point}5."
            )
        values.append(value)
    return np.reshape(values, (len(lines), len(columns)))


def _marks(cells: list[tuple[int, str]]) -> tuple[str, str]:
    """The decimal mark, and the one that groups thousands."""
    marked = [(number, cell) for number, cell in cells if "," in cell]
    for _, cell in marked and cells:
        if not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell) and (found := re.findall("[.,]", cell)):
            return (",", ".") if (found[-1] == ",") != (found.count(found[-1]) > 1) else (".", ",")
    if marked:
        number, cell = marked[0]
        raise ValueError(
            f"line {number} has {cell}, whose comma may mark decimals or thousands; write it with a point."
        )
    return ".", ","


def _check_clock(times: Array, heading: str, dt: float | None) -> None:
    gaps = np.diff(times)
    counts = heading.casefold() in ("", "k", "step", "index", "unnamed: 0")
    step = 1 if counts else dt or (gaps[0] if gaps.size else 1)
    if not np.allclose(gaps, step, rtol=0.02, atol=0):
        raise ValueError(
            f"the column {shown(heading)} does not rise by {step:g} in each row; give one row for each step."
        )
