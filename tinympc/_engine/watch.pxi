# Stops a solve at its time limit, on a signal, or when another thread asks. A long search shows its progress.

cdef double PAUSE = 0.02  # seconds between looks for a signal, each of which takes the GIL
cdef double WORK_UNWATCHED = 1e6  # multiply-adds of sweeps, where there is no time limit


@cython.final
cdef class Watch:
    cdef double limit, deadline, next_look
    cdef bint rang, cancelled
    cdef object error  # that a signal's handler has raised
    cdef const mpc_engine *engine
    cdef const mpc_problem *searched  # whose progress it shows, or NULL
    cdef object progress

    cdef inline void wind(self) noexcept nogil:
        """Before each solve. One with no time limit does not read the clock."""
        self.rang, self.next_look = False, 0
        self.deadline = monotonic() + self.limit if self.limit else INFINITY

    cdef inline int raise_error(self) except -1:
        if self.error is not None:
            error, self.error = self.error, None
            raise error
        return 0

    cdef tuple figures_of(self, const mpc_problem *problem):
        cdef double[3] figures
        self.engine.get_progress(problem, figures)
        return figures[0], figures[1], figures[2]

    def show(self, nodes, cost, bound):
        if self.cancelled:
            raise KeyboardInterrupt
        if self.searched:
            self.progress = self.progress or SearchProgress()
            self.progress.show(nodes, cost, bound)

    cdef int wipe(self) except -1:
        if self.progress is not None:
            self.progress.close()
            self.progress = None
        return 0

    cdef void look_for_signals(self) noexcept with gil:
        try:
            PyErr_CheckSignals()
            if self.searched:
                self.show(*self.figures_of(self.searched))
        except BaseException as error:
            self.error, self.rang = error, True

    cdef int rings(self) noexcept nogil:
        cdef double now = monotonic()
        self.rang |= self.cancelled or now > self.deadline
        if now > self.next_look and not self.rang:
            if self.next_look:
                self.look_for_signals()
            self.next_look = now + PAUSE
        return self.rang


cdef int watch_rings(void *context) noexcept nogil:
    return (<Watch>context).rings()


def flush_c_streams():
    fflush(NULL)
