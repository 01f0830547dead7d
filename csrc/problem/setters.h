/* Checks a change and makes it, one field at a time. These are inline, so that a firmware's setter has only the code
 * of its own field. */
#ifndef MPC_SETTERS_H
#define MPC_SETTERS_H

#include "storage.h"

/* ---- checks.c. `constraint` is a group's MPC_CONSTRAINT_PARTS changes, of which firmware gives the first two. ---- */

MPC_API mpc_refusal mpc_check_numbers(mpc_check check, int count, const mpc_io *values);
MPC_API mpc_refusal mpc_check_weights(int size, mpc_values W, mpc_io *room);
MPC_API mpc_refusal mpc_check_constraint(const mpc_problem *p, int group, const mpc_change *constraint);

/* ---- setters.c. Each returns whether a value has changed, which for a constraint means more than its bounds. ---- */

MPC_API int mpc_put_weights(const mpc_storage *storage, mpc_values W);
MPC_API int mpc_put_constraint(const mpc_problem *p, int group, const mpc_change *constraint);

/* For the fields that make up the rows of one group: C and D; slope; offset, radius and center. */
MPC_API int mpc_put_matrix(const mpc_problem *p, int group, const mpc_storage *storage, mpc_values M);
MPC_API int mpc_put_offsets(const mpc_problem *p, const mpc_change *change, const mpc_storage *storage);

/* A weight or a price of less than this is none, as the inverse would overflow. */
MPC_INLINE int mpc_is_weightless(mpc_io weight) { return weight < MPC_BY_IO(1e-300, 1e-37); }

/* Whether a constraint with this soft and this price may give way, and costs nothing if it does. */
MPC_INLINE int mpc_is_free(mpc_io soft, mpc_io price)
{
    if (mpc_is_weightless(soft)) return mpc_is_weightless(price) || !mpc_io_is_finite(price);
    return mpc_is_weightless(price) && !mpc_io_is_finite(soft);
}

/* Otherwise a constraint's bounds are all that can be set. */
MPC_INLINE int mpc_sets_whole_constraints(void) { return MPC_HAS(HOST); }

/* The soft, the price or the stages of a constraint. Their entries are NULL if it has none. */
MPC_INLINE mpc_values mpc_part_of(const mpc_change *constraint, int field)
{
    const mpc_values none = {.entries = NULL, .stages = 1};
    return mpc_sets_whole_constraints() ? constraint[field - MPC_FIELD_lower].values : none;
}

/* Whether the layout has no use for a field, which must then be zero. */
MPC_INLINE int mpc_is_idle(const mpc_problem *p, int field)
{
    const mpc_shape shape = mpc_shape_of(mpc_qp_of(p));
    return field == MPC_FIELD_R_du ? !shape.rates : (field == MPC_FIELD_q || field == MPC_FIELD_r) && !shape.prices;
}

MPC_INLINE mpc_refusal mpc_check_any(mpc_check check, int height, int width, mpc_values values, mpc_io *room)
{
    const mpc_refusal refusal = mpc_check_numbers(check, values.stages * height * width, values.entries);
    return refusal || check != MPC_CHECK_WEIGHT ? refusal : mpc_check_weights(width, values, room);
}

MPC_INLINE int mpc_all_zero(int count, const mpc_io *values)
{
    for (int i = 0; i < count; i++)
        if (values[i] != 0) return 0;
    return 1;
}

MPC_INLINE mpc_refusal mpc_check_change(const mpc_problem *p, const mpc_change *change)
{
    const mpc_storage storage = mpc_storage_of(p, change->field, change->group);
    const mpc_values values = change->values;
    if (values.entries && !mpc_is_held(change)) {
        const mpc_refusal refusal = mpc_check_any(storage.check, storage.height, storage.width, values, p->room);
        if (refusal) return refusal;
        if (values.stages > 1 && !storage.varies) return MPC_NO_ROOM;
    }
    if (mpc_is_idle(p, change->field))
        return mpc_all_zero(values.stages * storage.height * storage.width, values.entries) ? MPC_ACCEPTED
                                                                                            : MPC_NO_ROOM;
    return change->field == MPC_FIELD_lower ? mpc_check_constraint(p, change->group, change) : MPC_ACCEPTED;
}

MPC_INLINE int mpc_put_plainly(const mpc_storage *storage, mpc_values values)
{
    const int step = values.stages > 1 ? storage->height * storage->width : 0;
    const int is_large = MPC_BATCHES && storage->width > 16; /* and so is best read in the order in which it lies */
    int changed = 0;
    if (storage->stages == 1)
        return mpc_replace_rows(storage->height, storage->width, values.entries, storage->width, storage->first,
                                storage->ld);
    for (int k = 0; k < storage->stages && is_large; k++)
        for (int i = 0; i < storage->height; i++)
            changed |= mpc_replace(storage->width, values.entries + k * step + i * storage->width,
                                   storage->first + k * storage->stride + i * storage->ld);
    for (int i = 0; i < storage->height && !is_large; i++)
        changed |= mpc_replace_rows(storage->stages, storage->width, values.entries + i * storage->width, step,
                                    storage->first + i * storage->ld, storage->stride);
    return changed;
}

/* With no values, it follows the model. */
MPC_INLINE int mpc_put_terminal(const mpc_problem *p, const mpc_storage *storage, mpc_values Qf)
{
    const int follows = !Qf.entries, followed = p->live->follows;
    p->live->follows = (char)follows;
    return (!follows && mpc_put_weights(storage, Qf)) || follows != followed;
}

/* A lower takes the other parts of its constraint with it. */
MPC_INLINE void mpc_put_change(const mpc_problem *p, const mpc_change *change)
{
    const mpc_storage storage = mpc_storage_of(p, change->field, change->group);
    int changed = 0, outdates = storage.outdates;
    if (mpc_is_idle(p, change->field)) return;
    switch (change->field) {
    case MPC_FIELD_Qf: changed = mpc_put_terminal(p, &storage, change->values); break;
    case MPC_FIELD_C:
    case MPC_FIELD_D:
        changed = change->values.entries && mpc_put_matrix(p, change->group, &storage, change->values);
        break;
    case MPC_FIELD_lower:
        changed = mpc_put_constraint(p, change->group, change);
        outdates = mpc_storage_of(p, MPC_FIELD_soft, change->group).outdates;
        break;
    case MPC_FIELD_slope:
        changed = mpc_put_plainly(&storage, change->values);
        if (changed)
            mpc_qp_of(p)->unchanged[mpc_qp_of(p)->groups[change->group].first + p->sizes[change->group] - 1] = 0;
        break;
    case MPC_FIELD_offset:
    case MPC_FIELD_radius:
    case MPC_FIELD_center: changed = mpc_put_offsets(p, change, &storage); break;
    default:
        changed = (storage.check == MPC_CHECK_WEIGHT ? mpc_put_weights(&storage, change->values)
                                                     : mpc_put_plainly(&storage, change->values));
    }
    if (change->field == MPC_FIELD_u_prev) mpc_count_runs(p, change->values.entries, 0);
    if (changed) p->live->dirty |= outdates;
}

#endif
