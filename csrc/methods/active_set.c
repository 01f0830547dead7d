/* The dual active-set method of Goldfarb and Idnani.
 * The iterate w = sum_j lambda_j l_j is always optimal for the members, and each violated row
 * that joins them raises the cost. One rollout prices all rows; several are added before the next. */
#include "active_set.h"

/* A row is dependent on the members if less than this share of it is new. */
#define DEPENDENT MPC_BY_PRECISION(1e-8, 1e-4)
#define DOUBTFUL MPC_BY_PRECISION(1e-4, 5e-4) /* likewise, for a row that is only a guess */
#define MOST_REFINEMENTS 4

/* A candidate whose score has fallen below this share of the best one's waits for the next rollout. */
#define WORTHWHILE MPC_REAL(2e-4)

#define GROSS MPC_BY_PRECISION(1e-6, 1e-4) /* a share of the effort */

typedef struct {
    mpc_index rows[MPC_CANDIDATES];
    mpc_span spans[MPC_CANDIDATES];
    mpc_real scores[MPC_CANDIDATES]; /* negative for a row that is listed only because it was dropped lately */
    int count;
} shortlist;

MPC_INLINE mpc_real bound_of(const mpc_active_set *a, const mpc_iterate *s, int j)
{
    return (a->sides[j] < 0 ? s->low : s->high)[a->rows[j]];
}

MPC_INLINE int has_prices(const mpc_iterate *s) { return mpc_is_priced(mpc_stages(s)); }
MPC_INLINE int pays(const mpc_active_set *a, const mpc_iterate *s, int row)
{
    return has_prices(s) && a->base[row] != 0;
}

static mpc_side side_of(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_real sign)
{
    if (pays(a, s, row)) return a->base[row] > 0 ? 1 : -1;
    return (mpc_side)((s->low[row] != s->high[row]) * (2 * (sign > 0) - 1));
}

static int is_dependent(mpc_novelty novelty)
{
    return novelty.pivot <= DEPENDENT * DEPENDENT * novelty.mass * novelty.mass;
}

static void rebuild_w(const mpc_active_set *a, const mpc_iterate *s)
{
    if (has_prices(s)) {
        mpc_weigh_bases(a, s);
        mpc_copy(mpc_sizes(s).all_inputs, a->w_base, s->w);
    } else {
        mpc_zero(mpc_sizes(s).all_inputs, s->w);
    }
    mpc_add_responses(a, 1, a->multiplier, s->w);
}

static mpc_real effort_of_w(const mpc_iterate *s) { return mpc_sqrt(mpc_dot(mpc_sizes(s).all_inputs, s->w, s->w)); }

/* Sets the spans of the listed rows. Returns as mpc_take_up. */
static int take_up_listed(const mpc_active_set *a, const mpc_iterate *s, shortlist *list)
{
    int near = 1;
    mpc_find_responses(a, s, list->rows, list->count, list->spans);
    for (int i = 0; i < list->count; i++) near &= mpc_take_up(a, s, list->rows[i], list->spans[i]);
    return near;
}

/* Empties the list into the members, but for rows that would be nearly dependent. Returns likewise. */
static MPC_SHARED int adopt_listed(const mpc_active_set *a, const mpc_iterate *s, shortlist *list)
{
    if (!take_up_listed(a, s, list)) return 0;
    for (int i = 0; i < list->count && a->live->count < mpc_shape_of(mpc_stages(s)).capacity; i++) {
        const mpc_novelty novelty = mpc_assess_response(a, s, list->rows[i], list->spans[i]);
        if (novelty.pivot > DOUBTFUL * DOUBTFUL * novelty.mass * novelty.mass)
            mpc_append_member(a, list->rows[i], list->spans[i], novelty.pivot);
    }
    list->count = 0;
    return 1;
}

