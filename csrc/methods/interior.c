/* The interior-point method's start, and its loop. A step shrinks the residuals by as much as it does the gap. So the
 * multipliers stay bounded even where the constraints leave no room inside them, and an equality needs no special
 * case. */
#include "interior.h"

#include "../stages/cones.h"
#include "../stages/products.h"

static void visit(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, mpc_pass_kind pass)
{
    mpc_visit_sides(m, s, b, pass);
    if (mpc_has_cones(s)) mpc_visit_cones(m, s, b, pass);
}

/* For a pass that leaves the iterate as it is. Returns 0 if it is too late for that. */
static int look(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, mpc_pass_kind pass)
{
    if (mpc_is_late(s)) return 0;
    visit(m, s, b, pass);
    return 1;
}

/* The rows' values, less what the constraints have been moved by. */
static void measure_plan(const mpc_iterate *s, mpc_task task)
{
    const mpc_factor *f = &s->factor;
    mpc_row_values(&f->qp, f->free, f->qp.bias, f->y_free);
    if (mpc_can_conflict() && task >= MPC_RELIEVED) mpc_axpy(mpc_sizes(s).all_rows, -1, s->last_lambda, f->y_free);
}

/* Runs the plan through the dynamics again, under feedback, since it keeps the rounding of its longest step. */
static MPC_RARE void retrace_plan(const mpc_iterate *s, mpc_task task)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    mpc_real *miss = s->move;
    mpc_restore_vectors(&f->qp);
    for (int k = 0; k < n.N; k++) {
        mpc_real *stage = f->free + k * n.sp, *next = stage + n.sp;
        mpc_feed_back(n.z, n.u, mpc_gain(f, n, f->gains, k), NULL, f->qp.stage0, miss);
        for (int j = n.z; j < n.s; j++) stage[j] += miss[j];
        mpc_times_F(&f->qp, n, k, stage, f->qp.live->affine ? f->qp.drift + (k + 1) * n.sp : NULL, f->qp.stage1);
        for (int i = 0; i < n.z; i++) {
            miss[i] = f->qp.stage1[i] - next[i];
            next[i] = f->qp.stage1[i];
        }
    }
    mpc_zero(n.sp, miss);
    measure_plan(s, task);
}

/* The largest entry of a row array, as an H-norm. */
static MPC_SHARED mpc_real largest_h_norm(const mpc_iterate *s, const mpc_real *y)
{
    mpc_vec largest = vec_all(0);
    VEC_FOR (i, mpc_sizes(s).all_rows)
        largest =
            vec_max(largest, vec_mul(vec_mul(vec_load(y + i), vec_load(y + i)), mpc_inverse_variance(&s->factor, i)));
    return mpc_sqrt(vec_largest(largest));
}

/* Moves the plan along the step in adjoint, whose rows are dy. */
static MPC_SHARED void move_plan(const mpc_iterate *s, const mpc_barrier *b, const mpc_real *dy)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_axpy(n.trajectory, b->length, s->factor.adjoint, s->factor.free);
    mpc_axpy(n.all_rows, b->length, dy, s->factor.y_free);
    if (b->length * largest_h_norm(s, dy) > MPC_LONG_STEP * b->scale && b->error > b->scale / 10)
        retrace_plan(s, b->task);
}

/* Sets least_h_norm to the plan's scale, against which errors are measured: that of the unconstrained optimum and its
 * violations, or the tightest pair of bounds if that is less. Sets the barrier's scale and size. */
