/* The Riccati factorisation of the cost over the horizon. */
#include "factor.h"

#include "../stages/cones.h"

#define SETTLED MPC_BY_PRECISION(1e-13, 2e-6)
#define MOST_ATTEMPTS 8 /* each with more damping */

/* Stages 0..k all take the gain of stage k, which moves to the front with those after it. */
static void settle(const mpc_factor *f, int k)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    f->is->settled = k;
    mpc_copy((n.N - k) * n.gain, f->gains + k * n.gain, f->gains);
}

/* Rewrites a cone's rows in the directions that diagonalise Omega: the head less its normal part, then that part less
 * the axis. */
static void turn_cone(const mpc_factor *f, mpc_cone cone, const mpc_real *normal, mpc_real *Gt)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *along = f->qp.stage1;
    mpc_matvec(n.s, cone.last - cone.first, Gt + cone.first * n.sp, normal + cone.first, NULL, along);
    for (int i = cone.first; i < cone.last; i++) mpc_axpy(n.sp, -normal[i], along, Gt + i * n.sp);
    mpc_axpy(n.sp, -1, along, Gt + cone.last * n.sp);
}

/* W_k + damping, in matrix3 unless it is W_k itself. */
static const mpc_real *damped_weights(const mpc_factor *f, int k)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const mpc_real *W = mpc_W(&f->qp, n, mpc_hessian_of(&f->qp), k);
    if (!mpc_is_damped(f)) return W;
    mpc_copy(n.sp * n.s, W, f->matrix3);
    for (int i = 0; i < n.s; i++) f->matrix3[i * n.sp + i] += f->damping[i];
    return f->matrix3;
}

/* W_k + damping + G' Omega G, likewise. */
static const mpc_real *penalised_weights(const mpc_factor *f, int k, const mpc_real *curvature, const mpc_real *normal)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const mpc_real *Gt = mpc_Gt(&f->qp, n, k);
    mpc_real *rows = f->loaded0, *weighted = f->loaded1, *W = f->matrix3;
    if (normal && mpc_shape_of(&f->qp).cones) {
        mpc_copy(n.sp * n.rows, Gt, rows);
        MPC_FOR_CONES (cone, &f->qp)
            if (curvature[cone.last] > 0) turn_cone(f, cone, normal, rows);
        Gt = rows;
    }
    int count = 0;
    for (int i = 0; i < n.rows; i++) {
        if (curvature[i] == 0) continue;
        mpc_scale(n.sp, curvature[i], Gt + i * n.sp, weighted + count * n.sp);
        mpc_scale(n.sp, 1, Gt + i * n.sp, rows + count++ * n.sp);
    }
    if (!count) return damped_weights(f, k);
    mpc_matmul(n.s, n.s, count, weighted, n.sp, rows, n.sp, 1, damped_weights(f, k), W, n.sp);
    return W;
}

MPC_API void mpc_penalised_step(const mpc_factor *f, int k, const mpc_real *curvature, const mpc_real *normal,
                                mpc_real *P, mpc_real *gain)
{
    mpc_riccati_step(f, k, penalised_weights(f, k, curvature, normal), P, gain, MPC_EPSILON);
}

MPC_API void mpc_factorise_penalised(const mpc_factor *f, const mpc_real *rho, mpc_real *gains)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_copy(n.sp * n.z, f->qp.terminal, f->matrix0);
    for (int k = n.N - 1; k >= 0; k--) mpc_penalised_step(f, k, rho + k * n.rp, NULL, f->matrix0, gains + k * n.gain);
}

/* Whether the terminal weight is every stage's cost-to-go, given that all stages are alike. */
static int is_fixed_point(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    int same = mpc_is_endless(&f->qp) && !mpc_is_damped(f);
    for (int i = 0; i < n.sp * n.s && same; i++) same = f->qp.W[i] == f->qp.tail[i];
    return same;
}

/* Leaves P_0 in matrix0. Returns whether the Hessian is singular, in which case the factor is void. */
static int factorise_damped(const mpc_factor *f, int may_settle, mpc_real least_pivot)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *P = f->matrix0, *change = f->matrix4;
    int near = may_settle; /* only then is it worth comparing all of P */

    mpc_copy(n.sp * n.z, f->qp.terminal, P);
    f->is->settled = 0;
    if (mpc_closes_loop(n)) *f->closed_count = 0;
    for (int k = n.N - 1; k >= 0; k--) {
        const mpc_real corner = P[0];
        if (near) mpc_copy(n.sp * n.z, P, change);
        if (mpc_riccati_step(f, k, damped_weights(f, k), P, f->gains + k * n.gain, least_pivot)) return 1;
        if (near) mpc_axpy(n.sp * n.z, -1, P, change);
        if (near && ((k == n.N - 1 && is_fixed_point(f)) || mpc_riccati_change(f, change) <= SETTLED)) {
            settle(f, k);
            break;
        }
        near = may_settle && mpc_abs(P[0] - corner) <= 1000 * SETTLED * mpc_abs(f->qp.stage0[0]);
    }
    return 0;
}

MPC_API int mpc_factorise_plainly(const mpc_factor *f, mpc_real least_pivot)
{
    f->is->damped = 0;
    return !factorise_damped(f, 0, least_pivot) && mpc_all_finite(mpc_dims_of(&f->qp).gain, f->gains);
}

MPC_API mpc_error mpc_factorise(const mpc_factor *f, int new_tail)
{
    const mpc_qp *qp = &f->qp;
    const mpc_dims n = mpc_dims_of(qp);
    const int constant = !mpc_shape_of(qp).varying_model && !mpc_shape_of(qp).varying_weights;
    mpc_measure_inputs(f, mpc_hessian_of(qp), mpc_is_soft(qp) ? qp->softness : NULL);
    if (new_tail && mpc_is_endless(qp) && mpc_solve_dare(f)) return MPC_NO_RICCATI_SOLUTION;
    mpc_zero(n.sp, f->damping);
    f->is->damped = 0;
    for (int attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
        const int singular = factorise_damped(f, constant, MPC_LEAST_PIVOT);
        mpc_real trace = 0;
        for (int i = 0; i < n.z; i++) trace += f->matrix0[i * n.sp + i];
        if (!mpc_add_damping(f, singular)) return mpc_is_finite(trace) ? MPC_READY : MPC_OVERFLOW;
    }
    return MPC_OVERFLOW;
}
