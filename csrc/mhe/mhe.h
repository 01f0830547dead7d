/* The extended Kalman filter, and the moving-horizon estimator. docs/methods.md describes them.
 *
 *     each period:  mhe_step(e, y, u);  mhe_get_state(e, x);
 *
 * Generated firmware defines MHE_FIXED_SIZES, an initialiser of mhe_sizes, which makes every size a constant. */
#ifndef MPC_MHE_H
#define MPC_MHE_H

#include "types.h"

/* In: y (ny), where NaN is a reading that did not arrive; u (nu), which the first step does not read.
 * Returns an mpc_status, or MHE_INTERRUPTED; or MPC_REFUSED, having changed nothing, if y is infinite or u is not
 * finite. After any status but MPC_SOLVED the estimate is the filter's. It is always finite, and inside the bounds. */
MPC_API int mhe_step(const mhe_estimator *e, const mpc_io *y, const mpc_io *u);

/* Starts again from `start`. */
MPC_API void mhe_reset(const mhe_estimator *e);

/* Out: x (nx). */
MPC_API void mhe_get_state(const mhe_estimator *e, mpc_io *x);

/* Replaces the estimated entries in each row of p (rows, np). Returns whether any has changed. */
MPC_API int mhe_hand_parameters(const mhe_estimator *e, int rows, mpc_io *p);

/* Takes a reading, as mhe_step does. In: u_prev (nu), the solver's last input. Out: x (nx), the state that is predicted
 * for when its next takes effect. */
MPC_API int mhe_look_ahead(const mhe_feedback *f, const mpc_io *y, const mpc_io *u_prev, mpc_io *x);

#endif
