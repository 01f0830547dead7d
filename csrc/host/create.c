/* Lays a problem out in the caller's block. */
#include <stdint.h>

#include "host.h"
#include "memory.h"

#define ALIGNMENT 64
#define MOST_ENTRIES 1e9 /* in any one array, so that indices fit an int */

static double aligned_size(double bytes) { return ALIGNMENT * ceil(bytes / ALIGNMENT); }

static char *aligned(void *memory) { return (char *)memory + (ALIGNMENT - (uintptr_t)memory % ALIGNMENT) % ALIGNMENT; }

static char *pointer_at(const mpc_problem *p, int slot)
{
    char *pointer;
    memcpy(&pointer, (const char *)p + slot, sizeof pointer);
    return pointer;
}

static void point_at(mpc_problem *p, const mpc_array *array, char *place)
{
    memcpy((char *)p + array->slot, &place, sizeof place);
    memcpy((char *)p + array->edit_slot, &place, sizeof place);
}

/* The core asks the C library for no string function. */
static int is_same_text(const char *a, const char *b)
{
    while (*a && *a == *b) a++, b++;
    return *a == *b;
}

static int is_derived(const mpc_array *array)
{
    return (array->life & (MPC_WORKING | MPC_SEEDED)) == MPC_WORKING && is_same_text(array->type, "mpc_real");
}

/* Points the arrays of p, unless that is NULL, into the block that it starts. Returns the size of that block. */
static double lay_out(mpc_shape shape, int planned, mpc_problem *p)
{
    mpc_array arrays[MPC_MOST_ARRAYS];
    const int count = mpc_list_arrays(shape, planned, MPC_WITH_ALL, 0, arrays);
    double used = aligned_size(sizeof *p);
    for (int derived = 0; derived < 2; derived++) {
        if (p) p->derived = (mpc_real *)(void *)((char *)p + (size_t)used);
        for (const mpc_array *array = arrays; array < arrays + count; array++) {
            if (array->host >= 0 || is_derived(array) != derived) continue;
            if (p) point_at(p, array, (char *)p + (size_t)used);
            used += aligned_size((array->count + MPC_OVERRUN) * array->entry_size);
        }
    }
    if (p) p->derived_end = (mpc_real *)(void *)((char *)p + (size_t)used);
    for (const mpc_array *array = arrays; array < arrays + count && p; array++) {
        if (array->host < 0) continue;
        char *place = pointer_at(p, arrays[array->host].slot) + array->offset * array->entry_size;
        point_at(p, array, place);
    }
    return used;
}

static mpc_shape with_pool(mpc_shape shape)
{
    if (!shape.pool) shape.pool = mpc_pool_size(shape);
    return shape;
}

MPC_API double mpc_bytes(const mpc_layout *layout)
{
    const mpc_shape shape = layout->shape;
    const double width = shape.nx + 2.0 * (shape.nu + shape.peaks + shape.rests) + 2 * MPC_OVERRUN;
    const double entries =
        (fmax(shape.horizon + 1.0, width)) * (width + shape.rows + shape.outputs) + width * shape.end_rows;
    if (entries > MOST_ENTRIES / 4) return entries * 8 * sizeof(mpc_real); /* a floor, and far too much */
    return lay_out(with_pool(shape), layout->planned, NULL) + ALIGNMENT;
}

/* The parts of the model and of the rows that only pick entries. */
static void put_ones(const mpc_problem *p)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = qp->n;
    for (int k = 0; k < (qp->shape.varying_model ? n.N : 1); k++) /* the input becomes the next stage's u_{k-1} */
        for (int j = 0; j < n.z - n.x; j++) MPC_EDIT(qp, Ft, mpc_Ft(qp, n, k))[(n.x + j) * n.sp + n.z + j] = 1;
    for (int k = 0; k < (qp->shape.varying_rows ? n.N : 1); k++) {
        for (int i = 0; i < n.rows; i++) {
            const mpc_row row = p->row[i];
            if (row.entry < 0 || row.reads > MPC_STATE) continue;
            mpc_real *entries = MPC_EDIT(p, rows, mpc_stated_row(p, n, k, i));
            entries[(row.reads == MPC_STATE ? 0 : n.z) + row.entry] = 1;
            if (row.reads == MPC_RATE) entries[n.x + row.entry] = -1;
        }
    }
}

