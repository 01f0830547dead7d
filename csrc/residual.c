/* When to stop: tolerances that are free of units and origins. */
#include "kernels.h"

#define LOOSE_ROUNDING MPC_BY_PRECISION(1e-11, 1e-5)
#define LEAST_SCALE MPC_BY_PRECISION(1e-4, 1e-2) /* as a share of a row's travel */

MPC_API mpc_real mpc_tol(const mpc_solver *s)
{
    if (s->settings.tol > 0) return s->settings.tol;
    return mpc_shape_of(s).method == MPC_ADMM ? MPC_TOL_ADMM : MPC_TOL_EXACT;
}

/* A cone's head takes its largest value. So does its last row, which may be far larger and must not blunt the head. */
static void share_within_heads(const mpc_solver *s, mpc_real *values)
{
    for (mpc_cone cone = MPC_BEFORE_CONES; mpc_next_cone(s, &cone);) {
        mpc_real largest = 0;
        for (int i = cone.first; i < cone.last; i++) largest = mpc_max(largest, values[i]);
        for (int i = cone.first; i <= cone.last; i++) values[i] = mpc_max(values[i], largest);
    }
}

/* A row's scale is how far the plan moves it, or a cone's its size. It is at most the travel of the free plan and of
 * the correction, and at least a small share of that, since the row may rest on a bound throughout.
 * Sets scale, and size (rows). Returns a floor on the effort |w|. */
static mpc_real measure_rows(mpc_solver *s, mpc_dims n, mpc_real *size)
{
    mpc_vec effort = vec_all(0);
    for (int i = 0; i < n.rp; i += MPC_LANES) {
        const mpc_vec origin = vec_load(s->y_free + i);
        mpc_vec travel = vec_all(0), top = vec_all(-MPC_LARGEST), bottom = vec_all(MPC_LARGEST);
        for (int at = i; at < n.all_rows; at += n.rp) {
            const mpc_vec y_free = vec_load(s->y_free + at), y = vec_load(s->y + at), value = vec_add(y_free, y);
            travel = vec_max(travel, vec_max(vec_abs(y), vec_abs(vec_sub(y_free, origin))));
            top = vec_max(top, value), bottom = vec_min(bottom, value);
            effort = vec_max(effort, vec_mul(vec_mul(y, y), vec_load(s->stiffness + at)));
        }
        const mpc_vec largest = vec_max(vec_abs(top), vec_abs(bottom));
        mpc_real in_cone[MPC_LANES];
        for (int j = 0; j < MPC_LANES; j++) in_cone[j] = i + j < n.rows && s->row[i + j].kind != MPC_ROW_BOUNDED;
        const mpc_vec own = vec_if_above(vec_load(in_cone), vec_all(0), largest, vec_sub(top, bottom));
        vec_store(s->scale + i, vec_clip(own, vec_mul(vec_all(LEAST_SCALE), travel), travel));
        vec_store(size + i, largest);
    }
    share_within_heads(s, s->scale);
    share_within_heads(s, size);
    return mpc_sqrt(vec_largest(effort));
}

/* A plant at rest on its limits has no scale of its own, yet it carries the errors of getting there. So a row borrows
 * its scale in recent solves, a share of how far the tightest pair of bounds lets it move, or a smaller share of how
 * far the largest row would move it. Bounds may be huge, so those shares are at most 1 in the row's own units.
 * In: size (rows). Out: scale (rows). Returns the least effort that moves a row by its scale. */
static mpc_real borrow_scale(const mpc_solver *s, mpc_dims n, const mpc_real *size, mpc_real *scale)
{
    mpc_real tightest = MPC_INFINITY, largest = 0, least = MPC_INFINITY; /* efforts */
    mpc_zero(n.rp, scale);
    for (int i = 0; i < n.rows; i++) {
        mpc_real reach = 0, room = MPC_INFINITY;
        for (int at = i; at < n.all_rows; at += n.rp) {
            reach = mpc_max(reach, s->reach[at]);
            if (s->upper[at] > s->lower[at]) room = mpc_min(room, s->upper[at] - s->lower[at]);
        }
        scale[i] = reach;
        if (reach == 0 || s->row[i].kind == MPC_ROW_RADIUS) continue;
        tightest = mpc_min(tightest, room / reach), largest = mpc_max(largest, size[i] / reach);
    }
    for (int i = 0; i < n.rows; i++) {
        const mpc_real reach = scale[i], allowed = mpc_is_finite(tightest) ? mpc_min(tightest * reach, 1) : 0;
        const mpc_real shared = mpc_max(MPC_REAL(1e-3) * allowed, MPC_REAL(1e-6) * largest * reach);
        scale[i] = mpc_max(mpc_max(s->scale[i], s->past_scale[i]), mpc_min(shared, 1));
        if (reach > 0 && scale[i] > 0) least = mpc_min(least, scale[i] / reach);
    }
    return mpc_is_finite(least) ? least : 0;
}

/* A strict tolerance is also small against the row's reach, so that a row which the inputs
 * barely move cannot hide a large error in them. */
MPC_INLINE void fill_tolerance(mpc_solver *s, mpc_real tol, int strict)
{
    const mpc_dims n = mpc_dims_of(s);
    mpc_real *scale = strict ? s->scale : s->row_scale[0], *size = s->row_scale[1], *tolerance = s->tolerance;
    const mpc_real *lower = s->lower, *upper = s->upper, *reach = s->reach;
    s->effort = mpc_max(measure_rows(s, n, size), s->least_effort);
    if (!strict) s->effort = mpc_max(s->effort, borrow_scale(s, n, size, scale));
    const mpc_vec effort = vec_all(s->effort), rounding = vec_all(strict ? MPC_ROUNDING : LOOSE_ROUNDING);
    for (int i = 0; i < n.rp; i += MPC_LANES) {
        const mpc_vec scale_i = vec_load(scale + i),
                      noise = vec_fma(rounding, vec_load(size + i), vec_all(MPC_NOTHING));
        for (int at = i; at < n.all_rows; at += n.rp) {
            const mpc_vec room = vec_sub(vec_load(upper + at), vec_load(lower + at));
            const mpc_vec moved = vec_mul(effort, vec_load(reach + at));
            mpc_vec unit = vec_if_above(room, vec_all(0), vec_min(scale_i, room), scale_i);
            if (strict) unit = vec_min(unit, moved);
            vec_store(tolerance + at, vec_fma(vec_all(tol), unit, vec_fma(vec_all(MPC_ROUNDING), moved, noise)));
        }
    }
}

MPC_API void mpc_set_tolerance(mpc_solver *s, mpc_real tol) { fill_tolerance(s, tol, 1); }

MPC_API void mpc_set_loose_tolerance(mpc_solver *s) { fill_tolerance(s, mpc_max(MPC_TOL_LOOSE, 10 * mpc_tol(s)), 0); }

MPC_API mpc_real mpc_excess(const mpc_solver *s, const mpc_real *a, const mpc_real *b)
{
    mpc_vec excess = vec_all(0);
    for (int i = 0; i < mpc_dims_of(s).all_rows; i += MPC_LANES) {
        const mpc_vec error = b ? vec_sub(vec_load(a + i), vec_load(b + i)) : vec_load(a + i);
        excess = vec_max(excess, vec_div(vec_abs(error), vec_load(s->tolerance + i)));
    }
    return vec_largest(excess);
}
