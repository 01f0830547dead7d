# The arrays that a problem is stated with: one slot for each keyword, and then one for each array of each constraint
# and of each cost.
# An update copies into a slot's spare array, which then changes places with its own. So a loop allocates nothing.


cdef struct Slot:
    int field, group
    Form form
    double fill
    bint lists_stages
    bint is_default  # it is known to hold its default
    bint lent  # a snapshot holds its array, which can then never be a spare
    bint touched  # by the update in hand, with values that differ


cdef enum:  # in place of a keyword's slot
    UNKNOWN = -1
    CONSTRAINTS = -2
    COSTS = -3

cdef dict keyword_slots = {mpc_keyword_table[i].name.decode(): i for i in range(MPC_KEYWORD_COUNT)}
keyword_slots |= {"constraints": CONSTRAINTS, "costs": COSTS}
cdef int U_PREV = keyword_slots["u_prev"]



def stated_of(list arrays, layout):
    """The keywords, from a snapshot of a workspace. Where there are rules, "runs" says how long each input has been so."""
    stated = {name: array for name, array in zip(keyword_slots, arrays[:MPC_KEYWORD_COUNT]) if array is not None or name == "Qf"}
    parts = iter(arrays[MPC_KEYWORD_COUNT:])
    for keyword, forms in (("constraints", layout.forms), ("costs", layout.cost_forms)):
        objects = []
        for kind, fixed, fields in forms:
            given = {field[0]: next(parts) for field in fields}
            if "stages" in given:
                given["stages"] = stages_marked(given["stages"])
            objects.append(kind(**dict(fixed), **given))
        stated[keyword] = tuple(objects)
    stated.update([("runs", runs) for runs in parts])
    return stated | ({"Qf": "infinite"} if layout.infinite else {})


cdef bint reads_inputs(tuple form) except -1:
    """For the form of a constraint or of a cost."""
    return dict(form[1]).get("inputs") is not None or "D" in [part[0] for part in form[2]]