/* Copies the next constants. Returns those that follow. */
static const mpc_io *put_reals(int count, const mpc_io *from, mpc_real *into)
{
    mpc_replace(count, from, into);
    return from + count;
}

/* A peak's rows have it subtracted, and its last row is the peak of the stage before. */
static void put_peak(const mpc_problem *p, int j)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = qp->n;
    const mpc_group rows = qp->groups[p->peak_groups[j]];
    for (int k = 0; k < n.N; k++) {
        for (int i = rows.first; i < rows.first + rows.count; i++) {
            mpc_real *entries = MPC_EDIT(p, rows, mpc_stated_row(p, n, k, i)) + qp->shape.nu + j;
            entries[mpc_looks_ahead(p, i) ? n.x : n.z] = -1;
            if (p->row[i].entry < 0) entries[n.x] = 1;
            qp->edit_upper[k * n.rp + i] = 0;
        }
    }
}

static const mpc_io *put_rules(const mpc_problem *p, const mpc_io *next)
{
    const mpc_decisions *d = &p->decisions;
    const mpc_shape shape = mpc_qp_of(p)->shape;
    for (mpc_rule *rule = d->edit_rules; rule < d->edit_rules + shape.rules; rule++, next += 6) {
        const mpc_rule given = {(int)next[0], (int)next[1], (int)next[2], (int)next[3], (int)next[4], (int)next[5]};
        *rule = given;
    }
    for (int i = 0; i < shape.horizon * shape.rules; i++) d->edit_holds[i] = *next++ != 0;
    for (int i = 0; i < shape.horizon * shape.nu; i++) d->edit_ruled[i] = *next++ != 0;
    for (int j = 0; j < shape.nu; j++) d->edit_rows[j] = (mpc_index)*next++, d->runs[j] = -MPC_LONG_RUN;
    return put_reals(shape.rule_values, put_reals(shape.nu, next, d->edit_origin), d->edit_values);
}

static void put_constants(const mpc_problem *p, const mpc_io *next)
{
    const mpc_dims n = mpc_qp_of(p)->n;
    const mpc_shape shape = mpc_qp_of(p)->shape;
    for (int j = 0; j < shape.peaks; j++) {
        p->edit_peak_groups[j] = (mpc_index)*next++;
        put_peak(p, j);
    }
    if (shape.rules) next = put_rules(p, next);
    for (int i = 0; i < mpc_stated_rows(p) && shape.rests; i++)
        next = put_reals(shape.rests, next, MPC_EDIT(p, rows, mpc_stated_row(p, n, 0, i)) + n.s - shape.rests);
    for (mpc_real *y = p->edit_end_outputs; y < p->end_outputs + shape.end_outputs * (2 * n.sp + 1); y++) {
        for (int row = 0; row < 2; row++, y += n.sp) /* neither reads u_{k-1} */
            next = put_reals(n.u, put_reals(n.x, next, y), y + n.z);
        *y = (mpc_real)*next++;
    }
}

