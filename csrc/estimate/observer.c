/* Brings the estimate up to date, aims the problem by it, and solves. */
#include "observer.h"

/* out += M x, for M (rows, cols). */
MPC_HELPER void add_mapped(int rows, int cols, const mpc_io *M, const mpc_io *x, mpc_io *out)
{
    for (int j = 0; j < cols; j++, M += rows) {
        const mpc_io entry = x[j];
        for (int i = 0; i < rows; i++) out[i] += M[i] * entry;
    }
}

MPC_HELPER void map(int rows, int cols, const mpc_io *M, const mpc_io *x, mpc_io *out)
{
    for (int i = 0; i < rows; i++) out[i] = 0;
    add_mapped(rows, cols, M, x, out);
}

/* out = a - b, where b may be NULL. */
MPC_HELPER void subtract(int count, const mpc_io *a, const mpc_io *b, mpc_io *out)
{
    for (int i = 0; i < count; i++) out[i] = b ? a[i] - b[i] : a[i];
}

static void observe(const mpc_observer *o, const mpc_io *y, const mpc_io *d)
{
    const int ne = o->nx + o->nw;
    mpc_io *e = o->estimate, *u = e + ne, *last_d = u + o->nu, *given = o->scratch;
    subtract(o->nu, o->u, o->u_op, u);
    if (*o->started) {
        mpc_io *error = given + ne + o->nd;
        map(ne, ne + o->nu + o->nd, o->predict, e, given);
        subtract(o->nd, d, o->d_op, given + ne);
        map(o->ny, ne + o->nd, o->measure, given, error);
        for (int i = 0; i < o->ny; i++) error[i] = (y[i] - o->y_op[i]) - error[i];
        subtract(ne, given, NULL, e);
        add_mapped(ne, o->ny, o->gain, error, e);
    } else {
        subtract(o->ny, y, o->y_op, given);
        subtract(o->nu, u, NULL, given + o->ny);
        subtract(o->nd, d, o->d_op, given + o->ny + o->nu);
        map(ne, o->ny + o->nu + o->nd, o->start, given, e);
    }
    subtract(o->nd, d, o->d_op, last_d);
    *o->started = (char)mpc_io_all_finite(ne, e); /* an overflow would never fade */
}

/* Sets the problem's c and x_ref. */
static void aim(const mpc_problem *p, const mpc_observer *o, const mpc_signals *given)
{
    const mpc_home c_home = mpc_home_of(p, MPC_FIELD_c, 0), x_ref_home = mpc_home_of(p, MPC_FIELD_x_ref, 0);
    const int N = c_home.stages, nz = c_home.width, width = o->nw + o->nd + o->ny;
    mpc_io *signals = o->scratch, *next_d = signals + width, *c = next_d + o->nd, *x_ref = c + nz;
    subtract(o->nw, o->estimate + o->nx, NULL, signals);
    for (int k = 0; k < N; k++) {
        if (k < given->y_ref_stages) subtract(o->ny, given->y_ref + k * o->ny, o->y_op, signals + o->nw + o->nd);
        if (k < given->d_stages && o->nd) {
            subtract(o->nd, given->d + k * o->nd, o->d_op, signals + o->nw);
            subtract(o->nd, given->d + mpc_fewer(k + 1, given->d_stages - 1) * o->nd, o->d_op, next_d);
        }
        if (k < given->y_ref_stages || k < given->d_stages) {
            map(nz, width, o->drive, signals, c);
            add_mapped(o->ny, o->nd, o->through, next_d, c + nz - o->ny);
            map(nz, width, o->target, signals, x_ref);
        }
        if (k == N - 1) map(nz, width, o->terminal, signals, x_ref);
        mpc_replace(nz, c, c_home.first + k * c_home.stride);
        mpc_replace(nz, x_ref, x_ref_home.first + k * x_ref_home.stride);
    }
    p->live->news |= c_home.outdates | x_ref_home.outdates;
}

static int are_finite(const mpc_observer *o, const mpc_signals *given)
{
    return mpc_io_all_finite(o->ny, given->y) && mpc_io_all_finite(given->y_ref_stages * o->ny, given->y_ref) &&
           mpc_io_all_finite(given->d_stages * o->nd, given->d);
}

MPC_API int mpc_control(const mpc_problem *p, const mpc_observer *o, const mpc_signals *given, mpc_io *u)
{
    mpc_io *z = o->scratch, *du = z + o->nx + o->nu + o->ny;
    int status = -1;
    if (are_finite(o, given)) {
        observe(o, given->y, given->d);
        aim(p, o, given);
        subtract(o->nx, o->estimate, NULL, z);
        subtract(o->nu, o->estimate + o->nx + o->nw, NULL, z + o->nx);
        for (int i = 0; i < o->ny; i++) z[o->nx + o->nu + i] = 0;
        status = (int)mpc_solve(p, z, du);
    }
    /* To the solver the input bounds are limits on its state, which it keeps only to its tolerance. */
    const int held = status < 0 || (status == MPC_INFEASIBLE && !o->relaxes) || status == MPC_NUMERICAL;
    for (int j = 0; j < o->nu; j++) {
        const mpc_io moved = o->u[j] + (held ? 0 : du[j]);
        u[j] = moved < o->u_min[j] ? o->u_min[j] : moved > o->u_max[j] ? o->u_max[j] : moved;
        if (status >= 0) o->u[j] = u[j];
    }
    return status;
}
