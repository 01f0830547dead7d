/* Puts checked values where they live, and notes which of them differ from what was there. */
#include "setters.h"

#include "../stages/cones.h"

#define LARGEST_RADIUS MPC_BY_PRECISION(1e100, 1e15) /* a row's value is finite, and is squared */
#define NO_WEIGHT MPC_REAL(1e30)                     /* a softness, should firmware give such a row bounds */

MPC_INLINE int replace_one(mpc_real *place, mpc_real value)
{
    const int differs = *place != value;
    *place = value;
    return differs;
}

MPC_API int mpc_put_weights(const mpc_home *home, mpc_values W)
{
    const int size = home->width;
    int changed = 0;
    for (int k = 0; k < home->stages; k++) {
        const mpc_io *from = mpc_stage_of(W, k, size * size);
        mpc_real *into = home->first + k * home->stride;
        for (int i = 0; i < size; i++) {
            for (int j = 0; j <= i; j++) {
                const mpc_real mean = (mpc_real)(from[i * size + j] / 2 + from[j * size + i] / 2);
                changed |= replace_one(into + i * home->ld + j, mean);
                into[j * home->ld + i] = mean;
            }
        }
    }
    return changed;
}

/* The nearest real to a bound that is not outside it. `side` is 1 for an upper bound, and -1 for a lower. */
static mpc_real round_inwards(mpc_io bound, int side)
{
    const mpc_real nearest = (mpc_real)bound;
    return (side > 0 ? (mpc_io)nearest > bound : (mpc_io)nearest < bound)
               ? MPC_NEXT(nearest, (mpc_real)-side * MPC_INFINITY)
               : nearest;
}

/* Bounds that clip an input are rounded inwards, so that it keeps them exactly. */
static void narrow_bounds(mpc_io lower, mpc_io upper, int clips, mpc_real *low, mpc_real *high)
{
    if (lower < -MPC_NARROW_RANGE) lower = -(mpc_io)INFINITY;
    if (upper > MPC_NARROW_RANGE) upper = (mpc_io)INFINITY;
    const int inwards = clips && round_inwards(lower, -1) <= round_inwards(upper, 1);
    *low = inwards ? round_inwards(lower, -1) : (mpc_real)lower;
    *high = inwards ? round_inwards(upper, 1) : (mpc_real)upper;
}

static int put_softness(const mpc_problem *p, int group, mpc_values soft)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    const mpc_group rows = mpc_qp_of(p)->groups[group];
    int changed = 0;
    for (int i = rows.first; i < rows.first + rows.count; i++) {
        mpc_real softness = 0;
        for (int k = 0; k < n.N; k++) {
            const mpc_io weight = mpc_stage_of(soft, k, p->sizes[group])[p->row[i].entry];
            const int none = mpc_is_weightless(weight) || (MPC_NARROWS && weight < 1 / MPC_NARROW_RANGE);
            if (k < soft.stages) softness = none ? NO_WEIGHT : (mpc_real)(1 / weight);
            changed |= replace_one(p->softness + k * n.rp + i, softness);
        }
    }
    return changed;
}

/* One side of row i at every stage, from entry j of values of this size. */
MPC_INLINE void put_side(mpc_dims n, mpc_values side, int size, int j, mpc_real *bounds)
{
    const int stride = side.stages > 1 ? size : 0;
    for (int k = 0; k < (mpc_has_stage_bounds() ? n.N : 1) && side.entries; k++)
        bounds[k * n.rp] = (mpc_real)side.entries[k * stride + j];
}

