/* The tableau, as rows come and go. */
#include "active_set.h"

/* Pivots, as shares of S_ii. */
#define LEAST_PIVOT MPC_REAL(1e-7)
#define GUESSED_PIVOT MPC_REAL(1e-5) /* for a row that is only a guess */

#define STILL_OUT MPC_REAL(0.1) /* the share of a row's breach that must be left by its turn */

#define EACH_OF_A_SLOT(DO) DO(multiplier) DO(bound) DO(sign) DO(softness) DO(size) DO(column)

static void apply_tableau(const mpc_active_set *a, const mpc_real *x, const mpc_real *add, mpc_real *out)
{
    mpc_times_inverse(a->tableau->count, a->T, x, add, out);
}

static void pivot_tableau(const mpc_active_set *a, const mpc_real *column, mpc_real pivot)
{
    mpc_add_outer(a->tableau->count, -1 / pivot, column, a->T);
}

/* Frees a slot, and leaves the multipliers to the caller. The last moves into it, with its entry of `column`. */
static void release(const mpc_active_set *a, int slot)
{
    mpc_tableau *t = a->tableau;
    const mpc_real *own = a->T + slot * MPC_SLOTS;
    mpc_copy_stage(t->count, own, t->scratch);
    pivot_tableau(a, t->scratch, own[slot]);
    const int last = --t->count;
    mpc_drop_row(last, a->T, slot);
    a->marks[t->rows[slot]] = 0;
    t->rows[slot] = t->rows[last];
    t->spans[slot] = t->spans[last];
    t->places[slot] = t->places[last];
#define MOVE(array) t->array[slot] = t->array[last], t->array[last] = 0;
    EACH_OF_A_SLOT(MOVE)
#undef MOVE
}

MPC_API void mpc_release_listed(const mpc_active_set *a, const mpc_index *slots, int count)
{
    if (5 * count > 3 * a->tableau->count) mpc_clear_tableau(a);
    else
        while (count) release(a, slots[--count]);
}

MPC_API void mpc_clear_tableau(const mpc_active_set *a)
{
    mpc_tableau *t = a->tableau;
    for (int j = 0; j < t->count; j++) a->marks[t->rows[j]] = 0;
    VEC_FOR (i, t->count) {
#define CLEAR(array) vec_store(t->array + i, vec_all(0));
        EACH_OF_A_SLOT(CLEAR)
#undef CLEAR
    }
    mpc_clear_inverse(t->count, a->T);
    t->count = 0;
}

MPC_API void mpc_outdate_tableau(const mpc_active_set *a, const mpc_iterate *s, int news)
{
    mpc_tableau *t = a->tableau;
    mpc_index changed[MPC_SLOTS];
    int count = 0;
    if (news & (MPC_NEW_FACTOR | MPC_NEW_PENALTIES)) mpc_clear_tableau(a);
    for (int j = 0; j < t->count; j++) {
        t->places[j] = -1;
        changed[count] = (mpc_index)j;
        count += !mpc_stages(s)->unchanged[t->rows[j] % mpc_sizes(s).rp];
    }
    if (count) mpc_release_listed(a, changed, count);
}

/* Of the multipliers that pull the wrong way, the one that adds most to the cost; or -1. */
MPC_INLINE int find_wrong_sign(const mpc_active_set *a)
{
    const mpc_tableau *t = a->tableau;
    mpc_real most = 0;
    int worst = -1;
    VEC_FOR (at, t->count) {
        const mpc_vec push = vec_mul(vec_load(t->sign + at), vec_load(t->multiplier + at));
        for (int lanes = vec_any_above(vec_all(0), push); lanes;) {
            const int j = at + vec_take_lane(&lanes);
            const mpc_real cost = mpc_abs(t->multiplier[j] * t->multiplier[j] / a->T[j * (MPC_SLOTS + 1)]);
            worst = cost < most ? worst : j;
            most = mpc_max(cost, most);
        }
    }
    return worst;
}

MPC_API mpc_status mpc_meet_bounds(const mpc_active_set *a, const mpc_iterate *s, const mpc_real *misses)
{
    mpc_tableau *t = a->tableau;
    apply_tableau(a, misses ? misses : t->bound, misses ? t->multiplier : NULL, t->multiplier);
    for (int slot; (slot = find_wrong_sign(a)) >= 0; s->live->iterations++) {
        const mpc_real *column = a->T + slot * MPC_SLOTS;
        if (mpc_is_spent(s)) return MPC_MAX_ITER;
        mpc_axpy(t->count, -t->multiplier[slot] / column[slot], column, t->multiplier);
        release(a, slot);
    }
    return MPC_SOLVED;
}

/* A row on its way into the next slot. */
typedef struct {
    int row, place;
    mpc_span span;
    mpc_real y;     /* from the multipliers */
    mpc_real own;   /* S_ii */
    mpc_real pivot; /* what is left of that while the held rows keep to their bounds */
} entrant;

/* Sets y and own. Leaves in `scratch` how each held row's multiplier moves it. */
MPC_INLINE void couple(const mpc_active_set *a, const mpc_iterate *s, entrant *e)
{
    mpc_tableau *t = a->tableau;
    mpc_vec y = vec_all(0);
    if (e->place < 0) {
        t->spans[t->count] = e->span;
        mpc_weigh_responses(a, t->spans, t->count + 1, e->span.length, a->responses + e->span.place, t->scratch);
    }
    e->own = e->place < 0 ? t->scratch[t->count] : -s->y_by_force[e->place + e->row];
    VEC_FOR (j, t->count) {
        const mpc_vec moves = e->place < 0 ? vec_sub(vec_all(0), vec_load(t->scratch + j))
                                           : vec_gather(s->y_by_force + e->place, t->rows + j);
        vec_store(t->scratch + j, moves);
        y = vec_fma(moves, vec_load(t->multiplier + j), y);
    }
    e->y = vec_sum(y);
}

