# The calls of a solver.

cdef object new_tuple = tuple.__new__


cdef class Loop(Guarded):
    """The calls of a control loop, which run no Python on their usual path.

    Whatever is unusual goes to the subclass's `_checked_state`, `_update` or `_failure`. Its `_explain` is kept with
    each solution's notes, and called with them if anyone asks.
    """

    cdef public Workspace _workspace
    cdef public object _status
    cdef public dict _given  # the keywords as they were last given, for their shapes; or None

    cdef int acquire(self) except -1:
        if self._workspace is None:
            raise RuntimeError("This solver was never initialised; call Solver(...) to make one.")
        return Guarded.acquire(self)

    cdef object state_of(self, x0):
        state = finite_doubles(x0)
        if state is None or rank_of(state) != 1 or length_of(state) != self._workspace.shape.nx:
            return self._checked_state(x0)
        return state

    def step(self, x0):
        """Return the optimal input to apply now, as a new array, and remember it as `u_prev`.

        If the solve stops at `max_iter` or `time_limit`, it returns its best input so far, and `status` says so. Any
        input that it returns keeps the hard input constraints.

        Args:
            x0: The present state, (nx,).

        Raises:
            SolveError: If the status is "numerical" or "unbounded"; or "infeasible", unless `relax` was given.
        """
        cdef int status
        self.acquire()
        try:
            state, u0 = self.state_of(x0), new_array(1, self._workspace.shape.nu)
            status = self._workspace.run(doubles(state), doubles(u0))
            self._status = statuses[status]
            if self._workspace.has_no_input(status):
                raise self._failure()
            self._workspace.remember(doubles(u0))
            return cnp.PyArray_Cast(u0, cnp.NPY_FLOAT) if self._workspace.single else u0
        finally:
            self.release()

    def solve(self, x0):
        """Return the whole optimal plan as a `Solution`, and leave `u_prev` as it is.

        It does not raise if the solve fails, so check the result's `status`.

        Args:
            x0: The present state, (nx,).
        """
        self.acquire()
        try:
            state, u0 = self.state_of(x0), new_array(1, self._workspace.shape.nu)
            self._status = statuses[self._workspace.run(doubles(state), doubles(u0))]
            return self._solution()
        finally:
            self.release()

    def _planned(self, x0):
        """The status, the iterations, x and u, without the rest of a solution."""
        self.acquire()
        try:
            workspace, state = self._workspace, self.state_of(x0)
            x = new_array(2, workspace.shape.horizon + 1, workspace.shape.nx)
            u = new_array(2, workspace.shape.horizon, workspace.shape.nu)
            status = statuses[workspace.run(doubles(state), doubles(u))]
            return status, workspace.engine.plan(workspace.problem, doubles(x), doubles(u)), x, u
        finally:
            self.release()

    cdef bint take_usual(self, tuple names, PyObject **values) except -1:
        """Returns whether it could; if not, nothing has changed."""
        reserved = self._workspace.reserved
        return (reserved is None or reserved.isdisjoint(names)) and not self._workspace.take(names, values)

    cdef int change(self, tuple names, PyObject **values) except -1:
        cdef Py_ssize_t i
        self.acquire()
        try:
            if not self.take_usual(names, values):
                self._update({name: <object>values[j] for j, name in enumerate(names)})
            if self._given is not None:
                for i in range(len(names)):
                    self._given[names[i]] = <object>values[i]
        finally:
            self.release()
        return 0

    cpdef _solution(self):
        cdef Workspace workspace = self._workspace
        cdef int N = workspace.shape.horizon, nx = workspace.shape.nx, nu = workspace.shape.nu
        x, u = new_array(2, N + 1, nx), new_array(2, N, nu)
        cdef mpc_quality quality = workspace.report(doubles(x), doubles(u))
        u0, x0 = filled(new_array(1, nu), doubles(u)), filled(new_array(1, nx), doubles(x))
        if workspace.single:
            u0, u, x = [cnp.PyArray_Cast(array, cnp.NPY_FLOAT) for array in (u0, u, x)]
        solution = object.__new__(Solution)
        PyObject_GenericSetAttr(solution, "__dict__", {
            "u0": u0, "u": u, "x": x, "cost": quality.cost, "status": self._status, "iterations": quality.iterations,
            "residuals": new_tuple(Residuals, (quality.primal, quality.dual)),
            "methods": workspace.methods_in(quality.methods), "gap": quality.gap,
        })
        PyObject_GenericSetAttr(solution, "_notes", self.notes(x0, quality.dual, x, u))
        return solution

    cdef tuple notes(self, x0, double dual, x, u):
        cdef Workspace workspace = self._workspace
        return (self._explain, workspace.snapshot(), workspace.layout, workspace.settings, x0, self._status, dual,
                workspace.multipliers())


# A `def` would gather the keywords into a dict, which takes as long as a small update. So this one is made by hand.
cdef object update(loop, PyObject **values, Py_ssize_t positional, PyObject *names):
    if positional:
        raise TypeError("update takes keywords alone, as in update(x_ref=...).")
    (<Loop>loop).change(<tuple>names if names else (), values)


cdef PyMethodDef UPDATE = PyMethodDef("update", <PyCFunction><void *>update, METH_FASTCALL | METH_KEYWORDS, """\
update($self, /, **data)
--

Change the problem between steps, and keep the warm start. If one change is refused, none is made.

Only what depends on the changes is recomputed.

Args:
    **data: New values for any of the constructor's model, cost and constraint arguments, but not for `horizon`,
        `names` or settings such as `tol`. None restores a default.""")
(<dict>(<PyTypeObject *>Loop).tp_dict)["update"] = PyDescr_NewMethod(<PyTypeObject *>Loop, &UPDATE)
PyType_Modified(Loop)
