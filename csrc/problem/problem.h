/* A tracking problem, as fields.h states it. It fills in the stage QP of its solver, measured from the reference.
 * The model and the bounds go straight there. */
#ifndef MPC_PROBLEM_H
#define MPC_PROBLEM_H

#include "../include/mpc.h"
#include "../solver/solver.h"
#include "../stages/cones.h"
#include "decisions.h"

typedef struct {
    int dirty;       /* that has yet to go into the QP */
    int status;      /* of the last solve */
    char follows;    /* Qf follows the rest of the problem */
    char reportable; /* firmware's last plan is still that of the problem */
    char suspect;    /* there may have been an overflow since it was last prepared */
    char steady_c;   /* it is known to be the same at every stage */
} mpc_problem_live;

/* The arrays that fields live in take their lifetimes from those fields. */
/* clang-format off */
#define MPC_PROBLEM_ARRAYS(X, K) \
    X(mpc_problem_live, live,           1,                       1,                        MPC_WORKING | MPC_SEEDED) \
    K(mpc_index,        sizes,          shape.groups,            1,                        MPC_CONSTANT) \
    K(mpc_row,          row,            n.rows + shape.end_rows, 1,                        MPC_CONSTANT) \
    K(mpc_real,         c,              N * n.x,                 1,                        MPC_OPTIONAL) \
    K(mpc_real,         Q,              weights * n.x * n.x,     HAS(MODEL) || weighs,     MPC_CONSTANT) \
    K(mpc_real,         R,              weights * n.u * n.u,     HAS(MODEL) || weighs,     MPC_CONSTANT) \
    K(mpc_real,         R_du,           weights * n.u * n.u,     HAS(MODEL) || weighs,     MPC_CONSTANT) \
    K(mpc_real,         Qf,             n.sp * n.z,              HAS(MODEL),               MPC_CONSTANT) /* as the QP's terminal weight */ \
    K(mpc_real,         target,         n.trajectory,            1,                        MPC_CONSTANT) /* the reference, as a trajectory */ \
    X(mpc_real,         last_target,    n.trajectory,            may_slide,                MPC_WORKING) /* that the drift is for */ \
    K(mpc_real,         prices,         n.trajectory,            shape.prices,             MPC_CONSTANT) /* q and r, likewise */ \
    K(mpc_cost,         costs,          shape.costs,             1,                        MPC_CONSTANT) \
    K(mpc_real,         output_rows,    weights * n.sp * shape.outputs, 1,                 MPC_CONSTANT) /* (s, outputs) */ \
    K(mpc_real,         output_weights, weights * shape.outputs * shape.outputs, 1,        MPC_CONSTANT) /* a block for each cost */ \
    K(mpc_real,         output_targets, N * shape.outputs,       1,                        MPC_CONSTANT) \
    K(mpc_real,         counted,        weights * shape.costs,   1,                        MPC_CONSTANT) /* 1 where a cost is */ \
    X(mpc_real,         errors,         shape.outputs,           1,                        MPC_WORKING) \
    K(mpc_index,        peak_groups,    shape.peaks,             1,                        MPC_CONSTANT) \
    K(mpc_real,         end_outputs,    shape.end_outputs * (2 * n.sp + 1), 1,             MPC_CONSTANT) /* see hidden.c */ \
    K(mpc_real,         u_prev,         n.u,                     shape.rates || HAS(HOST), MPC_CONSTANT) \
    K(mpc_real,         rows,           (stated_sets + n.sets - N) * n.sp * n.rows, HAS(ROWS), MPC_CONSTANT) /* (s, rows), before any look ahead */ \
    K(mpc_real,         offset,         n.all_rows,              HAS(ROWS) || HAS(AFFINE_TERM), MPC_OPTIONAL) /* of each row's value */ \
    K(mpc_real,         softness,       n.all_rows,              HAS(PENALTIES),           MPC_CONSTANT) \
    K(mpc_real,         lifted,         N * shape.groups,        1,                        MPC_OPTIONAL) /* a group does not hold at that stage */ \
    K(mpc_real,         slope,          stated_sets * shape.cones, HAS(ROWS),              MPC_CONSTANT) \
    K(mpc_real,         shift,          n.all_rows,              1,                        MPC_OPTIONAL | MPC_DIRTY_SHIFT) /* offset, and what c adds */ \
    X(mpc_real,         start,          n.z,                     1,                        MPC_WORKING) /* z_0 of the last solve */ \
    X(mpc_io,           room,           (wider + 1) * wider,     HAS(WEIGHTS),             MPC_WORKING) /* this and the rest are scratch */ \
    X(mpc_real,         search,         3 * n.sp + 2 * n.rp + (n.u + 1) * n.u, HAS(INPUT_ROWS) || shape.peaks, MPC_WORKING) \
    X(mpc_real,         plan,           n.trajectory,            HAS(HOST),                MPC_WORKING) \
    X(mpc_real,         judging,        MPC_JUDGING_ROOM(n.trajectory, n.all_rows), HAS(HOST), MPC_WORKING) \
    X(mpc_real,         values,         n.all_rows,              HAS(HOST),                MPC_WORKING)