/* Makes the members the rows on which the guess is not zero, by editing the last set. Returns likewise. */
static MPC_RARE int adopt_guess(const mpc_active_set *a, const mpc_iterate *s, shortlist *list)
{
    const mpc_real *guess = mpc_guess_of_active(s, s->y); /* y is idle until the first rollout */
    int unwanted = 0;
    if (has_prices(s)) {
        mpc_copy(mpc_sizes(s).all_rows, guess, s->y);
        mpc_adopt_bases(a, s, s->y);
        guess = s->y;
    }
    for (int j = 0; j < a->live->count; j++) unwanted += mpc_push_on(s, guess, a->rows[j]) == 0;
    if (3 * unwanted > 2 * a->live->count) mpc_remove_all_members(a);
    for (int j = a->live->count - 1; j >= 0 && unwanted; j--)
        if (mpc_push_on(s, guess, a->rows[j]) == 0) mpc_remove_member(a, j);

    VEC_FOR (at, mpc_sizes(s).all_rows) {
        for (int lanes = vec_any_above(vec_abs(vec_load(guess + at)), vec_all(0)); lanes;) {
            const int row = at + vec_take_lane(&lanes);
            if (a->is_member[row] || mpc_push_on(s, guess, row) == 0) continue;
            list->rows[list->count++] = (mpc_index)row;
            if (list->count == MPC_CANDIDATES && !adopt_listed(a, s, list)) return 0;
        }
    }
    if (list->count && !adopt_listed(a, s, list)) return 0;
    for (int j = 0; j < a->live->count; j++) a->sides[j] = side_of(a, s, a->rows[j], guess[a->rows[j]]);
    return 1;
}

MPC_API void mpc_adopt_held_rows(const mpc_active_set *a, const mpc_iterate *s)
{
    shortlist list;
    list.count = 0;
    if (MPC_PIVOTS && mpc_shape_of(mpc_stages(s)).capacity && a->tableau->count && s->live->limited)
        adopt_guess(a, s, &list);
}

/* Chooses the shift for next time, while lambda is still the guess. */
static MPC_RARE void review_guess(const mpc_active_set *a, const mpc_iterate *s)
{
    int lead = 0;
    for (int j = 0; j < a->live->count; j++) lead += mpc_vote_to_stay(s, a->rows[j], a->multiplier[j]);
    s->live->unshifted = lead > 0;
}

/* A dropped row is often wanted again a few changes later, so it goes on the list. */
static MPC_SHARED void drop(const mpc_active_set *a, int j, shortlist *list)
{
    if (list->count < MPC_CANDIDATES) {
        list->rows[list->count] = a->rows[j];
        list->spans[list->count] = a->spans[j];
        list->scores[list->count++] = -1;
    }
    mpc_remove_member(a, j);
}

/* Likewise for a member whose force is past its price. It pays that, and the others take up the rest. */
static void drop_to_pay(const mpc_active_set *a, const mpc_iterate *s, int j, shortlist *list)
{
    mpc_rebase(a, s, a->rows[j], a->multiplier[j]);
    a->multiplier[j] -= a->base[a->rows[j]];
    drop(a, j, list);
}

/* Drops members whose multipliers pull the wrong way or too hard, first the one that adds most to the cost. Returns how
 * many, or -1 if the iterations ran out. */
static MPC_RARE int drop_wrong_signs(const mpc_active_set *a, const mpc_iterate *s, shortlist *list)
{
    for (int dropped = 0;; dropped++) {
        int worst = -1;
        mpc_real least = 0;
        for (int j = 0; j < a->live->count; j++) {
            mpc_real pull = a->sides[j] * a->multiplier[j];
            if (has_prices(s) && pull >= 0)
                pull = mpc_most_force(a, mpc_stages(s), a->rows[j]) - mpc_abs(a->multiplier[j]);
            if (pull >= 0) continue;
            const mpc_real scaled = pull / mpc_sqrt(mpc_inverse_diagonal(a->live->count, a->J, j));
            if (!(scaled <= least)) continue;
            least = scaled;
            worst = j;
        }
        if (worst < 0) return dropped;
        if (mpc_is_spent(s)) return -1;
        if (has_prices(s) && a->sides[worst] * a->multiplier[worst] >= 0) drop_to_pay(a, s, worst, list);
        else drop(a, worst, list);
        s->live->iterations++;
    }
}

/* This and `refine` return 0 if the iterations ran out. */
static int start_warm(const mpc_active_set *a, const mpc_iterate *s, shortlist *list)
{
    if (has_prices(s)) {
        mpc_weigh_bases(a, s);
        mpc_weigh_responses(a, a->spans, a->live->count, mpc_sizes(s).all_inputs, a->w_base, a->coupling);
    }
    for (int j = 0; j < a->live->count; j++) a->coupling[j] = -bound_of(a, s, j) - (has_prices(s) ? a->coupling[j] : 0);
    mpc_solve_members(a, a->multiplier);
    return drop_wrong_signs(a, s, list) >= 0;
}

