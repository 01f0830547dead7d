/* States a step's problem from the estimate: where it starts, what drives it, and where the plant should rest. */
#include "../qp/small.h"
#include "leeway.h"
#include "observer.h"

MPC_API void mpc_read_taps(const mpc_observer *o, mpc_taps taps, mpc_values d, int time, mpc_io *out)
{
    for (int i = 0; i < taps.count; i++) {
        const int port = taps.list[2 * i], then = time - taps.list[2 * i + 1], j = port - o->nu;
        if (then > 0 && j >= 0) out[i] = mpc_row_at(d, then, o->nd)[j] - o->d_op[j];
        else out[i] = o->history[mpc_more(-then, 0) * (o->nu + o->nd) + port];
    }
}

MPC_API void mpc_predict(const mpc_observer *o, mpc_values d, int time, const mpc_io *e, mpc_io *operands, mpc_io *out)
{
    const int ne = o->nx + o->nw;
    mpc_subtract(ne, e, NULL, operands);
    mpc_read_taps(o, o->taps, d, time, operands + ne);
    mpc_map(ne, ne + o->taps.count, o->predict, operands, out);
}

static void set_drive(const mpc_storage *storage, const mpc_observer *o, mpc_values d)
{
    const int width = o->nw + o->stage_taps.count;
    mpc_io *signals = o->scratch, *c = signals + width;
    int changing = 1; /* stages, until every tap has come to the last that is known of its port */
    for (int i = 0; i < o->stage_taps.count; i++)
        changing = mpc_more(changing, o->stage_taps.list[2 * i + 1] + mpc_more(d.stages, 1));
    mpc_subtract(o->nw, o->estimate + o->nx, NULL, signals);
    for (int k = 0; k < storage->stages; k++) {
        if (k < changing) {
            mpc_read_taps(o, o->stage_taps, d, k, signals + o->nw);
            mpc_map(storage->width, width, o->drive, signals, c);
        }
        mpc_replace(storage->width, c, storage->first + k * storage->stride);
    }
}

/* The least shift that brings a steady input u inside the bounds of step k, by its `effects`, which lie `ld` apart.
 * Returns whether there is one to make. */
static int find_shift(const mpc_observer *o, int k, const mpc_io *u, const mpc_io *effects, int ld, mpc_io *shift)
{
    const int n = o->shifts, m = 2 * o->nu;
    mpc_real *b = (mpc_real *)o->room, *multipliers = b + m, *A = multipliers + m, *P = A + m * n, *q = P + n * n,
             *x = q + n, cost;
    int outside = 0;
    for (int j = 0; j < o->nu; j++) {
        b[j] = (mpc_real)(mpc_row_at(o->u_max, k, o->nu)[j] - o->u_op[j] - u[j]);
        b[o->nu + j] = (mpc_real)(u[j] - (mpc_row_at(o->u_min, k, o->nu)[j] - o->u_op[j]));
        outside |= b[j] < 0 || b[o->nu + j] < 0;
    }
    if (!outside) return 0;
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < o->nu; j++) A[(o->nu + j) * n + i] = -(A[j * n + i] = (mpc_real)effects[i * ld + j]);
        for (int j = 0; j < n; j++) P[i * n + j] = (mpc_real)(i == j);
        q[i] = 0;
    }
    if (mpc_small_solve(n, m, P, q, A, b, x, multipliers, &cost, x + n, o->indices) != MPC_SMALL_SOLVED) return 0;
    for (int i = 0; i < n; i++) shift[i] = (mpc_io)x[i];
    return 1;
}

/* Moves each entry of the stages from the time that it is for to the stage that has that time. */
static void apply_leads(const mpc_storage *storage, const int *lead)
{
    for (int i = 0, last = storage->stages - 1; i < storage->width; i++) {
        for (int step = 0; step <= last && lead[i]; step++) {
            const int k = lead[i] > 0 ? step : last - step, from = mpc_fewer(mpc_more(k + lead[i], 0), last);
            storage->first[k * storage->stride + i] = storage->first[from * storage->stride + i];
        }
    }
}

static void set_targets(const mpc_storage *storage, const mpc_observer *o, const mpc_signals *given)
{
    const int nz = storage->width, width = o->nw + o->nd + o->ny + o->nu;
    const int bounded = o->shifts ? mpc_more(o->u_min.stages, o->u_max.stages) : 1;
    const int changing = mpc_more(mpc_more(given->y_ref.stages, given->d.stages), bounded);
    mpc_io *signals = o->scratch, *y_ref = signals + o->nw + o->nd, *shift = signals + width,
           *x_ref = shift + o->shifts;
    const mpc_io *effects = o->target + width * nz;
    mpc_subtract(o->nw, o->estimate + o->nx, NULL, signals);
    mpc_subtract(o->nu, o->u_ref, o->u_op, y_ref + o->ny);
    for (int k = 0; k < storage->stages; k++) {
        if (k < changing) {
            if (o->nd) mpc_subtract(o->nd, mpc_row_at(given->d, k, o->nd), o->d_op, signals + o->nw);
            mpc_subtract(o->ny, given->y_ref.entries ? mpc_row_at(given->y_ref, k, o->ny) : o->y_op, o->y_op, y_ref);
            mpc_map(nz, width, o->target, signals, x_ref);
            for (int i = 0; i < o->shifts; i++) shift[i] = 0;
            if (o->shifts && find_shift(o, k, x_ref + o->nx, effects + o->nx, nz, shift))
                mpc_add_mapped(nz, o->shifts, effects, shift, x_ref);
        }
        mpc_replace(nz, x_ref, storage->first + k * storage->stride);
    }
    if (changing > 1) apply_leads(storage, o->lead);
    mpc_map(nz, width + o->shifts, o->terminal, signals, x_ref);
    mpc_replace(nz, x_ref, storage->first + (storage->stages - 1) * storage->stride);
}

/* A state that leads is run on to its time, by inputs that have been applied already. */
static const mpc_io *find_start(const mpc_observer *o, mpc_values d, int nz)
{
    const int ne = o->nx + o->nw;
    mpc_io *z = o->scratch, *e = z + nz, *operands = e + ne;
    mpc_subtract(ne, o->estimate, NULL, e);
    for (int time = 0, leading = 1; leading; time++) {
        leading = 0;
        for (int i = 0; i < o->nx; i++) {
            if (o->lead[i] == time) z[i] = e[i];
            leading |= o->lead[i] > time;
        }
        if (leading) mpc_predict(o, d, time, e, operands, e);
    }
    mpc_read_taps(o, o->past_inputs, d, 0, z + o->nx);
    for (int i = nz - o->ny; i < nz; i++) z[i] = 0;
    if (o->outputs) { /* nothing leads then */
        mpc_subtract(ne, o->estimate, NULL, operands);
        mpc_read_taps(o, o->taps, d, 0, operands + ne);
        mpc_map(o->ny, ne + o->taps.count, o->outputs, operands, z + nz - o->ny);
    }
    return z;
}

MPC_API const mpc_io *mpc_aim(const mpc_problem *p, const mpc_observer *o, const mpc_signals *given)
{
    const mpc_storage c = mpc_storage_of(p, MPC_FIELD_c, 0), x_ref = mpc_storage_of(p, MPC_FIELD_x_ref, 0);
    set_drive(&c, o, given->d);
    set_targets(&x_ref, o, given);
    if (o->fading) {
        mpc_grant_leeway(&c, o);
        mpc_grant_leeway(&x_ref, o);
    }
    p->live->dirty |= c.outdates | x_ref.outdates;
    return find_start(o, given->d, c.width);
}
