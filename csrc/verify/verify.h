/* The verifier, which alone says "solved", "infeasible" or "unbounded". It sees the stated problem, and what a method
 * has left: a plan with its multipliers, a certificate of conflict, or a ray. It knows nothing of how they were found.
 * The stated factor serves it only as a norm. */
#ifndef MPC_VERIFY_H
#define MPC_VERIFY_H

#include "../iterate/iterate.h"

/* ---- optimum.c ---- */

/* Whether the unconstrained optimum does. If not, it is the answer. */
MPC_API int mpc_violates_any(const mpc_iterate *s);

/* The verdict on what a method has left. MPC_NUMERICAL and MPC_FULL are none, so another method may try. A plan that is
 * `derived` has been worked out from its multipliers by the stated factor, which has passed its own test, and lies at
 * the centre of any proximal term. So it is stationary. Any other is checked for that, and is merged afterwards. */
MPC_API mpc_status mpc_verify(const mpc_iterate *s, mpc_outcome outcome, int derived);

/* Whether a merged plan keeps the hard constraints. */
MPC_API int mpc_is_feasible(const mpc_iterate *s);

/* The Lagrangian's gradient in the inverse Hessian's norm, as a share of the multipliers' part of it.
 * Scratch: room, of two trajectories. */
MPC_API mpc_real mpc_dual_residual(const mpc_iterate *s, mpc_real *room);

/* ---- conflict.c ---- */

/* Whether the direction nu, a row array, shows that the hard constraints conflict. Bends nu to one in which they are
 * bounded, and leaves the tolerance loose. Scratch: adjoint, w. */
MPC_API int mpc_proves_conflict(const mpc_iterate *s, mpc_real *nu, int is_elastic);

/* ---- unbounded.c ---- */

/* Whether the cost falls without end along the trajectory in adjoint, from any plan that keeps the constraints. For a
 * merged plan. Scratch: y. */
MPC_API int mpc_proves_unbounded(const mpc_iterate *s);

#endif
