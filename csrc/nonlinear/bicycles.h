/* Two models of a car, each an mpc_call whose context is its parameters. */
#ifndef MPC_BICYCLES_H
#define MPC_BICYCLES_H

#include <string.h>

#include "differences.h"

/* x is (x, y, heading, speed), u is (acceleration, steering), and the parameters are (dt, wheelbase).
 * One step of RK4. The speed and the heading do not depend on the position, so its four slopes have a closed form. */
static MPC_UNUSED int mpc_kinematic_bicycle(const void *context, const mpc_io *x, const mpc_io *u, mpc_io *next,
                                            mpc_io *jacobian)
{
    const mpc_io *parameters = (const mpc_io *)context, dt = parameters[0], wheelbase = parameters[1];
    const mpc_io tangent = MPC_IO(tan)(u[1]), bend = tangent / wheelbase;
    const mpc_io bend_rate = (1 + tangent * tangent) / wheelbase; /* by the steering */
    const mpc_io times[4] = {0, dt / 2, dt / 2, dt}, weights[4] = {dt / 6, dt / 3, dt / 3, dt / 6};
    const mpc_io distance = dt * (x[3] + u[0] * dt / 2);

    next[0] = next[1] = 0;
    next[2] = x[2] + bend * distance;
    next[3] = x[3] + u[0] * dt;
    mpc_io rows[2][4] = {{0}}; /* the position by the heading, the speed and the inputs */
    for (int i = 0; i < 4; i++) {
        const mpc_io t = times[i], before = i ? times[i - 1] : 0;
        const mpc_io speed = x[3] + u[0] * t, run = t * (x[3] + u[0] * before), heading = x[2] + bend * run;
        const mpc_io along[2] = {weights[i] * MPC_IO(cos)(heading), weights[i] * MPC_IO(sin)(heading)};
        for (int axis = 0; axis < 2; axis++) {
            const mpc_io turned = speed * (axis ? along[0] : -along[1]); /* by the heading */
            next[axis] += speed * along[axis];
            rows[axis][0] += turned;
            rows[axis][1] += along[axis] + turned * bend * t;
            rows[axis][2] += along[axis] * t + turned * bend * t * before;
            rows[axis][3] += turned * bend_rate * run;
        }
    }
    next[0] += x[0];
    next[1] += x[1];
    if (!jacobian) return 0;

    const mpc_io J[4][6] = {{1, 0, rows[0][0], rows[0][1], rows[0][2], rows[0][3]},
                            {0, 1, rows[1][0], rows[1][1], rows[1][2], rows[1][3]},
                            {0, 0, 1, bend * dt, bend * dt * dt / 2, bend_rate * distance},
                            {0, 0, 0, 1, dt, 0}};
    memcpy(jacobian, J, sizeof J);
    return 0;
}

/* x is (x, y, heading, forward speed, sideways speed, yaw rate), u is (acceleration, steering), and the parameters
 * are (dt, mass, inertia, lf, lr, kf, kr). The tyres' forces are implicit, so nothing divides by the speed. */
static MPC_UNUSED int mpc_dynamic_bicycle(const void *context, const mpc_io *x, const mpc_io *u, mpc_io *next,
                                          mpc_io *jacobian)
{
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
    if (!jacobian) return 0;

    const mpc_io slide_rate = slide * (mass * (vy - 2 * dt * vx * yaw - next[4]) - front * u[1]); /* by the speed */
    const mpc_io spin_rate = spin * (inertia * (yaw - next[5]) - lf * front * u[1]);
    const mpc_io J[6][8] = {
        {1, 0, -dy, c, -s, 0, 0, 0},
        {0, 1, dx, s, c, 0, 0, 0},
        {0, 0, 1, 0, 0, dt, 0, 0},
        {0, 0, 0, 1, 0, 0, dt, 0},
        {0, 0, 0, slide_rate, slide * mass * vx, slide * (balance - dt * mass * vx * vx), 0, -slide * front * vx},
        {0, 0, 0, spin_rate, spin * balance, spin * inertia * vx, 0, -spin * lf * front * vx}};
    memcpy(jacobian, J, sizeof J);
    return 0;
}

#endif
