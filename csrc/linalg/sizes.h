/* Runs KERNEL(states, inputs) with constant sizes where the stage is small, as loop overhead would dominate there.
 * These copies are most of the time that a build takes, so each kernel has only those that it gains from. */
#ifndef MPC_SIZES_H
#define MPC_SIZES_H

#include "../config.h"

#ifdef MPC_SIZED
/* clang-format off */
#define MPC_SIZE(KERNEL, z, u) case (z) * 8 + (u) - 1: KERNEL(z, u); break;
#define MPC_TO_3(KERNEL, z) MPC_SIZE(KERNEL, z, 1) MPC_SIZE(KERNEL, z, 2) MPC_SIZE(KERNEL, z, 3)

/* Up to 8 states and 3 inputs. */
#define MPC_SMALL_SIZES(K) \
    MPC_SIZE(K, 1, 1) MPC_SIZE(K, 1, 2) MPC_SIZE(K, 2, 1) MPC_SIZE(K, 2, 2) \
    MPC_TO_3(K, 3) MPC_TO_3(K, 4) MPC_TO_3(K, 5) MPC_TO_3(K, 6) MPC_TO_3(K, 7) MPC_TO_3(K, 8)

/* Those of mechanisms: a position and a speed for each of up to 7 motors, and a rigid body with 4. */
#define MPC_COMMON_SIZES(K) \
    MPC_SIZE(K, 8, 4) MPC_SIZE(K, 10, 5) MPC_SIZE(K, 12, 6) MPC_SIZE(K, 14, 7) MPC_SIZE(K, 12, 4) MPC_SIZE(K, 13, 4)

/* The rest, up to 12 states and 4 inputs. */
#define MPC_OTHER_SIZES(K) \
    MPC_TO_3(K, 9) MPC_TO_3(K, 10) MPC_TO_3(K, 11) MPC_TO_3(K, 12) \
    MPC_SIZE(K, 4, 4) MPC_SIZE(K, 6, 4) MPC_SIZE(K, 10, 4)

#define MPC_AMONG(CASES, KERNEL, n) switch (n.u <= 8 ? n.z * 8 + n.u - 1 : 0) { CASES default: KERNEL(n.z, n.u); }
#define MPC_STATES(KERNEL, z) case z: KERNEL(z); break;
#define MPC_WITH_STATES(K, z) \
    switch (z) { MPC_STATES(K, 1) MPC_STATES(K, 2) MPC_STATES(K, 3) MPC_STATES(K, 4) MPC_STATES(K, 5) MPC_STATES(K, 6) \
                 MPC_STATES(K, 7) MPC_STATES(K, 8) default: K(z); }
#define MPC_WIDTH(KERNEL, registers) case (registers) * MPC_LANES: KERNEL((registers) * MPC_LANES); break;
#define MPC_WITH_WIDTHS(KERNEL, padded) \
    switch (padded) { MPC_WIDTH(KERNEL, 1) MPC_WIDTH(KERNEL, 2) MPC_WIDTH(KERNEL, 3) MPC_WIDTH(KERNEL, 4) default: KERNEL(padded); }
/* clang-format on */
#else
#define MPC_AMONG(CASES, KERNEL, n) KERNEL(n.z, n.u);
#define MPC_WITH_STATES(KERNEL, z) KERNEL(z);
#define MPC_WITH_WIDTHS(KERNEL, padded) KERNEL(padded);
#endif

/* For matrix-vector kernels, for the Riccati step, and for other matrix products, which run less often. */
#define MPC_WITH_SIZES(K, n) MPC_AMONG(MPC_SMALL_SIZES(K) MPC_COMMON_SIZES(K) MPC_OTHER_SIZES(K), K, n)
#define MPC_WITH_COMMON_SIZES(K, n) MPC_AMONG(MPC_SMALL_SIZES(K) MPC_COMMON_SIZES(K), K, n)
#define MPC_WITH_SMALL_SIZES(K, n) MPC_AMONG(MPC_SMALL_SIZES(K), K, n)

#endif
