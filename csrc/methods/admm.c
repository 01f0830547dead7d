/* ADMM on a cached factorisation, in Douglas-Rachford form. The one iterate is v = z + lambda / rho:
 *     z = project(v),    y = argmin cost + rho |y - (2 z - v)|^2 / 2,    v += alpha (y - z).
 * Where that is slow, each row's penalty adapts: up while the row is active, down while it is not. */
#include "admm.h"

#include "../stages/cones.h"

#define CHECK_EVERY 4

/* After the first few, reviews of the penalties grow rarer, since ADMM converges only while the penalties rest. */
#define REVIEW_EVERY 8
#define REGULAR_REVIEWS 10

static void start_penalty(const mpc_admm *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_scale(n.all_rows, MPC_CACHED_PENALTY, s->factor.inverse_variance, m->split.edit_rho);
    for (int i = 0; i < n.all_rows && s->settings->rho > 0; i++) m->split.edit_rho[i] = (mpc_real)s->settings->rho;
}

MPC_API void mpc_prepare_admm(const mpc_admm *m, const mpc_iterate *s)
{
    start_penalty(m, s);
    mpc_factorise_penalised(&s->factor, m->split.rho, m->edit_cached);
}

/* Projects v, and minimises the cost under the penalty's pull. */
static void primal_update(const mpc_admm *m, const mpc_iterate *s, const mpc_real *gains)
{
    mpc_project(&m->split, s, 2, m->split.multiplier, NULL, NULL);
    mpc_move_by_lambda(s, gains, m->split.multiplier);
}

static void dual_update(const mpc_admm *m, const mpc_iterate *s, const mpc_real *gains)
{
    const mpc_vec alpha =
        vec_all(mpc_can_adapt() && gains == m->split.adapted ? MPC_ADAPTED_RELAXATION : MPC_ADMM_RELAXATION);
    const mpc_dims n = mpc_sizes(s);
    const mpc_real *y = s->y, *z = m->split.z;
    mpc_real *v = m->split.v;
    VEC_FOR (i, n.all_rows)
        vec_store(v + i, vec_fma(alpha, vec_sub(vec_load(y + i), vec_load(z + i)), vec_load(v + i)));
}

static void set_multipliers(const mpc_admm *m, const mpc_iterate *s)
{
    VEC_FOR (i, mpc_sizes(s).all_rows)
        vec_store(s->lambda + i,
                  vec_mul(vec_load(m->split.rho + i), vec_sub(vec_load(m->split.v + i), vec_load(m->split.z + i))));
}

/* The plan is exactly optimal for the multipliers rho (v - z + y - z). Sets dy to the residual y - z, magnified where
 * the difference is a multiplier that no constraint could have, by how far it moves the row. */
static void measure_residuals(const mpc_admm *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    VEC_FOR (i, n.all_rows) {
        const mpc_vec z = vec_load(m->split.z + i), rho = vec_load(m->split.rho + i),
                      row_scale = vec_load(s->factor.row_scale + i);
        const mpc_vec outward = vec_sub(vec_load(m->split.v + i), z), r = vec_sub(vec_load(s->y + i), z);
        const mpc_vec gain = vec_max(vec_mul(rho, vec_mul(row_scale, row_scale)), vec_all(1));
        const mpc_vec bounded = vec_min(vec_abs(vec_load(s->low + i)), vec_abs(vec_load(s->high + i)));
        mpc_vec magnified = vec_if_above(vec_abs(outward), vec_abs(r), vec_all(1), gain);
        /* A cone's rows have no bounds, and its multiplier may point the wrong way. */
        magnified = vec_if_above(bounded, vec_all(MPC_LARGEST), gain, magnified);
        if (mpc_is_soft(mpc_stages(s))) {
            mpc_vec give = vec_mul(rho, vec_load(mpc_stages(s)->softness + i));
            if (mpc_is_priced(mpc_stages(s))) {
                const mpc_vec multiplier = vec_mul(rho, vec_add(vec_abs(outward), vec_abs(r)));
                give = vec_if_above(vec_mul(vec_all(1 - MPC_AT_PRICE), vec_load(mpc_stages(s)->price + i)), multiplier,
                                    vec_all(0), give);
            }
            magnified = vec_max(magnified, vec_min(gain, give));
        }
        vec_store(m->split.dy + i, vec_mul(magnified, r));
    }
}

/* Returns the next penalty of a row with this multiplier. One that has changed sides starts again from the cached
 * one. A row that pays its price is as free as one that no constraint touches. */
static mpc_real next_penalty(const mpc_admm *m, const mpc_iterate *s, int i, mpc_real multiplier, mpc_real factor)
{
    const mpc_real softness =
        mpc_withstands(mpc_stages(s), i, mpc_abs(multiplier)) ? 0 : mpc_softness(mpc_stages(s), i);
    const mpc_real unit = s->factor.inverse_variance[i], rho = m->split.rho[i], cached = MPC_CACHED_PENALTY * unit;
    if (multiplier == 0 || softness >= MPC_NO_WEIGHT)
        return mpc_max(mpc_min(rho, cached) / factor, MPC_LEAST_PENALTY * unit);
    const mpc_real weight = softness > 0 ? 1 / softness : MPC_INFINITY; /* more would not help */
    return mpc_min(mpc_max(rho, cached) * factor, mpc_clip(weight, MPC_LEAST_PENALTY * unit, MPC_MOST_PENALTY * unit));
}

