# The step of a `Controller`.


cdef mpc_taps taps_of(array) noexcept:
    return mpc_taps(<int>length_of(array), <const int *>doubles(array))


cdef class Observer:
    """An mpc_observer on these arrays, which it keeps. `sizes` are its counts, and `indices` its arrays of ints."""

    cdef mpc_observer native
    cdef char estimation
    cdef readonly char runaway
    cdef dict places  # of the pointer to each constant
    cdef object scratch
    cdef readonly dict sizes, indices, constants, working
    cdef readonly object estimate, history, root, leeway, u

    def __cinit__(self, dict sizes not None, dict indices not None, dict constants not None, int stages):
        cdef mpc_observer *o = &self.native
        self.sizes, self.constants = sizes, {}
        self.indices = indices = {name: np.ascontiguousarray(array, np.intc) for name, array in indices.items()}
        o.nx, o.nw, o.nu, o.nd, o.ny = sizes["nx"], sizes["nw"], sizes["nu"], sizes["nd"], sizes["ny"]
        o.order, o.sensors, o.depth, o.relaxes = sizes["order"], sizes["sensors"], sizes["depth"], sizes["relaxes"]
        o.taps, o.stage_taps = taps_of(indices["taps"]), taps_of(indices["stage_taps"])
        o.past_inputs, o.lead = taps_of(indices["past_inputs"]), <const int *>doubles(indices["lead"])

        cdef int ne = o.nx + o.nw, nz = len(indices["lead"])
        self.estimate, self.history, self.u = np.zeros(ne), np.zeros((o.depth, o.nu + o.nd)), np.zeros(o.nu)
        self.root = np.zeros((ne, ne), order="F") if "settled_root" in constants else None
        o.estimate, o.history, o.u = doubles(self.estimate), doubles(self.history), doubles(self.u)
        o.root, o.started = NULL if self.root is None else doubles(self.root), &self.estimation
        o.span, self.leeway = sizes["span"], np.zeros((sizes["span"] + 2, o.ny))
        o.leeway, o.runaway = doubles(self.leeway), &self.runaway
        cdef int for_root = 0 if self.root is None else MPC_FILTER_REALS(ne, ne + 7 & -8)
        self.scratch = (
            np.zeros(max(o.order, 3 * (ne + nz + o.nd + o.ny + 2 * o.nu + o.taps.count + o.stage_taps.count))),
            np.zeros(max((stages + 2) * (nz + o.nu + 16), MPC_SHIFT_REALS(o.nu, o.nu), for_root)),  # with any padding
            np.zeros(3 * o.nu, np.intc),
        )
        o.scratch, o.room, o.indices = doubles(self.scratch[0]), doubles(self.scratch[1]), <int *>doubles(self.scratch[2])
        self.working = {"scratch": len(self.scratch[0]), "shift": MPC_SHIFT_REALS(o.nu, o.nu), "filter": for_root}
        self.places = dict(
            start=<size_t>&o.start, predict=<size_t>&o.predict, measure=<size_t>&o.measure, gain=<size_t>&o.gain,
            drive=<size_t>&o.drive, target=<size_t>&o.target, terminal=<size_t>&o.terminal, y_op=<size_t>&o.y_op,
            sensor_op=<size_t>&o.sensor_op, u_op=<size_t>&o.u_op, d_op=<size_t>&o.d_op, u_ref=<size_t>&o.u_ref,
            at_rest=<size_t>&o.at_rest, settled_root=<size_t>&o.settled_root, drift_root=<size_t>&o.drift_root,
            deviations=<size_t>&o.deviations,
            gather=<size_t>&o.gather, spread=<size_t>&o.spread, unstable=<size_t>&o.unstable, fading=<size_t>&o.fading,
            outputs=<size_t>&o.outputs,
        )
        self.use(constants)

    @cython.critical_section
    def use(self, dict changes not None):
        """Replace some constants. The bounds may have another count of rows, and the targets another of shifts.

        An empty one is NULL.
        """
        cdef mpc_observer *o = &self.native
        cdef mpc_values *bound
        for name, array in changes.items():
            bound = &o.u_min if name == "u_min" else &o.u_max if name == "u_max" else NULL
            order = cnp.NPY_ARRAY_IN_ARRAY if bound else cnp.NPY_ARRAY_IN_FARRAY
            self.constants[name] = array = cnp.PyArray_FROM_OTF(array, cnp.NPY_DOUBLE, order)
            if bound:
                bound[0] = values_of(array)
            else:
                (<const double **><size_t>self.places[name])[0] = doubles(array) if size_of(array) else NULL
            if name == "unstable":
                self.sizes["modes"] = o.modes = cnp.PyArray_DIM(<cnp.ndarray>array, 1)
            if name == "target":
                self.sizes["shifts"] = o.shifts = cnp.PyArray_DIM(<cnp.ndarray>array, 1) - (o.nw + o.nd + o.ny + o.nu)

    @cython.critical_section
    def get_estimate(self):
        """The system's state, or None. It may be read out of turn, so what changes it is locked too."""
        x = new_array(1, self.native.order)
        return None if mpc_plain_engine().get_estimate(&self.native, doubles(x)) else x

    @cython.critical_section
    def set_estimate(self, const double[::1] x):
        mpc_plain_engine().set_estimate(&self.native, &x[0])

    @property
    def started(self):
        """An mpc_estimation."""
        return self.estimation

    @started.setter
    def started(self, int value):
        self.estimation = value


