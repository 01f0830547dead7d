/* The Riccati factorisation of the cost over the horizon. */
#include "factor.h"

#include "../linalg/tiles.h"
#include "../linalg/udu.h"
#include "../stages/cones.h"

#define MOST_ATTEMPTS 9 /* each with the UDU step, or a larger proximal term */

/* Stages 0..k all take the gain of stage k, which moves to the front with those after it. */
static void settle(const mpc_factor *f, int k)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    f->edit_is->settled = k;
    mpc_copy((n.N - k) * n.gain, f->gains + k * n.gain, f->edit_gains);
}

/* W_k in matrix3, to be added to. */
static mpc_real *own_weights(const mpc_factor *f, const mpc_real *W)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    if (W != f->matrix3) mpc_copy_stage(n.sp * n.s, W, f->matrix3);
    return f->matrix3;
}

/* A whole register is stored, since one is loaded next. */
MPC_INLINE void add_to_diagonal(mpc_real *A, int lda, int j, mpc_real value)
{
    const int first = mpc_whole_registers(j);
    mpc_real *at = A + j * lda + first;
    vec_store(at, vec_add(vec_load(at), vec_if_above(vec_unit(j - first), vec_all(0), vec_all(value), vec_all(0))));
}

/* Returns W + G' diag(curvature) G, for one set of rows. Of the first `may_pick`, one that is an entry of the next
 * state goes to P instead. */
static const mpc_real *add_penalty(const mpc_factor *f, const mpc_real *Gt, const mpc_real *curvature, int may_pick,
                                   const mpc_real *W, mpc_real *P)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *rows = f->loaded0, *weighted = f->loaded1;
    int count = 0;
    if (MPC_BATCHES && n.s <= mpc_pad(1)) {
        mpc_add_small_squares(n.s, n.rows, curvature, Gt, W, f->matrix3);
        return f->matrix3;
    }
    for (int i = 0; i < n.rows; i++) {
        const int pick = MPC_BATCHES && i < may_pick ? f->qp.picks[i] : 0;
        if (curvature[i] == 0) continue;
        if (pick >= n.sp) {
            add_to_diagonal(P, n.sp, pick - n.sp, curvature[i]);
        } else if (pick) {
            W = own_weights(f, W);
            add_to_diagonal(f->matrix3, n.sp, pick, curvature[i]);
        } else {
            mpc_scale(n.sp, curvature[i], Gt + i * n.sp, weighted + count * n.sp);
            mpc_scale(n.sp, 1, Gt + i * n.sp, rows + count++ * n.sp);
        }
    }
    if (!count) return W;
    mpc_matmul(n.s, n.s, count, weighted, n.sp, rows, n.sp, 1, W, f->matrix3, n.sp);
    return f->matrix3;
}

MPC_API int mpc_usual_step(const mpc_factor *f, int k, const mpc_stage_cost *cost, mpc_real *P, mpc_real *gain,
                           mpc_real least_pivot)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const mpc_real *W = mpc_W(&f->qp, n, mpc_hessian_of(&f->qp), k);
    if (cost->regularised) W = own_weights(f, W);
    for (int i = 0; i < n.s && cost->regularised; i++) f->matrix3[i * n.sp + i] += f->proximal[i];
    for (int set = 0; set < mpc_sets_end(n, k) - k && cost->curvature; set++)
        W = add_penalty(f, cost->Gt + set * n.rows * n.sp, cost->curvature + set * n.rp,
                        set ? 0 : mpc_interval_rows(&f->qp), W, P);
    return mpc_riccati_step(f, k, W, P, gain, least_pivot);
}

MPC_API void mpc_start_recursion(const mpc_factor *f, mpc_real *P)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    if (mpc_uses_udu(f)) mpc_start_udu(f, P);
    else mpc_copy(n.sp * n.z, f->qp.terminal, P);
}

MPC_INLINE int step_back(const mpc_factor *f, int k, const mpc_real *Gt, const mpc_real *curvature, mpc_real *P,
                         mpc_real *gain, mpc_real least_pivot)
{
    const mpc_stage_cost cost = {.regularised = mpc_is_regularised(f), .Gt = Gt, .curvature = curvature};
    if (!mpc_uses_udu(f)) return mpc_usual_step(f, k, &cost, P, gain, least_pivot);
    mpc_decompose_weights(f, k, cost.regularised, f->matrix1);
    return mpc_udu_step(f, k, &cost, P, f->matrix1, gain, least_pivot);
}

