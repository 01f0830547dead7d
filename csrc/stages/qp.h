/* The stage QP, which is all that the core solves. For stages v_k = (z_k, u_k), from z_0 = start:
 *
 *     minimise    sum_k v_k' W_k v_k / 2 + gradient_k' v_k,    with the terminal weight for W at k = N
 *     subject to  z_{k+1} = F_k v_k + drift_{k+1},
 *                 y_k = G_k v_k + bias_k, each group of which lies in its set or pays its penalty.
 *
 * Whoever fills it in measures v from a plan of their own, such as the reference, so that large coordinates never
 * enter an iteration. The state z is x, followed by u_{k-1} where there are rates.
 * A trajectory is N + 1 padded stages. A row array is a padded set of rows for each of N stages, and then as many more
 * sets as the end rows fill. Those read stage N - 1, as a terminal constraint does.
 *
 * Each struct of the core lists its arrays as X(type, name, length, whether a build needs it, lifetime), in the words
 * of host/memory.c. A struct holds nothing else that changes, so firmware keeps it in flash.
 * An array that is listed by K may be constant there too. It is written through `edit_<name>`, which is then NULL. */
#ifndef MPC_QP_H
#define MPC_QP_H

#include "../include/options.h"
#include "../include/types.h"
#include "../linalg/gain.h"
#include "../linalg/pattern.h"

#define MPC_DECLARE(type, name, length, needed, life) type *name;
#define MPC_DECLARE_KEPT(type, name, length, needed, life) \
    const type *name; \
    type *edit_##name;

/* Sizes, with the padded ones ending in p. */
typedef struct {
    int N, x, u, z, s, rows;
    int given; /* the first of the u inputs, which a caller sees */
    int up, zp, sp, rp;
    int trajectory, all_rows, all_inputs; /* lengths over the whole horizon */
    int sets, staged_rows;                /* of a row array: all its sets, and the length of the first N */
    int kinds; /* length of an array with an entry for each row, whatever its stage; see mpc_kind_at */
    int gain;  /* length of one stage of a factor */
} mpc_dims;

/* For a QP that holds one stage of W and of Gt. Each function writes stage k there. */
typedef struct {
    void (*weights)(void *context, int k), (*rows)(void *context, int k);
    void *context;
} mpc_composer;

