"""Turns the arguments of a quadratic program, dense or sparse, into checked arrays of our own."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg.lapack import dpotrf

from .._base import arrays
from .._base.arrays import Array
from .._problem.fields import check_order
from . import _core
from ._kkt import Columns, Factoriser

_MOST_ENTRIES = 2**29  # the core counts in an int
_LARGEST_DENSE = 150  # variables, up to which a dense test of P is the quicker


def vector(name: str, value: Any, size: int, why: str, *, infinite: bool = False) -> Array:
    """(size,), from a row, a column or a scalar for every entry."""
    if _core.is_vector(value, size, infinite):
        return value.copy()
    array = arrays.real(name, value, infinite=infinite)
    if array.ndim == 0:
        return np.full(size, array.item())
    if array.shape not in ((size,), (size, 1), (1, size)):
        raise ValueError(f"{name} has shape {array.shape}; expected ({size},), one value for each {why}.")
    return array.reshape(size)


def bounds(lower: Any, upper: Any, count: int) -> tuple[Array, Array]:
    """Both bounds, where None is no limit."""
    lower = vector("lower", -np.inf if lower is None else lower, count, "row of A", infinite=True)
    upper = vector("upper", np.inf if upper is None else upper, count, "row of A", infinite=True)
    if not _core.are_ordered(lower, upper):
        check_order("lower", lower[None], "upper", upper[None])
    return lower, upper


def _check_width(shape: tuple[int, ...], n: int) -> None:
    if len(shape) != 2 or shape[1] != n:
        raise ValueError(f"A has shape {shape}; expected (m, {n}), because P has {n} variables.")


def dense_rows(A: Any, n: int) -> Array:
    """A as (m, n). A single row may be flat, and None is no rows."""
    array = np.empty((0, n)) if A is None else arrays.real("A", A)
    if array.ndim < 2 and array.size in (0, n):
        array = array.reshape(-1, n)
    _check_width(array.shape, n)
    return array


def _compress_dense(matrix: Array) -> Columns:
    column, row = np.nonzero(matrix.T)
    start = np.searchsorted(column, np.arange(matrix.shape[1] + 1))
    return Columns(start.astype(np.intc), row.astype(np.intc), matrix[row, column], len(matrix))


def _compress(name: str, matrix: Any) -> Columns:
    """From a checked dense matrix, or an unchecked sparse one."""
    if isinstance(matrix, np.ndarray):
        return _compress_dense(matrix)
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"{name} holds {matrix.dtype}; expected real numbers.")
    if matrix.nnz + sum(matrix.shape) > _MOST_ENTRIES:
        raise ValueError(f"{name} has shape {matrix.shape} and {matrix.nnz} entries, which is too large to index.")
    matrix = matrix.tocsc()
    height, width = matrix.shape
    columns = Columns(matrix.indptr, matrix.indices, matrix.data, height)
    if _core.is_sound(columns, width):
        return columns

    # A copy, as the caller's must stay as it is. It also drops SciPy's record of being sorted, which may be stale.
    matrix = scipy.sparse.csc_matrix((matrix.data, matrix.indices, matrix.indptr), matrix.shape, np.float64, copy=True)
    matrix.sum_duplicates()
    columns = Columns(matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc), matrix.data, height)
    if not np.isfinite(columns.value).all():
        k = np.argmin(np.isfinite(columns.value))
        raise ValueError(
            f"{name}[{columns.row[k]}, {columns.column()[k]}] is {columns.value[k]:g}; every entry must be finite."
        )
    if not _core.is_sound(columns, width):
        raise ValueError(f"{name} has entries outside its shape {matrix.shape}; check the indices it was made from.")
    return columns


def kkt(P: Any, A: Any) -> tuple[int, Columns]:
    """The number of variables, and the upper triangle of [P A'; A 0], in which each column ends on the diagonal."""
    if not scipy.sparse.issparse(P):
        P = arrays.real("P", P)
        P = P.reshape(1, 1) if P.size == 1 else P
    if len(P.shape) != 2 or P.shape[0] != P.shape[1] or not P.shape[0]:
        raise ValueError(f"P has shape {P.shape}; expected a square matrix, with one row and column for each variable.")
    P = _compress("P", P)
    if lopsided := _core.lopsided_entry(P):
        i, j = sorted(lopsided)
        above, below = (P.value[(P.row == a) & (P.column() == b)].sum() for a, b in ((i, j), (j, i)))
        raise ValueError(
            f"P is not symmetric: [{i}, {j}] is {above:.12g} but [{j}, {i}] is {below:.12g}. "
            "Give (P + P.T) / 2, or only the upper triangle."
        )
    A = A if scipy.sparse.issparse(A) else dense_rows(A, P.width)
    _check_width(A.shape, P.width)
    A = _compress("A", A)

    size = P.width + A.height
    room = len(P.value) + len(A.value) + size
    start, row, value = np.empty(size + 1, np.intc), np.empty(room, np.intc), np.empty(room)
    _core.assemble(P, A, start, row, value)
    return P.width, Columns(start, row[: start[-1]], value[: start[-1]], size)


def check_convex(n: int, kkt: Columns) -> None:
    """Refuse a P that is further from positive semidefinite than data printed with six digits would be."""
    value = _core.cushion(n, kkt)
    if value is None:
        return
    P = Columns(kkt.start[: n + 1], kkt.row[: len(value)], value, n)
    if n <= _LARGEST_DENSE:
        convex = dpotrf(P.dense().T, lower=True, clean=False, overwrite_a=True)[1] == 0
    else:
        convex = Factoriser(P)()[-1].min() > 0
    if not convex:
        raise ValueError(
            "P is not positive semidefinite, so the problem is not convex. "
            "Check its signs: the cost is minimised, and x'Px must never be negative."
        )
