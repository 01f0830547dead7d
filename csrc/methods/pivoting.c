/* The dual active-set method on a tableau, where a change of the set is one product of two columns.
 * The tableau drifts, and is never trusted: each round works y out from the multipliers without it, and only that is
 * judged. Whatever is amiss is left to the members, which take more care. */
#include "active_set.h"

/* Of the forces' sizes over the effort that is left of them. Up to the first, y from its table is as good as from w. */
#define SLIGHT_CANCELLING 64
#define MOST_CANCELLING MPC_REAL(1e6)

#define PLAIN_BREACH MPC_REAL(1e-6) /* of the effort: one that needs no tolerance to judge it */
#define MOST_NEWCOMERS 32           /* rows that are tried in one round */
#define LEAST_SCORE MPC_REAL(0.005) /* of theirs, as a share of the best */
#define MOST_IDLE_ROUNDS 3
#define REST 8

/* Rows that want a slot. A score is a breach in units of effort, squared. */
typedef struct {
    mpc_index rows[MPC_SLOTS];
    mpc_real scores[MPC_SLOTS];
    mpc_real best;
    int count;
} queue;

/* Gives the held rows their new bounds, on the guess's side. Frees those that the guess has not. */
static void keep_guessed(const mpc_active_set *a, const mpc_iterate *s, const mpc_real *guess)
{
    mpc_tableau *t = a->tableau;
    const mpc_vec zero = vec_all(0);
    mpc_index unwanted[MPC_SLOTS];
    int count = 0;
    VEC_FOR (j, t->count) {
        const mpc_vec push = vec_first(t->count - j, vec_gather(guess, t->rows + j));
        const mpc_vec low = vec_gather(s->low, t->rows + j), high = vec_gather(s->high, t->rows + j);
        const mpc_vec bound = vec_if_above(push, zero, high, vec_if_above(zero, push, low, vec_all(MPC_INFINITY)));
        const mpc_vec is_kept = vec_is_above(vec_all(MPC_INFINITY), vec_abs(bound));
        const mpc_vec sign = vec_if_above(push, zero, is_kept, vec_sub(zero, is_kept));
        vec_store(t->bound + j, vec_if_above(is_kept, zero, bound, zero));
        vec_store(t->sign + j, vec_if_above(high, low, sign, zero));
        for (int lanes = vec_any_above(vec_first(t->count - j, vec_all(1)), is_kept); lanes;)
            unwanted[count++] = (mpc_index)(j + vec_take_lane(&lanes));
    }
    if (count) mpc_release_listed(a, unwanted, count);
}

/* Holds the rows on which the guess is not zero, by editing the last set. Returns as mpc_hold_rows. */
static mpc_status hold_guess(const mpc_active_set *a, const mpc_iterate *s)
{
    mpc_index rows[MPC_SLOTS];
    const mpc_real *guess = mpc_guess_of_active(s, s->y); /* y is idle until the first round */
    keep_guessed(a, s, guess);
    const int room = MPC_SLOTS - MPC_CANDIDATES - a->tableau->count;
    int count = 0;
    VEC_FOR (at, mpc_sizes(s).all_rows) {
        for (int lanes = vec_any_above(vec_abs(vec_load(guess + at)), vec_load(a->marks + at)); lanes;) {
            const int row = at + vec_take_lane(&lanes);
            if (mpc_push_on(s, guess, row) == 0) continue;
            if (count >= room) return MPC_FULL;
            rows[count++] = (mpc_index)row;
        }
    }
    return count ? mpc_hold_rows(a, s, rows, count, guess) : MPC_SOLVED;
}

/* Of the multipliers together, and what that would be were nothing to cancel. */
typedef struct {
    mpc_real effort, mass;
} exertion;

static exertion weigh_forces(const mpc_tableau *t)
{
    mpc_vec work = vec_all(0), mass = vec_all(0);
    VEC_FOR (j, t->count) {
        const mpc_vec force = vec_load(t->multiplier + j);
        work = vec_fma(force, vec_fma(vec_load(t->softness + j), force, vec_load(t->bound + j)), work);
        mass = vec_fma(vec_abs(force), vec_load(t->size + j), mass);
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
        mpc_move_by_multipliers(s, t->places, t->multiplier, t->count);
        return found;
    }
    int length = 0;
    for (int j = 0; j < t->count; j++) length = mpc_more(length, t->spans[j].length);
    mpc_zero(n.all_inputs, s->w);
    mpc_add_spans(a->responses, t->spans, t->count, 1, t->multiplier, s->w);
    mpc_move_by_w(s, s->factor.gains, length);
    found.effort = mpc_sqrt(mpc_dot(length, s->w, s->w));
    return found;
}

