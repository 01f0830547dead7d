/* Semidefinite weights. Where the Hessian is singular, or nearly so, a small weight draws the plan towards
 * a centre. Once the plan is its own centre that term has no gradient, so the stated cost is minimised. */
#include "factor.h"

/* The cost of a unit pulse of input j at stage k, over the few stages that it needs to reach every state. */
static mpc_real pulse_cost(const mpc_factor *f, mpc_hessian H, int k, int j, int with_terminal)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const mpc_real *F = mpc_F(&f->qp, n, k), *W = mpc_W(&f->qp, n, H, k), terminal = (mpc_real)with_terminal;
    mpc_real *z = f->qp.stage0, *next = f->qp.stage1, cost = W[(n.z + j) * n.sp + n.z + j];
    mpc_copy(n.zp, F + (n.z + j) * n.zp, z);
    for (int t = 0; t < mpc_fewer(n.x, 6); t++) {
        for (int a = 0; a < n.x; a++) cost += z[a] * z[a] * (W[a * n.sp + a] + terminal * H.terminal[a * n.sp + a]);
        mpc_matvec(n.z, n.x, F, z, NULL, next);
        mpc_copy(n.zp, next, z);
    }
    return cost;
}

/* Likewise if it violated every soft constraint. */
static mpc_real soft_pulse_cost(const mpc_factor *f, const mpc_real *softness, int k, int j)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *stage = f->qp.stage0, *next = f->qp.stage1, *y = f->per_row, cost = 0;
    mpc_zero(n.sp, stage);
    stage[n.z + j] = 1;
    for (int t = k; t < mpc_fewer(n.N, k + n.x + 1); t++) {
        mpc_matvec(n.rows, n.s, mpc_G(&f->qp, t), stage, NULL, y);
        for (int i = 0; i < n.rows; i++)
            if (softness[t * n.rp + i] > 0 && softness[t * n.rp + i] < MPC_NO_WEIGHT)
                cost += y[i] * y[i] / softness[t * n.rp + i];
        mpc_matvec(n.z, n.s, mpc_F(&f->qp, n, t), stage, NULL, next);
        mpc_zero(n.sp, stage);
        mpc_copy(n.z, next, stage);
    }
    return cost;
}

MPC_API void mpc_measure_inputs(const mpc_factor *f, mpc_hessian H, const mpc_real *softness)
{
    const mpc_shape shape = mpc_shape_of(&f->qp);
    const mpc_dims n = mpc_dims_of(&f->qp);
    const int stages = shape.varying_model || shape.varying_weights ? n.N : 1;
    const int endless = mpc_is_endless(&f->qp) && !shape.costs;
    mpc_real least = MPC_INFINITY;
    f->edit_is->regularised_by_rows = 0;
    for (int j = 0; j < n.u; j++) {
        f->edit_input_scale[j] = 0;
        for (int with = !mpc_uses_udu(f) && !endless; with <= !endless; with++)
            for (int k = 0; k < stages && f->input_scale[j] <= 0; k++)
                f->edit_input_scale[j] = pulse_cost(f, H, k, j, with);
        f->edit_is->regularised_by_rows |= f->input_scale[j] <= 0;
        for (int k = 0; k < n.N && softness && f->input_scale[j] <= 0; k++)
            f->edit_input_scale[j] = soft_pulse_cost(f, softness, k, j);
        if (f->input_scale[j] <= 0) f->edit_input_scale[j] = mpc_least_proximal(f, j);
        if (f->input_scale[j] > 0) least = mpc_min(least, f->input_scale[j]);
    }
    for (int j = 0; j < n.u; j++) /* an input that never costs anything has no scale of its own */
        if (f->input_scale[j] <= 0) f->edit_input_scale[j] = mpc_is_finite(least) ? least : 1;
}

/* The largest size of entry a of the probe, over stages first..last. Infinite after an overflow. */
static mpc_real extent(const mpc_factor *f, int a, int first, int last)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real largest = 0;
    for (int k = first; k <= last; k++) largest = mpc_max(largest, mpc_abs(f->adjoint[k * n.sp + a]));
    return mpc_is_finite(f->adjoint[last * n.sp + a]) ? largest : MPC_INFINITY;
}

static int is_constrained(const mpc_factor *f, int a)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    for (const mpc_real *row = f->qp.Gt; row < mpc_Gt(&f->qp, n, n.sets - 1) + n.rows * n.sp; row += n.sp)
        if (row[a] != 0) return 1;
    return 0;
}

/* What is left of the weight on entry j of a stage, once the entries before it have done their best to cancel it.
 * That is known only if each shares its own weight with no other, as u_{k-1} does. Otherwise this is zero. */
