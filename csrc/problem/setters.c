/* Puts checked values where they live, and notes which of them differ from what was there. */
#include "setters.h"

MPC_INLINE int replace_one(mpc_real *place, mpc_real value)
{
    const int differs = *place != value;
    *place = value;
    return differs;
}

MPC_API int mpc_put_weights(const mpc_storage *storage, mpc_values W)
{
    const int size = storage->width;
    int changed = 0;
    for (int k = 0; k < storage->stages; k++) {
        const mpc_io *from = mpc_stage_of(W, k, size * size);
        mpc_real *into = storage->first + k * storage->stride;
        for (int i = 0; i < size; i++) {
            for (int j = 0; j <= i; j++) {
                const mpc_real mean = (mpc_real)(from[i * size + j] / 2 + from[j * size + i] / 2);
                changed |= replace_one(into + i * storage->ld + j, mean);
                into[j * storage->ld + i] = mean;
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

MPC_INLINE void lift(const mpc_qp *qp, int entry)
{
    qp->edit_lower[entry] = -MPC_INFINITY;
    qp->edit_upper[entry] = MPC_INFINITY;
}

/* Entry j of stage k of a soft or a price. */
MPC_INLINE mpc_io cost_of(mpc_values values, int k, int size, int j)
{
    return values.entries ? mpc_stage_of(values, k, size)[j] : (mpc_io)INFINITY;
}

/* Sets softness and price. Lifts the rows that cost nothing to break; firmware may yet give them bounds. */
static int put_penalties(const mpc_problem *p, int group, mpc_values soft, mpc_values price)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const mpc_group rows = qp->groups[group];
    const int is_round = rows.set != MPC_INTERVAL, size = is_round ? 1 : p->sizes[group];
    int changed = 0;
    for (int i = rows.first; i < rows.first + rows.count; i++) {
        const int j = is_round ? 0 : p->row[i].entry;
        mpc_real softness = 0, charge = 0;
        const int first = mpc_first_stage(n, i);
        for (int k = first, at = mpc_entry_of(n, k, i), is_free = 0; k < n.N; k++, at += n.rp) {
            if (k == first || k < mpc_more(soft.stages, price.stages)) {
                const mpc_io weight = cost_of(soft, k, size, j), asked = cost_of(price, k, size, j);
                const int priced = mpc_io_is_finite(asked), squared = mpc_io_is_finite(weight);
                const int none =
                    squared ? mpc_is_weightless(weight) || (MPC_NARROWS && weight < 1 / MPC_NARROW_RANGE) : priced;
                softness = none ? MPC_NO_WEIGHT : (mpc_real)(1 / weight);
                charge = priced && softness > 0 ? (mpc_real)(asked < MPC_NARROW_RANGE ? asked : MPC_NARROW_RANGE) : 0;
                is_free = mpc_is_free(weight, asked);
            }
            changed |= replace_one(p->edit_softness + at, softness) | replace_one(qp->edit_price + at, charge);
            if (is_free) lift(qp, at);
        }
    }
    return changed;
}

/* Sets lifted. A cone or a ball that costs nothing to break is lifted too. */
static int put_stages(const mpc_problem *p, int group, const mpc_change *constraint)
{
    const mpc_shape shape = mpc_shape_of(mpc_qp_of(p));
    const mpc_values stages = mpc_part_of(constraint, MPC_FIELD_stages);
    const mpc_values soft = mpc_part_of(constraint, MPC_FIELD_soft), price = mpc_part_of(constraint, MPC_FIELD_price);
    const int is_round = mpc_qp_of(p)->groups[group].set != MPC_INTERVAL;
    int changed = 0;
    for (int k = 0; k < shape.horizon; k++) {
        const int is_free = is_round && mpc_is_free(cost_of(soft, k, 1, 0), cost_of(price, k, 1, 0));
        changed |= replace_one(p->edit_lifted + k * shape.groups + group,
                               (mpc_real)(is_free || cost_of(stages, k, 1, 0) == 0));
    }
    return changed && is_round;
}

/* One side of row i at every stage, from entry j of values of this size. */
MPC_INLINE void put_side(mpc_dims n, int i, mpc_values side, int size, int j, mpc_real *bounds)
{
    const int stride = side.stages > 1 ? size : 0;
    bounds += mpc_entry_of(n, 0, i);
    for (int k = mpc_first_stage(n, i); k < (mpc_has_stage_bounds() ? n.N : 1) && side.entries; k++)
        bounds[k * n.rp] = (mpc_real)side.entries[k * stride + j];
}

/* Puts the sides that are new, or both if the stages at which they hold may be. */
MPC_INLINE void put_bounds(const mpc_problem *p, int group, const mpc_change *constraint, int afresh)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const mpc_group rows = qp->groups[group];
    const mpc_values lower = constraint[0].values, upper = constraint[1].values;
    const int size = p->sizes[group];
    for (int i = rows.first; i < rows.first + rows.count; i++) {
        const int j = p->row[i].entry;
        if (afresh || !mpc_is_held(constraint)) put_side(n, i, lower, size, j, qp->edit_lower);
        if (afresh || !mpc_is_held(constraint + 1)) put_side(n, i, upper, size, j, qp->edit_upper);
        for (int k = mpc_first_stage(n, i); k < n.N && MPC_NARROWS; k++)
            narrow_bounds(mpc_stage_of(lower, k, size)[j], mpc_stage_of(upper, k, size)[j], i < mpc_input_rows(p),
                          qp->edit_lower + mpc_entry_of(n, k, i), qp->edit_upper + mpc_entry_of(n, k, i));
    }
    for (int k = mpc_first_stage(n, rows.first); k < n.N && p->lifted && group >= MPC_FIRST_CONSTRAINT; k++)
        for (int i = 0; i < rows.count && p->lifted[k * mpc_shape_of(qp).groups + group] != 0; i++)
            lift(qp, mpc_entry_of(n, k, rows.first + i));
}

MPC_API int mpc_put_constraint(const mpc_problem *p, int group, const mpc_change *constraint)
{
    const mpc_group rows = mpc_qp_of(p)->groups[group];
    const int gives = mpc_sets_whole_constraints() && rows.penalty != MPC_HARD;
    const int restaged = mpc_part_of(constraint, MPC_FIELD_stages).entries &&
                         (rows.set != MPC_INTERVAL || !constraint[MPC_CONSTRAINT_PARTS - 1].held);
    const int changed = restaged && put_stages(p, group, constraint);
    if (rows.set == MPC_INTERVAL) put_bounds(p, group, constraint, gives || restaged);
    mpc_mark_dirty(&p->solver, 0);
    return (gives && put_penalties(p, group, mpc_part_of(constraint, MPC_FIELD_soft),
                                   mpc_part_of(constraint, MPC_FIELD_price))) ||
           changed;
}

MPC_API int mpc_put_matrix(const mpc_problem *p, int group, const mpc_storage *storage, mpc_values M)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_group rows = qp->groups[group];
    int any = 0;
    for (int i = 0; i < rows.count && p->row[rows.first + i].entry >= 0; i++) {
        int changed = 0;
        for (int k = 0; k < storage->stages; k++) {
            const mpc_io *from =
                mpc_stage_of(M, k, storage->height * storage->width) + p->row[rows.first + i].entry * storage->width;
            changed |= mpc_replace(storage->width, from, storage->first + k * storage->stride + i * storage->ld);
        }
        if (changed) qp->unchanged[rows.first + i] = 0;
        any |= changed;
    }
    return any;
}

MPC_API int mpc_put_offsets(const mpc_problem *p, const mpc_change *change, const mpc_storage *storage)
{
    const int heads = p->sizes[change->group];
    const mpc_io sign = change->field == MPC_FIELD_center ? -1 : 1;
    int changed = 0;
    for (int k = 0; k < storage->stages; k++) {
        const mpc_io *from = mpc_stage_of(change->values, k, storage->width);
        mpc_real *offset = storage->first + k * storage->stride;
        if (change->field == MPC_FIELD_radius)
            changed |=
                replace_one(offset + heads, *from < (mpc_io)MPC_LARGEST_RADIUS ? (mpc_real)*from : MPC_LARGEST_RADIUS);
        else
            for (int i = 0; i < heads; i++) changed |= replace_one(offset + i, (mpc_real)(sign * from[i]));
    }
    return changed;
}

MPC_API int mpc_put_changes(const mpc_problem *p, const mpc_change *changes, int count)
{
    for (int i = 0; i < count; i++)
        if (changes[i].field <= MPC_FIELD_lower || changes[i].field >= MPC_FIELD_lower + MPC_CONSTRAINT_PARTS)
            mpc_put_change(p, changes + i);
    const int by_rows = p->solver.iterate.factor.is->regularised_by_rows ? MPC_DIRTY_ROWS | MPC_DIRTY_PENALTIES : 0;
    return ((p->live->dirty | p->solver.live->factor) & (MPC_DIRTY_FACTOR | by_rows)) != 0;
}

MPC_API void mpc_remember_input(const mpc_problem *p, const mpc_io *u)
{
    for (int j = 0; j < mpc_stated_inputs(p) && p->edit_u_prev; j++) p->edit_u_prev[j] = (mpc_real)u[j];
    mpc_count_runs(p, u, 1);
}

MPC_API void mpc_get_vector(const mpc_problem *p, mpc_field field, mpc_io *values)
{
    const mpc_storage storage = mpc_storage_of(p, (int)field, 0);
    for (int k = 0; k < storage.stages; k++)
        for (int j = 0; j < storage.width; j++) *values++ = (mpc_io)storage.first[k * storage.stride + j];
}