/* On a cone's surface, a residual along the normal wants a higher penalty, and one across it a lower. */
static mpc_real next_cone_penalty(const mpc_admm *m, const mpc_iterate *s, int first, int last, mpc_real factor)
{
    mpc_real normal = 0, along = 0, residual = 0;
    for (int i = first; i <= last; i++) {
        const mpc_real outward = m->split.v[i] - m->split.z[i], r = s->y[i] - m->split.z[i];
        normal += outward * outward;
        along += outward * r;
        residual += r * r;
    }
    if (normal == 0) return next_penalty(m, s, last, 0, factor);
    along *= along / normal;
    const mpc_real unit = s->factor.inverse_variance[last], gain = m->split.rho[last] / unit;
    const mpc_real across = gain * gain * mpc_max(residual - along, 0);
    const mpc_real ratio = mpc_sqrt(mpc_sqrt((along + MPC_SMALLEST) / (across + MPC_SMALLEST)));
    return mpc_clip(m->split.rho[last] * mpc_clip(ratio, 1 / factor, factor), MPC_LEAST_PENALTY * unit,
                    MPC_MOST_PENALTY * unit);
}

/* Changes rho, keeping z and lambda. */
static void adapt_penalty(const mpc_admm *m, const mpc_iterate *s, mpc_real factor)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_project(&m->split, s, 1, m->split.multiplier, NULL, NULL);
    for (int i = 0; i < n.all_rows; i++) m->split.multiplier[i] = next_penalty(m, s, i, m->split.multiplier[i], factor);
    MPC_FOR_HELD_CONES (cone, mpc_stages(s)) {
        const mpc_real rho = next_cone_penalty(m, s, cone.first, cone.last, factor);
        for (int i = cone.first; i <= cone.last; i++) m->split.multiplier[i] = rho;
    }
    for (int i = 0; i < n.all_rows; i++) {
        m->split.v[i] = m->split.z[i] + (m->split.v[i] - m->split.z[i]) * m->split.rho[i] / m->split.multiplier[i];
        m->split.edit_rho[i] = m->split.multiplier[i];
    }
    mpc_factorise_penalised(&s->factor, m->split.rho, m->split.adapted);
}

/* Where the constraints conflict, the multipliers grow along rho (y - z) for ever. */
static int is_infeasible(const mpc_admm *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    for (int i = 0; i < n.all_rows; i++) m->split.multiplier[i] = m->split.rho[i] * (s->y[i] - m->split.z[i]);
    if (!mpc_can_conflict() || !mpc_proves_conflict(s, m->split.multiplier, 0)) return 0;
    mpc_copy(n.all_rows, m->split.multiplier, s->lambda);
    return 1;
}

static void start_admm(const mpc_admm *m, const mpc_iterate *s, mpc_admm_run *run)
{
    run->last_excess = MPC_INFINITY;
    run->interval = run->review = REVIEW_EVERY;
    run->done = run->reviews = run->is_adapted = 0;
    if (mpc_can_adapt()) start_penalty(m, s);
    for (int i = 0; i < mpc_sizes(s).all_rows; i++)
        m->split.v[i] = s->live->warm ? s->last_y[i] - s->factor.y_free[i] + s->lambda[i] / m->split.rho[i] : 0;
}

MPC_API mpc_outcome mpc_run_admm(const mpc_admm *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    const int fixed_time = mpc_is_fixed_time(s), adapts = mpc_can_adapt() && s->settings->rho == 0;
    mpc_admm_run own, *run = fixed_time ? &own : m->run;
    if (fixed_time || !mpc_resumes(s)) start_admm(m, s, run);
    for (;;) {
        const mpc_real *gains = mpc_can_adapt() && run->is_adapted ? m->split.adapted : m->cached;
        primal_update(m, s, gains);
        s->live->iterations++;
        const int last = mpc_is_spent(s), done = run->done + 1;
        if (last || (!fixed_time && (done == 1 || done % CHECK_EVERY == 0))) {
            set_multipliers(m, s);
            if (fixed_time || s->live->stopped) return MPC_STOPPED;
            measure_residuals(m, s);
            mpc_note_saturation(s, s->lambda);
            mpc_set_tolerance(s, mpc_tol(s));
            mpc_real excess = mpc_excess(s, m->split.dy, NULL);
            if (excess <= 1) excess = mpc_gap_excess(&m->split, s, s->lambda);
            if (excess <= 1) return MPC_CONVERGED;
            if (!mpc_is_finite(s->y[n.all_rows - n.rp])) return MPC_STALLED;
            if (last || done >= run->review) {
                if (excess > run->last_excess / 2) {
                    if (is_infeasible(m, s)) return MPC_CONFLICT;
                    /* Constraints that conflict by a hair leave a residual within the tolerance, which is now loose. */
                    const int stalled =
                        done > MPC_HAND_OVER || (run->reviews > 2 && mpc_excess(s, m->split.dy, NULL) <= MPC_HAIR);
                    if (stalled && !last && adapts) return MPC_STALLED;
                }
                if (last || mpc_is_late(s)) return MPC_STOPPED;
                const int slow = excess > run->last_excess * MPC_ON_COURSE || run->reviews == 0;
                run->last_excess = excess;
                if (++run->reviews > REGULAR_REVIEWS) run->interval += run->interval / 8 + 1;
                run->review = done + run->interval;
                if (slow && adapts) {
                    dual_update(m, s, gains);
                    adapt_penalty(m, s, MPC_ADAPTATION);
                    run->is_adapted = 1;
                    run->done = done;
                    continue;
                }
            }
        }
        dual_update(m, s, gains);
        run->done = done;
    }
}
