/* Dense linear algebra. Matrices are column-major, with `ld` reals from one column to the next.
 * Vectors, and the columns of A and of `out`, are read and written up to a multiple of MPC_LANES.
 * `add` is a term to start from: NULL for zero, or an array shaped like `out`, which may be `out`. */
#ifndef MPC_DENSE_H
#define MPC_DENSE_H

#include <stddef.h>
#include <string.h>

#include "simd.h"

/* out = add + A B, for A (rows, inner) and B (inner, cols) with B_ij at B[i * b_down + j * b_across]. */
MPC_API void mpc_matmul(int rows, int cols, int inner, const mpc_real *A, int lda, const mpc_real *B, int b_down,
                        int b_across, const mpc_real *add, mpc_real *out, int ldo);

/* The same for a square product, of which only the upper triangle need be worked out. */
MPC_API void mpc_matmul_upper(int size, int inner, const mpc_real *A, int lda, const mpc_real *B, int b_down,
                              int b_across, const mpc_real *add, mpc_real *out, int ldo);

/* out = add + A x, for A (rows, cols) with padded columns that follow each other. */
MPC_API void mpc_matvec(int rows, int cols, const mpc_real *A, const mpc_real *x, const mpc_real *add, mpc_real *out);

/* Likewise for columns that are `lda` apart; see mpc_matvec_strided. */
#if defined(MPC_SIZED) && defined(__GNUC__)
#define MPC_CALLS_UNSIZED
MPC_API void mpc_matvec_apart(int rows, int cols, const mpc_real *A, int lda, const mpc_real *x, const mpc_real *add,
                              mpc_real *out);
#endif

/* out = A', for A (rows, cols). Touches no padding. */
MPC_API void mpc_transpose(int rows, int cols, const mpc_real *A, int lda, mpc_real *out, int ldo);

/* Makes A (size, size) symmetric, from its upper triangle. */
MPC_INLINE void mpc_mirror(int size, mpc_real *A, int lda)
{
    const int whole = MPC_LANES > 1 ? size / MPC_LANES * MPC_LANES : 0;
    VEC_FOR (j, whole) {
        VEC_FOR (i, j) vec_transpose(A + j * lda + i, lda, A + i * lda + j, lda);
        vec_mirror(A + j * lda + j, lda);
    }
    for (int j = whole; j < size; j++)
        for (int i = 0; i < j; i++) A[i * lda + j] = A[j * lda + i];
}

#ifdef MPC_ON_CHIP
/* Small C libraries move a byte at a time. `volatile` keeps the compiler from calling them all the same. */
MPC_HELPER void mpc_zero(int count, mpc_real *x)
{
    const int whole = MPC_LANES > 1 ? mpc_whole_registers(count) : 0;
    VEC_FOR (i, whole) vec_store(x + i, vec_all(0));
    for (int i = whole; i < count; i++) ((volatile mpc_real *)x)[i] = 0;
}
MPC_HELPER void mpc_copy(int count, const mpc_real *x, mpc_real *out)
{
    const int whole = MPC_LANES > 1 ? mpc_whole_registers(count) : 0;
    VEC_FOR (i, whole) vec_store(out + i, vec_load(x + i));
    typedef struct {
        mpc_real entries[4];
    } four; /* which one instruction can move */
    const mpc_real *end = x + count;
    for (x += whole, out += whole; end - x >= 4; x += 4, out += 4) {
        MPC_KEEP_LOOP;
        *(four *)(void *)out = *(const four *)(const void *)x;
    }
    while (x < end) *(volatile mpc_real *)out++ = *x++;
}
#else
MPC_INLINE void mpc_zero(int count, mpc_real *x) { memset(x, 0, (size_t)count * sizeof *x); }
/* The arrays may overlap, if `out` comes first. */
MPC_INLINE void mpc_copy(int count, const mpc_real *x, mpc_real *out) { memmove(out, x, (size_t)count * sizeof *x); }
#endif

