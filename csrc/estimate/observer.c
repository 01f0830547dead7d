/* Brings the estimate up to date, aims the problem by it, and solves. */
#include "observer.h"
#include "../linalg/kalman.h"
#include "leeway.h"
#include "runaway.h"

/* Over its settled value. A state that no sensor has shown for long would otherwise have no bound on its variance. */
#define MOST_VARIANCE ((mpc_io)1e3)

MPC_INLINE int is_missing(const mpc_observer *o, mpc_io reading) { return o->root && reading != reading; }

/* Takes the plant to be at rest. */
static void start_estimate(const mpc_observer *o, const mpc_signals *given)
{
    const int ne = o->nx + o->nw, ports = o->nu + o->nd;
    mpc_io *y = o->scratch, *now = y + o->sensors;
    mpc_subtract(o->nu, o->u, o->u_op, now);
    mpc_subtract(o->nd, given->d.entries, o->d_op, now + o->nu);
    for (int k = 0; k < o->depth; k++) mpc_subtract(ports, now, NULL, o->history + k * ports);
    if (o->fading) mpc_clear_leeway(o);
    if (o->root) {
        mpc_subtract(ne * ne, o->settled_root, NULL, o->root);
        mpc_map(o->sensors, ports, o->at_rest, now, y);
    }
    for (int i = 0; i < o->sensors; i++)
        if (!is_missing(o, given->y[i])) y[i] = given->y[i] - o->sensor_op[i];
    if (*o->started == MPC_NO_ESTIMATE) mpc_map(ne, o->sensors + ports, o->start, y, o->estimate);
}

/* The sum of the squares of row i of a root (size, size). */
static mpc_io variance_in(int size, const mpc_io *root, int i)
{
    mpc_io sum = 0;
    for (int j = 0; j < size; j++) sum += root[j * size + i] * root[j * size + i];
    return sum;
}

/* The time update, in `room`. Returns the new root, which the rest of that room follows. */
static mpc_real *spread_root(const mpc_observer *o)
{
    const int ne = o->nx + o->nw, ld = mpc_pad(ne);
    mpc_real *M = (mpc_real *)o->room, *S = M + ne * ld, *spare = S + ne * ld;
    mpc_load_columns(ne, ne, o->drift_root, M);
    for (int j = 0; j < ne; j++) {
        mpc_map(ne, ne, o->predict, o->root + j * ne, o->scratch);
        mpc_load_columns(ne, 1, o->scratch, S + j * ld);
    }
    mpc_triangularise(ne, ne, M, spare, 0);
    mpc_find_variances(ne, S, spare);
    for (int i = 0; i < ne; i++) {
        const mpc_real most =
            (mpc_real)(MOST_VARIANCE * (variance_in(ne, o->settled_root, i) + variance_in(ne, o->drift_root, i)));
        for (int j = i; j < ne && spare[i] > most; j++) S[j * ld + i] *= mpc_sqrt(most / spare[i]);
    }
    return S;
}

/* The measurement update of that root and of the estimate, one sensor after another. */
static void correct_by_each(const mpc_observer *o, const mpc_io *y, const mpc_io *errors, mpc_real *S)
{
    const int ne = o->nx + o->nw, ld = mpc_pad(ne);
    mpc_real *change = S + (ne + 1) * ld, *row = change + ld, *reflector = row + ld;
    mpc_zero(2 * ld, change);
    for (int s = 0; s < o->sensors; s++) {
        if (is_missing(o, y[s])) continue;
        for (int i = 0; i < ne; i++) row[i] = (mpc_real)o->measure[i * o->sensors + s];
        mpc_condition(ne, row, (mpc_real)errors[s], (mpc_real)o->deviations[s], change, S, reflector);
    }
    for (int i = 0; i < ne; i++) o->estimate[i] += (mpc_io)change[i];
    mpc_store_columns(ne, ne, S, o->root);
}

static void advance_estimate(const mpc_observer *o, const mpc_signals *given)
{
    const int ne = o->nx + o->nw, ports = o->nu + o->nd;
    mpc_io *operands = o->scratch, *errors = operands + ne + o->taps.count;
    mpc_subtract(o->nu, o->u, o->u_op, o->history);
    mpc_predict(o, given->d, 0, o->estimate, operands, o->estimate);
    for (int i = (o->depth - 1) * ports - 1; i >= 0; i--) o->history[i + ports] = o->history[i];
    mpc_subtract(o->nd, given->d.entries, o->d_op, o->history + o->nu);
    mpc_real *root = o->root ? spread_root(o) : NULL;

    mpc_subtract(ne, o->estimate, NULL, operands);
    mpc_read_taps(o, o->taps, given->d, 0, operands + ne);
    mpc_map(o->sensors, ne + o->taps.count, o->measure, operands, errors);
    for (int i = 0; i < o->sensors; i++) errors[i] = (given->y[i] - o->sensor_op[i]) - errors[i];
    if (root) correct_by_each(o, given->y, errors, root);
    else mpc_add_mapped(ne, o->sensors, o->gain, errors, o->estimate);
    if (!o->fading) return;
    mpc_subtract(ne, o->estimate, operands, operands);
    mpc_advance_leeway(o, operands, errors);
}