static void measure_scale(const mpc_iterate *s, mpc_barrier *b)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    const mpc_vec zero = vec_all(0);
    mpc_vec violations = zero, tightness = zero;
    for (int at = 0; at < n.all_rows; at += n.rp) {
        VEC_FOR (i, n.rp) {
            const mpc_vec y = vec_load(s->factor.y_free + at + i), row_scale = vec_load(s->factor.row_scale + at + i);
            const mpc_vec lower = vec_load(qp->lower + mpc_bound_at(at, i)),
                          upper = vec_load(qp->upper + mpc_bound_at(at, i));
            const mpc_vec violation = vec_max(vec_sub(y, upper), vec_sub(lower, y));
            violations = vec_max(violations, vec_if_above(row_scale, zero, vec_div(violation, row_scale), zero));
            tightness = vec_max(tightness, vec_if_above(upper, lower, vec_div(row_scale, vec_sub(upper, lower)), zero));
        }
    }
    mpc_real violation = vec_largest(violations), tightest = 1 / vec_largest(tightness);
    MPC_FOR_HELD_CONES (cone, qp) {
        const mpc_real row_scale = s->factor.row_scale[cone.last], radius = s->factor.y_free[cone.last];
        if (row_scale > 0) violation = mpc_max(violation, mpc_cone_distance(cone, s->factor.y_free) / row_scale);
        if (row_scale > 0 && cone.ball && radius > 0) tightest = mpc_min(tightest, 2 * radius / row_scale);
    }
    const mpc_real size = mpc_max(violation, mpc_sqrt(mpc_find_gradient(&s->factor) / (mpc_real)n.all_inputs));
    s->live->least_h_norm = mpc_min(tightest, size);
    b->scale = mpc_max(s->live->least_h_norm, MPC_LEAST_SIZE * size);
    b->size = mpc_max(violation, b->scale);
}

/* Each constraint that may give way gets the same softness at every stage. */
static void measure_elasticity(const mpc_interior *m, const mpc_iterate *s, mpc_task task)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_group bounds = mpc_stages(s)->groups[MPC_INPUT_BOUNDS];
    const int is_all = mpc_input_rows_may_conflict(s) && task == MPC_ALL_ELASTIC;
    for (int i = 0; i < n.kinds; i++) {
        const int holds = is_all ? i >= bounds.first && i < bounds.first + bounds.count : mpc_stages(s)->unrelaxable[i];
        const mpc_real row_scale = s->factor.largest_scale[i];
        m->elasticity[i] = holds ? 0 : MPC_ELASTIC_GIVE * row_scale * row_scale;
    }
}

MPC_API MPC_RARE void mpc_measure_relief(const mpc_iterate *s)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    const mpc_real *y = s->factor.y_free, margin = mpc_tol(s) * s->live->least_h_norm;
    mpc_real *relief = s->last_lambda;
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = at; i < at + n.rp; i++) {
            const mpc_real lower = qp->lower[mpc_bound_at(at, i - at)], upper = qp->upper[mpc_bound_at(at, i - at)];
            const mpc_real spare = qp->unrelaxable[mpc_kind_at(n, at) + i - at]
                                       ? 0
                                       : margin * s->factor.row_scale[i] + MPC_ROUNDING / 4 * mpc_abs(y[i]);
            const mpc_real inset = mpc_min(spare, (upper - lower) / 2);
            relief[i] = mpc_softness(qp, i) == 0 ? y[i] - mpc_clip(y[i], lower + inset, upper - inset) : 0;
        }
    }
    MPC_FOR_HELD_CONES (cone, qp) {
        const mpc_real distance = mpc_cone_distance(cone, y);
        if (mpc_softness(qp, cone.last) > 0 || distance == 0) continue;
        mpc_project_cone(qp, cone, y, 1, s->y, relief, NULL, NULL);
        const mpc_real spare =
            margin * s->factor.row_scale[cone.last] + MPC_ROUNDING / 4 * mpc_head_norm(cone, y, NULL);
        for (int i = cone.first; i <= cone.last; i++) relief[i] *= -1 - spare / distance;
    }
}

/* The predictor. Returns the square of its size, as a share of the plan's. */
static MPC_SHARED mpc_real predict(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b)
{
    const mpc_real size = mpc_is_elastic(b) ? 0 : mpc_find_gradient(&s->factor);
    if (!b->is_factorised) b->span = -1;
    mpc_sweep_back(m, s, b, mpc_is_elastic(b) ? NULL : s->factor.adjoint, m->w);
    b->is_factorised |= !mpc_was_late(s);
    mpc_sweep_forth(m, s, b, m->w, s->lambda);
    s->live->iterations += !mpc_was_late(s);
    return mpc_dot_exactly(mpc_sizes(s).all_inputs, m->w, m->w) / (size + b->scale * b->scale / b->give + MPC_SMALLEST);
}