/* Inline, so that a stage of constant size can stay in registers. */
MPC_INLINE void mpc_copy_stage(int count, const mpc_real *x, mpc_real *out)
{
    MPC_UNROLL
    for (int i = 0; i < count; i += MPC_LANES) vec_store(out + i, vec_load(x + i));
}

/* A few entries, with no padding after them. */
MPC_INLINE void mpc_copy_exactly(int count, const mpc_real *x, mpc_real *out)
{
    int i = 0;
    for (; i + MPC_LANES <= count; i += MPC_LANES) vec_store(out + i, vec_load(x + i));
    for (; i < count; i++) out[i] = x[i];
}

MPC_INLINE void mpc_zero_stage(int count, mpc_real *x)
{
    MPC_UNROLL
    for (int i = 0; i < count; i += MPC_LANES) vec_store(x + i, vec_all(0));
}

MPC_INLINE int mpc_are_equal(int count, const mpc_real *a, const mpc_real *b)
{
    int i = 0;
    while (i < count && a[i] == b[i]) i++;
    return i == count;
}

/* For entries with no padding after them. */
MPC_INLINE int mpc_is_zero(int count, const mpc_real *x)
{
    mpc_vec size = vec_all(0);
    VEC_FOR (i, count) size = vec_add(size, vec_first(count - i, vec_abs(vec_load(x + i))));
    return vec_sum(size) == 0;
}

MPC_HELPER int mpc_all_finite(int count, const mpc_real *x)
{
    mpc_vec poison = vec_all(0);
    int i = 0;
    for (; MPC_LANES > 1 && i + 4 * MPC_LANES <= count; i += 4 * MPC_LANES) { /* four to each link of the chain */
        mpc_vec part = vec_mul(vec_all(0), vec_load(x + i));
        for (int j = 1; j < 4; j++) part = vec_fma(vec_all(0), vec_load(x + i + j * MPC_LANES), part);
        poison = vec_add(poison, part);
    }
    for (; i < count; i += MPC_LANES) poison = vec_fma(vec_all(0), vec_load(x + i), poison);
    return vec_sum(poison) == 0;
}

/* Likewise for the caller's numbers, which have no padding. */
MPC_HELPER int mpc_io_all_finite(int count, const mpc_io *x)
{
    const int whole = MPC_LANES > 1 && !MPC_NARROWS ? count / MPC_LANES * MPC_LANES : 0;
    int finite = !whole || mpc_all_finite(whole, (const mpc_real *)(const void *)x);
    for (int i = whole; i < count; i++) finite &= mpc_io_is_finite(x[i]);
    return finite;
}

/* For `fours` times four entries, in plain C. On a Cortex-M one instruction can load four, but compilers do not use
 * it. */
#if defined(MPC_FLOAT) && defined(__GNUC__) && defined(__thumb2__) && defined(__ARM_FEATURE_FMA) && !defined(__SOFTFP__)
#define MPC_CLOBBERED "s8", "s9", "s10", "s11", "s12", "s13", "s14", "s15", "cc", "memory"
#define MPC_TWICE_A_ROUND(four) "lsrs %0, %0, #1\n adc %0, %0, #0\n bcs 2f\n 1:" four "2:" four "subs %0, #1\n bne 1b"
MPC_INLINE mpc_real mpc_dot_fours(int fours, const mpc_real *a, const mpc_real *b, mpc_real sum)
{
    __asm__(MPC_TWICE_A_ROUND("vldmia %1!, {s8-s11}\n vldmia %2!, {s12-s15}\n"
                              "vfma.f32 %3, s8, s12\n vfma.f32 %3, s9, s13\n"
                              "vfma.f32 %3, s10, s14\n vfma.f32 %3, s11, s15\n")
            : "+r"(fours), "+r"(a), "+r"(b), "+t"(sum)
            :
            : MPC_CLOBBERED);
    return sum;
}
MPC_INLINE void mpc_axpy_fours(int fours, mpc_real a, const mpc_real *x, mpc_real *y)
{
    __asm__ volatile(MPC_TWICE_A_ROUND("vldmia %1!, {s8-s11}\n vldmia %2, {s12-s15}\n"
                                       "vfma.f32 s12, s8, %3\n vfma.f32 s13, s9, %3\n"
                                       "vfma.f32 s14, s10, %3\n vfma.f32 s15, s11, %3\n vstmia %2!, {s12-s15}\n")
                     : "+r"(fours), "+r"(x), "+r"(y)
                     : "t"(a)
                     : MPC_CLOBBERED);
}
#else
MPC_INLINE mpc_real mpc_dot_fours(int fours, const mpc_real *a, const mpc_real *b, mpc_real sum)
{
    for (; fours; fours--, a += 4, b += 4) sum = sum + a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3];
    return sum;
}
MPC_INLINE void mpc_axpy_fours(int fours, mpc_real a, const mpc_real *x, mpc_real *y)
{
    for (; fours; fours--, x += 4, y += 4) {
        y[0] += a * x[0];
        y[1] += a * x[1];
        y[2] += a * x[2];
        y[3] += a * x[3];
    }
}
#endif

