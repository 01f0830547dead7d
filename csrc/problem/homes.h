/* The table of fields, read for one problem: each field's sizes, and where it lives. */
#ifndef MPC_HOMES_H
#define MPC_HOMES_H

#include "problem.h"

/* `stages` blocks `stride` apart, each of `height` runs of `width` reals, `ld` apart. */
typedef struct {
    mpc_real *first; /* NULL if the build has no such array, or holds it constant */
    int stride, ld;
    int height, width; /* as stated; a limit holds only the entries that have rows */
    int stages;        /* that are held */
    int varies;        /* they may differ */
    mpc_check check;
    int outdates;
} mpc_home;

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

MPC_INLINE mpc_home mpc_home_of(const mpc_problem *p, int field, int group)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const mpc_shape shape = mpc_shape_of(qp);
    const int of_cost = field >= MPC_FIELD_cost_C, is_round = !of_cost && qp->groups[group].set != MPC_INTERVAL;
    const int first = of_cost ? p->costs[group].first : qp->groups[group].first;
    const int entries = of_cost ? p->costs[group].count : p->sizes[group];
    mpc_staging staging = MPC_ONCE;
    mpc_home home = {.first = NULL};

#define QP solver.iterate.factor.qp
#define HOME(array, offset, between_stages, between_rows) \
    home.first = p->array ? p->array + (offset) : NULL; \
    home.stride = between_stages; \
    home.ld = between_rows;
#define READ_FIELD(name, rows, columns, stages, kind, fill, lifetime, news, place) \
    case MPC_FIELD_##name: \
        home.height = mpc_count_of(MPC_EXTENT_##rows, n.x, n.u, entries, is_round); \
        home.width = mpc_count_of(MPC_EXTENT_##columns, n.x, n.u, entries, is_round); \
        home.check = MPC_CHECK_##kind; \
        home.outdates = news; \
        staging = MPC_##stages; \
        place break;

    switch (field) {
        MPC_FIELDS(READ_FIELD)
    default: break;
    }
#undef READ_FIELD
#undef HOME
#undef QP

    home.stages = mpc_holds_each_stage(shape, staging) ? n.N : 1;
    home.varies = home.stages > 1 && (staging != MPC_AS_ROWS || qp->groups[group].varies);
    return home;
}

/* Stage k of values that have `size` entries at each. */
MPC_INLINE const mpc_io *mpc_stage_of(mpc_values values, int k, int size)
{
    return values.entries + (values.stages > 1 ? k * size : 0);
}

#endif