MPC_API void mpc_penalised_step(const mpc_factor *f, int k, const mpc_real *Gt, const mpc_real *curvature, mpc_real *P,
                                mpc_real *gain)
{
    step_back(f, k, Gt, curvature, P, gain, mpc_uses_udu(f) ? MPC_RESOLVED_PIVOT : MPC_EPSILON);
}

MPC_API void mpc_factorise_penalised(const mpc_factor *f, const mpc_real *rho, mpc_real *gains)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_start_recursion(f, f->matrix0);
    for (int k = n.N - 1; k >= 0; k--)
        mpc_penalised_step(f, k, mpc_Gt(&f->qp, n, k), rho + k * n.rp, f->matrix0, gains + k * n.gain);
}

/* Whether the terminal weight is every stage's cost-to-go, given that all stages are alike. */
static int is_fixed_point(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    int same = mpc_is_endless(&f->qp) && !mpc_is_regularised(f);
    for (int i = 0; i < n.sp * n.s && same; i++) same = f->qp.W[i] == f->qp.tail[i];
    return same;
}

/* Leaves P_0 in matrix0. Returns whether the Hessian is singular, in which case the factor is void. */
static int factorise_regularised(const mpc_factor *f, int may_settle, mpc_real least_pivot)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *P = f->matrix0, *change = f->matrix4;
    const int affine = f->qp.live->affine || mpc_shape_of(&f->qp).gradient;
    const int is_first = mpc_closes_loop(n) && !f->known->moving; /* which may well last until there is a drift */
    const int keeps_costs = mpc_closes_loop(n) && (affine || is_first) && !mpc_uses_udu(f);
    const mpc_shortcuts fresh = {.closed = 0, .moving = n.N, .costs_to_go = (char)keeps_costs};
    int near = may_settle; /* only then is it worth comparing all of P */

    mpc_start_recursion(f, P);
    f->edit_is->settled = 0;
    if (MPC_BATCHES) *f->known = fresh;
    for (int k = n.N - 1; k >= 0; k--) {
        const mpc_real corner = P[0];
        if (near) mpc_copy(n.sp * n.z, P, change);
        if (keeps_costs) mpc_copy_stage(n.sp * n.z, P, f->costs_to_go + k * n.sp * n.z);
        if (step_back(f, k, NULL, NULL, P, f->edit_gains + k * n.gain, least_pivot)) return 1;
        if (near) mpc_axpy(n.sp * n.z, -1, P, change);
        if (near && ((k == n.N - 1 && is_fixed_point(f)) || mpc_riccati_change(f, change) <= MPC_SETTLED)) {
            settle(f, k);
            break;
        }
        near = may_settle && mpc_abs(P[0] - corner) <= 1000 * MPC_SETTLED * mpc_abs(f->qp.stage0[0]);
    }
    return 0;
}

MPC_API int mpc_factorise_plainly(const mpc_factor *f, mpc_real least_pivot)
{
    f->edit_is->regularised = 0;
    return !factorise_regularised(f, 0, least_pivot) && mpc_all_finite(mpc_dims_of(&f->qp).gain, f->gains);
}

/* An endless tail's cost may still be the last problem's, so it has no say. */
static void measure_inputs(const mpc_factor *f)
{
    mpc_hessian H = mpc_hessian_of(&f->qp);
    if (mpc_is_endless(&f->qp) && mpc_shape_of(&f->qp).costs) H.terminal = f->qp.end_weight;
    mpc_measure_inputs(f, H, mpc_is_soft(&f->qp) ? f->qp.softness : NULL);
}

/* Turns to the UDU step. For a Hessian that seems `singular`, that is of use only if it may well not be. */
static int switch_to_udu(const mpc_factor *f, int singular)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *with_terminal = f->feedforward;
    if (!mpc_can_use_udu() || f->is->udu) return 0;
    mpc_copy(n.u, f->input_scale, with_terminal);
    f->edit_is->udu = 1;
    measure_inputs(f);
    int helps = !singular || mpc_weighs_each_input(f, MPC_LEAST_WEIGHT);
    for (int j = 0; j < n.u; j++) helps |= with_terminal[j] > 10 * f->input_scale[j];
    if (helps) {
        mpc_zero(n.sp, f->edit_proximal);
        f->edit_is->regularised = 0;
        f->edit_is->ill_conditioned = 1;
    } else {
        f->edit_is->udu = 0;
        measure_inputs(f);
    }
    return helps;
}

/* Turns to the UDU step, if that shows that a Hessian which seems singular is only weak. Its weak directions may matter
 * as much as any other, and a proximal term hides them from the verifier. So where they are known to be there, but are
 * too weak even for that step, the factor is doubtful. Prices would swamp them all the same. */
