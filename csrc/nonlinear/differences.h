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

/* With several sums, none of which waits for another. */
MPC_INLINE int mpc_is_sound(int count, const mpc_io *values)
{
    mpc_io sums[4] = {0, 0, 0, 0};
    for (int fours = count / 4; fours; fours--, values += 4)
        for (int j = 0; j < 4; j++) sums[j] += 0 * values[j];
    for (int j = 0; j < count % 4; j++) sums[0] += 0 * values[j];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]) == 0;
}

#define MPC_DIFFERENCE_SPARE(size, columns) (2 * (size) + (columns))

/* Central differences, or one-sided ones at the edge of f's domain. In: the value. */
static MPC_UNUSED int mpc_take_differences(const mpc_function *f, int nx, int columns, const mpc_evaluation *e,
                                           mpc_io *spare)
{
    mpc_io *high = spare, *low = high + f->size, *argument = low + f->size;
    mpc_evaluation near = {.x = argument, .u = e->u ? argument + nx : e->u, .p = e->p};
    int stop = 0;
    for (int j = 0; j < columns; j++) argument[j] = j < nx ? e->x[j] : e->u[j - nx];
    for (int j = 0; j < columns && !stop; j++) {
        const mpc_io v = argument[j], h = mpc_difference_step(MPC_FIRST_DIFFERENCE, v), above = v + h, below = v - h;
        argument[j] = above;
        near.value = high;
        stop = f->call(f->context, &near);
        argument[j] = below;
        near.value = low;
        stop = stop || f->call(f->context, &near);
        argument[j] = v;
        for (int i = 0; i < f->size && !stop; i++) {
            const int up = high[i] - high[i] == 0, down = low[i] - low[i] == 0;
            const mpc_io rise = (up ? high[i] : e->value[i]) - (down ? low[i] : e->value[i]);
            mpc_io *slope = e->jacobian + i * columns + j;
            if (!f->differentiates || *slope - *slope != 0) *slope = rise / ((up ? above : v) - (down ? below : v));
        }
    }
    return stop;
}

/* As f's call, of `size` values. Differences stand in for the slopes that it does not know, or that are not finite, as
 * a norm's is at zero. If those fail too, so does the value. Scratch: MPC_DIFFERENCE_SPARE. */
MPC_INLINE int mpc_differentiate(const mpc_function *f, int size, int nx, int columns, const mpc_evaluation *e,
                                 mpc_io *spare)
{
    const mpc_evaluation plain = {.x = e->x, .u = e->u, .p = e->p, .value = e->value};
    const int stop = f->call(f->context, f->differentiates ? e : &plain);
    if (stop || !e->jacobian || (f->differentiates && mpc_is_sound(size * columns, e->jacobian))) return stop;
    if (mpc_is_sound(size, e->value) && mpc_take_differences(f, nx, columns, e, spare)) return 1;
    if (!mpc_is_sound(size * columns, e->jacobian)) e->value[0] = (mpc_io)NAN;
    return 0;
}

#endif