/* Returns whether every member sits on its bound. Leaves their errors in `coupling`. */
static MPC_SHARED int members_hold(const mpc_active_set *a, const mpc_iterate *s)
{
    const mpc_real rounding = MPC_ROUNDING * s->live->effort;
    int accurate = 1;
    for (int j = 0; j < a->live->count; j++) {
        const int row = a->rows[j];
        const mpc_real error = s->y[row] - bound_of(a, s, j) - mpc_give(a, mpc_stages(s), row) * a->multiplier[j];
        a->coupling[j] = error;
        if (mpc_abs(error) <= rounding * s->factor.reach[row]) continue; /* the least that the tolerance can be */
        accurate &= mpc_abs(error) <= mpc_tolerance(s, row);
    }
    return accurate;
}

/* One step of iterative refinement on those errors. */
static MPC_RARE int refine(const mpc_active_set *a, const mpc_iterate *s, shortlist *list)
{
    mpc_solve_members(a, a->direction);
    mpc_axpy(a->live->count, 1, a->direction, a->multiplier);
    const int dropped = drop_wrong_signs(a, s, list);
    if (dropped) rebuild_w(a, s);
    else mpc_add_responses(a, 1, a->direction, s->w);
    return dropped >= 0;
}

/* Whether a row that pays its price has come back inside its bound. */
MPC_INLINE int is_overpaying(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_real breach)
{
    return has_prices(s) && a->base[row] * breach < 0;
}

static mpc_real score_of(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_real breach)
{
    const mpc_real stiffness = vec_lane(mpc_stiffness(&s->factor, row), 0), score = breach * breach * stiffness;
    if (!mpc_is_soft(mpc_stages(s)) || is_overpaying(a, s, row, breach)) return score;
    return score / (1 + mpc_give(a, mpc_stages(s), row) * stiffness);
}

/* Puts a row in its place by score, at the expense of the last if the list is full. */
MPC_INLINE void enlist(shortlist *list, int row, mpc_real score)
{
    int place = list->count < MPC_CANDIDATES ? list->count++ : MPC_CANDIDATES - 1;
    for (; place > 0 && list->scores[place - 1] < score; place--) {
        list->rows[place] = list->rows[place - 1];
        list->scores[place] = list->scores[place - 1];
    }
    list->rows[place] = (mpc_index)row;
    list->scores[place] = score;
}

/* Lists the most violated rows, the worst first, and then the dropped ones. Returns whether any is violated. */
static MPC_RARE int price(const mpc_active_set *a, const mpc_iterate *s, shortlist *list)
{
    const int listed = list->count;
    list->count = 0;
    for (int i = 0; i < listed; i++) {
        const int row = list->rows[i];
        if (!(list->scores[i] < 0) || a->is_member[row] || mpc_breach_of(s, row, s->y[row]) != 0) continue;
        list->rows[list->count] = (mpc_index)row;
        list->scores[list->count++] = -1;
    }
    VEC_FOR (at, mpc_sizes(s).all_rows) {
        const mpc_vec y = vec_load(s->y + at);
        const mpc_vec outside = vec_max(vec_sub(y, vec_load(s->high + at)), vec_sub(vec_load(s->low + at), y));
        /* Members miss their bounds by rounding. Passing over that much here spares a branch that nothing predicts. */
        for (int lanes = vec_any_above(outside, vec_mul(vec_all(MPC_ROUNDING), mpc_reachable(s, at))); lanes;) {
            const int row = at + vec_take_lane(&lanes);
            if (a->is_member[row]) continue;
            const mpc_real breach = mpc_breach_of(s, row, s->y[row]), score = score_of(a, s, row, breach);
            if (list->count == MPC_CANDIDATES && score <= list->scores[MPC_CANDIDATES - 1]) continue;
            if (mpc_abs(breach) > mpc_tolerance(s, row)) enlist(list, row, score);
        }
    }
    return list->count && list->scores[0] >= 0;
}

/* The first member whose multiplier reaches zero as the new row's grows by sign * *length, or -1. */
static int find_blocker(const mpc_active_set *a, const mpc_iterate *s, mpc_real sign, mpc_real noise, mpc_real *length)
{
    const int count = a->live->count;
    int blocker = -1;
    VEC_FOR (at, count) {
        const mpc_vec sides = vec_load(a->sides + at), signs = vec_mul(sides, vec_all(sign));
        const mpc_vec rates = vec_first(count - at, vec_mul(signs, vec_load(a->direction + at)));
        const mpc_vec lefts = vec_max(vec_mul(sides, vec_load(a->multiplier + at)), vec_all(0));
        for (int lanes = vec_any_above(vec_mul(rates, vec_all(*length)), lefts); lanes;) {
            const int lane = vec_take_lane(&lanes);
            const mpc_real rate = vec_lane(rates, lane), left = vec_lane(lefts, lane);
            if (!(left < rate * *length && rate * s->factor.reach[a->rows[at + lane]] > noise)) continue;
            *length = left / rate;
            blocker = at + lane;
        }
    }
    return blocker;
}

