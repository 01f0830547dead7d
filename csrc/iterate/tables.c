/* Sweeps as tables. A sweep waits on its own latency at every stage, so for a small problem one product with its
 * tabulated effect on the rows is quicker. The plan beyond its first stage is then rolled out only if it is asked for.
 * Tables take many sweeps to make, so they are made on request, and given up when the factor or the rows change. */
#include "iterate.h"

#define TABLE_STRIP (4 * mpc_pad(1)) /* rows of a table that share a length */

enum { BASE_NEW, BASE_WANTED, BASE_KNOWN, BASE_UNFIT };     /* what is known of y_base */
enum { PENDING_FREE = 1, PENDING_MOVE = 2, PENDING_W = 4 }; /* what is yet to be worked out beyond its first stage */

MPC_INLINE int has_tables(const mpc_iterate *s) { return MPC_TABLE_ROOM && s->live->tabled; }
MPC_INLINE int is_pending(const mpc_iterate *s, int which) { return MPC_TABLE_ROOM && (s->live->pending & which); }

MPC_INLINE int is_tame(int count, const mpc_real *x)
{
    mpc_vec size = vec_all(0);
    VEC_FOR (i, count) size = vec_add(size, vec_abs(vec_load(x + i)));
    return vec_sum(size) < MPC_TAME;
}

/* One column of a table: the rows and the first input, after a rollout from `first` and w. Returns whether the plan
 * stayed in range. */
static int tabulate_column(const mpc_factor *f, const mpc_real *gains, int first, const mpc_real *w, mpc_real *column)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    for (int i = 0; i < n.z; i++) f->adjoint[i] = (mpc_real)(i == first);
    mpc_rollout(f, gains, w, NULL, f->adjoint, NULL, column);
    mpc_copy_exactly(n.u, f->adjoint + n.z, column + n.all_rows);
    return is_tame(n.z, f->adjoint + n.N * n.sp);
}

/* Whether a free plan needs no polishing: that from unit state `first` alone, or if there is none, that for the QP's
 * drift and gradient alone. Nor does a sum of such plans, beyond what the rounding of the start itself leaves. */
static int is_flawless(const mpc_iterate *s, int first)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_factor alone = s->factor;
    mpc_qp_live live = *alone.qp.live;
    if (!mpc_is_ill_conditioned(&alone)) return 1;
    alone.qp.live = &live;
    alone.qp.start = s->move;
    for (int i = 0; i < n.zp; i++) s->move[i] = (mpc_real)(i == first);
    if (first >= 0) live.affine = 0;
    if (live.affine) mpc_copy(n.all_inputs, alone.feedforward, s->w);
    else mpc_zero(n.all_inputs, s->w);
    return mpc_polish_feedforward(&alone, NULL, s->w) == MPC_FLAWLESS;
}

/* Sets y_base, if it stays in range and is flawless. */
static void find_base(const mpc_iterate *s)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    const int affine = f->qp.live->affine;
    mpc_zero_stage(n.sp, f->free);
    if (affine) mpc_rollout(f, f->gains, f->feedforward, f->qp.drift, f->free, f->qp.bias, s->y_base);
    else mpc_copy(n.all_rows, f->qp.bias, s->y_base);
    mpc_copy_exactly(n.u, f->free + n.z, s->y_base + n.all_rows);
    s->live->base = !affine || (is_tame(n.z, f->free + n.N * n.sp) && is_flawless(s, -1)) ? BASE_KNOWN : BASE_UNFIT;
}

static int tabulate_columns(const mpc_iterate *s)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    int tame = 1;
    mpc_zero(n.all_inputs, s->w);
    for (int j = 0; j < mpc_tabled_rows(mpc_shape_of(&f->qp), n); j++) { /* no w is shorter than the last */
        const mpc_impulse impulse = {.stage = mpc_stage_of_set(n, j / n.rows),
                                     .g = mpc_Gt(&f->qp, n, j / n.rows) + j % n.rows * n.sp,
                                     .w = s->w};
        mpc_respond_to_impulse(f, impulse);
        tame &= tabulate_column(f, f->gains, -1, s->w, s->y_by_lambda + j * mpc_table_height(n));
    }
    return tame;
}

/* Damping goes by the whole plan, so the rows must show all of that which it weighs. */
static int suits_tables(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    if (!mpc_tabled_states(n)) return 0;
    if (!mpc_is_regularised(f) && !mpc_is_ill_conditioned(f)) return 1;
    if (!mpc_shape_of(&f->qp).capacity || mpc_has_prices(&f->qp)) return 0;
    return !mpc_is_regularised(f) || (mpc_is_zero(n.z, f->proximal) && mpc_find_input_rows(&f->qp) >= 0);
}

