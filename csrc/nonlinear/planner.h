/* Nonlinear model-predictive control. A planner takes the cost and the constraints from a `planned` problem, and fills
 * in the stage QP of its solver for each step. The layout has a gradient, and a matrix for each stage: of the model, of
 * the weights and of any rows. It uses the active set, with no cones. The planner writes the model, and the rows that
 * stand for functions.
 *
 *     mpc_planner *p = mpc_planner_create(problem, &options, <mpc_planner_bytes(&shape, &options) bytes>);
 *     mpc_planner_use(p, &functions);
 *     each period:  mpc_planner_solve(p, x0, u0);  apply u0;  mpc_planner_prepare(p);
 *
 * docs/nonlinear.md describes the methods. */
#ifndef MPC_PLANNER_H
#define MPC_PLANNER_H

#include <stddef.h>

#include "types.h"

MPC_API size_t mpc_planner_bytes(const mpc_shape *shape, const mpc_planner_options *options);

/* The block must be aligned as malloc's are. */
MPC_API mpc_planner *mpc_planner_create(const mpc_problem *problem, const mpc_planner_options *options, void *memory);

/* For callers that hold the planner apart from its arrays, which take this many reals. */
MPC_API size_t mpc_planner_length(const mpc_shape *shape, const mpc_planner_options *options);

/* The arrays are not copied. */
MPC_API void mpc_planner_use(mpc_planner *p, const mpc_functions *functions);

/* After a change in those arrays, such as the parameters. */
MPC_API void mpc_planner_outdate(mpc_planner *p);

/* Forgets the warm start. */
MPC_API void mpc_planner_reset(mpc_planner *p);

/* Where the next solve starts. In: x (horizon, nx) from x_1 on, and u (horizon, nu); either may be NULL. */
MPC_API void mpc_planner_guess(mpc_planner *p, const mpc_io *x, const mpc_io *u);

/* Takes over the warm start of a planner with the same horizon, states and inputs, but for its multipliers. */
MPC_API void mpc_planner_inherit(mpc_planner *p, const mpc_planner *from);

/* Moves the plan one stage on, and does all of the next solve that needs no state. Returns what kept it from that. */
MPC_API mpc_fault mpc_planner_prepare(mpc_planner *p);

/* As mpc_solve and mpc_report. The second calls the functions, if the solve has left its plan unjudged. */
MPC_API mpc_status mpc_planner_solve(mpc_planner *p, const mpc_io *x0, mpc_io *u0);
MPC_API mpc_quality mpc_planner_report(mpc_planner *p, mpc_io *x, mpc_io *u, mpc_fault *fault);

/* As mpc_multipliers. */
MPC_API void mpc_planner_multipliers(const mpc_planner *p, mpc_io *lambda);

/* After a solve by SQP, as mpc_gains. Returns 0 if there are none. */
MPC_API int mpc_planner_gains(mpc_planner *p, mpc_io *K);

#endif