MPC_HELPER mpc_real mpc_dot(int count, const mpc_real *a, const mpc_real *b)
{
#ifndef MPC_VECTORS
    mpc_real sum = 0;
    if (count & 1) sum = *a++ * *b++;
    if (count & 2) {
        sum += *a++ * *b++;
        sum += *a++ * *b++;
    }
    return count >= 4 ? mpc_dot_fours(count >> 2, a, b, sum) : sum;
#else
    mpc_vec even = vec_all(0), odd = vec_all(0);
    int i = 0;
    for (; i + MPC_LANES < count; i += 2 * MPC_LANES) {
        even = vec_fma(vec_load(a + i), vec_load(b + i), even);
        odd = vec_fma(vec_load(a + i + MPC_LANES), vec_load(b + i + MPC_LANES), odd);
    }
    if (i < count) even = vec_fma(vec_load(a + i), vec_load(b + i), even);
    return vec_sum(vec_add(even, odd));
#endif
}

/* y += a x */
MPC_HELPER void mpc_axpy(int count, mpc_real a, const mpc_real *x, mpc_real *y)
{
    if (MPC_LANES > 1) {
        VEC_FOR (i, count) vec_store(y + i, vec_fma(vec_all(a), vec_load(x + i), vec_load(y + i)));
        return;
    }
    if (count & 1) *y++ += a * *x++;
    if (count & 2) {
        *y++ += a * *x++;
        *y++ += a * *x++;
    }
    if (count >= 4) mpc_axpy_fours(count >> 2, a, x, y);
}

/* Those two on entries with no padding after them. */
MPC_INLINE mpc_real mpc_dot_exactly(int count, const mpc_real *a, const mpc_real *b)
{
    const int whole = count / MPC_LANES * MPC_LANES;
    mpc_real sum = mpc_dot(whole, a, b);
    for (int i = whole; i < count; i++) sum += a[i] * b[i];
    return sum;
}

MPC_INLINE void mpc_axpy_exactly(int count, mpc_real a, const mpc_real *x, mpc_real *y)
{
    const int whole = count / MPC_LANES * MPC_LANES;
    mpc_axpy(whole, a, x, y);
    for (int i = whole; i < count; i++) y[i] += a * x[i];
}

/* Helium has eight registers, and its cores gain nothing from several chains of multiply-adds at once. */
#ifdef MPC_HELIUM
#define MPC_HIDES_LATENCY 0
#define MPC_TALLEST_STRIP 6
#else
#define MPC_HIDES_LATENCY (MPC_LANES > 1)
#define MPC_TALLEST_STRIP 8
#endif

/* And on MPC_LANES vectors at once, which share their loop and their loads of x or y: short vectors cost little
 * else. The first gives each a_j'x, and the second makes y += sum_j weight_j a_j. */
