/* Keeps sensor noise from rattling the input while an output rests on a firm limit.
 *
 * Each correction of the estimate moves the predicted outputs, and a firm limit would have that undone at once. So the
 * limits see it only gradually: `leeway` is the part of each stage's y that they do not see yet. It is never more than
 * noise would explain, so that a real disturbance still meets a firm limit. */
#ifndef MPC_LEEWAY_H
#define MPC_LEEWAY_H

#include "observer.h"

/* The most leeway, over the jitter: the mean difference between what successive corrections do to an output. */
#define MPC_MOST_LEEWAY ((mpc_io)4)
/* The steps over which that mean is taken. */
#define MPC_JITTER_STEPS ((mpc_io)30)

MPC_HELPER void mpc_clear_leeway(const mpc_observer *o)
{
    for (int i = 0; i < (o->span + 2) * o->ny; i++) o->leeway[i] = 0;
}

/* Moves it on by a step, in which the estimate got this correction. Scratch: before (ny). */
MPC_HELPER void mpc_advance_leeway(const mpc_observer *o, const mpc_io *correction, mpc_io *before)
{
    const int ny = o->ny, count = o->span * ny;
    mpc_io *unseen = o->leeway, *last = unseen + count, *jitter = last + ny;
    for (int i = 0; i < count; i++) unseen[i] = i + ny < count ? unseen[i + ny] : 0;
    mpc_subtract(ny, unseen, NULL, before);
    mpc_add_mapped(count, o->nx + o->nw, o->fading, correction, unseen);
    for (int i = 0; i < ny; i++) {
        const mpc_io change = unseen[i] - before[i], size = MPC_IO(fabs)(unseen[i]);
        if (change != 0) { /* or else no reading came */
            jitter[i] += (MPC_IO(fabs)(change - last[i]) - jitter[i]) / MPC_JITTER_STEPS;
            last[i] = change;
        }
        if (size <= MPC_MOST_LEEWAY * jitter[i]) continue;
        const mpc_io share = MPC_MOST_LEEWAY * jitter[i] / size;
        for (int k = i; k < count; k += ny) unseen[k] *= share;
    }
    if (!mpc_io_all_finite(count + 2 * ny, unseen)) mpc_clear_leeway(o);
}

/* Takes it from the outputs of c, or of x_ref. With both, the cost stays as it is and only the limits move. */
MPC_HELPER void mpc_grant_leeway(const mpc_storage *storage, const mpc_observer *o)
{
    for (int k = 0; k < storage->stages; k++) {
        mpc_real *y = storage->first + k * storage->stride + storage->width - o->ny;
        for (int i = 0; i < o->ny; i++) y[i] -= (mpc_real)o->leeway[k * o->ny + i];
    }
}

#endif