/* clang-format off */
#define MPC_QP_ARRAYS(X, K) \
    K(mpc_qp_traits, is,            1,                   1,                         MPC_SEEDED | MPC_DIRTY_PENALTIES | MPC_DIRTY_TAIL) \
    X(mpc_qp_live,   live,          1,                   1,                         MPC_BATCHES ? MPC_SET_UP : MPC_WORKING) \
    K(mpc_group,     groups,        shape.groups,        1,                         MPC_CONSTANT) \
    K(char,          varies,        n.rows,              shape.varying_rows,        MPC_CONSTANT) /* as its group */ \
    K(char,          unrelaxable,   n.kinds,             1,                         MPC_DIRTY_ROWS) /* it is an input constraint */ \
    X(char,          unchanged,     mpc_row_count(n),    HAS(ROWS),                 MPC_WORKING) /* since a method saw it */ \
    K(mpc_real,      W,             (HAS(EACH_STAGE) ? weights : 1) * n.sp * n.s, HAS(W_ARRAY) || HAS(FACTORING), MPC_DIRTY_FACTOR) \
    K(mpc_real,      terminal,      HAS(FACTORING) || MPC_BATCHES ? n.sp * n.z : n.z * (n.z + 1) / 2, 1, MPC_SEEDED | MPC_DIRTY_TAIL) /* (z, z), columns sp apart */ \
    K(mpc_real,      tail,          n.sp * n.s,          HAS(DARE),                 MPC_DIRTY_TAIL) \
    K(mpc_real,      tail_cost,     n.sp * n.z,          HAS(MODEL) || weighs,      MPC_SEEDED | MPC_DIRTY_TAIL) /* terminal, less end_weight */ \
    K(mpc_real,      end_weight,    n.sp * n.z,          shape.costs && HAS(MODEL), MPC_DIRTY_HESSIAN) \
    X(mpc_real,      tail_gradient, n.sp,                shape.infinite && shape.gradient, MPC_WORKING) \
    X(mpc_real,      tail_drift,    n.zp,                shape.infinite,            MPC_WORKING) \
    X(mpc_real,      gradient,      n.trajectory,        shape.gradient,            MPC_WORKING) \
    K(mpc_real,      F,             (HAS(EACH_F) ? models : 1) * n.zp * n.s, HAS(ROWS) || HAS(FACTORING) || MPC_BATCHES, MPC_DIRTY_DYNAMICS) \
    K(mpc_real,      Ft,            models * n.sp * n.z, HAS(F_ARRAY) || HAS(ROWS) || HAS(FACTORING), MPC_CONSTANT) /* F' */ \
    X(mpc_index,     run_end,       N,                   MPC_BATCHES && shape.varying_model, MPC_WORKING) /* the next stage with another F */ \
    X(mpc_index,     patterns,      3.0 * mpc_pattern_room(n.s), HAS(TABLES),       MPC_SET_UP) /* see mpc_pattern */ \
    X(mpc_real,      drift,         n.trajectory,        1,                         MPC_WORKING) \
    X(mpc_real,      slip,          n.zp,                may_slide,                 MPC_WORKING) /* drift_1, less the last drift_2 */ \
    X(mpc_real,      start,         n.zp,                1,                         MPC_WORKING) \
    K(mpc_real,      G,             n.rp * n.s,          HAS(ROWS) || MPC_BATCHES,  mpc_rows_vary(shape) && MPC_BATCHES ? MPC_SET_UP : MPC_DIRTY_ROWS) /* of any one stage; see mpc_G */ \
    K(mpc_real,      Gt,            (HAS(EACH_STAGE) ? row_sets + n.sets - N : 1) * n.sp * n.rows, HAS(G_ARRAY) || HAS(CONFLICTS) || HAS(POOL) || HAS(FACTORING) || interior, MPC_DIRTY_ROWS) \
    X(mpc_composer,  composer,      1,                   !HAS(EACH_STAGE),          MPC_WORKING) \
    X(mpc_index,     picks,         n.rp,                MPC_BATCHES,               MPC_SET_UP) /* the entry of a trajectory that a row is, from its stage on; or 0 */ \
    X(mpc_real,      bias,          n.all_rows,          1,                         MPC_WORKING) \
    K(mpc_real,      lower,         bounds,              1,                         MPC_CONSTANT) /* infinite on a cone's rows */ \
    K(mpc_real,      upper,         bounds,              1,                         MPC_CONSTANT) \
    K(mpc_real,      softness,      n.all_rows,          HAS(SOFT),                 MPC_DIRTY_PENALTIES) \
    K(mpc_real,      price,         n.all_rows,          HAS(PRICED),               MPC_DIRTY_PENALTIES) /* a cone's rows all have its own */ \
    K(mpc_real,      slope,         N * shape.cones,     1,                         MPC_DIRTY_ROWS | MPC_DIRTY_PENALTIES) /* infinite where it is lifted */ \
    K(mpc_real,      origin,        1,                   !HAS(PLAN),                MPC_CONSTANT) /* this and the next two: see mpc_restore_vectors */ \
    K(mpc_real,      constant,      1,                   !HAS(PLAN),                MPC_CONSTANT) \
    K(mpc_real,      offset,        1,                   !HAS(PLAN),                MPC_CONSTANT) \
    X(mpc_real,      stage0,        n.sp,                1,                         MPC_WORKING) /* scratch */ \
    X(mpc_real,      stage1,        n.sp,                1,                         MPC_WORKING)
/* clang-format on */

typedef struct {
#ifndef MPC_FIXED_SHAPE
    mpc_shape shape;
    mpc_dims n;
#endif
    MPC_QP_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
} mpc_qp;