/* Sets move to a gradient that pulls along the step in adjoint, with a size of one. */
static void pull_along_step(const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    for (int at = n.z; at < n.N * n.sp; at += n.sp)
        for (int j = 0; j < n.u; j++) s->move[at + j] = s->factor.input_scale[j] * s->factor.adjoint[at + j];
    mpc_scale(n.trajectory, -1 / mpc_sqrt(mpc_cost_of_inputs(&s->factor, s->factor.adjoint)), s->move, s->move);
}

/* A predictor that is far longer than the plan may be mostly a ray. Inverse iteration then leaves that alone. */
static MPC_RARE int finds_ray(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_real size = mpc_sqrt(mpc_cost_of_inputs(&s->factor, s->factor.adjoint) / (mpc_real)n.all_inputs);
    if (!(size > MPC_RAY_LENGTH * b->size)) return 0;
    for (int round = 0; round < 2; round++) {
        pull_along_step(s);
        mpc_zero(n.all_rows, s->y);
        mpc_sweep_back(m, s, b, s->move, s->w);
        mpc_sweep_forth(m, s, b, s->w, s->y);
    }
    const int is_ray = !mpc_was_late(s) && mpc_proves_unbounded(s);
    mpc_zero(n.trajectory, s->move);
    if (!is_ray) mpc_sweep_forth(m, s, b, m->w, s->lambda);
    return is_ray;
}

MPC_INLINE mpc_real least_give_for(const mpc_barrier *b)
{
    return mpc_is_elastic(b) ? MPC_ELASTIC_GIVE : MPC_LEAST_GIVE;
}

/* The first iterate, from lambda if that is warm. A cone has no use for that. */
static void place_guess(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b)
{
    const mpc_real scale = b->scale;
    b->primal = s->live->warm ? MPC_WARM_ERROR * scale : scale;
    b->dual = s->live->warm ? MPC_WARM_ERROR * scale : mpc_max(b->size * b->give, scale);
    visit(m, s, b, MPC_PASS_GUESS);
}

/* From the unconstrained optimum. Where it is late, the path may have no first iterate. */
static MPC_INTERIOR_WORK void start_barrier(const mpc_interior *m, const mpc_iterate *s, mpc_task task, mpc_barrier *b)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    b->task = task == MPC_ALL_ELASTIC ? MPC_ELASTIC : task;
    b->probed = MPC_INFINITY;
    b->multiplier = 0;
    b->shrunk = 1;
    b->is_singular = b->certifies = b->is_factorised = 0;
    if (!mpc_keeps_plan()) mpc_zero(2 * n.trajectory - n.z, f->free + n.z); /* and adjoint: infinite bounds lay there */
    mpc_restore_vectors(&f->qp);
    mpc_drop_pending(s);
    mpc_note_saturation(s, NULL);
    mpc_roll_out_free(f, mpc_feedforward(f), NULL);
    mpc_zero(mpc_keeps_plan() ? n.trajectory : n.sp, s->move);
    s->live->merged = 1;
    if (mpc_is_late(s)) return;
    measure_plan(s, task);
    measure_scale(s, b);
    if (mpc_is_late(s)) return;
    b->give = mpc_is_elastic(b) ? MPC_ELASTIC_GIVE : 1 / mpc_throw(s);
    b->least_give = b->give * least_give_for(b);
    b->farthest = MPC_FARTHEST * b->size;
    if (mpc_is_elastic(b)) measure_elasticity(m, s, task);
    place_guess(m, s, b);
    b->path.error = b->path.gap = b->path.mark = b->path.predictor = MPC_INFINITY;
    b->path.length = 0;
    b->path.steps = b->path.idle = b->path.blocked = b->path.is_placed = 0;
}

/* Takes the whole predictor, which shows how far off the guess is, and starts so far inside the constraints. Returns
 * whether it has started. It has not if a warm guess proves worse than none, and is dropped; or while such a guess
 * keeps getting better. It then stays all but on the constraints, and the next predictor is a step of the primal-dual
 * active-set method. */
