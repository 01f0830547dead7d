/* ADMM on a cached factorisation, in Douglas-Rachford form. The one iterate is v = z + lambda / rho:
 *     z = project(v),    y = argmin cost + rho |y - (2 z - v)|^2 / 2,    v += alpha (y - z).
 * Where that is slow, each row's penalty adapts: up while the row is active, down while it is not. */
#include "admm.h"

#include "../stages/cones.h"

/* Adapted penalties come near to solving a problem in one step, which a larger relaxation would overshoot. */
#define RELAXATION MPC_REAL(1.6)
#define ADAPTED_RELAXATION MPC_REAL(1.3)
#define CHECK_EVERY 4

/* Penalties, as multiples of a row's stiffness. */
#define CACHED_PENALTY MPC_REAL(2)
#define LEAST_PENALTY MPC_REAL(1e-3)
#define MOST_PENALTY MPC_BY_PRECISION(1e9, 1e2) /* it magnifies rounding, which must stay below the tolerance */

/* At a review the penalties change by ADAPTATION, unless the residual has shrunk to ON_COURSE of what it was.
 * After the first few, reviews grow rarer, since ADMM converges only while the penalties rest. */
#define REVIEW_EVERY 8
#define REGULAR_REVIEWS 10
#define ADAPTATION MPC_REAL(10)
#define ON_COURSE MPC_REAL(0.05)

/* Iterations after which ADMM gives up, if it has stalled. */
#define HAND_OVER 1000

/* Scouting: its tolerance and iteration cap, and the factor by which a guess moves the starting penalties apart. */
#define ROUGH MPC_REAL(1e-2)
#define MOST_SCOUTING 300
#define TRUST MPC_REAL(30)

static void start_penalty(const mpc_admm *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_scale(n.all_rows, CACHED_PENALTY, s->factor.stiffness, m->split.edit_rho);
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
    mpc_project(&m->split, s, 2, m->split.force, NULL, NULL);
    mpc_move_by_force(s, gains, m->split.force);
}

static void dual_update(const mpc_admm *m, const mpc_iterate *s, const mpc_real *gains)
{
    const mpc_vec alpha = vec_all(mpc_can_refactorise() && gains == m->split.adapted ? ADAPTED_RELAXATION : RELAXATION);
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

/* The plan is exactly optimal for the multipliers rho (v - z + y - z). Sets dy to the
 * residual y - z, magnified where the difference is a force that no limit could exert, by how far it moves the row. */
static void measure_residuals(const mpc_admm *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    VEC_FOR (i, n.all_rows) {
        const mpc_vec z = vec_load(m->split.z + i), rho = vec_load(m->split.rho + i),
                      reach = vec_load(s->factor.reach + i);
        const mpc_vec outward = vec_sub(vec_load(m->split.v + i), z), r = vec_sub(vec_load(s->y + i), z);
        const mpc_vec gain = vec_max(vec_mul(rho, vec_mul(reach, reach)), vec_all(1));
        const mpc_vec bounded = vec_min(vec_abs(vec_load(s->low + i)), vec_abs(vec_load(s->high + i)));
        mpc_vec magnified = vec_if_above(vec_abs(outward), vec_abs(r), vec_all(1), gain);
        /* A cone's rows have no bounds, and its force may point the wrong way. */
        magnified = vec_if_above(bounded, vec_all(MPC_LARGEST), gain, magnified);
        if (mpc_is_soft(mpc_stages(s))) {
            mpc_vec give = vec_mul(rho, vec_load(mpc_stages(s)->softness + i));
            if (mpc_is_priced(mpc_stages(s))) {
                const mpc_vec force = vec_mul(rho, vec_add(vec_abs(outward), vec_abs(r)));
                give = vec_if_above(vec_mul(vec_all(1 - MPC_AT_PRICE), vec_load(mpc_stages(s)->price + i)), force,
                                    vec_all(0), give);
            }
            magnified = vec_max(magnified, vec_min(gain, give));
        }
        vec_store(m->split.dy + i, vec_mul(magnified, r));
    }
}

/* Returns the next penalty of a row that exerts this force. One that has changed sides starts again from the cached
 * one. A row that pays its price is as free as one that no limit touches. */
static mpc_real next_penalty(const mpc_admm *m, const mpc_iterate *s, int i, mpc_real force, mpc_real factor)
{
    const mpc_real softness = mpc_withstands(mpc_stages(s), i, mpc_abs(force)) ? 0 : mpc_softness(mpc_stages(s), i);
    const mpc_real unit = s->factor.stiffness[i], rho = m->split.rho[i], cached = CACHED_PENALTY * unit;
    if (force == 0 || softness >= MPC_NO_WEIGHT) return mpc_max(mpc_min(rho, cached) / factor, LEAST_PENALTY * unit);
    const mpc_real weight = softness > 0 ? 1 / softness : MPC_INFINITY; /* more would not help */
    return mpc_min(mpc_max(rho, cached) * factor, mpc_clip(weight, LEAST_PENALTY * unit, MOST_PENALTY * unit));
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
    const mpc_real unit = s->factor.stiffness[last], gain = m->split.rho[last] / unit;
    const mpc_real across = gain * gain * mpc_max(residual - along, 0);
    const mpc_real ratio = mpc_sqrt(mpc_sqrt((along + MPC_SMALLEST) / (across + MPC_SMALLEST)));
    return mpc_clip(m->split.rho[last] * mpc_clip(ratio, 1 / factor, factor), LEAST_PENALTY * unit,
                    MOST_PENALTY * unit);
}

/* Changes rho, keeping z and lambda. */
static void adapt_penalty(const mpc_admm *m, const mpc_iterate *s, mpc_real factor)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_project(&m->split, s, 1, m->split.force, NULL, NULL);
    for (int i = 0; i < n.all_rows; i++) m->split.force[i] = next_penalty(m, s, i, m->split.force[i], factor);
    MPC_FOR_HELD_CONES(cone, mpc_stages(s))
    {
        const mpc_real rho = next_cone_penalty(m, s, cone.first, cone.last, factor);
        for (int i = cone.first; i <= cone.last; i++) m->split.force[i] = rho;
    }
    for (int i = 0; i < n.all_rows; i++) {
        m->split.v[i] = m->split.z[i] + (m->split.v[i] - m->split.z[i]) * m->split.rho[i] / m->split.force[i];
        m->split.edit_rho[i] = m->split.force[i];
    }
    mpc_factorise_penalised(&s->factor, m->split.rho, m->split.adapted);
}

