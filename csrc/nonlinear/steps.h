/* What a planner holds, and the steps that its methods share, by the file that holds them.
 * Trajectories and row arrays are as in stages/qp.h. Blocks are N + 1 matrices (s, s), one for each stage. */
#ifndef MPC_NONLINEAR_STEPS_H
#define MPC_NONLINEAR_STEPS_H

#include "../problem/problem.h"
#include "../stages/products.h"
#include "planner.h"

#define NL_RESTARTS 3
#define NL_PAIRS 8 /* that L-BFGS remembers */

/* Multipliers mean little until steps are this small, so the curvature waits for that. */
#define NL_NEAR MPC_REAL(0.25)

/* Penalties, as multiples of a row's firmness. */
#define NL_TOP_PENALTY MPC_BY_PRECISION(1e10, 1e5)

/* A plan, with all that the functions' values say of it. */
typedef struct {
    mpc_real *plan;     /* trajectory */
    mpc_real *defect;   /* trajectory: f(x_k, u_k) - x_{k+1}, at stage k + 1 */
    mpc_real *gradient; /* trajectory, of the cost */
    mpc_real *y;        /* row array */
    mpc_real cost;      /* less the soft rows' */
    int evaluated;      /* all that goes with the plan, but for the gradient of any residual or cost */
} nl_point;

typedef enum {
    NL_VALUES,
    NL_SHEAR, /* and the gradient, with `shear` in place of new Jacobians */
    NL_JACOBIANS,
    NL_HESSIANS /* and the curvature, for the costates and multipliers */
} nl_depth;

/* The parts of an iteration of SQP. A solve can stop before any of them, and go on from there. */
typedef enum { NL_LINEARISE, NL_RELAX, NL_FACTORISE, NL_SOLVE, NL_TRY, NL_CORRECT, NL_SEARCH, NL_ENDED } nl_phase;

typedef struct {
    nl_phase phase;
    mpc_status status;      /* once it has ended */
    mpc_real penalty;       /* of the last elastic spell */
    mpc_real ratio;         /* of the last step to the one before */
    mpc_real length;        /* the share of the last step that was taken */
    mpc_real descent;       /* the rate at which the merit starts to fall along this one */
    mpc_real longest;       /* the share of it that is tried first */
    mpc_real least;         /* the smallest error so far */
    int steps;              /* that have been begun */
    int elastic;            /* steps into this spell, or 0 outside one */
    int flat, lost;         /* steps that have gained next to nothing, and that were lost in rounding */
    char chord, next_chord; /* this step, or the next, keeps the last factor */
    char at_rest, forgiven, has_last;
    char is_partial; /* `step` is that of a QP which was stopped */
    char ahead;      /* this step is linearised along the last plan, whose z_0 is only a forecast */
    char whole;      /* and is taken with no look at where it leads: the real-time iteration */
} nl_sqp_state;

typedef struct {
    mpc_status status;
    mpc_real cost, violation;
    int feasible;
} nl_outcome;

typedef enum { NL_DONE, NL_LEAVING, NL_RUNNING, NL_RESTARTING, NL_ESCAPING } nl_task;

/* How far a solve has come among its starts. */
typedef struct {
    nl_task task;
    nl_outcome best;
    mpc_fault fault; /* that goes with it */
    mpc_real error;  /* likewise, during an escape */
    int cold, attempts, escapes;
} nl_course;

enum { NL_GUESSED_X = 1, NL_GUESSED_U = 2 };

struct mpc_planner {
    const mpc_problem *problem;
    mpc_planner_options options;
    mpc_functions functions;
    nl_point now, trial;

    /* Trajectories. */
    mpc_real *step, *correction; /* a search goes along a step + a^2 correction */
    mpc_real *slope;             /* the merit's gradient, less the dynamics */
    mpc_real *costate;           /* the multipliers of the dynamics */
    mpc_real *shear;             /* what the Jacobians' change since the factor adds to the Lagrangian's gradient */
    mpc_real *best;              /* the plan to fall back on after a restart, or the one set `aside` */
    mpc_real *scratch;
    mpc_real *last_step; /* its inputs alone */

    /* Row arrays. */
    mpc_real *offset;     /* the rows' values that a step starts from */
    mpc_real *estimate;   /* the estimate that shifts a penalty's bounds */
    mpc_real *lambda;     /* the rows' multipliers at the plan, positive at an upper bound */
    mpc_real *firmness;   /* about the cost's curvature along each row */
    mpc_real *stiffening; /* what each row adds to the Hessian */
    mpc_real *dy, *best_lambda;

