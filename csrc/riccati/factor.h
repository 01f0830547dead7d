/* The Riccati factorisation of a stage QP's cost, and what follows from it alone: sweeps, the unconstrained optimum,
 * and the row scales. A factor is N gains, as in linalg/gain.h. */
#ifndef MPC_FACTOR_H
#define MPC_FACTOR_H

#include "../stages/qp.h"
#include "../thresholds.h"

#define MPC_DIRTY_ROW_SCALE (MPC_DIRTY_FACTOR | MPC_DIRTY_ROWS)

/* The first entries of `proximal_basis`. The span of each input follows them. */
enum {
    MPC_HOLD,       /* the least proximal weight of an input, times the square of its span */
    MPC_FLAT_SHARE, /* of that weight, below which an input's curvature counts for none */
    MPC_SPANS
};

/* clang-format off */
#define MPC_FACTOR_ARRAYS(X, K) \
    K(mpc_factor_traits, is,               1,                      1,                         MPC_DIRTY_FACTOR) \
    K(mpc_real,          gains,            (N - settled) * n.gain, 1,                         MPC_DIRTY_FACTOR) \
    K(mpc_real,          input_scale,      n.u,                    HAS(FACTORING) || HAS(ILL_CONDITIONED) || HAS(PROXIMAL) || has_prices || interior || HAS(CONFLICTS) || HAS(INPUT_ROWS), MPC_DIRTY_FACTOR) /* each input's curvature, were none degenerate */ \
    K(mpc_real,          proximal,         n.sp,                   HAS(PROXIMAL),             MPC_DIRTY_FACTOR) /* proximal weights, where the Hessian is singular */ \
    K(mpc_real,          proximal_basis,   n.u + MPC_SPANS,        has_prices,                MPC_DIRTY_FACTOR) /* see proximal_weight.c */ \
    K(mpc_real,          tail_pull,        n.sp * n.s,             shape.infinite && shape.gradient, MPC_SEEDED | MPC_DIRTY_TAIL) \
    K(mpc_real,          tail_slope,       n.sp * n.z,             shape.infinite,            MPC_SEEDED | MPC_DIRTY_TAIL) /* see mpc_add_tail_slope */ \
    K(mpc_real,          row_scale,        n.all_rows,             HAS(CHECKS) || HAS(STUCK), MPC_DIRTY_ROW_SCALE) /* sqrt(S_ii), how far a move of H-norm 1 can take a row */ \
    K(mpc_real,          inverse_variance, n.all_rows,             HAS(INVERSE_VARIANCE),     MPC_DIRTY_ROW_SCALE) /* 1 / S_ii, kept finite */ \
    K(mpc_real,          largest_scale,    n.kinds,                HAS(CHECKS) || HAS(STUCK), MPC_DIRTY_ROW_SCALE) /* of each row, over the horizon */ \
    K(char,              stuck,            1,                      HAS(STUCK),                MPC_DIRTY_ROW_SCALE) /* no input can move some row */ \
    X(mpc_real,          farthest,         1,                      MPC_BATCHES,               MPC_SET_UP) /* the largest row scale */ \
    X(mpc_real,          closed,           N * n.sp * n.z,         active && closes_loop,     MPC_WORKING) /* (p, w) from the next p, at each gain */ \
    X(mpc_shortcuts,     known,            1,                      MPC_BATCHES,               MPC_SET_UP) \
    X(mpc_real,          forward,          fmin(N * n.sp * n.s, mpc_forward_room(n)), closes_loop, MPC_WORKING) /* see mpc_forward_stage, for each that differs */ \
    X(mpc_index,         forward_at,       N,                      closes_loop,               MPC_WORKING) /* each stage's place there */ \
    X(mpc_real,          costs_to_go,      N * n.sp * n.z,         closes_loop,               MPC_SET_UP) /* P_1..P_N */ \
    X(mpc_real,          by_drift,         n.z * mpc_pad(n.all_inputs), may_slide,            MPC_WORKING) /* the feedforward for each unit drift at the last stage */ \
    X(mpc_real,          feedforward,      n.all_inputs + may_slide * n.up, 1,                MPC_WORKING) \
    X(mpc_real,          free,             n.trajectory,           1,                         MPC_WORKING) /* the unconstrained optimum */ \
    X(mpc_real,          y_free,           n.all_rows + MPC_BATCHES * n.up, 1,                MPC_WORKING) \
    X(mpc_real,          adjoint,          n.trajectory,           1,                         MPC_WORKING) /* this and the rest are scratch */ \
    X(mpc_real,          matrix0,          n.sp * n.sp,            HAS(ROWS) || HAS(FACTORING), MPC_WORKING) \
    X(mpc_real,          matrix1,          n.sp * n.sp,            HAS(ROWS) || HAS(FACTORING), MPC_WORKING) \
    X(mpc_real,          matrix2,          n.sp * n.sp,            HAS(ROWS) || HAS(FACTORING), MPC_WORKING) \
    X(mpc_real,          matrix3,          n.sp * n.sp,            HAS(FACTORING),            MPC_WORKING) \
    X(mpc_real,          matrix4,          n.sp * n.sp,            HAS(MODEL),                MPC_WORKING) \
    X(mpc_real,          loaded0,          (double)n.sp * n.rp,    HAS(ROWS) || HAS(FACTORING), MPC_WORKING) \
    X(mpc_real,          loaded1,          (double)n.sp * n.rp,    HAS(ROWS) || HAS(FACTORING), MPC_WORKING) \
    X(mpc_real,          per_row,          n.rp,                   HAS(MODEL) || newton || interior, MPC_WORKING)
