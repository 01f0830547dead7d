/* Takes the damping out of a plan, by moving its centre until the plan is there. */
#include "solver.h"

/* The centre is final once it moves by the first share of the plan: the force left is smaller again by the damping.
 * Rounding may stir it more, so the second share will do once it no longer moves steadily one way. */
#define CENTRED MPC_BY_PRECISION(1e-4, 3e-5)
#define NEARLY_CENTRED MPC_BY_PRECISION(1e-4, 1e-3)

#define CREEPING 3 /* slow moves in a row */
/* Of the limits' correction over the plan, before the damping is eased. */
#define MOST_THROW MPC_BY_PRECISION(1e7, 300)

/* Where there are prices, the plan must also be at rest by what they have at stake. A large plan may still be far from
 * the limit that will stop it, and one that they hold at zero has no size of its own. */
static mpc_real size_that_counts(const mpc_iterate *s, mpc_real size)
{
    if (!mpc_has_prices(mpc_stages(s)) || !(s->factor.stakes[MPC_STAKE] > 0)) return size;
    const mpc_real stake = s->factor.stakes[MPC_STAKE];
    return mpc_clip(stake, MPC_BY_PRECISION(1e-16, 1e-2) * size, mpc_max(size, MPC_BY_PRECISION(1e-6, 1e-1) * stake));
}

MPC_API int mpc_recentre(const mpc_solver *solver, mpc_centring *centring)
{
    const mpc_iterate *s = &solver->iterate;
    const mpc_dims n = mpc_sizes(s);
    mpc_complete_inputs(s);
    /* The plan may be zero, so its size has a floor. */
    mpc_vec sizes = vec_all(MPC_REAL(1e-6) * centring->size), changes = vec_all(0), agreements = vec_all(0);
    VEC_FOR (a, n.s) {
        const mpc_vec damping = vec_load(s->factor.damping + a);
        mpc_vec weight = vec_if_within(n.z - a, vec_all(0), damping); /* z_0 is given */
        if (!vec_any_above(damping, vec_all(0))) continue;
        for (int i = a; i < n.N * n.sp; i += n.sp, weight = damping) {
            const mpc_vec plan = mpc_planned(s, i), step = vec_sub(plan, vec_load(solver->centre + i));
            const mpc_vec free = vec_mul(vec_all(MPC_REAL(1e-3)), vec_load(s->factor.free + i));
            const mpc_vec pull = vec_mul(weight, step);
            sizes = vec_max(sizes, vec_mul(weight, vec_fma(plan, plan, vec_mul(free, free))));
            changes = vec_max(changes, vec_mul(pull, step));
            agreements = vec_fma(pull, vec_sub(plan, vec_load(solver->last_plan + i)), agreements);
        }
    }
    const mpc_real size = vec_largest(sizes), change = vec_largest(changes), agreement = vec_sum(agreements);
    const mpc_real share = agreement > 0 ? CENTRED : NEARLY_CENTRED;
    if (change <= share * share * size_that_counts(s, size)) return 1;

    /* Along a direction that is flatter than the damping the centre creeps, so it gathers momentum there. */
    centring->run = change > centring->change / 100 && agreement > 0 ? centring->run + 1 : 0;
    centring->change = change;
    centring->size = mpc_max(centring->size, size);
    centring->rounds++;
    const mpc_real momentum = (mpc_real)centring->run / (mpc_real)(centring->run + 2);
    VEC_FOR (i, n.trajectory) {
        const mpc_vec plan = mpc_planned(s, i), step = vec_sub(plan, vec_load(solver->last_plan + i));
        vec_store(solver->centre + i, vec_fma(vec_all(momentum), step, plan));
        vec_store(solver->last_plan + i, plan);
        if (mpc_has_prices(mpc_stages(s))) vec_store(solver->ray + i, step);
    }
    return 0;
}

MPC_API void mpc_aim_at_centre(const mpc_solver *solver)
{
    const mpc_iterate *s = &solver->iterate;
    const mpc_dims n = mpc_sizes(s);
    mpc_zero(n.trajectory, s->factor.adjoint);
    mpc_add_damping(&s->factor, -1, solver->centre, s->factor.adjoint);
    mpc_backward(&s->factor, s->factor.gains, NULL, s->factor.adjoint, s->w);
    if (mpc_stages(s)->live->affine) mpc_axpy(n.all_inputs, 1, s->factor.feedforward, s->w);
}

MPC_API int mpc_is_overdamped(const mpc_solver *solver, const mpc_centring *centring)
{
    const mpc_iterate *s = &solver->iterate;
    const mpc_dims n = mpc_sizes(s);
    mpc_real size = s->factor.stakes[MPC_HOLD];
    int eases = 0;
    if (centring->run < CREEPING) return 0;
    for (int j = 0; j < n.u; j++) {
        const mpc_real damping = s->factor.damping[n.z + j];
        eases |= damping == mpc_least_damping(&s->factor, j);
        for (int at = n.z + j; at < n.N * n.sp; at += n.sp)
            size = mpc_max(size, damping * solver->last_plan[at] * solver->last_plan[at]);
    }
    return eases && (!s->live->limited || mpc_strongest_force(s) <= MOST_THROW * mpc_sqrt(size));
}