/* clang-format on */

struct mpc_problem {
    mpc_solver solver;
    mpc_decisions decisions;
    MPC_PROBLEM_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
    mpc_real *derived, *derived_end; /* where it can scrub: all the arrays of reals that state no part of the problem */
#ifndef MPC_FIXED_SHAPE
    int planned; /* as in mpc_layout */
#endif
};

MPC_INLINE const mpc_qp *mpc_qp_of(const mpc_problem *p) { return mpc_stages(&p->solver.iterate); }

/* The inputs that a caller sees. */
MPC_INLINE int mpc_stated_inputs(const mpc_problem *p) { return mpc_shape_of(mpc_qp_of(p)).nu; }

MPC_INLINE int mpc_can_scrub(void) { return MPC_HAS(HOST) || MPC_BATCHES; }
MPC_INLINE int mpc_is_suspect(const mpc_problem *p) { return mpc_can_scrub() && p->live->suspect; }
MPC_INLINE void mpc_suspect_if(const mpc_problem *p, int has_failed)
{
    if (mpc_can_scrub() && has_failed) p->live->suspect = 1;
}

/* Whether row i is a function of x_{k+1}. */
MPC_INLINE int mpc_looks_ahead(const mpc_problem *p, int i)
{
    return p->row[i].reads == MPC_STATE || p->row[i].reads == MPC_STATES;
}

/* The end rows too. */
MPC_INLINE int mpc_stated_rows(const mpc_problem *p)
{
    return mpc_shape_of(mpc_qp_of(p)).rows + mpc_shape_of(mpc_qp_of(p)).end_rows;
}

/* Row i of stage k, as stated. */
MPC_INLINE const mpc_real *mpc_stated_row(const mpc_problem *p, mpc_dims n, int k, int i)
{
    return mpc_at(p->rows, mpc_shape_of(mpc_qp_of(p)).varying_rows, k, n.sp * n.rows) + i * n.sp;
}

/* The rows that bound du, and then those that bound u, come before this one. */
MPC_INLINE int mpc_input_rows(const mpc_problem *p) { return mpc_qp_of(p)->groups[MPC_STATE_BOUNDS].first; }

MPC_INLINE int mpc_has_input_rows(const mpc_problem *p)
{
    return MPC_HAS(INPUT_ROWS) && mpc_shape_of(mpc_qp_of(p)).groups > MPC_FIRST_CONSTRAINT;
}

/* A hard cone takes its slope into its last row, which frees it of that row's units. One that may give way cannot, as
 * its violation is a distance in the units stated. */
MPC_INLINE int mpc_absorbs_slope(const mpc_problem *p, mpc_cone cone)
{
    return !cone.ball && mpc_first_cone(mpc_qp_of(p))[cone.next - 1].penalty == MPC_HARD;
}

MPC_INLINE mpc_real mpc_stated_slope(const mpc_problem *p, mpc_cone cone, int k)
{
    const mpc_shape shape = mpc_shape_of(mpc_qp_of(p));
    return mpc_at(p->slope, shape.varying_rows, k, shape.cones)[cone.next - 1];
}