/* Then sets the pivot and `column`, and adds the softness to own. */
MPC_INLINE void find_pivot(const mpc_active_set *a, const mpc_iterate *s, entrant *e)
{
    mpc_tableau *t = a->tableau;
    apply_tableau(a, t->scratch, NULL, t->column);
    e->own += mpc_softness(mpc_stages(s), e->row);
    e->pivot = e->own + mpc_dot(t->count, t->scratch, t->column);
}

/* At its upper bound if `side` is positive. */
MPC_INLINE void hold(const mpc_active_set *a, const mpc_iterate *s, const entrant *e, mpc_real side)
{
    mpc_tableau *t = a->tableau;
    const int slot = t->count++;
    t->rows[slot] = (mpc_index)e->row;
    t->places[slot] = (mpc_index)e->place;
    t->spans[slot] = e->span;
    t->bound[slot] = (side > 0 ? s->high : s->low)[e->row];
    t->sign[slot] = (mpc_real)((s->low[e->row] != s->high[e->row]) * (2 * (side > 0) - 1));
    t->softness[slot] = mpc_softness(mpc_stages(s), e->row);
    t->size[slot] = mpc_sqrt(e->own);
    a->marks[e->row] = MPC_HELD;
    const int at = mpc_whole_registers(slot); /* a whole register, as that is how it is read next */
    vec_store(t->column + at, vec_sub(vec_first(slot - at, vec_load(t->column + at)), vec_unit(slot - at)));
    pivot_tableau(a, t->column, e->pivot);
}

/* The first slot to reach zero on the way to multiplier -= *step column, which is cut there; or -1. */
MPC_INLINE int find_first_zero(const mpc_tableau *t, mpc_real *step)
{
    const mpc_vec back = vec_all(-*step);
    mpc_real least = 1;
    int first = -1;
    VEC_FOR (at, t->count) {
        const mpc_vec after = vec_fma(back, vec_load(t->column + at), vec_load(t->multiplier + at));
        for (int lanes = vec_any_above(vec_all(0), vec_mul(after, vec_load(t->sign + at))); lanes;) {
            const int j = at + vec_take_lane(&lanes);
            const mpc_real fall = t->sign[j] * t->column[j] * *step, left = mpc_max(t->sign[j] * t->multiplier[j], 0);
            if (!(left < least * fall)) continue;
            least = left / fall;
            first = j;
        }
    }
    if (first >= 0) *step *= least;
    return first;
}

/* Raises a violated row's multiplier until it is on its bound, and lets go of the rows in its way. */
MPC_INLINE mpc_status make_way(const mpc_active_set *a, const mpc_iterate *s, entrant *e, mpc_real breach)
{
    mpc_tableau *t = a->tableau;
    for (mpc_real multiplier = 0; !mpc_is_spent(s);) {
        mpc_real step = breach / mpc_max(e->pivot, LEAST_PIVOT * e->own);
        const int blocker = find_first_zero(t, &step);
        if (blocker < 0 && !(e->pivot > LEAST_PIVOT * e->own)) return MPC_FULL;
        mpc_axpy(t->count, -step, t->column, t->multiplier);
        multiplier += step;
        s->live->iterations++;
        if (blocker < 0) {
            t->multiplier[t->count] = multiplier;
            return MPC_SOLVED;
        }
        const mpc_real *other = a->T + blocker * MPC_SLOTS, share = t->column[blocker] / other[blocker];
        breach -= step * e->pivot;
        e->pivot -= share * t->column[blocker];
        mpc_axpy(t->count, -share, other, t->column);
        release(a, blocker);
    }
    return MPC_MAX_ITER;
}

/* Holds a row, or passes it over. */
MPC_INLINE mpc_status try_row(const mpc_active_set *a, const mpc_iterate *s, entrant *e, const mpc_real *guess)
{
    if (a->tableau->count == MPC_SLOTS) return MPC_FULL;
    couple(a, s, e);
    if (mpc_reach_is_rough(s) && !mpc_correct_reach(s, e->row, e->own)) return MPC_NUMERICAL;
    if (!(s->factor.reach[e->row] > MPC_NOTHING)) return guess ? MPC_SOLVED : MPC_FULL;

    const mpc_real side = guess ? guess[e->row] : mpc_breach_of(s, e->row, e->y);
    if (!guess && !(mpc_abs(side) > STILL_OUT * mpc_abs(mpc_breach_of(s, e->row, s->y[e->row])))) return MPC_SOLVED;
    find_pivot(a, s, e);
    if (guess && !(e->pivot > GUESSED_PIVOT * e->own)) return MPC_SOLVED;

    const mpc_status status = guess ? MPC_SOLVED : make_way(a, s, e, side);
    if (status == MPC_SOLVED) hold(a, s, e, side);
    return status;
}

MPC_API mpc_status mpc_hold_rows(const mpc_active_set *a, const mpc_iterate *s, const mpc_index *rows, int count,
                                 const mpc_real *guess)
{
    for (; count > 0; count -= MPC_CANDIDATES, rows += MPC_CANDIDATES) {
        const int some = mpc_fewer(MPC_CANDIDATES, count);
        mpc_span spans[MPC_CANDIDATES];
        if (!mpc_pool_has_room(a, s)) return MPC_FULL;
        mpc_find_responses(a, s, rows, some, spans);
        for (int i = 0; i < some; i++) {
            entrant e = {.row = rows[i], .place = mpc_tabled_force(s, rows[i]), .span = spans[i]};
            const mpc_status status = try_row(a, s, &e, guess);
            if (status != MPC_SOLVED) return status;
        }
    }
    return MPC_SOLVED;
}
