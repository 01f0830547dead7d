/* Linear model-predictive control. A problem comes from mpc_create in host/host.h, or is static in firmware.
 *
 *     if (!mpc_check_changes(p, changes, count)) mpc_put_changes(p, changes, count);
 *     each period:  mpc_solve(p, x0, u0);  mpc_remember_input(p, u0);
 *
 * docs/methods.md derives the algorithms, in the letters that the code uses. */
#ifndef MPC_H
#define MPC_H

#include "fields.h"

/* The checks of fields.h on their own, for `values` of this shape. Scratch, for a weight: room (width + 1, width). */
MPC_API mpc_refusal mpc_check_values(mpc_check check, int height, int width, mpc_values values, mpc_io *room);
MPC_API mpc_refusal mpc_check_order(int width, mpc_values lower, mpc_values upper);

/* Whether all of these changes are sound, and fit the layout. */
MPC_API mpc_refusal mpc_check_changes(const mpc_problem *p, const mpc_change *changes, int count);

/* Makes changes that fit. Each outdates only what depends on it, and nothing if the values are those already there.
 * Returns whether the factor is outdated. */
MPC_API int mpc_put_changes(const mpc_problem *p, const mpc_change *changes, int count);

/* Copies out every stage of one of the problem's own vectors, such as c or u_prev. */
MPC_API void mpc_get_vector(const mpc_problem *p, mpc_field field, mpc_io *values);

/* Redoes what changes have outdated. A solve does so too, but cannot say why it failed. */
MPC_API mpc_error mpc_prepare(const mpc_problem *p);

/* After mpc_prepare: does now what the first solve that meets a constraint would do. */
MPC_API void mpc_prepare_constraints(const mpc_problem *p);

/* Forgets the warm start. */
MPC_API void mpc_reset(const mpc_problem *p);

/* In: x0 (nx). Out: u0 (nu), finite and within the hard input constraints whatever the status.
 * After MPC_INFEASIBLE the plan is the least-violation one. After MPC_UNBOUNDED, u0 is as near its reference as may
 * be. */
MPC_API mpc_status mpc_solve(const mpc_problem *p, const mpc_io *x0, mpc_io *u0);

/* For the status and the multipliers alone: it stops where it fails. */
MPC_API mpc_status mpc_attempt(const mpc_problem *p, const mpc_io *x0);

/* After a step: sets u_prev, unchecked, and counts how long each input has been on or off. */
MPC_API void mpc_remember_input(const mpc_problem *p, const mpc_io *u);

/* The last solve's plan. Out: x (horizon + 1, nx), u (horizon, nu). Returns the iterations that it took. */
MPC_API int mpc_plan(const mpc_problem *p, mpc_io *x, mpc_io *u);

/* The same, with its cost and residuals. */
MPC_API mpc_quality mpc_report(const mpc_problem *p, mpc_io *x, mpc_io *u);

/* The last solve's multipliers, positive at an upper bound. Out: lambda (horizon, rows + end_rows).
 * After an mpc_attempt that is MPC_INFEASIBLE they only mark the rows that were active or violated when it stopped. */
MPC_API void mpc_multipliers(const mpc_problem *p, mpc_io *lambda);

/* After mpc_prepare: the policy u_k = -K_k z_k and the cost-to-go z' P_k z / 2, where z is x, followed by u_{k-1} if
 * there are rates. Out: K (horizon, nu, z), P (horizon + 1, z, z). */
MPC_API void mpc_policy(const mpc_problem *p, mpc_io *K, mpc_io *P);

/* Likewise the gradient that an infinite tail's cost has at the reference. Out: slope (z). */
MPC_API void mpc_tail_slope(const mpc_problem *p, mpc_io *slope);

#endif