/* clang-format on */

typedef struct {
    mpc_qp qp;
    MPC_FACTOR_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
} mpc_factor;

MPC_INLINE int mpc_is_regularised(const mpc_factor *f) { return MPC_HAS(PROXIMAL) && f->is->regularised; }
MPC_INLINE int mpc_is_ill_conditioned(const mpc_factor *f)
{
    return MPC_HAS(ILL_CONDITIONED) && f->is->ill_conditioned;
}
MPC_INLINE int mpc_can_use_udu(void) { return MPC_HAS(UDU); }
MPC_INLINE int mpc_uses_udu(const mpc_factor *f) { return mpc_can_use_udu() && f->is->udu; }
MPC_INLINE int mpc_is_weak(const mpc_factor *f) { return MPC_HAS(ILL_CONDITIONED) && f->is->weak; }
MPC_INLINE int mpc_is_stuck(const mpc_factor *f) { return MPC_HAS(STUCK) && *f->stuck; }

/* Of a register of rows. */
MPC_INLINE mpc_vec mpc_inverse_variance(const mpc_factor *f, int entry)
{
    if (MPC_HAS(INVERSE_VARIANCE)) return vec_load(f->inverse_variance + entry);
    return vec_div(vec_all(1), vec_mul(vec_load(f->row_scale + entry), vec_load(f->row_scale + entry)));
}

/* Whether a pass from an impulse takes one product at each stage, with the closed loop, in place of two. */
MPC_INLINE int mpc_closes_loop(mpc_dims n) { return mpc_has_room_for_tables() && n.trajectory <= (1L << 16) / n.z; }

/* Likewise a rollout, as long as the matrices for all of the gains stay in the nearest cache. */
MPC_INLINE int mpc_forward_room(mpc_dims n) { return mpc_more(4096, n.sp * n.s); }

/* Stage k of a factor. Only that of the stated cost settles. */
MPC_INLINE const mpc_real *mpc_gain(const mpc_factor *f, mpc_dims n, const mpc_real *gains, int k)
{
    return gains + (gains == f->gains ? mpc_more(k - f->is->settled, 0) : k) * n.gain;
}

/* Whether entry i of a row array is a row of zeros. */
MPC_INLINE int mpc_row_is_empty(const mpc_factor *f, mpc_dims n, int i)
{
    if (!mpc_is_stuck(f)) return 0;
    const mpc_real *g = mpc_Gt(&f->qp, n, i / n.rp) + i % n.rp * n.sp;
    return mpc_dot(n.s, g, g) == 0;
}

/* ---- step.c ---- */

/* One step back: H = W + F'PF, from which u is eliminated. P (z, z), with columns sp apart, is P_{k+1}
 * on entry and P_k on return, and needs room for H. Out: one stage of a factor in `gain`.
 * Returns whether Quu is singular: a pivot was below `least_pivot` of its scale, and was raised.
 * Leaves the diagonal of H in stage0, as the scale of P's rounding. Scratch: matrix1 and matrix2. */
