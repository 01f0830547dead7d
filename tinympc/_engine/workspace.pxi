# A problem in the core, with the arrays that it was stated with.

# Multiply-adds in a sweep, from which a solve is worth the wait to get the GIL back.
cdef double LONG_SWEEP = 2e4

# How an update can end, beside the core's mpc_refusal.
cdef enum:
    TAKEN = 0
    UNUSUAL = -1
    NO_RICCATI_SOLUTION = -2
    OVERFLOW = -3

cdef dict outcomes = refusals | {UNUSUAL: "unusual", NO_RICCATI_SOLUTION: "no Riccati solution", OVERFLOW: "overflow"}


def workspace_bytes(mpc_shape shape, bint planned, str kernels):
    cdef mpc_layout layout = mpc_layout(shape, NULL, NULL, NULL, NULL, NULL, planned)
    return chosen_engine(kernels).bytes(&layout)


cdef int note_figures(mpc_quality quality, int status, double *figures) noexcept nogil:
    figures[0], figures[1], figures[2] = quality.cost, quality.primal, quality.dual
    figures[3], figures[4], figures[5], figures[6] = quality.iterations, status, quality.methods, quality.gap
    return status


cdef class Workspace:
    """Call `create` first."""

    cdef const mpc_engine *engine
    cdef void *memory
    cdef mpc_problem *problem
    cdef Slots slots
    cdef Watch watch
    cdef mpc_stop native_watch
    cdef bint slow, single, relax
    cdef readonly mpc_shape shape
    cdef readonly object layout, settings
    cdef readonly double bytes
    cdef public frozenset reserved  # keywords that a loop has to pass through Python
    cdef object proposer  # which takes a search over after `patience` nodes
    cdef int patience
    cdef object members  # in a batch: gives the problem of the one at `member`
    cdef Py_ssize_t member

    def __dealloc__(self):
        PyMem_RawFree(self.memory)

    cdef int allocate(self) except -1:
        self.memory = PyMem_RawMalloc(<size_t>self.bytes)
        self.slots = Slots(self.layout)
        if not self.memory:
            raise MemoryError()
        return 0

    def create(self, layout, mpc_shape shape, settings, str kernels):
        cdef const int[::1] tables = layout.tables()
        cdef const double[::1] constants = layout.constants()
        cdef const int *sizes = &tables[0] + shape.groups * (sizeof(mpc_group) // sizeof(int))
        cdef const mpc_row *rows = <const mpc_row *>(sizes + shape.groups)
        cdef mpc_layout native = mpc_layout(
            shape, <const mpc_group *>&tables[0], sizes, rows, <const mpc_cost *>(rows + shape.rows + shape.end_rows),
            &constants[0], layout.planned)
        cdef mpc_settings chosen = mpc_settings(-1 if settings.tol is None else settings.tol, settings.rho or 0, settings.gap)
        self.engine = chosen_engine(kernels)
        self.layout, self.shape, self.settings = layout, shape, settings
        self.single = self.engine.real_size == sizeof(float)
        self.bytes = self.engine.bytes(&native)
        self.allocate()
        self.problem = self.engine.create(&native, &chosen, settings.most_iterations(shape.rules > 0), self.memory)
        self.take_settings()

    cdef int take_settings(self) except -1:
        """Those that the core does not hold."""
        cdef double width = self.shape.nx + self.shape.nu, sweep = self.shape.horizon * width * (width + self.shape.rows)
        self.watch, self.relax = Watch(), self.settings.relax
        self.watch.limit = self.settings.time_limit or 0
        self.slow = sweep * (self.settings.max_iter / 200.0 + 1 if self.shape.methods >> MPC_ADMM & 1 else 1) > LONG_SWEEP
        self.slow |= self.shape.rules > 0
        self.watch.engine, self.watch.searched = self.engine, self.problem if self.shape.rules else NULL
        self.native_watch = mpc_stop(watch_rings, <void *>self.watch, 1 if self.watch.limit else 1 + <int>(WORK_UNWATCHED / sweep / width))
        self.engine.set_stop(self.problem, &self.native_watch)
        return 0

    def clone(self):
        """An independent copy, with no warm start."""
        cdef Workspace copy = type(self)()
        copy.engine, copy.shape, copy.bytes = self.engine, self.shape, self.bytes
        copy.layout, copy.settings, copy.single = self.layout, self.settings, self.single
        copy.proposer, copy.patience = self.proposer, self.patience
        copy.allocate()
        copy.slots.arrays, copy.slots.filled = self.slots.snapshot(), True
        copy.slots.snapshot()  # as it shares those arrays
        copy.problem = self.engine.clone(self.problem, copy.memory)
        copy.take_settings()
        return copy

    @property
    def kernels(self):
        return self.engine.name.decode()

    @property
    def stated(self):
        """The keywords as they are now. Later calls leave the result as it is."""
        return stated_of(self.snapshot(), self.layout)

    cdef list snapshot(self):
        return self.slots.snapshot() + [self.runs] if self.shape.rules else self.slots.snapshot()

    @property
    def runs(self):
        """Where there are rules: for each input, the steps that it has been on; or, negative, off."""
        return tuple([run for run in self.engine.runs(self.problem)[: self.shape.nu]])

    @runs.setter
    def runs(self, runs):
        for j in range(self.shape.nu):
            self.engine.runs(self.problem)[j] = runs[j]

    def hand_over_to(self, proposer, int patience):
        self.proposer, self.patience = proposer, patience
        self.engine.set_patience(self.problem, patience)

    def update(self, dict data, bint checked=True):
        """Returns None, or else why it has changed nothing."""
        values = tuple(data.values())
        return outcomes.get(self.take(tuple(data), PySequence_Fast_ITEMS(values), checked))

    def freeze_terminal(self, frozenset reserved):
        """Call the terminal weight the default, though the core could not work it out itself."""
        self.slots.replace("Qf", None)
        self.reserved = reserved

    cdef int take(self, tuple names, PyObject **values, bint checked=True) except? -9:
        cdef Slots slots = self.slots
        if not slots.offer_all(names, values):
            return UNUSUAL
        if not slots.touched_count:
            return TAKEN
        slots.list_changes(True)
        cdef int refused = self.engine.check_changes(self.problem, slots.changes, slots.change_count) if checked else 0
        if refused:
            return refused
        cdef int error = self.prepare() if self.engine.put_changes(self.problem, slots.changes, slots.change_count) else 0
        if not error:
            return slots.accept()
        if slots.filled:
            slots.list_changes(False)
            self.engine.put_changes(self.problem, slots.changes, slots.change_count)
        return OVERFLOW if error == MPC_OVERFLOW else NO_RICCATI_SOLUTION

    cdef int prepare(self) noexcept:
        if not self.slow:
            return self.engine.prepare(self.problem)
        with nogil:
            error = self.engine.prepare(self.problem)
        return error

    def prepare_constraints(self):
        """Does now all that the next solve might have to."""
        if not self.prepare():
            with nogil:
                self.engine.prepare_constraints(self.problem)

    def tabulate_sweeps(self):
        self.engine.tabulate_sweeps(self.problem)

    def tabulate_responses(self):
        return self.engine.tabulate_responses(self.problem)

    def reset(self):
        self.engine.reset(self.problem)

    def inherit(self, Workspace old not None, const int[::1] old_rows):
        self.engine.inherit(self.problem, old.problem, &old_rows[0])

    cdef int run(self, const double *x0, double *u0) except -1:
        self.watch.wind()
        if self.slow:
            with nogil:
                status = self.engine.solve(self.problem, x0, u0)
        else:
            status = self.engine.solve(self.problem, x0, u0)
        if self.shape.rules:
            try:
                status = self.finish_search(status, x0, u0)
            finally:
                self.watch.wipe()
        self.watch.raise_error()
        return status

    cdef int finish_search(self, int status, const double *x0, double *u0) except -1:
        """After MPC_FULL. The leaf that is proposed is solved even if time is up, or that time would be lost."""
        if status != MPC_FULL or not self.patience:
            return status
        stated = self.stated if self.members is None else self.members(self.member)
        proposal = self.proposer(
            stated, self.layout, filled(new_array(1, self.shape.nx), x0), self.settings.gap,
            self.watch.deadline - monotonic(), self.watch.figures_of(self.problem), self.watch.show)
        cdef bint is_late = proposal is not None and not proposal.is_final
        if proposal is not None:
            u = None if proposal.u is None else np.ascontiguousarray(proposal.u)
            self.engine.propose(self.problem, NULL if u is None else doubles(u), proposal.bound)
        if is_late:
            self.watch.deadline = INFINITY
        self.engine.set_patience(self.problem, is_late)
        with nogil:
            status = self.engine.solve(self.problem, x0, u0)
        self.engine.set_patience(self.problem, self.patience)
        return MPC_TIME_LIMIT if status == MPC_FULL else status

    cdef inline bint has_no_input(self, int status) noexcept:
        return status == MPC_NUMERICAL or status == MPC_UNBOUNDED or (status == MPC_INFEASIBLE and not self.relax)

    cdef void remember(self, const double *u) noexcept:
        with cython.critical_section(self.slots):
            memcpy(doubles(self.slots.arrays[U_PREV]), u, self.shape.nu * sizeof(double))
        self.engine.remember_input(self.problem, u)

    cdef mpc_quality report(self, double *x, double *u) except *:
        return self.engine.report(self.problem, x, u)

    cpdef tuple methods_in(self, int bits):
        """The names of the methods that ran, for the bits of an mpc_quality."""
        return reported_methods[bits]

    def plan(self):
        """The last solve's x and u."""
        x, u = new_array(2, self.shape.horizon + 1, self.shape.nx), new_array(2, self.shape.horizon, self.shape.nu)
        self.engine.plan(self.problem, doubles(x), doubles(u))
        return x, u

    def attempt(self, const double[::1] x0):
        """Returns the status and the iterations of a solve that stops where it fails, and has no time limit."""
        x, u = new_array(2, self.shape.horizon + 1, self.shape.nx), new_array(2, self.shape.horizon, self.shape.nu)
        self.watch.wind()
        self.watch.deadline = INFINITY
        with nogil:
            status = self.engine.attempt(self.problem, &x0[0])
        status = self.finish_search(status, &x0[0], doubles(u))
        self.watch.wipe()
        self.watch.raise_error()
        return statuses[status], self.engine.plan(self.problem, doubles(x), doubles(u))

    cpdef multipliers(self):
        forces = new_array(2, self.shape.horizon, self.shape.rows + self.shape.end_rows)
        self.engine.multipliers(self.problem, doubles(forces))
        return forces

    def arrays(self):
        """What each slot holds."""
        return self.slots.snapshot()

    cdef int solve_member(self, const double *x0, double *x, double *u, double *figures) except -1 nogil:
        """Cold. Out: figures, which are its cost, residuals, iterations, status, methods and gap."""
        self.engine.reset(self.problem)
        self.watch.wind()
        cdef int status = self.engine.solve(self.problem, x0, u)
        if status == MPC_FULL:
            with gil:
                status = self.finish_search(status, x0, u)
        return note_figures(self.engine.report(self.problem, x, u), status, figures)

    cdef void find_gains(self, double *K) noexcept nogil:
        self.engine.gains(self.problem, K)

    def policy(self):
        cdef int z = self.shape.nx + self.shape.rates * self.shape.nu
        K, P = new_array(3, self.shape.horizon, self.shape.nu, z), new_array(3, self.shape.horizon + 1, z, z)
        cdef double *gains = doubles(K)
        cdef double *costs = doubles(P)
        self.prepare()
        with nogil:
            self.engine.policy(self.problem, gains, costs)
        return K, P

    def tail_slope(self):
        slope = new_array(1, self.shape.nx + self.shape.rates * self.shape.nu)
        self.prepare()
        self.engine.tail_slope(self.problem, doubles(slope))
        return slope

    def describe(self, features=None, shape=None):
        """The arrays as a build with these options and this shape would hold them. With none, as they are here, with their values."""
        cdef mpc_array[MPC_MOST_ARRAYS] arrays
        cdef long options = MPC_WITH_ALL if features is None else sum([1 << option_table().index(f) for f in features])
        cdef mpc_shape other = shape or self.shape
        cdef int count = self.engine.describe(self.problem, options, &other if shape else NULL, arrays)
        return [
            dict(
                path=array.name.decode(), kind=array.type.decode(), count=int(array.count), entry_size=array.entry_size,
                working=bool(array.life & MPC_WORKING), seeded=bool(array.life & MPC_SEEDED),
                optional=bool(array.life & MPC_OPTIONAL), offset=array.offset, kept=array.edit_slot != array.slot,
                host=arrays[array.host].name.decode() if array.host >= 0 else None,
                values=self.values_in(&array) if features is None else None,
            )
            for array in arrays[:count]
        ]

    cdef object values_in(self, const mpc_array *array):
        """Numbers as an array, and constant structs as a list of dicts."""
        cdef int count = <int>array.count
        cdef bytes kind = array.type
        if kind == b"mpc_group":
            return [(<const mpc_group *>array.entries)[i] for i in range(count)]
        if kind == b"mpc_row":
            return [(<const mpc_row *>array.entries)[i] for i in range(count)]
        if kind == b"mpc_cost":
            return [(<const mpc_cost *>array.entries)[i] for i in range(count)]
        if kind == b"mpc_rule":
            return [(<const mpc_rule *>array.entries)[i] for i in range(count)]
        if kind == b"mpc_qp_traits":
            return [(<const mpc_qp_traits *>array.entries)[0]]
        if kind == b"mpc_factor_traits":
            return [(<const mpc_factor_traits *>array.entries)[0]]
        if kind == b"mpc_qp_live":
            return [(<const mpc_qp_live *>array.entries)[0]]
        if kind == b"mpc_shortcuts":
            return [(<const mpc_shortcuts *>array.entries)[i] for i in range(count)]
        dtype = {b"mpc_real": "f4" if self.single else "f8", b"mpc_index": np.intc, b"char": np.byte}.get(kind)
        data = (<const char *>array.entries)[: <size_t>count * array.entry_size]
        return None if dtype is None else np.frombuffer(data, dtype)