    mpc_real *tracking;  /* blocks: the weights on the error from the reference. Firmware holds the first alone */
    mpc_real *diagonal;  /* two stages: that of Gauss and Newton's weights, at the first stage and at the last */
    mpc_real *damper;    /* a stage: what the damping adds to each diagonal */
    mpc_real *row;       /* a stage of scratch, for composing */
    mpc_io *slopes;      /* the residuals' Jacobians at each stage */
    mpc_real *curvature; /* blocks: the second derivatives of the functions, weighted by their multipliers */

    mpc_real *defect_price, *row_price; /* of a unit of error in the merit, for each state and each enforced row */
    mpc_real *pairs;                    /* for L-BFGS */
    mpc_real *pull;                     /* the cost's slope in a function's values */
    mpc_io *argument, *value, *value_weights, *jacobian, *hessian, *spare;
    int *meshes; /* of the integrator, at each stage */

    mpc_real damping, least_damping; /* Levenberg-Marquardt, as a share of each variable's natural curvature */
    mpc_real trust;                  /* the share of `curvature` that the Hessian last bore; zero if there is none */
    mpc_real bend;                   /* more damping, with which all of it was convex */
    mpc_real stake;                  /* what an input's range is worth at a stage, where weights do not say */
    mpc_real leeway;                 /* the share of the cost by which a step may yet raise the merit */
    mpc_real error;                  /* the last step, as a share of the plan */
    mpc_real last_stake;             /* as the last solve left it */
    mpc_real blur;                   /* the largest noise of any function, as a share */
    mpc_real tol;                    /* the user's, or as much as that noise calls for */
    unsigned noise;
    int iterations, methods; /* the second as in mpc_quality, for all of its subproblems */
    int firm; /* this attempt is to stay near its first guess: the last plan, the caller's, or a way out of a stall */
    int warm; /* the plan and the multipliers are those of the last solve */
    int guessed;  /* parts of the plan that the caller gave */
    int exact;    /* every function knows its second derivatives */
    int uniform;  /* the tracking weights are the same at every stage */
    int stiffens; /* the curvature needs the active rows stiffened; 2 if that last did, on the firmness at hand */
    int refined;  /* a mesh has changed */
    int damped;   /* the damper is not zero */
    int rows_at;  /* the stage whose rows a composed QP holds, or -1 */
    mpc_fault fault;

    nl_course course;
    nl_sqp_state sqp;
    mpc_quality quality; /* of the last solve */
    char judged;         /* its cost and its violation are known */
    char aside;          /* its plan is in `best`, as `now` has other work */
    char paused;         /* it was stopped, so `best` is the plan to start from unless it goes on */
    char held_method;    /* then, the core's own note of a pause */
    char shifted;        /* `now` is one stage on already */
    char ready;          /* the work that was prepared or paused is still that of the problem */
};

MPC_INLINE const mpc_iterate *nl_iterate(const mpc_planner *p) { return &p->problem->solver.iterate; }
MPC_INLINE const mpc_factor *nl_factor(const mpc_planner *p) { return &nl_iterate(p)->factor; }
MPC_INLINE const mpc_qp *nl_qp(const mpc_planner *p) { return mpc_qp_of(p->problem); }
MPC_INLINE mpc_dims nl_dims(const mpc_planner *p) { return mpc_dims_of(nl_qp(p)); }
MPC_INLINE int nl_block(mpc_dims n) { return n.sp * n.s; }

/* The entry of a stage that a function's column stands for. */
MPC_INLINE int nl_entry(mpc_dims n, int column) { return column < n.x ? column : column + n.z - n.x; }

/* stage += share * a vector over a function's columns. */
MPC_INLINE void nl_add_columns(mpc_dims n, int columns, mpc_real share, const mpc_io *values, mpc_real *stage)
{
    const mpc_real *reals = (const mpc_real *)(const void *)values;
    if (MPC_BATCHES && !MPC_NARROWS) {
        mpc_axpy_exactly(n.x, share, reals, stage);
        mpc_axpy_exactly(columns - n.x, share, reals + n.x, stage + n.z);
        return;
    }
    for (int j = 0; j < n.x; j++) stage[j] += share * (mpc_real)values[j];
    for (int j = n.x; j < columns; j++) stage[j + n.z - n.x] += share * (mpc_real)values[j];
}

/* Stage k of the QP's weights, to be written. Stage N has only its columns for z. */
MPC_INLINE mpc_real *nl_weight(const mpc_planner *p, mpc_dims n, int k)
{
    return k < n.N ? nl_qp(p)->edit_W + k * nl_block(n) : nl_qp(p)->edit_terminal;
}

