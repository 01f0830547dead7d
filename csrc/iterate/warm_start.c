/* The guess that one solve leaves for the next. A manoeuvre moves one stage nearer at each step, but what the horizon's
 * end brings about stays where it is, and a plant that rests on a constraint keeps its whole plan. So the guess is
 * shifted up to a seam, which is put where it would have been best last time. */
#include "iterate.h"

MPC_API const mpc_real *mpc_guess_of_active(const mpc_iterate *s, mpc_real *room)
{
    const mpc_dims n = mpc_sizes(s);
    const int plain = mpc_more(n.staged_rows - 2 * n.rp, 0);
    if (!s->live->advanced || 2 * s->live->unshifted >= n.N) return s->lambda;
    mpc_copy(plain, s->lambda + n.rp, room);
    VEC_FOR_FROM (i, plain, n.all_rows) vec_store(room + i, mpc_shifted_guess(s, i));
    return room;
}

MPC_API void mpc_shift_guess(const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_copy(n.all_rows, s->lambda, s->last_lambda);
    const int moved = mpc_more(n.N - 1 - s->live->unshifted, 0) * n.rp;
    mpc_copy(moved, s->lambda + n.rp, s->lambda);
    if (mpc_guesses_y(s)) mpc_copy(moved, s->last_y + n.rp, s->last_y);
}

MPC_API void mpc_review_multipliers(const mpc_iterate *s, const mpc_real *rho)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_real gain = 0, best = 0;
    s->live->unshifted = n.N;
    for (int k = 0; k < n.N - 1; k++) {
        mpc_vec more = vec_all(0);
        VEC_FOR_FROM (i, k * n.rp, (k + 1) * n.rp) {
            const mpc_vec now = vec_load(s->lambda + i);
            const mpc_vec kept = vec_abs(vec_sub(now, vec_load(s->last_lambda + i)));
            const mpc_vec shifted = vec_abs(vec_sub(now, vec_load(s->last_lambda + i + n.rp)));
            /* Either weight makes an H-norm of a multiplier. A fixed-time build holds no row scale. */
            const mpc_vec weight = mpc_is_fixed_time(s) ? vec_div(vec_add(kept, shifted), vec_load(rho + i))
                                                        : vec_load(s->factor.row_scale + i);
            more = vec_fma(vec_sub(kept, shifted), weight, more);
        }
        gain += vec_sum(more);
        if (!(gain >= best && gain > 0)) continue;
        best = gain;
        s->live->unshifted = n.N - 2 - k;
    }
}

MPC_API void mpc_remember_rows(const mpc_iterate *s)
{
    VEC_FOR (i, mpc_sizes(s).all_rows)
        vec_store(s->last_y + i, vec_add(vec_load(s->factor.y_free + i), vec_load(s->y + i)));
}

MPC_API void mpc_inherit_guess(const mpc_iterate *s, const mpc_iterate *old, const mpc_index *old_row)
{
    const mpc_dims n = mpc_sizes(s);
    const int had_y = mpc_guesses_y(old), stride = mpc_sizes(old).rp;
    for (int i = 0; i < n.rows; i++) {
        if (old_row[i] < 0 || old_row[i] >= mpc_sizes(old).rows) continue;
        s->past_range[i] = old->past_range[old_row[i]];
        for (int to = i, from = old_row[i]; to < n.staged_rows; to += n.rp, from += stride) {
            s->lambda[to] = old->lambda[from];
            if (had_y && mpc_guesses_y(s)) s->last_y[to] = old->last_y[from];
        }
    }
    s->live->warm = old->live->warm && (had_y || !mpc_guesses_y(s));
    s->live->unshifted = old->live->unshifted;
}