MPC_API int mpc_riccati_step(const mpc_factor *f, int k, const mpc_real *W, mpc_real *P, mpc_real *gain,
                             mpc_real least_pivot);

/* The largest entry of `change` (z, z), as a share of the cost-to-go of the last mpc_riccati_step. It may be NaN. */
MPC_API mpc_real mpc_riccati_change(const mpc_factor *f, const mpc_real *change);

/* ---- udu_step.c ---- */

/* What a step adds to W_k: the proximal term, and G' diag(curvature) G unless that is NULL. Gt may differ from the
 * QP's, but only in the rows of cones. At the last stage, both go on to the end rows. */
typedef struct {
    int regularised;
    const mpc_real *Gt, *curvature;
} mpc_stage_cost;

/* Sets P to the terminal weight, as in linalg/udu.h. */
MPC_API void mpc_start_udu(const mpc_factor *f, mpc_real *P);

/* Sets T, of size s, to W_k in that form. */
MPC_API void mpc_decompose_weights(const mpc_factor *f, int k, int regularised, mpc_real *T);

/* As mpc_riccati_step, for such a P and T. Destroys T. */
MPC_API int mpc_udu_step(const mpc_factor *f, int k, const mpc_stage_cost *cost, mpc_real *P, mpc_real *T,
                         mpc_real *gain, mpc_real least_pivot);

/* Likewise for a W and a P that are held whole, as mpc_riccati_step has them. Scratch: matrix1 and matrix2. */
MPC_API void mpc_whole_udu_step(const mpc_factor *f, int k, const mpc_real *W, mpc_real *P, mpc_real *gain);

/* Whether some mix of the inputs seems to have no effect only because the states' weights lie so far apart.
 * Scratch: the first gain, input_scale, matrix0 and matrix1. */
MPC_API int mpc_hides_a_direction(const mpc_factor *f);

/* ---- factor.c ---- */

/* Sets P to the terminal weight, in the form that this factor's steps take. */
MPC_API void mpc_start_recursion(const mpc_factor *f, mpc_real *P);

/* Factorises the QP's cost, and sets the proximal term. An endless tail's cost is found first, if that is
 * `new_tail`. */
MPC_API mpc_error mpc_factorise(const mpc_factor *f, int new_tail);

/* Factorises it with no proximal term and a gain for each stage, on the last input_scale. Returns whether it is
 * convex. */
MPC_API int mpc_factorise_plainly(const mpc_factor *f, mpc_real least_pivot);

/* mpc_riccati_step on such a cost. Scratch: matrix3, loaded0 and loaded1. Gt may be loaded0. */
MPC_API int mpc_usual_step(const mpc_factor *f, int k, const mpc_stage_cost *cost, mpc_real *P, mpc_real *gain,
                           mpc_real least_pivot);

/* One step back on the regularised cost plus G' diag(curvature) G, by whichever of those this factor takes. */
MPC_API void mpc_penalised_step(const mpc_factor *f, int k, const mpc_real *Gt, const mpc_real *curvature, mpc_real *P,
                                mpc_real *gain);

/* All such steps, for the curvature rho. */
MPC_API void mpc_factorise_penalised(const mpc_factor *f, const mpc_real *rho, mpc_real *gains);

/* Out: K (horizon, nu, nx), the feedback of any factor. */
MPC_API void mpc_read_gains(const mpc_factor *f, const mpc_real *gains, mpc_io *K);

/* ---- regularise.c ---- */

/* Sets input_scale, for these weights and, unless it is NULL, this softness of the rows. A UDU factor's leaves out
 * the terminal weight, which says nothing of the curvature at earlier stages. */
MPC_API void mpc_measure_inputs(const mpc_factor *f, mpc_hessian H, const mpc_real *softness);

/* Whether each input has a weight that nothing else can cancel, of more than this share of its scale. */
MPC_API int mpc_weighs_each_input(const mpc_factor *f, mpc_real share);

/* Whether the Hessian that was factorised is nearly singular; or if it is weak, far more so than its pivots. Scratch,
 * as for the next three: feedforward, free, adjoint. */
MPC_API int mpc_is_flat(const mpc_factor *f);

/* By how much, at most and as a share of its H-norm, a solve on the factor misses a known plan. May be NaN. */
MPC_API mpc_real mpc_factor_error(const mpc_factor *f);

