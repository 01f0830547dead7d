# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False, freethreading_compatible=True
"""Passes arrays to csrc/qp. Private: only `solve_small` and the `is_` tests may be given unchecked arrays."""

from time import perf_counter

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc

from ._solution import Status

cnp.import_array()

cdef extern from "qp/small.h" nogil:
    enum: MPC_SMALL_SOLVED, MPC_SMALL_INFEASIBLE, MPC_SMALL_NUMERICAL, MPC_SMALL_INVALID
    size_t MPC_SMALL_REALS(size_t n)
    size_t MPC_SMALL_INTS(size_t n, size_t m)
    int mpc_small_solve(int n, int m, const double *P, const double *q, const double *A, const double *b,
                        double *x, double *y, double *cost, double *reals, int *ints)

cdef extern from "qp/sparse.h" nogil:
    enum: MPC_QP_SOLVED, MPC_QP_INFEASIBLE, MPC_QP_UNBOUNDED, MPC_QP_MAX_ITER, MPC_QP_STOPPED, MPC_QP_NUMERICAL
    ctypedef struct mpc_sparse_qp:
        pass
    ctypedef enum mpc_qp_slot:
        pass
    ctypedef struct mpc_qp_ldl:
        const int *start
        const int *row
        const int *order
        const double *value
        const double *pivot
    ctypedef struct mpc_qp_host:
        void *context
        int (*factorise)(void *context, mpc_qp_slot slot, mpc_qp_ldl *ldl) noexcept nogil
        int (*poll)(void *context) noexcept nogil
    ctypedef struct mpc_qp_matrix:
        const int *start
        const int *row
        const double *value
    bint mpc_qp_is_sound(int height, int width, int count, mpc_qp_matrix M)
    bint mpc_qp_are_numbers(int count, const double *v, bint infinite)
    bint mpc_qp_are_ordered(int m, const double *lower, const double *upper)
    bint mpc_qp_cushion(int n, mpc_qp_matrix K, double *value, double *scratch)
    bint mpc_qp_is_lopsided(int n, mpc_qp_matrix P, int *i, int *j)
    void mpc_qp_assemble(int n, int m, mpc_qp_matrix P, mpc_qp_matrix A, int *start, int *row, double *value)
    void mpc_qp_scatter(int width, mpc_qp_matrix M, double *dense)
    size_t mpc_qp_bytes(int n, int m, const int *start)
    mpc_sparse_qp *mpc_qp_create(int n, int m, const int *start, const int *row, double *value, mpc_qp_host host, void *memory)
    double mpc_qp_scale(const mpc_sparse_qp *s, double *scale)
    void mpc_qp_set(mpc_sparse_qp *s, const double *q, const double *lower, const double *upper)
    void mpc_qp_start_from(mpc_sparse_qp *s, const double *point)
    void mpc_qp_reset(mpc_sparse_qp *s)
    int mpc_qp_solve(mpc_sparse_qp *s, double tol, int max_iter, double *point, double *cost, int *iterations)

cdef dict small_statuses = {
    MPC_SMALL_SOLVED: Status.SOLVED, MPC_SMALL_INFEASIBLE: Status.INFEASIBLE, MPC_SMALL_NUMERICAL: Status.NUMERICAL,
}
cdef dict statuses = {
    MPC_QP_SOLVED: Status.SOLVED, MPC_QP_INFEASIBLE: Status.INFEASIBLE, MPC_QP_UNBOUNDED: Status.UNBOUNDED,
    MPC_QP_MAX_ITER: Status.MAX_ITER, MPC_QP_STOPPED: Status.TIME_LIMIT, MPC_QP_NUMERICAL: Status.NUMERICAL,
}

# Nothing interrupts a small solve.
cpdef enum:
    MOST_SMALL_VARIABLES = 100


cdef inline double *doubles(array) noexcept:
    return <double *>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline int *ints(array) noexcept:
    return <int *>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline cnp.npy_intp length(array, int axis) noexcept:
    return cnp.PyArray_DIM(<cnp.ndarray>array, axis)


cdef inline bint is_plain(array, int ndim, int kind=cnp.NPY_DOUBLE) noexcept:
    return (cnp.PyArray_CheckExact(array) and cnp.PyArray_TYPE(<cnp.ndarray>array) == kind
            and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>array) and cnp.PyArray_NDIM(<cnp.ndarray>array) == ndim)


cdef inline object empty(cnp.npy_intp count):
    return cnp.PyArray_EMPTY(1, &count, cnp.NPY_DOUBLE, 0)


