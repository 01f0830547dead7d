/* Matrix-vector passes over the horizon. These are where the time goes. */
#include "../linalg/sizes.h"
#include "../stages/products.h"
#include "factor.h"

/* Without batches, a stage's rows are dealt with while it is in hand, and so need no trajectory in between. */
#define ROWS_IN_PASSING (!MPC_BATCHES)

MPC_INLINE void backward_sized(const mpc_factor *f, mpc_dims n, const mpc_pass *pass, mpc_real *w)
{
    const mpc_qp *qp = &f->qp;
    const mpc_real *const gains = pass->gains, *const multiplier = pass->multiplier, *const g = pass->g;
    const mpc_stretch *const stretch = mpc_has_stretches(qp) ? pass->stretch : NULL;
    const int impulse = mpc_is_impulse(pass), first = stretch ? stretch->first : 0;
    const int last = impulse ? pass->impulse : stretch ? stretch->end - 1 : n.N - 1;
    MPC_STAGE(p, qp->stage0);
    MPC_STAGE(h, qp->stage1);

    const mpc_real *end = stretch && last < n.N - 1 ? stretch->costate : g && !impulse ? g + n.N * n.sp : NULL;
    if (end) mpc_copy_stage(n.zp, end, p);
    else mpc_zero_stage(n.zp, p);
    for (int k = last; k >= first; k--) {
        mpc_times_Ft(qp, n, k, p, impulse ? (k == last ? g : NULL) : g ? g + k * n.sp : NULL, h);
        if (ROWS_IN_PASSING && multiplier) mpc_times_Gt(qp, n, k, multiplier + k * n.rp, h, h);
        if (ROWS_IN_PASSING && multiplier && k == n.N - 1) mpc_add_end_gradient(qp, n, multiplier, h);
        mpc_eliminate_input(n.z, n.u, mpc_gain(f, n, gains, k - first), h, p, w + k * n.u);
    }
    if (stretch) mpc_copy_stage(n.zp, p, stretch->costate);
}

/* The first stage of a rollout from which all inputs are zero. */
MPC_INLINE int first_still(const mpc_factor *f, mpc_dims n, const mpc_real *gains, const mpc_real *w)
{
    const int moving = MPC_BATCHES && gains == f->gains ? f->known->moving : n.N;
    return moving == n.N || !w || mpc_is_zero((n.N - moving) * n.u, w + moving * n.u) ? moving : n.N;
}

MPC_INLINE void rollout_sized(const mpc_factor *f, mpc_dims n, const mpc_real *gains, const mpc_real *w,
                              const mpc_real *drift, mpc_real *trajectory, const mpc_real *add, mpc_real *y,
                              const mpc_stretch *stretch)
{
    const mpc_qp *qp = &f->qp;
    const int kept = mpc_keeps_plan() || !y || stretch ? n.N : 0; /* the last stage that has a place */
    const int is_part = mpc_has_stretches(qp) && stretch;
    const int first = is_part ? stretch->first : 0, end = is_part ? stretch->end : n.N;
    const int still = first_still(f, n, gains, w);
    MPC_STAGE(stage, trajectory + first * n.sp);
    MPC_STAGE(next, NULL);

    if (MPC_IN_LOCALS) mpc_copy_stage(n.z, trajectory + first * n.sp, stage);
    for (int k = first;; k++) {
        if (MPC_IN_LOCALS && k <= kept) mpc_copy_stage(n.z, stage, trajectory + k * n.sp);
        if (k == end) break;
        mpc_real *push = MPC_IN_LOCALS && k <= kept ? trajectory + k * n.sp + n.z : qp->stage0;
        if (MPC_BATCHES && k >= still) mpc_zero_stage(n.up, stage + n.z);
        else mpc_feed_back(n.z, n.u, mpc_gain(f, n, gains, k - first), w ? w + k * n.u : NULL, push, stage);
        if (ROWS_IN_PASSING && y) mpc_times_G(qp, n, k, stage, add ? add + k * n.rp : NULL, y + k * n.rp);
        if (ROWS_IN_PASSING && y && k == n.N - 1) mpc_end_values(qp, n, stage, add, y);

        if (!MPC_IN_LOCALS || MPC_F_IN_PLACE) next = MPC_IN_LOCALS ? stage : stage + n.sp;
        mpc_times_F(qp, n, k, stage, drift ? drift + (k + 1) * n.sp : NULL, next);
        if (MPC_IN_LOCALS && !MPC_F_IN_PLACE) mpc_copy_stage(n.z, next, stage);
        else stage = next;
    }
}

/* Leaves an overflow as a plain rollout would: in the last stage, and in no padding. */
static void mark_overflow(mpc_dims n, mpc_real *trajectory)
{
    for (int at = 0; at < n.N * n.sp; at += n.sp) mpc_zero(n.sp - n.s, trajectory + at + n.s);
    trajectory[n.N * n.sp] = MPC_INFINITY;
}

/* With one product at each stage, of which only the part in z_k waits for the stage before. */
MPC_INLINE void forward_sized(const mpc_factor *f, mpc_dims n, const mpc_real *w, const mpc_real *drift,
                              mpc_real *trajectory)
{
    const int settled = f->is->settled;
    const mpc_real *forward = f->forward;
    mpc_vec poison = vec_all(0);
    const int still = first_still(f, n, f->gains, w);
    for (int k = 0, at = n.z; k < n.N; k++, at += n.sp) {
        const mpc_real *add = drift ? drift + at : NULL;
        if (k == still) w = NULL;
        if (k > settled) forward = f->forward + f->forward_at[k];
        if (w) mpc_matvec_strided(n.sp, n.u, forward + n.z * n.sp, 1, n.sp, w + k * n.u, add, trajectory + at);
        mpc_matvec_strided(n.sp, n.z, forward, 1, n.sp, trajectory + k * n.sp, w ? trajectory + at : add,
                           trajectory + at);
        VEC_FOR (i, n.u) poison = vec_fma(vec_all(0), vec_load(trajectory + at + i), poison);
    }
    for (int i = n.z; i < n.sp; i++) trajectory[n.N * n.sp + i] = 0;
    if (vec_sum(poison) != 0) mark_overflow(n, trajectory);
}