/* Raises the inputs' proximal weights. */
MPC_API void mpc_regularise_inputs(const mpc_factor *f);

/* Regularises any state that has constraints, and runs away unseen by the cost. Returns whether there is one. */
MPC_API int mpc_regularise_runaways(const mpc_factor *f);

/* ---- proximal_weight.c ---- */

/* Sets an array shaped like `proximal_basis`. Scratch: stage0, stage1, per_row, adjoint. */
MPC_API void mpc_measure_proximal_basis(const mpc_factor *f, mpc_real *proximal_basis);

/* Where there are prices, about how far its constraints let input j go; and otherwise zero. */
MPC_INLINE mpc_real mpc_span_of(const mpc_factor *f, int j)
{
    return mpc_has_prices(&f->qp) ? f->proximal_basis[MPC_SPANS + j] : 0;
}

MPC_INLINE mpc_real mpc_least_proximal(const mpc_factor *f, int j)
{
    return mpc_has_prices(&f->qp) ? f->proximal_basis[MPC_HOLD] / mpc_span_of(f, j) / mpc_span_of(f, j) : 0;
}

/* ---- dare.c ---- */

/* Replaces the tail's cost, a first guess, by the solution of the tail's Riccati equation. */
MPC_API mpc_error mpc_solve_dare(const mpc_factor *f);

/* ---- sweep.c ---- */

/* Stages first..end-1, for a pass on a factor of which only that stretch is at hand. */
typedef struct {
    int first, end;
    mpc_real *costate; /* of a backward pass: p at the end on entry, and at the first stage on return */
} mpc_stretch;

/* Whether any pass is given one. */
MPC_INLINE int mpc_has_stretches(const mpc_qp *qp)
{
    return mpc_shape_of(qp).span && mpc_shape_of(qp).span < mpc_shape_of(qp).horizon;
}

/* A backward pass, for the linear cost g + G' multiplier. Either may be NULL. */
typedef struct {
    const mpc_real *gains;
    const mpc_real *multiplier; /* row array */
    const mpc_real *g;          /* trajectory */
    int impulse;                /* unless negative, g is this stage alone, and the pass starts there */
    const mpc_stretch *stretch; /* or NULL for the whole horizon */
} mpc_pass;

MPC_INLINE int mpc_is_impulse(const mpc_pass *pass) { return MPC_HAS(POOL) && pass->impulse >= 0; }

/* A pass over the whole horizon. Scratch: adjoint, which may be g. */
MPC_API mpc_pass mpc_whole_pass(const mpc_factor *f, const mpc_real *gains, const mpc_real *multiplier,
                                const mpc_real *g);

/* From the last stage down: h = g_k + F' p,  w_k = L^-1 h_u,  p = h_z + K' h_u. */
MPC_API void mpc_run_backward(const mpc_factor *f, const mpc_pass *pass, mpc_real *w);

/* Those two together. */
MPC_API void mpc_backward(const mpc_factor *f, const mpc_real *gains, const mpc_real *multiplier, const mpc_real *g,
                          mpc_real *w);

/* u_k = K z_k - L^-T w_k,  z_{k+1} = F (z_k, u_k) + drift_{k+1},  y = add + G trajectory.
 * In: z_0 at the head of `trajectory`. Any of w, drift, add and y may be NULL.
 * Where the plan is not kept, a rollout that gives y stores its first stage alone. */
MPC_API void mpc_rollout(const mpc_factor *f, const mpc_real *gains, const mpc_real *w, const mpc_real *drift,
                         mpc_real *trajectory, const mpc_real *add, mpc_real *y);

/* The same, with no drift, for a stretch of the horizon. It stores each stage, and y is whole after the last. */
MPC_API void mpc_roll_out_stretch(const mpc_factor *f, const mpc_real *gains, const mpc_real *w,
                                  const mpc_stretch *stretch, mpc_real *trajectory, mpc_real *y);

/* Makes the stated factor's rollouts quicker, where that is possible, at the price of a few. */
MPC_API void mpc_shorten_rollouts(const mpc_factor *f);

/* g += sign * diag(proximal) trajectory */
MPC_API void mpc_add_proximal(const mpc_factor *f, mpc_real sign, const mpc_real *trajectory, mpc_real *g);