MPC_INLINE int nl_is_hosted(void) { return MPC_HAS(HOST); }
MPC_INLINE int nl_has_curvature(void) { return !mpc_is_composed(); }
MPC_INLINE mpc_real nl_blur(const mpc_planner *p) { return nl_is_hosted() ? p->blur : 0; }

/* Whether its method runs the model from x_0. Firmware has SQP alone. */
MPC_INLINE int nl_shoots(const mpc_planner *p) { return nl_is_hosted() && p->options.method != MPC_SQP; }

/* As mpc_is_late and mpc_was_late. */
MPC_INLINE int nl_is_late(const mpc_planner *p) { return mpc_is_late(nl_iterate(p)); }
MPC_INLINE int nl_was_late(const mpc_planner *p) { return mpc_was_late(nl_iterate(p)); }

/* The softness of a step's QP: 1 / penalty, and zero where a row is enforced. */
MPC_INLINE mpc_real *nl_give(const mpc_planner *p) { return nl_qp(p)->edit_softness; }

/* Row i of stage k as last linearised, and the stage that it reads. */
MPC_INLINE mpc_real *nl_row(const mpc_planner *p, mpc_dims n, int k, int i)
{
    return MPC_EDIT(p->problem, rows, mpc_stated_row(p->problem, n, k, i));
}
MPC_INLINE int nl_stage_read(const mpc_planner *p, int k, int i) { return k + mpc_looks_ahead(p->problem, i); }

MPC_INLINE int nl_is_function(const mpc_planner *p, int row)
{
    const mpc_function *f = p->functions.list, *end = f + p->functions.count;
    while (f < end && !(f->role == MPC_CONSTRAINT && row >= f->row && row < f->row + f->size)) f++;
    return f < end;
}

/* By how much `value` passes the bounds of entry i of a row array; negative below them. */
MPC_INLINE mpc_real nl_excess(const mpc_planner *p, int i, mpc_real value)
{
    return value - mpc_clip(value, nl_qp(p)->lower[i], nl_qp(p)->upper[i]);
}

MPC_INLINE int nl_has_terms(const mpc_planner *p) { return p->options.outputs || mpc_shape_of(nl_qp(p)).costs; }

/* Whether the cost is more than squares, or leaves an input out. Its curvature is then all that there is to go by. */
MPC_INLINE int nl_is_economic(const mpc_planner *p) { return p->stake > 0; }

MPC_INLINE int nl_is_spent(const mpc_planner *p)
{
    return p->iterations >= p->options.max_iter || mpc_is_told_to_stop(nl_iterate(p));
}

MPC_INLINE const mpc_real *nl_last_plan(const mpc_planner *p) { return p->aside ? p->best : p->now.plan; }

/* Makes the trial the plan. */
MPC_INLINE void nl_accept(mpc_planner *p)
{
    const nl_point last = p->now;
    p->now = p->trial;
    p->trial = last;
}

/* ---- memory.c ---- */

/* Starts a planner whose arrays are in `block`, which is all zeros. */
MPC_API void nl_start(mpc_planner *p, const mpc_problem *problem, const mpc_planner_options *options, mpc_real *block);

/* ---- cones.c ---- */

/* As nl_excess, where entry i is a cone's last: by how much that is too small for its head. Otherwise zero. */
MPC_API mpc_real nl_cone_excess(const mpc_planner *p, const mpc_real *y, int i);

/* Of either kind of row, for a row array. */
MPC_INLINE mpc_real nl_excess_in(const mpc_planner *p, const mpc_real *y, int i)
{
    return nl_excess(p, i, y[i]) + (mpc_has_cones(nl_iterate(p)) ? nl_cone_excess(p, y, i) : 0);
}

/* The cones' share of nl_row_merit, and of nl_assemble. */
MPC_API mpc_real nl_cone_merit(const mpc_planner *p, const mpc_real *y, const mpc_real *dy);
MPC_API void nl_stiffen_cones(mpc_planner *p, const mpc_real *stiffening);

/* Adds their own curvature to the QP's weights, for a model that holds the active ones as equalities. */
MPC_API void nl_bend_cones(mpc_planner *p);

/* ---- distance.c ---- */

/* As nl_call_functions, for one distance. */
MPC_API void nl_measure_distances(mpc_planner *p, const mpc_function *f, nl_point *point, nl_depth depth);

/* ---- functions.c. Each returns 0 if a function failed, and then sets the fault. ---- */

/* next = f(stage), with the input as the next u_{k-1}. Where it `refines`, the integrator may choose a finer mesh. */
MPC_API int nl_advance(mpc_planner *p, int k, const mpc_real *stage, mpc_real *next, int refines);

