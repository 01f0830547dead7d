/* Calls the model and the limits' functions along a plan. */
#include "differences.h"
#include "steps.h"

#define NL_SECOND_DIFFERENCE ((mpc_io)MPC_BY_PRECISION(1e-4, 3e-3))

static int nl_looks_ahead(const mpc_planner *p, const mpc_function *f)
{
    return f->row >= 0 && mpc_looks_ahead(p->problem, f->row);
}

static int nl_columns(const mpc_planner *p, const mpc_function *f)
{
    const mpc_dims n = nl_dims(p);
    return nl_looks_ahead(p, f) ? n.x : n.x + n.u;
}

/* The entry of a stage that a function's column stands for. */
MPC_INLINE int nl_entry(mpc_dims n, int column) { return column < n.x ? column : column + n.z - n.x; }

/* In: stage k of a plan, with the one after it for a function that looks ahead. */
static void nl_set_argument(mpc_planner *p, const mpc_function *f, const mpc_real *stage)
{
    const mpc_dims n = nl_dims(p);
    if (nl_looks_ahead(p, f)) stage += n.sp;
    for (int i = 0; i < n.x; i++) p->argument[i] = (mpc_io)stage[i];
    for (int j = 0; j < n.u; j++) p->argument[n.x + j] = (mpc_io)stage[n.z + j];
}

static int nl_is_finite(int count, const mpc_io *values)
{
    for (int i = 0; i < count; i++)
        if (!mpc_is_finite((mpc_real)values[i])) return 0;
    return 1;
}

/* Sets value, and jacobian if it is wanted, at the argument. */
static int nl_call(mpc_planner *p, const mpc_function *f, int k, int wants_jacobian)
{
    const mpc_dims n = nl_dims(p);
    const int columns = nl_columns(p, f), entry = k * n.rp + f->row;
    mpc_io *jacobian = wants_jacobian ? p->jacobian : NULL;
    int stop = 0;
    if (f->call) {
        stop = mpc_differentiate(f, n.x, columns, p->argument, p->value, jacobian, p->spare);
    } else {
        const int tilt = jacobian && p->iterations == 0 && p->now.y[entry] < nl_qp(p)->lower[entry];
        nl_distance((const mpc_io *)f->context, k, tilt, columns, p->argument, p->value, jacobian);
    }
    if (!stop && nl_is_finite(f->size, p->value) && (!jacobian || nl_is_finite(f->size * columns, jacobian))) return 1;
    p->fault.function = (int)(f - p->functions);
    p->fault.stage = k + nl_looks_ahead(p, f);
    p->fault.stopped = stop;
    return 0;
}

MPC_API int nl_advance(mpc_planner *p, int k, const mpc_real *stage, mpc_real *next)
{
    const mpc_dims n = nl_dims(p);
    nl_set_argument(p, p->functions, stage);
    if (!nl_is_finite(n.x + n.u, p->argument) || !nl_call(p, p->functions, k, 0)) return 0;
    for (int i = 0; i < n.x; i++) next[i] = (mpc_real)p->value[i];
    for (int j = 0; j < n.z - n.x; j++) next[n.x + j] = stage[n.z + j];
    return 1;
}

/* Sets the cost and its gradient. */
static void nl_price_plan(mpc_planner *p, nl_point *point)
{
    const mpc_dims n = nl_dims(p);
    const mpc_real *target = p->problem->target;
    mpc_real *error = p->scratch;
    for (int i = 0; i < n.trajectory; i++) error[i] = point->plan[i] - target[i];
    for (int at = 0; at < n.N * n.sp; at += n.sp) /* with u_ref_k taken from both, du is the errors' difference */
        for (int j = 0; j < n.z - n.x; j++) error[at + n.x + j] = point->plan[at + n.x + j] - target[at + n.z + j];
    mpc_zero(n.x, error); /* x_0 costs nothing */
    mpc_hessian_times(nl_qp(p), p->weights, error, point->gradient);
    point->cost = mpc_dot(n.trajectory, error, point->gradient) / 2;
}

MPC_API int nl_evaluate(mpc_planner *p, nl_point *point, int simulated)
{
    const mpc_dims n = nl_dims(p);
    if (simulated) mpc_zero(n.trajectory, point->defect);
    for (int k = 0; k < n.N && !simulated; k++) {
        mpc_real *stage = point->plan + k * n.sp, *defect = point->defect + (k + 1) * n.sp;
        if (!nl_advance(p, k, stage, defect)) return 0;
        for (int i = 0; i < n.x; i++) defect[i] -= stage[n.sp + i];
        for (int i = n.x; i < n.z; i++) {
            stage[n.sp + i] = defect[i];
            defect[i] = 0;
        }
    }
    nl_row_changes(p, point->plan, point->y); /* which is right for the linear rows */
    for (const mpc_function *f = p->functions + 1; f < p->functions + p->function_count; f++) {
        for (int k = 0; k < n.N; k++) {
            nl_set_argument(p, f, point->plan + k * n.sp);
            if (!nl_call(p, f, k, 0)) return 0;
            for (int i = 0; i < f->size; i++) point->y[k * n.rp + f->row + i] = (mpc_real)p->value[i];
        }
    }
    nl_price_plan(p, point);
    return mpc_is_finite(point->cost);
}

