/* What generated firmware offers of a problem with an observer in front of it. */
#ifndef MPC_FIRMWARE_OBSERVED_H
#define MPC_FIRMWARE_OBSERVED_H

#include "../estimate/observer.h"
#include "linear.h"

/* Where one of the plant's signals is among the problem's states or inputs. */
typedef struct {
    int group, first, size;
    const mpc_real *origin; /* the operating point, or NULL */
    const int *rows;        /* (stages, size): which of the signal's rows each stage has, or -1; NULL for its own */
} mpc_window;

MPC_INLINE int mpc_row_in(const mpc_window *w, int k, int j) { return w->rows ? w->rows[k * w->size + j] : k; }

/* Entry j of that row, from the operating point. */
MPC_INLINE mpc_real mpc_seen_through(const mpc_window *w, const mpc_real *values, int stages, int row, int j)
{
    return values[(stages > 1 ? row * w->size : 0) + j] - (w->origin ? w->origin[j] : 0);
}

/* Returns whether the bounds of entry j are sound, and fit the rows that there are. A side may be NULL. */
static int mpc_bound_entry(const mpc_problem *p, const mpc_window *w, int j, int i, const mpc_real *const sides[2],
                           int stages, int puts)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    for (int k = 0; k < (mpc_has_stage_bounds() ? n.N : 1); k++) {
        const int row = mpc_row_in(w, k, j), at = k * n.rp + i;
        if (row < 0) continue;
        mpc_real low = i < 0 ? -MPC_INFINITY : qp->lower[at], high = i < 0 ? MPC_INFINITY : qp->upper[at];
        if (sides[0]) low = mpc_seen_through(w, sides[0], stages, row, j);
        if (sides[1]) high = mpc_seen_through(w, sides[1], stages, row, j);
        if (!(low <= high && low < MPC_INFINITY && high > -MPC_INFINITY)) return 0;
        if (i < 0 && (low > -MPC_INFINITY || high < MPC_INFINITY)) return 0;
        if (i >= 0 && mpc_is_decided_row(p, i) && mpc_is_ruled(p, k, i) && !(high - low < MPC_INFINITY)) return 0;
        if (i < 0 || !puts) continue;
        qp->edit_lower[at] = low;
        qp->edit_upper[at] = high;
    }
    return 1;
}

/* As mpc_set_bounds. */
MPC_HELPER int mpc_set_window(const mpc_problem *p, const mpc_window *w, const mpc_real *lower, const mpc_real *upper,
                              int stages)
{
    const mpc_group rows = mpc_qp_of(p)->groups[w->group];
    const mpc_real *const sides[2] = {lower, upper};
    for (int puts = 0; puts < 2; puts++) {
        for (int j = 0; j < w->size; j++) {
            int i = -1;
            for (int row = rows.first; row < rows.first + rows.count; row++)
                if (p->row[row].entry == w->first + j) i = row;
            if (!mpc_bound_entry(p, w, j, i, sides, stages, puts)) return MPC_REFUSED;
        }
    }
    mpc_mark_dirty(&p->solver, 0);
    return 0;
}

/* The observer has the input bounds too, as `least` and `most`, with as many stages as each other. */
MPC_HELPER int mpc_set_input_window(const mpc_problem *p, const mpc_observer *o, const mpc_window *w,
                                    const mpc_real *lower, const mpc_real *upper, int stages, mpc_real *least,
                                    mpc_real *most)
{
    const mpc_values low = {.entries = lower, .stages = stages}, high = {.entries = upper, .stages = stages};
    if (mpc_check_order(o->nu, lower ? low : o->u_min, upper ? high : o->u_max)) return MPC_REFUSED;
    if (mpc_set_window(p, w, lower, upper, stages)) return MPC_REFUSED;
    for (int k = 0; k < o->u_min.stages; k++) {
        if (lower) mpc_copy(o->nu, mpc_stage_of(low, k, o->nu), least + k * o->nu);
        if (upper) mpc_copy(o->nu, mpc_stage_of(high, k, o->nu), most + k * o->nu);
    }
    return 0;
}

MPC_HELPER int mpc_set_window_prices(const mpc_problem *p, const mpc_window *w, const mpc_real *prices, int stages)
{
    const mpc_storage q = mpc_storage_of(p, MPC_FIELD_q, 0);
    if (!mpc_all_finite(stages * w->size, prices)) return MPC_REFUSED;
    for (int k = 0; k < q.stages; k++) {
        for (int j = 0; j < w->size; j++) {
            const int row = mpc_row_in(w, k, j);
            q.first[k * q.stride + w->first + j] = row < 0 ? 0 : mpc_seen_through(w, prices, stages, row, j);
        }
    }
    p->live->dirty |= q.outdates;
    return 0;
}

/* A tuning is this head, and then the first values of all the arrays that another design would change. */
enum { MPC_TUNING_LAYOUT, MPC_TUNING_SUM, MPC_TUNING_SYSTEM, MPC_TUNING_HEAD };

typedef struct {
    mpc_real *array;
    int count;
} mpc_tuned;

/* Adler's sum of the bytes, in 24 bits so that any real holds it. */
static mpc_real mpc_check_sum(int count, const mpc_real *values)
{
    unsigned sum = 1, sums = 0;
    for (size_t i = 0; i < (size_t)count * sizeof *values; i++) {
        sum = (sum + ((const unsigned char *)values)[i]) % MPC_CHECK_MODULUS;
        sums = (sums + sum) % MPC_CHECK_MODULUS;
    }
    return (mpc_real)(sums * 4096 + sum);
}

/* `head` is that of the tuning in force. Another system has other states, so its estimate starts afresh. */
MPC_INLINE int mpc_set_tuning(const mpc_problem *p, const mpc_observer *o, const mpc_tuned *parts, mpc_real *head,
                              const mpc_real *tuning, int length)
{
    if (tuning[MPC_TUNING_LAYOUT] != head[MPC_TUNING_LAYOUT]) return MPC_REFUSED;
    if (tuning[MPC_TUNING_SUM] != mpc_check_sum(length - MPC_TUNING_SYSTEM, tuning + MPC_TUNING_SYSTEM))
        return MPC_REFUSED;
    if (tuning[MPC_TUNING_SYSTEM] != head[MPC_TUNING_SYSTEM]) *o->started = MPC_NO_ESTIMATE;
    head[MPC_TUNING_SYSTEM] = tuning[MPC_TUNING_SYSTEM];
    for (int at = MPC_TUNING_HEAD; at < length; at += parts++->count) mpc_copy(parts->count, tuning + at, parts->array);
    p->live->dirty |= MPC_DIRTY_AT_FIRST;
    return 0;
}

#endif
