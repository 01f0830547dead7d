# Keeps a second thread out of an object, with or without a GIL. Where there is one, a critical section costs nothing.
# Two that use it at once are a mistake, and raise. A look at its results only waits, and is waited for: a thread
# that watches a loop must not make a step fail.

from time import sleep

cdef extern from "pythread.h":
    unsigned long PyThread_get_thread_ident()

cdef enum:
    IDLE, IN_USE, LOOKED_AT


cdef class Guarded:
    cdef int turn
    cdef unsigned long holder

    cdef inline int take_turn(self, int wanted) except -1:
        cdef int found
        cdef bint is_own
        cdef unsigned long thread = PyThread_get_thread_ident()
        while True:
            with cython.critical_section(self):
                found, is_own = self.turn, self.holder == thread
                if found == IDLE:
                    self.turn, self.holder = wanted, thread
            if found == IDLE:
                return 0
            if is_own or found == wanted == IN_USE:
                raise RuntimeError("This solver is in use by another thread; give each thread its own.")
            sleep(0)

    cdef int acquire(self) except -1:
        return self.take_turn(IN_USE)

    cdef inline void release(self) noexcept:
        with cython.critical_section(self):
            self.turn = IDLE

    def _exclusive(self, bint looks=False):
        return Turn(self, LOOKED_AT if looks else IN_USE)


cdef class Turn:
    """A `with` block in which no other call may use an object."""

    cdef Guarded owner
    cdef int wanted

    def __cinit__(self, Guarded owner not None, int wanted):
        self.owner, self.wanted = owner, wanted

    def __enter__(self):
        self.owner.take_turn(self.wanted)

    def __exit__(self, kind, error, traceback):
        self.owner.release()