cdef bint is_the_same(given, listed) except -1:
    """Whether `given` is plainly this checked number, or this tuple of them."""
    if given is listed:
        return True
    if type(listed) is not tuple:
        return (type(given) is int or type(given) is type(listed) is float) and type(listed) in (int, float) and given == listed
    if (type(given) is not list and type(given) is not tuple) or len(given) != len(listed):
        return False
    for i in range(len(listed)):
        if not is_the_same(given[i], listed[i]):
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
    cdef tuple forms, cost_forms  # the layout's
    cdef int count, first_of_costs
    cdef int *parts  # for each group, the slots of its MPC_CONSTRAINT_PARTS, or -1
    cdef bint filled  # by a first update
    cdef int *touched
    cdef int touched_count
    cdef mpc_change *changes
    cdef int change_count

    def __cinit__(self, layout):
        cdef int i, field, group, part, all_parts = MPC_CONSTRAINT_PARTS * len(layout.groups)
        N, nx, nu = layout.sizes
        self.forms, self.cost_forms = layout.forms, layout.cost_forms
        places = [(k.field, k.group, nx if k.group == MPC_STATE_BOUNDS else nu, False) for k in mpc_keyword_table[:MPC_KEYWORD_COUNT]]
        on_inputs = [is_on_inputs(name) for name in list(keyword_slots)[:MPC_KEYWORD_COUNT]]
        on_inputs += [reads_inputs(form) for form in self.forms + self.cost_forms for _ in form[2]]
        places += [place[1:] for form in self.forms for place in form[2]]
        self.first_of_costs = len(places)
        places += [place[1:] for form in self.cost_forms for place in form[2]]
        self.count = len(places)
        self.arrays, self.spares = [None] * self.count, [None] * self.count
        self.slots = <Slot *>PyMem_RawMalloc(self.count * sizeof(Slot))
        self.touched = <int *>PyMem_RawMalloc(self.count * sizeof(int))
        self.parts = <int *>PyMem_RawMalloc(all_parts * sizeof(int))
        self.changes = <mpc_change *>PyMem_RawMalloc((self.count + all_parts) * sizeof(mpc_change))
        if not self.slots or not self.touched or not self.parts or not self.changes:
            raise MemoryError()
        memset(self.parts, -1, all_parts * sizeof(int))
        for i, (field, group, size, is_round) in enumerate(places):
            self.slots[i] = Slot(
                field=field, group=group, form=form_of(field, nx, nu, size, is_round, N, on_inputs[i]),
                fill=mpc_field_table[field].fill,
                lists_stages=mpc_field_table[field].check == MPC_CHECK_STAGES, is_default=False, lent=False, touched=False)
            part = field - MPC_FIELD_lower
            if 0 <= part < MPC_CONSTRAINT_PARTS:
                self.parts[group * MPC_CONSTRAINT_PARTS + part] = i

    def __dealloc__(self):
        PyMem_RawFree(self.slots)
        PyMem_RawFree(self.touched)
        PyMem_RawFree(self.parts)
        PyMem_RawFree(self.changes)

    @cython.critical_section
    cdef list snapshot(self):
        """Later calls leave it as it is. A pickle takes one out of turn, so what changes the arrays is locked too."""
        cdef int i
        cdef list arrays = self.arrays[:]
        for i in range(self.count):
            self.slots[i].lent = True
        arrays[U_PREV] = filled(room_for(self.slots[U_PREV].form, 1, None), doubles(arrays[U_PREV]))  # each step writes it
        self.slots[U_PREV].lent = False
        return arrays

    cdef bint offer(self, int i, value) except -1:
        """Copy a value into its slot's spare. Returns whether it is in a usual form."""
        cdef Slot *slot = &self.slots[i]
        if value is not None:
            array = marked(value, slot.form, self.spares[i]) if slot.lists_stages else staged(value, slot.form, self.spares[i])
        elif slot.is_default:
            return True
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
        elif value is None and i != U_PREV:
            slot.is_default = not isnan(slot.fill)
        return True

    cdef bint offer_all(self, tuple names, PyObject **values) except -1:
        cdef int i, slot
        cdef bint usual
        for i in self.touched[:self.touched_count]:
            self.slots[i].touched = False
        self.touched_count = 0
        for i in range(len(names)):
            slot, value = keyword_slots.get(names[i], UNKNOWN), <object>values[i]
            if slot >= 0:
                usual = self.offer(slot, value)
            elif slot == CONSTRAINTS:
                usual = self.offer_objects(value, self.forms, MPC_KEYWORD_COUNT)
            else:
                usual = slot == COSTS and self.offer_objects(value, self.cost_forms, self.first_of_costs)
            if not usual:
                return False
        return True

    cdef bint offer_objects(self, objects, tuple forms, int slot) except -1:
        cdef int i
        cdef tuple form, part
        cdef dict given
        if objects is None:
            objects = ()
        elif type(objects) is not list and type(objects) is not tuple:
            objects = (objects,)
        for i in range(len(forms)):
            if len(objects) != len(forms):
                return False
            form, offered = <tuple>forms[i], objects[i]
            if type(offered) is not form[0]:
                return False
            given = offered.__dict__
            for part in <tuple>form[1]:
                if not is_the_same(given.get(part[0]), part[1]):
                    return False
            for part in <tuple>form[2]:
                if not self.offer(slot, given.get(part[0])):
                    return False
                slot += 1
        return len(objects) == len(forms)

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
        cdef const int *limit
        cdef const Slot *slot
        self.change_count = 0
        for i in self.touched[:self.touched_count]:
            slot = &self.slots[i]
            part = slot.field - MPC_FIELD_lower
            if not 0 <= part < MPC_CONSTRAINT_PARTS:
                self.note(slot.field, slot.group, i, offered)
                continue
            limit, first = self.parts + slot.group * MPC_CONSTRAINT_PARTS, 0
            while limit[first] < 0 or not self.slots[limit[first]].touched:
                first += 1
            if first == part:  # they go together, once
                for part in range(MPC_CONSTRAINT_PARTS):
                    self.note(MPC_FIELD_lower + part, slot.group, limit[part], offered)

    @cython.critical_section
    cdef int accept(self) except -1:
        cdef int i
        for i in self.touched[:self.touched_count]:
            self.arrays[i], self.spares[i] = self.spares[i], None if self.slots[i].lent else self.arrays[i]
            self.slots[i].lent = self.slots[i].is_default = False
        self.filled = True
        return 0

    @cython.critical_section
    cdef int replace(self, str name, array) except -1:
        """For a keyword that the core has set for itself."""
        self.arrays[keyword_slots[name]] = array
        return 0
