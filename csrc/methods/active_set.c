/* The active-set method's loop. The multipliers are always optimal for the working set, and each violated row that
 * joins it raises the cost. A round works out every row's value from them, and then adds the most violated rows in
 * turn. */
#include "active_set.h"

#define MOST_REFINEMENTS 4
#define MOST_TABLED 128 /* working rows whose columns of S are summed, in place of a rollout */

/* The most violated rows, the worst first. A score is the square of a violation, as an H-norm. */
typedef struct {
    mpc_index rows[MPC_MOST_CANDIDATES];
    mpc_real scores[MPC_MOST_CANDIDATES];
    int count, violated; /* the second includes those that are not listed */
} shortlist;

MPC_INLINE int has_prices(const mpc_iterate *s) { return mpc_is_priced(mpc_stages(s)); }

MPC_INLINE mpc_real bound_of(const mpc_active_set *a, const mpc_iterate *s, int j)
{
    return (a->sides[j] < 0 ? s->low : s->high)[a->rows[j]];
}

/* ---- From the multipliers to the rows ---- */

static MPC_SHARED void gather_w(const mpc_active_set *a, const mpc_iterate *s)
{
    if (has_prices(s)) {
        mpc_weigh_bases(a, s);
        mpc_copy(mpc_sizes(s).all_inputs, a->w_base, s->w);
    } else {
        mpc_zero(mpc_sizes(s).all_inputs, s->w);
    }
    mpc_add_responses(a, 1, a->multiplier, s->w);
}

/* Twice the cost that the working set adds, where no row has a price. */
MPC_INLINE mpc_real work_of(const mpc_active_set *a, const mpc_iterate *s)
{
    mpc_real work = 0;
    for (int j = 0; j < a->live->count; j++) work -= a->multiplier[j] * bound_of(a, s, j);
    return work;
}

MPC_INLINE int is_cut_off(const mpc_active_set *a, const mpc_iterate *s)
{
    return mpc_shape_of(mpc_stages(s)).rules && (s->cut->rise = work_of(a, s) / 2) > s->cut->at;
}

/* Sets y from the table of S, where that is quicker than through w, and as accurate. Returns whether it has. */
static int look_up_rows(const mpc_active_set *a, const mpc_iterate *s, mpc_real mass)
{
    const mpc_dims n = mpc_sizes(s);
    const int count = a->live->count;
    mpc_index places[MOST_TABLED];
    mpc_real work = 0; /* the square of the H-norm */
    if (has_prices(s) || !count || count > MOST_TABLED || count * n.rp >= 200 + n.s * n.sp) return 0;
    for (int j = 0; j < count; j++) {
        places[j] = (mpc_index)mpc_tabled_column(s, a->rows[j]);
        if (places[j] < 0) return 0;
        work -= a->multiplier[j] * (bound_of(a, s, j) + mpc_softness(mpc_stages(s), a->rows[j]) * a->multiplier[j]);
    }
    if (!(mass * mass <= MPC_SLIGHT_CANCELLING * MPC_SLIGHT_CANCELLING * work && mpc_is_finite(work))) return 0;
    mpc_move_by_multipliers(s, places, a->multiplier, count);
    return 1;
}

/* ---- Keeping the working set on its bounds ---- */

/* Drops rows whose multipliers pull the wrong way or past their price, first the one that adds most to the cost.
 * Returns how many, or -1 if the iterations ran out. */
static MPC_RARE int drop_wrong_signs(const mpc_active_set *a, const mpc_iterate *s)
{
    for (int dropped = 0;; dropped++) {
        int worst = -1;
        mpc_real most = 0;
        for (int j = 0; j < a->live->count; j++) {
            mpc_real pull = a->sides[j] * a->multiplier[j];
            if (has_prices(s) && pull >= 0)
                pull = mpc_most_multiplier(a, mpc_stages(s), a->rows[j]) - mpc_abs(a->multiplier[j]);
            if (pull >= 0) continue;
            const mpc_real cost = pull * (pull / mpc_inverse_diagonal(a->live->count, a->J, j));
            if (!(cost >= most)) continue;
            most = cost;
            worst = j;
        }
        if (worst < 0) return dropped;
        if (mpc_is_spent(s)) return -1;
        if (has_prices(s) && a->sides[worst] * a->multiplier[worst] >= 0) { /* the others take up the rest */
            mpc_rebase(a, s, a->rows[worst], a->spans[worst], a->multiplier[worst]);
            a->multiplier[worst] -= a->base[a->rows[worst]];
        }
        mpc_drop_working_row(a, worst);
        s->live->iterations++;
    }
}

