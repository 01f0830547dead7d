# Passes arrays and functions to csrc/nonlinear.

cdef extern from "nonlinear/integrate.h" nogil:
    int memcmp(const void *, const void *, size_t)
    int MPC_DIFFERENCE_SPARE(int size, int columns)
    int MPC_NOISE_SPARE(int size, int columns)
    int mpc_measure_noise(const mpc_function *, int, int, const mpc_evaluation *, double *) noexcept
    int MPC_INTEGRATION_SPARE(int nx, int columns)
    int mpc_differentiate(const mpc_function *, int, int, int, const mpc_evaluation *, double *) noexcept
    int mpc_integrate(const mpc_function *, int, const mpc_evaluation *, int *, int, double *) noexcept


def bicycle_address(str name):
    cdef const mpc_engine *engine = chosen_engine("fastest")
    return {"kinematic": <size_t>engine.kinematic_bicycle, "dynamic": <size_t>engine.dynamic_bicycle}[name]


def fastest_kernels():
    return chosen_engine("fastest").name.decode()


def planner_length(mpc_shape shape, str kernels, mpc_planner_options options):
    return chosen_engine(kernels).planner_length(&shape, &options)


cdef int call_python(const void *context, const mpc_evaluation *e) noexcept with gil:
    cdef Binding binding = <Binding>context
    try:
        binding.call_back(e)
    except BaseException as error:
        binding.error = error
        return 1
    return 0


cdef class Binding:
    """A `Function` as an mpc_function. It keeps an exception until C has returned."""

    cdef mpc_function native
    cdef mpc_noise noise
    cdef object function, error
    cdef int nx, nu, parameters

    def __cinit__(self, function):
        cdef mpc_function *f = &self.native
        self.function, self.nx, self.nu, self.parameters = function, function.nx, function.nu, function.parameters
        f.size, f.differentiates, f.role, f.ahead, f.row = function.size, function.differentiates, function.role, not self.nu, function.row
        f.counted = values_of(function.counted).entries
        f.weight, f.target = values_of(function.weight), values_of(function.target)
        if function.ode:
            f.integrate, (f.dt, f.scheme, f.substeps) = <mpc_integrator>&mpc_integrate, function.ode
        if function.address is None:
            f.call, f.context, f.noise = call_python, <void *>self, &self.noise
        else:
            f.call, f.context = <mpc_call><size_t>function.address, doubles(function.table)

    cdef list arguments(self, const mpc_evaluation *e):
        cdef list arguments = [filled(new_array(1, self.nx), e.x)]
        if self.nu:
            arguments.append(filled(new_array(1, self.nu), e.u))
        if self.parameters:
            arguments.append(filled(new_array(1, self.parameters), e.p))
        return arguments

    cdef int call_back(self, const mpc_evaluation *e) except -1:
        result = self.function.value(*self.arguments(e))
        memcpy(e.value, doubles(result), self.native.size * sizeof(double))
        if e.jacobian:
            result = self.function.jacobian(*self.arguments(e))
            memcpy(e.jacobian, doubles(result), self.native.size * (self.nx + self.nu) * sizeof(double))
        return 0

    cdef int raise_error(self) except -1:
        error, self.error = self.error, None
        if error is not None:
            raise error
        return 0

    def evaluate(self, const double[::1] argument, double[::1] value, double[:, ::1] jacobian):
        """`argument` is x, u and p."""
        cdef int columns = self.nx + self.nu, mesh = 0
        cdef const double *x = &argument[0]
        cdef mpc_evaluation e
        memset(&e, 0, sizeof(e))
        e.x, e.u, e.p, e.value = x, x + self.nx, x + columns, &value[0]
        if jacobian is not None:
            e.jacobian = &jacobian[0, 0]
            if self.native.noise and not self.native.differentiates:
                spare = new_array(1, MPC_NOISE_SPARE(self.native.size, columns))
                mpc_measure_noise(&self.native, self.nx, columns, &e, doubles(spare))
                self.raise_error()
        if self.native.integrate:
            spare = new_array(1, MPC_INTEGRATION_SPARE(self.nx, columns))
            mpc_integrate(&self.native, columns, &e, &mesh, True, doubles(spare))
        else:
            spare = new_array(1, MPC_DIFFERENCE_SPARE(self.native.size, columns))
            mpc_differentiate(&self.native, self.native.size, self.nx, columns, &e, doubles(spare))
        self.raise_error()


