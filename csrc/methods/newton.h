/* Newton's method on the augmented Lagrangian. */
#ifndef MPC_NEWTON_H
#define MPC_NEWTON_H

#include "../iterate/penalty.h"

/* Costs-to-go that are kept along the horizon, for a factorisation to start from. Plain builds spare the memory. */
#define MPC_CHECKPOINTS (mpc_has_room_for_tables() ? 20 : 0)

/* What a run that is stopped needs, to go on. */
typedef struct {
    mpc_real last_violation; /* when the multipliers last moved */
    int steps;               /* -1 until it has a first iterate */
} mpc_newton_run;

/* clang-format off */
#define MPC_NEWTON_ARRAYS(X, K) \
    X(mpc_newton_run, run,             1,            newton, MPC_WORKING) \
    X(char,           refactorised,    1,            newton, MPC_WORKING) /* `adapted` is that of factored_curvature and _normal */ \
    X(mpc_real,       curvature,       n.all_rows,   newton, MPC_WORKING) \
    X(mpc_real,       normal,          n.all_rows,   newton, MPC_WORKING) \
    X(mpc_real,       factored_curvature, n.all_rows, newton, MPC_WORKING) \
    X(mpc_real,       factored_normal, n.all_rows,   newton, MPC_WORKING) \
    X(mpc_real,       checkpoints,     fmin(MPC_CHECKPOINTS, N - 1) * n.sp * n.z, n.rows && newton && HAS(TABLES), MPC_WORKING) \
    X(mpc_real,       trial,           n.all_rows,   newton, MPC_WORKING) \
    X(mpc_real,       bend,            n.all_rows,   newton, MPC_WORKING) \
    X(mpc_real,       step,            n.trajectory, newton, MPC_WORKING) \
    X(mpc_real,       gradient,        n.trajectory, newton, MPC_WORKING)
/* clang-format on */

typedef struct {
    mpc_splitting split;
    MPC_NEWTON_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
} mpc_newton;

/* After a change of the factor or of a row, or after another method has used the splitting's memory. */
MPC_INLINE void mpc_forget_newton(const mpc_newton *m)
{
    if (m->refactorised) *m->refactorised = 0;
}

/* It stalls where constraints conflict, or once it has cost about as much as the interior-point method would. */
MPC_API mpc_outcome mpc_run_newton(const mpc_newton *m, const mpc_iterate *s);

/* Factorises into `adapted`, for the Omega of curvature and normal. Keeps the last stages, if they have not changed.
 * Returns 0 if it is late. */
MPC_API int mpc_refactorise(const mpc_newton *m, const mpc_iterate *s);

#endif
