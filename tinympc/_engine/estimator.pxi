# Passes arrays and functions to csrc/mhe: the steps of an `Estimator` and of an `OutputFeedback`.

cdef extern from "mhe/layout.h" nogil:
    ctypedef struct mhe_lengths:
        double records, evaluation, reals, indices
    mhe_lengths mhe_lengths_of(mhe_sizes, int)

cdef extern from "mhe/linear.h" nogil:
    int mhe_linear(const void *, const mpc_evaluation *) noexcept

cdef int MOST_LANES = 4  # of any engine that runs


def linear_address():
    return <size_t>&mhe_linear


def estimator_lengths(mhe_sizes sizes, int lanes):
    return mhe_lengths_of(sizes, lanes)


@cython.final
cdef class Smoother:
    """An mhe_estimator on these arrays, which it keeps, and which go by the names of its fields."""

    cdef const mpc_engine *engine
    cdef mhe_estimator native
    cdef public mhe_live live
    cdef Binding model, measure
    cdef readonly dict arrays
    cdef tuple room
    cdef bint single, slow

    def __cinit__(self, mhe_sizes sizes, model, measure, dict arrays not None, bint single):
        cdef mhe_estimator *e = &self.native
        cdef mhe_lengths lengths = mhe_lengths_of(sizes, MOST_LANES)
        assert arrays["records"].nbytes == lengths.records * sizeof(double)
        self.engine, self.single, self.arrays = chosen_engine("single" if single else "fastest"), single, arrays
        self.model, self.measure = Binding(model), Binding(measure)
        self.slow = sizes.window and model.address is not None and measure.address is not None
        self.room = np.zeros(int(lengths.evaluation)), np.zeros(int(lengths.reals)), np.zeros(int(lengths.indices), np.intc)
        e.sizes, e.live, e.model, e.measure = sizes, &self.live, &self.model.native, &self.measure.native
        e.estimated, e.angles = <const int *>doubles(arrays["estimated"]), <const int *>doubles(arrays["angles"])
        e.state_angles = <const int *>doubles(arrays["state_angles"])
        e.lower, e.upper, e.start = doubles(arrays["lower"]), doubles(arrays["upper"]), doubles(arrays["start"])
        e.noise, e.estimate, e.arrival = doubles(arrays["noise"]), doubles(arrays["estimate"]), doubles(arrays["arrival"])
        e.records, e.evaluation = doubles(arrays["records"]), doubles(self.room[0])
        e.reals, e.indices = doubles(self.room[1]), <int *>doubles(self.room[2])
        self.reset()

    @property
    def sizes(self):
        return self.native.sizes

    def reset(self):
        self.engine.mhe.reset(&self.native)

    cpdef state(self):
        x = new_array(1, self.native.sizes.nx)
        self.engine.mhe.get_state(&self.native, doubles(x))
        return cnp.PyArray_Cast(x, cnp.NPY_FLOAT) if self.single else x

    def hand_parameters(self, p):
        self.engine.mhe.hand_parameters(&self.native, 1, doubles(p))

    cdef int checked(self, int status) except -9:
        if status == MHE_INTERRUPTED:
            self.model.raise_error()
            self.measure.raise_error()
        return status

    cdef int step(self, y, u) except -9:
        """y and u are vectors of doubles, or None."""
        if y is None:
            return MPC_REFUSED
        cdef const double *reading = doubles(y)
        cdef const double *held = NULL if u is None else doubles(u)
        if not self.slow:
            return self.checked(self.engine.mhe.step(&self.native, reading, held))
        with nogil:
            status = self.engine.mhe.step(&self.native, reading, held)
        return status

    cdef int look_ahead(self, const mhe_feedback *feedback, y, const double *u_prev, double *x) except -9:
        if y is None:
            return MPC_REFUSED
        cdef const double *reading = doubles(y)
        if not self.slow:
            return self.checked(self.engine.mhe.look_ahead(feedback, reading, u_prev, x))
        with nogil:
            status = self.engine.mhe.look_ahead(feedback, reading, u_prev, x)
        return status


