/* States a tracking problem as a stage QP, redoing only what its setters have outdated. */
#include "../stages/products.h"
#include "problem.h"

/* W (s, s) = diag(Q, 0, R), with the Q on x_{q+1} and the R on u_r. */
static void stage_weights(const mpc_problem *p, int q, int r, mpc_real *W)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    const int varies = mpc_shape_of(mpc_qp_of(p)).varying_weights;
    mpc_zero(n.sp * n.s, W);
    mpc_transpose(n.x, n.x, mpc_at(p->Q, varies, q, n.x * n.x), n.x, W, n.sp);
    mpc_transpose(n.u, n.u, mpc_at(p->R, varies, r, n.u * n.u), n.u, W + n.z * n.sp + n.z, n.sp);
}

/* W += the weight of du_k = u_k - u_{k-1}. */
static void add_rate_weights(const mpc_problem *p, int k, mpc_real *W)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    const mpc_real *R_du = mpc_at(p->R_du, mpc_shape_of(mpc_qp_of(p)).varying_weights, k, n.u * n.u);
    for (int j = 0; j < n.z - n.x; j++) {
        mpc_real *before = W + (n.x + j) * n.sp, *now = W + (n.z + j) * n.sp;
        for (int i = 0; i < n.u; i++) {
            before[n.x + i] = R_du[j * n.u + i];
            before[n.z + i] = now[n.x + i] = -R_du[j * n.u + i];
            now[n.z + i] += R_du[j * n.u + i];
        }
    }
}

MPC_API void mpc_tracking_weights(const mpc_problem *p, int k, mpc_real *W)
{
    stage_weights(p, mpc_more(k - 1, 0), k, W); /* x_0 is given, so its weight is idle */
    add_rate_weights(p, k, W);
}

MPC_API void mpc_fill_weights(const mpc_problem *p, mpc_real *W)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    for (int k = 0; k < (mpc_shape_of(mpc_qp_of(p)).varying_weights ? n.N : 1); k++, W += n.sp * n.s) {
        mpc_tracking_weights(p, k, W);
        mpc_add_cost_weights(p, mpc_more(k - 1, 0), 1, W);
        mpc_add_cost_weights(p, k, 0, W);
        mpc_add_end_weights(p, k, W);
    }
}

/* The default tail has Q and R alone. An infinite one has all of the last stage's weights, those on x_N too. */
static void fill_tail(const mpc_problem *p)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const int last = n.N - 1;
    stage_weights(p, last, last, qp->edit_tail);
    for (int j = n.z + mpc_stated_inputs(p); j < n.s; j++) qp->edit_tail[j * n.sp + j] = 1; /* any will do */
    if (!mpc_shape_of(qp).infinite) return;
    add_rate_weights(p, last, qp->edit_tail);
    for (int ahead = 0; ahead < 2; ahead++) mpc_add_cost_weights(p, last, ahead, qp->edit_tail);
}

static void fill_end_weight(const mpc_problem *p)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    mpc_zero(n.sp * n.z, qp->edit_end_weight);
    if (!mpc_shape_of(qp).infinite) mpc_add_cost_weights(p, n.N - 1, 1, qp->edit_end_weight);
}

MPC_API void mpc_fill_slopes(const mpc_problem *p)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_shape shape = mpc_shape_of(qp);
    MPC_FOR_CONES (cone, qp) {
        const mpc_real *lifted = p->lifted ? p->lifted + shape.groups - shape.cones + cone.next - 1 : NULL;
        for (int k = 0; k < shape.horizon; k++) {
            const int endless =
                cone.ball && p->offset && p->offset[k * mpc_dims_of(qp).rp + cone.last] >= MPC_LARGEST_RADIUS;
            const mpc_real slope = cone.ball || mpc_absorbs_slope(p, cone) ? 1 : mpc_stated_slope(p, cone, k);
            *MPC_EDIT(qp, slope, mpc_slope_at(qp, cone, k)) =
                endless || (lifted && lifted[k * shape.groups] != 0) ? MPC_INFINITY : slope;
        }
    }
}

static void fill_shift(const mpc_problem *p)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    mpc_shift_rows(p, p->c, n.x, p->offset, p->edit_shift);
    MPC_FOR_CONES (cone, mpc_qp_of(p))
        for (int k = 0; k < n.N && mpc_absorbs_slope(p, cone); k++)
            p->edit_shift[k * n.rp + cone.last] *= mpc_stated_slope(p, cone, k);
}

MPC_INLINE int is_outdated(const mpc_problem *p, int i, int new_model)
{
    return !mpc_qp_of(p)->unchanged[i] || (new_model && mpc_looks_ahead(p, i));
}

static int is_unrelaxable(const mpc_problem *p, int i)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    const int stages = mpc_shape_of(mpc_qp_of(p)).varying_rows ? n.N : 1;
    int unrelaxable = p->row[i].unrelaxable;
    for (int k = 0; k < stages && unrelaxable && p->row[i].reads == MPC_WHOLE_STAGE; k++)
        for (int a = 0; a < n.x; a++) unrelaxable &= mpc_stated_row(p, n, k, i)[a] == 0;
    return unrelaxable;
}

