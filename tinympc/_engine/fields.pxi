# The core's table of fields, and its checks on their own.

cdef dict refusals = {
    MPC_NOT_FINITE: "not finite", MPC_TOO_LOW: "too low", MPC_ASYMMETRIC: "asymmetric", MPC_INDEFINITE: "indefinite",
    MPC_CROSSED: "crossed", MPC_OUT_OF_RANGE: "out of range", MPC_NO_ROOM: "no room",
}


def field_table():
    """For each field: its name, height, width, stages, check and lifetime as fields.h words them, and its default."""
    return [(*mpc_field_table[i].words.decode().split(), mpc_field_table[i].fill) for i in range(MPC_FIELD_COUNT)]


def keyword_table():
    """For each keyword: its field, and its group or -1."""
    return {keyword.name.decode(): (keyword.field, keyword.group) for keyword in mpc_keyword_table[:MPC_KEYWORD_COUNT]}


def is_on_inputs(str keyword):
    """Whether its stages are those of u_0..u_{N-1}, and not of x_1..x_N."""
    return keyword not in ("Q", "q") and not keyword.startswith("x_")


def option_table():
    return [mpc_option_table[i].decode() for i in range(MPC_OPTION_COUNT)]


cdef dict constants = {
    mpc_constant_table[i].name.decode(): mpc_constant_table[i].value for i in range(MPC_CONSTANT_COUNT)
}


def constant(str name):
    """The value of MPC_<name>, for those that table.h lists."""
    value = constants[name]
    return int(value) if abs(value) < 2**31 and value.is_integer() else value


def method_table():
    """For each mpc_method and mpc_searcher: its name in C, and the one that a solution reports."""
    return [tuple(mpc_method_table[i].decode().split()) for i in range(MPC_REPORTED_COUNT)]


# By mpc_status. Only firmware can end as full.
cdef dict coded_statuses = {constant(status.name): status for status in Status} | {MPC_FULL: Status.MAX_ITER}
cdef tuple statuses = tuple([coded_statuses[code] for code in range(len(coded_statuses))])
STATUSES = statuses

cdef tuple reported_methods = tuple([
    tuple([title for i, (_, title) in enumerate(method_table()) if bits >> i & 1]) for bits in range(1 << MPC_REPORTED_COUNT)
])


cdef inline Form form_of(int field, int nx, int nu, int entries, bint is_round, int horizon, bint on_inputs) noexcept:
    cdef const mpc_field_entry *entry = &mpc_field_table[field]
    cdef Form form
    form.height = 0 if entry.height == MPC_EXTENT_NONE else mpc_count_of(entry.height, nx, nu, entries, is_round)
    form.width = mpc_count_of(entry.width, nx, nu, entries, is_round)
    form.horizon = 0 if entry.staging == MPC_ONCE else horizon
    form.is_weight = entry.check == MPC_CHECK_WEIGHT
    form.on_inputs = on_inputs
    return form


def usual_form(int field, value, int height, int width, int horizon, bint on_inputs):
    """`value` with a leading axis, or None. A vector has no `height`, and what cannot vary has no `horizon`."""
    cdef Form form = Form(height, width, horizon, mpc_field_table[field].check == MPC_CHECK_WEIGHT, on_inputs)
    return staged(value, form)


def refusal(int field, cnp.ndarray stages not None, bint single=False):
    """Why the core would refuse this result of `usual_form`, or None."""
    cdef const mpc_engine *engine = mpc_single_engine() if single else mpc_fastest_engine()
    cdef int check = mpc_field_table[field].check, width = <int>cnp.PyArray_DIM(stages, rank_of(stages) - 1)
    cdef int height = <int>cnp.PyArray_DIM(stages, 1) if rank_of(stages) == 3 else 1
    stages = cnp.PyArray_GETCONTIGUOUS(stages)
    room = new_array(2, width + 1, width if check == MPC_CHECK_WEIGHT else 0)
    return refusals.get(engine.check_values(check, height, width, values_of(stages), doubles(room)))


def are_in_order(cnp.ndarray lower not None, cnp.ndarray upper not None):
    lower, upper = cnp.PyArray_GETCONTIGUOUS(lower), cnp.PyArray_GETCONTIGUOUS(upper)
    return not mpc_fastest_engine().check_order(<int>cnp.PyArray_DIM(lower, 1), values_of(lower), values_of(upper))
