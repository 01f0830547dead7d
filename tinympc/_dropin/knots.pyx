# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False, freethreading_compatible=True
# cython: binding=False, embedsignature=True, embedsignature.format=clinic
"""The calls that a script for the published package makes at each step."""

import numpy as np

cimport cython
cimport numpy as cnp
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from .._solution import Status

cnp.import_array()

include "../_engine/arrays.pxi"
include "../_engine/turns.pxi"

cdef object SOLVED = Status.SOLVED


cdef bint store(double *place, double value) noexcept:
    """Returns whether it is new. A reference that has not changed costs the core no sweep."""
    cdef bint changed = place[0] != value
    place[0] = value
    return changed


cdef struct Columns:
    const double *entries
    Py_ssize_t down, across  # steps, in entries; a vector stands for every column by a step of 0


cdef class KnotLoop(Guarded):
    """The calls of `TinyMPC`'s loop, which run no Python on their usual path.

    Whatever is unusual goes to the subclass's `_checked_reference` or `_recover`.
    """

    cdef public object _solver
    cdef public cnp.ndarray _x0, _x_ref, _u_ref  # the references as `_solver` has them, a row for each stage
    cdef public cnp.ndarray _aim, _x_scale, _u_scale  # as in `Cost`

    @cython.critical_section
    def _ready(self):
        return self.ready()

    def _plan(self, solver):
        return self.plan(solver)

    cdef object ready(self):
        if self._solver is None:
            raise RuntimeError("This TinyMPC has no problem yet; call setup(A, B, Q, R, N) first.")
        return self._solver

    def set_x0(self, x0):
        """Set the state that `solve` starts from.

        Args:
            x0: The present state, (nx,).
        """
        self.acquire()
        try:
            solver, state = self.ready(), finite_doubles(x0)
            if state is None or rank_of(state) != 1 or length_of(state) != length_of(self._x0):
                state = solver._checked_state(x0)
            filled(self._x0, doubles(state))
        finally:
            self.release()

    def set_x_ref(self, x_ref):
        """Set the reference for the states.

        Args:
            x_ref: (nx,), or (nx, N) with a column for each knot point.
        """
        self.acquire()
        try:
            self.take_x_ref(x_ref)
        finally:
            self.release()

    cdef take_x_ref(self, x_ref):
        solver = self.ready()
        cdef Py_ssize_t nx = length_of(self._x0), last = length_of(self._x_ref), i, j
        cdef const double *aim = doubles(self._aim)
        cdef double target
        cdef Columns given
        array = self.columns("x_ref", x_ref, nx, last + 1, &given)
        changed = self.take(given, 1, last - 1, self._x_scale, self._x_ref)
        for i in range(nx):
            target = 0
            for j in range(nx):
                target += aim[i * nx + j] * given.entries[j * given.down + last * given.across]
            changed |= store(doubles(self._x_ref) + (last - 1) * nx + i, target)
        try:
            if changed:
                solver.update(x_ref=self._x_ref)
        except BaseException as error:
            self._x_ref[:] = solver._stated["x_ref"]
            if isinstance(error, ValueError):
                raise ValueError("x_ref is so large that the cost overflows; rescale it.") from None
            raise

    def set_u_ref(self, u_ref):
        """Set the reference for the inputs.

        Args:
            u_ref: (nu,), or (nu, N - 1) with a column for each step.
        """
        self.acquire()
        try:
            self.take_u_ref(u_ref)
        finally:
            self.release()

    cdef take_u_ref(self, u_ref):
        solver = self.ready()
        cdef Py_ssize_t steps = length_of(self._u_ref)
        cdef Columns given
        array = self.columns("u_ref", u_ref, cnp.PyArray_DIM(self._u_ref, 1), steps, &given)
        try:
            if self.take(given, 0, steps, self._u_scale, self._u_ref):
                solver.update(u_ref=self._u_ref)
        except BaseException:
            self._u_ref[:] = solver._stated["u_ref"]
            raise

    def solve(self):
        """Plan from the state that `set_x0` gave. It does not raise if the step fails.

        Returns a dict of "controls" (nu,), the input to apply; "controls_all" (N - 1, nu); "states_all" (N, nx);
        "status", a `Status`; and "iterations". The inputs keep their bounds whatever the status.
        """
        self.acquire()
        try:
            result = self.plan(self.ready())
            return result if result["status"] is SOLVED else self._recover(result)
        finally:
            self.release()

    cdef dict plan(self, solver):
        status, iterations, x, u = <tuple>solver._planned(self._x0)
        u0 = filled(new_array(1, cnp.PyArray_DIM(<cnp.ndarray>u, 1)), doubles(u))
        return dict(states_all=x, controls_all=u, controls=u0, status=status, iterations=iterations)

    cdef object columns(self, str name, value, Py_ssize_t rows, Py_ssize_t count, Columns *given):
        """Points `given` into the array that it returns, which the caller keeps alive."""
        cdef bint by_column = cnp.PyArray_CheckExact(value) and cnp.PyArray_ISFORTRAN(<cnp.ndarray>value)
        cdef cnp.ndarray array = finite_doubles(value.T if by_column else value)
        cdef int rank = 0 if array is None else cnp.PyArray_NDIM(array)
        if rank == 1 and cnp.PyArray_DIM(array, 0) == rows:
            given.down, given.across = 1, 0
        elif rank == 2 and cnp.PyArray_DIM(array, by_column) == rows and cnp.PyArray_DIM(array, not by_column) == count:
            given.down, given.across = 1 if by_column else count, rows if by_column else 1
        else:
            array = self._checked_reference(name, value, rows, count)
            given.down, given.across = count, 1
        given.entries = doubles(array)
        return array

    cdef bint take(self, Columns given, Py_ssize_t first, Py_ssize_t count, scale, cnp.ndarray stages) noexcept:
        """Scales `count` columns from `first` on into rows. Returns whether any has changed."""
        cdef Py_ssize_t width = cnp.PyArray_DIM(stages, 1), k, i
        cdef double *rows = doubles(stages)
        cdef double value
        cdef bint changed = False
        for k in range(count):
            for i in range(width):
                value = doubles(scale)[i] * given.entries[i * given.down + (first + k) * given.across]
                changed |= store(rows + k * width + i, value)
        return changed
