# The arrays that a problem is stated with: one slot for each keyword, and then one for each array of each constraint.
# An update copies into a slot's spare array, which then changes places with its own. So a loop allocates nothing.


cdef struct Slot:
    int field, group
    Form form
    double fill
    bint lent  # a snapshot holds its array, which can then never be a spare
    bint touched  # by the update in hand, with values that differ


cdef dict keyword_slots = {mpc_keyword_table[i].name.decode(): i for i in range(MPC_KEYWORD_COUNT)}
cdef int U_PREV = keyword_slots["u_prev"]

# The slots of each of the first groups' lower, upper and soft, or -1.
cdef int[MPC_FIRST_CONSTRAINT][3] bound_slots
memset(bound_slots, -1, sizeof(bound_slots))
for _slot in keyword_slots.values():
    if mpc_keyword_table[_slot].group >= 0:
        bound_slots[mpc_keyword_table[_slot].group][mpc_keyword_table[_slot].field - MPC_FIELD_lower] = _slot


def stated_of(list arrays, layout):
    """The keywords, from a snapshot of the slots."""
    parts, constraints = iter(arrays[MPC_KEYWORD_COUNT:]), []
    for kind, _, _, fixed, fields in layout.forms:
        constraints.append(kind(**dict(fixed), **{name: next(parts) for name, _ in fields}))
    stated = {name: array for name, array in zip(keyword_slots, arrays) if array is not None or name == "Qf"}
    return stated | {"constraints": tuple(constraints)} | ({"Qf": "infinite"} if layout.infinite else {})


cdef bint lists_the_same(given, listed) except -1:
    """Whether `given` is plainly these indices."""
    if listed is None or (type(given) is not list and type(given) is not tuple):
        return given is None and listed is None
    if len(given) != len(listed):
        return False
    for i in range(len(listed)):
        if type(given[i]) is not int or given[i] != listed[i]:
            return False
    return True


cdef bint are_equal(a, b) noexcept:
    if a is None or b is None:
        return a is b
    return length_of(a) == length_of(b) and not memcmp(doubles(a), doubles(b), cnp.PyArray_NBYTES(<cnp.ndarray>a))


@cython.final
cdef class Slots:
    cdef Slot *slots
    cdef list arrays, spares
    cdef tuple forms  # the layout's
    cdef int count
    cdef bint filled  # by a first update
    cdef int *touched
    cdef int touched_count
    cdef mpc_change *changes
    cdef int change_count

    def __cinit__(self, layout):
        cdef int i
        N, nx, nu = layout.sizes
        places = [(k.field, k.group, nx if k.group == MPC_STATE_BOUNDS else nu) for k in mpc_keyword_table[:MPC_KEYWORD_COUNT]]
        places += [(field, group, size) for _, group, size, _, fields in layout.forms for _, field in fields]
        self.forms, self.count = layout.forms, len(places)
        self.arrays, self.spares = [None] * self.count, [None] * self.count
        self.slots = <Slot *>PyMem_RawMalloc(self.count * sizeof(Slot))
        self.touched = <int *>PyMem_RawMalloc(self.count * sizeof(int))
        self.changes = <mpc_change *>PyMem_RawMalloc((self.count + MPC_FIRST_CONSTRAINT) * sizeof(mpc_change))
        if not self.slots or not self.touched or not self.changes:
            raise MemoryError()
        for i, (field, group, size) in enumerate(places):
            self.slots[i] = Slot(field, group, form_of(field, nx, nu, size, N), mpc_field_table[field].fill, False, False)

    def __dealloc__(self):
        PyMem_RawFree(self.slots)
        PyMem_RawFree(self.touched)
        PyMem_RawFree(self.changes)

    cdef list snapshot(self):
        """Later calls leave it as it is."""
        cdef int i
        cdef list arrays = self.arrays.copy()
        for i in range(self.count):
            self.slots[i].lent = True
        arrays[U_PREV] = filled(room_for(self.slots[U_PREV].form, 1, None), doubles(arrays[U_PREV]))  # each step writes it
        self.slots[U_PREV].lent = False
        return arrays

    cdef bint offer(self, int i, value) except -1:
        """Copy a value into its slot's spare. Returns whether it is in a usual form."""
        cdef Slot *slot = &self.slots[i]
        if value is not None:
            array = staged(value, slot.form, self.spares[i])
        elif not isnan(slot.fill):
            array = spread(&slot.fill, 0, slot.form, self.spares[i])
        else:
            array = None
        if array is None and not (value is None and slot.field == MPC_FIELD_Qf):
            return False
        self.spares[i] = array
        if not self.filled or not are_equal(array, self.arrays[i]):
            slot.touched = True
            self.touched[self.touched_count] = i
            self.touched_count += 1
        return True

    cdef bint offer_all(self, dict data) except -1:
        cdef int i
        for i in self.touched[:self.touched_count]:
            self.slots[i].touched = False
        self.touched_count = 0
        for name, value in data.items():
            slot = keyword_slots.get(name)
            if not (self.offer(slot, value) if slot is not None else name == "constraints" and self.offer_limits(value)):
                return False
        return True

    cdef bint offer_limits(self, constraints) except -1:
        cdef int i, slot = MPC_KEYWORD_COUNT
        cdef tuple form, part
        cdef dict given
        if constraints is None:
            constraints = ()
        elif type(constraints) is not list and type(constraints) is not tuple:
            constraints = (constraints,)
        for i in range(len(self.forms)):
            if len(constraints) != len(self.forms):
                return False
            form, constraint = <tuple>self.forms[i], constraints[i]
            if type(constraint) is not form[0]:
                return False
            given = constraint.__dict__
            for part in <tuple>form[3]:
                if not lists_the_same(given[part[0]], part[1]):
                    return False
            for part in <tuple>form[4]:
                if not self.offer(slot, given[part[0]]):
                    return False
                slot += 1
        return len(constraints) == len(self.forms)

    cdef void note(self, int field, int group, int i, bint offered) noexcept:
        cdef mpc_change *change = &self.changes[self.change_count]
        self.change_count += 1
        change.field, change.group = field, max(group, 0)
        change.held = i < 0 or not self.slots[i].touched
        if i < 0:
            change.values = values_of(None)
        else:
            change.values = values_of(self.spares[i] if offered and self.slots[i].touched else self.arrays[i])

    cdef void list_changes(self, bint offered) noexcept:
        """Set `changes` for the touched slots: to what was offered, or else back to what they hold."""
        cdef int i, part, first
        cdef int[3] limit
        cdef const Slot *slot
        self.change_count = 0
        for i in self.touched[:self.touched_count]:
            slot = &self.slots[i]
            part = slot.field - MPC_FIELD_lower
            if not 0 <= part < 3:
                self.note(slot.field, slot.group, i, offered)
                continue
            for first in range(3):
                limit[first] = bound_slots[slot.group][first] if i < MPC_KEYWORD_COUNT else i - part + first
            first = 0
            while not self.slots[limit[first]].touched:
                first += 1
            if first == part:  # the three go together, once
                for part in range(3):
                    self.note(MPC_FIELD_lower + part, slot.group, limit[part], offered)

    cdef int accept(self) except -1:
        cdef int i
        for i in self.touched[:self.touched_count]:
            self.arrays[i], self.spares[i] = self.spares[i], None if self.slots[i].lent else self.arrays[i]
            self.slots[i].lent = False
        self.filled = True
        return 0

    cdef int replace(self, str name, array) except -1:
        """For a keyword that the core has set for itself."""
        self.arrays[keyword_slots[name]] = array
        return 0
