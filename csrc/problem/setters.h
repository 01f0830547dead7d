/* Checks a change and makes it, one field at a time. These are inline, so that a firmware's setter has only the code
 * of its own field. */
#ifndef MPC_SETTERS_H
#define MPC_SETTERS_H

#include "homes.h"

/* In single precision, a larger number is refused or else stands for infinity. This leaves room for sums. */
#define MPC_NARROW_RANGE ((mpc_io)1e30)

/* ---- checks.c. `limit` is a group's lower, upper and soft. ---- */

MPC_API mpc_refusal mpc_check_numbers(mpc_check check, int count, const mpc_io *values);
MPC_API mpc_refusal mpc_check_weights(int size, mpc_values W, mpc_io *room);
MPC_API mpc_refusal mpc_check_limit(const mpc_problem *p, int group, const mpc_change *limit);

/* ---- setters.c. Each returns whether a value has changed, which for a limit means its softness. ---- */

MPC_API int mpc_put_weights(const mpc_home *home, mpc_values W);
MPC_API int mpc_put_limit(const mpc_problem *p, int group, const mpc_change *limit);

/* For the fields that make up the rows of one group: C and D; slope; radius and center. */
MPC_API int mpc_put_matrix(const mpc_problem *p, int group, const mpc_home *home, mpc_values M);
MPC_API int mpc_put_slope(const mpc_problem *p, int group, mpc_values slope);
MPC_API int mpc_put_offsets(const mpc_problem *p, const mpc_change *change, const mpc_home *home);

/* A soft limit with less weight than this is none, as the inverse would overflow. */
MPC_INLINE int mpc_is_weightless(mpc_io weight) { return weight < MPC_BY_IO(1e-300, 1e-37); }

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
    const mpc_home home = mpc_home_of(p, change->field, change->group);
    const mpc_values values = change->values;
    if (values.entries && !mpc_is_held(change)) {
        const mpc_refusal refusal = mpc_check_any(home.check, home.height, home.width, values, p->room);
        if (refusal) return refusal;
        if (values.stages > 1 && !home.varies) return MPC_NO_ROOM;
    }
    if (change->field == MPC_FIELD_R_du && !mpc_shape_of(mpc_qp_of(p)).rates)
        return mpc_all_zero(values.stages * home.height * home.width, values.entries) ? MPC_ACCEPTED : MPC_NO_ROOM;
    return change->field == MPC_FIELD_lower ? mpc_check_limit(p, change->group, change) : MPC_ACCEPTED;
}

MPC_INLINE int mpc_put_plainly(const mpc_home *home, mpc_values values)
{
    int changed = 0;
    for (int k = 0; k < home->stages; k++) {
        const mpc_io *from = mpc_stage_of(values, k, home->height * home->width);
        for (int i = 0; i < home->height; i++)
            changed |= mpc_replace(home->width, from + i * home->width, home->first + k * home->stride + i * home->ld);
    }
    return changed;
}

/* With no values, it follows the model. */
MPC_INLINE int mpc_put_terminal(const mpc_problem *p, const mpc_home *home, mpc_values Qf)
{
    const int follows = !Qf.entries, followed = p->live->follows;
    p->live->follows = (char)follows;
    return (!follows && mpc_put_weights(home, Qf)) || follows != followed;
}

/* A lower takes its upper and its soft with it. */
MPC_INLINE void mpc_put_change(const mpc_problem *p, const mpc_change *change)
{
    const mpc_home home = mpc_home_of(p, change->field, change->group);
    int changed = 0, outdates = home.outdates;
    switch (change->field) {
    case MPC_FIELD_Qf: changed = mpc_put_terminal(p, &home, change->values); break;
    case MPC_FIELD_C:
    case MPC_FIELD_D:
        changed = change->values.entries && mpc_put_matrix(p, change->group, &home, change->values);
        break;
    case MPC_FIELD_lower:
        changed = mpc_put_limit(p, change->group, change);
        outdates = mpc_home_of(p, MPC_FIELD_soft, change->group).outdates;
        break;
    case MPC_FIELD_slope: changed = mpc_put_slope(p, change->group, change->values); break;
    case MPC_FIELD_radius:
    case MPC_FIELD_center: changed = mpc_put_offsets(p, change, &home); break;
    default:
        changed = (home.check == MPC_CHECK_WEIGHT ? mpc_put_weights(&home, change->values)
                                                  : mpc_put_plainly(&home, change->values));
    }
    if (changed) p->live->news |= outdates;
}

#endif