/* After the rows that were outdated have been put. A cone is unrelaxable only as a whole. */
static void finish_cone(const mpc_problem *p, mpc_cone cone, int new_model)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    int unrelaxable = 1;
    for (int i = cone.first; i <= cone.last; i++) unrelaxable &= is_unrelaxable(p, i);
    for (int i = cone.first; i <= cone.last; i++) qp->edit_unrelaxable[i] = (char)unrelaxable;
    if (!mpc_absorbs_slope(p, cone) || !is_outdated(p, cone.last, new_model)) return;
    for (int k = 0; k < (mpc_rows_vary(mpc_shape_of(qp)) ? n.N : 1); k++) {
        mpc_real *axis = MPC_EDIT(qp, Gt, mpc_Gt(qp, n, k)) + cone.last * n.sp;
        mpc_scale(n.sp, mpc_stated_slope(p, cone, k), axis, axis);
    }
}

MPC_API void mpc_fill_rows(const mpc_problem *p, int new_model)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const mpc_shape shape = mpc_shape_of(qp);
    int steady = 0;
    for (int i = 0; i < n.rows; i++) {
        const int ahead = mpc_looks_ahead(p, i);
        steady += steady == i && !(shape.varying_rows && qp->varies[i]) && !(shape.varying_model && ahead);
        if (!is_outdated(p, i, new_model)) continue;
        qp->edit_unrelaxable[i] = (char)is_unrelaxable(p, i);
        mpc_put_row(qp, i, mpc_stated_row(p, n, 0, i), shape.varying_rows ? n.sp * n.rows : 0, ahead);
    }
    for (int i = n.rows; i < mpc_stated_rows(p); i++)
        if (is_outdated(p, i, new_model))
            mpc_put_row(qp, i, mpc_stated_row(p, n, n.N - 1, i), 0, mpc_looks_ahead(p, i));
    MPC_FOR_CONES (cone, qp) finish_cone(p, cone, new_model);
    mpc_finish_rows(qp, steady);
}

MPC_API void mpc_shift_rows(const mpc_problem *p, const mpc_real *c, int stride, const mpc_real *add, mpc_real *out)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    const mpc_group bounds = mpc_qp_of(p)->groups[MPC_STATE_BOUNDS];
    if (add) mpc_copy(n.all_rows, add, out);
    else mpc_zero(n.all_rows, out);
    for (int i = 0; i < mpc_stated_rows(p) && c; i++) {
        if (!mpc_looks_ahead(p, i)) continue;
        const int is_bound = !p->rows || (i >= bounds.first && i < bounds.first + bounds.count);
        for (int k = mpc_first_stage(n, i); k < n.N; k++) {
            const mpc_real *term = c + k * stride;
            mpc_vec sum = vec_all(0);
            if (!is_bound) {
                const mpc_real *row = mpc_stated_row(p, n, k, i);
                VEC_FOR (a, n.x) sum = vec_fma(vec_load(row + a), vec_first(n.x - a, vec_load(term + a)), sum);
            }
            out[mpc_entry_of(n, k, i)] += is_bound ? term[p->row[i].entry] : vec_sum(sum);
        }
    }
}

/* Completes the reference as a trajectory. x_0 has none, so it takes that of x_1. */
static void complete_target(const mpc_problem *p)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    mpc_real *target = p->edit_target;
    mpc_copy(n.x, target + n.sp, target);
    for (int k = 0; k < n.N; k++) /* with u_ref_k in both places, du is the difference of the errors */
        for (int j = 0; j < n.z - n.x; j++) target[k * n.sp + n.x + j] = target[k * n.sp + n.z + j];
    for (int j = 0; j < n.z - n.x; j++) target[n.N * n.sp + n.x + j] = target[(n.N - 1) * n.sp + n.z + j];
}

MPC_INLINE int has_constant_target(const mpc_problem *p)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    return mpc_are_equal((n.N - 1) * n.sp, p->target, p->target + n.sp);
}

/* By how much the last reference misses being at rest. */
static void fill_tail_drift(const mpc_problem *p)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real *stage = qp->stage0;
    mpc_last_reference(p, stage);
    mpc_times_F(qp, n, n.N - 1, stage, NULL, qp->tail_drift);
    for (int i = 0; i < n.z; i++) {
        qp->tail_drift[i] += (p->c && i < n.x ? p->c[(n.N - 1) * n.x + i] : 0) - stage[i];
        if (qp->tail_drift[i] != 0) qp->live->affine = 1;
    }
}

static void fill_drift(const mpc_problem *p)
{
    const mpc_qp *qp = mpc_qp_of(p);
    qp->live->affine = (char)(mpc_find_drift(qp, p->target, p->c) || mpc_shape_of(qp).gradient);
    if (mpc_shape_of(qp).infinite) fill_tail_drift(p);
}