static MPC_RARE int probe_and_place(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, mpc_real least_dual)
{
    const int is_warm = s->live->warm;
    if (!look(m, s, b, MPC_PASS_PROBE) || mpc_is_late(s)) return 0;
    mpc_real error = mpc_max(b->primal, b->dual);
    const int misleads = is_warm && !(error <= MPC_MISLED * mpc_max(b->size * b->give, b->scale));
    if (misleads && (MPC_IS_SINGLE || mpc_has_cones(s) || !mpc_is_finite(b->probed + error))) {
        s->live->warm = s->live->advanced = 0;
        place_guess(m, s, b);
        return 0;
    }
    b->length = misleads ? 0 : 1; /* the earlier probes have gained, and it starts from where they led */
    if (misleads) error = b->primal = b->probed;
    const int may_go_on = is_warm && !MPC_IS_SINGLE && !mpc_is_regularised(&s->factor);
    s->live->warm = may_go_on && error < MPC_PROBE_PROGRESS * b->probed;
    const mpc_real lift = s->live->warm ? MPC_NEAR_LIFT : MPC_LIFT;
    b->probed = error;
    b->dual = mpc_max(lift * mpc_max(error, (is_warm ? MPC_WARM_LIFT : MPC_COLD_LIFT) * b->scale), least_dual);
    b->primal = mpc_max(lift * b->primal, mpc_min((may_go_on ? MPC_PRIMAL_SHARE : 1) * b->dual, lift * b->scale));
    b->primal = mpc_max(b->primal, mpc_sqrt(least_dual * b->scale)); /* as where an unstable plan has to run away */
    visit(m, s, b, MPC_PASS_PLACE);
    b->error = MPC_INFINITY;
    move_plan(s, b, s->lambda);
    return !s->live->warm;
}

/* Whether a step may leave residuals for the next to mend. Where the cost has flat or weak directions and no prices,
 * the multipliers fade along the horizon, and are too weak for that. */
MPC_INLINE int is_bold(const mpc_iterate *s)
{
    return !(mpc_is_regularised(&s->factor) || mpc_is_ill_conditioned(&s->factor)) || mpc_has_prices(mpc_stages(s));
}

/* An overshoot needs room inside the constraints. A blocked step, large multipliers, and residuals that outweigh the
 * gap each show that there is little; and a relieved problem has next to none. */
MPC_INLINE int has_room_to_overshoot(const mpc_barrier *b)
{
    return !b->path.blocked && b->task < MPC_RELIEVED && b->lag < b->gap &&
           b->multiplier < MPC_CRAMPED * b->size * b->give && b->error >= MPC_OVERSHOOT_UNTIL * b->scale;
}

/* After the predictor: Mehrotra's corrector, and the step. Returns 0, with no step, where the predictor is blocked
 * because the gap is far too small for the residuals; or where it is late. */
static int take_barrier_step(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b)
{
    b->length = 1;
    if (!look(m, s, b, MPC_PASS_PREDICT)) return 0;
    const mpc_real mu = b->gap / mpc_max(b->pairs, 1), predicted = b->length;
    const mpc_real left = mu > 0 ? mpc_clip(1 - predicted + predicted * predicted * b->cross / b->gap, 0, 1) : 0;
    const mpc_real sigma = mpc_min(left * left * left, MPC_REAL(0.5));
    if (predicted < MPC_BLOCKED && b->lag > b->gap && b->error > b->scale / 100) return 0;
    b->aim = sigma * mu;
    b->eta = 1 - sigma;
    b->second = mpc_min(2 * predicted, 1);
    if (!look(m, s, b, MPC_PASS_CORRECT)) return 0;
    mpc_sweep_back(m, s, b, NULL, s->w);
    mpc_axpy_exactly(mpc_sizes(s).all_inputs, b->eta, m->w, s->w);
    mpc_sweep_forth(m, s, b, s->w, s->y);

    const int may_overshoot = is_bold(s) && !mpc_has_cones(s) && has_room_to_overshoot(b);
    b->length = 2;
    if (!(may_overshoot && predicted > MPC_SURE_STEP)) look(m, s, b, MPC_PASS_RATIO_TEST);
    if (mpc_is_late(s)) return 0;
    const mpc_real spare = mpc_has_cones(s) ? MPC_MOST_SPARE + MPC_CONE_SPARE * (1 - predicted)
                                            : mpc_clip(left, MPC_LEAST_SPARE, MPC_MOST_SPARE);
    b->length = mpc_min((may_overshoot && b->length > MPC_FAIR_STEP ? MPC_OVERSHOOT : 1 - spare) * b->length, 1);
    b->least_product = (is_bold(s) ? MPC_CENTRALITY : MPC_LEAST_CENTRALITY) *
                       ((1 + MPC_REAL(1e-4) - b->length) * mu + b->length * b->aim);
    visit(m, s, b, MPC_PASS_ADVANCE);
    move_plan(s, b, s->y);
    return 1;
}

