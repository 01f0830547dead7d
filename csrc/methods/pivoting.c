/* The dual active-set method on a tableau, where a change of the set is one product of two columns.
 * The tableau drifts, and is never trusted: each round works y out from the multipliers without it, and only that is
 * judged. Whatever is amiss is left to the members, which take more care. */
#include "active_set.h"

#define LEAST_PIVOT MPC_REAL(1e-7)
#define GUESSED_PIVOT MPC_REAL(1e-5) /* for a row that is only a guess */

/* Of the forces' sizes over the effort that is left of them. Up to the first, y from its table is as good as from w. */
#define SLIGHT_CANCELLING 64
#define MOST_CANCELLING MPC_REAL(1e6)

#define PLAIN_BREACH MPC_REAL(1e-6) /* of the effort: one that needs no tolerance to judge it */
#define MOST_NEWCOMERS 8            /* rows that are seated between two rounds */
#define MOST_ONLOOKERS 4            /* slots that are not held, before any is freed */
#define MOST_IDLE_ROUNDS 3
#define REST 8

/* Rows that want a slot. A score is a breach in units of effort, squared. */
typedef struct {
    mpc_index rows[MPC_SLOTS];
    mpc_real scores[MPC_SLOTS];
    mpc_real best;
    int count;
} queue;

MPC_INLINE mpc_real diagonal_of(const mpc_active_set *a, int slot) { return a->T[slot * (MPC_SLOTS + 1)]; }

/* Seats the rows. Unless `guess` is NULL, it holds them on its side too. Returns MPC_SOLVED, or why it cannot. */
static mpc_status seat_queue(const mpc_active_set *a, const mpc_iterate *s, const queue *q, const mpc_real *guess)
{
    for (int first = 0; first < q->count; first += MPC_CANDIDATES) {
        const int count = mpc_fewer(MPC_CANDIDATES, q->count - first);
        mpc_span spans[MPC_CANDIDATES];
        if (!mpc_pool_has_room(a, s)) return MPC_FULL;
        mpc_find_responses(a, s, q->rows + first, count, spans);
        for (int i = 0; i < count; i++) {
            const int row = q->rows[first + i], slot = a->tableau->count;
            if (a->marks[row] > MPC_UNSEATED) continue;
            if (!mpc_take_up(a, s, row, spans[i])) return MPC_NUMERICAL;
            const int is_stuck = !(s->factor.reach[row] > MPC_NOTHING);
            if (is_stuck && guess) continue;
            if (is_stuck || slot == MPC_SLOTS) return MPC_FULL;
            mpc_seat(a, s, row, spans[i]);
            if (guess && diagonal_of(a, slot) > GUESSED_PIVOT) mpc_hold(a, slot, guess[row]);
        }
    }
    return MPC_SOLVED;
}

/* Gives the held rows their new bounds, on the guess's side. Frees the others, and those that the guess has not. */
static void keep_guessed(const mpc_active_set *a, const mpc_iterate *s, const mpc_real *guess)
{
    mpc_tableau *t = a->tableau;
    const mpc_vec zero = vec_all(0);
    mpc_index unwanted[MPC_SLOTS];
    int count = 0;
    VEC_FOR (j, t->count) {
        const mpc_vec push = vec_mul(vec_load(t->held + j), vec_gather(guess, t->rows + j));
        const mpc_vec low = vec_gather(s->low, t->rows + j), high = vec_gather(s->high, t->rows + j);
        const mpc_vec bound = vec_if_above(push, zero, high, vec_if_above(zero, push, low, vec_all(MPC_INFINITY)));
        const mpc_vec is_kept = vec_if_above(vec_all(MPC_INFINITY), vec_abs(bound), vec_all(1), zero);
        const mpc_vec sign = vec_if_above(push, zero, is_kept, vec_sub(zero, is_kept));
        vec_store(t->bound + j, vec_if_above(is_kept, zero, vec_mul(bound, vec_load(t->scale + j)), zero));
        vec_store(t->sign + j, vec_if_above(high, low, sign, zero));
        vec_store(t->value + j, zero);
        for (int lanes = vec_any_above(vec_load(t->scale + j), vec_mul(is_kept, vec_all(MPC_LARGEST))); lanes;)
            unwanted[count++] = (mpc_index)(j + vec_take_lane(&lanes));
    }
    if (count) mpc_unseat_listed(a, unwanted, count);
}

