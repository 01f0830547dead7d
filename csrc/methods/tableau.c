/* The linear algebra of the tableau, as rows come and go. */
#include "active_set.h"

#define EACH_OF_A_SLOT(DO) DO(value) DO(low) DO(high) DO(held) DO(bound) DO(sign) DO(softness) DO(scale)

MPC_API void mpc_apply_tableau(const mpc_active_set *a, const mpc_real *x, mpc_real *out)
{
    mpc_matvec_strided(a->tableau->count, a->tableau->count, a->T, 1, MPC_SLOTS, x, out, out);
}

/* Sets `column` to the entries of S between the last slot and each. */
static void find_coupling(const mpc_active_set *a, const mpc_iterate *s, int last)
{
    mpc_tableau *t = a->tableau;
    if (t->places[last] < 0) {
        const mpc_span span = t->spans[last];
        mpc_weigh_responses(a, t->spans, last + 1, span.length, a->responses + span.place, t->column);
        return;
    }
    const mpc_real *moves = s->y_by_force + t->places[last];
    VEC_FOR (j, last + 1) vec_store(t->column + j, vec_sub(vec_all(0), vec_gather(moves, t->rows + j)));
}

MPC_API void mpc_seat(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_span span)
{
    mpc_tableau *t = a->tableau;
    const int slot = t->count;
    const mpc_real softness = mpc_softness(mpc_stages(s), row), reach = s->factor.reach[row];
    const mpc_real scale = 1 / (softness > 0 ? mpc_sqrt(reach * reach + softness) : reach);
    mpc_real *column = a->T + slot * MPC_SLOTS, *to_held = t->shares;
#define OPEN(array) vec_store(t->array + slot, vec_all(0));
    if (slot == mpc_pad(slot)) {
        EACH_OF_A_SLOT(OPEN)
    }
#undef OPEN
    t->rows[slot] = (mpc_index)row;
    t->spans[slot] = span;
    t->places[slot] = (mpc_index)mpc_tabled_force(s, row);
    find_coupling(a, s, slot);

    const mpc_real own = (t->column[slot] + softness) * scale * scale;
    VEC_FOR (j, slot + 1) {
        const mpc_vec entries = vec_mul(vec_load(t->column + j), vec_mul(vec_load(t->scale + j), vec_all(scale)));
        const mpc_vec free = vec_fma(vec_sub(vec_all(0), vec_load(t->held + j)), entries, entries);
        vec_store(to_held + j, vec_sub(free, entries));
        vec_store(column + j, free);
    }
    mpc_apply_tableau(a, to_held, column);
    column[slot] = own + mpc_dot(slot, to_held, column);
    mpc_add_last_row(slot, a->T);

    t->low[slot] = scale * s->low[row];
    t->high[slot] = scale * s->high[row];
    t->softness[slot] = scale * scale * softness;
    t->scale[slot] = scale;
    t->count++;
    a->marks[row] = MPC_SEATED;
}

static void exchange(const mpc_active_set *a, int slot)
{
    mpc_tableau *t = a->tableau;
    const mpc_real diagonal = mpc_plan_exchange(t->count, a->T, slot, t->column, t->shares);
    mpc_add_outer(t->count, t->column, t->shares, a->T);
    a->T[slot * (MPC_SLOTS + 1)] = diagonal;
}

MPC_API void mpc_hold(const mpc_active_set *a, int slot, mpc_real side)
{
    mpc_tableau *t = a->tableau;
    t->bound[slot] = (side > 0 ? t->high : t->low)[slot];
    t->sign[slot] = (mpc_real)((t->low[slot] != t->high[slot]) * (2 * (side > 0) - 1));
    t->held[slot] = 1;
    t->low[slot] = -MPC_INFINITY;
    t->high[slot] = MPC_INFINITY;
    a->marks[t->rows[slot]] = MPC_HELD;
    exchange(a, slot);
}

MPC_API void mpc_release(const mpc_active_set *a, const mpc_iterate *s, int slot)
{
    mpc_tableau *t = a->tableau;
    t->held[slot] = t->sign[slot] = t->bound[slot] = 0;
    t->low[slot] = t->scale[slot] * s->low[t->rows[slot]];
    t->high[slot] = t->scale[slot] * s->high[t->rows[slot]];
    a->marks[t->rows[slot]] = MPC_SEATED;
    exchange(a, slot);
}

MPC_API void mpc_unseat(const mpc_active_set *a, int slot)
{
    mpc_tableau *t = a->tableau;
    if (t->held[slot] > 0) exchange(a, slot);
    const int last = --t->count;
    a->marks[t->rows[slot]] = MPC_UNSEATED;
    mpc_drop_row(last, a->T, slot);
    t->rows[slot] = t->rows[last];
    t->spans[slot] = t->spans[last];
    t->places[slot] = t->places[last];
#define MOVE(array) t->array[slot] = t->array[last], t->array[last] = 0;
    EACH_OF_A_SLOT(MOVE)
#undef MOVE
}

MPC_API void mpc_unseat_listed(const mpc_active_set *a, const mpc_index *slots, int count)
{
    if (5 * count > 3 * a->tableau->count) mpc_clear_tableau(a);
    else
        while (count) mpc_unseat(a, slots[--count]);
}

MPC_API void mpc_clear_tableau(const mpc_active_set *a)
{
    mpc_tableau *t = a->tableau;
    for (int j = 0; j < t->count; j++) a->marks[t->rows[j]] = MPC_UNSEATED;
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
    if (count) mpc_unseat_listed(a, changed, count);
}