/* Where the limits conflict, the multipliers grow along rho (y - z) for ever. */
static int is_infeasible(const mpc_admm *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    for (int i = 0; i < n.all_rows; i++) m->split.force[i] = m->split.rho[i] * (s->y[i] - m->split.z[i]);
    return mpc_can_conflict() && mpc_find_conflict(s, m->split.force, mpc_effort(s)) == MPC_PROVEN_CONFLICT;
}

/* From v, with `gains` the factor for rho. Gives up with MPC_NUMERICAL if it has stalled after `patience`. */
static mpc_status converge_from(const mpc_admm *m, const mpc_iterate *s, const mpc_real *gains, mpc_real tol,
                                int adapts, int patience)
{
    const mpc_dims n = mpc_sizes(s);
    const int fixed_time = mpc_is_fixed_time(s);
    mpc_real last_excess = MPC_INFINITY;
    int interval = REVIEW_EVERY, review = interval, reviews = 0;

    for (int done = 1;; done++) {
        primal_update(m, s, gains);
        s->live->iterations++;
        const int last = mpc_is_spent(s);
        if (last || (!fixed_time && (done == 1 || done % CHECK_EVERY == 0))) {
            set_multipliers(m, s);
            if (fixed_time) return MPC_MAX_ITER;
            measure_residuals(m, s);
            mpc_note_payments(s, s->lambda);
            mpc_set_tolerance(s, tol);
            mpc_real excess = mpc_excess(s, m->split.dy, NULL);
            if (excess <= 1 && tol < ROUGH) excess = mpc_gap_excess(&m->split, s, s->lambda);
            if (excess <= 1) return MPC_SOLVED;
            if (!mpc_is_finite(s->y[n.all_rows - n.rp])) return MPC_NUMERICAL;
            if (last || done >= review) {
                if (excess > last_excess / 2) {
                    if (is_infeasible(m, s)) return MPC_INFEASIBLE;
                    /* Limits that conflict by a hair leave a residual within the tolerance, which is now loose. */
                    const int stalled =
                        done > patience || (reviews > 2 && mpc_excess(s, m->split.dy, NULL) <= MPC_HAIR);
                    if (stalled && !last && adapts) return MPC_NUMERICAL;
                }
                if (last) return MPC_MAX_ITER;
                const int slow = excess > last_excess * ON_COURSE || reviews == 0;
                last_excess = excess;
                if (++reviews > REGULAR_REVIEWS) interval += interval / 8 + 1;
                review = done + interval;
                if (slow && adapts) {
                    dual_update(m, s, gains);
                    adapt_penalty(m, s, ADAPTATION);
                    gains = m->split.adapted;
                    continue;
                }
            }
        }
        dual_update(m, s, gains);
    }
}

MPC_API mpc_status mpc_run_admm(const mpc_admm *m, const mpc_iterate *s)
{
    if (mpc_can_refactorise()) start_penalty(m, s);
    for (int i = 0; i < mpc_sizes(s).all_rows; i++)
        m->split.v[i] = s->live->warm ? s->last_y[i] - s->factor.y_free[i] + s->lambda[i] / m->split.rho[i] : 0;
    return converge_from(m, s, m->cached, mpc_tol(s), mpc_can_refactorise() && s->settings->rho == 0, HAND_OVER);
}

MPC_API mpc_status mpc_scout(const mpc_admm *m, const mpc_iterate *s)
{
    const mpc_real trust = s->live->warm ? TRUST : 1;
    for (int i = 0; i < mpc_sizes(s).all_rows; i++) {
        const mpc_real bound = s->lambda[i] > 0 ? s->high[i] : s->low[i];
        const int active = s->live->warm && s->lambda[i] != 0 && mpc_is_finite(bound);
        m->split.edit_rho[i] = CACHED_PENALTY * s->factor.stiffness[i];
        m->split.edit_rho[i] = next_penalty(m, s, i, active ? s->lambda[i] : 0, trust);
        m->split.v[i] = active ? bound + mpc_guessed_breach(s, i) + s->lambda[i] / m->split.rho[i]
                               : mpc_clip(0, s->low[i], s->high[i]);
    }
    mpc_factorise_penalised(&s->factor, m->split.rho, m->split.adapted);
    return converge_from(m, s, m->split.adapted, mpc_max(ROUGH, mpc_tol(s)), 1, MOST_SCOUTING);
}