/* Holds the rows on which the guess is not zero, by editing the last set. Returns as seat_queue. */
static mpc_status hold_guess(const mpc_active_set *a, const mpc_iterate *s, queue *q)
{
    const mpc_real *guess = mpc_guess_of_active(s, s->y); /* y is idle until the first round */
    keep_guessed(a, s, guess);
    const int room = MPC_SLOTS - MPC_CANDIDATES - a->tableau->count;
    int count = 0;
    VEC_FOR (at, mpc_sizes(s).all_rows) {
        for (int lanes = vec_any_above(vec_abs(vec_load(guess + at)), vec_load(a->marks + at)); lanes;) {
            const int row = at + vec_take_lane(&lanes);
            if (mpc_push_on(s, guess, row) == 0) continue;
            if (count >= room) return MPC_FULL;
            q->rows[count++] = (mpc_index)row;
        }
    }
    q->count = count;
    return count ? seat_queue(a, s, q, guess) : MPC_SOLVED;
}

/* Leaves in `column` by how much each held row misses its bound, and gives the others their values from y. */
static void read_rows(const mpc_active_set *a, const mpc_iterate *s)
{
    mpc_tableau *t = a->tableau;
    VEC_FOR (j, t->count) {
        const mpc_vec y = vec_mul(vec_load(t->scale + j), vec_gather(s->y, t->rows + j));
        const mpc_vec value = vec_load(t->value + j), held = vec_load(t->held + j);
        const mpc_vec aim = vec_fma(vec_load(t->softness + j), value, vec_load(t->bound + j));
        vec_store(t->column + j, vec_mul(held, vec_sub(aim, y)));
        vec_store(t->value + j, vec_if_above(held, vec_all(0), value, y));
    }
}

/* Lets a held row go. The others keep to their bounds while its multiplier falls to zero. */
static void let_go(const mpc_active_set *a, const mpc_iterate *s, int slot)
{
    mpc_tableau *t = a->tableau;
    const mpc_real *column = a->T + slot * MPC_SLOTS, step = -t->value[slot] / column[slot];
    mpc_axpy(t->count, step, column, t->value);
    t->value[slot] = t->bound[slot] + step;
    mpc_release(a, s, slot);
}

/* Of the multipliers that pull the wrong way, the one that adds most to the cost; or -1. */
MPC_INLINE int find_wrong_sign(const mpc_active_set *a)
{
    const mpc_tableau *t = a->tableau;
    mpc_real most = 0;
    int worst = -1;
    VEC_FOR (at, t->count) {
        for (int lanes = vec_any_above(vec_all(0), vec_mul(vec_load(t->sign + at), vec_load(t->value + at))); lanes;) {
            const int j = at + vec_take_lane(&lanes);
            const mpc_real cost = mpc_abs(t->value[j] * t->value[j] / diagonal_of(a, j));
            worst = cost < most ? worst : j;
            most = mpc_max(cost, most);
        }
    }
    return worst;
}

/* The seated row that is furthest outside its bounds, if that is by more than `least`; or -1. */
static int find_entrant(const mpc_tableau *t, mpc_real least)
{
    mpc_vec best = vec_all(least), where = vec_all(0), here = vec_all(0);
    VEC_FOR (j, t->count) {
        const mpc_vec value = vec_load(t->value + j);
        const mpc_vec breach = vec_max(vec_sub(value, vec_load(t->high + j)), vec_sub(vec_load(t->low + j), value));
        where = vec_if_above(breach, best, here, where);
        best = vec_max(breach, best);
        here = vec_add(here, vec_all((mpc_real)mpc_pad(1)));
    }
    const mpc_real top = vec_largest(best);
    if (!(top > least)) return -1;
    const int lane = vec_lane_of_largest(best, top);
    return (int)vec_lane(where, lane) + lane;
}

/* The first held row whose multiplier reaches zero on the way to value -= *step column, which is cut there; or -1. */
static int find_first_zero(const mpc_tableau *t, const mpc_real *column, mpc_real *step)
{
    const mpc_vec back = vec_all(-*step);
    mpc_real least = 1;
    int first = -1;
    VEC_FOR (at, t->count) {
        const mpc_vec after = vec_fma(back, vec_load(column + at), vec_load(t->value + at));
        for (int lanes = vec_any_above(vec_all(0), vec_mul(after, vec_load(t->sign + at))); lanes;) {
            const int j = at + vec_take_lane(&lanes);
            const mpc_real fall = t->sign[j] * column[j] * *step, left = mpc_max(t->sign[j] * t->value[j], 0);
            if (!(left < least * fall)) continue;
            least = left / fall;
            first = j;
        }
    }
    *step *= least;
    return first;
}