/* The least score that is worth a try, raised if need be until about MOST_NEWCOMERS pass. */
static mpc_real find_cut(queue *q)
{
    mpc_real below = LEAST_SCORE * q->best, above = q->best, cut = below;
    if (q->count <= MOST_NEWCOMERS) return cut;
    vec_store(q->scores + q->count, vec_all(0));
    for (int tries = 0; tries < 8; tries++, cut = mpc_sqrt(below) * mpc_sqrt(above)) {
        mpc_vec sum = vec_all(0);
        VEC_FOR (i, q->count) sum = vec_add(sum, vec_is_above(vec_load(q->scores + i), vec_all(cut)));
        const int count = (int)vec_sum(sum);
        if (count <= MOST_NEWCOMERS && (!tries || 3 * count >= 2 * MOST_NEWCOMERS)) return cut;
        if (count > MOST_NEWCOMERS) below = cut;
        else above = cut;
    }
    return above;
}

/* Keeps the rows that are worth a try. */
static void shorten(queue *q)
{
    const mpc_real cut = find_cut(q);
    int count = 0;
    for (int i = 0, end = q->count; i < end && count < MOST_NEWCOMERS; i++) {
        q->rows[count] = q->rows[i];
        q->scores[count] = q->scores[i];
        count += q->scores[i] >= cut;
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
        const mpc_vec scores = vec_min(vec_mul(vec_mul(breach, breach), stiffness), vec_all(MPC_LARGEST));
        if (q->count > MPC_SLOTS - 2 * mpc_pad(1)) shorten(q);
        while (lanes) {
            const int lane = vec_take_lane(&lanes);
            if (past_tolerance && !(vec_lane(breach, lane) > mpc_tolerance(s, at + lane))) continue;
            q->rows[q->count] = (mpc_index)(at + lane);
            q->scores[q->count++] = vec_lane(scores, lane);
            q->best = mpc_max(vec_lane(scores, lane), q->best);
        }
    }
}

/* Out: the rows of a short queue, best first. A row's place is the number of better ones, which takes no branch. */
static void sort_queue(queue *q, mpc_index *rows)
{
    mpc_real better[MOST_NEWCOMERS];
    char ties[MOST_NEWCOMERS] = {0};
    vec_store(q->scores + q->count, vec_all(0));
    VEC_FOR (at, q->count) vec_store(better + at, mpc_count_above(q->count, q->scores, vec_load(q->scores + at)));
    for (int i = 0, end = q->count; i < end; i++) {
        const int place = (int)better[i];
        rows[place + ties[place]++] = q->rows[i];
    }
}

/* Leaves in `scratch` by how much each held row misses its bound. */
static void measure_misses(const mpc_active_set *a, const mpc_iterate *s)
{
    mpc_tableau *t = a->tableau;
    VEC_FOR (j, t->count) {
        const mpc_vec aim = vec_fma(vec_load(t->softness + j), vec_load(t->multiplier + j), vec_load(t->bound + j));
        vec_store(t->scratch + j, vec_first(t->count - j, vec_sub(aim, vec_gather(s->y, t->rows + j))));
    }
}