MPC_API mpc_problem *mpc_create(const mpc_layout *layout, const mpc_settings *settings, int max_iter, void *memory)
{
    mpc_problem *p = (mpc_problem *)(void *)aligned(memory);
    mpc_qp *qp = &p->solver.iterate.factor.qp;
    memset(memory, 0, (size_t)mpc_bytes(layout));
    p->planned = layout->planned;
    qp->shape = with_pool(layout->shape);
    qp->n = mpc_measure_shape(qp->shape);
    lay_out(qp->shape, p->planned, p);

    for (int g = 0; g < qp->shape.groups; g++) {
        const mpc_group group = qp->edit_groups[g] = layout->groups[g];
        p->edit_sizes[g] = layout->sizes[g];
        for (int i = group.first; i < group.first + group.count; i++) {
            p->edit_row[i] = layout->rows[i];
            if (qp->shape.varying_rows && i < qp->shape.rows) qp->edit_varies[i] = (char)group.varies;
        }
    }
    for (int i = 0; i < qp->shape.costs; i++) p->edit_costs[i] = layout->costs[i];
    for (int i = 0; i < qp->n.all_rows; i++) {
        qp->edit_lower[i] = -MPC_INFINITY;
        qp->edit_upper[i] = MPC_INFINITY;
    }
    put_ones(p);
    put_constants(p, layout->constants);
    *p->solver.iterate.edit_settings = *settings;
    *p->solver.iterate.max_iter = max_iter;
    p->live->dirty = MPC_DIRTY_ALL;
    return p;
}

MPC_API mpc_problem *mpc_clone(const mpc_problem *p, void *memory)
{
    mpc_problem *copy = (mpc_problem *)(void *)aligned(memory);
    const mpc_shape shape = mpc_qp_of(p)->shape;
    memcpy(copy, p, (size_t)lay_out(shape, p->planned, NULL));
    lay_out(shape, p->planned, copy);
    mpc_reset(copy);
    return copy;
}

MPC_API void mpc_inherit(const mpc_problem *p, const mpc_problem *old, const mpc_index *old_row)
{
    mpc_inherit_guess(&p->solver.iterate, &old->solver.iterate, old_row);
    mpc_copy(mpc_fewer(mpc_qp_of(p)->n.z, mpc_qp_of(old)->n.z), old->start, p->start);
}

MPC_API void mpc_set_stop(const mpc_problem *p, const mpc_stop *stop) { *p->solver.iterate.stop = *stop; }

MPC_API mpc_index *mpc_runs(const mpc_problem *p) { return p->decisions.runs; }

MPC_API void mpc_get_progress(const mpc_problem *p, mpc_io *figures)
{
    figures[0] = (mpc_io)p->decisions.live->nodes;
    figures[1] = p->decisions.live->seeks_violation ? MPC_INFINITY : p->decisions.live->score;
    figures[2] = p->decisions.live->bound;
}

MPC_API void mpc_set_patience(const mpc_problem *p, int nodes) { p->decisions.live->patience = nodes; }

MPC_API void mpc_propose(const mpc_problem *p, const mpc_io *u, mpc_io bound)
{
    mpc_search_live *live = p->decisions.live;
    const int count = mpc_qp_of(p)->n.N * mpc_stated_inputs(p);
    if (u) mpc_replace(count, u, p->decisions.guess);
    else mpc_copy_exactly(count, p->decisions.inputs, p->decisions.guess);
    live->bound = mpc_max(live->bound, (mpc_real)bound);
    live->methods |= 1 << MPC_PROPOSAL;
    live->is_guessed = live->is_proposed = 1;
}

MPC_API void mpc_tabulate_sweeps(const mpc_problem *p) { mpc_tabulate(&p->solver.iterate); }

MPC_API int mpc_tabulate_responses(const mpc_problem *p)
{
    return mpc_find_all_responses(&p->solver.active_set, &p->solver.iterate);
}

MPC_API int mpc_describe(const mpc_problem *p, long features, const mpc_shape *other, mpc_array *arrays)
{
    const int settled = MPC_INCLUDES(features, MODEL) ? 0 : p->solver.iterate.factor.is->settled;
    const mpc_shape shape = other ? *other : mpc_qp_of(p)->shape;
    const int count = mpc_list_arrays(shape, p->planned, features, settled, arrays);
    for (int i = 0; i < count; i++) arrays[i].entries = pointer_at(p, arrays[i].slot);
    return count;
}
