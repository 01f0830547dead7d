/* The Jacobian of a function that may not know its own. */
#ifndef MPC_DIFFERENCES_H
#define MPC_DIFFERENCES_H

#include "types.h"

#define MPC_FIRST_DIFFERENCE MPC_BY_IO(6e-6, 5e-3) /* the cube root of the rounding */

/* A step for a difference at v. A large v may be only a far origin, so the step grows more slowly. */
MPC_INLINE mpc_io mpc_difference_step(mpc_io share, mpc_io v)
{
    return MPC_IO(fabs)(v) > 1 ? share * MPC_IO(sqrt)(MPC_IO(fabs)(v)) : share;
}

/* As f's call, at `argument`, which is x and then u if there are more columns than nx. Central differences, or
 * one-sided ones at the edge of f's domain. Restores the argument. Scratch: spare (2 size). */
MPC_INLINE int mpc_differentiate(const mpc_function *f, int nx, int columns, mpc_io *argument, mpc_io *value,
                                 mpc_io *jacobian, mpc_io *spare)
{
    const mpc_io *u = columns > nx ? argument + nx : (const mpc_io *)0;
    int stop = f->call(f->context, argument, u, value, f->differentiates ? jacobian : (mpc_io *)0);
    for (int j = 0; j < columns && jacobian && !f->differentiates && !stop; j++) {
        const mpc_io v = argument[j], h = mpc_difference_step(MPC_FIRST_DIFFERENCE, v), above = v + h, below = v - h;
        mpc_io *high = spare, *low = spare + f->size;
        argument[j] = above;
        stop = f->call(f->context, argument, u, high, (mpc_io *)0);
        argument[j] = below;
        stop = stop || f->call(f->context, argument, u, low, (mpc_io *)0);
        argument[j] = v;
        for (int i = 0; i < f->size && !stop; i++) {
            const int up = high[i] - high[i] == 0, down = low[i] - low[i] == 0;
            const mpc_io rise = (up ? high[i] : value[i]) - (down ? low[i] : value[i]);
            jacobian[i * columns + j] = rise / ((up ? above : v) - (down ? below : v));
        }
    }
    return stop;
}

#endif