MPC_API void mpc_tabulate(const mpc_iterate *s)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    const int inputs = mpc_tabled_inputs(mpc_shape_of(&f->qp), n), height = mpc_pad(inputs);
    int tame = 1;
    mpc_find_runs(&f->qp);
    mpc_shorten_rollouts(f);
    mpc_prepare_to_slide(f);
    if (!suits_tables(f)) return;
    for (int i = 0; i < n.z; i++)
        if (!is_flawless(s, i)) return;
    for (int i = 0; i < n.z; i++)
        tame &= tabulate_column(f, f->gains, i, NULL, s->y_by_start + i * mpc_table_height(n));
    mpc_zero(n.all_inputs, s->w);
    for (int j = 0; j < inputs; j++) {
        s->w[j] = 1;
        tame &= tabulate_column(f, s->usual_gains, -1, s->w, s->y);
        mpc_copy(n.all_rows, s->y, s->y_by_w + j * n.all_rows);
        s->w[j] = 0;
    }
    if (mpc_uses_admm(s)) {
        mpc_transpose(n.all_rows, inputs, s->y_by_w, n.all_rows, s->w_by_lambda, height);
        mpc_scale(height * n.all_rows, -1, s->w_by_lambda, s->w_by_lambda);
    }
    tame &= tabulate_columns(s);
    find_base(s);
    s->live->tabled = (char)tame;
}

MPC_API void mpc_outdate_tables(const mpc_iterate *s, int dirty)
{
    if (!has_tables(s)) return;
    if (dirty & MPC_DIRTY_ROW_SCALE) s->live->tabled = 0;
    if (dirty & (MPC_DIRTY_DRIFT | MPC_DIRTY_BIAS)) s->live->base = BASE_NEW;
}

MPC_API int mpc_prepare_base(const mpc_iterate *s)
{
    mpc_progress *live = s->live;
    if (!has_tables(s)) return 0;
    /* A target that moves at every step would never use a base that has taken a rollout. */
    if (live->base == BASE_NEW && mpc_stages(s)->live->affine) live->base = BASE_WANTED;
    else if (live->base == BASE_NEW || live->base == BASE_WANTED) find_base(s);
    return live->base == BASE_KNOWN;
}

/* Each look-up returns 0 if it has left its work to a sweep. */
static int look_up_free(const mpc_iterate *s, const mpc_real *w)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    mpc_progress *live = s->live;
    if (live->base != BASE_KNOWN || w != mpc_feedforward(f) || !is_tame(n.z, f->qp.start)) return 0;
    mpc_matvec(mpc_table_height(n), n.z, s->y_by_start, f->qp.start, s->y_base, f->y_free);
    mpc_copy_stage(n.z, f->qp.start, f->free);
    mpc_copy_stage(n.u, f->y_free + n.all_rows, f->free + n.z);
    live->pending = PENDING_FREE;
    return 1;
}

static int look_up_move(const mpc_iterate *s, const mpc_real *gains, int length)
{
    const mpc_dims n = mpc_sizes(s);
    if (gains != s->usual_gains || length > mpc_tabled_inputs(mpc_shape_of(mpc_stages(s)), n)) return 0;
    for (int i = 0, end = n.rp, reached = n.u; i < n.all_rows; i += TABLE_STRIP) {
        for (; end < i + TABLE_STRIP; end += n.rp) reached += n.u; /* no input reaches an earlier stage */
        mpc_matvec_strided(mpc_fewer(TABLE_STRIP, n.all_rows - i), mpc_fewer(reached, length), s->y_by_w + i, 1,
                           n.all_rows, s->w, NULL, s->y + i);
    }
    s->live->pending = (char)((s->live->pending & PENDING_FREE) | PENDING_MOVE);
    return 1;
}

static int look_up_w(const mpc_iterate *s, const mpc_real *gains, const mpc_real *multiplier)
{
    const mpc_dims n = mpc_sizes(s);
    const int height = mpc_pad(n.all_inputs);
    if (gains != s->usual_gains || !mpc_uses_admm(s) || !mpc_tabled_inputs(mpc_shape_of(mpc_stages(s)), n)) return 0;
    for (int j = 0, end = n.u, first = 0; j < n.all_inputs; j += TABLE_STRIP) {
        for (; end <= j; end += n.u) first += n.rp;
        mpc_matvec_strided(mpc_fewer(TABLE_STRIP, n.all_inputs - j), n.all_rows - first,
                           s->w_by_lambda + first * height + j, 1, height, multiplier + first, NULL, s->w + j);
    }
    return 1;
}

/* Whether a trajectory and its rows y are finite. Whatever is not spreads to the last stage, where that is known. */
static MPC_SHARED int ends_finite(const mpc_iterate *s, const mpc_real *trajectory, const mpc_real *y, int is_whole)
{
    const mpc_dims n = mpc_sizes(s);
    if (mpc_keeps_plan() && is_whole) return mpc_all_finite(n.z, trajectory + n.N * n.sp);
    return mpc_all_finite(n.u, trajectory + n.z) && mpc_all_finite(n.rp, y + n.all_rows - n.rp);
}

