/* A primal-dual interior-point method, with Mehrotra's predictor and corrector. It takes every kind of constraint and
 * any semidefinite cost. A step is one Riccati factorisation, and their count hardly depends on the problem.
 *
 * It iterates on the plan itself, which it keeps in `free`. Each side of a row has a slack t and a multiplier z, and
 * one with a price also has its violation e and the rest nu of that price. Their products are led to zero together. */
#ifndef MPC_INTERIOR_H
#define MPC_INTERIOR_H

#include "../linalg/udu.h"
#include "../verify/verify.h"

/* The length of what a cone of this many rows keeps at each stage; see interior_cones.c. */
MPC_INLINE int mpc_cone_room(int rows, int priced)
{
    return mpc_packed(rows) + rows + (1 + priced) * (6 * (rows + 1) + 1);
}

/* clang-format off */
#define MPC_INTERIOR_ARRAYS(X, K) \
    X(mpc_real, t,           2 * n.all_rows,      interior,                   MPC_WORKING) /* the lower sides, and then the upper */ \
    X(mpc_real, z,           2 * n.all_rows,      interior,                   MPC_WORKING) /* zero on a side that takes no part */ \
    X(mpc_real, e,           2 * n.all_rows,      interior && HAS(PRICED),    MPC_WORKING) \
    X(mpc_real, nu,          2 * n.all_rows,      interior && HAS(PRICED),    MPC_WORKING) \
    X(mpc_real, cones,       N * shape.cones * mpc_cone_room(shape.widest_cone, HAS(PRICED)), interior, MPC_WORKING) \
    X(mpc_real, gains,       shape.span * n.gain, interior,                   MPC_WORKING) /* of one span of stages */ \
    X(mpc_real, checkpoints, (N - 1) / fmax(shape.span, 1) * mpc_packed(n.z), interior && shape.span < N, MPC_WORKING) /* the cost-to-go where each span ends */ \
    X(mpc_real, P,           mpc_packed(n.z),     interior,                   MPC_WORKING) \
    X(mpc_real, W,           mpc_packed(n.s),     interior,                   MPC_WORKING) \
    X(mpc_real, T,           mpc_packed(n.s),     interior,                   MPC_WORKING) \
    X(mpc_real, w,           n.all_inputs,        interior,                   MPC_WORKING) /* the predictor's */ \
    X(mpc_real, costate,     n.zp,                interior && shape.span < N, MPC_WORKING) \
    X(mpc_real, curvature,   n.kinds,             interior,                   MPC_WORKING) /* of one stage */ \
    X(mpc_real, elasticity,  n.kinds,             interior && HAS(CONFLICTS), MPC_WORKING)
/* clang-format on */

typedef struct {
    MPC_INTERIOR_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
} mpc_interior;

/* The problems that it solves. The elastic one and then the relieved one define the least-violation plan. */
typedef enum {
    MPC_AS_STATED,
    MPC_ELASTIC,        /* the least squares of the hard constraints' violations, each over its largest row scale. Those
                         * on inputs hold. Where the rest conflict, its multipliers are the certificate */
    MPC_ALL_ELASTIC,    /* likewise where those on inputs conflict among themselves: only the inputs' bounds hold */
    MPC_RELIEVED,       /* the stated cost, with each constraint moved by that violation */
    MPC_NEARLY_FEASIBLE /* likewise, where those are so slight that the plan may pass for the stated optimum */
} mpc_task;

/* The passes over the constraints, in the order in which they come. Predictor and corrector each leave their multiplier
 * on the rows in y. The predictor's change of the rows is then in lambda, and the whole step's in y. */
typedef enum {
    MPC_PASS_GUESS,      /* puts each pair on the central path, near what lambda says of it */
    MPC_PASS_MEASURE,    /* sets the gap and the error, and the predictor's multiplier */
    MPC_PASS_PROBE,      /* sets the errors that the whole predictor would leave */
    MPC_PASS_PLACE,      /* puts each pair on the central path, near where that would */
    MPC_PASS_PREDICT,    /* sets the predictor's length and cross */
    MPC_PASS_CORRECT,    /* sets the corrector's multiplier */
    MPC_PASS_RATIO_TEST, /* sets the step's length */
    MPC_PASS_ADVANCE,    /* takes the step */
    MPC_PASS_REPORT      /* sets lambda */
} mpc_pass_kind;

