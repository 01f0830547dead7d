# Keeps a second thread out of an object, with or without a GIL. Where there is one, a critical section costs nothing.


cdef class Guarded:
    cdef bint in_use

    cdef int acquire(self) except -1:
        cdef bint taken
        with cython.critical_section(self):
            taken, self.in_use = self.in_use, True
        if taken:
            raise RuntimeError("This solver is in use by another thread; give each thread its own.")
        return 0

    cdef inline void release(self) noexcept:
        with cython.critical_section(self):
            self.in_use = False

    def _exclusive(self):
        return Turn(self)


cdef class Turn:
    """A `with` block in which no other call may use an object."""

    cdef Guarded owner

    def __cinit__(self, Guarded owner not None):
        self.owner = owner

    def __enter__(self):
        self.owner.acquire()

    def __exit__(self, kind, error, traceback):
        self.owner.release()
