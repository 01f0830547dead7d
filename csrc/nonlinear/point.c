/* All that goes with a plan: its cost, its rows' values and its defects, and their derivatives. */
#include "steps.h"

#define NL_TURN MPC_REAL(6.283185307179586)

MPC_API mpc_real nl_turns(mpc_real angle)
{
    const mpc_real turns = mpc_clip(angle / NL_TURN, MPC_REAL(-1e9), MPC_REAL(1e9));
    return mpc_is_finite(angle) ? NL_TURN * (mpc_real)(long)(turns + (turns < 0 ? MPC_REAL(-0.5) : MPC_REAL(0.5))) : 0;
}

/* Sets the cost and its gradient, but for the functions' shares. */
static void nl_price_plan(mpc_planner *p, nl_point *point)
{
    const mpc_dims n = nl_dims(p);
    const mpc_shape shape = mpc_shape_of(nl_qp(p));
    const mpc_real *target = p->problem->target;
    mpc_real *error = p->scratch;
    VEC_FOR (i, n.trajectory) vec_store(error + i, vec_sub(vec_load(point->plan + i), vec_load(target + i)));
    for (int j = 0; j < n.z - n.x; j++) /* with u_ref_k taken from both, du is the errors' difference */
        for (int at = 0; at < n.N * n.sp; at += n.sp)
            error[at + n.x + j] = point->plan[at + n.x + j] - target[at + n.z + j];
    for (int i = 0; i < p->functions.angle_count; i++)
        for (int at = p->functions.angles[i]; at < n.trajectory; at += n.sp) error[at] -= nl_turns(error[at]);
    mpc_zero(n.x, error); /* x_0 costs nothing */
    nl_weigh(p, error, point->gradient);
    point->cost = mpc_dot(n.trajectory, error, point->gradient) / 2;
    for (int k = 0; k < n.N && (shape.prices || shape.costs); k++)
        for (int ahead = 0, at = k * n.sp; ahead < 2; ahead++, at += n.sp)
            point->cost += mpc_evaluate_costs(p->problem, k, ahead, point->plan + at, point->gradient + at);
}

MPC_API int nl_evaluate(mpc_planner *p, nl_point *point, nl_depth depth, int simulated)
{
    const mpc_dims n = nl_dims(p);
    if (depth < NL_JACOBIANS || !point->evaluated || p->options.outputs) {
        for (int j = 0; j < n.z - n.x; j++)
            for (int at = 0; at < n.N * n.sp; at += n.sp) point->plan[at + n.sp + n.x + j] = point->plan[at + n.z + j];
        point->evaluated = 0;
        if (!mpc_all_finite(n.trajectory, point->plan)) return 0;
        nl_row_changes(p, point->plan, 0, point->y);
        nl_price_plan(p, point);
    }
    if (nl_has_curvature() && depth == NL_SHEAR) mpc_zero(n.trajectory, p->shear);
    return point->evaluated = nl_call_functions(p, point, depth, simulated) && mpc_is_finite(point->cost);
}

/* Those that go with the Jacobians. A bound on a state needs no product, as it is a row of the model. */
static void nl_fill_rows(const mpc_planner *p)
{
    const mpc_qp *qp = nl_qp(p);
    const mpc_dims n = nl_dims(p);
    const mpc_group bounds = qp->groups[MPC_STATE_BOUNDS];
    for (int i = bounds.first; i < bounds.first + bounds.count; i++) {
        const mpc_real *from = qp->Ft + p->problem->row[i].entry * n.sp;
        mpc_real *row = qp->edit_Gt + i * n.sp;
        for (int k = 0; k < n.N; k++, from += n.z * n.sp, row += n.rows * n.sp) mpc_copy_stage(n.sp, from, row);
    }
    for (int i = 0; i < n.rows; i++)
        qp->unchanged[i] = i < bounds.first + bounds.count || !(mpc_looks_ahead(p->problem, i) || nl_is_function(p, i));
    mpc_fill_rows(p->problem, 0);
}

MPC_API int nl_linearise(mpc_planner *p, nl_depth depth)
{
    const mpc_dims n = nl_dims(p);
    if (depth == NL_HESSIANS) mpc_zero(n.trajectory * n.s, p->curvature);
    if (!nl_evaluate(p, &p->now, depth, 0)) return 0;
    if (depth == NL_HESSIANS) p->trust = 1;
    if (mpc_holds_each_F()) mpc_finish_dynamics(nl_qp(p));
    if (!mpc_is_composed()) nl_fill_rows(p);
    p->rows_at = -1;
    nl_measure_inputs(p);
    return 1;
}
