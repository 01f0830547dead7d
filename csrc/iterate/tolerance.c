/* When to stop: tolerances that are free of units and origins. */
#include "../stages/cones.h"
#include "iterate.h"

MPC_API mpc_real mpc_tol(const mpc_iterate *s)
{
    if (s->settings->tol > 0) return (mpc_real)s->settings->tol;
    /* Ill-conditioned weights can magnify a row's error a hundredfold in the inputs, which only double precision can
     * spare. */
    const int spares = MPC_BY_PRECISION(1, 0) > 0 || !mpc_is_ill_conditioned(&s->factor);
    return mpc_uses_admm(s) && spares ? MPC_TOL_ADMM : MPC_TOL_EXACT;
}

/* A cone's head takes its largest value. So does its last row, which may be far larger and must not blunt the head.
 * A radius matters only where the head reaches it, so a huge one at another stage counts for nothing. */
static void share_within_heads(const mpc_iterate *s, mpc_real *values)
{
    MPC_FOR_CONES (cone, mpc_stages(s)) {
        mpc_real largest = 0;
        for (int i = cone.first; i < cone.last; i++) largest = mpc_max(largest, values[i]);
        for (int i = cone.first; i < cone.last; i++) values[i] = largest;
        values[cone.last] = cone.ball ? largest : mpc_max(values[cone.last], largest);
    }
}

/* The H-norm that takes the origin to the nearest bound that it is not on. All may be huge, so it is at most 1 in an
 * input's own units. */
static MPC_RARE mpc_real nearest_bound(const mpc_iterate *s)
{
    const mpc_qp *qp = mpc_stages(s);
    mpc_real nearest = MPC_INFINITY;
    for (int j = 0; j < mpc_sizes(s).u; j++) nearest = mpc_min(nearest, mpc_sqrt(s->factor.input_scale[j]));
    for (int i = 0; i < 2 * mpc_sizes(s).all_rows; i++) {
        const int row = i / 2, at = mpc_has_stage_bounds() ? row : row % mpc_more(mpc_sizes(s).rp, 1);
        const mpc_real distance = mpc_abs((i % 2 ? qp->upper : qp->lower)[at] - qp->bias[row]);
        if (distance > MPC_HAIR_APART * mpc_abs(qp->bias[row]))
            nearest = mpc_min(distance / s->factor.row_scale[row], nearest);
    }
    return nearest;
}

MPC_API mpc_real mpc_plan_scale(const mpc_iterate *s, mpc_real sought)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_vec largest = vec_all(0);
    if (!mpc_is_merged(s) || !mpc_scale_may_mislead(s)) return sought;
    VEC_FOR (j, n.u) {
        const mpc_vec scale = vec_first(n.u - j, vec_load(s->factor.input_scale + j));
        for (const mpc_real *u = s->factor.free + n.z + j; u < s->factor.free + n.N * n.sp; u += n.sp)
            largest = vec_max(largest, vec_mul(vec_mul(scale, vec_load(u)), vec_load(u)));
    }
    const mpc_real own = MPC_SCALE_MARGIN * mpc_sqrt(vec_largest(largest)), least = MPC_LEAST_SCALE * sought;
    return own >= least ? mpc_min(own, sought) : mpc_max(own, mpc_min(least, MPC_SCALE_MARGIN * nearest_bound(s)));
}

/* For a merged plan: the H-norm that would move its rows as far as they go, but near to its scale. */
static mpc_real extent_of_plan(const mpc_iterate *s, mpc_real scale)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_vec extent = vec_all(0);
    VEC_FOR (i, n.rp) {
        for (int at = i; at < n.staged_rows; at += n.rp) {
            const mpc_vec travel = vec_sub(vec_load(s->factor.y_free + at), vec_load(s->factor.y_free + i));
            extent = vec_max(extent, vec_mul(vec_mul(travel, travel), mpc_inverse_variance(&s->factor, at)));
        }
    }
    return mpc_clip(mpc_sqrt(vec_largest(extent)), MPC_LEAST_EXTENT * scale, scale);
}

MPC_INLINE mpc_vec first_value(const mpc_iterate *s, int i)
{
    return vec_add(vec_load(s->factor.y_free + i), vec_load(s->y + i));
}