static int is_only_weak(const mpc_factor *f)
{
    const mpc_factor_traits before = *f->is;
    if (!mpc_can_use_udu() || before.regularised || before.weak || mpc_has_prices(&f->qp)) return 0;
    f->edit_is->udu = f->edit_is->weak = f->edit_is->ill_conditioned = 1;
    measure_inputs(f);
    const int is_resolved = !factorise_regularised(f, 0, MPC_RESOLVED_PIVOT) && !mpc_is_flat(f);
    if (is_resolved && mpc_factor_error(f) <= MPC_TRUSTED_FACTOR) return 1;
    *f->edit_is = before;
    f->edit_is->doubtful = mpc_hides_a_direction(f);
    measure_inputs(f);
    return 0;
}

/* Whether P_0, in matrix0, has grown so large that its rounding may swamp an input's weight. */
static int is_outgrown(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    for (int j = n.z; j < n.s; j++) {
        const mpc_real *B = f->qp.F + j * n.zp;
        mpc_real curvature = 0;
        for (int a = 0; a < n.z; a++) curvature += B[a] * B[a] * mpc_abs(f->matrix0[a * n.sp + a]);
        if (!(MPC_AMPLE_WEIGHT * curvature < f->qp.W[j * n.sp + j])) return 1;
    }
    return 0;
}

static int is_ill_conditioned(const mpc_factor *f, mpc_real slight)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    int ill_conditioned = 0;
    for (int k = 0; k < (mpc_shape_of(&f->qp).varying_weights ? n.N : 1); k++)
        for (int j = n.z; j < n.s; j++)
            ill_conditioned |= f->qp.W[(k * n.s + j) * n.sp + j] < slight * f->input_scale[j - n.z];
    return ill_conditioned;
}

MPC_API mpc_error mpc_factorise(const mpc_factor *f, int new_tail)
{
    const mpc_qp *qp = &f->qp;
    const mpc_dims n = mpc_dims_of(qp);
    const int constant = !mpc_shape_of(qp).varying_model && !mpc_shape_of(qp).varying_weights;
    f->edit_is->regularised = f->edit_is->udu = f->edit_is->weak = f->edit_is->doubtful = 0;
    mpc_finish_terminal(qp);
    if (mpc_has_prices(qp)) mpc_measure_proximal_basis(f, f->edit_proximal_basis);
    measure_inputs(f);
    f->edit_is->ill_conditioned = is_ill_conditioned(f, MPC_SLIGHT_WEIGHT);
    mpc_zero(n.sp, f->edit_proximal);
    for (int attempt = 0, tail_udu = -1; attempt < MOST_ATTEMPTS; attempt++) {
        const int udu = mpc_uses_udu(f), weak = mpc_is_weak(f);
        if (new_tail && mpc_is_endless(qp) && udu > tail_udu) { /* which must be found with as much care */
            if (mpc_solve_dare(f)) return MPC_NO_RICCATI_SOLUTION;
            mpc_finish_terminal(qp);
            tail_udu = udu;
        }
        const int weighed = weak || mpc_weighs_each_input(f, udu ? MPC_LEAST_WEIGHT : MPC_AMPLE_WEIGHT);
        int singular =
            factorise_regularised(f, constant && !udu, udu && weighed ? MPC_RESOLVED_PIVOT : MPC_LEAST_PIVOT);
        mpc_real trace = 0;
        for (int i = 0; i < n.z; i++) trace += f->matrix0[(udu ? mpc_packed(i) : i * n.sp) + i];
        singular = singular || (!weighed && mpc_is_flat(f));
        if (singular && !switch_to_udu(f, 1) && !is_only_weak(f)) mpc_regularise_inputs(f);
        if (singular || mpc_regularise_runaways(f)) continue;

        const int ample = weighed && !udu && !mpc_shape_of(qp).varying_weights && !is_outgrown(f);
        const mpc_real error = ample ? 0 : mpc_factor_error(f);
        if (!(error <= MPC_ACCURATE_FACTOR) && switch_to_udu(f, 0)) continue;
        f->edit_is->doubtful |= !(error <= MPC_TRUSTED_FACTOR);
        const int is_usual = !mpc_lists(mpc_shape_of(qp), MPC_ADMM) && !f->is->regularised && !udu;
        f->edit_is->flawless = is_usual && error <= MPC_FLAWLESS_FACTOR;
        /* With one gain for all stages, no feedforward has a larger gain's feedback to cancel. */
        if (f->is->settled == n.N - 1 && is_usual)
            f->edit_is->ill_conditioned = error > MPC_EXACT_FACTOR && is_ill_conditioned(f, MPC_SLIGHT_WHERE_SETTLED);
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