/* Raises a violated row's multiplier until the row is held, and lets go of those in its way. Returns 0 if it cannot. */
static int enter(const mpc_active_set *a, const mpc_iterate *s, int slot)
{
    mpc_tableau *t = a->tableau;
    const mpc_real *column = a->T + slot * MPC_SLOTS;
    const mpc_real bound = mpc_clip(t->value[slot], t->low[slot], t->high[slot]), side = t->value[slot] - bound;
    for (mpc_real multiplier = 0;;) {
        mpc_real step = (t->value[slot] - bound) / mpc_max(column[slot], LEAST_PIVOT);
        const int blocker = find_first_zero(t, column, &step);
        if (blocker < 0 && !(column[slot] > LEAST_PIVOT)) return 0;
        mpc_axpy(t->count, -step, column, t->value);
        multiplier += step;
        s->live->iterations++;
        if (blocker < 0) {
            t->value[slot] = multiplier;
            mpc_hold(a, slot, side);
            return 1;
        }
        t->value[blocker] = t->bound[blocker];
        mpc_release(a, s, blocker);
        if (mpc_is_spent(s)) return 0;
    }
}

/* Changes the set until it is optimal for the seated rows, but for breaches up to `least`. Returns as seat_queue. */
static mpc_status pivot(const mpc_active_set *a, const mpc_iterate *s, mpc_real least, int patience)
{
    for (int slot; (slot = find_wrong_sign(a)) >= 0; s->live->iterations++) {
        if (mpc_is_spent(s)) return MPC_MAX_ITER;
        let_go(a, s, slot);
    }
    for (int slot; (slot = find_entrant(a->tableau, least)) >= 0;) {
        if (mpc_is_spent(s)) return MPC_MAX_ITER;
        if (s->live->iterations > patience) return MPC_FULL;
        if (!enter(a, s, slot)) return mpc_is_spent(s) ? MPC_MAX_ITER : MPC_FULL;
    }
    return MPC_SOLVED;
}

/* Of the multipliers together, and what that would be were nothing to cancel. */
typedef struct {
    mpc_real effort, mass;
} exertion;

/* Also leaves each row's multiplier in `shares`, in its own units. */
static exertion weigh_forces(mpc_tableau *t)
{
    mpc_vec work = vec_all(0), mass = vec_all(0);
    VEC_FOR (j, t->count) {
        const mpc_vec force = vec_mul(vec_load(t->held + j), vec_load(t->value + j));
        work = vec_fma(force, vec_fma(vec_load(t->softness + j), force, vec_load(t->bound + j)), work);
        mass = vec_add(mass, vec_abs(force));
        vec_store(t->shares + j, vec_fma(force, vec_load(t->scale + j), vec_all(0)));
    }
    const exertion found = {.effort = mpc_sqrt(mpc_abs(vec_sum(work))), .mass = vec_sum(mass)};
    return found;
}

/* Whether y is quicker to have from its table than from a rollout. */
static int is_tabled(const mpc_tableau *t, mpc_dims n)
{
    int missing = 0;
    for (int j = 0; j < t->count; j++) missing |= t->places[j];
    return missing >= 0 && t->count && t->count * n.rp < 200 + n.s * n.sp;
}

/* Sets y and the move from the multipliers. */
static exertion follow_multipliers(const mpc_active_set *a, const mpc_iterate *s)
{
    mpc_tableau *t = a->tableau;
    const mpc_dims n = mpc_sizes(s);
    exertion found = weigh_forces(t);
    if (found.mass <= SLIGHT_CANCELLING * found.effort && is_tabled(t, n)) {
        mpc_move_by_multipliers(s, t->places, t->shares, t->count);
        return found;
    }
    int length = 0;
    for (int j = 0; j < t->count; j++) length = mpc_more(length, t->spans[j].length);
    mpc_zero(n.all_inputs, s->w);
    mpc_add_spans(a->responses, t->spans, t->count, 1, t->shares, s->w);
    mpc_move_by_w(s, s->factor.gains, length);
    found.effort = mpc_sqrt(mpc_dot(length, s->w, s->w));
    return found;
}