/* A row that runs away late in the plan is no less exact where it meets its bounds. So the size of a register of
 * intervals, from kind i, counts only up to a multiple of those and of its first value. */
static MPC_RARE mpc_vec size_at_bounds(const mpc_iterate *s, int i, mpc_vec first)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    mpc_vec bound = vec_all(0);
    for (int at = 0; at < 2 * mpc_fewer(mpc_bounds_held(n), n.staged_rows); at += n.rp) {
        const mpc_vec side = vec_abs(vec_load((at / n.rp % 2 ? qp->upper : qp->lower) + at / n.rp / 2 * n.rp + i));
        bound = vec_if_above(vec_all(MPC_LARGEST), side, vec_max(bound, side), bound);
    }
    return vec_if_within(mpc_interval_rows(qp) - i, vec_fma(vec_all(MPC_MOST_RISE), bound, first),
                         vec_all(MPC_LARGEST));
}

/* A row's range is how far the plan moves it, or a cone's or an end row's its size. It is at most the travel of the
 * free plan and of the correction, and at least a small share of that, since the row may rest on a bound throughout. A
 * merged plan has no correction, so there its extent sets that floor.
 * Sets range, and size (rows). Returns a floor on the H-norm |w|. */
static mpc_real measure_rows(const mpc_iterate *s, mpc_real scale, mpc_real *size)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_vec extent = vec_all(mpc_is_merged(s) ? extent_of_plan(s, scale) : 0);
    mpc_vec h_norm = vec_all(0);
    VEC_FOR (i, n.kinds) {
        const mpc_vec origin = vec_load(s->factor.y_free + mpc_first_of_kind(n, i));
        mpc_vec travel = vec_all(0), top = vec_all(-MPC_LARGEST), bottom = vec_all(MPC_LARGEST);
        mpc_vec least = vec_all(0);
        if (mpc_is_merged(s))
            MPC_FOR_ENTRIES_OF_KIND (at, i, n)
                least = vec_max(least, vec_mul(extent, vec_load(s->factor.row_scale + at)));

        MPC_FOR_ENTRIES_OF_KIND (at, i, n) {
            const mpc_vec y_free = vec_load(s->factor.y_free + at), y = vec_load(s->y + at), value = vec_add(y_free, y);
            travel = vec_max(travel, vec_max(vec_abs(y), vec_abs(vec_sub(y_free, origin))));
            top = vec_max(top, value);
            bottom = vec_min(bottom, value);
            h_norm = vec_max(h_norm, vec_mul(vec_mul(y, y), mpc_inverse_variance(&s->factor, at)));
        }
        mpc_vec largest = vec_max(vec_abs(top), vec_abs(bottom));
        const mpc_vec first = vec_mul(vec_all(MPC_MOST_RISE), vec_add(vec_abs(first_value(s, i)), vec_all(1)));
        if (mpc_can_conflict() && !mpc_is_end_kind(n, i) && vec_any_above(largest, first)) {
            const mpc_vec most = size_at_bounds(s, i, first);
            largest = vec_min(largest, most);
            travel = vec_min(travel, most);
        }
        least = vec_clip(MPC_IS_SINGLE ? largest : vec_all(1), vec_mul(vec_all(MPC_EXTENT_SHARE), least), least);
        const mpc_vec spread = mpc_is_end_kind(n, i) ? vec_max(largest, travel) : vec_sub(top, bottom);
        const mpc_vec own =
            mpc_has_cones(s) ? vec_if_within(mpc_interval_rows(mpc_stages(s)) - i, spread, largest) : spread;
        vec_store(s->range + i, vec_max(vec_clip(own, vec_mul(vec_all(MPC_LEAST_RANGE), travel), travel), least));
        /* An end row may be zero, and then has only the rounding of the reference that it is measured from. */
        const mpc_vec bias =
            mpc_is_end_kind(n, i) ? vec_load(mpc_stages(s)->bias + mpc_first_of_kind(n, i)) : vec_all(0);
        vec_store(size + i,
                  vec_max(largest, vec_min(vec_mul(vec_abs(bias), vec_all(MPC_EPSILON / MPC_ROUNDING)), vec_all(1))));
    }
    share_within_heads(s, s->range);
    share_within_heads(s, size);
    return mpc_sqrt(vec_largest(h_norm));
}

