/* The Riccati factorisation of the cost over the horizon. */
#include "factor.h"

#include "../linalg/tiles.h"
#include "../stages/cones.h"

#define SETTLED MPC_BY_PRECISION(1e-13, 2e-6)
#define MOST_ATTEMPTS 9 /* each with more care or more damping */

/* Shares of an input's scale. A weight of the first leaves the usual step nothing to lose. Less than the second is
 * lopsided. With the third, the careful step needs no damping. */
#define AMPLE_WEIGHT MPC_BY_PRECISION(1e-6, 1e-2)
#define SLIGHT_WEIGHT MPC_BY_PRECISION(1e-6, 2e-3)
#define SLIGHT_WHERE_SETTLED MPC_BY_PRECISION(1e-6, 3e-4)
#define EXACT_FACTOR MPC_BY_PRECISION(1e-12, 2e-5)
#define LEAST_WEIGHT MPC_BY_PRECISION(1e-14, 1e-7)

/* Errors of a factor: the most that the usual step may leave, and the most with which a plan is called solved. */
#define ACCURATE_FACTOR MPC_BY_PRECISION(1e-8, 3e-4)
#define TRUSTED_FACTOR MPC_BY_PRECISION(1e-4, 1e-2)

/* Stages 0..k all take the gain of stage k, which moves to the front with those after it. */
static void settle(const mpc_factor *f, int k)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    f->edit_is->settled = k;
    mpc_copy((n.N - k) * n.gain, f->gains + k * n.gain, f->edit_gains);
}

/* Rewrites a cone's rows in the directions that diagonalise Omega. Beside its surface, those are the head less its
 * normal part, and then that part less the axis. */
static void turn_cone(const mpc_factor *f, mpc_cone cone, const mpc_real *normal, mpc_real *Gt)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const int end = normal[cone.last] > 0 ? cone.last : cone.last + 1;
    mpc_real *along = f->qp.stage1, *axis = Gt + cone.last * n.sp;
    mpc_matvec(n.s, end - cone.first, Gt + cone.first * n.sp, normal + cone.first, NULL, along);
    for (int i = cone.first; i < end; i++) mpc_axpy(n.sp, -normal[i], along, Gt + i * n.sp);
    if (end > cone.last) return;
    VEC_FOR (j, n.sp)
        vec_store(axis + j, vec_fma(vec_all(-normal[cone.last]), vec_load(axis + j), vec_load(along + j)));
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
            if (mpc_cone_bends(cone, curvature)) turn_cone(f, cone, normal, rows);
        Gt = rows;
    }
    if (MPC_BATCHES && n.s <= mpc_pad(1)) {
        mpc_add_small_squares(n.s, n.rows, curvature, Gt, damped_weights(f, k), W);
        return W;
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

MPC_API void mpc_start_recursion(const mpc_factor *f, mpc_real *P)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_copy(n.sp * n.z, f->qp.terminal, P);
    if (mpc_is_careful(f)) mpc_start_carefully(f, P);
}

MPC_INLINE int step_back(const mpc_factor *f, int k, const mpc_real *W, mpc_real *P, mpc_real *gain,
                         mpc_real least_pivot)
{
    if (mpc_is_careful(f)) return mpc_step_carefully(f, k, W, P, gain, least_pivot);
    return mpc_riccati_step(f, k, W, P, gain, least_pivot);
}

MPC_API void mpc_penalised_step(const mpc_factor *f, int k, const mpc_real *curvature, const mpc_real *normal,
                                mpc_real *P, mpc_real *gain)
{
    step_back(f, k, penalised_weights(f, k, curvature, normal), P, gain, MPC_EPSILON);
}

MPC_API void mpc_factorise_penalised(const mpc_factor *f, const mpc_real *rho, mpc_real *gains)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_start_recursion(f, f->matrix0);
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
    const int affine = f->qp.live->affine || mpc_shape_of(&f->qp).gradient;
    const int is_first = mpc_closes_loop(n) && !f->known->moving; /* which may well last until there is a drift */
    const int keeps_costs = mpc_closes_loop(n) && (affine || is_first) && !mpc_is_careful(f);
    const mpc_shortcuts fresh = {.closed = 0, .settled = 0, .moving = n.N, .costs_to_go = (char)keeps_costs};
    int near = may_settle; /* only then is it worth comparing all of P */

    mpc_start_recursion(f, P);
    f->edit_is->settled = 0;
    if (MPC_BATCHES) *f->known = fresh;
    for (int k = n.N - 1; k >= 0; k--) {
        const mpc_real corner = P[0];
        if (near) mpc_copy(n.sp * n.z, P, change);
        if (keeps_costs) mpc_copy_stage(n.sp * n.z, P, f->costs_to_go + k * n.sp * n.z);
        if (step_back(f, k, damped_weights(f, k), P, f->edit_gains + k * n.gain, least_pivot)) return 1;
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
    f->edit_is->damped = 0;
    return !factorise_damped(f, 0, least_pivot) && mpc_all_finite(mpc_dims_of(&f->qp).gain, f->gains);
}