/* Keeps the best of the queue: at most so many, and seldom far fewer. */
static void shorten(queue *q, int most)
{
    mpc_real below = 0, above = q->best;
    vec_store(q->scores + q->count, vec_all(0));
    for (int tries = 0; tries < 8; tries++) {
        const mpc_real middle = below > 0 ? mpc_sqrt(below) * mpc_sqrt(above) : above / 4;
        mpc_vec sum = vec_all(0);
        VEC_FOR (i, q->count)
            sum = vec_add(sum, vec_if_above(vec_load(q->scores + i), vec_all(middle), vec_all(1), vec_all(0)));
        const int count = (int)vec_sum(sum);
        if (count > most) below = middle;
        else above = middle;
        if (count <= most && 3 * count >= 2 * most) break;
    }
    int count = 0;
    for (int i = 0; i < q->count && count < most; i++) {
        q->rows[count] = q->rows[i];
        q->scores[count] = q->scores[i];
        count += q->scores[i] >= above;
    }
    q->count = count;
}

/* Lists the rows that are not held and that y leaves outside their bounds: by any amount, or past the tolerance. */
MPC_INLINE void list_breaches(const mpc_active_set *a, const mpc_iterate *s, int past_tolerance, queue *q)
{
    const mpc_real *y = s->y, *low = s->low, *high = s->high, *marks = a->marks;
    const int is_soft = mpc_is_soft(mpc_stages(s));
    q->count = 0;
    q->best = 0;
    VEC_FOR (at, mpc_sizes(s).all_rows) {
        const mpc_vec value = vec_load(y + at);
        const mpc_vec breach = vec_max(vec_sub(value, vec_load(high + at)), vec_sub(vec_load(low + at), value));
        int lanes = vec_any_above(breach, vec_load(marks + at));
        if (!lanes) continue;
        mpc_vec stiffness = mpc_stiffness(&s->factor, at);
        if (is_soft)
            stiffness = vec_div(stiffness, vec_fma(vec_load(mpc_stages(s)->softness + at), stiffness, vec_all(1)));
        const mpc_vec scores = vec_mul(vec_mul(breach, breach), stiffness);
        if (q->count > MPC_SLOTS - 2 * mpc_pad(1)) shorten(q, MPC_CANDIDATES);
        while (lanes) {
            const int lane = vec_take_lane(&lanes);
            if (past_tolerance && !(vec_lane(breach, lane) > mpc_tolerance(s, at + lane))) continue;
            q->rows[q->count] = (mpc_index)(at + lane);
            q->scores[q->count++] = vec_lane(scores, lane);
            q->best = mpc_max(vec_lane(scores, lane), q->best);
        }
    }
}

/* Whether each held row sits on its bound, and no multiplier pulls the wrong way. */
static int is_at_rest(const mpc_active_set *a, const mpc_iterate *s)
{
    const mpc_tableau *t = a->tableau;
    const mpc_vec rounding = vec_all(MPC_ROUNDING * s->live->effort); /* the least tolerance on a hard row */
    read_rows(a, s);
    VEC_FOR (at, t->count) {
        const mpc_vec least = vec_mul(rounding, vec_sub(vec_all(1), vec_load(t->softness + at)));
        if (vec_any_above(vec_all(0), vec_mul(vec_load(t->sign + at), vec_load(t->value + at)))) return 0;
        for (int lanes = vec_any_above(vec_abs(vec_load(t->column + at)), least); lanes;) {
            const int j = at + vec_take_lane(&lanes);
            if (!(mpc_abs(t->column[j]) <= t->scale[j] * mpc_tolerance(s, t->rows[j]))) return 0;
        }
    }
    return 1;
}

/* Whether a row of the queue is out by more than rounding could explain. */
MPC_INLINE int has_plain_breach(const mpc_iterate *s, const queue *q, mpc_real plain)
{
    if (!(q->best > plain * plain) || plain > 0) return q->best > plain * plain;
    const int row = q->rows[0]; /* with no effort yet, and so no move, its value is the only scale */
    return mpc_max(s->low[row], -s->high[row]) > PLAIN_BREACH * mpc_abs(s->factor.y_free[row]);
}

/* Frees the slots of rows that are inside their bounds, once there are many. */
static void make_room(const mpc_active_set *a)
{
    mpc_tableau *t = a->tableau;
    if ((mpc_real)t->count - mpc_dot(t->count, t->held, t->held) <= MOST_ONLOOKERS) return;
    for (int j = t->count - 1; j >= 0; j--)
        if (t->held[j] == 0 && t->value[j] > t->low[j] && t->value[j] < t->high[j]) mpc_unseat(a, j);
}

