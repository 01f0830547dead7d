/* Tells when an unstable plant has left its null-controllable region, which no plan of finite length shows.
 *
 * A mode follows m+ = lambda m + pull' (u, d, w), with the inputs on their way counted in m. Once (|lambda| - 1) |m| is
 * more than the inputs can pull back in a step, it grows for ever. A load or a disturbance may pass, so each counts as
 * any value between zero and its own. */
#ifndef MPC_RUNAWAY_H
#define MPC_RUNAWAY_H

#include "observer.h"

typedef struct {
    mpc_io low, high;
} mpc_interval;

MPC_INLINE void mpc_widen(mpc_interval *range, mpc_io low, mpc_io high)
{
    if (low < range->low) range->low = low;
    if (high > range->high) range->high = high;
}

/* The widest bounds of an input over the horizon, from its operating point. */
MPC_HELPER mpc_interval mpc_input_range(const mpc_observer *o, int j)
{
    mpc_interval range = {o->u_min.entries[j], o->u_max.entries[j]};
    for (int k = 1; k < mpc_more(o->u_min.stages, o->u_max.stages); k++)
        mpc_widen(&range, mpc_row_at(o->u_min, k, o->nu)[j], mpc_row_at(o->u_max, k, o->nu)[j]);
    range.low -= o->u_op[j];
    range.high -= o->u_op[j];
    return range;
}

/* The bounds of its next move. */
MPC_HELPER mpc_interval mpc_move_range(const mpc_problem *p, const mpc_observer *o, int j)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_group rows = qp->groups[MPC_INPUT_BOUNDS];
    const int stage = mpc_has_stage_bounds() ? -o->lead[o->nx + j] * mpc_dims_of(qp).rp : 0;
    mpc_interval range = {-(mpc_io)MPC_INFINITY, (mpc_io)MPC_INFINITY};
    for (int row = rows.first; row < rows.first + rows.count; row++) {
        if (p->row[row].entry != j) continue;
        range.low = (mpc_io)qp->lower[stage + row];
        range.high = (mpc_io)qp->upper[stage + row];
    }
    return range;
}

/* Of entry j of (d, w). */
MPC_HELPER mpc_interval mpc_load_range(const mpc_observer *o, mpc_values d, int j)
{
    mpc_interval range = {0, 0};
    for (int k = 0; k < d.stages; k++) {
        const mpc_io load = j < o->nd ? d.entries[k * o->nd + j] - o->d_op[j] : o->estimate[o->nx + j - o->nd];
        mpc_widen(&range, load, load);
    }
    return range;
}

/* Each column of `unstable` is for one mode and one kind of bound. It has: whether the mode turns; whether it is the
 * moves that are bounded; the pulls, or their magnitudes if it turns; and a map from (e, history) to the real and the
 * imaginary part of (|lambda| - 1) m. */
MPC_HELPER int mpc_runs_away(const mpc_problem *p, const mpc_observer *o, mpc_values d)
{
    const int ne = o->nx + o->nw, pulls = o->nu + o->nd + o->nw, past = o->depth * (o->nu + o->nd);
    for (int i = 0; i < o->modes; i++) {
        const mpc_io *mode = o->unstable + i * (2 + pulls + 2 * (ne + past)), *pull = mode + 2;
        const int turns = mode[0] != 0, by_moves = mode[1] != 0;
        mpc_io growth[2], most = 0;
        mpc_map(2, ne, pull + pulls, o->estimate, growth);
        mpc_add_mapped(2, past, pull + pulls + 2 * ne, o->history, growth);
        for (int j = 0; j < pulls; j++) {
            if (pull[j] == 0) continue;
            mpc_interval range = j >= o->nu ? mpc_load_range(o, d, j - o->nu)
                                 : by_moves ? mpc_move_range(p, o, j)
                                            : mpc_input_range(o, j);
            const mpc_io back = growth[0] > 0 ? -pull[j] : pull[j];
            if (turns) mpc_widen(&range, -range.high, -range.low);
            most += back * (back > 0 ? range.high : range.low);
        }
        if (most < 0 || growth[0] * growth[0] + growth[1] * growth[1] > most * most) return 1;
    }
    return 0;
}

#endif
