# The calls that a script for the published package makes at each step.


cdef bint store(double *place, double value) noexcept:
    """Returns whether it is new. A reference that has not changed costs the core no sweep."""
    cdef bint changed = place[0] != value
    place[0] = value
    return changed


cdef struct Columns:
    const double *entries
    Py_ssize_t down, across  # steps, in entries; a vector stands for every column by a step of 0


cdef class KnotLoop:
    """The calls of `TinyMPC`'s loop, which run no Python on their usual path.

    Whatever is unusual goes to the subclass's `_checked_reference` or `_recover`.
    """

    cdef public Loop _solver
    cdef public cnp.ndarray _x0, _x_ref, _u_ref  # the references as `_solver` has them, a row for each stage
    cdef public cnp.ndarray _aim, _x_scale, _u_scale  # as in `Cost`

    def _ready(self):
        return self.ready()

    def _plan(self, Loop solver not None):
        return self.plan(solver)

    cdef Loop ready(self):
        if self._solver is None:
            raise RuntimeError("This TinyMPC has no problem yet; call setup(A, B, Q, R, N) first.")
        return self._solver

    def set_x0(self, x0):
        """Set the state, (nx,), that `solve` starts from."""
        cdef Loop solver = self.ready()
        state = solver.state_of(x0)
        filled(self._x0, doubles(state))

    def set_x_ref(self, x_ref):
        """Set the state's reference: (nx,), or (nx, N) with a column for each knot point."""
        cdef Loop solver = self.ready()
        cdef Py_ssize_t nx = solver._workspace.shape.nx, last = solver._workspace.shape.horizon, i, j
        cdef const double *aim = doubles(self._aim)
        cdef double target
        cdef Columns given
        array = self.columns("x_ref", x_ref, nx, last + 1, &given)
        solver.acquire()
        try:
            changed = self.take(given, 1, last - 1, self._x_scale, self._x_ref)
            for i in range(nx):
                target = 0
                for j in range(nx):
                    target += aim[i * nx + j] * given.entries[j * given.down + last * given.across]
                changed |= store(doubles(self._x_ref) + (last - 1) * nx + i, target)
            if changed and solver._workspace.take_one(("x_ref",), self._x_ref):
                self._x_ref[:] = solver._workspace.stated["x_ref"]
                raise ValueError("x_ref is so large that the cost overflows; rescale it.")
        finally:
            solver.busy = False

    def set_u_ref(self, u_ref):
        """Set the input's reference: (nu,), or (nu, N - 1) with a column for each step."""
        cdef Loop solver = self.ready()
        cdef Py_ssize_t steps = solver._workspace.shape.horizon
        cdef Columns given
        array = self.columns("u_ref", u_ref, solver._workspace.shape.nu, steps, &given)
        solver.acquire()
        try:
            if self.take(given, 0, steps, self._u_scale, self._u_ref):
                solver._workspace.take_one(("u_ref",), self._u_ref)
        finally:
            solver.busy = False

    def solve(self):
        """Plan from the state that `set_x0` gave. It does not raise if the step fails.

        Returns a dict of "controls" (nu,), the input to apply; "controls_all" (N - 1, nu); "states_all" (N, nx);
        "status", a `Status`; and "iterations". The inputs keep their bounds whatever the status.
        """
        result = self.plan(self.ready())
        return result if result["status"] is statuses[0] else self._recover(result)

    cdef dict plan(self, Loop solver):
        cdef Workspace workspace = solver._workspace
        cdef int N = workspace.shape.horizon, nu = workspace.shape.nu
        x, u = new_array(2, N + 1, workspace.shape.nx), new_array(2, N, nu)
        solver.acquire()
        status = workspace.run(doubles(self._x0), doubles(u))
        iterations = workspace.engine.plan(workspace.problem, doubles(x), doubles(u))
        solver.busy = False
        u0 = filled(new_array(1, nu), doubles(u))
        return dict(states_all=x, controls_all=u, controls=u0, status=statuses[status], iterations=iterations)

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