MPC_INLINE mpc_vec mpc_dots(int count, const mpc_real *const *a, const mpc_real *x)
{
    if (MPC_LANES == 1) return vec_all(mpc_dot(count, a[0], x));
    mpc_vec sum[MPC_LANES];
    MPC_UNROLL_REGISTERS
    for (int j = 0; j < MPC_LANES; j++) sum[j] = vec_all(0);
    int i = 0;
    if (MPC_HIDES_LATENCY && MPC_LANES <= 4 && count > 16 * MPC_LANES) { /* in twice as many chains */
        mpc_vec odd[MPC_LANES];
        MPC_UNROLL_REGISTERS
        for (int j = 0; j < MPC_LANES; j++) odd[j] = vec_all(0);
        for (; i + MPC_LANES < count; i += 2 * MPC_LANES) {
            MPC_UNROLL_REGISTERS
            for (int j = 0; j < MPC_LANES; j++) {
                sum[j] = vec_fma(vec_load(a[j] + i), vec_load(x + i), sum[j]);
                odd[j] = vec_fma(vec_load(a[j] + i + MPC_LANES), vec_load(x + i + MPC_LANES), odd[j]);
            }
        }
        MPC_UNROLL_REGISTERS
        for (int j = 0; j < MPC_LANES; j++) sum[j] = vec_add(sum[j], odd[j]);
    }
    for (; i < count; i += MPC_LANES) {
        MPC_UNROLL_REGISTERS
        for (int j = 0; j < MPC_LANES; j++) sum[j] = vec_fma(vec_load(a[j] + i), vec_load(x + i), sum[j]);
    }
    return vec_sums(sum);
}

MPC_INLINE void mpc_axpys(int count, mpc_vec weights, const mpc_real *const *a, mpc_real *y)
{
    mpc_real weight[MPC_LANES];
    vec_store(weight, weights);
    if (MPC_LANES == 1) mpc_axpy(count, weight[0], a[0], y);
    for (int i = 0; i < count && MPC_LANES > 1; i += MPC_LANES) {
        mpc_vec sum = vec_mul(vec_all(weight[0]), vec_load(a[0] + i));
        MPC_UNROLL_REGISTERS
        for (int j = 1; j < MPC_LANES; j++) sum = vec_fma(vec_all(weight[j]), vec_load(a[j] + i), sum);
        vec_store(y + i, vec_add(sum, vec_load(y + i))); /* y last, as the call before may still be at work on it */
    }
}

/* out = a x */
MPC_INLINE void mpc_scale(int count, mpc_real a, const mpc_real *x, mpc_real *out)
{
    for (int i = 0; i < count; i += MPC_LANES) vec_store(out + i, vec_mul(vec_all(a), vec_load(x + i)));
}

/* `height` registers of a matrix-vector product, for A with `down` reals from one register to the next and `across`
 * from one column to the next. A short one sums its even and odd columns apart, because a single chain of
 * multiply-adds would wait on its own latency. */
MPC_INLINE void mpc_matvec_strip(int height, int cols, const mpc_real *A, int down, int across, const mpc_real *x,
                                 const mpc_real *add, mpc_real *out)
{
    const int split = MPC_HIDES_LATENCY && height <= 4 && cols > 3;
    mpc_vec even[12], odd[12];
    MPC_UNROLL_REGISTERS
    for (int v = 0; v < height; v++) {
        even[v] = add ? vec_load(add + v * MPC_LANES) : vec_all(MPC_REAL(-0.0));
        odd[v] = vec_all(0);
    }
    int j = 0;
    MPC_OPAQUE(A);
    if (MPC_HIDES_LATENCY && height == 1 && cols >= 8) { /* in four */
        mpc_vec third = vec_all(0), fourth = vec_all(0);
        for (; j + 3 < cols; j += 4, A += 4 * across) {
            even[0] = vec_fma(vec_load(A), vec_all(x[j]), even[0]);
            odd[0] = vec_fma(vec_load(A + across), vec_all(x[j + 1]), odd[0]);
            third = vec_fma(vec_load(A + 2 * across), vec_all(x[j + 2]), third);
            fourth = vec_fma(vec_load(A + 3 * across), vec_all(x[j + 3]), fourth);
        }
        even[0] = vec_add(even[0], third);
        odd[0] = vec_add(odd[0], fourth);
    }
    for (; split && j + 1 < cols; j += 2, A += 2 * across) {
        for (int v = 0; v < height; v++) {
            even[v] = vec_fma(vec_load(A + v * down), vec_all(x[j]), even[v]);
            odd[v] = vec_fma(vec_load(A + across + v * down), vec_all(x[j + 1]), odd[v]);
        }
    }
    MPC_UNROLL
    for (; j < cols; j++, A += across) {
        MPC_UNROLL_REGISTERS
        for (int v = 0; v < height; v++) even[v] = vec_fma(vec_load(A + v * down), vec_all(x[j]), even[v]);
    }
    MPC_UNROLL_REGISTERS
    for (int v = 0; v < height; v++) vec_store(out + v * MPC_LANES, split ? vec_add(even[v], odd[v]) : even[v]);
}

