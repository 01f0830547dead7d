"""The matrix [P A'; A 0] in the form that the C solver reads, and its factorisation by QDLDL."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.sparse
from numpy.typing import NDArray

from .._base.arrays import Array
from . import _core

Indices = NDArray[np.intc]


class Columns(NamedTuple):
    """A sparse matrix in compressed columns, sorted and with no duplicates."""

    start: Indices
    row: Indices
    value: Array
    height: int

    @property
    def width(self) -> int:
        return len(self.start) - 1

    def column(self) -> NDArray[np.intp]:
        """The column of each entry."""
        return np.arange(self.width).repeat(self.start[1:] - self.start[:-1])

    def keeping(self, chosen: NDArray[np.bool_]) -> Columns:
        """Of [P A'; A 0], with only these rows of A."""
        columns, heights = np.r_[np.ones(self.width - len(chosen), bool), chosen], np.diff(self.start)
        entries, start = columns.repeat(heights), np.r_[0, heights[columns].cumsum()].astype(np.intc)
        row, size = self.row[entries], len(start) - 1
        row[start[1:] - 1] = np.arange(size)
        return Columns(start, row, self.value[entries], size)

    def dense(self) -> Array:
        array = np.zeros((self.height, self.width))
        _core.scatter(self, array)
        return array

    def mirrored(self) -> Array:
        """The dense symmetric matrix of which this is the upper triangle."""
        array = self.dense()
        array[self.column(), self.row] = self.value
        return array


class _Unchecked(scipy.sparse.csc_matrix):
    """What QDLDL reads of a matrix. SciPy's checks would take a tenth of a small solve, and might copy the values."""

    shape: Any = None
    nnz: Any = None

    def __init__(self, matrix: Columns) -> None:
        self.indptr, self.indices, self.data = matrix.start, matrix.row, matrix.value
        self.shape, self.nnz = (matrix.height, matrix.width), len(matrix.value)


class Factoriser:
    """Factorises an upper triangle whose values change in place. The ordering is found only once."""

    def __init__(self, upper: Columns) -> None:
        self._matrix = _Unchecked(upper)
        self._ldl: Any = None

    def __call__(self) -> tuple[Indices, Indices, Indices, Array, Array]:
        """The fields of an mpc_qp_ldl, as new arrays. A failure shows as a pivot of zero."""
        if self._ldl is not None:
            self._ldl.update(self._matrix, upper=True)
        else:
            try:
                self._ldl = qdldl.Solver(self._matrix, upper=True)
            except RuntimeError:
                zeros = np.zeros(len(self._matrix.indptr), np.intc)
                return zeros, zeros, zeros, np.zeros(0), np.zeros(len(zeros) - 1)
        L, pivot, order = self._ldl.factors()
        return np.asarray(L.indptr, np.intc), np.asarray(L.indices, np.intc), order.astype(np.intc), L.data, pivot
