/* What generated firmware offers of a planner. */
#ifndef MPC_FIRMWARE_PLANNED_H
#define MPC_FIRMWARE_PLANNED_H

#include "../nonlinear/integrate.h"
#include "../nonlinear/steps.h"
#include "linear.h"

/* A planner and its block start as zeros, so that they take no flash. This lays them out at the first call. */
MPC_HELPER mpc_planner *nl_started(mpc_planner *p, const mpc_problem *problem, const mpc_planner_options *options,
                                   mpc_real *block, const mpc_functions *functions)
{
    if (!p->problem) {
        nl_start(p, problem, options, block);
        mpc_planner_use(p, functions);
    }
    return p;
}

/* As mpc_step. */
MPC_INLINE int nl_step(mpc_planner *p, const mpc_real *x0, mpc_real *u0)
{
    const mpc_status status = mpc_planner_solve(p, x0, u0);
    mpc_apply_input(p->problem, u0);
    p->problem->live->status = (int)status;
    p->problem->live->reportable = 1;
    return (int)status;
}

MPC_INLINE int nl_prepare(mpc_planner *p) { return mpc_planner_prepare(p).function < 0 ? 0 : MPC_NUMERICAL; }

/* Where the problem has changed, there is nothing to judge. */
MPC_HELPER mpc_quality nl_get_quality(mpc_planner *p)
{
    return p->problem->live->reportable ? mpc_planner_report(p, NULL, NULL, NULL) : p->quality;
}

MPC_INLINE int nl_put_max_iter(mpc_planner *p, int max_iter)
{
    if (max_iter < 1) return MPC_REFUSED;
    if (max_iter != p->options.max_iter) mpc_planner_outdate(p);
    p->options.max_iter = max_iter;
    return 0;
}

/* After a setter of the planner's own tables. */
MPC_INLINE int nl_note_change(const mpc_problem *problem, int has_changed, int dirty)
{
    if (has_changed) problem->live->dirty |= dirty;
    return problem->live->reportable = 0;
}

MPC_INLINE int nl_get_plan(const mpc_planner *p, mpc_real *x, mpc_real *u)
{
    if (!mpc_has_plan(p->problem)) return MPC_REFUSED;
    mpc_split_plan(nl_dims(p), nl_last_plan(p), x, u);
    return 0;
}

MPC_INLINE int nl_put_guess(mpc_planner *p, const mpc_real *x, const mpc_real *u)
{
    const mpc_dims n = nl_dims(p);
    if ((x && !mpc_io_all_finite(n.N * n.x, x)) || (u && !mpc_io_all_finite(n.all_inputs, u))) return MPC_REFUSED;
    mpc_planner_guess(p, x, u);
    return p->problem->live->reportable = 0;
}

/* Sets each of the `rows` of a table, from `stages` rows of `size` values. */
MPC_HELPER int nl_put_rows(const mpc_problem *problem, mpc_real *table, int rows, int size, const mpc_real *values,
                           int stages)
{
    if (!mpc_io_all_finite(stages * size, values)) return MPC_REFUSED;
    return nl_note_change(problem, mpc_replace_rows(rows, size, values, stages > 1 ? size : 0, table, size),
                          MPC_DIRTY_GRADIENT);
}

/* Likewise for weights (size, size), of which `room` takes one and a row. */
MPC_INLINE int nl_put_weight(const mpc_problem *problem, mpc_real *table, int rows, int size, const mpc_real *values,
                             int stages, mpc_real *room)
{
    const mpc_values weights = {.entries = values, .stages = stages};
    if (mpc_check_any(MPC_CHECK_WEIGHT, size, size, weights, room)) return MPC_REFUSED;
    return nl_put_rows(problem, table, rows, size * size, values, stages);
}

/* For Q, R or R_du, where the problem holds one stage in `shared`, and the planner each one's `diagonals`. */
MPC_HELPER int nl_put_diagonals(const mpc_problem *problem, mpc_real *shared, mpc_real *diagonals, int size,
                                const mpc_real *values, int stages)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(problem));
    const mpc_values weights = {.entries = values, .stages = stages};
    const mpc_storage storage = {.first = shared, .ld = size, .width = size, .stages = 1};
    if (mpc_check_any(MPC_CHECK_WEIGHT, size, size, weights, problem->room)) return MPC_REFUSED;
    for (int at = size * size; at < stages * size * size; at++)
        if (at % (size * size) % (size + 1) && values[at] != values[at - size * size]) return MPC_REFUSED;
    int changed = mpc_put_weights(&storage, weights);
    for (int k = 0; k < n.N; k++)
        changed |= mpc_replace_rows(size, 1, mpc_stage_of(weights, k, size * size), size + 1, diagonals + k * n.s, 1);
    return nl_note_change(problem, changed, MPC_BY_WEIGHT);
}

/* For a model whose constants each have a sign, and are never zero. */
MPC_INLINE int nl_put_constants(const mpc_problem *problem, mpc_real *table, int count, const mpc_real *values)
{
    for (int i = 0; i < count; i++)
        if (!(values[i] * table[i] > 0)) return MPC_REFUSED;
    return nl_put_rows(problem, table, 1, count, values, 1);
}

/* Sets the centres in a distance's table. */
MPC_INLINE int nl_put_centre(const mpc_problem *problem, mpc_real *table, const mpc_real *centre, int stages)
{
    const int count = (int)table[0];
    if (!mpc_io_all_finite(stages * count, centre)) return MPC_REFUSED;
    const int changed =
        mpc_replace_rows((int)table[1], count, centre, stages > 1 ? count : 0, table + 3 + count, count + 1);
    return nl_note_change(problem, changed, MPC_DIRTY_GRADIENT);
}

#endif
