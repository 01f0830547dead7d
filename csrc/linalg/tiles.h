/* The matrix product of dense.h, in tiles, for callers whose sizes may be constants. */
#ifndef MPC_TILES_H
#define MPC_TILES_H

#include "dense.h"

/* With a copy for each size, unrolling the sums would make twice the code, and no quicker. */
#if defined(MPC_SIZED) && defined(__GNUC__) && defined(__OPTIMIZE__)
#define MPC_ROLLED_IF_SIZED _Pragma("GCC unroll 1")
#else
#define MPC_ROLLED_IF_SIZED
#endif

/* A (height registers, width columns) block of the product, held in registers throughout. */
MPC_INLINE void mpc_product_tile(int height, int width, int inner, const mpc_real *A, int lda, const mpc_real *B,
                                 int b_down, int b_across, const mpc_real *add, mpc_real *out, int ldo)
{
#define EACH_ENTRY \
    MPC_UNROLL_REGISTERS for (int j = 0; j < width; j++) MPC_UNROLL_REGISTERS for (int v = 0; v < height; v++)
    mpc_vec sum[4][3];
    EACH_ENTRY sum[j][v] = add ? vec_load(add + j * ldo + v * MPC_LANES) : vec_all(0);
    MPC_ROLLED_IF_SIZED
    for (int i = 0; i < inner; i++, A += lda, B += b_down) {
        EACH_ENTRY sum[j][v] = vec_fma(vec_load(A + v * MPC_LANES), vec_all(B[j * b_across]), sum[j][v]);
    }
    EACH_ENTRY vec_store(out + j * ldo + v * MPC_LANES, sum[j][v]);
#undef EACH_ENTRY
}

MPC_INLINE void mpc_product_band(int height, int cols, int inner, const mpc_real *A, int lda, const mpc_real *B,
                                 int b_down, int b_across, const mpc_real *add, mpc_real *out, int ldo)
{
    int j = 0;
#define TILE(width) \
    mpc_product_tile(height, width, inner, A, lda, B + j * b_across, b_down, b_across, add ? add + j * ldo : NULL, \
                     out + j * ldo, ldo)
    for (; j + 4 <= cols; j += 4) TILE(4);
    switch (cols - j) {
    case 1: TILE(1); break;
    case 2: TILE(2); break;
    case 3: TILE(3); break;
    default: break;
    }
#undef TILE
}

MPC_INLINE void mpc_tiled_matmul(int rows, int cols, int inner, const mpc_real *A, int lda, const mpc_real *B,
                                 int b_down, int b_across, const mpc_real *add, mpc_real *out, int ldo)
{
    int i = 0, left = mpc_pad(rows) / MPC_LANES;
#define BAND(height) \
    mpc_product_band(height, cols, inner, A + i, lda, B, b_down, b_across, add ? add + i : NULL, out + i, ldo)
    /* Four registers go as two and two: a band of one cannot hide the latency. */
    for (; MPC_TALLEST_STRIP > 6 && (left == 3 || left > 4); left -= 3, i += 3 * MPC_LANES) BAND(3);
    for (; left >= 2; left -= 2, i += 2 * MPC_LANES) BAND(2);
    if (left) BAND(1);
#undef BAND
}

MPC_INLINE void mpc_tiled_upper(int size, int inner, const mpc_real *A, int lda, const mpc_real *B, int b_down,
                                int b_across, const mpc_real *add, mpc_real *out, int ldo)
{
#define BAND(product, j) \
    product(mpc_fewer(j + 4, size), mpc_fewer(4, size - j), inner, A, lda, B + j * b_across, b_down, b_across, \
            add ? add + j * ldo : NULL, out + j * ldo, ldo)
    for (int j = 0; j < size; j += 4) {
        if (MPC_LANES > 1) BAND(mpc_tiled_matmul, j);
        else BAND(mpc_matmul, j); /* which spares firmware a second copy */
    }
#undef BAND
}

