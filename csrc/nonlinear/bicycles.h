/* Two models of a car, each an mpc_call whose context is its parameters. */
#ifndef MPC_BICYCLES_H
#define MPC_BICYCLES_H

#include <string.h>

#include "differences.h"

#define MPC_OVER(n) ((mpc_io)(1.0 / (n)))

/* out = the direction `from`, turned by an angle. A small one has a short series, which is exact to rounding. */
MPC_INLINE void mpc_turn(const mpc_io *from, mpc_io angle, mpc_io *out)
{
    const mpc_io a = angle * angle;
    mpc_io c, s;
    if (a < (mpc_io)0.05) {
        const mpc_io b = a * a; /* in pairs of terms, which do not wait for each other */
        c = 1 - a / 2 + b * (MPC_OVER(24) - a * MPC_OVER(720) + b * (MPC_OVER(40320) - a * MPC_OVER(3628800)));
        s = 1 - a * MPC_OVER(6) +
            b * (MPC_OVER(120) - a * MPC_OVER(5040) + b * (MPC_OVER(362880) - a * MPC_OVER(39916800)));
        s *= angle;
    } else {
        c = MPC_IO(cos)(angle);
        s = MPC_IO(sin)(angle);
    }
    out[0] = from[0] * c - from[1] * s;
    out[1] = from[1] * c + from[0] * s;
}

/* x is (x, y, heading, speed), u is (acceleration, steering), and the parameters are (dt, wheelbase).
 * One step of RK4. The speed and the heading do not depend on the position, so its four slopes have a closed form.
 * Derivatives are by the heading, the speed and the inputs. */
static MPC_UNUSED int mpc_kinematic_bicycle(const void *context, const mpc_evaluation *e)
{
    const mpc_io *parameters = (const mpc_io *)context, dt = parameters[0], wheelbase = parameters[1];
    const mpc_io heading = e->x[2], speed = e->x[3], push = e->u[0], tangent = MPC_IO(tan)(e->u[1]);
    const mpc_io per_length = 1 / wheelbase, sixth = dt * MPC_OVER(6);
    const mpc_io bend = tangent * per_length, bend_rate = (1 + tangent * tangent) * per_length; /* by the steering */
    const mpc_io times[4] = {0, dt / 2, dt / 2, dt}, weights[4] = {sixth, 2 * sixth, 2 * sixth, sixth};
    const mpc_io distance = dt * (speed + push * dt / 2), facing[2] = {MPC_IO(cos)(heading), MPC_IO(sin)(heading)};
    mpc_io moved[2] = {0, 0}, rows[2][4] = {{0}}, half[4][4] = {{0}}; /* the Hessian is half + half' */
    mpc_io by_bend[3] = {dt, dt * dt / 2, tangent * distance};        /* its terms in the bend's own derivatives */
    for (int j = 0; j < 3; j++) by_bend[j] *= e->hessian ? e->weights[2] : 0;

    for (int i = 0; i < 4; i++) {
        const mpc_io t = times[i], before = i ? times[i - 1] : 0, now = speed + push * t,
                     run = t * (speed + push * before);
        const mpc_io turning[4] = {1, bend * t, bend * t * before, bend_rate * run}, speeding[4] = {0, 1, t, 0};
        mpc_io along[2] = {facing[0], facing[1]};
        if (i) mpc_turn(facing, bend * run, along);
        const mpc_io c = weights[i] * along[0], s = weights[i] * along[1];
        moved[0] += now * c;
        moved[1] += now * s;
        for (int j = 0; j < 4 && e->jacobian; j++) {
            rows[0][j] += c * speeding[j] - now * s * turning[j];
            rows[1][j] += s * speeding[j] + now * c * turning[j];
        }
        if (!e->hessian) continue;
        const mpc_io ahead = e->weights[0] * c + e->weights[1] * s, aside = e->weights[1] * c - e->weights[0] * s;
        for (int a = 0; a < 4; a++)
            for (int j = 0; j < 4; j++) half[a][j] += (aside * speeding[a] - now * ahead / 2 * turning[a]) * turning[j];
        by_bend[0] += now * aside * t;
        by_bend[1] += now * aside * t * before;
        by_bend[2] += now * aside * tangent * run;
    }
    const mpc_io next[4] = {e->x[0] + moved[0], e->x[1] + moved[1], heading + bend * distance, speed + push * dt};
    memcpy(e->value, next, sizeof next);
    if (!e->jacobian) return 0;

    const mpc_io J[4][6] = {{1, 0, rows[0][0], rows[0][1], rows[0][2], rows[0][3]},
                            {0, 1, rows[1][0], rows[1][1], rows[1][2], rows[1][3]},
                            {0, 0, 1, bend * dt, bend * dt * dt / 2, bend_rate * distance},
                            {0, 0, 0, 1, dt, 0}};
    memcpy(e->jacobian, J, sizeof J);
    if (!e->hessian) return 0;
    for (int j = 0; j < 3; j++) half[j + 1][3] += bend_rate * by_bend[j];
    for (int a = 0; a < 6; a++)
        for (int j = 0; j < 6; j++)
            e->hessian[a * 6 + j] = a < 2 || j < 2 ? 0 : half[a - 2][j - 2] + half[j - 2][a - 2];
    return 0;
}