/* Sets the multipliers of a working set that has been guessed. Returns likewise. */
static int meet_bounds(const mpc_active_set *a, const mpc_iterate *s)
{
    if (has_prices(s)) {
        mpc_weigh_bases(a, s);
        mpc_weigh_responses(a, mpc_sizes(s).all_inputs, a->w_base);
    }
    for (int j = 0; j < a->live->count; j++) a->coupling[j] = -bound_of(a, s, j) - (has_prices(s) ? a->coupling[j] : 0);
    mpc_solve_working_set(a, a->multiplier);
    return drop_wrong_signs(a, s);
}

/* Returns whether every working row sits on its bound. Leaves their errors in `coupling`. */
static int working_set_holds(const mpc_active_set *a, const mpc_iterate *s)
{
    const mpc_real rounding = MPC_ROUNDING * s->live->h_norm;
    int accurate = 1;
    for (int j = 0; j < a->live->count; j++) {
        const int row = a->rows[j];
        const mpc_real error = s->y[row] - bound_of(a, s, j) - mpc_give(a, mpc_stages(s), row) * a->multiplier[j];
        a->coupling[j] = error;
        if (mpc_abs(error) <= rounding * s->factor.row_scale[row]) continue; /* the least that the tolerance can be */
        accurate &= mpc_abs(error) <= mpc_tolerance(s, row);
    }
    return accurate;
}

/* One step of iterative refinement on those errors. It is added to w, which spares the rounding of a fresh sum.
 * Returns as drop_wrong_signs. */
static MPC_RARE int refine(const mpc_active_set *a, const mpc_iterate *s, int has_w)
{
    mpc_solve_working_set(a, a->direction);
    mpc_axpy(a->live->count, 1, a->direction, a->multiplier);
    const int dropped = drop_wrong_signs(a, s);
    if (dropped || !has_w) gather_w(a, s);
    else mpc_add_responses(a, 1, a->direction, s->w);
    return dropped;
}

/* ---- Choosing rows ---- */

/* Of a register of rows. A soft one counts for less, unless it is below its price. */
MPC_INLINE mpc_vec scores_of(const mpc_active_set *a, const mpc_iterate *s, int at, mpc_vec violation)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_vec zero = vec_all(0), inverse_variance = mpc_inverse_variance(&s->factor, at);
    const mpc_vec scores = vec_mul(vec_mul(violation, violation), inverse_variance);
    if (!mpc_is_soft(qp)) return scores;
    mpc_vec give = vec_load(qp->softness + at);
    if (has_prices(s))
        give = vec_if_above(vec_mul(vec_load(a->base + at), violation), zero, give,
                            vec_if_above(vec_load(qp->price + at), zero, zero, give));
    return vec_div(scores, vec_fma(give, inverse_variance, vec_all(1)));
}

/* Puts a row in its place, at the expense of the last if the list is full. Returns the score that the next must
 * beat. */
MPC_INLINE mpc_real enlist(shortlist *list, int room, int row, mpc_real score)
{
    int place = list->count < room ? list->count++ : room - 1;
    for (; place > 0 && list->scores[place - 1] < score; place--) {
        list->rows[place] = list->rows[place - 1];
        list->scores[place] = list->scores[place - 1];
    }
    list->rows[place] = (mpc_index)row;
    list->scores[place] = score;
    const mpc_real least = MPC_LEAST_SCORE * mpc_min(list->scores[0], MPC_LARGEST);
    return list->count < room ? least : mpc_max(least, list->scores[room - 1]);
}

