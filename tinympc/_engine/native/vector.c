/* The core with vector kernels. Only this file targets AVX2, and nothing in it runs until the CPU is checked. */
#if defined(__MINGW32__) && !defined(__clang__)
/* GCC for Windows does not align the stack for AVX2's registers. */
#elif defined(__x86_64__) || defined(_M_X64)
#define MPC_AVX2
#define NAME "avx2"
#elif defined(__aarch64__) || defined(_M_ARM64)
#define MPC_NEON
#define NAME "neon"
#endif

#ifdef NAME
#if defined(MPC_AVX2) && defined(__GNUC__) && !defined(_WIN32)
#include "avx512.h"
#endif
#if defined(MPC_AVX2) && defined(__clang__)
#include <immintrin.h>
#include <math.h>
#include <string.h>
#if defined(_MSC_VER) && !defined(__AVX2__) /* there, immintrin.h declares only what the whole file targets */
/* clang-format off */
#include <smmintrin.h>
#include <avxintrin.h>
#include <avx2intrin.h>
#include <fmaintrin.h>
/* clang-format on */
#endif
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#elif defined(MPC_AVX2) && defined(__GNUC__)
#pragma GCC target("avx2,fma")
#endif

#define MPC_API static
#include "all.c"
#include "nonlinear/all.c"
#include "mhe/all.c"

#if defined(MPC_AVX2) && defined(__clang__)
#pragma clang attribute pop
#endif
#endif

#include "engine.h"

#ifdef NAME
static const mpc_engine engine = MPC_ENGINE(NAME);
const mpc_engine *const mpc_vector_engine = &engine;
#else
const mpc_engine *const mpc_vector_engine = 0;
#endif