/* Likewise the first whose force reaches its price, or else `blocker`. */
static int find_payer(const mpc_active_set *a, const mpc_iterate *s, mpc_real sign, mpc_real noise, int blocker,
                      mpc_real *length)
{
    for (int j = 0; j < a->live->count; j++) {
        const mpc_real most = mpc_most_force(a, mpc_stages(s), a->rows[j]), rate = -sign * a->direction[j];
        const mpc_real left = mpc_max(most - (rate > 0 ? a->multiplier[j] : -a->multiplier[j]), 0);
        if (!(left < mpc_abs(rate) * *length && mpc_abs(rate) * s->factor.reach[a->rows[j]] > noise)) continue;
        if (a->sides[j] * rate < 0) continue;
        *length = left / mpc_abs(rate);
        blocker = j;
    }
    return blocker;
}

/* Moves a row's bound out of the way for this solve, if the row misses it by no more than rounding. */
static int excuse(const mpc_iterate *s, int row)
{
    const mpc_real breach = mpc_breach_of(s, row, s->y[row]);
    mpc_set_loose_tolerance(s);
    if (mpc_breach(mpc_stages(s), row, s->factor.y_free[row] + s->y[row]) > mpc_tolerance(s, row) / 2) return 0;
    *(breach > 0 ? &s->high[row] : &s->low[row]) += 2 * breach;
    s->live->excused = 1;
    return 1;
}

/* Sets move and y from w, which may hold some of a row that has not joined the members. */
static void move_by_all_of_w(const mpc_iterate *s) { mpc_move_by_w(s, s->factor.gains, mpc_sizes(s).all_inputs); }

/* Ends a conflict by moving one bound in it, just far enough: the one that takes the least effort's worth. Returns 0 if
 * all are firm. Less than `noise` is no part in the conflict. */
static MPC_RARE int give_way(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_real breach, mpc_real noise)
{
    int chosen = -1;
    mpc_real share = 1, lever = noise;
    for (int j = 0; j <= a->live->count; j++) {
        const int own = j == a->live->count, other = own ? row : a->rows[j];
        const mpc_real part = own ? 1 : -a->direction[j], size = mpc_abs(part) * s->factor.reach[other];
        if (!(size > lever && mpc_may_yield(mpc_stages(s), other))) continue;
        chosen = j;
        share = part;
        lever = size;
    }
    if (chosen < 0) return 0;
    const int moved = chosen < a->live->count ? a->rows[chosen] : row;
    const mpc_real side = breach * share > 0 ? 1 : -1;
    (side > 0 ? s->high : s->low)[moved] += breach / share + side * mpc_tolerance(s, moved);
    if (moved != row) a->sides[chosen] = (mpc_side)side;
    s->live->iterations++;
    return 1;
}

/* A violated row that the members determine, and that none of them can make way for.
 * Returns MPC_SOLVED if it is excused. */
static MPC_RARE mpc_status judge_conflict(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_real sign)
{
    if (mpc_reach_is_rough(s)) return MPC_NUMERICAL;
    move_by_all_of_w(s);
    s->live->iterations++;
    if (excuse(s, row)) return MPC_SOLVED;
    mpc_complete_plan(s);
    mpc_zero(mpc_sizes(s).all_rows, a->nu);
    a->nu[row] = sign;
    for (int j = 0; j < a->live->count; j++) /* one that pulls the wrong way is rounding, or it would have blocked */
        if (a->sides[j] * sign * a->direction[j] <= 0) a->nu[a->rows[j]] = -sign * a->direction[j];
    return mpc_find_conflict(s, a->nu, effort_of_w(s)) == MPC_PROVEN_CONFLICT ? MPC_INFEASIBLE : MPC_NUMERICAL;
}

/* A row on its way to be a member. Its multiplier goes the way of `sign`, and at most as far as `end`. */
typedef struct {
    mpc_real sign, side, multiplier, end;
} newcomer;