MPC_INLINE int is_verified(const mpc_barrier *b) { return b->task == MPC_AS_STATED || b->task == MPC_NEARLY_FEASIBLE; }

/* The gap shows neither the rounding of the multipliers nor that of the rows, so the verifier is asked. If it objects,
 * the method goes on from the rows as it has measured them. */
static mpc_outcome submit(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b)
{
    if (!is_verified(b)) return MPC_CONVERGED;
    const mpc_real scale = mpc_scale_may_mislead(s) ? mpc_plan_scale(s, b->scale) : b->scale;
    if (mpc_scale_may_mislead(s) && MPC_SHRUNK * scale < b->scale) {
        retrace_plan(s, b->task);
        b->shrunk = scale / b->scale;
    }
    if (!look(m, s, b, MPC_PASS_REPORT) || mpc_is_late(s)) return MPC_STOPPED;
    const mpc_status verdict = mpc_verify(s, MPC_CONVERGED, 0);
    if (verdict != MPC_NUMERICAL) return verdict == MPC_SOLVED ? MPC_VERIFIED : MPC_CONVERGED;
    measure_plan(s, b->task);
    if (mpc_scale_may_mislead(s)) mpc_cancel_sides(m, s, b);
    return look(m, s, b, MPC_PASS_MEASURE) ? MPC_GOING_ON : MPC_STOPPED;
}

/* The error at which to submit the plan, in goals. More will do where progress has slowed, or has ceased. Where the
 * cost has flat or weak directions, a small error may cost much, so it takes less, and the gap must have slowed as
 * well. It takes less with cones too, whose direction is known only to the root of the error. */
MPC_INLINE mpc_real enough_for(const mpc_iterate *s, const mpc_barrier *b, const mpc_path *last, mpc_real goal)
{
    if (last->idle > 2) return is_verified(b) ? MPC_INFINITY : MPC_STALLED_GOALS;
    if (mpc_is_elastic(b) && b->gap * b->give <= MPC_ROUNDING * b->multiplier * b->multiplier) return MPC_ROUNDED_GOALS;
    const mpc_real slow = b->error > goal ? MPC_REAL(0.7) : MPC_REAL(0.1);
    if (b->error > slow * last->error && (!mpc_is_regularised(&s->factor) || b->gap > slow * last->gap))
        return MPC_SLOWED_GOALS;
    return mpc_has_cones(s) || !is_bold(s) ? MPC_FINE_GOAL : 1;
}

/* Progress is to halve an error that is more than rounding, or the gap while both are large. */
MPC_INLINE void record_step(const mpc_barrier *b, mpc_real goal, mpc_path *last)
{
    const int is_far = b->error > MPC_NEAR_GOALS * goal;
    const int is_closing = is_far && b->gap < last->gap / 2 && b->gap * b->give > b->pairs * b->error * goal;
    const int is_halved = b->error < last->mark / 2 && b->error > MPC_EPSILON * b->scale;
    last->idle = is_halved || is_closing ? 0 : last->idle + (last->length > MPC_REAL(0.5) || !is_far);
    if (!last->idle) last->mark = b->error;
    last->error = b->error;
    last->gap = b->gap;
}