static int is_idle(const mpc_factor *f, int k)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    return mpc_is_zero(n.zp * n.u, mpc_F(&f->qp, n, k) + n.zp * n.z) &&
           mpc_is_zero(n.up * n.z, mpc_gain(f, n, f->gains, k));
}

MPC_API void mpc_shorten_rollouts(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    if (!MPC_BATCHES) return;
    while (mpc_shape_of(&f->qp).varying_model && f->known->moving > 1 && is_idle(f, f->known->moving - 1))
        f->known->moving--;
    if (!mpc_closes_loop(n) || mpc_is_ill_conditioned(f) || mpc_is_sparse(&f->qp, n)) return;
    for (int k = f->is->settled, place = -n.sp * n.s; k < n.N; f->forward_at[k++] = (mpc_index)place) {
        const mpc_real *gain = mpc_gain(f, n, f->gains, k);
        const int repeats = place >= 0 && mpc_run_end(&f->qp, k - 1) > k;
        if (repeats && mpc_are_equal(mpc_gain_Kt_at(n.z, n.u), gain, gain - n.gain)) continue;
        place += n.sp * n.s;
        if (place + n.sp * n.s > mpc_forward_room(n)) return;
        mpc_forward_stage(n.z, n.u, gain, mpc_F(&f->qp, n, k), f->matrix1, f->forward + place);
    }
    f->known->forward = 1;
}

MPC_API MPC_SHARED void mpc_run_backward(const mpc_factor *f, const mpc_pass *pass, mpc_real *w)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
#define BACKWARD(z, u) backward_sized(f, mpc_dims_for(mpc_shape_of(&f->qp), z, u), pass, w)
    MPC_WITH_SIZES(BACKWARD, n)
#undef BACKWARD
}

MPC_API mpc_pass mpc_whole_pass(const mpc_factor *f, const mpc_real *gains, const mpc_real *multiplier,
                                const mpc_real *g)
{
    mpc_pass pass = {.gains = gains, .multiplier = multiplier, .g = g, .impulse = -1};
    if (multiplier && !ROWS_IN_PASSING) {
        mpc_row_gradient(&f->qp, multiplier, g, f->adjoint);
        pass.g = f->adjoint;
    }
    return pass;
}

MPC_API void mpc_backward(const mpc_factor *f, const mpc_real *gains, const mpc_real *multiplier, const mpc_real *g,
                          mpc_real *w)
{
    const mpc_pass pass = mpc_whole_pass(f, gains, multiplier, g);
    mpc_run_backward(f, &pass, w);
}

static MPC_SHARED void roll_out(const mpc_factor *f, const mpc_real *gains, const mpc_real *w, const mpc_real *drift,
                                mpc_real *trajectory, const mpc_real *add, mpc_real *y, const mpc_stretch *stretch)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
#define ROLLOUT(z, u) \
    rollout_sized(f, mpc_dims_for(mpc_shape_of(&f->qp), z, u), gains, w, drift, trajectory, add, y, stretch)
#define FORWARD(z, u) forward_sized(f, mpc_dims_for(mpc_shape_of(&f->qp), z, u), w, drift, trajectory)
    if (mpc_closes_loop(n) && gains == f->gains && f->known->forward) {
        MPC_WITH_SIZES(FORWARD, n)
    } else {
        MPC_WITH_SIZES(ROLLOUT, n)
    }
#undef FORWARD
#undef ROLLOUT
    if (y && !ROWS_IN_PASSING && (!stretch || stretch->end == n.N))
        mpc_rolled_row_values(&f->qp, trajectory, drift, add, y);
}

MPC_API void mpc_rollout(const mpc_factor *f, const mpc_real *gains, const mpc_real *w, const mpc_real *drift,
                         mpc_real *trajectory, const mpc_real *add, mpc_real *y)
{
    roll_out(f, gains, w, drift, trajectory, add, y, NULL);
}

MPC_API void mpc_roll_out_stretch(const mpc_factor *f, const mpc_real *gains, const mpc_real *w,
                                  const mpc_stretch *stretch, mpc_real *trajectory, mpc_real *y)
{
    roll_out(f, gains, w, NULL, trajectory, NULL, y, stretch);
}

MPC_API void mpc_add_proximal(const mpc_factor *f, mpc_real sign, const mpc_real *trajectory, mpc_real *g)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    VEC_FOR (i, mpc_is_regularised(f) ? n.sp : 0) {
        const mpc_vec proximal = vec_mul(vec_all(sign), vec_load(f->proximal + i));
        for (int at = i; at < n.N * n.sp; at += n.sp) vec_add_to(g + at, proximal, vec_load(trajectory + at));
    }
}

MPC_API void mpc_regularised_times(const mpc_factor *f, const mpc_real *trajectory, mpc_real *g)
{
    mpc_hessian_times(&f->qp, mpc_hessian_of(&f->qp), trajectory, g);
    if (mpc_is_regularised(f)) mpc_add_proximal(f, 1, trajectory, g);
}
