"""Stage products as straight-line C, with the matrix's zeros and ones folded away."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .build import QP, Build
from .literals import braced, literal

_SMALL_STAGE = 20  # up to here the kernels unroll their loops anyway
_SPARSE = 0.2  # beyond it, code beats a table only if the share of entries that are not zero is less than this


def foldable(build: Build) -> dict[str, NDArray[Any]]:
    """Those of F, G and W that are constant and worth folding."""
    if build.kernels.simd:
        return {}
    model, shape = build.has("MODEL"), build.shape
    changes = {
        "F": model or shape["varying_model"],
        "G": build.has("ROWS") or shape["varying_model"] or shape["varying_rows"] or not shape["rows"],
        "W": model,
    }
    matrices = {name: build.values[f"{QP}.{name}"].reshape(build.width, -1).T for name in "FG" if not changes[name]}
    W = build.values[f"{QP}.W"].reshape(-1, build.width, build.width)
    matrices |= {} if changes["W"] else {"W": W if shape["varying_weights"] else W[0]}
    unrolled = 0 if build.small else _SMALL_STAGE
    return {name: M for name, M in matrices.items() if max(M.shape[-2:]) <= unrolled or np.mean(_pattern(M)) < _SPARSE}


def _pattern(M: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray((M != 0).reshape(-1, *M.shape[-2:]).any(axis=0))


def products(name: str, M: NDArray[Any]) -> str:
    """The functions that replace those of products.h."""
    if M.ndim == 3:
        return _varying_weights(M)
    direct, left, right = _factored(M)
    code = _product(name, direct, left, right)
    return code if name == "W" else code + "\n" + _product(f"{name}t", direct.T, right.T, left.T)


def _factored(M: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """M = direct + left right, exactly. A row of `right` is a signed sum that several rows of M share, as they do
    where actuators are alike."""
    users = defaultdict(list)
    for i, row in enumerate(M):
        for size in np.unique(np.abs(row[row != 0])):
            signs = np.where(np.abs(row) == size, np.sign(row), 0)
            first = signs[np.flatnonzero(signs)[0]]
            users[tuple(signs * first)].append((i, size * first))
    shared = {signs: rows for signs, rows in users.items() if (len(rows) - 1) * (np.count_nonzero(signs) - 1) > 1}
    left, right = np.zeros((len(M), len(shared)), M.dtype), np.array(list(shared), M.dtype).reshape(-1, M.shape[1])
    for g, rows in enumerate(shared.values()):
        for i, factor in rows:
            left[i, g] = factor
    return np.where((left != 0) @ (right != 0), 0, M), left, right


def _product(name: str, direct: NDArray[Any], left: NDArray[Any], right: NDArray[Any]) -> str:
    lines = [f"const mpc_real t{g} = {_sum(_terms(row, 'x[{}]'))};" for g, row in enumerate(right)]
    for i, (own, common) in enumerate(zip(direct, left, strict=True)):
        lines.append(f"mpc_real y{i} = {_sum(_terms(own, 'x[{}]') + _terms(common, 't{}'))};")
    return _function(name, lines, len(direct))


def _varying_weights(W: NDArray[Any]) -> str:
    """A table has each entry that varies, once for all that are alike. So a diagonal is held as a diagonal."""
    columns: dict[bytes, tuple[int, NDArray[Any]]] = {}
    lines = []
    for i, row in enumerate(W.transpose(1, 2, 0)):
        terms = []
        for j in np.flatnonzero(row.any(axis=1)):
            if (row[j] == row[j, 0]).all():
                terms.append((row[j, 0], f"x[{j}]"))
            else:
                place, _ = columns.setdefault(row[j].tobytes(), (len(columns), row[j]))
                terms.append((1, f"weights[k][{place}] * x[{j}]"))
        lines.append(f"mpc_real y{i} = {_sum(terms)};")
    stages = braced(
        braced(map(literal, stage)) for stage in zip(*(values for _, values in columns.values()), strict=True)
    )
    table = f"static const mpc_real weights[][{len(columns)}] = {stages};"
    return _function("W", [table] * bool(columns) + lines, W.shape[1])


def _function(name: str, lines: list[str], size: int) -> str:
    """From the lines that set y0, y1 and so on."""
    lines += ["if (add) " + ", ".join(f"y{i} += add[{i}]" for i in range(size)) + ";"] * (name != "W")
    lines.append(", ".join(f"out[{i}] = y{i}" for i in range(size)) + ";")
    lines.append(", ".join(f"(void){unused}" for unused in ["qp", "n", "k", "x", *["H"] * (name == "W")]) + ";")
    body = (textwrap.fill(line, 120, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines)
    return f"MPC_{'WEIGHT_' * (name == 'W')}PRODUCT(mpc_times_{name})\n{{\n" + "\n".join(body) + "\n}\n"


def _terms(row: NDArray[Any], operand: str) -> list[tuple[Any, str]]:
    return [(row[j], operand.format(j)) for j in np.flatnonzero(row)]


def _sum(terms: list[tuple[Any, str]]) -> str:
    """Ones go first, so that each product fuses with an addition. Minus zero adds nothing, even to a compiler."""
    text = ""
    for value, operand in sorted(terms, key=lambda term: term[0] != 1):
        factor = "" if abs(value) == 1 else f"{literal(abs(value))} * "
        text += f" {'-' if value < 0 else '+'} {factor}{operand}"
    return text.removeprefix(" + ").strip() or "MPC_REAL(-0.0)"