cdef inline object usual_vector(array, int size):
    return array if array is not None and rank_of(array) == 1 and length_of(array) == size else None


cdef class EstimatorLoop(Guarded):
    """`Estimator.step`. Whatever is unusual goes to the subclass's `_checked_signals`."""

    cdef public Smoother _smoother

    cdef int acquire(self) except -1:
        if self._smoother is None:
            raise RuntimeError("This estimator was never initialised; call Estimator(...) to make one.")
        return Guarded.acquire(self)

    def step(self, y, u=None):
        """Take a reading, and return the estimate of the state at its time, as a new array.

        It does not raise if the fit fails, so check `status`. The estimate is always finite, and within the bounds.

        Args:
            y: The readings. NaN is one that did not arrive.
            u: The input that has been held since the last reading. The first step needs none.
        """
        self.acquire()
        cdef Smoother smoother = self._smoother
        cdef const mhe_sizes *sizes = &smoother.native.sizes
        try:
            held = usual_vector(finite_doubles(u), sizes.nu)
            reading = usual_vector(as_doubles(y), sizes.ny) if held is not None or u is None else None
            if smoother.step(reading, held) == MPC_REFUSED:
                reading, held = self._checked_signals(y, u)
                smoother.step(reading, held)
            return smoother.state()
        finally:
            self.release()


cdef class FeedbackLoop(Guarded):
    """`OutputFeedback.step`."""

    cdef public Loop _solver
    cdef public EstimatorLoop _estimator
    cdef public object _waiting, _status
    cdef public int _started

    def step(self, y):
        """Take a reading, and return the input that is to take effect `delay` steps from now, as a new array.

        Args:
            y: The readings. NaN is one that did not arrive.

        Raises:
            SolveError: As for the solver's `step`. The reading has then been used, and the loop assumes that the last
                input is held for one more step.
        """
        if self._estimator is None:
            raise RuntimeError("This loop was never initialised; call OutputFeedback(...) to make one.")
        self.acquire()
        try:
            self._estimator.acquire()
            try:
                x = new_array(1, self._estimator._smoother.native.sizes.nx)
                status = self.observe(y, doubles(x))
            finally:
                self._estimator.release()
            try:
                return self._solver.step(x)
            finally:
                self._status = statuses[status] if self._solver._status is statuses[MPC_SOLVED] else self._solver._status
        finally:
            self.release()

    cdef int observe(self, y, double *x) except -1:
        """Out: the state to plan from. Returns the estimator's status."""
        cdef Smoother smoother = self._estimator._smoother
        cdef mhe_feedback feedback = mhe_feedback(
            &smoother.native, <int>length_of(self._waiting), doubles(self._waiting), &self._started)
        cdef Workspace workspace
        self._solver.acquire()
        try:
            workspace = self._solver._workspace
            u_prev = workspace.slots.arrays[U_PREV]
            takes_p = smoother.native.sizes.estimated and isinstance(workspace, Planner) and (<Planner>workspace).options.parameters
            if takes_p and (<Planner>workspace).options.parameters != smoother.native.sizes.np:
                self._check_parameters()
            status = smoother.look_ahead(&feedback, usual_vector(as_doubles(y), smoother.native.sizes.ny), doubles(u_prev), x)
            if status == MPC_REFUSED:
                reading = self._estimator._checked_signals(y, u_prev[0])[0]
                status = smoother.look_ahead(&feedback, reading, doubles(u_prev), x)
            if status == MPC_REFUSED:
                raise ValueError("An input on its way to the plant is too large for the estimator's float32; call reset.")
            if takes_p:
                p = cnp.PyArray_Copy((<Planner>workspace).p)  # as solutions keep the last one
                smoother.engine.mhe.hand_parameters(&smoother.native, <int>length_of(p), doubles(p))
                (<Planner>workspace).set_parameters(p)
            return status
        finally:
            self._solver.release()