/* A plant at rest on its constraints has no range of its own, yet it carries the errors of getting there. So a row
 * borrows its range in recent solves, a share of how far the tightest pair of bounds lets it move, or a smaller share
 * of how far the largest row would move it. Bounds may be huge, so those shares are at most 1 in the row's own units.
 * In: size (rows). Out: range (rows). Returns the least H-norm that moves a row by its range. */
static MPC_RARE mpc_real borrow_range(const mpc_iterate *s, const mpc_real *size, mpc_real *range)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_real tightest = MPC_INFINITY, largest = 0, least = MPC_INFINITY; /* H-norms */
    for (int i = 0; i < n.kinds; i++) {
        mpc_real row_scale = 0, room = MPC_INFINITY;
        MPC_FOR_ENTRIES_OF_KIND (at, i, n) {
            row_scale = mpc_max(row_scale, s->factor.row_scale[at]);
            const mpc_real lower = mpc_stages(s)->lower[mpc_bound_at(at - i, i)],
                           upper = mpc_stages(s)->upper[mpc_bound_at(at - i, i)];
            if (upper > lower) room = mpc_min(room, upper - lower);
        }
        range[i] = row_scale;
        if (row_scale == 0 || mpc_is_radius(mpc_stages(s), i)) continue;
        tightest = mpc_min(tightest, room / row_scale);
        largest = mpc_max(largest, size[i] / row_scale);
    }
    for (int i = 0; i < n.kinds; i++) {
        const mpc_real row_scale = range[i], allowed = mpc_is_finite(tightest) ? mpc_min(tightest * row_scale, 1) : 0;
        const mpc_real shared = mpc_max(MPC_REAL(1e-3) * allowed, MPC_REAL(1e-6) * largest * row_scale);
        range[i] = mpc_max(mpc_max(s->range[i], s->past_range[i]), mpc_min(shared, 1));
        if (row_scale > 0 && range[i] > 0) least = mpc_min(least, range[i] / row_scale);
    }
    return mpc_is_finite(least) ? least : 0;
}

MPC_API mpc_real mpc_largest_multiplier(const mpc_iterate *s)
{
    mpc_vec largest = vec_all(0);
    VEC_FOR (i, mpc_sizes(s).all_rows)
        largest = vec_max(largest, vec_mul(vec_abs(vec_load(s->lambda + i)), vec_load(s->factor.row_scale + i)));
    return vec_largest(largest);
}

MPC_API mpc_real mpc_throw(const mpc_iterate *s)
{
    const mpc_factor *f = &s->factor;
    mpc_real most = MPC_THROW, pull = 0;
    if (!mpc_is_regularised(f) || !mpc_has_prices(&f->qp) || !(s->live->least_h_norm > 0)) return 1;
    for (int j = 0; j < mpc_sizes(s).u; j++)
        most = mpc_min(most, MPC_THROW * mpc_least_proximal(f, j) / f->input_scale[j]);
    for (int i = 0; i < mpc_sizes(s).all_inputs && f->qp.live->affine; i++)
        pull = mpc_max(pull, mpc_abs(f->feedforward[i]));
    return mpc_max(mpc_shape_of(&f->qp).prices ? mpc_min(most, pull / s->live->least_h_norm) : most, 1);
}

MPC_API void mpc_note_saturation(const mpc_iterate *s, const mpc_real *multiplier)
{
    mpc_vec largest = vec_all(0);
    if (!mpc_is_priced(mpc_stages(s))) return;
    VEC_FOR (i, multiplier ? mpc_sizes(s).all_rows : 0) {
        const mpc_vec paid = vec_min(vec_abs(vec_load(multiplier + i)), vec_load(mpc_stages(s)->price + i));
        largest = vec_max(largest, vec_mul(paid, vec_load(s->factor.row_scale + i)));
    }
    *s->saturated = vec_largest(largest);
}

