# Passes arrays and functions to csrc/nonlinear.

cdef extern from "nonlinear/bicycles.h" nogil:
    int mpc_kinematic_bicycle(const void *, const double *, const double *, double *, double *) noexcept
    int mpc_dynamic_bicycle(const void *, const double *, const double *, double *, double *) noexcept
    int mpc_differentiate(const mpc_function *, int, int, double *, double *, double *, double *) noexcept


def bicycle_address(str name):
    return {"kinematic": <size_t>&mpc_kinematic_bicycle, "dynamic": <size_t>&mpc_dynamic_bicycle}[name]


def planner_length(mpc_shape shape, str kernels, int method):
    return chosen_engine(kernels).planner_length(&shape, method)


cdef int call_python(const void *context, const double *x, const double *u, double *value,
                     double *jacobian) noexcept with gil:
    cdef Binding binding = <Binding>context
    try:
        binding.call_back(x, u, value, jacobian)
    except BaseException as error:
        binding.error = error
        return 1
    return 0


cdef class Binding:
    """A `Function` as an mpc_function. It keeps an exception until C has returned."""

    cdef mpc_function native
    cdef object function, error
    cdef int nx, nu

    def __cinit__(self, function, int row):
        self.function, self.nx, self.nu = function, function.nx, function.nu
        self.native.size, self.native.differentiates, self.native.row = function.size, function.differentiates, row
        if function.address is None:
            self.native.call, self.native.context = call_python, <void *>self
        else:
            self.native.call, self.native.context = <mpc_call><size_t>function.address, doubles(function.table)

    cdef tuple arguments(self, const double *x, const double *u):
        return (filled(new_array(1, self.nx), x),) + ((filled(new_array(1, self.nu), u),) if u else ())

    cdef int call_back(self, const double *x, const double *u, double *value, double *jacobian) except -1:
        result = self.function.value(*self.arguments(x, u))
        memcpy(value, doubles(result), self.native.size * sizeof(double))
        if jacobian:
            result = self.function.jacobian(*self.arguments(x, u))
            memcpy(jacobian, doubles(result), self.native.size * (self.nx + self.nu) * sizeof(double))
        return 0

    cdef int raise_error(self) except -1:
        error, self.error = self.error, None
        if error is not None:
            raise error
        return 0

    def evaluate(self, double[::1] argument, double[::1] value, double[:, ::1] jacobian):
        spare = new_array(1, 2 * self.native.size)
        mpc_differentiate(&self.native, self.nx, self.nx + self.nu, &argument[0], &value[0],
                          &jacobian[0, 0] if jacobian is not None else NULL, doubles(spare))
        self.raise_error()


cdef class Planner(Workspace):
    """A workspace, and a C planner that fills in its stage QP. Once it has a problem, call `start` and `use`."""

    cdef mpc_planner *planner
    cdef mpc_planner_options options
    cdef mpc_function *natives
    cdef list functions, bindings
    cdef bint calls_python
    cdef mpc_fault last_fault

    def __dealloc__(self):
        PyMem_RawFree(self.planner)
        PyMem_RawFree(self.natives)

    def start(self, mpc_planner_options options, Planner previous):
        self.options = options
        self.planner = <mpc_planner *>PyMem_RawMalloc(self.engine.planner_bytes(&self.shape, options.method))
        if not self.planner:
            raise MemoryError()
        self.engine.planner_create(self.problem, &options, self.planner)
        if previous is not None:
            self.engine.planner_inherit(self.planner, previous.planner)

    def use(self, list functions):
        cdef list bindings = [Binding(function, row) for function, row in functions]
        cdef void *natives = PyMem_RawRealloc(self.natives, len(bindings) * sizeof(mpc_function))
        if not natives:
            raise MemoryError()
        self.natives, self.functions, self.bindings = <mpc_function *>natives, functions, bindings
        self.calls_python = False
        for i in range(len(bindings)):
            self.natives[i] = (<Binding>bindings[i]).native
            self.calls_python |= self.natives[i].call == call_python
        self.engine.planner_use(self.planner, self.natives, <int>len(bindings))

    def clone(self):
        copy = Workspace.clone(self)
        copy.start(self.options, None)
        copy.use(self.functions)
        return copy

    cdef int prepare(self) noexcept:
        return 0  # there is no model to factorise until there is a plan

    def prepare_limits(self):
        pass

    def reset(self):
        self.engine.planner_reset(self.planner)

    def guess(self, const double[:, ::1] x, const double[:, ::1] u):
        self.engine.planner_guess(self.planner, &x[0, 0] if x is not None else NULL, &u[0, 0] if u is not None else NULL)

    cdef int run(self, const double *x0, double *u0) except -1:
        self.watch.wind()
        if self.calls_python:
            status = self.engine.planner_solve(self.planner, x0, u0)
        else:
            with nogil:
                status = self.engine.planner_solve(self.planner, x0, u0)
        self.watch.raise_error()
        return self.watch.outcome(status)

    cdef mpc_quality report(self, double *x, double *u) except *:
        """Raises whatever a Python function did in the last solve."""
        cdef mpc_quality quality = self.engine.planner_report(self.planner, x, u, &self.last_fault)
        if self.last_fault.stopped:
            (<Binding>self.bindings[self.last_fault.function]).raise_error()
        return quality

    cdef int solve_member(self, const double *x0, double *x, double *u, double *figures) except -1 nogil:
        with gil:
            self.reset()
            status = self.run(x0, u)
            return note_figures(self.report(x, u), status, figures)


cdef class PlannerLoop(Loop):
    """Its notes are the status and, if a function ended the solve, that one's name and stage."""

    cdef tuple notes(self, x0, double dual):
        cdef Planner planner = <Planner>self._workspace
        cdef mpc_fault fault = planner.last_fault
        culprit = (planner.functions[fault.function][0].name, fault.stage) if fault.function >= 0 else None
        return self._explain, self._status, culprit