/* Those that are out by more than their own rounding, or if it is `strict`, than the tolerance. */
static MPC_SHARED void list_violated(const mpc_active_set *a, const mpc_iterate *s, int strict, shortlist *list)
{
    const mpc_real *y = s->y, *low = s->low, *high = s->high;
    mpc_vec violated = vec_all(0);
    mpc_real least = -1;
    list->count = 0;
    VEC_FOR (at, mpc_sizes(s).all_rows) {
        const mpc_vec value = vec_load(y + at);
        if (!MPC_BATCHES && !vec_any_outside(value, vec_load(low + at), vec_load(high + at))) continue;
        const mpc_vec violation = vec_sub(value, vec_clip(value, vec_load(low + at), vec_load(high + at)));
        int lanes = mpc_outside_set(a, at, vec_any_above(vec_abs(violation), vec_all(MPC_NOTHING)));
        if (!lanes) continue;
        const mpc_vec scores = scores_of(a, s, at, violation);
        violated = vec_add(violated, vec_is_above(vec_abs(violation), vec_all(0)));
        lanes &=
            vec_any_above(vec_abs(violation), vec_mul(vec_all(MPC_ROUNDING), vec_abs(vec_load(s->factor.y_free + at))));
        for (lanes &= vec_any_above(scores, vec_all(least)); lanes;) {
            const int lane = vec_take_lane(&lanes);
            if (strict && !(mpc_abs(vec_lane(violation, lane)) > mpc_tolerance(s, at + lane))) continue;
            if (vec_lane(scores, lane) > least)
                least = enlist(list, MPC_CANDIDATES_FOR(mpc_sizes(s).s), at + lane, vec_lane(scores, lane));
        }
    }
    while (list->count > 1 && list->scores[list->count - 1] < least) list->count--;
    list->violated = (int)vec_sum(violated);
}

/* ---- Adding one ---- */

/* The first working row whose multiplier reaches zero as the new row's grows by sign * *length, or -1. */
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
            if (!(left < rate * *length && rate * s->factor.row_scale[a->rows[at + lane]] > noise)) continue;
            *length = left / rate;
            blocker = at + lane;
        }
    }
    return blocker;
}

/* Likewise the first whose multiplier reaches its price, or else `blocker`. */
static int find_saturating(const mpc_active_set *a, const mpc_iterate *s, mpc_real sign, mpc_real noise, int blocker,
                           mpc_real *length)
{
    for (int j = 0; j < a->live->count; j++) {
        const mpc_real most = mpc_most_multiplier(a, mpc_stages(s), a->rows[j]), rate = -sign * a->direction[j];
        const mpc_real left = mpc_max(most - (rate > 0 ? a->multiplier[j] : -a->multiplier[j]), 0);
        if (!(left < mpc_abs(rate) * *length && mpc_abs(rate) * s->factor.row_scale[a->rows[j]] > noise)) continue;
        if (a->sides[j] * rate < 0) continue;
        *length = left / mpc_abs(rate);
        blocker = j;
    }
    return blocker;
}

/* For a violated row that the working set determines, and that none of it can make way for. If it misses its bound by
 * no more than rounding, the bound is moved out of the way for this solve. */
static MPC_RARE mpc_outcome judge_conflict(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_real sign)
{
    const mpc_real violation = mpc_violation_of(s, row, s->y[row]);
    if (mpc_row_scale_is_rough(s)) return MPC_OUTDATED;
    s->live->iterations++;
    mpc_set_loose_tolerance(s);
    if (!(mpc_violation(mpc_stages(s), row, s->factor.y_free[row] + s->y[row]) > mpc_tolerance(s, row) / 2)) {
        *(violation > 0 ? &s->high[row] : &s->low[row]) += 2 * violation;
        return MPC_GOING_ON;
    }
    mpc_complete_plan(s);
    mpc_zero(mpc_sizes(s).all_rows, s->lambda);
    s->lambda[row] = sign;
    for (int j = 0; j < a->live->count; j++) /* one that pulls the wrong way is rounding, or it would have blocked */
        if (a->sides[j] * sign * a->direction[j] <= 0) s->lambda[a->rows[j]] = -sign * a->direction[j];
    return MPC_CONFLICT;
}

/* Raises a violated row's multiplier until the row holds, dropping the working rows in its way. Returns MPC_GOING_ON
 * once it has joined them, or its multiplier has reached its price or zero. Otherwise it leaves the plan as it
 * stands. */