/* Whether each held row sits on its bound, and no multiplier pulls the wrong way. */
static int is_at_rest(const mpc_active_set *a, const mpc_iterate *s)
{
    const mpc_tableau *t = a->tableau;
    const mpc_vec rounding = vec_all(MPC_ROUNDING * s->live->effort); /* the least tolerance on a hard row */
    measure_misses(a, s);
    VEC_FOR (at, t->count) {
        const mpc_vec size = vec_if_above(vec_load(t->softness + at), vec_all(0), vec_all(0), vec_load(t->size + at));
        if (vec_any_above(vec_all(0), vec_mul(vec_load(t->sign + at), vec_load(t->multiplier + at)))) return 0;
        for (int lanes = vec_any_above(vec_abs(vec_load(t->scratch + at)), vec_mul(rounding, size)); lanes;) {
            const int j = at + vec_take_lane(&lanes);
            if (!(mpc_abs(t->scratch[j]) <= mpc_tolerance(s, t->rows[j]))) return 0;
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

static mpc_status pivot_until_feasible(const mpc_active_set *a, const mpc_iterate *s)
{
    mpc_tableau *t = a->tableau;
    const int patience = s->live->iterations + 8 * mpc_slots(mpc_sizes(s));
    queue q;
    mpc_index ranked[MOST_NEWCOMERS];
    mpc_status status = mpc_meet_bounds(a, s, NULL);
    for (int idle = 0; idle < MOST_IDLE_ROUNDS && s->live->iterations <= patience;) {
        const exertion forces = follow_multipliers(a, s);
        if (!(forces.mass <= MOST_CANCELLING * forces.effort && mpc_is_finite(forces.effort))) return MPC_FULL;
        if (status == MPC_MAX_ITER) return status;
        const mpc_real plain = PLAIN_BREACH * forces.effort;
        list_breaches(a, s, 0, &q);
        if (!has_plain_breach(s, &q, plain)) {
            mpc_set_tolerance(s, mpc_tol(s));
            if (q.count) list_breaches(a, s, 1, &q);
            if (!q.count && is_at_rest(a, s)) return MPC_SOLVED;
        }
        const int before = s->live->iterations;
        if (!(mpc_sqrt(q.best) > 100 * plain)) { /* drift may be what is left */
            measure_misses(a, s);
            status = mpc_meet_bounds(a, s, t->scratch);
        }
        shorten(&q);
        sort_queue(&q, ranked);
        if (status == MPC_SOLVED) status = mpc_hold_rows(a, s, ranked, q.count, NULL);
        if (status == MPC_FULL || status == MPC_NUMERICAL) return status;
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
        for (int j = 0; j < t->count; j++) lead += mpc_vote_to_stay(s, t->rows[j], t->multiplier[j]);
        s->live->unshifted = lead > 0;
    }
    s->live->advanced = 0;
    mpc_zero(mpc_sizes(s).all_rows, s->lambda);
    for (int j = 0; j < t->count; j++) s->lambda[t->rows[j]] = t->multiplier[j];
}

/* Whether a solve from no guess may well need more slots than there are. */
static int looks_crowded(const mpc_iterate *s)
{
    mpc_vec count = vec_all(0);
    if (4 * mpc_sizes(s).all_inputs < 5 * MPC_SLOTS) return 0; /* seldom is every input held */
    VEC_FOR (at, mpc_sizes(s).all_rows) {
        const mpc_vec breach = vec_max(vec_load(s->low + at), vec_sub(vec_all(0), vec_load(s->high + at)));
        count = vec_add(count, vec_is_above(breach, vec_all(0)));
    }
    return vec_sum(count) > MPC_SLOTS;
}

MPC_API mpc_status mpc_run_pivoting(const mpc_active_set *a, const mpc_iterate *s)
{
    mpc_tableau *t = a->tableau;
    t->rest = s->live->warm ? mpc_more(t->rest - 1, 0) : 0;
    const int declines =
        t->rest || s->live->yielding || mpc_is_priced(mpc_stages(s)) || (!s->live->warm && looks_crowded(s));
    if (declines || !s->live->warm) mpc_clear_tableau(a);
    if (declines) return MPC_FULL;

    mpc_status status = s->live->warm ? hold_guess(a, s) : MPC_SOLVED;
    if (status == MPC_SOLVED) status = pivot_until_feasible(a, s);
    if (status == MPC_SOLVED || status == MPC_MAX_ITER) {
        report_multipliers(a, s);
        return status;
    }
    if (t->count == MPC_SLOTS && mpc_is_finite(weigh_forces(t).mass)) { /* the members go on from there */
        report_multipliers(a, s);
        s->live->warm = 1;
    }
    mpc_clear_tableau(a);                                /* the members may move the responses */
    mpc_zero(mpc_slots(mpc_sizes(s)) * MPC_SLOTS, a->T); /* an overflow may have spread past the held rows */
    mpc_zero(MPC_SLOTS, t->multiplier);
    if (status == MPC_FULL && mpc_pool_has_room(a, s)) t->rest = REST;
    return status;
}
