/* One step of the Riccati recursion. */
#include "../linalg/sizes.h"
#include "../linalg/tiles.h"
#include "factor.h"

/* root = L^-1 and inverse = D^-1, for Quu = L D L' with a unit diagonal in L, by elimination on Quu and on the identity
 * side by side. Destroys Quu. Returns whether a pivot had to be raised. */
MPC_INLINE int invert_root(const mpc_factor *f, mpc_dims n, mpc_real *Quu, mpc_real *root, mpc_real *inverse,
                           mpc_real least_pivot)
{
    int singular = 0;
    for (int j = 0; j < n.u; j++) {
        inverse[j] = least_pivot * mpc_max(Quu[j * n.sp + j], f->input_scale[j]); /* for now, the least pivot */
        VEC_FOR (i, n.u) vec_store(root + j * n.up + i, vec_unit(j - i));
    }
    for (int j = 0; j < n.u; j++) {
        const mpc_real *column = Quu + j * n.sp;
        const int raised = column[j] <= inverse[j];
        singular |= raised;
        inverse[j] = 1 / (raised ? 100 * inverse[j] : column[j]);
        VEC_FOR_FROM (i, j + 1, n.u) {
            const mpc_vec below = vec_if_within(j + 1 - i, vec_all(0), vec_first(n.u - i, vec_load(column + i)));
            const mpc_vec shares = vec_mul(below, vec_all(-inverse[j]));
            for (int a = j + 1; a < n.u; a++) vec_add_to(Quu + a * n.sp + i, shares, vec_all(column[a]));
            for (int a = 0; a <= j; a++) vec_add_to(root + a * n.up + i, shares, vec_all(root[a * n.up + j]));
        }
    }
    return singular;
}

MPC_INLINE int step_sized(const mpc_factor *f, mpc_dims n, int k, const mpc_real *W, mpc_real *P, mpc_real *gain,
                          mpc_real least_pivot)
{
    const mpc_real *Ft = mpc_Ft(&f->qp, n, k);
    mpc_real *H = P, *PF = f->matrix1, *V = f->matrix1, *minus_V = f->matrix2, *inverse = f->qp.stage1;
    mpc_real *Kt = mpc_gain_Kt(n.z, n.u, gain, V + n.zp * n.u);
    mpc_real *root = mpc_gain_root(n.z, n.u, gain, minus_V + n.zp * n.u);

    mpc_sized_matmul(n.z, n.s, n.z, P, n.sp, mpc_F(&f->qp, n, k), 1, n.zp, NULL, PF, n.zp);
    mpc_sized_matmul(n.s, n.u, n.z, Ft, n.sp, PF + n.z * n.zp, 1, n.zp, W + n.z * n.sp, H + n.z * n.sp, n.sp);
    const int singular = invert_root(f, n, H + n.z * n.sp + n.z, root, inverse, least_pivot);
    mpc_sized_upper(n.z, n.z, Ft, n.sp, PF, 1, n.zp, W, H, n.sp); /* last, so that it runs while the pivots wait */
    for (int i = 0; i < n.z; i++) f->qp.stage0[i] = H[i * n.sp + i];

    /* V = Hzu L^-T,  P = Hzz - V D^-1 V',  K' = -V D^-1 L^-1. The next step waits for no square root. */
    mpc_sized_matmul(n.z, n.u, n.u, H + n.z * n.sp, n.sp, root, n.up, 1, NULL, V, n.zp);
    for (int j = 0; j < n.u; j++) mpc_scale(n.zp, -inverse[j], V + j * n.zp, minus_V + j * n.zp);
    mpc_sized_upper(n.z, n.u, minus_V, n.zp, V, n.zp, 1, H, P, n.sp);
    mpc_mirror(n.z, P, n.sp); /* any asymmetry would grow with the open loop */
    mpc_sized_matmul(n.z, n.u, n.u, minus_V, n.zp, root, 1, n.up, NULL, Kt, n.zp);
    VEC_FOR (i, n.u) {
        const mpc_vec scale = vec_sqrt(vec_first(n.u - i, vec_load(inverse + i)));
        for (int a = 0; a < n.u; a++) vec_store(root + a * n.up + i, vec_mul(scale, vec_load(root + a * n.up + i)));
    }
    mpc_finish_gain(n.z, n.u, Kt, root, gain);
    return singular;
}

MPC_API int mpc_riccati_step(const mpc_factor *f, int k, const mpc_real *W, mpc_real *P, mpc_real *gain,
                             mpc_real least_pivot)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    int singular;
#define STEP(z, u) singular = step_sized(f, mpc_dims_for(mpc_shape_of(&f->qp), z, u), k, W, P, gain, least_pivot)
    MPC_WITH_COMMON_SIZES(STEP, n)
#undef STEP
    return singular;
}

MPC_API mpc_real mpc_riccati_change(const mpc_factor *f, const mpc_real *change)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *inverse = f->qp.stage1;
    mpc_vec largest = vec_all(0), poison = vec_all(0);
    VEC_FOR (i, n.z) {
        const mpc_vec scale = vec_max(vec_abs(vec_load(f->qp.stage0 + i)), vec_all(MPC_SMALLEST));
        vec_store(inverse + i, vec_div(vec_all(1), vec_sqrt(scale)));
    }
    for (int j = 0; j < n.z; j++) {
        VEC_FOR (i, n.z) {
            const mpc_vec entry = vec_mul(vec_load(change + j * n.sp + i), vec_load(inverse + i));
            const mpc_vec share = vec_first(n.z - i, vec_abs(vec_mul(entry, vec_all(inverse[j]))));
            largest = vec_max(largest, share);
            poison = vec_fma(vec_all(0), share, poison);
        }
    }
    return vec_largest(largest) + vec_sum(poison);
}