/* x is (x, y, heading, forward speed, sideways speed, yaw rate), u is (acceleration, steering), and the parameters
 * are (dt, mass, inertia, lf, lr, kf, kr). The tyres' forces are implicit, so nothing divides by the speed. */
static MPC_UNUSED int mpc_dynamic_bicycle(const void *context, const mpc_evaluation *e)
{
    const mpc_io *x = e->x, *u = e->u, *w = e->weights;
    mpc_io next[6];
    const mpc_io *parameters = (const mpc_io *)context, dt = parameters[0], mass = parameters[1];
    const mpc_io inertia = parameters[2], lf = parameters[3], lr = parameters[4], kf = parameters[5],
                 kr = parameters[6];
    const mpc_io c = dt * MPC_IO(cos)(x[2]), s = dt * MPC_IO(sin)(x[2]), vx = x[3], vy = x[4], yaw = x[5];
    const mpc_io dx = vx * c - vy * s, dy = vy * c + vx * s, balance = dt * (lf * kf - lr * kr), front = dt * kf;
    const mpc_io slide = 1 / (mass * vx - dt * (kf + kr)),
                 spin = 1 / (inertia * vx - dt * (lf * lf * kf + lr * lr * kr));

    next[0] = x[0] + dx;
    next[1] = x[1] + dy;
    next[2] = x[2] + dt * yaw;
    next[3] = vx + dt * u[0];
    next[4] = slide * (mass * vx * (vy - dt * vx * yaw) + balance * yaw - front * u[1] * vx);
    next[5] = spin * (inertia * vx * yaw + balance * vy - lf * front * u[1] * vx);
    memcpy(e->value, next, sizeof next);
    if (!e->jacobian) return 0;

    const mpc_io slide_rate = slide * (mass * (vy - 2 * dt * vx * yaw - next[4]) - front * u[1]); /* by the speed */
    const mpc_io spin_rate = spin * (inertia * (yaw - next[5]) - lf * front * u[1]);
    const mpc_io J[6][8] = {
        {1, 0, -dy, c, -s, 0, 0, 0},
        {0, 1, dx, s, c, 0, 0, 0},
        {0, 0, 1, 0, 0, dt, 0, 0},
        {0, 0, 0, 1, 0, 0, dt, 0},
        {0, 0, 0, slide_rate, slide * mass * vx, slide * (balance - dt * mass * vx * vx), 0, -slide * front * vx},
        {0, 0, 0, spin_rate, spin * balance, spin * inertia * vx, 0, -spin * lf * front * vx}};
    memcpy(e->jacobian, J, sizeof J);
    if (!e->hessian) return 0;

    /* Only the heading and the forward speed multiply anything else. */
    const mpc_io sliding = w[4] * slide, spinning = w[5] * spin;
    const mpc_io by_heading[8] = {0, 0, -(w[0] * dx + w[1] * dy), w[1] * c - w[0] * s, -w[0] * c - w[1] * s, 0, 0, 0};
    const mpc_io by_speed[8] = {0,
                                0,
                                by_heading[3],
                                -2 * (sliding * mass * (dt * yaw + slide_rate) + spinning * inertia * spin_rate),
                                sliding * mass * (1 - J[4][4]) - spinning * inertia * J[5][4],
                                spinning * inertia * (1 - J[5][5]) - sliding * mass * (2 * dt * vx + J[4][5]),
                                0,
                                -sliding * (front + mass * J[4][7]) - spinning * (lf * front + inertia * J[5][7])};
    memset(e->hessian, 0, 64 * sizeof *e->hessian);
    for (int j = 0; j < 8; j++) {
        e->hessian[2 * 8 + j] = e->hessian[j * 8 + 2] = by_heading[j];
        e->hessian[3 * 8 + j] = e->hessian[j * 8 + 3] = by_speed[j];
    }
    return 0;
}

#endif
