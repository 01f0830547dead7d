/* The core: it takes a stage QP, and gives the optimum or says why there is none.
 *
 *     fill in the QP;  mpc_announce(solver, what has changed);
 *     mpc_refresh(solver);  set the QP's start;  mpc_optimise(solver, occasion);  read the plan */
#ifndef MPC_SOLVER_H
#define MPC_SOLVER_H

#include "../include/fields.h"
#include "../methods/active_set.h"
#include "../methods/admm.h"
#include "../methods/interior.h"
#include "../methods/newton.h"

/* The news that each part has yet to act on. The method waits for a solve that meets a limit. */
typedef struct {
    unsigned char factor, method;
    char handed_over; /* to Newton's method, for the rest of this solve */
    char misled;      /* by its guess, so that this solve is unfinished */
} mpc_backlog;

/* clang-format off */
#define MPC_SOLVER_ARRAYS(X, K) \
    X(mpc_backlog, live,   1,            1,            MPC_WORKING) \
    X(mpc_real, centre,    n.trajectory, HAS(DAMPING), MPC_WORKING) /* of the damping */ \
    X(mpc_real, last_plan, n.trajectory, HAS(DAMPING), MPC_WORKING) /* the one that set the centre */ \
    X(mpc_real, ray,       n.trajectory + MPC_STAKES, HAS(DAMPING) && has_prices, MPC_WORKING) /* from the one before */
/* clang-format on */

typedef struct {
    mpc_iterate iterate;
    mpc_active_set active_set;
    mpc_admm admm;
    mpc_newton newton;
    mpc_interior interior;
    MPC_SOLVER_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
} mpc_solver;

MPC_INLINE int mpc_can_scout(void) { return MPC_HAS(SCOUTING); }

/* ---- prepare.c ---- */

MPC_INLINE void mpc_announce(const mpc_solver *solver, int news) { solver->live->factor |= (unsigned char)news; }

/* Redoes the factor and the feedforward, as far as the news has outdated them. */
MPC_API mpc_error mpc_refresh(const mpc_solver *solver);

/* For a caller that has changed the whole QP, and has factorised it with mpc_factorise_plainly. */
MPC_API void mpc_adopt_factor(const mpc_solver *solver);

/* Whether the damping can follow the prices and the limits, which change with no news for the factor. */
MPC_INLINE int mpc_can_redamp(const mpc_iterate *s)
{
    return MPC_HAS(MODEL) && MPC_HAS(DAMPING) && mpc_has_prices(mpc_stages(s)) && !s->live->adopted;
}

/* Factorises again, if the damping that they call for under this boost is far from what it was. */
MPC_API mpc_error mpc_redamp(const mpc_solver *solver, int boost);

/* Redoes what the methods derive, likewise. The reach may stay rough, unless it must be `exact`. */
MPC_API void mpc_refresh_limits(const mpc_solver *solver, int exact);

/* ---- solve.c ---- */

/* Forgets the warm start, and the scales of earlier solves too if it is to start `afresh`. */
MPC_API void mpc_forget(const mpc_solver *solver, int afresh);

typedef enum {
    MPC_SAME_START,
    MPC_NEW_START,
    MPC_AFTER_FAILURE /* for the least-breach plan, with the iterations that the failed solve has left */
} mpc_occasion;

MPC_API mpc_status mpc_optimise(const mpc_solver *solver, mpc_occasion occasion);

/* Whether a solve that has ended so is to be followed by that. ADMM has no way to let limits yield. */
MPC_INLINE int mpc_can_recover(const mpc_iterate *s, mpc_status status)
{
    const int failed = status == MPC_INFEASIBLE || (status == MPC_NUMERICAL && s->live->limited);
    return failed && (!mpc_uses_admm(s) || mpc_can_refactorise()) && !mpc_is_spent(s);
}

/* ---- bounds.c ---- */

/* Whether the unconstrained optimum does. */
MPC_API int mpc_breaks_a_limit(const mpc_iterate *s);

/* Sets low and high. Returns whether a limit that no input can affect may be broken. */
MPC_API int mpc_bound_move(const mpc_iterate *s);

/* Lifts those limits. Returns 0 if a hard one is missed by more than rounding. */
MPC_API int mpc_excuse_stuck_rows(const mpc_iterate *s);

/* ---- centring.c ---- */

typedef struct {
    mpc_real change; /* of the centre, last time; start from infinity */
    mpc_real size;   /* the plan's largest so far */
    int run;         /* slow moves in a row */
    int rounds;
} mpc_centring;

/* Returns whether the plan is at the damping's centre. If not, moves the centre. */
MPC_API int mpc_recentre(const mpc_solver *solver, mpc_centring *centring);

/* Sets w to the feedforward for that centre. */
MPC_API void mpc_aim_at_centre(const mpc_solver *solver);

/* Whether the centre is slow, and less damping would leave the plan enough digits. */
MPC_API int mpc_is_overdamped(const mpc_solver *solver, const mpc_centring *centring);

/* ---- anchor.c ---- */

/* Whether the plan is small beside the move that made it. */
MPC_API int mpc_is_blurred(const mpc_iterate *s);

/* Makes `plan`, or with NULL the one in hand, the origin of the move. It leaves y_free and the bounds out of date. */
MPC_API void mpc_anchor(const mpc_solver *solver, const mpc_real *plan);

/* ---- unbounded.c ---- */

/* Whether the cost falls without end along the centre's last move. Scratch: adjoint, low. */
MPC_API int mpc_is_unbounded(const mpc_solver *solver);

/* ---- verdict.c ---- */

/* The last word on a plan that a method calls solved. */
MPC_API mpc_status mpc_vouch(const mpc_iterate *s);

/* ---- solution.c: about the last solve, which ended with `status` ---- */

/* Fills a trajectory. Where the plan is not kept, the QP's vectors must have been filled in again. */
MPC_API void mpc_read_plan(const mpc_iterate *s, mpc_real *plan);

/* Fills a row array. */
MPC_API void mpc_read_multipliers(const mpc_iterate *s, mpc_status status, mpc_real *lambda);

/* For a plan's values y of the rows: returns the hard ones' largest breach, and adds the soft ones' cost. */
MPC_API mpc_real mpc_judge_limits(const mpc_iterate *s, mpc_status status, const mpc_real *y, mpc_real *cost);

/* Where a limit was in the way: the Lagrangian's gradient in the inverse Hessian's norm, as a share of the effort. */
MPC_API mpc_real mpc_dual_residual(const mpc_solver *solver);

#endif