static mpc_outcome add_row(const mpc_active_set *a, const mpc_iterate *s, mpc_entrant *e, mpc_real violation)
{
    const int row = e->row;
    const mpc_real sign = violation > 0 ? 1 : -1;
    const mpc_real start =
        has_prices(s) && a->base[row] * violation < 0 ? a->base[row] : 0; /* it has come back inside */
    if (start != 0) mpc_rebase(a, s, row, e->span, 0);
    const mpc_side side = mpc_side_of(a, s, row, start != 0 ? start : sign);
    const mpc_real end = has_prices(s) && side * sign >= 0 ? sign * mpc_most_multiplier(a, mpc_stages(s), row) : 0;
    mpc_real multiplier = start;
    mpc_outcome outcome = MPC_STOPPED;
    for (int is_known = 0; !mpc_is_spent(s);) {
        if (!is_known) mpc_find_pivot(a, s, e);
        const int dependent = e->pivot <= MPC_DEPENDENT * MPC_DEPENDENT * e->mass * e->mass;
        const mpc_real noise = dependent ? MPC_DEPENDENT * e->mass : 0;
        mpc_real length = dependent ? MPC_INFINITY : mpc_abs(violation) / e->pivot;
        const int stops_short = has_prices(s) && sign * (end - multiplier) < length;
        if (stops_short) length = sign * (end - multiplier);
        int blocker = find_blocker(a, s, sign, noise, &length);
        if (has_prices(s)) blocker = find_saturating(a, s, sign, noise, blocker, &length);
        if (blocker < 0 && !stops_short && (dependent || a->live->count == mpc_shape_of(mpc_stages(s)).capacity)) {
            outcome = !dependent ? MPC_CROWDED : mpc_can_conflict() ? MPC_CONFLICT : MPC_STALLED;
            break;
        }

        mpc_axpy(a->live->count, -sign * length, a->direction, a->multiplier);
        multiplier += sign * length;
        violation -= sign * length * e->pivot;
        s->live->iterations++;
        if (blocker < 0 && stops_short) {
            mpc_rebase(a, s, row, e->span, end);
            return MPC_GOING_ON;
        }
        if (blocker < 0) {
            const int j = mpc_add_working_row(a, e);
            a->sides[j] = side;
            a->multiplier[j] = multiplier;
            return MPC_GOING_ON;
        }
        if (has_prices(s) && a->sides[blocker] * sign * a->direction[blocker] <= 0)
            mpc_rebase(a, s, a->rows[blocker], a->spans[blocker], a->multiplier[blocker]);
        a->multiplier[blocker] = 0;
        e->pivot += mpc_drop_working_row(a, blocker);
        is_known = mpc_is_uncancelled(e);
        if (!is_known) mpc_couple(a, s, e);
    }
    gather_w(a, s);
    mpc_axpy(e->span.length, multiplier, a->responses + e->span.place, s->w);
    mpc_move_by_w(s, s->factor.gains, mpc_sizes(s).all_inputs);
    return mpc_can_conflict() && outcome == MPC_CONFLICT ? judge_conflict(a, s, row, sign) : outcome;
}

/* The move of the row that was coupled last. */
MPC_INLINE mpc_real move_of(const mpc_active_set *a, const mpc_iterate *s, const mpc_entrant *e)
{
    const int count = a->live->count;
    mpc_vec sum = vec_all(0);
    VEC_FOR (j, count)
        sum = vec_add(sum, vec_first(count - j, vec_mul(vec_load(a->coupling + j), vec_load(a->multiplier + j))));
    return -vec_sum(sum) - (has_prices(s) ? mpc_dot(e->span.length, a->responses + e->span.place, a->w_base) : 0);
}

/* Each enters, unless those before it have all but brought it in. */
static mpc_outcome add_candidates(const mpc_active_set *a, const mpc_iterate *s, const shortlist *list)
{
    if (mpc_impulses_at_once(mpc_sizes(s)) > 1) {
        mpc_real *wanted = s->last_lambda;
        mpc_zero(mpc_sizes(s).all_rows, wanted);
        for (int i = 0; i < list->count; i++) wanted[list->rows[i]] = 1;
        mpc_prepare_responses(a, s, wanted);
        if (mpc_queues_rows(mpc_sizes(s))) mpc_queue_rows(a, s, wanted, 0, mpc_sizes(s).all_rows);
    }
    for (int i = 0; i < list->count; i++) {
        mpc_entrant e;
        e.row = list->rows[i];
        if (!mpc_couple(a, s, &e)) return MPC_OUTDATED;
        const mpc_real listed = mpc_violation_of(s, e.row, s->y[e.row]);
        const mpc_real violation = i ? mpc_violation_of(s, e.row, move_of(a, s, &e)) : listed;
        if (!(mpc_abs(violation) > MPC_STILL_OUT * mpc_abs(listed))) continue;
        const mpc_outcome outcome = add_row(a, s, &e, violation);
        const int excused = !a->is_working[e.row] && mpc_softness(mpc_stages(s), e.row) == 0;
        if (outcome != MPC_GOING_ON || excused) return outcome;
    }
    return MPC_GOING_ON;
}

