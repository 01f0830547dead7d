/* Takes the damping out of a plan, by moving its centre until the plan is there. */
#include "solver.h"

/* The centre is final once it moves by the first share of the plan: the force left is smaller again by the damping.
 * Rounding may stir it more, so the second share will do once it no longer moves steadily one way. */
#define CENTRED MPC_BY_PRECISION(1e-4, 3e-5)
#define NEARLY_CENTRED MPC_BY_PRECISION(1e-4, 1e-3)

MPC_API int mpc_recentre(const mpc_solver *solver, mpc_centring *centring)
{
    const mpc_iterate *s = &solver->iterate;
    const mpc_dims n = mpc_sizes(s);
    /* The plan may be zero, so its size has a floor. */
    mpc_real size = MPC_REAL(1e-6) * centring->size, change = 0, agreement = 0;
    for (int k = 0; k < n.N; k++) {
        for (int a = k ? 0 : n.z; a < n.s; a++) {
            const int i = k * n.sp + a;
            const mpc_real plan = mpc_planned(s, i), step = plan - solver->centre[i];
            size = mpc_max(size, s->factor.damping[a] *
                                     (plan * plan + MPC_REAL(1e-6) * s->factor.free[i] * s->factor.free[i]));
            change = mpc_max(change, s->factor.damping[a] * step * step);
            agreement += s->factor.damping[a] * step * (plan - solver->last_plan[i]);
        }
    }
    const mpc_real share = agreement > 0 ? CENTRED : NEARLY_CENTRED;
    if (change <= share * share * size) return 1;

    /* Along a direction that is flatter than the damping the centre creeps, so it gathers momentum there. */
    centring->run = change > centring->change / 100 && agreement > 0 ? centring->run + 1 : 0;
    centring->change = change;
    centring->size = mpc_max(centring->size, size);
    const mpc_real momentum = (mpc_real)centring->run / (mpc_real)(centring->run + 2);
    for (int k = 0; k < n.N; k++) {
        for (int a = 0, i = k * n.sp; a < n.sp; a++, i++) {
            const mpc_real plan = mpc_planned(s, i);
            solver->centre[i] = plan + momentum * (plan - solver->last_plan[i]);
            solver->last_plan[i] = plan;
            s->factor.adjoint[i] = -s->factor.damping[a] * solver->centre[i];
        }
    }
    mpc_zero(n.sp, s->factor.adjoint + n.N * n.sp);
    mpc_backward(&s->factor, s->factor.gains, NULL, s->factor.adjoint, s->w);
    if (mpc_stages(s)->live->affine) mpc_axpy(n.all_inputs, 1, s->factor.feedforward, s->w);
    return 0;
}