static newcomer welcome(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_real breach)
{
    newcomer entry = {.sign = (mpc_real)(breach > 0 ? 1 : -1), .side = 0, .multiplier = 0, .end = 0};
    if (is_overpaying(a, s, row, breach)) {
        entry.multiplier = a->base[row];
        mpc_rebase(a, s, row, 0);
    }
    entry.side = side_of(a, s, row, entry.multiplier != 0 ? entry.multiplier : entry.sign);
    if (has_prices(s) && entry.side * entry.sign >= 0) entry.end = entry.sign * mpc_most_force(a, mpc_stages(s), row);
    return entry;
}

/* Raises a violated row's multiplier until the row holds, dropping the members in its way onto the list.
 * Returns MPC_SOLVED once it has joined them, has reached its price or nothing, or is excused. */
static mpc_status add_row(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_span span, mpc_real breach,
                          shortlist *list)
{
    newcomer entry = welcome(a, s, row, breach);
    const mpc_real sign = entry.sign;
    for (; !mpc_is_spent(s); s->live->iterations++) {
        const mpc_novelty novelty = mpc_split_response(a, s, row, span);
        const int dependent = is_dependent(novelty);
        const mpc_real noise = dependent ? DEPENDENT * novelty.mass : 0;
        mpc_real length = dependent ? MPC_INFINITY : mpc_abs(breach) / novelty.pivot;
        const int stops_short = has_prices(s) && sign * (entry.end - entry.multiplier) < length;
        if (stops_short) length = sign * (entry.end - entry.multiplier);
        int blocker = find_blocker(a, s, sign, noise, &length);
        if (has_prices(s)) blocker = find_payer(a, s, sign, noise, blocker, &length);
        if (blocker < 0 && dependent && !stops_short) {
            if (!mpc_can_conflict()) return MPC_NUMERICAL;
            const int gave_way = s->live->yielding && give_way(a, s, row, breach, DOUBTFUL * novelty.mass);
            return gave_way ? MPC_SOLVED : judge_conflict(a, s, row, sign);
        }
        if (blocker < 0 && !stops_short && a->live->count == mpc_shape_of(mpc_stages(s)).capacity) return MPC_FULL;

        const mpc_real t = sign * length;
        mpc_axpy(a->live->count, -t, a->direction, a->multiplier);
        mpc_axpy(novelty.length, t, a->remainder, s->w);
        entry.multiplier += t;
        breach -= t * novelty.pivot;
        if (blocker < 0) {
            s->live->iterations++;
            if (stops_short) {
                mpc_rebase(a, s, row, entry.end);
                return MPC_SOLVED;
            }
            const int j = mpc_append_member(a, row, span, novelty.pivot);
            a->sides[j] = (mpc_side)entry.side;
            a->multiplier[j] = entry.multiplier;
            return MPC_SOLVED;
        }
        if (has_prices(s) && a->sides[blocker] * sign * a->direction[blocker] <= 0)
            mpc_rebase(a, s, a->rows[blocker], a->multiplier[blocker]);
        a->multiplier[blocker] = 0;
        drop(a, blocker, list);
    }
    return MPC_MAX_ITER;
}

/* The listed row that w violates most, if its score is above `least`, or else -1. */
static MPC_RARE int pick_candidate(const mpc_active_set *a, const mpc_iterate *s, const shortlist *list, mpc_real least,
                                   mpc_real *breach)
{
    mpc_real pull[MPC_CANDIDATES];
    int best = -1;
    mpc_weigh_responses(a, list->spans, list->count, mpc_sizes(s).all_inputs, s->w, pull);
    for (int i = 0; i < list->count; i++) {
        const mpc_real now = mpc_breach_of(s, list->rows[i], -pull[i]), score = score_of(a, s, list->rows[i], now);
        if (!(score > least)) continue;
        best = i;
        least = score;
        *breach = now;
    }
    return best >= 0 && mpc_abs(*breach) > mpc_tolerance(s, list->rows[best]) ? best : -1;
}

/* Adds the worst of the candidates, prices the rest afresh from their responses, and so on. */
static mpc_status add_candidates(const mpc_active_set *a, const mpc_iterate *s, shortlist *list)
{
    const mpc_real worthwhile = list->scores[0] * WORTHWHILE;
    mpc_real breach = mpc_breach_of(s, list->rows[0], s->y[list->rows[0]]);
    if (!take_up_listed(a, s, list)) return MPC_NUMERICAL;
    for (int best = 0; best >= 0; best = pick_candidate(a, s, list, worthwhile, &breach)) {
        const int row = list->rows[best], last = --list->count;
        const mpc_span span = list->spans[best];
        list->rows[best] = list->rows[last];
        list->spans[best] = list->spans[last];
        list->scores[best] = list->scores[last];
        const mpc_status status = add_row(a, s, row, span, breach, list);
        const int excused = !a->is_member[row] && mpc_softness(mpc_stages(s), row) == 0;
        if (status != MPC_SOLVED || excused) return status;
    }
    return MPC_SOLVED;
}

