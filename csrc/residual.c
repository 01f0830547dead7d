/* When to stop: tolerances that are free of units and origins. */
#include "kernels.h"

#define ROUNDING (32 * MPC_EPSILON)
#define LOOSE_ROUNDING MPC_BY_PRECISION(1e-11, 1e-5)

/* Rounding excuses at most this share of the room between a row's bounds. Past it, a solve fails. */
#define MOST_EXCUSED MPC_BY_PRECISION(1e-4, 1e-2)

MPC_API mpc_real mpc_tol(const mpc_solver *s)
{
    if (s->settings.tol > 0) return s->settings.tol;
    return mpc_shape_of(s).method == MPC_ADMM ? MPC_TOL_ADMM : MPC_TOL_EXACT;
}

/* A row's scale is its size over the horizon, but at most its travel, since its origin may be far away,
 * and at least a hundredth of that, since it may rest on a bound of zero.
 * Out: scale and size (rows). Returns a floor on the effort |w|. */
static mpc_real measure_rows(const mpc_solver *s, mpc_dims n, mpc_real *scale, mpc_real *size)
{
    mpc_vec effort = vec_all(0);
    for (int i = 0; i < n.rp; i += MPC_LANES) {
        const mpc_vec origin = vec_load(s->y_free + i);
        mpc_vec travel = vec_all(0), largest = vec_all(0);
        for (int at = i; at < n.all_rows; at += n.rp) {
            const mpc_vec y_free = vec_load(s->y_free + at), y = vec_load(s->y + at);
            travel = vec_max(travel, vec_max(vec_abs(y), vec_abs(vec_sub(y_free, origin))));
            largest = vec_max(largest, vec_abs(vec_add(y_free, y)));
            effort = vec_max(effort, vec_mul(vec_mul(y, y), vec_load(s->stiffness + at)));
        }
        vec_store(scale + i, vec_clip(largest, vec_mul(vec_all(MPC_REAL(0.01)), travel), travel));
        vec_store(size + i, largest);
    }
    mpc_share_over_cones(s, scale);
    mpc_share_over_cones(s, size);
    return mpc_sqrt(vec_largest(effort));
}

/* A strict tolerance is also small against the row's reach, so that a row which the inputs
 * barely move cannot hide a large error in them. */
MPC_INLINE void fill_tolerance(mpc_solver *s, mpc_real tol, int strict)
{
    const mpc_dims n = mpc_dims_of(s);
    mpc_real *scale = s->row_scale[0], *size = s->row_scale[1], *tolerance = s->tolerance;
    const mpc_real *low = s->low, *high = s->high, *reach = s->reach;
    s->effort = mpc_max(measure_rows(s, n, scale, size), s->least_effort);
    const mpc_vec effort = vec_all(s->effort);
    for (int i = 0; i < n.rp; i += MPC_LANES) {
        const mpc_vec scale_i = vec_load(scale + i);
        const mpc_vec noise =
            vec_fma(vec_all(strict ? ROUNDING : LOOSE_ROUNDING), vec_load(size + i), vec_all(MPC_SMALLEST));
        for (int at = i; at < n.all_rows; at += n.rp) {
            const mpc_vec width = vec_sub(vec_load(high + at), vec_load(low + at));
            const mpc_vec moved = vec_mul(effort, vec_load(reach + at));
            const mpc_vec room = vec_if_above(width, vec_all(0), width, vec_all(MPC_LARGEST));
            const mpc_vec unit = strict ? vec_min(vec_min(scale_i, room), moved) : vec_min(scale_i, room);
            const mpc_vec rounding =
                vec_min(vec_fma(vec_all(ROUNDING), moved, noise), vec_mul(vec_all(MOST_EXCUSED), room));
            vec_store(tolerance + at, vec_fma(vec_all(tol), unit, rounding));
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
