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
        const mpc_io v = argument[j],
                     h = mpc_difference_step(
                         f->noise ? MPC_IO(fmax)(f->noise->step, MPC_FIRST_DIFFERENCE) : MPC_FIRST_DIFFERENCE, v),
                     above = v + h, below = v - h;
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

/* Noise shows in the fourth differences along a short curve, as in More and Wild's method. They change sign at random,
 * unlike a smooth function's; and all along the curve, unlike a kink's. */
#define MPC_NOISE_POINTS 13
#define MPC_NOISE_SPACING ((mpc_io)3e-5)
#define MPC_LEAST_NOISE ((mpc_io)1e-12) /* as a share of a value */
#define MPC_MOST_NOISE ((mpc_io)1e-3)
#define MPC_NOISE_SPARE(size, columns) (MPC_NOISE_POINTS * (size) + (columns))

MPC_INLINE int mpc_is_noisy(const mpc_function *f) { return f->noise && f->noise->step > 0; }

/* About the last digit of these values, which are `stride` apart and are destroyed. */
MPC_INLINE mpc_io mpc_noise_in(mpc_io *values, int stride)
{
    mpc_io least = (mpc_io)INFINITY, largest = 0, most = 0;
    int turns = 0;
    for (int count = MPC_NOISE_POINTS - 1; count >= MPC_NOISE_POINTS - 4; count--)
        for (int j = 0; j < count; j++) values[j * stride] -= values[(j + 1) * stride];
    for (int j = 0; j < MPC_NOISE_POINTS - 4; j++, values += stride) {
        turns += j && values[0] * values[-stride] < 0;
        largest = MPC_IO(fmax)(j % 3 ? largest : 0, MPC_IO(fabs)(*values));
        most = MPC_IO(fmax)(most, largest);
        if (j % 3 == 2) least = MPC_IO(fmin)(least, largest);
    }
    return turns >= 3 && most < 30 * least ? least / 2 : 0;
}

/* Raises f's noise to what its values show near e's argument. Returns as its call. Scratch: MPC_NOISE_SPARE. */
static MPC_UNUSED int mpc_measure_noise(const mpc_function *f, int nx, int columns, const mpc_evaluation *e,
                                        mpc_io *spare)
{
    mpc_io *argument = spare + MPC_NOISE_POINTS * f->size;
    mpc_evaluation near = {.x = argument, .u = e->u ? argument + nx : e->u, .p = e->p};
    for (int point = 0; point < MPC_NOISE_POINTS; point++) {
        const mpc_io along =
            (mpc_io)(point + 1) * (1 + (mpc_io)0.0618 * (mpc_io)point); /* so that no rounding repeats */
        for (int j = 0; j < columns; j++) {
            const mpc_io v = j < nx ? e->x[j] : e->u[j - nx], share = along * (1 - (mpc_io)0.137 * (mpc_io)(j % 5));
            argument[j] = v + (v < 0 ? -share : share) * mpc_difference_step(MPC_NOISE_SPACING, v);
        }
        near.value = spare + point * f->size;
        if (f->call(f->context, &near)) return 1;
    }
    for (int i = 0; i < f->size; i++) {
        const mpc_io size = MPC_IO(fabs)(spare[(MPC_NOISE_POINTS - 1) * f->size + i]),
                     noise = mpc_noise_in(spare + i, f->size);
        const mpc_io share = noise / MPC_IO(fmax)(size, 1);
        if (!(noise > MPC_LEAST_NOISE * size && share > f->noise->share && share < MPC_MOST_NOISE)) continue;
        f->noise->share = share;
        f->noise->step = share > MPC_LEAST_NOISE / 100 ? MPC_IO(cbrt)(share) : 0;
    }
    return 0;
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
