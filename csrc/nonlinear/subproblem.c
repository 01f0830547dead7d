/* The stage QP of a step of SQP, measured from the plan: the defects are its drift, and the rows' values go into its
 * bias. */
#include "steps.h"

/* The inputs' own constraints stay hard, as they are linear. */
MPC_API void nl_relax(mpc_planner *p, mpc_real penalty)
{
    const mpc_dims n = nl_dims(p);
    mpc_copy(n.all_rows, p->problem->softness, nl_give(p));
    for (int at = 0; at < n.all_rows && penalty > 0; at += n.rp)
        for (int i = at; i < at + n.rows; i++)
            if (nl_give(p)[i] == 0 && !nl_qp(p)->unrelaxable[i - at]) nl_give(p)[i] = 1 / (penalty * p->firmness[i]);
    mpc_finish_penalties(nl_qp(p));
}

static void nl_pose(mpc_planner *p, const mpc_real *defect)
{
    const mpc_qp *qp = nl_qp(p);
    const mpc_dims n = nl_dims(p);
    mpc_copy(n.trajectory, defect, qp->drift);
    mpc_shift_rows(p->problem, defect + n.sp, n.sp, p->offset, qp->bias);
    qp->live->affine = 1;
    mpc_mark_dirty(&p->problem->solver, 0);
    mpc_find_feedforward(nl_factor(p));
    mpc_zero(n.z, qp->start);
}

MPC_API void nl_pose_step(mpc_planner *p, int chord)
{
    const mpc_dims n = nl_dims(p);
    if (!chord) mpc_adopt_factor(&p->problem->solver);
    mpc_copy(n.trajectory, p->now.gradient, nl_qp(p)->gradient);
    if (chord) mpc_axpy(n.trajectory, 1, p->shear, nl_qp(p)->gradient);
    mpc_copy(n.all_rows, p->lambda, nl_iterate(p)->lambda);
    nl_iterate(p)->live->warm = 1;
    mpc_copy(n.all_rows, p->now.y, p->offset);
    nl_pose(p, p->now.defect);
}

/* Those are rows that no input can move. The core's own tolerance is tighter. A whole step forgives them any violation,
 * so that the others stay hard. */
MPC_API int nl_pose_forgiven(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    const mpc_real *y = p->sqp.whole ? nl_factor(p)->y_free : p->now.y;
    mpc_real *violation = p->dy;
    int any = 0;
    for (int i = 0; i < n.all_rows; i++) {
        violation[i] = nl_factor(p)->row_scale[i] == 0 && nl_give(p)[i] == 0 ? nl_excess_in(p, y, i) : 0;
        any |= violation[i] != 0;
    }
    if (!any || (!p->sqp.whole && nl_row_error(p, violation) > 1)) return 0;
    mpc_axpy(n.all_rows, -1, violation, p->offset);
    nl_pose(p, p->now.defect);
    return 1;
}

/* It has the errors that the whole step, in `trial`, has left. The difference bends the search along the model and the
 * constraints, which a straight line would leave at a price that hides its gain. */
MPC_API void nl_pose_correction(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_axpy(n.trajectory, 1, p->now.defect, p->trial.defect);
    for (int i = 0; i < n.all_rows; i++) p->offset[i] += p->trial.y[i] - p->now.y[i] - p->dy[i];
    nl_pose(p, p->trial.defect);
}

MPC_API mpc_status nl_solve_subproblem(mpc_planner *p, mpc_real *step)
{
    const mpc_solver *solver = &p->problem->solver;
    const mpc_status status = mpc_timed(nl_iterate(p), mpc_optimise(solver, 0, 0));
    p->methods |= nl_iterate(p)->live->ran;
    if (nl_iterate(p)->live->ran >> MPC_INTERIOR_POINT & 1) /* in firmware, it has written over the responses */
        solver->live->method |= MPC_DIRTY_FACTOR;
    mpc_read_plan(nl_iterate(p), step);
    return status;
}

MPC_API void nl_read_multipliers(mpc_planner *p)
{
    if (nl_iterate(p)->live->constrained) mpc_copy(nl_dims(p).all_rows, nl_iterate(p)->lambda, p->lambda);
    else mpc_zero(nl_dims(p).all_rows, p->lambda);
}

MPC_API mpc_real nl_read_step(mpc_planner *p, int chord)
{
    const mpc_qp *qp = nl_qp(p);
    const mpc_dims n = nl_dims(p);
    nl_read_multipliers(p);
    nl_row_changes(p, p->step, 1, p->dy);
    mpc_copy(n.trajectory, p->now.gradient, p->slope);
    nl_add_multipliers(p, p->slope);
    mpc_hessian_times(qp, mpc_hessian_of(qp), p->step, p->costate);
    mpc_real size = mpc_abs(mpc_dot(n.trajectory, p->step, p->costate));
    for (int i = 0; i < n.all_rows && mpc_is_soft(qp); i++)
        if (p->lambda[i] != 0 && nl_give(p)[i] > 0) size += p->dy[i] * p->dy[i] / nl_give(p)[i];
    mpc_axpy(n.trajectory, 1, p->slope, p->costate);
    if (chord) mpc_axpy(n.trajectory, 1, p->shear, p->costate);
    nl_find_costates(p, 1, p->costate);
    return size;
}
