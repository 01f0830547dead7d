/* The discrete algebraic Riccati equation, by Newton's method (Hewer's iteration).
 * It needs no inverse of R, and from the last model's solution it takes two or three steps. */
#include "../linalg/sizes.h"
#include "../linalg/tiles.h"
#include "factor.h"

#define MOST_ROUNDS 80
#define MOST_SQUARINGS 32
#define MOST_PLAIN_STEPS 256

MPC_INLINE mpc_real largest_entry(mpc_dims n, const mpc_real *M)
{
    mpc_vec largest = vec_all(0), poison = vec_all(0);
    for (int j = 0; j < n.z; j++) {
        VEC_FOR (i, n.zp) {
            largest = vec_max(largest, vec_abs(vec_load(M + j * n.sp + i)));
            poison = vec_fma(vec_all(0), vec_load(M + j * n.sp + i), poison);
        }
    }
    return vec_largest(largest) + vec_sum(poison);
}

/* M = the tail's closed loop under `gain`. */
MPC_INLINE void close_tail(const mpc_factor *f, mpc_dims n, const mpc_real *gain, mpc_real *M)
{
    const mpc_real *F = mpc_F(&f->qp, n, n.N - 1);
    for (int j = 0; j < n.z; j++) mpc_copy_stage(n.zp, F + j * n.zp, M + j * n.sp);
    mpc_sized_matmul(n.z, n.z, n.u, F + n.z * n.zp, n.zp, gain, 1, n.up, M, M, n.sp);
}

/* X += M'XM + M'^2 X M^2 + ..., for the closed loop M under `gain`, by squaring.
 * Returns 0 if M is unstable. A mode that neither grows nor decays passes if `marginal`. */
MPC_INLINE int sum_sized(const mpc_factor *f, mpc_dims n, const mpc_real *gain, int marginal, mpc_real *X)
{
    mpc_real *M = f->matrix0, *product = f->matrix1, *Mt = f->matrix2;
    close_tail(f, n, gain, M);
    mpc_zero(n.sp * n.z, Mt);
    for (int squaring = 0; squaring < MOST_SQUARINGS; squaring++) {
        const mpc_real size = largest_entry(n, M);
        if (size < MPC_REAL(1e-4)) return 1;
        if (!(size < MPC_FAR_TOO_LARGE)) return 0;
        mpc_sized_transpose(n.z, n.z, M, n.sp, Mt, n.sp);
        mpc_sized_matmul(n.z, n.z, n.z, X, n.sp, M, 1, n.sp, NULL, product, n.sp);
        mpc_sized_matmul(n.z, n.z, n.z, Mt, n.sp, product, 1, n.sp, X, X, n.sp);
        mpc_sized_matmul(n.z, n.z, n.z, M, n.sp, M, 1, n.sp, NULL, product, n.sp);
        mpc_real *const squared = product;
        product = M;
        M = squared;
    }
    return marginal;
}

static int sum_closed_loop(const mpc_factor *f, const mpc_real *gain, int marginal, mpc_real *X)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    int stable;
#define SUM(z) stable = sum_sized(f, mpc_dims_for(mpc_shape_of(&f->qp), z, n.u), gain, marginal, X)
    MPC_WITH_STATES(SUM, n.z)
#undef SUM
    return stable;
}

/* tail_cost = add tail_cost + P, made symmetric. `add` is 0 or 1. */
static void store_cost(const mpc_factor *f, int add, const mpc_real *P)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *cost = f->qp.edit_tail_cost;
    for (int j = 0; j < n.z; j++)
        for (int i = 0; i <= j; i++)
            cost[j * n.sp + i] = (add ? cost[j * n.sp + i] : 0) + (P[j * n.sp + i] + P[i * n.sp + j]) / 2;
    mpc_mirror(n.z, cost, n.sp);
}

/* Takes `count` steps of the recursion from the tail's cost. Leaves the result in matrix0. */
static void recurse(const mpc_factor *f, int count)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_copy(n.sp * n.z, f->qp.tail_cost, f->matrix0);
    for (int i = 0; i < count; i++) {
        if (mpc_uses_udu(f)) mpc_whole_udu_step(f, n.N - 1, f->qp.tail, f->matrix0, f->edit_gains);
        else mpc_riccati_step(f, n.N - 1, f->qp.tail, f->matrix0, f->edit_gains, MPC_LEAST_PIVOT);
    }
}

/* A marginal mode is allowed, as the cost may not see it, but only from a `cold` guess of zero:
 * any other guess's weight on that mode would never fade. */