/* Adds the functions' shares to a point. Unless it was `simulated`, those include its defects. */
MPC_API int nl_call_functions(mpc_planner *p, nl_point *point, nl_depth depth, int simulated);

/* ---- point.c. Likewise. ---- */

/* The nearest whole number of turns. */
MPC_API mpc_real nl_turns(mpc_real angle);

/* Completes a point from its plan. */
MPC_API int nl_evaluate(mpc_planner *p, nl_point *point, nl_depth depth, int simulated);

/* Completes `now`, and puts its Jacobians into the QP. */
MPC_API int nl_linearise(mpc_planner *p, nl_depth depth);

/* Measures the noise of each black box at a stage. Returns whether there is far more than was known. */
MPC_API int nl_measure_noise(mpc_planner *p, int k);

/* ---- stage.c ---- */

/* Takes in what has been set in the problem since the last call. */
MPC_API void nl_read_changes(mpc_planner *p);

/* out = the tracking weights times the trajectory v */
MPC_API void nl_weigh(const mpc_planner *p, const mpc_real *v, mpc_real *out);

/* W = the stated weights of stage k, with Gauss and Newton's for the residuals; and with the damper, if it `damps`. */
MPC_API void nl_compose_weights(const mpc_planner *p, int k, int damps, mpc_real *W);

/* Those of a planner. */
MPC_API mpc_composer nl_composer(mpc_planner *p);

/* ---- quadratic.c ---- */

/* Puts into the QP, and factorises, the stated weights plus the damping, the stiffening, and as much of the curvature
 * as leaves them convex. Raises the damping if need be. Returns 0 if no damping is enough, or if it is late. */
MPC_API int nl_factorise(mpc_planner *p);

/* Puts into the QP those weights, with this share of the curvature. `stiffening` may be NULL. */
MPC_API void nl_assemble(mpc_planner *p, mpc_real trust, const mpc_real *stiffening);

/* Adds weight row row' to the QP's weights, at the stage that row i of stage k reads. */
MPC_API void nl_add_row_square(mpc_planner *p, int k, int i, const mpc_real *row, mpc_real weight);

/* Sets the diagonal, the factor's input_scale, and the stake. */
MPC_API void nl_measure_inputs(mpc_planner *p);

/* Sets firmness, and the solver's row scale. Destroys the factor. Returns as nl_factorise. */
MPC_API int nl_measure_firmness(mpc_planner *p);

/* Sets firmness, from that row scale. */
MPC_API void nl_read_firmness(mpc_planner *p);

/* After a search that went this share of the way, or 0. Returns 0 if the damping can rise no more. */
MPC_API int nl_adapt_damping(mpc_planner *p, mpc_real length);

/* dy = the rows' change over `step`, to first order; or with no `functions`, that of the linear rows alone. */
MPC_API void nl_row_changes(const mpc_planner *p, const mpc_real *step, int functions, mpc_real *dy);

/* g += the rows' gradients times lambda. */
MPC_API void nl_add_multipliers(const mpc_planner *p, mpc_real *g);

/* Turns g, a gradient with the states free, into the costates. Its inputs become those of the gradient with the
 * states eliminated: along the model alone, or `closed` by the factor's feedback, which keeps errors from growing. */
MPC_API void nl_find_costates(const mpc_planner *p, int closed, mpc_real *g);

/* ---- merit.c ---- */

/* The rows' share of the merit, at the values y + dy, where dy may be NULL. */
MPC_API mpc_real nl_row_merit(const mpc_planner *p, const mpc_real *y, const mpc_real *dy);
MPC_API mpc_real nl_defect_merit(const mpc_planner *p, const mpc_real *defect);

/* What rounding the plan and the functions' values could do to a merit of this size. */
MPC_API mpc_real nl_merit_rounding(const mpc_planner *p, mpc_real merit);

/* Sets the prices, for `step`. Returns the merit's fall over it, were all but the rows' penalties linear. */
MPC_API mpc_real nl_price_step(mpc_planner *p);

/* Sets `trial` to the point at this share of a step. Returns 0 if there is none. */
typedef int (*nl_mover)(mpc_planner *p, mpc_real length);

/* Backs off from the `longest` share of a step until the merit falls by enough of what is expected, given that it
 * starts to fall at the rate `descent`. Makes that point `now`, and returns its share of the step; or else 0, as it
 * does once it is late. */
MPC_API mpc_real nl_search(mpc_planner *p, nl_mover move, mpc_real descent, mpc_real longest, mpc_real shortest);
#define NL_SHORTEST MPC_REAL(1e-4)

/* ---- progress.c ---- */

MPC_API mpc_real nl_stated_cost(const mpc_planner *p, const nl_point *point);