/* out = add + sum_i weight_i a_i a_i', for `count` vectors of `size` entries that each fit one register. */
MPC_INLINE void mpc_add_small_squares(int size, int count, const mpc_real *weight, const mpc_real *a,
                                      const mpc_real *add, mpc_real *out)
{
    mpc_vec sum[MPC_LANES];
    for (int j = 0; j < MPC_LANES; j++) sum[j] = vec_load(add + mpc_fewer(j, size - 1) * MPC_LANES);
    for (int i = 0; i < count; i++, a += MPC_LANES) {
        const mpc_vec weighted = vec_mul(vec_all(weight[i]), vec_load(a));
        for (int j = 0; j < MPC_LANES; j++) sum[j] = vec_fma(weighted, vec_all(a[j]), sum[j]);
    }
    for (int j = 0; j < MPC_LANES; j++) vec_store(out + j * MPC_LANES, sum[j]);
}

MPC_INLINE void mpc_sized_transpose(int rows, int cols, const mpc_real *A, int lda, mpc_real *out, int ldo)
{
    const int whole_rows = MPC_LANES > 1 ? rows / MPC_LANES * MPC_LANES : 0, whole_cols = cols / MPC_LANES * MPC_LANES;
    VEC_FOR (j, whole_cols)
        VEC_FOR (i, whole_rows) vec_transpose(A + j * lda + i, lda, out + i * ldo + j, ldo);
    for (int j = 0; j < cols; j++)
        for (int i = j < whole_cols ? whole_rows : 0; i < rows; i++) out[i * ldo + j] = A[j * lda + i];
}

/* Those two products for constant sizes, of up to six registers of rows. They have only the tiles that they need, for
 * the reason given at mpc_matvec_strided. */
MPC_INLINE void mpc_small_matmul(int rows, int cols, int inner, const mpc_real *A, int lda, const mpc_real *B,
                                 int b_down, int b_across, const mpc_real *add, mpc_real *out, int ldo)
{
    const int registers = mpc_pad(rows) / MPC_LANES, upper = registers == 4 ? 2 : mpc_fewer(registers, 3);
    const int whole = cols / 4 * 4;
#define TILE(height, width, i, j) \
    mpc_product_tile(height, width, inner, A + i, lda, B + j * b_across, b_down, b_across, \
                     add ? add + j * ldo + i : NULL, out + j * ldo + i, ldo)
#define BAND(height, i) \
    for (int j = 0; j < whole; j += 4) TILE(height, 4, i, j); \
    if (whole < cols) TILE(height, cols - whole, i, whole)
    BAND(upper, 0);
    if (upper == registers) return;
    BAND(registers - upper, upper * MPC_LANES);
#undef BAND
#undef TILE
}

MPC_INLINE void mpc_small_upper(int size, int inner, const mpc_real *A, int lda, const mpc_real *B, int b_down,
                                int b_across, const mpc_real *add, mpc_real *out, int ldo)
{
    MPC_UNROLL_REGISTERS
    for (int j = 0; j < size; j += 4)
        mpc_small_matmul(mpc_fewer(j + 4, size), mpc_fewer(4, size - j), inner, A, lda, B + j * b_across, b_down,
                         b_across, add ? add + j * ldo : NULL, out + j * ldo, ldo);
}

/* Inline only where that pays: in a vector build, for constant sizes. */
#if (defined(MPC_AVX2) || defined(MPC_NEON)) && defined(__GNUC__)
#define MPC_IS_SMALL(rows, inner) (__builtin_constant_p(inner) && (rows) <= 6 * MPC_LANES)
#define mpc_sized_matmul(rows, cols, inner, ...) \
    (MPC_IS_SMALL(rows, inner) ? mpc_small_matmul(rows, cols, inner, __VA_ARGS__) \
                               : mpc_matmul(rows, cols, inner, __VA_ARGS__))
#define mpc_sized_upper(size, inner, ...) \
    (MPC_IS_SMALL(size, inner) ? mpc_small_upper(size, inner, __VA_ARGS__) : mpc_matmul_upper(size, inner, __VA_ARGS__))
#else
#define mpc_sized_matmul mpc_matmul
#define mpc_sized_upper mpc_matmul_upper
#endif

#endif
