/* Large matrix products in AVX-512, where the CPU has it. Each sum is taken in the order of linalg/tiles.h, so the
 * results are the same to the last bit. Nothing else gains from the wider registers. */
#ifndef TINYMPC_AVX512_H
#define TINYMPC_AVX512_H

#include <immintrin.h>

#define WIDE_KERNEL static inline __attribute__((always_inline, target("avx512f")))

/* A block of (height registers, width columns). The last register has only the lanes of `last`. */
WIDE_KERNEL void wide_tile(int height, int width, __mmask8 last, int inner, const double *A, int lda, const double *B,
                           int b_down, int b_across, const double *add, double *out, int ldo)
{
#define UNROLLED _Pragma("GCC unroll 8")
#define EACH_ENTRY UNROLLED for (int j = 0; j < width; j++) UNROLLED for (int v = 0; v < height; v++)
#define LANES (v == height - 1 ? last : (__mmask8)0xFF)
    __m512d sum[8][3], column[3];
    EACH_ENTRY sum[j][v] = add ? _mm512_maskz_loadu_pd(LANES, add + j * ldo + 8 * v) : _mm512_setzero_pd();
    for (int i = 0; i < inner; i++, A += lda, B += b_down) {
        UNROLLED
        for (int v = 0; v < height; v++) column[v] = _mm512_maskz_loadu_pd(LANES, A + 8 * v);
        EACH_ENTRY sum[j][v] = _mm512_fmadd_pd(column[v], _mm512_set1_pd(B[j * b_across]), sum[j][v]);
    }
    EACH_ENTRY _mm512_mask_storeu_pd(out + j * ldo + 8 * v, LANES, sum[j][v]);
#undef LANES
#undef EACH_ENTRY
#undef UNROLLED
}

WIDE_KERNEL void wide_band(int height, __mmask8 last, int cols, int inner, const double *A, int lda, const double *B,
                           int b_down, int b_across, const double *add, double *out, int ldo)
{
    int j = 0;
#define TILES(width) \
    for (; j <= cols - width; j += width) \
    wide_tile(height, width, last, inner, A, lda, B + j * b_across, b_down, b_across, add ? add + j * ldo : 0, \
              out + j * ldo, ldo)
    TILES(8);
    TILES(4);
    TILES(1);
#undef TILES
}

/* As mpc_matmul, for rows that are padded to a multiple of four. */
__attribute__((target("avx512f"))) static void wide_matmul(int rows, int cols, int inner, const double *A, int lda,
                                                           const double *B, int b_down, int b_across, const double *add,
                                                           double *out, int ldo)
{
    for (int i = 0, left = (rows + 7) / 8; left;) {
        const int height = left == 3 || left > 4 ? 3 : left > 1 ? 2 : 1;
        const __mmask8 last = left == height && rows % 8 ? 0x0F : 0xFF;
#define BAND(height) \
    wide_band(height, last, cols, inner, A + i, lda, B, b_down, b_across, add ? add + i : 0, out + i, ldo)
        if (height == 3) BAND(3);
        else if (height == 2) BAND(2);
        else BAND(1);
#undef BAND
        left -= height;
        i += 8 * height;
    }
}

/* For linalg/dense.c. A smaller product loses more by its masks than it gains. */
#define MPC_WIDE_MATMUL wide_matmul
#define MPC_GOES_WIDE(rows) ((rows) > 20 && __builtin_cpu_supports("avx512f"))

#endif
