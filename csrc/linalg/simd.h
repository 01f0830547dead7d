/* One vector type over AVX2, NEON, Helium and plain C, so that each kernel is written once.
 * vec_fma(a, b, c) is a b + c, and vec_if_above(a, b, yes, no) is a > b ? yes : no, lane by lane.
 * vec_any_above(a, b) has a bit set for each lane in which a > b. */
#ifndef MPC_SIMD_H
#define MPC_SIMD_H

#include "../config.h"

/* Reals in one vector register. Columns are padded to a multiple of this. */
#if defined(MPC_AVX2)
#define MPC_LANES (32 / (int)sizeof(mpc_real))
#elif defined(MPC_NEON) || defined(MPC_HELIUM)
#define MPC_LANES (16 / (int)sizeof(mpc_real))
#elif defined(MPC_EMULATED)
#define MPC_LANES MPC_EMULATED
#else
#define MPC_LANES 1
#endif

/* A constant that is tuned for each kind of build. */
#define MPC_BY_KERNELS(in_vector, in_plain) (MPC_LANES > 1 ? (in_vector) : (in_plain))

/* Whether one matrix product over all stages is quicker than a product at each. */
#define MPC_BATCHES (MPC_LANES > 1)

/* Reals past the end of an array that a kernel may touch. */
#define MPC_OVERRUN MPC_LANES

/* Visits entries 0..count-1 a register at a time. */
#define VEC_FOR(i, count) for (int i = 0, i##_end = (count); i < i##_end; i += MPC_LANES)

/* Likewise, from the register that holds entry `first`. */
#define VEC_FOR_FROM(i, first, count) \
    for (int i = (first) / MPC_LANES * MPC_LANES; i < (count) && (first) < (count); i += MPC_LANES)

MPC_INLINE int mpc_whole_registers(int count) { return (int)((unsigned)count / MPC_LANES * MPC_LANES); }
MPC_INLINE int mpc_pad(int count) { return (int)(((unsigned)count + MPC_LANES - 1) / MPC_LANES * MPC_LANES); }

#if defined(MPC_AVX2)
#include <immintrin.h>
#ifdef MPC_FLOAT
typedef __m256 mpc_vec;
#define VEC_OP(name) _mm256_##name##_ps
#else
typedef __m256d mpc_vec;
#define VEC_OP(name) _mm256_##name##_pd
#endif
#define vec_load VEC_OP(loadu)
#if defined(__GNUC__) && !defined(__clang__)
/* The intrinsic may alias anything, so each loop would read all of its pointers and sizes again. */
typedef mpc_real mpc_unaligned_vec __attribute__((vector_size(32), aligned(sizeof(mpc_real))));
MPC_INLINE void vec_store(mpc_real *to, mpc_vec a) { *(mpc_unaligned_vec *)to = a; }
#else
#define vec_store VEC_OP(storeu)
#endif
#define vec_all VEC_OP(set1)
#define vec_add VEC_OP(add)
#define vec_sub VEC_OP(sub)
#define vec_mul VEC_OP(mul)
#define vec_div VEC_OP(div)
#define vec_sqrt VEC_OP(sqrt)
#define vec_fma VEC_OP(fmadd)
#define vec_min VEC_OP(min)
#define vec_max VEC_OP(max)
#define vec_abs(a) VEC_OP(andnot)(vec_all(MPC_REAL(-0.0)), a)
#define vec_if_above(a, b, yes, no) VEC_OP(blendv)(no, yes, VEC_OP(cmp)(a, b, _CMP_GT_OQ))
#define vec_any_above(a, b) VEC_OP(movemask)(VEC_OP(cmp)(a, b, _CMP_GT_OQ))

MPC_INLINE mpc_real vec_sum(mpc_vec a)
{
#ifdef MPC_FLOAT
    __m128 half = _mm_add_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps(a, 1));
    half = _mm_add_ps(half, _mm_movehl_ps(half, half));
    return _mm_cvtss_f32(_mm_add_ss(half, _mm_movehdup_ps(half)));
#else
    const __m128d half = _mm_add_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
    return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
#endif
}

#elif defined(MPC_NEON)
#include <arm_neon.h>
#ifdef MPC_FLOAT
typedef float32x4_t mpc_vec;
#define VEC_OP(name) name##_f32
#else
typedef float64x2_t mpc_vec;
#define VEC_OP(name) name##_f64
#endif
#define vec_load VEC_OP(vld1q)
#define vec_store VEC_OP(vst1q)
#define vec_all VEC_OP(vdupq_n)
#define vec_add VEC_OP(vaddq)
#define vec_sub VEC_OP(vsubq)
#define vec_mul VEC_OP(vmulq)
#define vec_div VEC_OP(vdivq)
#define vec_sqrt VEC_OP(vsqrtq)
#define vec_fma(a, b, c) VEC_OP(vfmaq)(c, a, b)
#define vec_min VEC_OP(vminnmq)
#define vec_max VEC_OP(vmaxnmq)
#define vec_abs VEC_OP(vabsq)
#define vec_sum VEC_OP(vaddvq)
#define vec_if_above(a, b, yes, no) VEC_OP(vbslq)(VEC_OP(vcgtq)(a, b), yes, no)