/* Whether w survives the cancellation among the members' forces. */
static int is_well_conditioned(const mpc_active_set *a, const mpc_iterate *s)
{
    return DEPENDENT * mpc_mass(a, s, a->multiplier) <= mpc_max(effort_of_w(s), mpc_paid_effort(s));
}

/* Whether a row is so far out that the last tolerance will do for this round. */
static int has_gross_breach(const mpc_active_set *a, const mpc_iterate *s, shortlist *list)
{
    const mpc_real effort = effort_of_w(s);
    if (effort > 4 * s->live->effort) return 0;
    return members_hold(a, s) && price(a, s, list) && list->scores[0] > GROSS * GROSS * effort * effort;
}

static mpc_real work_of_a_sweep(mpc_dims n) { return (mpc_real)n.N * (mpc_real)(n.s + 4) * (mpc_real)(n.s + 4); }

/* About what one change of the members takes. */
static mpc_real work_of_a_change(const mpc_active_set *a)
{
    const int count = a->live->count;
    return count ? (mpc_real)count * (mpc_real)(2 * a->spans[count - 1].length + count) : 0;
}

static mpc_status add_until_feasible(const mpc_active_set *a, const mpc_iterate *s, int sweeps, shortlist *list)
{
    const int capacity = mpc_shape_of(mpc_stages(s)).capacity;
    const int changes = capacity + (has_prices(s) ? mpc_sizes(s).all_rows : 0);
    const int patience = s->live->iterations + 20 * changes + 50; /* rounding can make it cycle */
    mpc_real budget = (mpc_real)sweeps * work_of_a_sweep(mpc_sizes(s));
    int sound = !s->live->warm || start_warm(a, s, list); /* no multiplier pulls the wrong way */

    rebuild_w(a, s);
    for (int refinements = 0, measured = 0; refinements <= MOST_REFINEMENTS && s->live->iterations < patience;) {
        mpc_move_by_w(s, s->factor.gains, has_prices(s) ? mpc_sizes(s).all_inputs : a->live->longest);
        if (!sound) return MPC_MAX_ITER;
        if (!measured || !has_gross_breach(a, s, list)) {
            mpc_set_tolerance(s, mpc_tol(s));
            measured = 1;
            if (!members_hold(a, s)) {
                sound = refine(a, s, list);
                refinements++;
                continue;
            }
            if (!price(a, s, list)) return is_well_conditioned(a, s) ? MPC_SOLVED : MPC_NUMERICAL;
        }
        if (sweeps && budget < 0) return MPC_FULL;
        const int before = s->live->iterations;
        const mpc_status status = add_candidates(a, s, list);
        budget -= (mpc_real)(s->live->iterations - before) * work_of_a_change(a);
        if (status == MPC_MAX_ITER || status == MPC_FULL) move_by_all_of_w(s);
        if (status != MPC_SOLVED) return status;
        rebuild_w(a, s);
        refinements = 0;
    }
    return MPC_NUMERICAL;
}

MPC_API mpc_status mpc_run_active_set(const mpc_active_set *a, const mpc_iterate *s, int sweeps)
{
    shortlist list;
    if (MPC_PIVOTS) {
        const mpc_status quick = mpc_run_pivoting(a, s);
        if (quick != MPC_FULL) return quick;
    }
    list.count = 0;
    if (s->live->warm && !adopt_guess(a, s, &list)) return MPC_NUMERICAL;
    if (!s->live->warm) mpc_remove_all_members(a);
    if (!s->live->warm && has_prices(s)) mpc_adopt_bases(a, s, NULL);
    const mpc_status status = add_until_feasible(a, s, sweeps, &list);
    if (s->live->advanced) review_guess(a, s);
    s->live->advanced = 0;
    mpc_zero(mpc_sizes(s).all_rows, s->lambda);
    for (int j = 0; j < a->live->count; j++) s->lambda[a->rows[j]] = a->multiplier[j];
    if (has_prices(s)) mpc_report_bases(a, s);
    return status;
}
