# Gives an array the leading axis of stages that the core's fields have.


cdef struct Form:
    int height  # 0 for a vector
    int width
    int horizon  # 0 if it cannot vary
    bint is_weight
    bint on_inputs  # its stages start now, so of N + 1 rows it is the last that is spare, and not the first


cdef object room_for(Form form, Py_ssize_t stages, spare):
    if spare is not None and length_of(spare) == stages:
        return spare
    return new_array(3, stages, form.height, form.width) if form.height else new_array(2, stages, form.width)


cdef object spread(const double *entries, int step, Form form, spare):
    """One stage of a vector or of a diagonal, from entries that are `step` apart."""
    cdef int i
    array = room_for(form, 1, spare)
    cdef double *out = doubles(array)
    if form.height:
        memset(out, 0, <size_t>form.width * form.width * sizeof(double))
    for i in range(form.width):
        out[i * (<Py_ssize_t>form.width + 1) if form.height else i] = entries[i * step]
    return array


cdef object staged(value, Form form, spare=None):
    """A copy, with one stage or the horizon's on a leading axis. It goes into `spare`, an earlier one, if that fits."""
    cdef double number
    cdef bint spreads = form.is_weight or not form.height
    if type(value) is float or type(value) is float64 or (type(value) is int and value.bit_length() < 1000):
        number = value
        return spread(&number, 0, form, spare) if spreads else None
    array = as_doubles(value)
    if array is None:
        return None

    cdef int rank = rank_of(array), stage_rank = 2 if form.height else 1
    cdef cnp.npy_intp *sizes = cnp.PyArray_DIMS(<cnp.ndarray>array)
    cdef const double *entries = doubles(array)
    cdef Py_ssize_t stages = 1, each = <Py_ssize_t>max(form.height, 1) * form.width
    if rank > stage_rank:
        prefetch(entries, form.horizon * each)
    if spreads and (rank == 0 or (rank == 1 and sizes[0] == form.width)):
        return spread(entries, rank, form, spare)
    if rank == 1 and spreads and form.width == 1:  # a number for each stage
        stages = sizes[0]
    elif rank == 1 and form.height == 1 and sizes[0] == form.width:  # a flat row
        pass
    elif not 0 <= rank - stage_rank <= 1 or sizes[rank - 1] != form.width:
        return None
    elif form.height and sizes[rank - 2] != form.height:
        return None
    elif rank > stage_rank:
        stages = sizes[0]
    if stages != 1:
        if not form.horizon or not 0 <= stages - form.horizon <= 1:
            return None
        if not form.on_inputs:
            entries += (stages - form.horizon) * each
        stages = form.horizon
    copy = room_for(form, stages, spare)
    memcpy(doubles(copy), entries, stages * each * sizeof(double))
    return copy


cdef object marked(indices, Form form, spare):
    """1 at each of these stages, and 0 at the others."""
    cdef Py_ssize_t k
    if cnp.PyArray_CheckExact(indices) and rank_of(indices) == 1:
        indices = indices.tolist()
    if type(indices) is not list and type(indices) is not tuple and type(indices) is not range:
        return None
    mask = room_for(form, form.horizon, spare)
    memset(doubles(mask), 0, form.horizon * sizeof(double))
    for index in indices:
        if type(index) is not int or not -form.horizon <= index < form.horizon:
            return None
        k = index
        doubles(mask)[k + form.horizon if k < 0 else k] = 1
    return mask


cdef object stages_marked(mask):
    """The reverse, with None for all of them."""
    return None if len(mask) == 1 and mask[0, 0] else tuple(np.flatnonzero(mask).tolist())


cdef inline mpc_values values_of(array) noexcept:
    cdef mpc_values values
    values.entries = NULL if array is None else doubles(array)
    values.stages = 1 if array is None else <int>length_of(array)
    return values