/* The stage that an infinite tail is measured from. */
MPC_INLINE void mpc_last_reference(const mpc_problem *p, mpc_real *stage)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    mpc_copy(n.sp, p->target + (n.N - 1) * n.sp, stage);
    mpc_copy(n.z, p->target + n.N * n.sp, stage);
}

/* A radius of this or more is none. */
#define MPC_LARGEST_RADIUS MPC_BY_PRECISION(1e100, 1e15) /* a row's value is finite, and is squared */

/* ---- costs.c: each takes row k of the costs that look ahead, or of the others ---- */

/* W += their weight, as a matrix over a stage; or if they look ahead, over the states alone. */
MPC_API void mpc_add_cost_weights(const mpc_problem *p, int k, int ahead, mpc_real *W);

/* Returns their value at this stage, with its prices. Unless it is NULL, g += their gradient there. */
MPC_API mpc_real mpc_evaluate_costs(const mpc_problem *p, int k, int ahead, const mpc_real *stage, mpc_real *g);

/* Sets the QP's gradient, and its tail's. */
MPC_API void mpc_fill_gradient(const mpc_problem *p);

/* ---- hidden.c ---- */

/* W += the weight of stage k on the rest point. */
MPC_API void mpc_add_end_weights(const mpc_problem *p, int k, mpc_real *W);

/* Returns the end's cost at the reference. g += its gradient there, in the last stage. */
MPC_API mpc_real mpc_evaluate_end(const mpc_problem *p, mpc_real *g);

/* Sets each peak of stage k to the least that its rows allow. */
MPC_API void mpc_lower_peaks(const mpc_problem *p, int k, mpc_real *stage);

/* ---- rules.c ---- */

MPC_INLINE int mpc_rule_count(const mpc_problem *p) { return mpc_shape_of(mpc_qp_of(p)).rules; }

/* Whether the last solve's plan and quality are those that a search has kept, and not the iterate's. */
MPC_INLINE int mpc_has_searched(const mpc_problem *p) { return mpc_rule_count(p) && !p->decisions.live->is_busy; }

MPC_INLINE int mpc_is_decided_row(const mpc_problem *p, int i)
{
    for (int j = 0; j < mpc_stated_inputs(p) && mpc_rule_count(p); j++)
        if (p->decisions.rows[j] == i) return 1;
    return 0;
}

/* Whether some rule holds on row i at stage k. */
MPC_INLINE int mpc_is_ruled(const mpc_problem *p, int k, int i)
{
    for (int j = 0; j < mpc_stated_inputs(p); j++)
        if (p->decisions.rows[j] == i) return p->decisions.ruled[k * mpc_stated_inputs(p) + j];
    return 0;
}

/* Notes which of the plant's inputs u are on. Unless that is by a `step`, one that changes has been so for long. */
MPC_INLINE void mpc_count_runs(const mpc_problem *p, const mpc_io *u, int is_step)
{
    for (int j = 0; j < mpc_stated_inputs(p) && mpc_rule_count(p); j++) {
        const int sign = u[j] != 0 ? 1 : -1, length = sign * p->decisions.runs[j];
        if (is_step) p->decisions.runs[j] = (mpc_index)(sign * mpc_fewer(mpc_more(length, 0) + 1, MPC_LONG_RUN));
        else if (length <= 0) p->decisions.runs[j] = (mpc_index)(sign * MPC_LONG_RUN);
    }
}

/* Takes a copy of the decided rows' stated bounds; or puts that back. */
MPC_API void mpc_keep_bounds(const mpc_problem *p, int restores);

/* The values that an option of a switch or of levels leaves its input at stage k. */
MPC_API mpc_bounds mpc_option_values(const mpc_problem *p, const mpc_rule *rule, int k, int option);

/* Whether some of those lie within these bounds. */
MPC_API int mpc_is_within(const mpc_problem *p, int j, mpc_bounds values, mpc_bounds bounds);

/* Sets `open` and `bounds` for these ranges of options, and gives the QP those bounds. Returns the least that their
 * starts cost; or if they leave no plan, infinity. */