MPC_INLINE int vec_any_above(mpc_vec a, mpc_vec b)
{
    static const mpc_real bit[4] = {1, 2, 4, 8};
    return (int)vec_sum(vec_if_above(a, b, vec_load(bit), vec_all(0)));
}

#elif defined(MPC_HELIUM)
#include <arm_mve.h>
typedef float32x4_t mpc_vec;
#define vec_load vld1q_f32
#define vec_store vst1q_f32
#define vec_all vdupq_n_f32
#define vec_add vaddq_f32
#define vec_sub vsubq_f32
#define vec_mul vmulq_f32
#define vec_div(a, b) ((a) / (b)) /* lane by lane, as Helium has neither this nor a root */
#define vec_fma(a, b, c) vfmaq_f32(c, a, b)
#define vec_min vminnmq_f32
#define vec_max vmaxnmq_f32
#define vec_abs vabsq_f32
#define vec_if_above(a, b, yes, no) vpselq_f32(yes, no, vcmpgtq_f32(a, b))

MPC_INLINE mpc_real vec_sum(mpc_vec a) { return (a[0] + a[1]) + (a[2] + a[3]); }

MPC_INLINE mpc_vec vec_sqrt(mpc_vec a)
{
    for (int i = 0; i < MPC_LANES; i++) a[i] = mpc_sqrt(a[i]);
    return a;
}

/* A predicate has four bits for each lane. The product gathers one of each. */
MPC_INLINE int vec_any_above(mpc_vec a, mpc_vec b) { return (vcmpgtq_f32(a, b) & 0x1111) * 0x249 >> 9 & 15; }

#elif !defined(MPC_EMULATED)
typedef mpc_real mpc_vec;
#define vec_load(from) (*(from))
#define vec_store(to, a) (*(to) = (a))
#define vec_all(a) ((mpc_real)(a))
#define vec_add(a, b) ((a) + (b))
#define vec_sub(a, b) ((a) - (b))
#define vec_mul(a, b) ((a) * (b))
#define vec_div(a, b) ((a) / (b))
#define vec_fma(a, b, c) ((a) * (b) + (c))
#define vec_sqrt mpc_sqrt
#define vec_min mpc_min
#define vec_max mpc_max
#define vec_abs mpc_abs
#define vec_sum(a) (a)
#define vec_if_above(a, b, yes, no) ((a) > (b) ? (yes) : (no))
#define vec_any_above(a, b) ((a) > (b))
#endif

/* Hides where a pointer has come from. GCC would otherwise work out each address near it from scratch. */
#if defined(MPC_AVX2) && defined(__GNUC__) && !defined(__clang__)
#define MPC_OPAQUE(pointer) __asm__("" : "+r"(pointer))
#else
#define MPC_OPAQUE(pointer) (void)0
#endif

/* The first lane that has its bit set, which is then cleared. */
MPC_INLINE int vec_take_lane(int *bits)
{
    int lane = 0;
#if defined(__GNUC__)
    if (MPC_LANES > 1) lane = __builtin_ctz((unsigned)*bits);
#else
    while (!(*bits >> lane & 1)) lane++;
#endif
    *bits = MPC_LANES > 1 ? *bits & (*bits - 1) : 0;
    return lane;
}

MPC_INLINE mpc_real vec_lane(mpc_vec a, int lane)
{
    mpc_real lanes[MPC_LANES];
    vec_store(lanes, a);
    return lanes[lane];
}

/* 1 where a > b, and 0 elsewhere. */
MPC_INLINE mpc_vec vec_is_above(mpc_vec a, mpc_vec b)
{
#if defined(MPC_AVX2)
    return VEC_OP (and)(VEC_OP(cmp)(a, b, _CMP_GT_OQ), vec_all(1));
#else
    return vec_if_above(a, b, vec_all(1), vec_all(0));
#endif
}

MPC_INLINE mpc_vec vec_clip(mpc_vec v, mpc_vec lower, mpc_vec upper) { return vec_min(vec_max(v, lower), upper); }

MPC_INLINE int vec_any_outside(mpc_vec v, mpc_vec lower, mpc_vec upper)
{
    if (MPC_LANES == 1) return vec_any_above(v, upper) || vec_any_above(lower, v);
    return vec_any_above(vec_max(vec_sub(v, upper), vec_sub(lower, v)), vec_all(0));
}

