/* Matrix-vector passes over the horizon. These are where the time goes. */
#include "kernels.h"

MPC_INLINE void backward_sized(const mpc_solver *s, mpc_dims n, const mpc_factor *f, int last, mpc_real *g, mpc_real *w)
{
    mpc_real *const padded_w = s->stage[0];
    for (int k = last; k >= 0; k--) {
        const mpc_real *gain = mpc_gain(f, n, k);
        mpc_real *g_k = g + k * n.sp;
        mpc_matvec_inline(n.s, n.z, mpc_Ft(s, n, k), g_k + n.sp, g_k, g_k);
        mpc_matvec_inline(n.u, n.u, gain + mpc_gain_root(n), g_k + n.z, NULL, padded_w);
        mpc_matvec_inline(n.z, n.u, gain + mpc_gain_Kt(n), g_k + n.z, g_k, g_k);
        for (int j = 0; j < n.u; j++) w[k * n.u + j] = padded_w[j];
    }
}

MPC_INLINE void rollout_sized(const mpc_solver *s, mpc_dims n, const mpc_factor *f, const mpc_real *w,
                              const mpc_real *drift, mpc_real *trajectory)
{
    mpc_real *const push = s->stage[0];
    for (int j = 0; j < n.up; j++) push[j] = 0;
    for (int k = 0; k < n.N; k++) {
        const mpc_real *gain = mpc_gain(f, n, k);
        mpc_real *stage = trajectory + k * n.sp;
        if (w) mpc_matvec_inline(n.u, n.u, gain + n.z * n.up, w + k * n.u, NULL, push);
        mpc_matvec_inline(n.u, n.z, gain, stage, push, stage + n.z);
        mpc_matvec_inline(n.z, n.s, mpc_F(s, n, k), stage, drift ? drift + (k + 1) * n.sp : NULL, stage + n.sp);
    }
}

/* Runs PASS(dims) with constant sizes where the stage is small, as loop overhead would dominate there. */
#if (defined(MPC_AVX2) || defined(MPC_NEON)) && !defined(MPC_FIXED_SHAPE)
/* clang-format off */
#define SIZED(PASS, z, u) case (z) * 4 + (u) - 1: PASS(mpc_dims_for(s->shape, z, u)); break;
#define SIZED_INPUTS(PASS, z) SIZED(PASS, z, 1) SIZED(PASS, z, 2) SIZED(PASS, z, 3) SIZED(PASS, z, 4)
#define WITH_SIZES(PASS, n) \
    switch (n.u <= 4 ? n.z * 4 + n.u - 1 : 0) { \
        SIZED_INPUTS(PASS, 2) SIZED_INPUTS(PASS, 3) SIZED_INPUTS(PASS, 4) SIZED_INPUTS(PASS, 5) \
        SIZED_INPUTS(PASS, 6) SIZED_INPUTS(PASS, 7) SIZED_INPUTS(PASS, 8) SIZED_INPUTS(PASS, 9) \
        SIZED_INPUTS(PASS, 10) SIZED_INPUTS(PASS, 11) SIZED_INPUTS(PASS, 12) SIZED_INPUTS(PASS, 13) \
    default: PASS(n); \
    }
/* clang-format on */
#else
#define WITH_SIZES(PASS, n) PASS(n);
#endif

MPC_API void mpc_backward(const mpc_solver *s, const mpc_factor *f, int last, mpc_real *g, mpc_real *w)
{
    const mpc_dims n = mpc_dims_of(s);
#define BACKWARD(dims) backward_sized(s, dims, f, last, g, w)
    WITH_SIZES(BACKWARD, n)
#undef BACKWARD
}

MPC_API void mpc_rollout(const mpc_solver *s, const mpc_factor *f, const mpc_real *w, const mpc_real *drift,
                         mpc_real *trajectory)
{
    const mpc_dims n = mpc_dims_of(s);
#define ROLLOUT(dims) rollout_sized(s, dims, f, w, drift, trajectory)
    WITH_SIZES(ROLLOUT, n)
#undef ROLLOUT
}

MPC_API void mpc_stage_products(int N, int varies, int rows, int cols, const mpc_real *M, const mpc_real *x, int ldx,
                                const mpc_real *add, mpc_real *out, int ldo)
{
    const int lda = mpc_pad(rows);
    if (!varies) mpc_matmul(rows, N, cols, M, lda, x, 1, ldx, add, out, ldo);
    for (int k = 0; k < N && varies; k++)
        mpc_matvec_inline(rows, cols, M + k * lda * cols, x + k * ldx, add ? add + k * ldo : NULL, out + k * ldo);
}

MPC_API void mpc_row_values(const mpc_solver *s, const mpc_real *trajectory, const mpc_real *add, mpc_real *y)
{
    const mpc_dims n = mpc_dims_of(s);
    mpc_stage_products(n.N, mpc_rows_vary(mpc_shape_of(s)), n.rows, n.s, s->G, trajectory, n.sp, add, y, n.rp);
}

MPC_API void mpc_row_forces(const mpc_solver *s, const mpc_real *force, const mpc_real *add, mpc_real *g)
{
    const mpc_dims n = mpc_dims_of(s);
    mpc_stage_products(n.N, mpc_rows_vary(mpc_shape_of(s)), n.s, n.rows, s->Gt, force, n.rp, add, g, n.sp);
    for (int i = n.N * n.sp; i < n.trajectory; i += MPC_LANES) vec_store(g + i, add ? vec_load(add + i) : vec_all(0));
}

MPC_API void mpc_hessian_times(const mpc_solver *s, const mpc_real *trajectory, int damped, mpc_real *g)
{
    const mpc_dims n = mpc_dims_of(s);
    mpc_stage_products(n.N, mpc_shape_of(s).varying_weights, n.s, n.s, s->W, trajectory, n.sp, NULL, g, n.sp);
    mpc_matvec(n.s, n.z, s->Qf, trajectory + n.N * n.sp, NULL, g + n.N * n.sp);
    for (int at = 0; at < n.N * n.sp && damped; at += n.sp)
        for (int i = 0; i < n.sp; i += MPC_LANES)
            vec_store(g + at + i,
                      vec_fma(vec_load(s->damping + i), vec_load(trajectory + at + i), vec_load(g + at + i)));
}

MPC_API void mpc_apply(mpc_solver *s, const mpc_factor *f, mpc_real *move, mpc_real *y)
{
    for (int i = 0; i < mpc_dims_of(s).zp; i += MPC_LANES) vec_store(move + i, vec_all(0));
    mpc_rollout(s, f, s->w, NULL, move);
    mpc_row_values(s, move, NULL, y);
}

MPC_API void mpc_respond(mpc_solver *s, const mpc_factor *f, const mpc_real *force, const mpc_real *add, mpc_real *move,
                         mpc_real *y)
{
    mpc_row_forces(s, force, add, s->adjoint);
    mpc_backward(s, f, mpc_dims_of(s).N - 1, s->adjoint, s->w);
    mpc_apply(s, f, move, y);
}