/* g = H trajectory, for the Hessian that was factorised, proximal term included. */
MPC_API void mpc_regularised_times(const mpc_factor *f, const mpc_real *trajectory, mpc_real *g);

/* ---- free.c ---- */

/* g += the gradient in z_N that an infinite tail's drift and gradient add to its cost. */
MPC_API void mpc_add_tail_slope(const mpc_factor *f, mpc_real *g);

/* adjoint = the stated cost's gradient at `free`. Returns the square of that plan's size, in the H-norm. */
MPC_API mpc_real mpc_find_gradient(const mpc_factor *f);

/* Sets feedforward, for the QP's drift and gradient. Scratch: free, adjoint. */
MPC_API void mpc_find_feedforward(const mpc_factor *f);

/* Where one gain serves all stages, the feedforward of a drift that has slid is the last one, a stage on, plus a
 * little. This tabulates that little, which holds until the factor changes. Scratch: adjoint. */
MPC_API void mpc_prepare_to_slide(const mpc_factor *f);
MPC_INLINE int mpc_can_slide(const mpc_factor *f) { return MPC_BATCHES && f->known->by_drift; }

/* The feedforward, or NULL if it is zero. */
MPC_INLINE const mpc_real *mpc_feedforward(const mpc_factor *f) { return f->qp.live->affine ? f->feedforward : NULL; }

/* Sets free, from the QP's start and for the feedforward w; and unless it is NULL, its rows' values y. */
MPC_API void mpc_roll_out_free(const mpc_factor *f, const mpc_real *w, mpc_real *y);

/* What the inputs of a trajectory would cost one by one. */
MPC_API mpc_real mpc_cost_of_inputs(const mpc_factor *f, const mpc_real *trajectory);

/* Whether w so outweighs the free plan that it has given, that even an exact factor's error would show there. */
MPC_API int mpc_feedforward_cancels(const mpc_factor *f, const mpc_real *w);

typedef enum {
    MPC_FLAWED,   /* the plan is not the optimum */
    MPC_POLISHED, /* it is now */
    MPC_FLAWLESS  /* it was already */
} mpc_finish;

/* Where weights are ill-conditioned, the gains and the feedforward may each be large, and cancel to less than their
 * rounding. This takes Newton steps from the plan itself, by the stated cost and the proximal term about `centre`,
 * which may be NULL. Scratch: free, adjoint. */
MPC_API mpc_finish mpc_polish_feedforward(const mpc_factor *f, const mpc_real *centre, mpc_real *w);

/* ---- impulse.c ---- */

/* A linear cost g on one stage alone, and where the w of stages 0..stage goes. That needs padding. */
typedef struct {
    int stage;
    const mpc_real *g;
    mpc_real *w;
} mpc_impulse;

/* The stated factor's backward pass for one. */
MPC_API void mpc_respond_to_impulse(const mpc_factor *f, mpc_impulse impulse);

/* How many such passes are best taken side by side. Where the matrices are far out of the cache, it is more than
 * one. */
#define MPC_MOST_IMPULSES 32
MPC_INLINE int mpc_impulses_at_once(mpc_dims n)
{
    return mpc_has_room_for_tables() && !mpc_closes_loop(n) && n.z >= 16 ? mpc_fewer(n.sp, MPC_MOST_IMPULSES) : 1;
}

/* For up to so many, the latest first. Scratch: matrix0, matrix1 and matrix2. */
MPC_API void mpc_respond_to_impulses(const mpc_factor *f, const mpc_impulse *impulses, int count);

/* Whether the next is quicker than a backward pass, as it is once the closed loop is known. */
MPC_INLINE int mpc_has_closed_loop(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    return mpc_closes_loop(n) && f->known->closed && f->known->closed + f->is->settled >= f->known->moving - 1;
}

/* The stated factor's backward pass for a linear cost g on the states alone, which is destroyed. */
MPC_API void mpc_respond_to_states(const mpc_factor *f, mpc_real *g, mpc_real *w);

/* ---- row_scale.c ---- */

/* Sets row_scale, inverse_variance and stuck. Along a flat direction they show only how slight the proximal term is.
 * The `natural` row scale does not: there each input's noise is as its scale says, and no feedback runs away. */
MPC_API void mpc_measure_row_scale(const mpc_factor *f, int natural);

#endif