/* Covers so many entries with STRIP(height), for constant heights of up to 12 registers that each start at entry i. */
/* clang-format off */
#define MPC_IN_STRIPS(STRIP, i, entries) \
    do { \
        const int padded = mpc_pad(entries); \
        int i = 0; \
        for (; MPC_HIDES_LATENCY && padded - i > 12 * MPC_LANES; i += 8 * MPC_LANES) STRIP(8); \
        for (; MPC_LANES == 1 && padded - i >= 12; i += 12) STRIP(12); \
        MPC_UNROLL \
        for (; padded - i > MPC_TALLEST_STRIP * MPC_LANES; i += 6 * MPC_LANES) STRIP(6); \
        switch ((padded - i) / MPC_LANES) { \
        case 1: STRIP(1); break; \
        case 2: STRIP(2); break; \
        case 3: STRIP(3); break; \
        case 4: STRIP(4); break; \
        case 5: STRIP(5); break; \
        case 6: STRIP(6); break; \
        case 7: STRIP(7); break; \
        case 8: STRIP(8); break; \
        default: break; \
        } \
    } while (0)
/* clang-format on */

MPC_INLINE void mpc_combine_strip(int height, const mpc_real *pool, const mpc_index *places, int count,
                                  const mpc_real *weight, mpc_real *out)
{
    mpc_vec sum[12];
    for (int v = 0; v < height; v++) sum[v] = vec_all(0);
    for (int j = 0; j < count; j++) {
        const mpc_real *l = pool + places[j];
        MPC_OPAQUE(l);
        for (int v = 0; v < height; v++) sum[v] = vec_fma(vec_all(weight[j]), vec_load(l + v * MPC_LANES), sum[v]);
    }
    for (int v = 0; v < height; v++) vec_store(out + v * MPC_LANES, sum[v]);
}

/* out = sum_j weight_j l_j, for vectors of one length at these places of a pool. */
MPC_INLINE void mpc_combine(const mpc_real *pool, const mpc_index *places, int count, int length,
                            const mpc_real *weight, mpc_real *out)
{
#define STRIP(height) mpc_combine_strip(height, pool + i, places, count, weight, out + i)
    MPC_IN_STRIPS(STRIP, i, length);
#undef STRIP
}

/* Whether firmware has a product as calls of dot or axpy, which are the least code, and on long vectors the fastest. */
#if defined(MPC_SMALL)
#define MPC_LOOPS_ALL(rows, cols) 1
#elif defined(MPC_FIXED_SHAPE) && !defined(MPC_VECTORS)
#define MPC_LOOPS_ALL(rows, cols) ((rows) >= 32 && (cols) >= 32)
#else
#define MPC_LOOPS_ALL(rows, cols) 0
#endif

/* out = add + A x, where A_ij is at A[i * down + j * across]. Vector builds need down = 1. */
MPC_INLINE void mpc_matvec_in_strips(int rows, int cols, const mpc_real *A, int down, int across, const mpc_real *x,
                                     const mpc_real *add, mpc_real *out)
{
    if (MPC_LOOPS_ALL(rows, cols) && across == 1) {
        for (int i = 0; i < rows; i++) out[i] = mpc_dot(cols, A + i * down, x) + (add ? add[i] : 0);
        return;
    }
    if (MPC_LOOPS_ALL(rows, cols) && down == 1) {
        if (add) mpc_copy(rows, add, out);
        else mpc_zero(rows, out);
        for (int j = 0; j < cols; j++) mpc_axpy(rows, x[j], A + j * across, out);
        return;
    }
#define STRIP(height) \
    mpc_matvec_strip(height, cols, A + i * down, down * MPC_LANES, across, x, add ? add + i : NULL, out + i)
    MPC_IN_STRIPS(STRIP, i, rows);
#undef STRIP
}

