# Solves the members of a batch, one after another, without the GIL.

cdef enum:
    REFUSED_MEMBER = -1  # in place of a status


cdef inline double *row_of(const double[:, ::1] rows, Py_ssize_t i) noexcept nogil:
    return <double *>&rows[i, 0]


@cython.final
cdef class Runner:
    """One thread's copy of a workspace. `each` maps slots to arrays that have a leading axis over the members.

    `members(i)` is the problem of one.
    """

    cdef Workspace source, copy
    cdef dict each
    cdef mpc_change *changes
    cdef Py_ssize_t *strides
    cdef int count

    def __cinit__(self, Workspace source not None, dict each not None, members):
        self.source, self.copy, self.each = source, source.clone(), each
        self.copy.members, self.copy.watch.searched = members, NULL
        cdef Slots slots = self.copy.slots
        strides = {}
        for slot, array in each.items():
            slots.spares[slot], slots.slots[<int>slot].touched = array[0], True
            slots.touched[slots.touched_count], strides[<size_t>doubles(array)] = slot, array[0].size
            slots.touched_count += 1
        slots.list_changes(True)
        self.changes, self.count = slots.changes, slots.change_count
        self.strides = <Py_ssize_t *>PyMem_RawMalloc((self.count + 1) * sizeof(Py_ssize_t))
        if not self.strides:
            raise MemoryError()
        for i in range(self.count):
            self.strides[i] = strides.get(<size_t>self.changes[i].values.entries, 0)

    def __dealloc__(self):
        PyMem_RawFree(self.strides)

    def cancel(self):
        """From another thread: stop this solve, and every later one."""
        self.copy.watch.cancelled = True

    cdef void move_changes(self, Py_ssize_t members) noexcept nogil:
        for i in range(self.count):
            self.changes[i].values.entries += members * self.strides[i]

    cdef bint take_member(self, Py_ssize_t i, bint afresh) noexcept nogil:
        """Factors follow from the last ones, so only `afresh` do no earlier members leave a trace in the rounding."""
        cdef const mpc_engine *engine = self.copy.engine
        if not self.count:
            return True
        if afresh:
            engine.clone(self.source.problem, self.copy.memory)
            engine.set_stop(self.copy.problem, &self.copy.native_watch)
        self.move_changes(i)
        cdef bint taken = not engine.check_changes(self.copy.problem, self.changes, self.count)
        if taken:
            engine.put_changes(self.copy.problem, self.changes, self.count)
        self.move_changes(-i)
        return taken

    def run(self, Py_ssize_t first, Py_ssize_t end, dict rows):
        """Each array of `rows` has a row for each member. With "gains" or "dx" it also finds those derivatives."""
        cdef const double[:, ::1] x0 = rows["x0"], x = rows["x"], u = rows["u"], figures = rows["figures"]
        cdef const double[:, ::1] gains = rows.get("gains"), dx = rows.get("dx"), du = rows.get("du")
        cdef const double[:, ::1] x_hat = rows.get("x_hat"), u_hat = rows.get("u_hat"), forces = rows.get("forces")
        cdef const double[:, ::1] costates = rows.get("costates"), tail = rows.get("tail")
        cdef bint wants_gains = gains is not None, wants_adjoint = dx is not None
        cdef Py_ssize_t i
        cdef int status = REFUSED_MEMBER
        cdef mpc_adjoint out
        with nogil:
            for i in range(first, end):
                if self.copy.watch.cancelled or self.copy.watch.error is not None:
                    break
                if not self.take_member(i, status != MPC_SOLVED):
                    row_of(figures, i)[4] = status = REFUSED_MEMBER
                    continue
                self.copy.member = i
                status = self.copy.solve_member(row_of(x0, i), row_of(x, i), row_of(u, i), row_of(figures, i))
                if status == MPC_SOLVED and wants_gains:
                    self.copy.find_gains(row_of(gains, i))
                elif status == MPC_SOLVED and wants_adjoint:
                    out = mpc_adjoint(row_of(x_hat, i), row_of(u_hat, i), row_of(forces, i), row_of(costates, i), row_of(tail, i))
                    self.copy.engine.find_adjoint(self.copy.problem, row_of(dx, i), row_of(du, i), &out)
        self.copy.watch.raise_error()