/* Sets error, for a step whose square is `size` in the cost's units. Returns its ratio to the last. */
MPC_API mpc_real nl_measure_step(mpc_planner *p, mpc_real size);

/* The largest of the hard rows' `errors`, a row array, as a multiple of its tolerance. NULL stands for the
 * violations. */
MPC_API mpc_real nl_row_error(const mpc_planner *p, const mpc_real *errors);

/* Whether `now` keeps the model and the hard constraints, to the tolerance. */
MPC_API int nl_is_feasible(const mpc_planner *p);

/* The largest defect, or violation of a hard constraint. */
MPC_API mpc_real nl_largest_violation(const mpc_planner *p, const nl_point *point);

/* How a method ends when no step will do: by a function's fault or a hard constraint, if one was in the way. */
MPC_API mpc_status nl_stall(const mpc_planner *p);

/* Whether steps that shrink by this ratio call for the curvature, or for a fresh one. */
MPC_API int nl_wants_curvature(const mpc_planner *p, mpc_real ratio);

/* ---- guess.c. Each sets the plan of `now`, and returns 0 if a function failed. ---- */

/* From the caller's guess, the last plan, or nothing. A plan that is taken `ahead` of the state keeps its own z_0. */
MPC_API int nl_begin(mpc_planner *p, int ahead);

/* Moves the last plan one stage on, unless that has been done. */
MPC_API void nl_shift(mpc_planner *p);

/* Makes the plan of a stopped solve the last plan. */
MPC_API void nl_give_up(mpc_planner *p);

/* Turns the plan's angles to meet the problem's start, where they may have wrapped. */
MPC_API void nl_follow_angles(mpc_planner *p);

/* From nothing, with more noise at each restart. */
MPC_API int nl_begin_afresh(mpc_planner *p, int restart);

/* An input's bounds at the first stage. Returns half the room between them, unless that is more than it is likely to
 * need. */
MPC_API mpc_real nl_input_range(const mpc_planner *p, int j, mpc_real *lower, mpc_real *upper);

/* Clips the inputs of a trajectory, stage by stage. */
MPC_API void nl_clip_inputs(const mpc_planner *p, mpc_real *plan);

/* ---- escape.c ---- */

/* If a cold start is where slopes vanish or jump, sets `now` to a bolder one. Returns 0 if a function asked to stop. */
MPC_API int nl_leave_flat_start(mpc_planner *p);

/* Where slopes vanish, a plan can be stationary and far from any optimum. If this one seems so, it is kept in `best`,
 * `now` is set to another start, and this returns 1. */
MPC_API int nl_escape(mpc_planner *p, int cold);

/* ---- subproblem.c: the stage QP of a step of SQP ---- */

/* Sets the give, for this penalty or with zero for none. */
MPC_API void nl_relax(mpc_planner *p, mpc_real penalty);

/* Each completes the QP, on its factor: for a step, on a new one or as a `chord` on the last; for that step with the
 * rows that hold to the tolerance moved to hold exactly, if there are any; and for its second-order correction. */
MPC_API void nl_pose_step(mpc_planner *p, int chord);
MPC_API int nl_pose_forgiven(mpc_planner *p);
MPC_API void nl_pose_correction(mpc_planner *p);

/* Out: step. After MPC_TIME_LIMIT, another call goes on from there. */
MPC_API mpc_status nl_solve_subproblem(mpc_planner *p, mpc_real *step);

/* Sets lambda, as far as the core has found it. */
MPC_API void nl_read_multipliers(mpc_planner *p);

/* For a solved step, sets lambda, dy, slope and costate. Returns its square, in the cost's units. */
MPC_API mpc_real nl_read_step(mpc_planner *p, int chord);

/* ---- The methods. Each improves `now`. ---- */

MPC_API void nl_start_sqp(mpc_planner *p, int ahead);

/* Goes on until it comes to the phase `until`, or ends. Short of its end it returns MPC_TIME_LIMIT. */
MPC_API mpc_status nl_sqp(mpc_planner *p, nl_phase until);

MPC_API mpc_status nl_lagrangian(mpc_planner *p);

/* The inner steps of nl_lagrangian, from the slope and the factor. Each returns the rate of descent along the step
 * that its mover takes. `count` is the number of steps since the merit last changed. */
MPC_API mpc_real nl_ilqr_direction(mpc_planner *p);
MPC_API int nl_ilqr_move(mpc_planner *p, mpc_real length);
MPC_API mpc_real nl_lbfgs_direction(mpc_planner *p, int count);
MPC_API int nl_lbfgs_move(mpc_planner *p, mpc_real length);

#endif