MPC_INLINE mpc_dims mpc_dims_for(mpc_shape shape, int z, int u)
{
    const int sp = mpc_pad(z + u), rp = mpc_pad(shape.rows);
    const int end_sets = shape.end_rows ? (shape.end_rows - 1) / mpc_more(shape.rows, 1) + 1 : 0;
    const mpc_dims n = {
        .N = shape.horizon,
        .x = shape.nx,
        .u = u,
        .z = z,
        .s = z + u,
        .rows = shape.rows,
        .given = u - shape.peaks - shape.rests,
        .up = mpc_pad(u),
        .zp = mpc_pad(z),
        .sp = sp,
        .rp = rp,
        .trajectory = (shape.horizon + 1) * sp,
        .all_rows = (shape.horizon + end_sets) * rp,
        .all_inputs = shape.horizon * u,
        .sets = shape.horizon + end_sets,
        .staged_rows = shape.horizon * rp,
        .kinds = (1 + end_sets) * rp,
        .gain = mpc_gain_length(z, u),
    };
    return n;
}

MPC_INLINE mpc_dims mpc_measure_shape(mpc_shape shape)
{
    const int u = shape.nu + shape.peaks + shape.rests;
    return mpc_dims_for(shape, shape.nx + (shape.rates ? u : 0), u);
}

#ifdef MPC_FIXED_SHAPE
MPC_INLINE mpc_shape mpc_shape_of(const mpc_qp *qp)
{
    const mpc_shape fixed = MPC_FIXED_SHAPE;
    (void)qp;
    return fixed;
}
MPC_INLINE mpc_dims mpc_dims_of(const mpc_qp *qp) { return mpc_measure_shape(mpc_shape_of(qp)); }
#else
MPC_INLINE mpc_shape mpc_shape_of(const mpc_qp *qp) { return qp->shape; }
MPC_INLINE mpc_dims mpc_dims_of(const mpc_qp *qp) { return qp->n; }
#endif

/* ---- What this build has ---- */

MPC_INLINE int mpc_keeps_plan(void) { return MPC_HAS(PLAN); }
MPC_INLINE int mpc_has_stage_bounds(void) { return MPC_HAS(STAGE_BOUNDS); }
MPC_INLINE int mpc_packs_terminal(void) { return !MPC_HAS(FACTORING) && !MPC_BATCHES; }
MPC_INLINE int mpc_has_room_for_tables(void) { return MPC_BATCHES && MPC_HAS(TABLES); }
MPC_INLINE int mpc_holds_weights(void) { return MPC_HAS(W_ARRAY) || MPC_HAS(FACTORING); }
MPC_INLINE int mpc_holds_each_F(void) { return MPC_HAS(EACH_F); }
MPC_INLINE int mpc_is_composed(void) { return !MPC_HAS(EACH_STAGE); }
MPC_INLINE int mpc_is_soft(const mpc_qp *qp) { return MPC_HAS(SOFT) && qp->is->soft; }
MPC_INLINE int mpc_is_endless(const mpc_qp *qp) { return MPC_HAS(DARE) && qp->is->endless; }
MPC_INLINE mpc_real mpc_softness(const mpc_qp *qp, int i) { return MPC_HAS(SOFT) ? qp->softness[i] : 0; }

MPC_INLINE int mpc_can_price(void) { return MPC_HAS(PRICED); }
MPC_INLINE int mpc_is_priced(const mpc_qp *qp) { return mpc_can_price() && qp->is->priced; }
MPC_INLINE mpc_real mpc_price(const mpc_qp *qp, int i) { return MPC_HAS(PRICED) ? qp->price[i] : 0; }

/* Whether some part of the cost grows only in proportion to the plan. */
MPC_INLINE int mpc_has_prices(const mpc_qp *qp) { return mpc_shape_of(qp).prices || mpc_is_priced(qp); }

