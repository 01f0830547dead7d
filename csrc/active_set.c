/* The dual active-set method of Goldfarb and Idnani, for bounded rows, hard or soft.
 * The iterate w = sum_j lambda_j l_j is always optimal for the members, and each violated row
 * that joins them raises the cost. One rollout prices all rows; several are added before the next. */
#include "kernels.h"

/* A row is dependent on the members if less than this share of it is new. */
#define DEPENDENT MPC_BY_PRECISION(1e-8, 1e-4)
#define MOST_REFINEMENTS 4

/* A candidate whose score has fallen below this share of the best one's waits for the next rollout. */
#define WORTHWHILE MPC_REAL(1e-2)

typedef struct {
    mpc_member member;
    mpc_real score;
} candidate;

static mpc_real bound_of(const mpc_solver *s, const mpc_member *m)
{
    return m->side < 0 ? s->low[m->row] : s->high[m->row];
}

static int side_of(const mpc_solver *s, int row, mpc_real sign)
{
    return s->low[row] == s->high[row] ? 0 : sign > 0 ? 1 : -1;
}

static int is_dependent(mpc_novelty novelty)
{
    return novelty.pivot <= DEPENDENT * DEPENDENT * novelty.mass * novelty.mass;
}

static int is_wanted(const mpc_solver *s, int row)
{
    return s->lambda[row] != 0 && mpc_is_finite(s->lambda[row] > 0 ? s->high[row] : s->low[row]);
}

static void rebuild_w(mpc_solver *s)
{
    mpc_zero(mpc_dims_of(s).all_inputs, s->w);
    mpc_add_responses(s, 1, s->multiplier, s->w);
}

/* Makes the members the rows on which lambda is not zero, by editing the last set. */
static void adopt_guess(mpc_solver *s)
{
    int unwanted = 0;
    for (int j = 0; j < s->count; j++) unwanted += !is_wanted(s, s->members[j].row);
    if (3 * unwanted > 2 * s->count) mpc_remove_all_members(s);
    for (int j = s->count - 1; j >= 0; j--)
        if (!is_wanted(s, s->members[j].row)) mpc_remove_member(s, j);

    for (int at = 0; at < mpc_dims_of(s).all_rows; at += MPC_LANES) {
        if (!vec_any_above(vec_abs(vec_load(s->lambda + at)), vec_all(0))) continue;
        for (int row = at; row < at + MPC_LANES && s->count < mpc_shape_of(s).capacity; row++) {
            if (s->is_member[row] || !is_wanted(s, row)) continue;
            mpc_member member = {row, 0, 0, NULL};
            mpc_reserve_responses(s);
            mpc_find_response(s, &member);
            const mpc_novelty novelty = mpc_split_response(s, &member);
            if (novelty.pivot > DEPENDENT * novelty.mass * novelty.mass)
                mpc_append_member(s, &member, novelty.pivot, 0);
        }
    }
    for (int j = 0; j < s->count; j++) s->members[j].side = side_of(s, s->members[j].row, s->lambda[s->members[j].row]);
}

/* Drops members whose multipliers pull the wrong way, the worst first. Returns how many. */
static int drop_wrong_signs(mpc_solver *s)
{
    for (int dropped = 0;; dropped++) {
        int worst = -1;
        mpc_real least = 0;
        for (int j = 0; j < s->count; j++) {
            const mpc_real pull = (mpc_real)s->members[j].side * s->multiplier[j];
            if (pull >= 0) continue;
            const mpc_real scaled = pull * (s->reach[s->members[j].row] + MPC_SMALLEST);
            if (scaled <= least) least = scaled, worst = j;
        }
        if (worst < 0) return dropped;
        mpc_remove_member(s, worst);
        s->iterations++;
    }
}

static void start_warm(mpc_solver *s)
{
    adopt_guess(s);
    for (int j = 0; j < s->count; j++) s->coupling[j] = -bound_of(s, &s->members[j]);
    mpc_zero(mpc_pad(s->count), s->multiplier);
    mpc_add_inverse_times(s, s->coupling, s->multiplier);
    drop_wrong_signs(s);
}

