/* Strictly convex quadratic programs in few variables:  minimise x'Px/2 + q'x  subject to  Ax <= b.
 * With small.c and ../config.h this stands alone, in either precision. */
#ifndef MPC_QP_SMALL_H
#define MPC_QP_SMALL_H

#include "../config.h"

#if defined(__cplusplus) && !defined(MPC_FIXED_SHAPE)
extern "C" {
#endif

typedef enum {
    MPC_SMALL_SOLVED,
    MPC_SMALL_INFEASIBLE, /* y >= 0 has A'y = 0 and b'y < 0 */
    MPC_SMALL_NUMERICAL,  /* overflow, or rounding too large to vouch for x */
    MPC_SMALL_INVALID     /* P is not symmetric and positive definite, or a number is not finite; b may be +inf */
} mpc_small_status;

/* The scratch that a solve needs, in reals and in ints. */
#define MPC_SMALL_REALS(n) ((n) * (2 * (n) + 7))
#define MPC_SMALL_INTS(n, m) ((m) + (n))

/* In:  P (n, n) and A (m, n), row-major; q (n), b (m).
 * Out: x (n), the multipliers y (m), and the cost, unless the data are invalid.
 * The same data always give the same bits. */
MPC_API mpc_small_status mpc_small_solve(int n, int m, const mpc_real *P, const mpc_real *q, const mpc_real *A,
                                         const mpc_real *b, mpc_real *x, mpc_real *y, mpc_real *cost, mpc_real *reals,
                                         int *ints);

#if defined(__cplusplus) && !defined(MPC_FIXED_SHAPE)
}
#endif

#endif
