/* The diagonal of S = G H^-1 G', which gives every row a scale that is free of units.
 * It is each row's variance when the closed loop is driven by white noise w. */
#include "../linalg/sizes.h"
#include "../linalg/tiles.h"
#include "../stages/cones.h"
#include "factor.h"

/* Out (z, s): the next state as a function of (z, w). This comes before any square is taken, here and for the rows,
 * since inputs that are each large may have effects that all but cancel. */
MPC_INLINE void close_dynamics(mpc_dims n, const mpc_real *F, const mpc_real *policy, mpc_real *out)
{
    const mpc_real *B = F + n.z * n.zp;
    mpc_sized_matmul(n.z, n.z, n.u, B, n.zp, policy, 1, n.up, F, out, n.zp);
    mpc_sized_matmul(n.z, n.u, n.u, B, n.zp, policy + n.z * n.up, 1, n.up, NULL, out + n.z * n.zp, n.zp);
}

/* A gain, with each input's noise as its scale says. It goes into matrix2. */
static const mpc_real *natural_policy(const mpc_factor *f, const mpc_real *gain)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_copy(n.z * n.up, gain, f->matrix2);
    mpc_zero(n.u * n.up, f->matrix2 + n.z * n.up);
    for (int j = 0; j < n.u; j++) f->matrix2[(n.z + j) * n.up + j] = 1 / mpc_sqrt(f->input_scale[j]);
    return f->matrix2;
}

/* For Sigma, the covariance of the z that a set of rows reads: each one's variance, and zero where that is only
 * rounding. It goes into row_scale. */
static void row_variances(const mpc_factor *f, int set, const mpc_real *policy, const mpc_real *Sigma)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const mpc_real *rows = mpc_G(&f->qp, set), *of_inputs = rows + n.z * n.rp;
    mpc_real *G = f->loaded0, *product = f->loaded1, *variance = f->edit_row_scale + set * n.rp;
    mpc_matmul(n.rows, n.s, n.u, of_inputs, n.rp, policy, 1, n.up, NULL, G, n.rp);
    mpc_axpy(n.z * n.rp, 1, rows, G);
    mpc_matmul(n.rows, n.z, n.z, G, n.rp, Sigma, 1, n.sp, NULL, product, n.rp);
    VEC_FOR (i, n.rp) {
        mpc_vec sum = vec_all(0), mass = vec_all(0);
        for (int j = 0; j < n.z; j++) {
            const mpc_vec g = vec_load(G + j * n.rp + i);
            sum = vec_fma(g, vec_load(product + j * n.rp + i), sum);
            mass = vec_fma(vec_mul(g, g), vec_all(mpc_abs(Sigma[j * n.sp + j])), mass);
        }
        sum = vec_if_above(sum, vec_mul(vec_all(4 * MPC_EPSILON), mass), sum, vec_all(0));
        for (int j = n.z; j < n.s; j++) sum = vec_fma(vec_load(G + j * n.rp + i), vec_load(G + j * n.rp + i), sum);
        vec_store(variance + i, sum);
    }
    mpc_share_over_cones(&f->qp, variance);
}

/* The feedback of a cost that leaves the inputs free can be unstable, as it is beside a zero outside the unit circle.
 * Their constraints would not let it run away, so this shrinks Sigma to what the inputs can feed back.
 * `own` is the most variance that each input's own noise has given it so far. */
static void hold_back(const mpc_factor *f, const mpc_real *policy, mpc_real *own, mpc_real *Sigma)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *product = f->matrix1, largest = 0;
    mpc_matmul(n.u, n.z, n.z, policy, n.up, Sigma, 1, n.sp, NULL, product, n.up);
    for (int j = 0; j < n.u; j++) {
        mpc_real fed_back = 0, noise = 0;
        for (int a = 0; a < n.z; a++) fed_back += product[a * n.up + j] * policy[a * n.up + j];
        for (int a = n.z; a < n.s; a++) noise += policy[a * n.up + j] * policy[a * n.up + j];
        own[j] = mpc_max(own[j], noise);
        largest = mpc_max(largest, fed_back / own[j]);
    }
    if (largest > MPC_MOST_FEEDBACK) mpc_scale(n.sp * n.z, MPC_MOST_FEEDBACK / largest, Sigma, Sigma);
}

MPC_INLINE void find_variances(const mpc_factor *f, mpc_dims n, int natural)
{
    mpc_real *Sigma = f->matrix0, *F = f->matrix1, *product = f->matrix2;
    const int is_flat = natural && (mpc_is_regularised(f) || mpc_is_weak(f));

    mpc_zero(n.sp * n.z, Sigma);
    mpc_zero(n.u, f->qp.stage0);
    for (int k = 0;; k++) {
        const mpc_real *gain = mpc_gain(f, n, f->gains, k), *policy = is_flat ? natural_policy(f, gain) : gain;
        if (natural) hold_back(f, policy, f->qp.stage0, Sigma);
        for (int set = mpc_sets_end(n, k) - 1; set >= k; set--) row_variances(f, set, policy, Sigma);
        if (k == n.N - 1) return;
        close_dynamics(n, mpc_F(&f->qp, n, k), policy, F);
        mpc_sized_matmul(n.z, n.z, n.z, F, n.zp, Sigma, 1, n.sp, NULL, product, n.zp);
        mpc_copy_stage(n.u * n.zp, F + n.z * n.zp, product + n.z * n.zp);
        mpc_sized_upper(n.z, n.s, product, n.zp, F, n.zp, 1, NULL, Sigma, n.sp);
        mpc_mirror(n.z, Sigma, n.sp);
    }
}

/* Turns those variances into row_scale, inverse_variance and stuck. */
static void finish_row_scale(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_vec least = vec_all(1), most = vec_all(0);
    VEC_FOR (i, n.kinds) {
        mpc_vec largest = vec_all(0);
        MPC_FOR_ENTRIES_OF_KIND (at, i, n) largest = vec_max(largest, vec_load(f->row_scale + at));
        most = vec_max(most, largest);
        vec_store(f->edit_largest_scale + i, vec_sqrt(largest));
        const mpc_vec floor =
            vec_if_above(largest, vec_all(0), vec_mul(vec_all(MPC_LEAST_VARIANCE), largest), vec_all(1));
        MPC_FOR_ENTRIES_OF_KIND (at, i, n) {
            const mpc_vec variance = vec_load(f->row_scale + at);
            vec_store(f->edit_inverse_variance + at, vec_div(vec_all(1), vec_max(variance, floor)));
            vec_store(f->edit_row_scale + at, vec_sqrt(variance));
        }
    }
    VEC_FOR (i, n.rows)
        for (int at = i; at < n.all_rows; at += n.rp)
            least = vec_min(least, vec_if_within(n.rows - i, vec_load(f->row_scale + at), least));
    if (MPC_BATCHES) *f->farthest = mpc_sqrt(vec_largest(most));
    *f->edit_stuck = (char)(vec_any_above(vec_all(MPC_SMALLEST), least) != 0);
}

MPC_API void mpc_measure_row_scale(const mpc_factor *f, int natural)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
#define VARIANCES(z, u) find_variances(f, mpc_dims_for(mpc_shape_of(&f->qp), z, u), natural)
    MPC_WITH_SMALL_SIZES(VARIANCES, n)
#undef VARIANCES
    finish_row_scale(f);
}