/* How the steps have gone. */
typedef struct {
    mpc_real error, gap; /* before the last */
    mpc_real mark;       /* the error when there was last progress */
    mpc_real length;     /* of the last */
    mpc_real predictor;  /* the square of its predictor's size, as a share of the plan's */
    int steps;           /* so far; -1 until there is a first iterate */
    int idle;            /* long ones since there was progress */
    int blocked;         /* short ones, in all */
    char is_placed;      /* the iterate is inside the constraints, for Mehrotra's steps */
    char is_warm;        /* for a run that was stopped: what it had made of the guess */
} mpc_path;

/* One run. A distance d along a row counts as d / row_scale, and a multiplier z as z row_scale give: both are then
 * H-norms. */
typedef struct {
    mpc_task task;
    mpc_real give;
    mpc_real least_give;   /* see MPC_LEAST_GIVE */
    mpc_real multiplier;   /* the largest multiplier, as an H-norm */
    mpc_real primal, dual; /* the errors of a guess, as H-norms */
    mpc_real probed;       /* the larger of those, at the last probe */
    mpc_real scale;        /* of the plan, likewise */
    mpc_real shrunk;       /* the share of that which the plan has proved to have, or 1 */
    mpc_real size;         /* of the unconstrained optimum's violations, likewise */
    mpc_real farthest;     /* past which a bound counts for none, likewise */
    mpc_real aim, eta;     /* of a step: at each product, and the share of the residuals that it removes */
    mpc_real second;       /* the share of the predictor's second-order term that the corrector makes up for */
    mpc_real length;       /* of a step */
    mpc_real gap, pairs;   /* the sum of the products, and their count */
    mpc_real least_product;
    mpc_real lag;      /* the sum of the residuals times their multipliers */
    mpc_real cross;    /* the sum of the products of the predictor's changes */
    mpc_real error;    /* the largest in any condition on a constraint, as an H-norm */
    int certifies;     /* lambda is to be a certificate, which cancels only with its smallest entries */
    int is_singular;   /* to the usual Riccati step */
    int is_factorised; /* for this iterate, by a step that was then stopped */
    int span;          /* the one whose gains are at hand, or -1 */
    mpc_path path;
} mpc_barrier;

MPC_INLINE int mpc_is_elastic(const mpc_barrier *b) { return mpc_can_conflict() && b->task == MPC_ELASTIC; }
MPC_INLINE int mpc_counts_prices(const mpc_iterate *s, const mpc_barrier *b)
{
    return mpc_is_priced(mpc_stages(s)) && !mpc_is_elastic(b);
}

/* How far a multiplier z moves its own row, beyond the rounding of the largest one. */
MPC_INLINE mpc_vec mpc_pull(const mpc_barrier *b, mpc_vec z, mpc_vec row_scale)
{
    const mpc_vec h_norm = vec_mul(vec_mul(z, vec_all(b->give)), row_scale);
    return vec_mul(vec_sub(h_norm, vec_all(MPC_EPSILON * b->multiplier)), row_scale);
}

/* ---- interior.c ---- */

/* A run that has been stopped can be resumed, on the same barrier. */
MPC_API mpc_outcome mpc_run_interior(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, mpc_task task);

/* After the elastic problem, for those that follow it: sets last_lambda to its plan's violations, and a tolerance more,
 * which leaves some room inside the constraints. */
MPC_API void mpc_measure_relief(const mpc_iterate *s);

/* ---- interior_sides.c and interior_cones.c ---- */

MPC_API void mpc_visit_sides(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, mpc_pass_kind pass);
MPC_API void mpc_visit_cones(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, mpc_pass_kind pass);

/* Takes off most of what the two multipliers of a hard equality share, where their difference is lost in that. */
MPC_API void mpc_cancel_sides(const mpc_interior *m, const mpc_iterate *s, const mpc_barrier *b);

/* Each sets its rows' curvature at stage k. The second returns that stage's rows, with each cone's turned so that they
 * are independent. */
MPC_API void mpc_weigh_sides(const mpc_interior *m, const mpc_iterate *s, const mpc_barrier *b, int k);
MPC_API const mpc_real *mpc_weigh_cones(const mpc_interior *m, const mpc_iterate *s, int k);

/* ---- interior_factor.c. Each gives up once it is late. ---- */

/* The backward pass of a Newton step, for the gradient g, which may be NULL, and the multiplier in y. Out: w.
 * It factorises first, if the span is -1. */
MPC_API void mpc_sweep_back(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, const mpc_real *g,
                            mpc_real *w);

/* The forward pass. Out: the step in adjoint, and its rows in dy. */
MPC_API void mpc_sweep_forth(const mpc_interior *m, const mpc_iterate *s, mpc_barrier *b, const mpc_real *w,
                             mpc_real *dy);

#endif
