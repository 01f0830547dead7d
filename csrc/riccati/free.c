/* The unconstrained optimum. Its feedforward is a Newton step, from any trajectory that obeys the dynamics. */
#include "../linalg/sizes.h"
#include "factor.h"

#define MOST_POLISHINGS 4

MPC_API void mpc_add_tail_slope(const mpc_factor *f, mpc_real *g)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    if (!mpc_shape_of(&f->qp).infinite) return;
    for (int j = 0; j < n.z; j++) mpc_axpy(n.z, f->qp.tail_drift[j], f->tail_slope + j * n.sp, g);
    for (int j = 0; j < n.s && mpc_shape_of(&f->qp).gradient; j++)
        mpc_axpy(n.z, f->qp.tail_gradient[j], f->tail_pull + j * n.sp, g);
}

MPC_INLINE void add_linear_terms(const mpc_factor *f, mpc_real *g)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    if (!f->qp.live->affine) return;
    if (mpc_shape_of(&f->qp).gradient) mpc_axpy(n.trajectory, 1, f->qp.gradient, g);
    mpc_add_tail_slope(f, g + n.N * n.sp);
}

/* In: adjoint, the gradient of the cost's quadratic part. Out: w, the Newton step. */
static void step_from_gradient(const mpc_factor *f, mpc_real *w)
{
    add_linear_terms(f, f->adjoint);
    mpc_backward(f, f->gains, NULL, f->adjoint, w);
}

/* adjoint_k = P_k drift_k */
MPC_INLINE void price_drift(const mpc_factor *f, mpc_dims n)
{
    const int whole = mpc_whole_registers(n.z);
    for (int k = 0, at = n.sp; k < n.N; k++, at += n.sp) {
        const mpc_real *P = f->costs_to_go + mpc_more(k, f->is->settled) * n.sp * n.z;
        mpc_matvec_strided(n.z, n.z, P, 1, n.sp, f->qp.drift + at, NULL, f->adjoint + at);
        if (whole < n.z) vec_store(f->adjoint + at + whole, vec_first(n.z - whole, vec_load(f->adjoint + at + whole)));
    }
}

/* Sets adjoint to the slope that the drift gives each cost-to-go, if those are at hand. Returns whether they are. */
static int price_drifts(const mpc_factor *f)
{
    const mpc_qp *qp = &f->qp;
    const mpc_dims n = mpc_dims_of(qp);
    const int is_terminal = f->is->settled == n.N - 1; /* each of them is that weight */
    if (mpc_is_sparse(qp, n) || !(is_terminal || f->known->costs_to_go)) return 0;
    mpc_zero(n.trajectory, f->adjoint);
#define PRICE(z, u) price_drift(f, mpc_dims_for(mpc_shape_of(qp), z, u))
    if (is_terminal)
        mpc_matmul(n.z, n.N, n.z, qp->terminal, n.sp, qp->drift + n.sp, 1, n.sp, NULL, f->adjoint + n.sp, n.sp);
    else MPC_WITH_SIZES(PRICE, n)
#undef PRICE
    return 1;
}

static void slide_feedforward(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const int height = mpc_pad(n.all_inputs), kept = n.all_inputs - n.u;
    mpc_real *w = f->feedforward, *first = f->qp.stage0;
    mpc_matvec_strided(n.u, n.z, f->by_drift + kept, 1, height, f->qp.slip, NULL, first);
    mpc_zero_stage(n.u, w + n.all_inputs);
    mpc_matvec(n.all_inputs, n.z, f->by_drift, f->qp.drift + n.N * n.sp, w + n.u, w);
    VEC_FOR (j, n.u) vec_store(w + j, vec_add(vec_load(w + j), vec_first(n.u - j, vec_load(first + j))));
    for (int j = n.all_inputs; j < height; j++) w[j] = 0; /* which an infinite drift would spoil for good */
}

MPC_API MPC_RARE void mpc_find_feedforward(const mpc_factor *f)
{
    const mpc_qp *qp = &f->qp;
    if (mpc_can_slide(f) && qp->live->slid) {
        slide_feedforward(f);
        return;
    }
    if (!MPC_BATCHES || !price_drifts(f)) {
        mpc_zero(mpc_dims_of(qp).zp, f->free);
        mpc_rollout(f, f->gains, NULL, qp->drift, f->free, NULL, NULL);
        mpc_regularised_times(f, f->free, f->adjoint);
    } else if (mpc_has_closed_loop(f) && !mpc_shape_of(qp).gradient && !mpc_is_ill_conditioned(f)) {
        add_linear_terms(f, f->adjoint);
        mpc_respond_to_states(f, f->adjoint, f->feedforward);
        return;
    }
    step_from_gradient(f, f->feedforward);
}