/* The softness of a row whose violation has no square in its cost. */
#define MPC_NO_WEIGHT MPC_REAL(1e30)

/* A multiplier within this share of a price has reached it. */
#define MPC_AT_PRICE MPC_BY_PRECISION(1e-9, 1e-4)

/* Whether a row holds as a hard one would, against a multiplier of this size. */
MPC_INLINE int mpc_withstands(const mpc_qp *qp, int i, mpc_real multiplier)
{
    return mpc_softness(qp, i) == 0 || (mpc_is_priced(qp) && multiplier < (1 - MPC_AT_PRICE) * qp->price[i]);
}

/* ---- Row arrays. Rows are numbered through one stage, and then through the sets of end rows ---- */

MPC_INLINE int mpc_has_end_rows(mpc_dims n) { return n.sets > n.N; }
MPC_INLINE int mpc_row_count(mpc_dims n) { return (1 + n.sets - n.N) * n.rows; }

/* The stage that a set reads, and the end of the sets that read stage k. */
MPC_INLINE int mpc_stage_of_set(mpc_dims n, int set) { return mpc_has_end_rows(n) ? mpc_fewer(set, n.N - 1) : set; }
MPC_INLINE int mpc_sets_end(mpc_dims n, int k) { return mpc_has_end_rows(n) && k == n.N - 1 ? n.sets : k + 1; }

/* The first stage that has row i, its entry at stage k, and the row that an entry is of. */
MPC_INLINE int mpc_first_stage(mpc_dims n, int i) { return mpc_has_end_rows(n) && i >= n.rows ? n.N - 1 : 0; }
MPC_INLINE int mpc_entry_of(mpc_dims n, int k, int i)
{
    return mpc_has_end_rows(n) && i >= n.rows ? (k + i / n.rows) * n.rp + i % n.rows : k * n.rp + i;
}
MPC_INLINE int mpc_row_of(mpc_dims n, int entry)
{
    const int width = mpc_more(n.rp, 1);
    return entry % width + (mpc_has_end_rows(n) ? mpc_more(entry / width - n.N + 1, 0) * n.rows : 0);
}

/* In an array of kinds, which is padded as a row array is: where the set that starts at entry `at` has its first. */
MPC_INLINE int mpc_kind_at(mpc_dims n, int at)
{
    return mpc_has_end_rows(n) ? mpc_more(at + n.rp - n.staged_rows, 0) : 0;
}
MPC_INLINE int mpc_is_end_kind(mpc_dims n, int i) { return mpc_has_end_rows(n) && i >= n.rp; }
MPC_INLINE int mpc_first_of_kind(mpc_dims n, int i) { return mpc_is_end_kind(n, i) ? n.staged_rows - n.rp + i : i; }
#define MPC_FOR_ENTRIES_OF_KIND(at, i, n) \
    for (int at = mpc_first_of_kind(n, i), at##_end = mpc_is_end_kind(n, i) ? at + 1 : n.staged_rows; at < at##_end; \
         at += n.rp)

/* Where lower and upper hold row i of the stage that starts at entry `at` of a row array. */
MPC_INLINE int mpc_bound_at(int at, int i) { return mpc_has_stage_bounds() ? at + i : i; }

/* The entries of lower and upper. Where they hold one stage, each serves a row at every stage. */
MPC_INLINE int mpc_bounds_held(mpc_dims n) { return mpc_has_stage_bounds() ? n.all_rows : n.rp; }
#define MPC_FOR_ROWS_OF_BOUND(at, i, n) \
    for (int at = i, left = mpc_has_stage_bounds() ? 1 : n.N; left; left--, at += n.rp)

/* ---- One stage's matrices ---- */

/* Rows that look ahead contain the dynamics, so G varies where those do. */
MPC_INLINE int mpc_rows_vary(mpc_shape shape)
{
    return shape.varying_rows || (shape.varying_model && shape.looks_ahead);
}