cdef class ObservedLoop(Guarded):
    """`Controller.step`. Whatever is unusual goes to the subclass's `_checked_signals` or `_failure`."""

    cdef public Loop _solver
    cdef public Observer _observer
    cdef public int _horizon
    cdef public bint _needs_reference
    cdef public object _last_plan  # a `Plan`; or until that is asked for, the workspace and the d of the last step

    def step(self, y, y_ref=None, d=None):
        """Update the estimate, and return the input to apply now as a new array. Call it once in every time step.

        Args:
            y: The measured outputs, as read just now.
            y_ref: The references for all the outputs; or, as a preview, N rows for the next N steps. It is not needed
                if `Qy` is zero.
            d: The measured disturbances, if there are any; or, as a preview, N rows of which the first is for now.

        Raises:
            SolveError: As for `Solver.step`, and when the inputs can no longer hold an unstable plant. The reading has
                then been used, and the next step assumes that the last input was held.
        """
        self.acquire()
        try:
            return self.step_in_turn(y, y_ref, d)
        finally:
            self.release()

    cdef object step_in_turn(self, y, y_ref, d):
        cdef Loop solver = self._solver
        if solver is None:
            raise RuntimeError("This controller was never initialised; call Controller(...) to make one.")
        solver.acquire()
        try:
            u = new_array(1, self._observer.native.nu)
            signals = self.usual_signals(y, y_ref, d)
            status = -1 if signals is None else self.control(signals, doubles(u))
            if status < 0:
                signals = self._checked_signals(y, y_ref, d)
                status = self.control(signals, doubles(u))
            solver._status, self._last_plan = statuses[status], (solver._workspace, signals[2])
            if solver._workspace.has_no_input(status):
                self.record_aim()
                raise self._failure()
            return u
        finally:
            solver.release()

    cdef tuple usual_signals(self, y, y_ref, d):
        cdef const mpc_observer *o = &self._observer.native
        y = as_doubles(y) if o.sensors > 1 else staged(y, Form(0, 1, 0, False, False))
        if y is None or (o.sensors > 1 and (rank_of(y) != 1 or length_of(y) != o.sensors)) or (d is None) != (o.nd == 0):
            return None
        if y_ref is not None or self._needs_reference:
            y_ref = staged(y_ref, Form(0, o.ny, self._horizon, False, False))
            if y_ref is None:
                return None
        if d is None:
            return y, y_ref, None
        d = staged(d, Form(0, o.nd, self._horizon, False, True))
        return None if d is None else (y, y_ref, d)

    cdef int control(self, tuple signals, double *u) except -2:
        cdef Workspace workspace = self._solver._workspace
        cdef mpc_signals given = mpc_signals(doubles(signals[0]), values_of(signals[1]), values_of(signals[2]))
        cdef const mpc_observer *observer = &self._observer.native
        workspace.watch.wind()
        if workspace.slow:
            with nogil:
                status = workspace.engine.control(workspace.problem, observer, &given, u)
        else:
            with cython.critical_section(self._observer):
                status = workspace.engine.control(workspace.problem, observer, &given, u)
        workspace.watch.wipe()
        workspace.watch.raise_error()
        return status

    cdef int record_aim(self) except -1:
        """The observer sets these in C, and an explanation needs them."""
        cdef Workspace workspace = self._solver._workspace
        for name, field in (("c", MPC_FIELD_c), ("x_ref", MPC_FIELD_x_ref)):
            stages = new_array(2, workspace.shape.horizon, workspace.shape.nx)
            workspace.engine.get_vector(workspace.problem, field, doubles(stages))
            workspace.slots.replace(name, np.nan_to_num(stages, nan=0, posinf=0, neginf=0))
        return 0
