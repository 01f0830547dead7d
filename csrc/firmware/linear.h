/* What generated firmware offers beyond a solve. Each setter returns 0, or else MPC_REFUSED and changes nothing. */
#ifndef MPC_FIRMWARE_LINEAR_H
#define MPC_FIRMWARE_LINEAR_H

#include "../problem/setters.h"

/* Whatever the device derives for itself is new at the first step, but for the terminal weight. */
enum { MPC_DIRTY_AT_FIRST = MPC_DIRTY_ALL & ~MPC_DIRTY_TAIL };

/* Only rates and switches use the previous input. */
MPC_INLINE void mpc_apply_input(const mpc_problem *p, const mpc_real *u)
{
    if (mpc_shape_of(mpc_qp_of(p)).rates) mpc_copy_exactly(mpc_stated_inputs(p), u, p->edit_u_prev);
    mpc_count_runs(p, u, 0);
}

/* The input becomes u_prev whatever the status, since firmware has to apply something. */
MPC_INLINE int mpc_step(const mpc_problem *p, const mpc_real *x0, mpc_real *u0)
{
    const mpc_status status = mpc_solve(p, x0, u0);
    mpc_remember_input(p, u0);
    p->live->reportable = 1;
    return (int)status;
}

MPC_INLINE int mpc_has_plan(const mpc_problem *p)
{
    const int status = p->live->status;
    return p->live->reportable && status != MPC_INFEASIBLE && status != MPC_NUMERICAL && status != MPC_UNBOUNDED;
}

/* Out: x and u, as for mpc_split_plan. Scratch: `plan`, a trajectory. */
MPC_INLINE int mpc_get_plan(const mpc_problem *p, mpc_real *plan, mpc_real *x, mpc_real *u)
{
    if (!mpc_has_plan(p)) return MPC_REFUSED;
    mpc_assemble_plan(p, plan);
    mpc_split_plan(mpc_dims_of(mpc_qp_of(p)), plan, x, u);
    return 0;
}

/* Where there is none, each figure is NaN. Either residual may be NULL. */
MPC_INLINE int mpc_give_quality(const mpc_problem *p, mpc_quality quality, mpc_real *cost, mpc_real *primal,
                                mpc_real *dual)
{
    const mpc_real missing = p->live->reportable ? 0 : MPC_REAL(NAN);
    if (cost) *cost = quality.cost + missing;
    if (primal) *primal = quality.primal + missing;
    if (dual) *dual = quality.dual + missing;
    return p->live->reportable ? 0 : MPC_REFUSED;
}

/* Scratch: `plan`, a trajectory; and `room`, as for mpc_judge_plan. */
MPC_HELPER mpc_quality mpc_get_quality(const mpc_problem *p, mpc_real *plan, mpc_real *room)
{
    const mpc_quality none = {.cost = 0};
    if (!p->live->reportable) return none;
    mpc_assemble_plan(p, plan);
    return mpc_judge_plan(p, plan, room);
}

MPC_INLINE mpc_change mpc_change_of(int field, int group, const mpc_real *entries, int stages)
{
    const mpc_change change = {.field = field, .group = group, .values = {.entries = entries, .stages = stages}};
    return change;
}

/* Unchecked. A reference that is not finite makes each step fail until it is replaced. */
MPC_INLINE int mpc_put_field(const mpc_problem *p, int field, int group, const mpc_real *values, int stages)
{
    const mpc_change change = mpc_change_of(field, group, values, stages);
    mpc_put_change(p, &change);
    return p->live->reportable = 0;
}

MPC_INLINE int mpc_refuses_field(const mpc_problem *p, int field, int group, const mpc_real *values, int stages)
{
    const mpc_change change = mpc_change_of(field, group, values, stages);
    return mpc_check_change(p, &change) != MPC_ACCEPTED;
}

MPC_INLINE int mpc_set_field(const mpc_problem *p, int field, int group, const mpc_real *values, int stages)
{
    if (mpc_refuses_field(p, field, group, values, stages)) return MPC_REFUSED;
    return mpc_put_field(p, field, group, values, stages);
}

/* A matrix that is NULL stays as it is. */
MPC_INLINE int mpc_set_rows(const mpc_problem *p, int group, const mpc_real *C, const mpc_real *D, int stages)
{
    if (mpc_refuses_field(p, MPC_FIELD_C, group, C, stages) || mpc_refuses_field(p, MPC_FIELD_D, group, D, stages))
        return MPC_REFUSED;
    mpc_put_field(p, MPC_FIELD_C, group, C, stages);
    return mpc_put_field(p, MPC_FIELD_D, group, D, stages);
}

/* Likewise a side. An entry that has no row can have no finite bound. */
MPC_HELPER int mpc_set_bounds(const mpc_problem *p, int group, const mpc_real *lower, const mpc_real *upper, int stages)
{
    const mpc_change constraint[2] = {mpc_change_of(MPC_FIELD_lower, group, lower, stages),
                                      mpc_change_of(MPC_FIELD_upper, group, upper, stages)};
    if (mpc_check_constraint(p, group, constraint)) return MPC_REFUSED;
    mpc_put_constraint(p, group, constraint);
    return p->live->reportable = 0;
}

/* For a build that has room for tables, once. */
MPC_INLINE void mpc_warm_up(const mpc_problem *p)
{
    const mpc_solver *solver = &p->solver;
    if (mpc_prepare(p)) return;
    mpc_prepare_constraints(p);
    mpc_tabulate(&solver->iterate);
    MPC_ONLY(ACTIVE_SET, mpc_find_all_responses(&solver->active_set, &solver->iterate));
}

/* Does now what the next step would have to. */
MPC_INLINE int mpc_catch_up(const mpc_problem *p)
{
    if (mpc_prepare(p)) return MPC_NUMERICAL;
    mpc_prepare_constraints(p);
    return 0;
}

#endif
