/* The core: it takes a stage QP, and gives the optimum or says why there is none.
 *
 *     fill in the QP;  mpc_mark_dirty(solver, what has changed);
 *     mpc_refresh(solver);  set the QP's start;  mpc_optimise(solver, ...);  read the plan */
#ifndef MPC_SOLVER_H
#define MPC_SOLVER_H

#include "../include/fields.h"
#include "../methods/active_set.h"
#include "../methods/admm.h"
#include "../methods/interior.h"
#include "../methods/newton.h"

/* Which derived data are out of date. The methods' are left so until a solve meets a constraint. */
typedef struct {
    unsigned char factor, method;
} mpc_dirty_flags;

/* How far the search for the least-violation plan has come. */
typedef struct {
    char task;        /* the mpc_task at hand; MPC_AS_STATED before the search */
    char status;      /* as it stands */
    char is_feasible; /* the elastic plan keeps the constraints */
} mpc_recovery;

/* clang-format off */
#define MPC_SOLVER_ARRAYS(X, K) \
    X(mpc_recovery,    recovery,       1,                interior,                 MPC_WORKING) \
    X(mpc_barrier,     barrier,        1,                interior,                 MPC_WORKING) \
    X(mpc_dirty_flags, live,           1,                1,                        MPC_WORKING) \
    X(mpc_real,        proximal_basis, n.u + MPC_SPANS,  HAS(MODEL) && has_prices, MPC_WORKING) /* as they are now */ \
    X(mpc_real,        spare,          2 * n.trajectory, HAS(HOST),                MPC_WORKING) /* for derivatives */ \
    X(mpc_real,        centre,         n.trajectory,     HAS(PROXIMAL) && shape.methods != 1 << MPC_INTERIOR_POINT, MPC_WORKING) /* of the proximal term */
/* clang-format on */

typedef struct {
    mpc_iterate iterate;
    mpc_active_set active_set;
    mpc_admm admm;
    mpc_newton newton;
    mpc_interior interior;
    MPC_SOLVER_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
} mpc_solver;

/* ---- prepare.c ---- */

/* With no flags, it says that some bounds have changed. */
MPC_INLINE void mpc_mark_dirty(const mpc_solver *solver, int dirty)
{
    solver->live->factor |= (unsigned char)dirty;
    solver->iterate.live->paused = 0;
}

/* Redoes the factor and the feedforward, as far as they are dirty. */
MPC_API mpc_error mpc_refresh(const mpc_solver *solver);

/* For a caller that has changed the whole QP, and has factorised it with mpc_factorise_plainly. */
MPC_API void mpc_adopt_factor(const mpc_solver *solver);

/* Whether the proximal term can follow the prices and the constraints, which change without dirtying the factor. */
MPC_INLINE int mpc_can_reweigh_proximal(const mpc_iterate *s)
{
    return MPC_HAS(MODEL) && mpc_is_regularised(&s->factor) && mpc_has_prices(mpc_stages(s)) && !s->live->adopted;
}

/* Factorises again, if the proximal term that they call for is far from what it was. */
MPC_API mpc_error mpc_reweigh_proximal(const mpc_solver *solver);

typedef enum { MPC_ANY_ROW_SCALE, MPC_EXACT_ROW_SCALE, MPC_NATURAL_ROW_SCALE } mpc_row_scale_kind;

/* Redoes what the methods derive, likewise. */
MPC_API void mpc_refresh_constraints(const mpc_solver *solver, mpc_row_scale_kind wanted);

/* Proximal rounds creep where prices pull, and in single precision can come to rest short of the optimum. */
MPC_INLINE int mpc_rounds_are_slow(const mpc_iterate *s)
{
    return mpc_is_regularised(&s->factor) && (MPC_IS_SINGLE || mpc_has_prices(mpc_stages(s)));
}

/* Whether the interior-point method is the first that is worth a try. A weak factor leaves the rows all but
 * dependent. */
MPC_INLINE int mpc_starts_inside(const mpc_iterate *s)
{
    const mpc_shape shape = mpc_shape_of(mpc_stages(s));
    const int is_slow = mpc_is_weak(&s->factor) || mpc_rounds_are_slow(s);
    return mpc_lists(shape, MPC_INTERIOR_POINT) &&
           (shape.methods == 1 << MPC_INTERIOR_POINT || (is_slow && !shape.insists));
}

/* The interior-point method has no use for a free plan, and a regularised one is no answer. But firmware that is
 * stopped before any method needs it. */
MPC_INLINE int mpc_needs_free_plan(const mpc_iterate *s)
{
    return !(MPC_HAS(HOST) && mpc_is_regularised(&s->factor) && mpc_starts_inside(s));
}

/* ---- solve.c ---- */

/* Forgets the warm start, and the ranges of earlier solves too if it is to start `afresh`. */
MPC_API void mpc_forget(const mpc_solver *solver, int afresh);

/* From the QP's start, which says whether the guess is a step old. If it `recovers`, a conflict leaves the
 * least-violation plan; otherwise it leaves its certificate in lambda. A solve that the stop callback has cut short
 * goes on from where it was, if the start and the problem are the same. */
MPC_API mpc_status mpc_optimise(const mpc_solver *solver, int is_new_start, int recovers);

/* ---- proximal.c ---- */

MPC_API void mpc_start_rounds(const mpc_solver *solver);

/* Moves the proximal term's centre to the plan. Returns whether it was there already. */
MPC_API int mpc_recentre(const mpc_solver *solver);

/* Sets w to the feedforward for that centre. */
MPC_API void mpc_aim_at_centre(const mpc_solver *solver);

/* ---- solution.c: about the last solve, which ended with `status` ---- */

/* Fills a trajectory. Where the plan is not kept, the QP's vectors must have been filled in again. */
MPC_API void mpc_read_plan(const mpc_iterate *s, mpc_real *plan);

/* Fills a row array. */
MPC_API void mpc_read_multipliers(const mpc_iterate *s, mpc_status status, mpc_real *lambda);

/* For a plan's values y of the rows: returns the hard ones' largest violation, and adds the soft ones' cost. */
MPC_API mpc_real mpc_judge_constraints(const mpc_iterate *s, mpc_status status, const mpc_real *y, mpc_real *cost);

#endif
