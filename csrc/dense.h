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

/* out = add + A x, for A (rows, cols) with padded columns that follow each other. */
MPC_API void mpc_matvec(int rows, int cols, const mpc_real *A, const mpc_real *x, const mpc_real *add, mpc_real *out);

/* out = A', for A (rows, cols). Touches no padding. */
MPC_API void mpc_transpose(int rows, int cols, const mpc_real *A, int lda, mpc_real *out, int ldo);

/* Makes A (size, size) symmetric, from its lower triangle. */
MPC_INLINE void mpc_mirror(int size, mpc_real *A, int lda)
{
    for (int j = 1; j < size; j++)
        for (int i = 0; i < j; i++) A[j * lda + i] = A[i * lda + j];
}

MPC_INLINE void mpc_zero(int count, mpc_real *x) { memset(x, 0, (size_t)count * sizeof *x); }
MPC_INLINE void mpc_copy(int count, const mpc_real *x, mpc_real *out) { memcpy(out, x, (size_t)count * sizeof *x); }

MPC_INLINE mpc_real mpc_dot(int count, const mpc_real *a, const mpc_real *b)
{
    mpc_vec even = vec_all(0), odd = vec_all(0);
    int i = 0;
    for (; i + MPC_LANES < count; i += 2 * MPC_LANES) {
        even = vec_fma(vec_load(a + i), vec_load(b + i), even);
        odd = vec_fma(vec_load(a + i + MPC_LANES), vec_load(b + i + MPC_LANES), odd);
    }
    if (i < count) even = vec_fma(vec_load(a + i), vec_load(b + i), even);
    return vec_sum(vec_add(even, odd));
}

/* y += a x */
MPC_INLINE void mpc_axpy(int count, mpc_real a, const mpc_real *x, mpc_real *y)
{
    for (int i = 0; i < count; i += MPC_LANES) vec_store(y + i, vec_fma(vec_all(a), vec_load(x + i), vec_load(y + i)));
}

/* out = a x */
MPC_INLINE void mpc_scale(int count, mpc_real a, const mpc_real *x, mpc_real *out)
{
    for (int i = 0; i < count; i += MPC_LANES) vec_store(out + i, vec_mul(vec_all(a), vec_load(x + i)));
}

/* `height` registers of a matrix-vector product. A short one sums its even and odd columns
 * apart, because a single chain of multiply-adds would wait on its own latency. */
MPC_INLINE void mpc_matvec_strip(int height, int cols, const mpc_real *A, int lda, const mpc_real *x,
                                 const mpc_real *add, mpc_real *out)
{
    const int split = MPC_LANES > 1 && height <= 4 && cols > 3;
    mpc_vec even[8], odd[8];
    for (int v = 0; v < height; v++) {
        even[v] = add ? vec_load(add + v * MPC_LANES) : vec_all(0);
        odd[v] = vec_all(0);
    }
    int j = 0;
    for (; split && j + 1 < cols; j += 2, A += 2 * lda) {
        for (int v = 0; v < height; v++) {
            even[v] = vec_fma(vec_load(A + v * MPC_LANES), vec_all(x[j]), even[v]);
            odd[v] = vec_fma(vec_load(A + lda + v * MPC_LANES), vec_all(x[j + 1]), odd[v]);
        }
    }
    for (; j < cols; j++, A += lda)
        for (int v = 0; v < height; v++) even[v] = vec_fma(vec_load(A + v * MPC_LANES), vec_all(x[j]), even[v]);
    for (int v = 0; v < height; v++) vec_store(out + v * MPC_LANES, split ? vec_add(even[v], odd[v]) : even[v]);
}

/* mpc_matvec, for callers whose sizes may be constants. */
MPC_INLINE void mpc_matvec_inline(int rows, int cols, const mpc_real *A, const mpc_real *x, const mpc_real *add,
                                  mpc_real *out)
{
    const int lda = mpc_pad(rows);
    int i = 0;
#define STRIP(height) mpc_matvec_strip(height, cols, A + i, lda, x, add ? add + i : NULL, out + i)
    for (; lda - i > 8 * MPC_LANES; i += 6 * MPC_LANES) STRIP(6);
    switch ((lda - i) / MPC_LANES) {
    case 1: STRIP(1); break;
    case 2: STRIP(2); break;
    case 3: STRIP(3); break;
    case 4: STRIP(4); break;
    case 5: STRIP(5); break;
    case 6: STRIP(6); break;
    case 7: STRIP(7); break;
    case 8: STRIP(8); break;
    default: break;
    }
#undef STRIP
}

#endif
