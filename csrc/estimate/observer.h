/* The step from measured outputs. */
#ifndef MPC_OBSERVER_H
#define MPC_OBSERVER_H

#include "../problem/setters.h"
#include "types.h"

/* out += M x, for M (rows, cols). */
MPC_HELPER void mpc_add_mapped(int rows, int cols, const mpc_io *M, const mpc_io *x, mpc_io *out)
{
    for (int j = 0; j < cols; j++, M += rows) {
        const mpc_io entry = x[j];
        for (int i = 0; i < rows; i++) out[i] += M[i] * entry;
    }
}

MPC_HELPER void mpc_map(int rows, int cols, const mpc_io *M, const mpc_io *x, mpc_io *out)
{
    for (int i = 0; i < rows; i++) out[i] = 0;
    mpc_add_mapped(rows, cols, M, x, out);
}

/* out = a - b, where b may be NULL. */
MPC_HELPER void mpc_subtract(int count, const mpc_io *a, const mpc_io *b, mpc_io *out)
{
    for (int i = 0; i < count; i++) out[i] = b ? a[i] - b[i] : a[i];
}

/* The last row holds from then on. */
MPC_INLINE const mpc_io *mpc_row_at(mpc_values values, int k, int size)
{
    return values.entries + mpc_fewer(k, values.stages - 1) * size;
}

/* ---- aim.c ---- */

/* The taps at `time` steps from now, with u held as it is and d as it is previewed. */
MPC_API void mpc_read_taps(const mpc_observer *o, mpc_taps taps, mpc_values d, int time, mpc_io *out);

/* The estimate one step on from `time`. Scratch: operands (e, taps). */
MPC_API void mpc_predict(const mpc_observer *o, mpc_values d, int time, const mpc_io *e, mpc_io *operands, mpc_io *out);

/* Sets the problem's c and x_ref. Returns its start, which lies in the scratch. */
MPC_API const mpc_io *mpc_aim(const mpc_problem *p, const mpc_observer *o, const mpc_signals *given);

/* ---- observer.c ---- */

/* The system's state. Each returns 0; or -1, if there is no estimate to get or x is not finite. */
MPC_API int mpc_get_estimate(const mpc_observer *o, mpc_io *x);
MPC_API int mpc_set_estimate(const mpc_observer *o, const mpc_io *x);

/* Out: u (nu), which is the last input again if the step fails. Returns an mpc_status; or -1, having changed nothing,
 * if a signal is not finite. Where there is a covariance, a reading that is NaN is missing. A plant that its
 * inputs can no longer hold is infeasible, though it has a plan. */
MPC_API int mpc_control(const mpc_problem *p, const mpc_observer *o, const mpc_signals *given, mpc_io *u);

#endif