MPC_API int mpc_put_limit(const mpc_problem *p, int group, const mpc_change *limit)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const mpc_group rows = qp->groups[group];
    const mpc_values lower = limit[0].values, upper = limit[1].values, soft = limit[2].values;
    const int size = p->sizes[group], is_soft = soft.entries && rows.penalty != MPC_HARD;
    for (int i = rows.first; i < rows.first + rows.count; i++) {
        const int j = p->row[i].entry;
        if (is_soft || !mpc_is_held(limit)) put_side(n, lower, size, j, qp->lower + i);
        if (is_soft || !mpc_is_held(limit + 1)) put_side(n, upper, size, j, qp->upper + i);
        for (int k = 0; k < n.N && MPC_NARROWS; k++)
            narrow_bounds(mpc_stage_of(lower, k, size)[j], mpc_stage_of(upper, k, size)[j], i < mpc_input_rows(p),
                          qp->lower + k * n.rp + i, qp->upper + k * n.rp + i);
        for (int k = 0; k < n.N && is_soft; k++) {
            if (!mpc_is_weightless(mpc_stage_of(soft, k, size)[j])) continue;
            qp->lower[k * n.rp + i] = -MPC_INFINITY;
            qp->upper[k * n.rp + i] = MPC_INFINITY;
        }
    }
    return is_soft && put_softness(p, group, soft);
}

MPC_API int mpc_put_matrix(const mpc_problem *p, int group, const mpc_home *home, mpc_values M)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_group rows = qp->groups[group];
    int any = 0;
    for (int i = 0; i < rows.count; i++) {
        int changed = 0;
        for (int k = 0; k < home->stages; k++) {
            const mpc_io *from =
                mpc_stage_of(M, k, home->height * home->width) + p->row[rows.first + i].entry * home->width;
            changed |= mpc_replace(home->width, from, home->first + k * home->stride + i * home->ld);
        }
        if (changed) qp->unchanged[rows.first + i] = 0;
        any |= changed;
    }
    return any;
}

MPC_API int mpc_put_slope(const mpc_problem *p, int group, mpc_values slope)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const int first = qp->groups[group].first, last = first + qp->groups[group].count - 1;
    int any = 0;
    for (int k = 0; k < (mpc_shape_of(qp).varying_rows ? n.N : 1); k++) {
        const mpc_real axis = (mpc_real)*mpc_stage_of(slope, k, 1);
        for (int i = first; i <= last; i++) {
            mpc_real *entry = mpc_stated_row(p, n, k, i) + (mpc_looks_ahead(p, i) ? 0 : n.z) + p->row[i].entry;
            if (!replace_one(entry, i == last ? axis : (mpc_real)(axis > 0))) continue;
            qp->unchanged[i] = 0;
            any = 1;
        }
    }
    return any;
}

MPC_API int mpc_put_offsets(const mpc_problem *p, const mpc_change *change, const mpc_home *home)
{
    const int heads = p->sizes[change->group];
    int changed = 0;
    for (int k = 0; k < home->stages; k++) {
        const mpc_io *from = mpc_stage_of(change->values, k, home->width);
        mpc_real *offset = home->first + k * home->stride;
        if (change->field == MPC_FIELD_radius)
            changed |= replace_one(offset + heads, *from < (mpc_io)LARGEST_RADIUS ? (mpc_real)*from : LARGEST_RADIUS);
        else
            for (int i = 0; i < heads; i++) changed |= replace_one(offset + i, (mpc_real)-from[i]);
    }
    return changed;
}

MPC_API int mpc_put_changes(const mpc_problem *p, const mpc_change *changes, int count)
{
    for (int i = 0; i < count; i++)
        if (changes[i].field != MPC_FIELD_upper && changes[i].field != MPC_FIELD_soft) mpc_put_change(p, changes + i);
    const int by_rows = p->solver.iterate.factor.is->damped_by_rows ? MPC_NEW_ROWS | MPC_NEW_PENALTIES : 0;
    return ((p->live->news | p->solver.live->factor) & (MPC_NEW_FACTOR | by_rows)) != 0;
}

MPC_API void mpc_remember_input(const mpc_problem *p, const mpc_io *u)
{
    for (int j = 0; j < mpc_dims_of(mpc_qp_of(p)).u; j++) p->u_prev[j] = (mpc_real)u[j];
}

MPC_API void mpc_get_vector(const mpc_problem *p, mpc_field field, mpc_io *values)
{
    const mpc_home home = mpc_home_of(p, (int)field, 0);
    for (int k = 0; k < home.stages; k++)
        for (int j = 0; j < home.width; j++) *values++ = (mpc_io)home.first[k * home.stride + j];
}