MPC_API void mpc_prepare_to_slide(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    if (!mpc_may_slide(mpc_shape_of(&f->qp)) || f->is->settled < n.N - 1 || mpc_is_ill_conditioned(f)) return;
    for (int a = 0; a < n.z; a++) {
        mpc_zero(n.trajectory, f->adjoint);
        mpc_copy(n.z, f->qp.terminal + a * n.sp, f->adjoint + n.N * n.sp);
        mpc_backward(f, f->gains, NULL, f->adjoint, f->by_drift + a * mpc_pad(n.all_inputs));
    }
    f->known->by_drift = 1;
}

MPC_API void mpc_roll_out_free(const mpc_factor *f, const mpc_real *w, mpc_real *y)
{
    const mpc_qp *qp = &f->qp;
    if (qp->start != f->free) mpc_copy_stage(mpc_dims_of(qp).z, qp->start, f->free);
    mpc_rollout(f, f->gains, w, qp->live->affine ? qp->drift : NULL, f->free, qp->bias, y);
}

MPC_API mpc_real mpc_cost_of_inputs(const mpc_factor *f, const mpc_real *trajectory)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_vec alone = vec_all(0);
    VEC_FOR (j, n.u) {
        const mpc_vec scale = vec_first(n.u - j, vec_load(f->input_scale + j));
        for (int at = n.z + j; at < n.N * n.sp; at += n.sp)
            alone = vec_fma(vec_mul(scale, vec_load(trajectory + at)), vec_load(trajectory + at), alone);
    }
    return vec_sum(alone);
}

/* The square of the free plan's size, in the H-norm: its cost, and its inputs' own.
 * In: adjoint, as for step_from_gradient. */
static mpc_real measure_free(const mpc_factor *f)
{
    return mpc_abs(mpc_dot(mpc_dims_of(&f->qp).trajectory, f->free, f->adjoint)) + mpc_cost_of_inputs(f, f->free);
}

MPC_API int mpc_feedforward_cancels(const mpc_factor *f, const mpc_real *w)
{
    const mpc_real most = MPC_POLISHED_STEP / MPC_EXACT_FACTOR;
    return w &&
           !(mpc_dot_exactly(mpc_dims_of(&f->qp).all_inputs, w, w) <= most * most * mpc_cost_of_inputs(f, f->free));
}

MPC_API MPC_SHARED mpc_real mpc_find_gradient(const mpc_factor *f)
{
    mpc_hessian_times(&f->qp, mpc_hessian_of(&f->qp), f->free, f->adjoint);
    const mpc_real size = measure_free(f);
    add_linear_terms(f, f->adjoint);
    return size;
}

MPC_API MPC_RARE mpc_finish mpc_polish_feedforward(const mpc_factor *f, const mpc_real *centre, mpc_real *w)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *step = f->free, last = MPC_INFINITY;
    for (int round = 1;; round++) {
        mpc_roll_out_free(f, w, NULL);
        mpc_regularised_times(f, f->free, f->adjoint);
        const mpc_real size = measure_free(f);
        if (centre) mpc_add_proximal(f, -1, centre, f->adjoint);
        step_from_gradient(f, step);
        mpc_zero(mpc_pad(n.all_inputs) - n.all_inputs, step + n.all_inputs);
        mpc_axpy(n.all_inputs, 1, step, w);

        const mpc_real left = mpc_dot(n.all_inputs, step, step);
        if (MPC_BATCHES) mpc_zero(n.all_inputs, step); /* it lies on the plan's padding */
        const mpc_real rounding = 1000 * MPC_EPSILON * MPC_EPSILON * mpc_dot(n.all_inputs, w, w);
        if (round == 1 && left <= MPC_FLAWLESS_STEP * MPC_FLAWLESS_STEP * size) return MPC_FLAWLESS;
        if (left <= MPC_POLISHED_STEP * MPC_POLISHED_STEP * size) return MPC_POLISHED;
        if (!(left < last / 4) || round == MOST_POLISHINGS)
            return left <= MPC_PASSABLE_STEP * MPC_PASSABLE_STEP * size + rounding ? MPC_POLISHED : MPC_FLAWED;
        last = left;
    }
}