/* An endless tail's cost may still be the last problem's, so it has no say. */
static void measure_inputs(const mpc_factor *f)
{
    mpc_hessian H = mpc_hessian_of(&f->qp);
    if (mpc_is_endless(&f->qp) && mpc_shape_of(&f->qp).costs) H.terminal = f->qp.end_weight;
    mpc_measure_inputs(f, H, mpc_is_soft(&f->qp) ? f->qp.softness : NULL);
}

/* Turns to the careful step. For a Hessian that seems `singular`, that is of use only if it may well not be. */
static int take_care(const mpc_factor *f, int singular)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *with_terminal = f->feedforward;
    if (!mpc_can_take_care() || f->is->careful) return 0;
    mpc_copy(n.u, f->input_scale, with_terminal);
    f->edit_is->careful = 1;
    measure_inputs(f);
    int helps = !singular || mpc_weighs_each_input(f, LEAST_WEIGHT);
    for (int j = 0; j < n.u; j++) helps |= with_terminal[j] > 10 * f->input_scale[j];
    if (helps) {
        mpc_zero(n.sp, f->edit_damping);
        f->edit_is->damped = 0;
        f->edit_is->lopsided = 1;
    } else {
        f->edit_is->careful = 0;
        measure_inputs(f);
    }
    return helps;
}

/* Whether P_0, in matrix0, has grown so large that its rounding may swamp an input's weight. */
static int is_outgrown(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    for (int j = n.z; j < n.s; j++) {
        const mpc_real *B = f->qp.F + j * n.zp;
        mpc_real curvature = 0;
        for (int a = 0; a < n.z; a++) curvature += B[a] * B[a] * mpc_abs(f->matrix0[a * n.sp + a]);
        if (!(AMPLE_WEIGHT * curvature < f->qp.W[j * n.sp + j])) return 1;
    }
    return 0;
}

static int is_lopsided(const mpc_factor *f, mpc_real slight)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    int lopsided = 0;
    for (int k = 0; k < (mpc_shape_of(&f->qp).varying_weights ? n.N : 1); k++)
        for (int j = n.z; j < n.s; j++)
            lopsided |= f->qp.W[(k * n.s + j) * n.sp + j] < slight * f->input_scale[j - n.z];
    return lopsided;
}

MPC_API mpc_error mpc_factorise(const mpc_factor *f, int new_tail)
{
    const mpc_qp *qp = &f->qp;
    const mpc_dims n = mpc_dims_of(qp);
    const int constant = !mpc_shape_of(qp).varying_model && !mpc_shape_of(qp).varying_weights;
    f->edit_is->damped = f->edit_is->careful = f->edit_is->doubtful = 0;
    mpc_finish_terminal(qp);
    if (mpc_has_prices(qp)) mpc_measure_stakes(f, f->edit_stakes);
    measure_inputs(f);
    f->edit_is->lopsided = is_lopsided(f, SLIGHT_WEIGHT);
    if (new_tail && mpc_is_endless(qp) && mpc_solve_dare(f)) return MPC_NO_RICCATI_SOLUTION;
    mpc_finish_terminal(qp);
    mpc_zero(n.sp, f->edit_damping);
    for (int attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
        const int careful = mpc_is_careful(f),
                  weighed = mpc_weighs_each_input(f, careful ? LEAST_WEIGHT : AMPLE_WEIGHT);
        const mpc_real least_pivot = careful && weighed ? LEAST_WEIGHT / 2 : MPC_LEAST_PIVOT;
        int singular = factorise_damped(f, constant && !careful, least_pivot);
        mpc_real trace = 0;
        for (int i = 0; i < n.z; i++) trace += f->matrix0[i * n.sp + i];
        singular = singular || (!weighed && mpc_is_flat(f));
        if (singular && !take_care(f, 1)) mpc_damp_inputs(f);
        if (singular || mpc_damp_runaways(f)) continue;

        const int ample = weighed && !careful && !mpc_shape_of(qp).varying_weights && !is_outgrown(f);
        const mpc_real error = ample ? 0 : mpc_factor_error(f);
        if (!(error <= ACCURATE_FACTOR) && take_care(f, 0)) continue;
        f->edit_is->doubtful = !(error <= TRUSTED_FACTOR);
        /* With one gain for all stages, no feedforward has a larger gain's feedback to cancel. */
        if (f->is->settled == n.N - 1 && mpc_shape_of(qp).method != MPC_ADMM && !f->is->damped && !careful)
            f->edit_is->lopsided = !(error <= EXACT_FACTOR) && is_lopsided(f, SLIGHT_WHERE_SETTLED);
        if (n.N - f->is->settled <= n.N / 8) mpc_shorten_rollouts(f);
        return mpc_is_finite(trace) && mpc_all_finite(n.gain, f->gains) ? MPC_READY : MPC_OVERFLOW;
    }
    return MPC_OVERFLOW;
}

MPC_API void mpc_read_gains(const mpc_factor *f, const mpc_real *gains, mpc_io *K)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    for (int k = 0; k < n.N; k++)
        for (int j = 0; j < n.u; j++)
            for (int i = 0; i < n.x; i++) *K++ = (mpc_io)mpc_gain(f, n, gains, k)[i * n.up + j];
}
