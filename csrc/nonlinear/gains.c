/* The feedback about a plan: that of the exact Hessian, with the active rows held. */
#include "steps.h"

#define NL_HOLD MPC_BY_PRECISION(1e8, 1e3) /* the stiffening of an active row, over its firmness */

MPC_API int mpc_planner_gains(mpc_planner *p, mpc_io *K)
{
    const mpc_qp *qp = nl_qp(p);
    nl_give_up(p);
    p->damping = p->bend = 0;
    p->ready = 0;
    nl_relax(p, 0);
    if (!nl_linearise(p, NL_HESSIANS) || !nl_measure_firmness(p)) return 0;
    for (int i = 0; i < nl_dims(p).all_rows; i++) {
        const int active = (p->lambda[i] != 0 || qp->lower[i] == qp->upper[i]) && nl_factor(p)->row_scale[i] > 0;
        const mpc_real give = mpc_withstands(qp, i, mpc_abs(p->lambda[i])) ? 0 : nl_give(p)[i];
        p->stiffening[i] = active ? 1 / (give + 1 / (NL_HOLD * p->firmness[i])) : 0;
    }
    for (int quarters = 4; quarters >= 0; quarters--) { /* a plan that is not finished may be no minimum */
        nl_assemble(p, (mpc_real)quarters / 4, p->stiffening);
        if (mpc_has_cones(nl_iterate(p))) nl_bend_cones(p);
        if (!mpc_factorise_plainly(nl_factor(p), MPC_EPSILON)) continue;
        mpc_read_gains(nl_factor(p), nl_factor(p)->gains, K);
        return 1;
    }
    return 0;
}
