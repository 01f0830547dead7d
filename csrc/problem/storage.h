/* The table of fields, read for one problem: each field's sizes, and where it lives. */
#ifndef MPC_STORAGE_H
#define MPC_STORAGE_H

#include "problem.h"

/* `stages` blocks `stride` apart, each of `height` runs of `width` reals, `ld` apart. */
typedef struct {
    mpc_real *first; /* NULL if the build has no such array, or holds it constant */
    int stride, ld;
    int height, width; /* as stated; a constraint holds only the entries that have rows */
    int stages;        /* that are held */
    int varies;        /* they may differ */
    mpc_check check;
    int outdates;
} mpc_storage;

MPC_INLINE int mpc_holds_each_stage(mpc_shape shape, mpc_staging staging)
{
    switch (staging) {
    case MPC_ONCE: return 0;
    case MPC_AS_MODEL: return shape.varying_model;
    case MPC_AS_WEIGHTS: return shape.varying_weights;
    case MPC_AS_ROWS: return shape.varying_rows;
    case MPC_AS_BOUNDS: return mpc_has_stage_bounds();
    default: return 1;
    }
}

MPC_INLINE mpc_storage mpc_storage_of(const mpc_problem *p, int field, int group)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const mpc_shape shape = mpc_shape_of(qp);
    const int of_cost = field >= MPC_FIELD_cost_C, is_round = !of_cost && qp->groups[group].set != MPC_INTERVAL;
    const int first = of_cost ? p->costs[group].first : qp->groups[group].first;
    const int entries = of_cost ? p->costs[group].count : p->sizes[group];
    mpc_staging staging = MPC_ONCE;
    mpc_storage storage = {.first = NULL};

#define QP solver.iterate.factor.qp
#define STORAGE(array, offset, between_stages, between_rows) \
    storage.first = p->array ? p->array + (offset) : NULL; \
    storage.stride = between_stages; \
    storage.ld = between_rows;
#define READ_FIELD(name, rows, columns, stages, kind, fill, lifetime, dirty, place) \
    case MPC_FIELD_##name: \
        storage.height = mpc_count_of(MPC_EXTENT_##rows, n.x, shape.nu, entries, is_round); \
        storage.width = mpc_count_of(MPC_EXTENT_##columns, n.x, shape.nu, entries, is_round); \
        storage.check = MPC_CHECK_##kind; \
        storage.outdates = dirty; \
        staging = MPC_##stages; \
        place break;

    switch (field) {
        MPC_FIELDS(READ_FIELD)
    default: break;
    }
#undef READ_FIELD
#undef STORAGE
#undef QP

    storage.stages = mpc_holds_each_stage(shape, staging) ? n.N : 1;
    if (staging == MPC_AS_ROWS && mpc_has_end_rows(n) && first >= n.rows) { /* which follow the last stage's */
        if (storage.first) storage.first += (storage.stages - 1) * storage.stride;
        storage.stages = 1;
    }
    storage.varies = storage.stages > 1 && (staging != MPC_AS_ROWS || qp->groups[group].varies);
    return storage;
}

/* Stage k of values that have `size` entries at each. */
MPC_INLINE const mpc_io *mpc_stage_of(mpc_values values, int k, int size)
{
    return values.entries + (values.stages > 1 ? k * size : 0);
}

#endif