/* ---- The loop ---- */

/* Whether the plan survives the cancellation among multipliers of this mass. */
static int is_well_conditioned(const mpc_iterate *s, mpc_real mass)
{
    return MPC_DEPENDENT * mass <=
           mpc_max(mpc_sqrt(mpc_dot(mpc_sizes(s).all_inputs, s->w, s->w)), mpc_saturated_h_norm(s));
}

static mpc_outcome add_until_feasible(const mpc_active_set *a, const mpc_iterate *s, int sweeps)
{
    const mpc_dims n = mpc_sizes(s);
    const int changes = mpc_shape_of(mpc_stages(s)).capacity + (has_prices(s) ? n.all_rows : 0);
    const int patience = s->live->iterations + 20 * changes + 50; /* rounding can make it cycle */
    mpc_real budget = (mpc_real)sweeps * mpc_work_of_sweep(n);
    int is_stopped = s->live->warm && meet_bounds(a, s) < 0;
    shortlist list;
    for (int rounds = 0, refinements = 0; refinements <= MOST_REFINEMENTS && s->live->iterations < patience;) {
        const mpc_real mass = mpc_mass(a, s, a->multiplier);
        const int has_w = refinements || !MPC_TABLE_ROOM || !look_up_rows(a, s, mass);
        if (has_w && !refinements) gather_w(a, s);
        if (has_w) mpc_move_by_w(s, s->factor.gains, has_prices(s) ? n.all_inputs : a->live->longest);
        if (is_stopped || mpc_is_late(s) || is_cut_off(a, s)) return MPC_STOPPED;

        list_violated(a, s, 0, &list);
        const mpc_real plain = MPC_PLAIN_VIOLATION * mpc_max(mass, mpc_saturated_h_norm(s));
        if (!list.count || !(list.scores[0] > plain * plain)) {
            mpc_set_tolerance(s, mpc_tol(s));
            if (!working_set_holds(a, s)) {
                is_stopped = refine(a, s, has_w) < 0;
                refinements++;
                continue;
            }
            if (list.count) list_violated(a, s, 1, &list);
            if (!list.count) return !has_w || is_well_conditioned(s, mass) ? MPC_CONVERGED : MPC_STALLED;
        }

        /* About half of the rows that two rounds have left violated will have to enter. */
        const int before = s->live->iterations, room = mpc_most_active(mpc_stages(s)) - a->live->count;
        const int due = ++rounds > 2 ? mpc_fewer(list.violated / 2, room) : 0;
        if (sweeps && budget < (mpc_real)due * mpc_work_of_entry(n, a->live->count + due / 2))
            return due > a->live->count ? MPC_STALLED : MPC_CROWDED; /* so small a share of the rows is no guess */
        const mpc_outcome outcome = add_candidates(a, s, &list);
        if (outcome != MPC_GOING_ON) return outcome;
        budget -=
            (mpc_real)(s->live->iterations - before) * mpc_work_of_entry(n, a->live->count) + mpc_work_of_sweep(n);
        refinements = 0;
    }
    return MPC_STALLED;
}

MPC_API mpc_outcome mpc_run_active_set(const mpc_active_set *a, const mpc_iterate *s, int sweeps)
{
    if (s->live->warm && !mpc_adopt_guess(a, s)) return MPC_OUTDATED;
    if (!s->live->warm) mpc_clear_working_set(a);
    if (!s->live->warm && has_prices(s)) mpc_adopt_bases(a, s, NULL);
    const mpc_outcome outcome = add_until_feasible(a, s, sweeps);
    if (outcome == MPC_CONFLICT) return outcome;
    if (s->live->advanced && s->live->iterations) mpc_review_guess(a, s);
    s->live->advanced = 0;
    mpc_zero(mpc_sizes(s).all_rows, s->lambda);
    for (int j = 0; j < a->live->count; j++) s->lambda[a->rows[j]] = a->multiplier[j];
    if (has_prices(s)) mpc_report_bases(a, s);
    return outcome;
}