/* The same, for callers whose sizes may be constants. A compiler would copy every strip for each of those sizes
 * before it found the one that is needed, and take minutes. */
MPC_INLINE void mpc_matvec_strided(int rows, int cols, const mpc_real *A, int down, int across, const mpc_real *x,
                                   const mpc_real *add, mpc_real *out)
{
#ifdef MPC_CALLS_UNSIZED
    if (__builtin_constant_p(rows) && rows <= 8 * MPC_LANES)
        mpc_matvec_strip(mpc_pad(rows) / MPC_LANES, cols, A, down * MPC_LANES, across, x, add, out);
    else mpc_matvec_apart(rows, cols, A, across, x, add, out);
#else
    mpc_matvec_in_strips(rows, cols, A, down, across, x, add, out);
#endif
}

/* out = add + A x, for A (rows, cols) that is held both ways round. Vector kernels run down the columns of A. Plain
 * ones read its transpose At alone. */
MPC_INLINE void mpc_matvec_either(int rows, int cols, const mpc_real *A, const mpc_real *At, const mpc_real *x,
                                  const mpc_real *add, mpc_real *out)
{
    if (MPC_LANES > 1) mpc_matvec_strided(rows, cols, A, 1, mpc_pad(rows), x, add, out);
    else mpc_matvec_strided(rows, cols, At, mpc_pad(cols), 1, x, add, out);
}

/* Likewise where At alone is held, with zeros for padding. */
MPC_INLINE void mpc_transposed_times(int rows, int cols, const mpc_real *At, const mpc_real *x, const mpc_real *add,
                                     mpc_real *out)
{
    if (MPC_LANES == 1) mpc_matvec_strided(rows, cols, At, mpc_pad(cols), 1, x, add, out);
    for (int i = 0; i < rows && MPC_LANES > 1; i += MPC_LANES) {
        const mpc_real *row[MPC_LANES];
        for (int j = 0; j < MPC_LANES; j++) row[j] = At + mpc_fewer(i + j, rows - 1) * mpc_pad(cols);
        const mpc_vec sums = vec_first(rows - i, mpc_dots(cols, row, x));
        vec_store(out + i, add ? vec_add(sums, vec_load(add + i)) : sums);
    }
}

/* Copies the caller's numbers in, and touches no padding. They are rows of this width, `step` apart, which go `ld`
 * apart. Returns whether any differs from what was there. */
MPC_INLINE int mpc_replace_rows(int rows, int width, const mpc_io *from, int step, mpc_real *into, int ld)
{
    const int whole = MPC_LANES > 1 && !MPC_NARROWS ? mpc_whole_registers(width) : 0;
    mpc_vec change = vec_all(0);
    int differs = 0;
    VEC_FOR (j, whole) {
        for (int i = 0; i < rows; i++) {
            const mpc_vec value = vec_load((const mpc_real *)(const void *)(from + i * step + j));
            change = vec_max(vec_abs(vec_sub(value, vec_load(into + i * ld + j))), change);
            vec_store(into + i * ld + j, value);
        }
    }
    for (int j = whole; j < width; j++) {
        for (int i = 0; i < rows; i++) {
            differs |= into[i * ld + j] != (mpc_real)from[i * step + j];
            into[i * ld + j] = (mpc_real)from[i * step + j];
        }
    }
    return differs || (whole && vec_any_above(change, vec_all(0)));
}

MPC_INLINE int mpc_replace(int count, const mpc_io *from, mpc_real *into)
{
    return mpc_replace_rows(1, count, from, 0, into, 0);
}

#endif