/* Fills the drift in quickly, if the reference is the last one a stage on, as a preview is. Returns whether it has. */
static int slide_drift(const mpc_problem *p, int dirty)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    if (dirty & MPC_DIRTY_SHIFT) p->live->steady_c = !p->c || mpc_are_equal((n.N - 1) * n.x, p->c, p->c + n.x);
    const size_t overlap = (size_t)((n.N - 2) * n.sp + n.z) * sizeof(mpc_real); /* the last stage has no input */
    const int follows = !memcmp(p->target + n.sp, p->last_target + n.sp, overlap);
    mpc_copy(n.N * n.sp, p->target + n.sp, p->last_target);
    const int slides = follows && mpc_can_slide(&p->solver.iterate.factor) && qp->live->affine && p->live->steady_c &&
                       !(dirty & (MPC_DIRTY_DYNAMICS | MPC_DIRTY_SHIFT));
    qp->live->slid = 0;
    if (slides) mpc_slide_drift(qp, p->target, p->c);
    return slides;
}

static void fill_dirty(const mpc_problem *p, int dirty)
{
    const mpc_qp *qp = mpc_qp_of(p);
    if (mpc_is_dirty(dirty, MPC_DIRTY_DYNAMICS)) mpc_finish_dynamics(qp);
    if (mpc_is_dirty(dirty, MPC_DIRTY_HESSIAN)) mpc_fill_weights(p, qp->edit_W);
    if (mpc_is_dirty(dirty, MPC_DIRTY_DYNAMICS | MPC_DIRTY_HESSIAN) && MPC_BATCHES) mpc_find_patterns(qp);
    if (mpc_is_dirty(dirty, MPC_DIRTY_TAIL)) qp->edit_is->endless = p->live->follows;
    if (mpc_is_dirty(dirty, MPC_DIRTY_FACTOR) && mpc_is_endless(qp)) fill_tail(p);
    if (mpc_is_dirty(dirty, MPC_DIRTY_HESSIAN) && mpc_shape_of(qp).costs) fill_end_weight(p);
    if (mpc_is_dirty(dirty, MPC_DIRTY_PENALTIES | MPC_DIRTY_SHIFT) && mpc_shape_of(qp).cones) mpc_fill_slopes(p);
    if (mpc_is_dirty(dirty, MPC_DIRTY_ROWS)) mpc_fill_rows(p, mpc_is_dirty(dirty, MPC_DIRTY_DYNAMICS));
    if (mpc_is_dirty(dirty, MPC_DIRTY_PENALTIES)) mpc_finish_penalties(qp);
    if (mpc_is_dirty(dirty, MPC_DIRTY_SHIFT)) fill_shift(p);
    if (mpc_is_dirty(dirty, MPC_DIRTY_DRIFT)) {
        complete_target(p);
        if (mpc_may_repeat(qp)) qp->live->repeats = !p->shift && has_constant_target(p);
        if (!mpc_may_slide(mpc_shape_of(qp)) || !slide_drift(p, dirty)) fill_drift(p);
    }
    if (mpc_is_dirty(dirty, MPC_DIRTY_GRADIENT) && mpc_shape_of(qp).gradient) mpc_fill_gradient(p);
    if (mpc_is_dirty(dirty, MPC_DIRTY_BIAS) && mpc_keeps_plan()) mpc_row_values(qp, p->target, p->shift, qp->bias);
}

/* An overflow leaves NaN in padding and in scratch, where no later product would clear it. If there is any, or the
 * factor has failed, this does, and has everything worked out again. */
static void scrub(const mpc_problem *p)
{
    const mpc_real *first = p->derived;
    p->live->suspect = 0;
    while (first < p->derived_end && *first == *first) first++;
    if (first == p->derived_end && !(p->solver.live->factor & MPC_DIRTY_FACTOR)) return;
    for (mpc_real *entry = p->derived; entry < p->derived_end; entry++)
        if (!mpc_is_finite(*entry)) *entry = 0;
    p->live->dirty |= MPC_DIRTY_ALL & ~MPC_DIRTY_TAIL;
}

MPC_API mpc_error mpc_prepare(const mpc_problem *p)
{
    if (mpc_is_suspect(p)) scrub(p);
    const int dirty = p->live->dirty;
    if (dirty) {
        fill_dirty(p, dirty);
        mpc_mark_dirty(&p->solver, dirty);
        p->live->dirty = 0;
    }
    const mpc_error error = mpc_refresh(&p->solver);
    mpc_suspect_if(p, error != MPC_READY);
    return error;
}

MPC_API MPC_SHARED void mpc_fill_start(const mpc_problem *p)
{
    const mpc_qp *qp = mpc_qp_of(p);
    mpc_restore_vectors(qp);
    VEC_FOR (i, mpc_dims_of(qp).z)
        vec_store(qp->start + i,
                  vec_first(mpc_dims_of(qp).z - i, vec_sub(vec_load(p->start + i), vec_load(p->target + i))));
}