/* Where it gets nowhere, the cause is most often a conflict. The verifier will tell. */
static mpc_outcome follow_path(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b)
{
    const mpc_real goal = (mpc_is_elastic(b) ? MPC_ELASTIC_GOAL : MPC_BARRIER_GOAL) * mpc_tol_of_interior(s) * b->scale;
    const int may_diverge = mpc_may_diverge(s) && !mpc_is_elastic(b);
    const int may_conflict = b->task == MPC_AS_STATED && mpc_may_conflict(s);
    const int patience = may_conflict ? MPC_SHORT_PATIENCE : MPC_LONG_PATIENCE;
    for (;;) {
        mpc_path path = b->path; /* a step that is cut short leaves no record */
        if (!look(m, s, b, MPC_PASS_MEASURE)) return MPC_STOPPED;
        const int is_settled = path.predictor <= MPC_SETTLED_STEP * MPC_SETTLED_STEP || (path.steps && s->live->warm);
        const int gives_up = path.idle > (is_settled || may_conflict ? MPC_MOST_IDLE_STEPS : MPC_LONG_PATIENCE) ||
                             path.blocked > patience;
        if (is_settled && ((gives_up && is_verified(b)) || b->error <= enough_for(s, b, &path, goal) * goal)) {
            const mpc_outcome outcome = submit(m, s, b);
            if (outcome != MPC_GOING_ON) return outcome;
        }
        if (mpc_is_spent(s)) return MPC_STOPPED;
        if (gives_up || path.steps++ == MPC_MOST_BARRIER_STEPS ||
            (may_conflict && path.is_placed && b->multiplier > b->farthest))
            return MPC_CONFLICT;
        record_step(b, goal, &path);

        path.predictor = predict(m, s, b);
        if (mpc_was_late(s)) return MPC_STOPPED;
        if (!mpc_is_finite(path.predictor + b->gap)) return MPC_STALLED;
        if (may_diverge && finds_ray(m, s, b)) return MPC_RAY;
        b->length = path.length;
        if (path.is_placed && take_barrier_step(m, s, b)) {
            path.blocked += b->length < 2 * MPC_BLOCKED && !(may_diverge && path.predictor > 10 * b->path.predictor);
        } else {
            path.blocked += 3 * path.is_placed;
            path.mark = MPC_INFINITY;
            path.is_placed = (char)probe_and_place(m, s, b, path.is_placed ? MPC_BOOST * b->multiplier : 0);
        }
        if (mpc_was_late(s)) return MPC_STOPPED;
        path.length = b->length;
        b->path = path;
        b->is_factorised = 0;
        const mpc_real easing = b->error < MPC_NEAR_GOALS * goal ? MPC_LATE_GIVE : 1;
        b->least_give =
            b->give * mpc_min(easing * least_give_for(b), b->shrunk * goal / mpc_max(b->multiplier, b->dual));
    }
}

MPC_API MPC_INTERIOR_WORK mpc_outcome mpc_run_interior(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b,
                                                       mpc_task task)
{
    const int has_plan = s->live->resumes || s->live->iterations; /* that can stand, if there is no time for another */
    if (mpc_resumes(s)) s->live->warm = b->path.is_warm;
    else b->path.steps = -1;
    if (b->path.steps >= 0) measure_plan(s, task);
    else if (!has_plan || !mpc_is_late(s)) start_barrier(m, s, task, b);
    const mpc_outcome outcome = b->path.steps >= 0 ? follow_path(m, s, b) : MPC_STOPPED;
    if (outcome == MPC_VERIFIED) return outcome;
    b->path.is_warm = s->live->warm;
    b->certifies = outcome == MPC_CONFLICT || mpc_is_elastic(b);
    if (b->path.steps >= 0) visit(m, s, b, MPC_PASS_REPORT);
    else if (!s->live->warm) mpc_zero(mpc_sizes(s).all_rows, s->lambda);
    b->certifies = 0;
    if (mpc_is_merged(s)) mpc_zero(mpc_sizes(s).all_rows, s->y);
    s->live->h_norm = s->live->least_h_norm;
    return outcome;
}
