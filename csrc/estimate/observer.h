/* The step from measured outputs. */
#ifndef MPC_OBSERVER_H
#define MPC_OBSERVER_H

#include "../problem/setters.h"
#include "types.h"

/* Out: u (nu), which is the last input again if the step fails. Returns an mpc_status; or -1, having changed nothing,
 * if a signal is not finite. */
MPC_API int mpc_control(const mpc_problem *p, const mpc_observer *o, const mpc_signals *given, mpc_io *u);

#endif
