/* Build-time choices. Define any of these before including a file of the core:
 *   MPC_FLOAT        single precision; the default is double
 *   MPC_AVX2         AVX2 and FMA kernels; the compiler must target both
 *   MPC_NEON         AArch64 NEON kernels
 *   MPC_FIXED_SHAPE  an initialiser of mpc_shape, which makes every size a constant
 *   MPC_API          the linkage of every function; `static` lets several builds share a program */
#ifndef MPC_CONFIG_H
#define MPC_CONFIG_H

#include <float.h>
#include <math.h>

#ifdef MPC_FLOAT
typedef float mpc_real;
#define MPC_BY_PRECISION(in_double, in_float) ((mpc_real)(in_float))
#define mpc_sqrt sqrtf
#define mpc_abs fabsf
#else
typedef double mpc_real;
#define MPC_BY_PRECISION(in_double, in_float) ((mpc_real)(in_double))
#define mpc_sqrt sqrt
#define mpc_abs fabs
#endif

#define MPC_REAL(constant) ((mpc_real)(constant))
#define MPC_EPSILON MPC_BY_PRECISION(DBL_EPSILON, FLT_EPSILON)
#define MPC_LARGEST MPC_BY_PRECISION(DBL_MAX, FLT_MAX)
#define MPC_SMALLEST MPC_BY_PRECISION(DBL_MIN, FLT_MIN)
#define MPC_INFINITY MPC_REAL(INFINITY)

/* Reals in one vector register. Columns are padded to a multiple of this. */
#if defined(MPC_AVX2)
#define MPC_LANES (32 / (int)sizeof(mpc_real))
#elif defined(MPC_NEON)
#define MPC_LANES (16 / (int)sizeof(mpc_real))
#else
#define MPC_LANES 1
#endif

#ifndef MPC_API
#define MPC_API
#endif

/* For kernels whose loops should unroll once their sizes are known. */
#if defined(__GNUC__)
#define MPC_INLINE static inline __attribute__((always_inline))
#elif defined(_MSC_VER)
#define MPC_INLINE static __forceinline
#else
#define MPC_INLINE static inline
#endif

MPC_INLINE int mpc_pad(int count) { return (int)(((unsigned)count + MPC_LANES - 1) / MPC_LANES * MPC_LANES); }
MPC_INLINE int mpc_fewer(int a, int b) { return a < b ? a : b; }
MPC_INLINE int mpc_more(int a, int b) { return a > b ? a : b; }
MPC_INLINE mpc_real mpc_min(mpc_real a, mpc_real b) { return a < b ? a : b; }
MPC_INLINE mpc_real mpc_max(mpc_real a, mpc_real b) { return a > b ? a : b; }
MPC_INLINE mpc_real mpc_clip(mpc_real v, mpc_real lower, mpc_real upper) { return mpc_min(mpc_max(v, lower), upper); }
MPC_INLINE int mpc_is_finite(mpc_real v) { return mpc_abs(v) <= MPC_LARGEST; }

#endif
