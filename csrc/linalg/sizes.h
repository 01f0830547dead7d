/* Runs KERNEL(states, inputs) with constant sizes where the stage is small, as loop overhead would dominate there. */
#ifndef MPC_SIZES_H
#define MPC_SIZES_H

#include "../config.h"

#ifdef MPC_SIZED
/* clang-format off */
#define MPC_SIZE(KERNEL, z, u) case (z) * 4 + (u) - 1: KERNEL(z, u); break;
#define MPC_FEW_INPUTS(KERNEL, z) MPC_SIZE(KERNEL, z, 1) MPC_SIZE(KERNEL, z, 2) MPC_SIZE(KERNEL, z, 3)
#define MPC_INPUTS(KERNEL, z) MPC_FEW_INPUTS(KERNEL, z) MPC_SIZE(KERNEL, z, 4)
#define MPC_FEW_STATES(EACH, KERNEL) \
    EACH(KERNEL, 1) EACH(KERNEL, 2) EACH(KERNEL, 3) EACH(KERNEL, 4) EACH(KERNEL, 5) EACH(KERNEL, 6) EACH(KERNEL, 7) EACH(KERNEL, 8)
#define MPC_STATES(EACH, KERNEL) \
    MPC_FEW_STATES(EACH, KERNEL) EACH(KERNEL, 9) EACH(KERNEL, 10) EACH(KERNEL, 11) EACH(KERNEL, 12) EACH(KERNEL, 13)
#define MPC_AMONG(CASES, KERNEL, n) switch (n.u <= 4 ? n.z * 4 + n.u - 1 : 0) { CASES default: KERNEL(n.z, n.u); }
#define MPC_WIDTH(KERNEL, registers) case (registers) * MPC_LANES: KERNEL((registers) * MPC_LANES); break;
#define MPC_WITH_WIDTHS(KERNEL, padded) \
    switch (padded) { MPC_WIDTH(KERNEL, 1) MPC_WIDTH(KERNEL, 2) MPC_WIDTH(KERNEL, 3) MPC_WIDTH(KERNEL, 4) default: KERNEL(padded); }
/* clang-format on */

/* The first is for matrix-vector kernels. Matrix products make more code, and gain only on smaller stages. */
#define MPC_WITH_SIZES(KERNEL, n) MPC_AMONG(MPC_STATES(MPC_INPUTS, KERNEL), KERNEL, n)
#define MPC_WITH_SMALL_SIZES(KERNEL, n) MPC_AMONG(MPC_FEW_STATES(MPC_FEW_INPUTS, KERNEL), KERNEL, n)
#else
#define MPC_WITH_WIDTHS(KERNEL, padded) KERNEL(padded);
#define MPC_WITH_SIZES(KERNEL, n) KERNEL(n.z, n.u);
#define MPC_WITH_SMALL_SIZES(KERNEL, n) KERNEL(n.z, n.u);
#endif

#endif
