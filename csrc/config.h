/* Build-time choices. Define any of these before including a file of the core:
 *   MPC_FLOAT        single precision; the default is double
 *   MPC_AVX2         AVX2 and FMA kernels; the compiler must target both
 *   MPC_NEON         AArch64 NEON kernels
 *   MPC_HELIUM       Helium kernels, for the Cortex-M55 and M85 in single precision
 *   MPC_EMULATED     a count of lanes, whose vector type the includer supplies
 *   MPC_WIDE_MATMUL  a function like mpc_matmul, for the counts of rows that MPC_GOES_WIDE accepts
 *   MPC_UNSIZED      leaves out the copies of those kernels for constant sizes, for a quick build
 *   MPC_API          the linkage of every function; `static` lets several builds share a program
 *   MPC_DOUBLE_IO    the caller's numbers are doubles, whatever the precision
 * Generated firmware also defines:
 *   MPC_FIXED_SHAPE  an initialiser of mpc_shape, which makes every size a constant
 *   MPC_FIXED_WIDTH  the length of a stage, which then stays in local variables
 *   MPC_FEATURES     those of include/options.h that the problem needs
 *   MPC_ONLY         leaves out the calls of the methods that it does not have
 *   MPC_INDEX        an integer type that can index any array
 *   MPC_SELDOM_CROWDED  if few steps are likely to need the interior-point method, which is then compiled for size
 *   MPC_SMALL        for the least code, in place of the fastest */
#ifndef MPC_CONFIG_H
#define MPC_CONFIG_H

#include <limits.h>

#if INT_MAX < 2147483647
#error "tinympc needs an int of 32 bits or more, which an 8-bit or a 16-bit chip does not have."
#endif

/* Some board packages compile everything with -Ofast, and give their users no say. */
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__ && defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-fast-math", "no-finite-math-only", "no-unsafe-math-optimizations", "no-associative-math", \
                     "no-reciprocal-math", "signed-zeros", "no-math-errno", "no-tree-loop-distribute-patterns")
#endif

#include <float.h>
#include <math.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "tinympc relies on infinity and NaN. Compile this file with -fno-fast-math."
#endif

#if defined(MPC_AVX2) || defined(MPC_NEON) || defined(MPC_HELIUM) || defined(MPC_EMULATED)
#define MPC_VECTORS
#endif

/* A host's vector build has copies of its kernels for constant sizes; see linalg/sizes.h. */
#if (defined(MPC_AVX2) || defined(MPC_NEON)) && !defined(MPC_FIXED_SHAPE) && !defined(MPC_UNSIZED)
#define MPC_SIZED
#endif

/* Generated code for a microcontroller, where flash is scarce and the C library is slow. */
#if defined(MPC_FIXED_SHAPE) && !defined(MPC_AVX2) && !defined(MPC_NEON)
#define MPC_ON_CHIP
#endif

#if defined(MPC_SMALL) && defined(__GNUC__) && !defined(__clang__) && defined(__OPTIMIZE__)
#pragma GCC optimize("Os", "fp-contract=fast", "no-tree-loop-distribute-patterns")
#endif

#ifdef MPC_SMALL
#define MPC_FAVOURS_SPEED 0
#else
#define MPC_FAVOURS_SPEED 1
#endif

/* Generated code has whole files, and the headers of methods that it does not have. */
#if defined(MPC_FIXED_SHAPE) && (defined(__GNUC__) || defined(__clang__))
#pragma GCC diagnostic ignored "-Wunused-function"
#endif

/* Initialisers name their fields, which C++ before 2020 takes as an extension. */
#if defined(__cplusplus) && defined(__clang__)
#pragma clang diagnostic ignored "-Wunknown-warning-option"
#pragma clang diagnostic ignored "-Wc99-extensions"
#pragma clang diagnostic ignored "-Wc++20-designator"
#pragma clang diagnostic ignored "-Wmissing-field-initializers"
#elif defined(__cplusplus) && defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wpragmas"
#pragma GCC diagnostic ignored "-Wpedantic"
#pragma GCC diagnostic ignored "-Wc++20-extensions"
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"
#endif

#ifdef MPC_FLOAT
typedef float mpc_real;
#define MPC_BY_PRECISION(in_double, in_float) ((mpc_real)(in_float))
#define MPC_SQRT sqrtf
#define MPC_NEXT nextafterf
#define mpc_abs fabsf
#else
typedef double mpc_real;
#define MPC_BY_PRECISION(in_double, in_float) ((mpc_real)(in_double))
#define MPC_SQRT sqrt
#define MPC_NEXT nextafter
#define mpc_abs fabs
#endif

#ifdef MPC_DOUBLE_IO
typedef double mpc_io;
#else
typedef mpc_real mpc_io;
#endif

#if defined(MPC_FLOAT) && !defined(MPC_DOUBLE_IO)
#define MPC_IO(name) name##f
#define MPC_BY_IO(in_double, in_float) ((mpc_io)(in_float))
#else
#define MPC_IO(name) name
#define MPC_BY_IO(in_double, in_float) ((mpc_io)(in_double))
#endif