/* Whether the work for one drift may serve the next, where that is the same window on a path, a stage further on. */
MPC_INLINE int mpc_may_slide(mpc_shape shape)
{
    const int varies = shape.varying_model || shape.varying_weights;
    return mpc_has_room_for_tables() && shape.horizon > 2 && !varies && !shape.gradient && !shape.infinite;
}

/* Whether firmware that works its vectors out again at each step may find one stage of them enough. */
MPC_INLINE int mpc_may_repeat(const mpc_qp *qp)
{
    const mpc_shape shape = mpc_shape_of(qp);
    return MPC_FAVOURS_SPEED && !mpc_keeps_plan() && !shape.varying_model && !shape.varying_rows;
}

/* Stage k of a matrix that may be the same for all stages. */
MPC_INLINE const mpc_real *mpc_at(const mpc_real *first, int varies, int k, int size)
{
    return varies ? first + k * size : first;
}

MPC_INLINE const mpc_real *mpc_F(const mpc_qp *qp, mpc_dims n, int k)
{
    if (!mpc_holds_each_F()) mpc_transpose(n.s, n.z, qp->Ft + k * n.sp * n.z, n.sp, qp->edit_F, n.zp);
    return mpc_at(qp->F, mpc_holds_each_F() && mpc_shape_of(qp).varying_model, k, n.zp * n.s);
}
MPC_INLINE const mpc_real *mpc_Ft(const mpc_qp *qp, mpc_dims n, int k)
{
    return mpc_at(qp->Ft, mpc_shape_of(qp).varying_model, k, n.sp * n.z);
}

/* Of any set. The end rows follow the last stage's. */
MPC_INLINE const mpc_real *mpc_Gt(const mpc_qp *qp, mpc_dims n, int set)
{
    if (mpc_is_composed()) qp->composer->rows(qp->composer->context, set);
    if (mpc_is_composed()) return qp->Gt;
    if (mpc_has_end_rows(n) && !mpc_rows_vary(mpc_shape_of(qp)))
        return qp->Gt + mpc_more(set - n.N + 1, 0) * n.sp * n.rows;
    return mpc_at(qp->Gt, mpc_rows_vary(mpc_shape_of(qp)), set, n.sp * n.rows);
}

/* Whether F and W are mostly zeros. Products then go by a pattern that serves every stage. */
MPC_INLINE int mpc_is_sparse(const mpc_qp *qp, mpc_dims n)
{
    return mpc_has_room_for_tables() && mpc_pattern_room(n.s) && qp->live->sparse;
}

enum { MPC_OF_F, MPC_OF_FT, MPC_OF_W };
MPC_INLINE mpc_index *mpc_pattern(const mpc_qp *qp, int which)
{
    return qp->patterns + which * mpc_pattern_room(mpc_dims_of(qp).s);
}

/* A place in one of those arrays, to be written. */
#define MPC_EDIT(owner, name, place) ((owner)->edit_##name + ((place) - (owner)->name))

/* The QP's own weights, or others of the same shape. */
typedef struct {
    const mpc_real *W, *terminal;
} mpc_hessian;

MPC_INLINE mpc_hessian mpc_hessian_of(const mpc_qp *qp)
{
    const mpc_hessian H = {.W = qp->W, .terminal = qp->terminal};
    return H;
}
MPC_INLINE const mpc_real *mpc_W(const mpc_qp *qp, mpc_dims n, mpc_hessian H, int k)
{
    if (mpc_is_composed()) qp->composer->weights(qp->composer->context, k);
    return mpc_at(H.W, !mpc_is_composed() && mpc_shape_of(qp).varying_weights, k, n.sp * n.s);
}

/* How far `value` lies outside the bounds of entry i of a row array. */
MPC_INLINE mpc_real mpc_violation(const mpc_qp *qp, int i, mpc_real value)
{
    const int bound = mpc_has_stage_bounds() ? i : i % mpc_more(mpc_dims_of(qp).rp, 1);
    return mpc_abs(value - mpc_clip(value, qp->lower[bound], qp->upper[bound]));
}

