/* The core in plain C, and the choice of engine. This file must run on any CPU. */
#define MPC_API static
#include "all.c"
#include "nonlinear/all.c"
#include "mhe/all.c"
#include "engine.h"

#if defined(_MSC_VER) && defined(_M_X64)
#include <immintrin.h>
#include <intrin.h>
#endif

static int runs_vectors(void)
{
#if defined(_MSC_VER) && defined(_M_X64)
    const int fma_xsave_avx = 1 << 12 | 1 << 27 | 1 << 28, avx2 = 1 << 5;
    int basic[4], extended[4];
    __cpuid(basic, 1);
    __cpuidex(extended, 7, 0);
    return (basic[2] & fma_xsave_avx) == fma_xsave_avx && (extended[1] & avx2) && (_xgetbv(0) & 6) == 6;
#elif defined(__x86_64__)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 1; /* every AArch64 CPU has NEON */
#endif
}

const mpc_engine *mpc_plain_engine(void)
{
    static const mpc_engine engine = MPC_ENGINE("plain");
    return &engine;
}

const mpc_engine *mpc_fastest_engine(void)
{
    return mpc_vector_engine && runs_vectors() ? mpc_vector_engine : mpc_plain_engine();
}