def solve_small(P, q, A, b):
    """(x, y, cost, status), or None if Python has to look at the arguments."""
    if not (is_plain(P, 2) and is_plain(q, 1) and is_plain(A, 2) and is_plain(b, 1)):
        return None
    cdef cnp.npy_intp n = length(q, 0), m = length(b, 0)
    if not (0 < n <= MOST_SMALL_VARIABLES and m < 1 << 30 and length(A, 0) == m
            and length(P, 0) == length(P, 1) == length(A, 1) == n):
        return None
    x, y = empty(n), empty(m)
    cdef double *data[6]
    data[:] = [doubles(P), doubles(q), doubles(A), doubles(b), doubles(x), doubles(y)]
    cdef double cost = 0
    cdef int status
    cdef double *reals = <double *>PyMem_RawMalloc(
        MPC_SMALL_REALS(n) * sizeof(double) + MPC_SMALL_INTS(n, m) * sizeof(int))
    if not reals:
        raise MemoryError()
    with nogil:
        status = mpc_small_solve(<int>n, <int>m, data[0], data[1], data[2], data[3], data[4], data[5], &cost,
                                 reals, <int *>(reals + MPC_SMALL_REALS(n)))
    PyMem_RawFree(reals)
    return None if status == MPC_SMALL_INVALID else (x, y, cost, small_statuses[status])


cdef mpc_qp_matrix matrix(columns):
    return mpc_qp_matrix(ints(columns.start), ints(columns.row), doubles(columns.value))


def is_sound(columns, Py_ssize_t width):
    return (is_plain(columns.start, 1, cnp.NPY_INT) and is_plain(columns.row, 1, cnp.NPY_INT)
            and is_plain(columns.value, 1) and len(columns.start) == width + 1 and len(columns.row) == len(columns.value)
            and mpc_qp_is_sound(columns.height, <int>width, <int>len(columns.row), matrix(columns)))


def is_vector(array, int size, bint infinite):
    return is_plain(array, 1) and length(array, 0) == size and mpc_qp_are_numbers(size, doubles(array), infinite)


def are_ordered(lower, upper):
    return mpc_qp_are_ordered(<int>len(lower), doubles(lower), doubles(upper))


def cushion(int n, kkt):
    """The values of a slightly more convex P, or None if they are plainly semidefinite."""
    value, scratch = empty(ints(kkt.start)[n]), empty(n)
    return None if mpc_qp_cushion(n, matrix(kkt), doubles(value), doubles(scratch)) else value


def scatter(columns, dense):
    mpc_qp_scatter(columns.width, matrix(columns), doubles(dense))


def lopsided_entry(P):
    cdef int i = 0, j = 0
    return (i, j) if mpc_qp_is_lopsided(P.width, matrix(P), &i, &j) else None


def assemble(P, A, start, row, value):
    mpc_qp_assemble(P.width, A.height, matrix(P), matrix(A), ints(start), ints(row), doubles(value))


cdef class Workspace:
    """A sparse solver in C, and the memory that it lives in. It writes into the values of `kkt`."""

    cdef mpc_sparse_qp *solver
    cdef void *memory
    cdef Py_ssize_t size
    cdef object kkt, factoriser, error
    cdef list factors
    cdef double deadline

    def __cinit__(self, int n, int m, kkt, factoriser):
        cdef mpc_qp_host host = mpc_qp_host(<void *>self, factorise, poll)
        self.size, self.kkt, self.factoriser, self.factors = n + m, kkt, factoriser, [None, None]
        self.memory = PyMem_RawMalloc(mpc_qp_bytes(n, m, ints(kkt.start)))
        if not self.memory:
            raise MemoryError()
        self.solver = mpc_qp_create(n, m, ints(kkt.start), ints(kkt.row), doubles(kkt.value), host, self.memory)

    def __dealloc__(self):
        PyMem_RawFree(self.memory)

    def scale(self):
        scale = empty(self.size)
        return scale, mpc_qp_scale(self.solver, doubles(scale))

    def set(self, q, lower, upper):
        mpc_qp_set(self.solver, doubles(q), doubles(lower), doubles(upper))

    def start_from(self, point):
        mpc_qp_start_from(self.solver, doubles(point))

    def reset(self):
        mpc_qp_reset(self.solver)

    def solve(self, double tol, int max_iter, double deadline):
        """(x and y, cost, status, iterations). Raises whatever stopped it, such as KeyboardInterrupt."""
        point = empty(self.size)
        cdef double *out = doubles(point)
        cdef double cost = 0
        cdef int status, iterations = 0
        self.deadline = deadline
        with nogil:
            status = mpc_qp_solve(self.solver, tol, max_iter, out, &cost, &iterations)
        error, self.error = self.error, None
        if error is not None:
            raise error
        return point, cost, statuses[status], iterations


cdef int factorise(void *context, mpc_qp_slot slot, mpc_qp_ldl *ldl) noexcept with gil:
    cdef Workspace workspace = <Workspace>context
    try:
        workspace.factors[<int>slot] = start, row, order, value, pivot = workspace.factoriser()
        ldl[0] = mpc_qp_ldl(ints(start), ints(row), ints(order), doubles(value), doubles(pivot))
    except BaseException as error:
        workspace.error = error
        return 1
    return 0


cdef int poll(void *context) noexcept with gil:
    cdef Workspace workspace = <Workspace>context
    try:
        PyErr_CheckSignals()
        return perf_counter() > workspace.deadline
    except BaseException as error:
        workspace.error = error
        return 1
