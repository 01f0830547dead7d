/* The dense kernels that are not inline. */
#include "tiles.h"

MPC_API void mpc_matmul(int rows, int cols, int inner, const mpc_real *A, int lda, const mpc_real *B, int b_down,
                        int b_across, const mpc_real *add, mpc_real *out, int ldo)
{
#ifdef MPC_WIDE_MATMUL
    if (MPC_GOES_WIDE(rows)) {
        MPC_WIDE_MATMUL(mpc_pad(rows), cols, inner, A, lda, B, b_down, b_across, add, out, ldo);
        return;
    }
#endif
    if (!MPC_LOOPS_ALL(1, 1)) mpc_tiled_matmul(rows, cols, inner, A, lda, B, b_down, b_across, add, out, ldo);
    for (int j = 0; j < cols && MPC_LOOPS_ALL(1, 1); j++, out += ldo, B += b_across) { /* a tile needs unrolling */
        if (!add) mpc_zero(rows, out);
        else if (add + j * ldo != out) mpc_copy(rows, add + j * ldo, out);
        for (int i = 0; i < inner; i++)
            if (B[i * b_down] != 0) mpc_axpy(rows, B[i * b_down], A + i * lda, out);
    }
}

MPC_API void mpc_matmul_upper(int size, int inner, const mpc_real *A, int lda, const mpc_real *B, int b_down,
                              int b_across, const mpc_real *add, mpc_real *out, int ldo)
{
#ifdef MPC_WIDE_MATMUL
    for (int j = 0; j < size && MPC_GOES_WIDE(size); j += 8)
        MPC_WIDE_MATMUL(mpc_pad(mpc_fewer(j + 8, size)), mpc_fewer(8, size - j), inner, A, lda, B + j * b_across,
                        b_down, b_across, add ? add + j * ldo : NULL, out + j * ldo, ldo);
    if (MPC_GOES_WIDE(size)) return;
#endif
    mpc_tiled_upper(size, inner, A, lda, B, b_down, b_across, add, out, ldo);
}

MPC_API void mpc_matvec(int rows, int cols, const mpc_real *A, const mpc_real *x, const mpc_real *add, mpc_real *out)
{
    mpc_matvec_strided(rows, cols, A, 1, mpc_pad(rows), x, add, out);
}

#ifdef MPC_CALLS_UNSIZED
MPC_API void mpc_matvec_apart(int rows, int cols, const mpc_real *A, int lda, const mpc_real *x, const mpc_real *add,
                              mpc_real *out)
{
    mpc_matvec_in_strips(rows, cols, A, 1, lda, x, add, out);
}
#endif

MPC_API void mpc_transpose(int rows, int cols, const mpc_real *A, int lda, mpc_real *out, int ldo)
{
    mpc_sized_transpose(rows, cols, A, lda, out, ldo);
}