/* Lane by lane, `yes` in the first `count` lanes and `no` in the rest. */
MPC_INLINE mpc_vec vec_if_within(int count, mpc_vec yes, mpc_vec no)
{
    static const mpc_real lane[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    if (MPC_LANES == 1) return count > 0 ? yes : no;
    return vec_if_above(vec_all((mpc_real)count), vec_load(lane), yes, no);
}

/* The first `count` lanes of a register, where that is at least 1, and then zeros. */
MPC_INLINE mpc_vec vec_first(int count, mpc_vec a) { return MPC_LANES > 1 ? vec_if_within(count, a, vec_all(0)) : a; }

/* 1 in that lane, if there is one, and 0 in the others. */
MPC_INLINE mpc_vec vec_unit(int lane)
{
    return vec_if_within(lane, vec_all(0), vec_if_within(lane + 1, vec_all(1), vec_all(0)));
}

/* The register at `to` += a b. */
MPC_INLINE void vec_add_to(mpc_real *to, mpc_vec a, mpc_vec b) { vec_store(to, vec_fma(a, b, vec_load(to))); }

/* table[index[i]] in lane i. */
MPC_INLINE mpc_vec vec_gather(const mpc_real *table, const mpc_index *index)
{
#if defined(MPC_AVX2) && !defined(MPC_FLOAT)
    return _mm256_setr_pd(table[index[0]], table[index[1]], table[index[2]], table[index[3]]);
#else
    mpc_real lane[MPC_LANES];
    for (int i = 0; i < MPC_LANES; i++) lane[i] = table[index[i]];
    return vec_load(lane);
#endif
}

/* The sum of each of MPC_LANES registers. */
MPC_INLINE mpc_vec vec_sums(const mpc_vec *a)
{
#if defined(MPC_AVX2) && !defined(MPC_FLOAT)
    const mpc_vec first = _mm256_hadd_pd(a[0], a[1]), second = _mm256_hadd_pd(a[2], a[3]);
    return vec_add(_mm256_permute2f128_pd(first, second, 0x21), _mm256_blend_pd(first, second, 0xC));
#else
    mpc_real lane[MPC_LANES];
    MPC_UNROLL_REGISTERS
    for (int i = 0; i < MPC_LANES; i++) lane[i] = vec_sum(a[i]);
    return vec_load(lane);
#endif
}

/* The square block of MPC_LANES at `from`, with columns `ld` apart, a row in each register. */
MPC_INLINE void vec_rows(const mpc_real *from, int ld, mpc_vec *rows)
{
#if defined(MPC_AVX2) && !defined(MPC_FLOAT)
    const mpc_vec a = vec_load(from), b = vec_load(from + ld), c = vec_load(from + 2 * ld), d = vec_load(from + 3 * ld);
    const mpc_vec ab_even = _mm256_unpacklo_pd(a, b), ab_odd = _mm256_unpackhi_pd(a, b);
    const mpc_vec cd_even = _mm256_unpacklo_pd(c, d), cd_odd = _mm256_unpackhi_pd(c, d);
    rows[0] = _mm256_insertf128_pd(ab_even, _mm256_castpd256_pd128(cd_even), 1);
    rows[1] = _mm256_insertf128_pd(ab_odd, _mm256_castpd256_pd128(cd_odd), 1);
    rows[2] = _mm256_permute2f128_pd(ab_even, cd_even, 0x31);
    rows[3] = _mm256_permute2f128_pd(ab_odd, cd_odd, 0x31);
#else
    for (int i = 0; i < MPC_LANES; i++) {
        mpc_real lane[MPC_LANES];
        for (int j = 0; j < MPC_LANES; j++) lane[j] = from[j * ld + i];
        rows[i] = vec_load(lane);
    }
#endif
}

MPC_INLINE void vec_transpose(const mpc_real *from, int ld, mpc_real *to, int ldo)
{
    mpc_vec rows[MPC_LANES];
    vec_rows(from, ld, rows);
    for (int i = 0; i < MPC_LANES; i++) vec_store(to + i * ldo, rows[i]);
}

/* Makes such a block symmetric, from its upper triangle. */
MPC_INLINE void vec_mirror(mpc_real *block, int ld)
{
    mpc_vec rows[MPC_LANES];
    vec_rows(block, ld, rows);
    for (int j = 0; j < MPC_LANES; j++) vec_store(block + j * ld, vec_if_within(j, vec_load(block + j * ld), rows[j]));
}

MPC_INLINE mpc_real vec_largest(mpc_vec a)
{
#if defined(MPC_AVX2) && !defined(MPC_FLOAT)
    const __m128d half = _mm_max_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
    return _mm_cvtsd_f64(_mm_max_sd(half, _mm_unpackhi_pd(half, half)));
#else
    mpc_real lane[MPC_LANES];
    vec_store(lane, a);
    for (int i = 1; i < MPC_LANES; i++) lane[0] = mpc_max(lane[0], lane[i]);
    return lane[0];
#endif
}

#endif
