/* A problem in one block of the caller's memory, with sizes chosen at run time. No firmware has this.
 *
 *     mpc_problem *p = mpc_create(&layout, &settings, max_iter, <mpc_bytes(&layout) bytes>); */
#ifndef MPC_HOST_H
#define MPC_HOST_H

#include "../include/mpc.h"

/* The block's size. A double, so that an absurd shape cannot wrap around. It reads none of the layout's arrays. */
MPC_API double mpc_bytes(const mpc_layout *layout);

/* Lays out a problem with all data zero and no bounds. Copies its arguments. */
MPC_API mpc_problem *mpc_create(const mpc_layout *layout, const mpc_settings *settings, int max_iter, void *memory);

/* An independent copy of a problem, in another block of the same size, with no warm start. */
MPC_API mpc_problem *mpc_clone(const mpc_problem *p, void *memory);

/* Replaces the stop callback, of which a problem at first has none. */
MPC_API void mpc_set_stop(const mpc_problem *p, const mpc_stop *stop);

/* The next four are for a problem with rules. This is, for each input, the steps that it has been on; or, negative,
 * off. */
MPC_API mpc_index *mpc_runs(const mpc_problem *p);

/* During a search or after it. Out: the nodes that it has solved, its best cost, and its bound. */
MPC_API void mpc_get_progress(const mpc_problem *p, mpc_io *figures);

/* Has each search end MPC_FULL after so many nodes; or with zero, never. */
MPC_API void mpc_set_patience(const mpc_problem *p, int nodes);

/* After that, for a solve from the same start: inputs (horizon, nu) to try, or NULL, and a bound on the least cost. */
MPC_API void mpc_propose(const mpc_problem *p, const mpc_io *u, mpc_io bound);

/* After mpc_prepare_constraints, and at the price of many sweeps: speeds up a small problem's solves, until its model,
 * weights or rows change. */
MPC_API void mpc_tabulate_sweeps(const mpc_problem *p);

/* Likewise works out as many responses as the pool holds. Returns how much of it they take, or -1 if some are
 * missing. */
MPC_API int mpc_tabulate_responses(const mpc_problem *p);

/* Takes over the warm start of a problem with the same horizon and states, in which row i was old_row[i], or -1. */
MPC_API void mpc_inherit(const mpc_problem *p, const mpc_problem *old, const mpc_index *old_row);

/* For code generators: the arrays of a build with these features, and with this pool unless that is negative.
 * Those that it writes are MPC_WORKING. Returns how many there are, at most MPC_MOST_ARRAYS. */
MPC_API int mpc_describe(const mpc_problem *p, long features, const mpc_shape *other, mpc_array *arrays);

#endif