static mpc_error converge(const mpc_factor *f, int cold)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *P = f->matrix0, *X = f->matrix4;
    mpc_real magnified = MPC_INFINITY; /* by how much the error was larger than the residual, last time */
    int plain_steps = 4, close = 0;

    if (cold) { /* with no guess the gain is zero, and an integrator's cost has no bound */
        recurse(f, n.x + 8);
        store_cost(f, 0, P);
    }
    for (int round = 0; round < MOST_ROUNDS; round++) {
        recurse(f, 1);
        for (int at = 0; at < n.z * n.sp; at += n.sp) {
            VEC_FOR (i, n.z) {
                const mpc_vec change = vec_sub(vec_load(P + at + i), vec_load(f->qp.tail_cost + at + i));
                vec_store(X + at + i, vec_first(n.z - i, change));
            }
        }
        const mpc_real residual = mpc_riccati_change(f, X);
        const int exact = residual <= 32 * MPC_EPSILON;
        if ((exact && close) || residual * magnified <= MPC_ACCURATE_DARE) return MPC_READY;
        magnified = MPC_INFINITY;
        if (sum_closed_loop(f, f->gains, cold, X)) {
            if (exact) return MPC_READY;
            const int was_close = close;
            const mpc_real step = mpc_riccati_change(f, X);
            close = step <= MPC_BY_PRECISION(1e-6, 1e-3);
            if (step < MPC_REAL(1e-3)) magnified = mpc_max(step / residual, 1);
            store_cost(f, 1, X);
            if (close && was_close) return MPC_READY; /* only rounding is left */
        } else {
            /* Newton's method needs a stabilising gain, which a longer horizon gives. */
            if (exact || plain_steps > MOST_PLAIN_STEPS) break;
            recurse(f, plain_steps);
            store_cost(f, 0, P);
            plain_steps *= 2;
            close = 0;
        }
    }
    return MPC_NO_RICCATI_SOLUTION;
}

/* sum += power sum, for `columns` columns. Leaves what it has added in matrix1. */
static void double_sum(const mpc_factor *f, const mpc_real *power, int columns, mpc_real *sum)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_matmul(n.z, columns, n.z, power, n.sp, sum, 1, n.sp, NULL, f->matrix1, n.sp);
    for (int j = 0; j < columns; j++) mpc_axpy(n.z, 1, f->matrix1 + j * n.sp, sum + j * n.sp);
}

/* tail_slope = (M' + M'^2 + ...) P and tail_pull = (I + M' + ...) (I, K'), by squaring. It goes by the terms, since M
 * may have modes that cost nothing and never decay. Only a price can see those. */
static void find_tail_slope(const mpc_factor *f)
{
    const mpc_shape shape = mpc_shape_of(&f->qp);
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *power = f->matrix2, *product = f->matrix1;
    int summed = 0;
    recurse(f, 1);
    close_tail(f, n, f->gains, f->matrix0);
    mpc_zero(n.sp * n.z, power);
    mpc_zero(n.sp * n.z, product);
    mpc_transpose(n.z, n.z, f->matrix0, n.sp, power, n.sp);
    mpc_matmul(n.z, n.z, n.z, power, n.sp, f->qp.tail_cost, 1, n.sp, NULL, f->edit_tail_slope, n.sp);
    for (int j = 0; j < n.s && shape.gradient; j++)
        for (int i = 0; i < n.z; i++)
            f->edit_tail_pull[j * n.sp + i] = j < n.z ? (mpc_real)(i == j) : f->gains[i * n.up + j - n.z];
    for (int squaring = 0; squaring < MOST_SQUARINGS; squaring++) {
        if (shape.gradient) double_sum(f, power, n.s, f->edit_tail_pull);
        if (!summed) double_sum(f, power, n.z, f->edit_tail_slope);
        summed = summed || !(mpc_riccati_change(f, product) > MPC_SUMMED);
        if (summed && !(shape.prices && largest_entry(n, power) > MPC_SUMMED)) return;
        mpc_matmul(n.z, n.z, n.z, power, n.sp, power, 1, n.sp, NULL, product, n.sp);
        mpc_copy(n.sp * n.z, product, power);
    }
}

MPC_API mpc_error mpc_solve_dare(const mpc_factor *f)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *guess = f->matrix3;
    mpc_copy(n.sp * n.z, f->qp.tail_cost, guess);
    const mpc_real size = largest_entry(n, guess);
    mpc_error error = size > 0 && size < MPC_FAR_TOO_LARGE ? converge(f, 0) : MPC_NO_RICCATI_SOLUTION;
    if (error) {
        mpc_zero(n.sp * n.z, f->qp.edit_tail_cost);
        error = converge(f, 1);
    }
    if (error) mpc_copy(n.sp * n.z, guess, f->qp.edit_tail_cost);
    else if (mpc_shape_of(&f->qp).infinite) find_tail_slope(f);
    return error;
}