MPC_API int mpc_find_free(const mpc_iterate *s, const mpc_real *w)
{
    const mpc_factor *f = &s->factor;
    if (MPC_TABLE_ROOM) s->live->pending = 0;
    if (has_tables(s) && look_up_free(s, w)) return 1;
    mpc_roll_out_free(f, w, f->y_free);
    return ends_finite(s, f->free, f->y_free, 1);
}

MPC_API void mpc_take_over_move(const mpc_iterate *s)
{
    if (MPC_TABLE_ROOM) s->live->pending &= PENDING_FREE;
}

MPC_API void mpc_drop_pending(const mpc_iterate *s)
{
    if (MPC_TABLE_ROOM) s->live->pending = 0;
}

MPC_API void mpc_forget_plan(const mpc_iterate *s)
{
    mpc_drop_pending(s);
    s->live->constrained = s->live->merged = 0;
    mpc_zero(mpc_sizes(s).trajectory, s->factor.free);
    mpc_copy(mpc_sizes(s).all_rows, mpc_stages(s)->bias, s->factor.y_free);
}

static void roll_out_move(const mpc_iterate *s, const mpc_real *gains, mpc_real *y)
{
    if (mpc_keeps_plan()) mpc_zero_stage(mpc_sizes(s).zp, s->move); /* otherwise nothing ever writes there */
    mpc_take_over_move(s);
    mpc_rollout(&s->factor, gains, s->w, NULL, s->move, NULL, y);
}

MPC_API void mpc_move_by_w(const mpc_iterate *s, const mpc_real *gains, int length)
{
    const mpc_dims n = mpc_sizes(s);
    if (has_tables(s) && look_up_move(s, gains, length)) return;
    if (length) {
        roll_out_move(s, gains, s->y);
        return;
    }
    mpc_take_over_move(s);
    mpc_zero(mpc_keeps_plan() ? n.trajectory : n.sp, s->move);
    mpc_zero(n.all_rows, s->y);
}

MPC_API void mpc_move_by_lambda(const mpc_iterate *s, const mpc_real *gains, const mpc_real *multiplier)
{
    if (!has_tables(s) || !look_up_w(s, gains, multiplier)) mpc_backward(&s->factor, gains, multiplier, NULL, s->w);
    mpc_move_by_w(s, gains, mpc_sizes(s).all_inputs);
}

MPC_API void mpc_move_by_multipliers(const mpc_iterate *s, const mpc_index *places, const mpc_real *lambda, int count)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_combine(s->y_by_lambda, places, count, mpc_table_height(n), lambda, s->y);
    mpc_zero_stage(n.z, s->move);
    mpc_copy_stage(n.u, s->y + n.all_rows, s->move + n.z);
    s->live->pending |= PENDING_MOVE | PENDING_W;
}

MPC_API int mpc_finish_move(const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    const int pending = is_pending(s, PENDING_MOVE);
    if (mpc_is_merged(s)) return mpc_all_finite(n.trajectory, s->factor.free);
    if (pending && !is_pending(s, PENDING_W)) {
        mpc_zero_stage(n.zp, s->move);
        mpc_feed_back(n.z, n.u, s->usual_gains, s->w, mpc_stages(s)->stage0, s->move);
    }
    return ends_finite(s, s->move, s->y, !pending);
}

MPC_API void mpc_complete_plan(const mpc_iterate *s)
{
    if (is_pending(s, PENDING_FREE)) mpc_roll_out_free(&s->factor, mpc_feedforward(&s->factor), NULL);
    if (is_pending(s, PENDING_W)) mpc_backward(&s->factor, s->factor.gains, s->lambda, NULL, s->w);
    if (is_pending(s, PENDING_MOVE)) roll_out_move(s, s->usual_gains, NULL);
    if (MPC_TABLE_ROOM) s->live->pending = 0;
}

MPC_API MPC_RARE void mpc_read_move(const mpc_iterate *s, mpc_real *move)
{
    mpc_complete_plan(s);
    if (mpc_keeps_plan()) mpc_copy(mpc_sizes(s).trajectory, s->move, move);
    if (mpc_keeps_plan()) return;
    mpc_zero(mpc_sizes(s).trajectory, move);
    mpc_rollout(&s->factor, s->usual_gains, s->w, NULL, move, NULL, NULL);
}

MPC_API void mpc_complete_inputs(const mpc_iterate *s)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    if (!is_pending(s, PENDING_FREE | PENDING_MOVE)) return;
    const int first = mpc_find_input_rows(&f->qp);
    const int fills_free = is_pending(s, PENDING_FREE), fills_move = is_pending(s, PENDING_MOVE);
    if (fills_free) mpc_zero(n.N * n.sp, f->free + n.sp);
    if (fills_move) mpc_zero(n.trajectory, s->move);
    for (int j = 0; j < n.u; j++) {
        for (int row = first + j, at = n.z + j; row < n.staged_rows; row += n.rp, at += n.sp) {
            if (fills_free && at >= n.sp) f->free[at] = f->y_free[row] - f->qp.bias[row];
            if (fills_move) s->move[at] = s->y[row];
        }
    }
}