static mpc_real own_weight(mpc_dims n, const mpc_real *W, int j)
{
    mpc_real own = W[j * n.sp + j];
    for (int i = 0; i < j; i++) {
        const mpc_real *other = W + i * n.sp;
        if (other[j] == 0) continue;
        for (int a = 0; a < n.s; a++)
            if (a != i && a != j && other[a] != 0) return 0;
        own -= other[j] * (other[j] / other[i]) * (1 + MPC_SHARED_ROUNDING);
    }
    return own;
}

static int weighs_alone(const mpc_factor *f, int j, mpc_real least)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    int weighs = 1;
    for (int k = 0; k < (mpc_shape_of(&f->qp).varying_weights ? n.N : 1); k++)
        weighs &= own_weight(n, f->qp.W + k * n.s * n.sp, j) > least;
    return weighs;
}

/* That share of the scale of input j; or if it is more, the curvature that the prices would swamp. */
static mpc_real least_weight(const mpc_factor *f, int j, mpc_real share)
{
    const mpc_real least = mpc_least_proximal(f, j);
    return mpc_max(share * f->input_scale[j], least > 0 ? f->proximal_basis[MPC_FLAT_SHARE] * least : 0);
}

MPC_API int mpc_weighs_each_input(const mpc_factor *f, mpc_real share)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    for (int j = 0; j < n.u; j++)
        if (!weighs_alone(f, n.z + j, least_weight(f, j, share))) return 0;
    return 1;
}

MPC_INLINE mpc_real probing_w(int i) { return (mpc_real)(((unsigned)i + 1) * 40503u % 65536u) / 32768 - 1; }

/* Rolls out a w of about 1 at each stage. That is a step of inverse iteration: huge along a flat direction. */
static void probe(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    for (int i = 0; i < n.all_inputs; i++) f->feedforward[i] = probing_w(i);
    mpc_zero(n.zp, f->adjoint);
    mpc_rollout(f, f->gains, f->feedforward, NULL, f->adjoint, NULL, NULL);
}

/* The most that a w of 1 at its own stage can move input j, squared. */
static mpc_real own_variance(const mpc_factor *f, int j)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real largest = 0;
    for (int k = 0; k < n.N; k++)
        for (int c = n.z; c < n.s; c++) largest = mpc_max(largest, mpc_abs(mpc_gain(f, n, f->gains, k)[c * n.up + j]));
    return largest * largest;
}

MPC_API int mpc_is_flat(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    if (f->proximal[n.z] > 0) return 0;
    probe(f);
    for (int j = 0; j < n.u; j++) {
        const mpc_real u = extent(f, n.z + j, 0, n.N - 1);
        const mpc_real least = mpc_is_weak(f) ? MPC_FLAT / own_variance(f, j) : least_weight(f, j, MPC_FLAT);
        if (least * u * u > 1) return 1;
    }
    return 0;
}

/* The stated cost's gradient at the probe, taken back through the factor, must undo the probe. */
MPC_API mpc_real mpc_factor_error(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real error = 0;
    probe(f);
    mpc_regularised_times(f, f->adjoint, f->free);
    mpc_backward(f, f->gains, NULL, f->free, f->feedforward);
    for (int i = 0; i < n.all_inputs; i++) {
        const mpc_real miss = mpc_abs(f->feedforward[i] + probing_w(i));
        error = mpc_max(error, miss) + 0 * miss;
    }
    return error;
}

MPC_API void mpc_regularise_inputs(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    for (int j = 0; j < n.u; j++) {
        const mpc_real least = mpc_max(MPC_PROXIMAL_WEIGHT * f->input_scale[j], mpc_least_proximal(f, j));
        f->edit_proximal[n.z + j] = mpc_max(least, 100 * f->proximal[n.z + j]);
    }
    f->edit_is->regularised = 1;
}

MPC_API int mpc_regularise_runaways(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    int seen = 1, added = 0;
    if (n.N <= 2 * n.x + 2 || (mpc_is_endless(&f->qp) && f->is->settled)) return 0;
    for (int a = 0; a < n.x; a++) seen &= weighs_alone(f, a, 0);
    if (seen) return 0;
    probe(f);
    for (int a = 0; a < n.x; a++) {
        if (f->proximal[a] > 0 || !(mpc_abs(f->adjoint[n.N * n.sp + a]) > MPC_RUNAWAY * extent(f, a, 1, n.N / 2)))
            continue;
        const mpc_real early = extent(f, a, 1, n.x + 1);
        f->edit_is->regularised_by_rows = 1;
        if (!(early > 0 && is_constrained(f, a))) continue;
        f->edit_proximal[a] = MPC_PROXIMAL_WEIGHT / (early * early);
        f->edit_is->regularised = added = 1;
    }
    return added;
}