MPC_API mpc_real mpc_impose(const mpc_problem *p, const mpc_range *ranges);

/* The open option of a slot that is nearest to the inputs u (N, nu), and the next nearest. Returns how far those inputs
 * are from it, as a share of how far they could be. */
MPC_API mpc_real mpc_find_nearest(const mpc_problem *p, int slot, const mpc_real *u, mpc_range *nearest);

/* Imposes a single option on each slot, within `chosen` and near u. Returns as mpc_impose. */
MPC_API mpc_real mpc_round(const mpc_problem *p, const mpc_real *u);

/* ---- sphere.c ---- */

/* For a discrete problem: sets `guess` to the best plan that it finds. Returns whether there is no better. */
MPC_API int mpc_decode_sphere(const mpc_problem *p);

/* ---- search.c ---- */

/* As mpc_optimise. Whatever the status, and even if the problem is not `ready`, it keeps a plan that the rules
 * allow. */
MPC_API mpc_status mpc_search(const mpc_problem *p, int is_new_start, int recovers, int ready);

/* ---- fill.c ---- */

/* W (s, s) = the weights Q, R and R_du of stage k. */
MPC_API void mpc_tracking_weights(const mpc_problem *p, int k, mpc_real *W);

/* All of the stages' weights W, shaped like the QP's. */
MPC_API void mpc_fill_weights(const mpc_problem *p, mpc_real *W);

MPC_API void mpc_fill_slopes(const mpc_problem *p);

/* The rows that the QP does not call unchanged; and all that look ahead, if the model is new. */
MPC_API void mpc_fill_rows(const mpc_problem *p, int new_model);

/* out = add + what the affine term of the dynamics, with stages `stride` apart, adds to the rows that look ahead.
 * `add` may be NULL. */
MPC_API void mpc_shift_rows(const mpc_problem *p, const mpc_real *c, int stride, const mpc_real *add, mpc_real *out);

/* Where the plan is not kept: the vectors that a solve has used up. Then, in any build, the start. */
MPC_API void mpc_fill_start(const mpc_problem *p);

/* ---- report.c ---- */

/* Fills a trajectory with the last solve's plan. */
MPC_API void mpc_assemble_plan(const mpc_problem *p, mpc_real *plan);

/* The cost and the residuals of that plan, which is destroyed. Scratch: room, of this many reals. */
MPC_API mpc_quality mpc_judge_plan(const mpc_problem *p, mpc_real *plan, mpc_real *room);
#define MPC_JUDGING_ROOM(trajectory, all_rows) (2 * (trajectory) + (all_rows))

/* Copies a trajectory out. Out: x (horizon + 1, nx), u (horizon, nu); either may be NULL. */
MPC_API void mpc_split_plan(mpc_dims n, const mpc_real *plan, mpc_io *x, mpc_io *u);

/* Turns a row array of the QP's multipliers into those on the rows as stated, and copies it out: lambda (horizon,
 * rows). */
MPC_API void mpc_state_multipliers(const mpc_problem *p, mpc_real *multiplier, mpc_io *lambda);

/* ---- inputs.c ---- */

/* Replaces what is not finite in u_k (u) by its reference, or else by zero. Then clips it to the hard rate constraints
 * from u_prev, and then to the hard input bounds. */
MPC_API void mpc_clip_input(const mpc_problem *p, int k, const mpc_real *u_prev, mpc_real *u);

/* After that, moves it inside the hard rows, cones and balls that constrain the inputs alone, unless they conflict. */
MPC_API void mpc_constrain_input(const mpc_problem *p, int k, const mpc_real *u_prev, mpc_real *u);

/* Whichever of those an input of the last solve needs. In single precision, a solved plan's rounding can show. */
MPC_INLINE void mpc_make_safe(const mpc_problem *p, int k, const mpc_real *u_prev, mpc_real *u)
{
    if (mpc_has_input_rows(p) && (MPC_IS_SINGLE || p->live->status != MPC_SOLVED)) mpc_constrain_input(p, k, u_prev, u);
    else mpc_clip_input(p, k, u_prev, u);
}

#endif