/* ---- matrices.c: for whoever fills the QP in ---- */

/* Sets F from Ft. */
MPC_API void mpc_finish_dynamics(const mpc_qp *qp);

/* Notes which stages in a row have the same F, as where inputs are held. One product then serves them all. */
MPC_API void mpc_find_runs(const mpc_qp *qp);

/* Whether there are few enough of those for that to pay. */
MPC_INLINE int mpc_has_long_runs(const mpc_qp *qp)
{
    return MPC_BATCHES && (!mpc_shape_of(qp).varying_model || qp->live->has_runs);
}

/* The first stage after k that is not known to have its F. */
MPC_INLINE int mpc_run_end(const mpc_qp *qp, int k)
{
    if (!mpc_shape_of(qp).varying_model) return mpc_dims_of(qp).N;
    return MPC_BATCHES && qp->live->has_runs ? qp->run_end[k] : k + 1;
}

/* Finds out whether F and W are sparse. That holds until either changes. */
MPC_API void mpc_find_patterns(const mpc_qp *qp);

/* Sets row i of each stage k to the function `row + k * stride` of that stage, or of z_{k+1} if it looks `ahead`. */
MPC_API void mpc_put_row(const mpc_qp *qp, int i, const mpc_real *row, int stride, int ahead);

/* After the last of those. The first `steady` rows are the same at every stage. */
MPC_API void mpc_finish_rows(const mpc_qp *qp, int steady);

/* The first of the rows that are the inputs themselves, in their order; or -1. For vector builds alone. */
MPC_API int mpc_find_input_rows(const mpc_qp *qp);

/* G of one set, until the next call. That of some stage must be asked for last. */
MPC_API const mpc_real *mpc_G(const mpc_qp *qp, int k);

/* Where there are costs on outputs, sets the terminal weight from its parts. Otherwise tail_cost is that weight. */
MPC_API void mpc_finish_terminal(const mpc_qp *qp);

/* After a change of softness or of price. */
MPC_API void mpc_finish_penalties(const mpc_qp *qp);

/* ---- products.c: over the whole horizon. `add` may be NULL. ---- */

/* out = add + M x at stage k, where M is one of the matrices with a pattern. */
MPC_API void mpc_times_sparse(const mpc_qp *qp, int which, int k, const mpc_real *x, const mpc_real *add,
                              mpc_real *out);

/* y = add + G trajectory */
MPC_API void mpc_row_values(const mpc_qp *qp, const mpc_real *trajectory, const mpc_real *add, mpc_real *y);

/* The same for a trajectory that obeys the dynamics with this drift, or with none. */
MPC_API void mpc_rolled_row_values(const mpc_qp *qp, const mpc_real *trajectory, const mpc_real *drift,
                                   const mpc_real *add, mpc_real *y);

/* g = add + G' multiplier */
MPC_API void mpc_row_gradient(const mpc_qp *qp, const mpc_real *multiplier, const mpc_real *add, mpc_real *g);

/* g = H trajectory. They may be the same array only where the plan is not kept. */
MPC_API void mpc_hessian_times(const mpc_qp *qp, mpc_hessian H, const mpc_real *trajectory, mpc_real *g);

/* Sets drift to the amount by which a trajectory misses z_{k+1} = F v_k + c_k, for c (N, x) or NULL.
 * Returns whether there is any. */
MPC_API int mpc_find_drift(const mpc_qp *qp, const mpc_real *trajectory, const mpc_real *c);

/* Where the plan is not kept, a solve uses up drift and bias. This works them out again, from the trajectory that v is
 * measured from, the dynamics' constant term and the rows' offset. */
MPC_API void mpc_restore_vectors(const mpc_qp *qp);

/* As mpc_find_drift, where all but its first and last stages are known to be the last drift's, a stage on. Sets slip
 * and slid. */
MPC_API void mpc_slide_drift(const mpc_qp *qp, const mpc_real *trajectory, const mpc_real *c);

#endif