/* Returns whether every member sits on its bound. If not, takes one step of iterative refinement. */
static int check_members(mpc_solver *s)
{
    int accurate = 1;
    for (int j = 0; j < s->count; j++) {
        const mpc_member *m = &s->members[j];
        s->coupling[j] = s->y[m->row] - bound_of(s, m) - s->softness[m->row] * s->multiplier[j];
        accurate &= mpc_abs(s->coupling[j]) <= s->tolerance[m->row];
    }
    if (accurate) return 1;
    mpc_zero(mpc_pad(s->count), s->direction);
    mpc_add_inverse_times(s, s->coupling, s->direction);
    mpc_axpy(s->count, 1, s->direction, s->multiplier);
    if (drop_wrong_signs(s)) rebuild_w(s);
    else mpc_add_responses(s, 1, s->direction, s->w);
    return 0;
}

static mpc_real breach_of(const mpc_solver *s, int row, mpc_real y)
{
    return y - mpc_clip(y, s->low[row], s->high[row]);
}

static mpc_real score_of(const mpc_solver *s, int row, mpc_real breach)
{
    return breach * breach * s->stiffness[row] / (1 + s->softness[row] * s->stiffness[row]);
}

/* The most violated rows, the worst first. Returns how many. */
static int price(const mpc_solver *s, candidate *found)
{
    int count = 0;
    for (int at = 0; at < mpc_dims_of(s).all_rows; at += MPC_LANES) {
        const mpc_vec y = vec_load(s->y + at);
        const mpc_vec outside = vec_max(vec_sub(y, vec_load(s->high + at)), vec_sub(vec_load(s->low + at), y));
        if (!vec_any_above(outside, vec_load(s->tolerance + at))) continue;
        for (int row = at; row < at + MPC_LANES; row++) {
            const mpc_real breach = breach_of(s, row, s->y[row]);
            if (s->is_member[row] || !(mpc_abs(breach) > s->tolerance[row])) continue;
            const mpc_real score = score_of(s, row, breach);
            if (count == MPC_CANDIDATES && score <= found[count - 1].score) continue;
            int place = count < MPC_CANDIDATES ? count++ : count - 1;
            for (; place > 0 && found[place - 1].score < score; place--) found[place] = found[place - 1];
            found[place].member.row = row, found[place].score = score;
        }
    }
    return count;
}

/* The first member whose multiplier reaches zero as the new row's grows by sign * *length, or -1. */
static int find_blocker(const mpc_solver *s, mpc_real sign, mpc_real noise, mpc_real *length)
{
    int blocker = -1;
    for (int j = 0; j < s->count; j++) {
        const mpc_real side = (mpc_real)s->members[j].side, rate = side * sign * s->direction[j];
        const mpc_real left = mpc_max(side * s->multiplier[j], 0);
        if (rate * s->reach[s->members[j].row] > noise && left < rate * *length) *length = left / rate, blocker = j;
    }
    return blocker;
}

/* Moves a row's bound out of the way for this solve, if the row misses it by no more than rounding. */
static int excuse(mpc_solver *s, int row)
{
    const mpc_real breach = breach_of(s, row, s->y[row]);
    mpc_set_loose_tolerance(s);
    if (mpc_breach(s, row, s->y_free[row] + s->y[row]) > s->tolerance[row] / 2) return 0;
    *(breach > 0 ? &s->high[row] : &s->low[row]) += 2 * breach;
    return s->excused = 1;
}

/* A violated row that the members determine, and that none of them can make way for.
 * Returns MPC_SOLVED if it is excused. */
static mpc_status judge_conflict(mpc_solver *s, int row, mpc_real sign)
{
    mpc_real *nu = s->force;
    mpc_apply(s, &s->factor, s->move, s->y);
    s->iterations++;
    if (excuse(s, row)) return MPC_SOLVED;
    mpc_zero(mpc_dims_of(s).all_rows, nu);
    nu[row] = sign;
    for (int j = 0; j < s->count; j++) /* one that pulls the wrong way is rounding, or it would have blocked */
        if ((mpc_real)s->members[j].side * sign * s->direction[j] <= 0) nu[s->members[j].row] = -sign * s->direction[j];
    return mpc_find_conflict(s, nu) == MPC_PROVEN_CONFLICT ? MPC_INFEASIBLE : MPC_NUMERICAL;
}

/* Raises a violated row's multiplier until the row holds, dropping the members in its way.
 * Returns MPC_SOLVED once it has joined them, or is excused. */
