/* Farkas certificates. For a direction nu over the hard rows, every feasible y has nu'y <= support.
 * A negative support is a margin that the inputs would have to make up. It proves a conflict if their bounds keep them
 * from that. Otherwise nu'y = -(L'nu)'w, so any feasible plan has |w| >= margin / |L'nu|, which must be vast. */
#include "../stages/cones.h"
#include "../stages/products.h"
#include "verify.h"

/* The largest nu y on one row, which may pass its bounds by some of the tolerance. */
static MPC_RARE mpc_real support_on(const mpc_iterate *s, int at, int i, mpc_real nu)
{
    const mpc_real bound = (nu > 0 ? mpc_stages(s)->upper : mpc_stages(s)->lower)[mpc_bound_at(at, i)];
    return nu == 0 ? 0 : nu * (bound - s->factor.y_free[at + i]) + mpc_abs(nu) * mpc_tolerance(s, at + i) / 4;
}

/* Bends nu to a direction in which the hard constraints are bounded, and returns the sum of those. */
static mpc_real support_of(const mpc_iterate *s, mpc_real *nu)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_real support = 0;
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = 0; i < mpc_interval_rows(mpc_stages(s)); i++) {
            const mpc_real own = support_on(s, at, i, nu[at + i]);
            if (own < MPC_INFINITY && mpc_softness(mpc_stages(s), at + i) == 0) support += own;
            else nu[at + i] = 0;
        }
        MPC_FOR_CONES (cone, mpc_stages(s)) {
            cone.slope = *mpc_slope_at(mpc_stages(s), cone, at / n.rp);
            if (cone.slope < MPC_INFINITY && mpc_softness(mpc_stages(s), at + cone.last) == 0)
                support += mpc_cone_support(cone, s->factor.y_free + at, nu + at);
            else mpc_zero(cone.last - cone.first + 1, nu + at + cone.first);
            for (int i = at + cone.first; i <= at + cone.last; i++) support += mpc_abs(nu[i]) * mpc_tolerance(s, i) / 4;
        }
    }
    return support;
}

/* What nu leaves on the inputs, by the dynamics alone. */
typedef struct {
    mpc_real gain;   /* the most that they can take off the margin within their bounds, which may be infinite */
    mpc_real square; /* of its size, as an H-norm */
    int weighs_states;
    int is_unopposed; /* at the first stage that feels it: nothing there cancels it, and no bound makes it harmless */
} leftover;

/* What input j of stage k can take off the margin, with this gradient left on it. Its own bounds' share of nu is
 * replaced by the one that cancels the rest exactly. */
MPC_INLINE mpc_real gain_of(const mpc_iterate *s, const mpc_real *nu, int k, int j, mpc_real gradient)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    const mpc_group bounds = qp->groups[MPC_INPUT_BOUNDS];
    for (int i = bounds.first, at = k * n.rp; i < bounds.first + bounds.count; i++) {
        if (mpc_Gt(qp, n, k)[i * n.sp + j] == 0) continue;
        const mpc_real given = support_on(s, at, i, nu[at + i]), exact = support_on(s, at, i, nu[at + i] - gradient);
        return exact - given + MPC_ROUNDING * (mpc_abs(exact) + mpc_abs(given));
    }
    return MPC_INFINITY;
}

/* Of its stages up to `last`. An input feels a gradient that is not much less than `faint`. */
static MPC_RARE leftover find_leftover(const mpc_iterate *s, const mpc_real *nu, int last, mpc_real faint,
                                       mpc_real margin)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    mpc_real *p = qp->stage0, *later = qp->stage1;
    leftover left = {.gain = 0, .square = 0, .weighs_states = 0, .is_unopposed = 0};
    mpc_zero(n.sp, p);
    for (int k = last, first_felt = 0; k >= 0; k--) {
        mpc_times_Ft(qp, n, k, p, NULL, later);
        mpc_times_Gt(qp, n, k, nu + k * n.rp, later, p);
        if (k == n.N - 1) mpc_add_end_gradient(qp, n, nu, p);
        left.weighs_states |= !mpc_is_zero(n.x, p);
        for (int j = n.z; j < n.s; j++) {
            if (p[j] == 0) continue;
            const mpc_real gain = gain_of(s, nu, k, j, p[j]), scale = s->factor.input_scale[j - n.z];
            mpc_real mass = mpc_abs(later[j]);
            for (int i = 0; i < (mpc_sets_end(n, k) - k) * n.rows; i++)
                mass += mpc_abs(nu[mpc_entry_of(n, k, i)] * mpc_Gt(qp, n, k)[i * n.sp + j]);
            left.gain += gain;
            left.square += p[j] * p[j] / scale;
            if (k < first_felt || mass * mass < MPC_FAINT * faint * faint * scale) continue;
            first_felt = k;
            left.is_unopposed |= mpc_abs(p[j]) > MPC_UNOPPOSED * mass && 10 * gain > margin;
        }
    }
    return left;
}

MPC_API MPC_RARE int mpc_proves_conflict(const mpc_iterate *s, mpc_real *nu, int is_elastic)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_complete_plan(s); /* while w is still the move's */
    mpc_set_loose_tolerance(s);
    const mpc_real margin = -support_of(s, nu);
    mpc_real mass = 0, largest = 0;
    int last = 0;
    for (int i = 0; i < n.all_rows; i++) {
        const mpc_real multiplier = mpc_abs(nu[i]) * s->factor.row_scale[i];
        mass += multiplier;
        largest = mpc_max(largest, multiplier);
        if (multiplier > MPC_FAINT * largest) last = mpc_stage_of_set(n, i / mpc_more(n.rp, 1));
    }
    if (!(margin > 0)) return 0;

    /* A merged plan is the interior-point method's, after which there is no other to ask. */
    const int is_final = mpc_is_merged(s);
    const mpc_real size = mpc_max(is_final ? mpc_sqrt(mpc_find_gradient(&s->factor)) : 0, s->live->h_norm);
    const leftover left = find_leftover(s, nu, n.N - 1, 0, margin);
    if (left.gain + MPC_EPSILON * size * mass < (1 - MPC_CANCELS) * margin) return 1;

    mpc_backward(&s->factor, s->factor.gains, nu, NULL, s->w);
    /* Either norm of what is left bounds a feasible plan. Along a weak direction the first is far too large. */
    const mpc_real in_H = mpc_dot(n.all_inputs, s->w, s->w);
    const mpc_real residual = mpc_sqrt(is_final ? mpc_min(in_H, left.square) : in_H);
    if (!(residual <= MPC_CANCELS * mass && (is_final ? MPC_SUSPECTED : MPC_PROVEN) * residual * size <= margin))
        return 0;

    /* A certificate that only fades along the horizon cancels as well as any. But inputs that grow as fast can keep the
     * constraints. */
    const int may_grow = MPC_MOST_GROWTH * residual * size > margin;
    if (may_grow && find_leftover(s, nu, last, MPC_FAINT * largest, margin).is_unopposed) return 0;

    /* Under feedback, input constraints that cannot hold an unstable plant look like a conflict too. The elastic
     * problem's multipliers are zero there. */
    const mpc_real open_loop = mpc_sqrt(left.square);
    if (!left.weighs_states) return MPC_SUSPECTED * open_loop * size <= margin;
    return is_elastic || open_loop <= 10 * MPC_CANCELS * mass;
}
