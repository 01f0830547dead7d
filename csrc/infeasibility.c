/* Farkas certificates. For a direction nu over the hard rows, every feasible y has nu'y <= support.
 * But nu'y = -(L'nu)'w, so if the support is negative, any feasible plan has |w| >= -support / |L'nu|. */
#include "kernels.h"

/* The inputs' effects on the rows must cancel to this share, or the limits are only hard to reach. */
#define CANCELS MPC_BY_PRECISION(1e-6, 1e-3)

/* By how many times the least feasible effort must exceed the current one. */
#define PROVEN MPC_BY_PRECISION(1e6, 1e3)
#define SUSPECTED MPC_BY_PRECISION(1e3, 1e1)

/* Bends nu to a direction in which the cone is bounded, and returns the largest nu'y over it. */
static mpc_real cone_support(mpc_cone cone, const mpc_real *y_free, mpc_real *nu)
{
    const mpc_real r = mpc_head_norm(cone, nu, NULL);
    mpc_real support = 0;
    nu[cone.last] = cone.ball ? -r : mpc_min(nu[cone.last], -r);
    for (int i = cone.first; i <= cone.last; i++) support -= nu[i] * y_free[i];
    return support;
}

/* Likewise for all the hard limits. */
static mpc_real support_of(const mpc_solver *s, mpc_dims n, mpc_real *nu)
{
    mpc_real support = 0;
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = 0; i < n.rows && s->row[i].kind == MPC_ROW_BOUNDED; i++) {
            const mpc_real bound = nu[at + i] > 0 ? s->high[at + i] : s->low[at + i];
            if (mpc_is_finite(bound) && s->softness[at + i] == 0) support += nu[at + i] * bound;
            else nu[at + i] = 0;
        }
        for (mpc_cone cone = MPC_BEFORE_CONES; mpc_next_cone(s, &cone);)
            support += cone_support(cone, s->y_free + at, nu + at);
    }
    return support;
}

/* |L'nu| without the feedback. Under feedback, input limits that cannot hold an unstable plant
 * look like a conflict, although they can always be kept. Sets *on_states if nu weighs any. */
static mpc_real open_loop_reach(mpc_solver *s, mpc_dims n, const mpc_real *nu, int *on_states)
{
    mpc_real squares = 0;
    mpc_row_forces(s, nu, NULL, s->adjoint);
    for (int k = n.N - 1; k >= 0; k--) {
        mpc_real *g = s->adjoint + k * n.sp, *w = s->stage[0];
        mpc_matvec(n.s, n.z, mpc_Ft(s, n, k), g + n.sp, g, g);
        mpc_matvec(n.u, n.u, mpc_gain(&s->factor, n, k) + mpc_gain_root(n), g + n.z, NULL, w);
        squares += mpc_dot(n.u, w, w);
        for (int i = 0; i < n.x; i++) *on_states |= g[i] != 0;
    }
    return mpc_sqrt(squares);
}

MPC_API mpc_conflict mpc_find_conflict(mpc_solver *s, mpc_real *nu)
{
    const mpc_dims n = mpc_dims_of(s);
    mpc_real margin = -support_of(s, n, nu), mass = 0;
    mpc_set_loose_tolerance(s);
    for (int i = 0; i < n.all_rows; i++) {
        margin -= mpc_abs(nu[i]) * s->tolerance[i] / 4;
        mass += mpc_abs(nu[i]) * s->reach[i];
    }
    if (!(margin > 0)) return MPC_NO_CONFLICT;

    mpc_hessian_times(s, s->move, s->damped, s->adjoint);
    const mpc_real effort = mpc_sqrt(mpc_abs(mpc_dot(n.trajectory, s->move, s->adjoint)));
    mpc_row_forces(s, nu, NULL, s->adjoint);
    mpc_backward(s, &s->factor, n.N - 1, s->adjoint, s->w);
    const mpc_real reach = mpc_sqrt(mpc_dot(n.all_inputs, s->w, s->w));
    if (!(reach <= CANCELS * mass && SUSPECTED * reach * effort <= margin)) return MPC_NO_CONFLICT;

    int on_states = 0;
    const int cancels = open_loop_reach(s, n, nu, &on_states) <= 10 * CANCELS * mass;
    if (cancels && PROVEN * reach * effort <= margin) return MPC_PROVEN_CONFLICT;
    return cancels || on_states ? MPC_SUSPECTED_CONFLICT : MPC_NO_CONFLICT;
}
