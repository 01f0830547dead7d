# Takes arrays in the forms that a control loop gives them. Any other form is None here, for Python to look at.

# Entries that may be converted without a look at the memory limit.
cdef Py_ssize_t LONGEST_COPY = 1 << 24
cdef object float64 = np.float64


cdef extern from *:
    """
    #if defined(__GNUC__) || defined(__clang__)
    #define prefetch_line(address) __builtin_prefetch(address)
    #else
    #define prefetch_line(address) (void)(address)
    #endif
    """
    void prefetch_line(const void *) noexcept


cdef inline void prefetch(const double *entries, Py_ssize_t count) noexcept:
    """A loop's arrays have often left the cache, and this fetches their entries while their shapes are looked at."""
    cdef Py_ssize_t i
    for i in range(0, min(count, 256), 8):
        prefetch_line(entries + i)


cdef inline double *doubles(array) noexcept:
    return <double *>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline int rank_of(array) noexcept:
    return cnp.PyArray_NDIM(<cnp.ndarray>array)


cdef inline Py_ssize_t length_of(array) noexcept:
    return cnp.PyArray_DIM(<cnp.ndarray>array, 0)


cdef inline Py_ssize_t size_of(array) noexcept:
    return length_of(array) if rank_of(array) == 1 else cnp.PyArray_SIZE(<cnp.ndarray>array)


cdef inline object new_array(int rank, cnp.npy_intp first, cnp.npy_intp second=0, cnp.npy_intp third=0):
    cdef cnp.npy_intp[3] sizes = [first, second, third]
    return cnp.PyArray_SimpleNew(rank, sizes, cnp.NPY_DOUBLE)


cdef inline object filled(array, const double *entries):
    memcpy(doubles(array), entries, size_of(array) * sizeof(double))
    return array


cdef object as_doubles(value):
    """`value` as a contiguous array of doubles, which may be `value` itself."""
    if type(value) is list or type(value) is tuple:
        try:
            value = cnp.PyArray_FROM_O(value)
        except (ValueError, TypeError):
            return None
    elif not cnp.PyArray_CheckExact(value):
        return None
    prefetch(doubles(value), 16)
    if cnp.PyArray_TYPE(<cnp.ndarray>value) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>value):
        return value
    if not (cnp.PyArray_ISFLOAT(<cnp.ndarray>value) or cnp.PyArray_ISINTEGER(<cnp.ndarray>value)):
        return None
    if cnp.PyArray_SIZE(<cnp.ndarray>value) > LONGEST_COPY:
        return None
    return cnp.PyArray_FROM_OTF(value, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)


cdef object finite_doubles(value):
    """Likewise, if every entry is finite. Only an exponent of all ones carries into the sign bit."""
    cdef uint64_t bits, carries = 0
    cdef Py_ssize_t i
    array = as_doubles(value)
    if array is None:
        return None
    cdef const double *entries = doubles(array)
    for i in range(size_of(array)):
        memcpy(&bits, entries + i, sizeof(bits))
        carries |= (bits & 0x7FF0000000000000ULL) + 0x0010000000000000ULL
    return None if carries >> 63 else array


cdef struct Form:
    int height  # 0 for a vector
    int width
    int horizon  # 0 if it cannot vary
    bint is_weight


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