MPC_API int nl_linearise(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    for (const mpc_function *f = p->functions; f < p->functions + p->function_count; f++) {
        const int columns = nl_columns(p, f);
        for (int i = 0; i < f->size && f->row >= 0; i++) nl_qp(p)->unchanged[f->row + i] = 0;
        for (int k = 0; k < n.N; k++) {
            mpc_real *rows = f->row < 0 ? mpc_Ft(nl_qp(p), n, k) : nl_row(p, n, k, f->row);
            nl_set_argument(p, f, p->now.plan + k * n.sp);
            if (!nl_call(p, f, k, 1)) return 0;
            for (int i = 0; i < f->size; i++)
                for (int j = 0; j < columns; j++)
                    rows[i * n.sp + nl_entry(n, j)] = (mpc_real)p->jacobian[i * columns + j];
        }
    }
    mpc_finish_dynamics(nl_qp(p));
    mpc_fill_rows(p->problem, 1);
    mpc_measure_inputs(nl_factor(p), p->weights, p->problem->softness);
    return 1;
}

/* out = weights' jacobian */
static void nl_weigh_jacobian(const mpc_planner *p, const mpc_function *f, const mpc_real *weights, mpc_real *out)
{
    const int columns = nl_columns(p, f);
    for (int j = 0; j < columns; j += 2) { /* in pairs, which halves the wait on each sum */
        const mpc_io *entry = p->jacobian + j;
        const int next = j + 1 < columns;
        mpc_real first = 0, second = 0;
        for (int i = 0; i < f->size; i++, entry += columns) {
            first += weights[i] * (mpc_real)entry[0];
            second += weights[i] * (mpc_real)entry[next];
        }
        out[j] = first;
        out[j + next] = second;
    }
}

/* Adds the curvature of one function at stage k to a block. `held` is its Jacobian there, as the solver holds it. */
static int nl_add_curvature(mpc_planner *p, const mpc_function *f, int k, const mpc_real *weights, const mpc_real *held,
                            mpc_real *block)
{
    const mpc_dims n = nl_dims(p);
    const int columns = nl_columns(p, f);
    mpc_real *base = nl_qp(p)->stage0, *moved = nl_qp(p)->stage1;
    mpc_matvec(n.s, f->size, held, weights, NULL, base);
    nl_set_argument(p, f, p->now.plan + k * n.sp);
    for (int j = 0; j < columns; j++) {
        const mpc_io v = p->argument[j];
        p->argument[j] += mpc_difference_step(NL_SECOND_DIFFERENCE, v);
        const mpc_real half = 1 / (mpc_real)(2 * (p->argument[j] - v));
        const int finite = nl_call(p, f, k, 1), to = nl_entry(n, j);
        p->argument[j] = v;
        if (p->fault.stopped) return 0;
        if (!finite) continue;
        nl_weigh_jacobian(p, f, weights, moved);
        for (int i = 0; i < columns; i++) {
            const int entry = nl_entry(n, i);
            const mpc_real share = half * (moved[i] - base[entry]);
            block[to * n.sp + entry] += share;
            block[entry * n.sp + to] += share;
        }
    }
    return 1;
}

/* Forward differences of the Jacobians that the solver holds. */
MPC_API int nl_find_curvature(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    const mpc_fault fault = p->fault;
    mpc_zero(n.trajectory * n.s, p->curvature);
    for (const mpc_function *f = p->functions; f < p->functions + p->function_count; f++) {
        for (int k = 0; k < n.N; k++) {
            const mpc_real *weights = f->row < 0 ? p->costate + (k + 1) * n.sp : p->force + k * n.rp + f->row;
            const mpc_real *base = f->row < 0 ? mpc_Ft(nl_qp(p), n, k) : nl_row(p, n, k, f->row);
            mpc_real *block = p->curvature + (k + nl_looks_ahead(p, f)) * nl_block(n);
            int weighed = 0;
            for (int i = 0; i < f->size; i++) weighed |= weights[i] != 0;
            if (weighed && !nl_add_curvature(p, f, k, weights, base, block)) return 0;
        }
    }
    p->fault = fault;
    p->trust = 1;
    return 1;
}