static mpc_status add_row(mpc_solver *s, mpc_member *member, mpc_real breach)
{
    const mpc_real sign = breach > 0 ? 1 : -1;
    mpc_real multiplier = 0;
    member->side = side_of(s, member->row, sign);
    for (; s->iterations < s->settings.max_iter; s->iterations++) {
        const mpc_novelty novelty = mpc_split_response(s, member);
        const int dependent = is_dependent(novelty);
        mpc_real length = dependent ? MPC_INFINITY : mpc_abs(breach) / novelty.pivot;
        const int blocker = find_blocker(s, sign, dependent ? DEPENDENT * novelty.mass : 0, &length);
        if (blocker < 0 && dependent) return judge_conflict(s, member->row, sign);
        if (blocker < 0 && s->count == mpc_shape_of(s).capacity) return MPC_NUMERICAL;

        const mpc_real t = sign * length;
        mpc_axpy(s->count, -t, s->direction, s->multiplier);
        mpc_axpy(novelty.length, t, s->remainder, s->w);
        multiplier += t, breach -= t * novelty.pivot;
        if (blocker < 0) {
            mpc_append_member(s, member, novelty.pivot, multiplier);
            s->iterations++;
            return MPC_SOLVED;
        }
        s->multiplier[blocker] = 0;
        mpc_remove_member(s, blocker);
    }
    return MPC_MAX_ITER;
}

/* Adds the worst of the candidates, prices the rest afresh from their responses, and so on. */
static mpc_status add_candidates(mpc_solver *s, candidate *found, int count)
{
    const mpc_real worthwhile = found[0].score * WORTHWHILE;
    mpc_reserve_responses(s);
    for (int i = 0; i < count; i++) mpc_find_response(s, &found[i].member);
    mpc_real breach = breach_of(s, found[0].member.row, s->y[found[0].member.row]);
    for (int best = 0; best >= 0;) {
        const mpc_status status = add_row(s, &found[best].member, breach);
        if (status != MPC_SOLVED || !s->is_member[found[best].member.row]) return status;
        found[best] = found[--count];
        mpc_real best_score = worthwhile;
        best = -1;
        for (int i = 0; i < count; i++) {
            const mpc_member *m = &found[i].member;
            const mpc_real now = breach_of(s, m->row, -mpc_dot(m->length, m->response, s->w));
            const mpc_real score = score_of(s, m->row, now);
            if (score > best_score && mpc_abs(now) > s->tolerance[m->row]) best = i, best_score = score, breach = now;
        }
    }
    return MPC_SOLVED;
}

/* Whether w survives the cancellation among the members' forces. */
static int is_well_conditioned(const mpc_solver *s)
{
    mpc_real mass = 0;
    for (int j = 0; j < s->count; j++) mass += mpc_abs(s->multiplier[j]) * s->reach[s->members[j].row];
    return DEPENDENT * mass <= mpc_sqrt(mpc_dot(mpc_dims_of(s).all_inputs, s->w, s->w));
}

static mpc_status iterate(mpc_solver *s)
{
    const mpc_dims n = mpc_dims_of(s);
    const int patience = s->iterations + 20 * mpc_shape_of(s).capacity + 50; /* rounding can make it cycle */
    candidate found[MPC_CANDIDATES];

    rebuild_w(s);
    for (int refinements = 0; refinements <= MOST_REFINEMENTS && s->iterations < patience;) {
        if (s->count) mpc_apply(s, &s->factor, s->move, s->y);
        else mpc_zero(n.trajectory, s->move), mpc_zero(n.all_rows, s->y);
        mpc_set_tolerance(s, mpc_tol(s));
        if (!check_members(s)) {
            refinements++;
            continue;
        }
        const int count = price(s, found);
        if (!count) return is_well_conditioned(s) ? MPC_SOLVED : MPC_NUMERICAL;
        const mpc_status status = add_candidates(s, found, count);
        if (status == MPC_MAX_ITER) mpc_apply(s, &s->factor, s->move, s->y);
        if (status != MPC_SOLVED) return status;
        rebuild_w(s);
        refinements = 0;
    }
    return MPC_NUMERICAL;
}

MPC_API mpc_status mpc_active_set(mpc_solver *s)
{
    if (s->warm) start_warm(s);
    else mpc_remove_all_members(s);
    const mpc_status status = iterate(s);
    mpc_zero(mpc_dims_of(s).all_rows, s->lambda);
    for (int j = 0; j < s->count; j++) s->lambda[s->members[j].row] = s->multiplier[j];
    return status;
}