MPC_API int mpc_get_estimate(const mpc_observer *o, mpc_io *x)
{
    if (*o->started == MPC_NO_ESTIMATE) return -1;
    if (o->gather) mpc_map(o->order, o->nx, o->gather, o->estimate, x);
    else mpc_subtract(o->nx, o->estimate, NULL, x);
    return 0;
}

MPC_API int mpc_set_estimate(const mpc_observer *o, const mpc_io *x)
{
    if (!mpc_io_all_finite(o->order, x)) return -1;
    if (*o->started == MPC_NO_ESTIMATE) {
        for (int i = 0; i < o->nx + o->nw; i++) o->estimate[i] = 0;
        *o->started = MPC_GIVEN_ESTIMATE;
    }
    if (!o->spread) {
        mpc_subtract(o->nx, x, NULL, o->estimate);
        return 0;
    }
    mpc_io *change = o->scratch; /* by which copies keep what sets them apart */
    mpc_get_estimate(o, change);
    mpc_subtract(o->order, x, change, change);
    mpc_add_mapped(o->nx, o->order, o->spread, change, o->estimate);
    return 0;
}

static int are_finite(const mpc_observer *o, const mpc_signals *given)
{
    for (int i = 0; i < o->sensors; i++)
        if (!mpc_io_is_finite(given->y[i]) && !is_missing(o, given->y[i])) return 0;
    return (!given->y_ref.entries || mpc_io_all_finite(given->y_ref.stages * o->ny, given->y_ref.entries)) &&
           mpc_io_all_finite(given->d.stages * o->nd, given->d.entries);
}

/* An input that lags makes its first move at a later stage. */
static void read_late_moves(const mpc_problem *p, const mpc_observer *o, mpc_io *du)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    mpc_real *plan = (mpc_real *)o->room;
    int lags = 0;
    for (int j = 0; j < o->nu; j++) lags |= o->lead[o->nx + j];
    if (!lags) return;
    mpc_assemble_plan(p, plan);
    for (int j = 0; j < o->nu; j++) du[j] = (mpc_io)plan[-o->lead[o->nx + j] * n.sp + n.z + j];
}

MPC_API int mpc_control(const mpc_problem *p, const mpc_observer *o, const mpc_signals *given, mpc_io *u)
{
    mpc_io *du = o->scratch + mpc_dims_of(mpc_qp_of(p)).x;
    int status = -1;
    if (are_finite(o, given)) {
        if (*o->started == MPC_ESTIMATING) advance_estimate(o, given);
        else start_estimate(o, given);
        const int finite = mpc_io_all_finite(o->nx + o->nw, o->estimate); /* an overflow would never fade */
        *o->started = (char)(finite ? MPC_ESTIMATING : MPC_NO_ESTIMATE);
        mpc_count_runs(p, o->u, 0);
        status = (int)mpc_solve(p, mpc_aim(p, o, given), du);
    }
    int planned =
        status == MPC_INFEASIBLE ? o->relaxes : status >= 0 && status != MPC_NUMERICAL && status != MPC_UNBOUNDED;
    if (planned) read_late_moves(p, o, du);
    const int runaway = o->modes && status == MPC_SOLVED && mpc_runs_away(p, o, given->d);
    if (o->runaway) *o->runaway = (char)runaway;
    if (runaway) {
        p->live->status = status = MPC_INFEASIBLE;
        planned = o->relaxes;
    }

    /* To the solver the input bounds are constraints on its state, which it keeps only to its tolerance. */
    for (int j = 0; j < o->nu; j++) {
        const int is_decided = planned && mpc_rule_count(p) && p->decisions.ruled[j];
        const mpc_io moved = is_decided ? (mpc_io)p->decisions.inputs[j] : o->u[j] + (planned ? du[j] : 0);
        const mpc_io least = o->u_min.entries[j], most = o->u_max.entries[j];
        u[j] = moved < least ? least : moved > most ? most : moved;
        if (status >= 0) o->u[j] = u[j];
    }
    if (status >= 0) mpc_count_runs(p, u, 1);
    return status;
}