cdef class Planner(Workspace):
    """A workspace, and a C planner that fills in its stage QP. Once it has a problem, call `start` and `use`."""

    cdef mpc_planner *planner
    cdef mpc_planner_options options
    cdef mpc_function *natives
    cdef list functions, bindings
    cdef object angles, every_p  # which has a row for each stage
    cdef readonly object p
    cdef public str method
    cdef bint calls_python
    cdef mpc_fault last_fault

    def __dealloc__(self):
        PyMem_RawFree(self.planner)
        PyMem_RawFree(self.natives)

    def start(self, mpc_planner_options options, Planner previous):
        self.options, self.every_p = options, np.zeros((self.shape.horizon, options.parameters))
        self.planner = <mpc_planner *>PyMem_RawMalloc(self.engine.planner_bytes(&self.shape, &options))
        if not self.planner:
            raise MemoryError()
        self.engine.planner_create(self.problem, &options, self.planner)
        if previous is not None:
            self.engine.planner_inherit(self.planner, previous.planner)

    cdef int set_parameters(self, p) except -1:
        """A new array that has been checked."""
        cdef int k, count = self.options.parameters
        if self.p is None or length_of(p) != length_of(self.p) or memcmp(doubles(p), doubles(self.p), length_of(p) * count * sizeof(double)):
            self.engine.planner_outdate(self.planner)
        with cython.critical_section(self):  # as a pickle reads it out of turn
            self.p = p
        for k in range(self.shape.horizon):
            memcpy(doubles(self.every_p) + k * count, doubles(p) + (k * count if length_of(p) > 1 else 0), count * sizeof(double))
        return 0

    def use(self, list functions, p, angles):
        cdef list bindings = [Binding(function) for function in functions]
        self.set_parameters(p)
        self.angles = np.array(angles, np.intc)
        cdef void *natives = PyMem_RawRealloc(self.natives, len(bindings) * sizeof(mpc_function))
        if not natives:
            raise MemoryError()
        self.natives, self.functions, self.bindings = <mpc_function *>natives, functions, bindings
        self.calls_python = False
        for i in range(len(bindings)):
            self.natives[i] = (<Binding>bindings[i]).native
            self.calls_python |= self.natives[i].call == call_python
        cdef mpc_functions used = mpc_functions(
            self.natives, <int>len(bindings), doubles(self.every_p), <const int *>doubles(self.angles), <int>len(angles), NULL)
        self.engine.planner_use(self.planner, &used)

    def clone(self):
        copy = Workspace.clone(self)
        copy.start(self.options, None)
        copy.use(self.functions, self.p, self.angles)
        return copy

    cdef int prepare(self) noexcept:
        return 0  # there is no model to factorise until there is a plan

    def prepare_constraints(self):
        pass

    def reset(self):
        self.engine.planner_reset(self.planner)

    def look_ahead(self):
        """As mpc_planner_prepare. The time limit is for solves."""
        cdef mpc_fault fault
        self.watch.wind()
        self.watch.deadline = INFINITY
        if self.calls_python:
            fault = self.engine.planner_prepare(self.planner)
        else:
            with nogil:
                fault = self.engine.planner_prepare(self.planner)
        self.watch.raise_error()
        if fault.stopped:
            (<Binding>self.bindings[fault.function]).raise_error()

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
        return status

    cdef mpc_quality report(self, double *x, double *u) except *:
        """Raises whatever a Python function did in the last solve."""
        cdef mpc_quality quality = self.engine.planner_report(self.planner, x, u, &self.last_fault)
        if self.last_fault.stopped:
            (<Binding>self.bindings[self.last_fault.function]).raise_error()
        return quality

    cpdef tuple methods_in(self, int bits):
        """The planner's own, and then those of its subproblems."""
        return (self.method, *reported_methods[bits])

    cdef int solve_member(self, const double *x0, double *x, double *u, double *figures) except -1 nogil:
        with gil:
            self.reset()
            status = self.run(x0, u)
            return note_figures(self.report(x, u), status, figures)

    cpdef multipliers(self):
        forces = new_array(2, self.shape.horizon, self.shape.rows)
        self.engine.planner_multipliers(self.planner, doubles(forces))
        return forces

    def gains(self, const double[::1] x0):
        """Solves from here, and returns that plan's gains, or None."""
        K, u0 = new_array(3, self.shape.horizon, self.shape.nu, self.shape.nx), new_array(1, self.shape.nu)
        found = not self.has_no_input(self.run(&x0[0], doubles(u0))) and self.engine.planner_gains(self.planner, doubles(K))
        self.report(NULL, NULL)
        return K if found else None


cdef class PlannerLoop(Loop):
    cdef public dict _own  # the keywords that the workspace does not hold as they were stated

    cdef bint take_usual(self, tuple names, PyObject **values) except -1:
        cdef Planner planner = <Planner>self._workspace
        if "p" not in names:
            return Loop.take_usual(self, names, values)
        cdef Py_ssize_t place = names.index("p")
        p = staged(<object>values[place], Form(0, planner.options.parameters, planner.shape.horizon, False, True))
        others = tuple([<object>values[i] for i in range(len(names)) if i != place])
        if not planner.options.parameters or p is None or finite_doubles(p) is None:
            return False
        if not Loop.take_usual(self, names[:place] + names[place + 1:], PySequence_Fast_ITEMS(others)):
            return False
        planner.set_parameters(p)
        return True

    cdef tuple notes(self, x0, double dual, x, u):
        """With the name and the stage of any function that ended the solve."""
        cdef Planner planner = <Planner>self._workspace
        cdef mpc_fault fault = planner.last_fault
        culprit = (planner.functions[fault.function].name, fault.stage) if fault.function >= 0 else None
        problem = planner.slots.snapshot(), planner.layout, self._own, planner.p, self._options
        return self._explain, *problem, self._status, culprit, x.copy(), u.copy(), planner.multipliers()