#define MPC_IS_SINGLE (sizeof(mpc_real) == sizeof(float))

/* Whether the caller's numbers are rounded on their way in. */
#define MPC_NARROWS (sizeof(mpc_io) > sizeof(mpc_real))

#ifndef MPC_INDEX
#define MPC_INDEX int
#endif
typedef MPC_INDEX mpc_index;

#define MPC_REAL(constant) ((mpc_real)(constant))
#define MPC_EPSILON MPC_BY_PRECISION(DBL_EPSILON, FLT_EPSILON)
#define MPC_LARGEST MPC_BY_PRECISION(DBL_MAX, FLT_MAX)
#define MPC_SMALLEST MPC_BY_PRECISION(DBL_MIN, FLT_MIN)
#define MPC_INFINITY MPC_REAL(INFINITY)

#ifndef MPC_API
#define MPC_API
#endif

#if defined(__GNUC__) || defined(__clang__)
#define MPC_UNUSED __attribute__((unused))
#define MPC_ALIGNED __attribute__((aligned(64)))
#define MPC_AT_LOAD __attribute__((constructor))
#else
#define MPC_UNUSED
#define MPC_ALIGNED
#define MPC_AT_LOAD
#endif

/* For kernels whose loops should unroll once their sizes are known. A debug build would only be swollen by it. */
#if (defined(__GNUC__) || defined(__clang__)) && defined(__OPTIMIZE__) && !defined(MPC_EMULATED)
#define MPC_INLINE static inline __attribute__((always_inline, unused))
#elif defined(_MSC_VER) && !defined(__clang__) && !defined(MPC_EMULATED)
#define MPC_INLINE static __forceinline
#else
#define MPC_INLINE static inline MPC_UNUSED
#endif

/* Where flash is scarce, MPC_SHARED keeps a function in one copy, and MPC_RARE also compiles it for size.
 * An MPC_HELPER is shared there, and inline elsewhere. */
#if defined(MPC_ON_CHIP) && defined(__GNUC__)
#define MPC_SHARED __attribute__((noinline))
#define MPC_RARE __attribute__((noinline, cold))
#define MPC_HELPER static __attribute__((noinline, unused))
/* Keeps a loop from turning into a small C library's memmove, which goes byte by byte. */
#define MPC_KEEP_LOOP __asm__ volatile("")
#else
#define MPC_SHARED
#define MPC_RARE
#define MPC_HELPER MPC_INLINE
#define MPC_KEEP_LOOP (void)0
#endif

/* For the functions that the interior-point method spends its time in, and those that it always calls: GCC compiles
 * for size whatever follows a call of a rare one. */
#ifdef MPC_SELDOM_CROWDED
#define MPC_INTERIOR_WORK MPC_RARE
#else
#define MPC_INTERIOR_WORK MPC_SHARED
#endif

/* Few builds have -O3, so this asks for the unrolling of loops over registers, and on a chip over a small stage. */
#if defined(__GNUC__) && __GNUC__ >= 8 && defined(__OPTIMIZE__) && !defined(MPC_SMALL) && !defined(MPC_EMULATED)
#define MPC_UNROLL_REGISTERS _Pragma("GCC unroll 12")
#else
#define MPC_UNROLL_REGISTERS
#endif
#if defined(MPC_ON_CHIP) && defined(__GNUC__) && __GNUC__ >= 8 && defined(__OPTIMIZE__) && !defined(MPC_SMALL)
#define MPC_ROLLED _Pragma("GCC unroll 1")
#if defined(MPC_FIXED_WIDTH) && MPC_FIXED_WIDTH <= 20 && !defined(__SOFTFP__)
#define MPC_UNROLL _Pragma("GCC unroll 20")
#endif
#else
#define MPC_ROLLED
#endif
#ifndef MPC_UNROLL
#define MPC_UNROLL
#endif

MPC_INLINE mpc_real mpc_sqrt(mpc_real v)
{
#if defined(MPC_FLOAT) && defined(__GNUC__) && defined(__arm__) && defined(__ARM_FP) && !defined(__SOFTFP__)
    __asm__("vsqrt.f32 %0, %1" : "=t"(v) : "t"(v)); /* the library's would bring errno with it */
    return v;
#else
    return MPC_SQRT(v);
#endif
}

MPC_INLINE int mpc_fewer(int a, int b) { return a < b ? a : b; }
MPC_INLINE int mpc_more(int a, int b) { return a > b ? a : b; }
MPC_INLINE mpc_real mpc_min(mpc_real a, mpc_real b) { return a < b ? a : b; }
MPC_INLINE mpc_real mpc_max(mpc_real a, mpc_real b) { return a > b ? a : b; }
MPC_INLINE mpc_real mpc_clip(mpc_real v, mpc_real lower, mpc_real upper) { return mpc_min(mpc_max(v, lower), upper); }
MPC_INLINE int mpc_is_finite(mpc_real v) { return mpc_abs(v) <= MPC_LARGEST; }
MPC_INLINE int mpc_io_is_finite(mpc_io v) { return MPC_IO(fabs)(v) <= MPC_BY_IO(DBL_MAX, FLT_MAX); }

#endif