static mpc_status pivot_until_feasible(const mpc_active_set *a, const mpc_iterate *s, queue *q)
{
    mpc_tableau *t = a->tableau;
    const int patience = s->live->iterations + 8 * mpc_slots(mpc_sizes(s));
    mpc_status status = MPC_SOLVED;
    if (t->count) {
        mpc_apply_tableau(a, t->bound, t->value);
        status = pivot(a, s, PLAIN_BREACH * mpc_sqrt(mpc_abs(mpc_dot(t->count, t->bound, t->value))), patience);
    }
    for (int idle = 0; status != MPC_FULL && idle < MOST_IDLE_ROUNDS;) {
        const exertion forces = follow_multipliers(a, s);
        if (!(forces.mass <= MOST_CANCELLING * forces.effort && mpc_is_finite(forces.effort))) return MPC_FULL;
        if (status == MPC_MAX_ITER) return status;
        const mpc_real plain = PLAIN_BREACH * forces.effort;
        list_breaches(a, s, 0, q);
        if (!has_plain_breach(s, q, plain)) {
            mpc_set_tolerance(s, mpc_tol(s));
            if (q->count) list_breaches(a, s, 1, q);
            if (!q->count && is_at_rest(a, s)) return MPC_SOLVED;
        }
        if (q->count > MOST_NEWCOMERS) shorten(q, MOST_NEWCOMERS);
        make_room(a);
        status = seat_queue(a, s, q, NULL);
        if (status != MPC_SOLVED) return status;
        const int before = s->live->iterations;
        const mpc_real worst = mpc_sqrt(q->best), least = mpc_max(plain, PLAIN_BREACH * worst);
        read_rows(a, s);
        if (!(worst > 100 * plain)) mpc_apply_tableau(a, t->column, t->value);
        status = pivot(a, s, q->count ? mpc_min(least, worst / 2) : least, patience);
        idle += s->live->iterations == before;
    }
    return MPC_FULL;
}

/* Sets lambda, once it has chosen the shift for next time. A guess that was right needs no review. */
static void report_multipliers(const mpc_active_set *a, const mpc_iterate *s)
{
    const mpc_tableau *t = a->tableau;
    if (s->live->advanced && s->live->iterations) {
        int lead = 0;
        for (int j = 0; j < t->count; j++) lead += mpc_vote_to_stay(s, t->rows[j], t->shares[j]);
        s->live->unshifted = lead > 0;
    }
    s->live->advanced = 0;
    mpc_zero(mpc_sizes(s).all_rows, s->lambda);
    for (int j = 0; j < t->count; j++) s->lambda[t->rows[j]] = t->shares[j];
}

/* Whether a solve from no guess may well need more slots than there are. */
static int looks_crowded(const mpc_iterate *s)
{
    mpc_vec count = vec_all(0);
    if (4 * mpc_sizes(s).all_inputs < 5 * MPC_SLOTS) return 0; /* seldom is every input held */
    VEC_FOR (at, mpc_sizes(s).all_rows) {
        const mpc_vec breach = vec_max(vec_load(s->low + at), vec_sub(vec_all(0), vec_load(s->high + at)));
        count = vec_add(count, vec_if_above(breach, vec_all(0), vec_all(1), vec_all(0)));
    }
    return vec_sum(count) > MPC_SLOTS;
}

MPC_API mpc_status mpc_run_pivoting(const mpc_active_set *a, const mpc_iterate *s)
{
    mpc_tableau *t = a->tableau;
    queue q;
    t->rest = s->live->warm ? mpc_more(t->rest - 1, 0) : 0;
    const int declines =
        t->rest || s->live->yielding || mpc_is_priced(mpc_stages(s)) || (!s->live->warm && looks_crowded(s));
    if (declines || !s->live->warm) mpc_clear_tableau(a);
    if (declines) return MPC_FULL;

    mpc_status status = s->live->warm ? hold_guess(a, s, &q) : MPC_SOLVED;
    if (status == MPC_SOLVED) status = pivot_until_feasible(a, s, &q);
    if (status == MPC_SOLVED || status == MPC_MAX_ITER) {
        report_multipliers(a, s);
        return status;
    }
    if (t->count == MPC_SLOTS && mpc_is_finite(weigh_forces(t).mass)) { /* the members go on from there */
        report_multipliers(a, s);
        s->live->warm = 1;
    }
    mpc_clear_tableau(a);                                /* the members may move the responses */
    mpc_zero(mpc_slots(mpc_sizes(s)) * MPC_SLOTS, a->T); /* which may have overflowed */
    if (status == MPC_FULL && mpc_pool_has_room(a, s)) t->rest = REST;
    return status;
}
