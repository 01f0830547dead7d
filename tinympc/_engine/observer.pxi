# The step of a `Controller`.


cdef class Observer:
    """An mpc_observer on these arrays, which it keeps. Matrices are in Fortran's order."""

    cdef mpc_observer native
    cdef char has_started
    cdef readonly dict constants
    cdef readonly object estimate, u
    cdef object scratch

    def __cinit__(self, dict constants not None, int nx, bint relaxes):
        cdef mpc_observer *o = &self.native
        o.nx, o.nu, o.nd, o.ny = nx, len(constants["u_op"]), len(constants["d_op"]), len(constants["y_op"])
        o.relaxes = relaxes
        o.nw = len(constants["gain"]) - nx
        self.estimate, self.u = np.zeros(nx + o.nw + o.nu + o.nd), np.zeros(o.nu)
        self.scratch = np.zeros(3 * (len(self.estimate) + o.ny))
        o.estimate, o.u, o.scratch = doubles(self.estimate), doubles(self.u), doubles(self.scratch)
        o.started = &self.has_started
        self.constants = {}
        self.use(constants)

    def use(self, dict changes not None):
        """Replace some constants with others of their shapes."""
        cdef mpc_observer *o = &self.native
        cdef dict c = self.constants | {
            name: cnp.PyArray_FROM_OTF(array, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_FARRAY) for name, array in changes.items()
        }
        o.start, o.predict, o.measure = doubles(c["start"]), doubles(c["predict"]), doubles(c["measure"])
        o.gain, o.drive, o.through = doubles(c["gain"]), doubles(c["drive"]), doubles(c["through"])
        o.target, o.terminal = doubles(c["target"]), doubles(c["terminal"])
        o.y_op, o.u_op, o.d_op = doubles(c["y_op"]), doubles(c["u_op"]), doubles(c["d_op"])
        o.u_min, o.u_max = doubles(c["u_min"]), doubles(c["u_max"])
        self.constants = c

    @property
    def started(self):
        """Whether there is an estimate."""
        return bool(self.has_started)

    @started.setter
    def started(self, bint value):
        self.has_started = value


cdef class ObservedLoop:
    """`Controller.step`. Whatever is unusual goes to the subclass's `_checked_signals` or `_failure`."""

    cdef public Loop _solver
    cdef public Observer _observer

    def step(self, y, y_ref, d=None):
        """Return the input to apply now, as a new array. Call it once in every time step.

        Args:
            y: The outputs, measured just now.
            y_ref: Their references; or, as a preview, N rows for the next N steps.
            d: The measured disturbances, if there are any; or N rows, of which the first is for now.

        Raises:
            SolveError: As `Solver.step` does. The estimate has then moved on, and the next
                step takes it that the last input was held.
        """
        cdef Loop solver = self._solver
        if solver is None:
            raise RuntimeError("This controller was never initialised; call Controller(...) to make one.")
        solver.acquire()
        try:
            u = new_array(1, self._observer.native.nu)
            signals = self.usual_signals(y, y_ref, d)
            status = -1 if signals is None else self.control(signals, doubles(u))
            if status < 0:
                status = self.control(self._checked_signals(y, y_ref, d), doubles(u))
            solver._status = statuses[status]
            if solver._workspace.has_no_input(status):
                self.record_aim()
                raise self._failure()
            return u
        finally:
            solver.busy = False

    cdef tuple usual_signals(self, y, y_ref, d):
        cdef int N = self._solver._workspace.shape.horizon, ny = self._observer.native.ny, nd = self._observer.native.nd
        y = finite_doubles(y) if ny > 1 else staged(y, Form(0, 1, 0, False))
        y_ref = staged(y_ref, Form(0, ny, N, False))
        if y is None or y_ref is None or (ny > 1 and (rank_of(y) != 1 or length_of(y) != ny)) or (d is None) != (nd == 0):
            return None
        if d is None:
            return y, y_ref, None
        given = as_doubles(d)
        if given is not None and cnp.PyArray_SIZE(<cnp.ndarray>given) > <Py_ssize_t>N * nd:  # it would drop the present
            return None
        d = staged(d, Form(0, nd, N, False))
        return None if d is None else (y, y_ref, d)

    cdef int control(self, tuple signals, double *u) except -2:
        cdef Workspace workspace = self._solver._workspace
        cdef mpc_values y_ref = values_of(signals[1]), d = values_of(signals[2])
        cdef mpc_signals given = mpc_signals(doubles(signals[0]), y_ref.entries, d.entries, y_ref.stages, d.stages)
        cdef const mpc_observer *observer = &self._observer.native
        workspace.watch.wind()
        if workspace.slow:
            with nogil:
                status = workspace.engine.control(workspace.problem, observer, &given, u)
        else:
            status = workspace.engine.control(workspace.problem, observer, &given, u)
        workspace.watch.raise_error()
        return workspace.watch.outcome(status)

    cdef int record_aim(self) except -1:
        """The observer sets these in C, and an explanation needs them."""
        cdef Workspace workspace = self._solver._workspace
        for name, field in (("c", MPC_FIELD_c), ("x_ref", MPC_FIELD_x_ref)):
            stages = new_array(2, workspace.shape.horizon, workspace.shape.nx)
            workspace.engine.get_vector(workspace.problem, field, doubles(stages))
            workspace.slots.replace(name, np.nan_to_num(stages, nan=0, posinf=0, neginf=0))
        return 0