static MPC_RARE void set_tolerance(const mpc_iterate *s, mpc_real tol, int strict)
{
    mpc_progress *live = s->live;
    const mpc_vec rounding = vec_all(strict ? MPC_ROUNDING : MPC_LOOSE_ROUNDING);
    live->tol = tol;
    live->strict = (char)strict;
    const mpc_real scale = mpc_plan_scale(s, live->least_h_norm);
    live->h_norm = mpc_max(measure_rows(s, scale, s->noise), scale);
    if (mpc_row_scale_is_rough(s)) live->h_norm = mpc_sqrt(mpc_dot(mpc_sizes(s).all_inputs, s->w, s->w));
    if (mpc_is_priced(mpc_stages(s))) live->h_norm = mpc_max(live->h_norm, mpc_saturated_h_norm(s));
    if (!strict && mpc_can_conflict()) live->h_norm = mpc_max(live->h_norm, borrow_range(s, s->noise, s->unit));
    VEC_FOR (i, mpc_sizes(s).kinds) {
        if (strict) vec_store(s->unit + i, vec_load(s->range + i));
        vec_store(s->noise + i, vec_fma(rounding, vec_load(s->noise + i), vec_all(MPC_NOTHING)));
    }
}

MPC_API void mpc_set_tolerance(const mpc_iterate *s, mpc_real tol) { set_tolerance(s, tol, 1); }

MPC_API void mpc_set_loose_tolerance(const mpc_iterate *s)
{
    set_tolerance(s, mpc_max(MPC_TOL_LOOSE, 10 * mpc_tol(s)), 0);
}

/* The tolerance on a register of rows from row i of the stage that starts at entry `at`. A strict one is also
 * small against the row scale, so that a row which the inputs barely move cannot hide a large error in them. */
MPC_INLINE mpc_vec tolerances(const mpc_iterate *s, int at, int i)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_vec room = vec_sub(vec_load(qp->upper + mpc_bound_at(at, i)), vec_load(qp->lower + mpc_bound_at(at, i)));
    const mpc_vec moved = mpc_reachable(s, at + i);
    const int kind = mpc_kind_at(mpc_sizes(s), at) + i;
    mpc_vec unit = vec_load(s->unit + kind);
    unit = vec_if_above(room, vec_all(0), vec_min(unit, room), unit);
    if (s->live->strict) unit = vec_min(unit, moved);
    return vec_fma(vec_all(s->live->tol), unit, vec_fma(vec_all(MPC_ROUNDING), moved, vec_load(s->noise + kind)));
}

MPC_API MPC_SHARED mpc_real mpc_tolerance(const mpc_iterate *s, int entry)
{
    const int i = entry % mpc_more(mpc_sizes(s).rp, 1);
    return vec_lane(tolerances(s, entry - i, i), 0);
}

MPC_API mpc_real mpc_excess(const mpc_iterate *s, const mpc_real *a, const mpc_real *b)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_vec excess = vec_all(0);
    VEC_FOR (i, n.rp) {
        for (int at = 0; at < n.all_rows; at += n.rp) {
            const mpc_vec error = b ? vec_sub(vec_load(a + at + i), vec_load(b + at + i)) : vec_load(a + at + i);
            excess = vec_max(excess, vec_div(vec_abs(error), tolerances(s, at, i)));
        }
    }
    return vec_largest(excess);
}

/* Old errors matter while constraints are being bent for them. Otherwise a large range fades, down to 1. A plan may
 * run away in stages that the plant will never see, so its first one bounds what is remembered. */
MPC_API void mpc_remember_range(const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    VEC_FOR (i, mpc_can_conflict() ? n.kinds : 0) {
        const mpc_vec past = vec_load(s->past_range + i);
        const mpc_vec kept =
            s->live->excused ? past : vec_clip(vec_all(1), vec_mul(past, vec_all(MPC_REAL(0.5))), past);
        const mpc_vec most = mpc_is_end_kind(n, i)
                                 ? vec_all(MPC_LARGEST)
                                 : vec_fma(vec_all(MPC_MOST_RISE), vec_abs(first_value(s, i)), vec_all(1));
        vec_store(s->past_range + i,
                  s->live->constrained ? vec_max(kept, vec_min(vec_load(s->range + i), most)) : kept);
    }
}
