/* The Kalman filter's two updates, in square-root form. An uncertain vector is mean + S xi, for a standard normal xi,
 * so its covariance is S S'. Each update only turns the coordinates xi by Householder reflections. Nothing is squared
 * or inverted, S may be singular, and a smoother can run the same reflections backwards.
 * Matrices are as in dense.h, with zeros for padding. */
#ifndef MPC_KALMAN_H
#define MPC_KALMAN_H

#include "dense.h"

/* A reflector is its vector v (width), then 2 / v'v, and then its pivot. After I - 2 v v' / v'v, it swaps the pivot
 * with the last entry. */
#define MPC_REFLECTOR(width) ((width) + 2)

/* Makes a row into the reflector that takes it to (0, ..., 0, length), and returns that length, which has either sign.
 * The pivot is the largest entry, so that the small ones keep their digits. */
MPC_HELPER mpc_real mpc_make_reflector(int width, mpc_real *v)
{
    mpc_real square = 0, largest = 0;
    int pivot = width - 1;
    for (int l = 0; l < width; l++) {
        square += v[l] * v[l];
        if (mpc_abs(v[l]) > largest) pivot = l;
        largest = mpc_max(largest, mpc_abs(v[l]));
    }
    v[width] = 0;
    v[width + 1] = (mpc_real)pivot;
    if (square < MPC_SMALLEST) return 0;
    const mpc_real length = v[pivot] < 0 ? mpc_sqrt(square) : -mpc_sqrt(square);
    v[pivot] -= length;
    v[width] = -1 / (length * v[pivot]);
    return length;
}

/* Reflects each row of M (rows, width). */
MPC_HELPER void mpc_reflect_rows(int rows, int width, const mpc_real *v, mpc_real *M, int ld)
{
    const int pivot = (int)v[width + 1] * ld, last = (width - 1) * ld;
    VEC_FOR (i, rows) {
        mpc_real *row = M + i;
        mpc_vec along = vec_all(0);
        for (int l = 0; l < width; l++) along = vec_fma(vec_load(row + l * ld), vec_all(v[l]), along);
        along = vec_mul(along, vec_all(-v[width]));
        for (int l = 0; l < width; l++) vec_store(row + l * ld, vec_fma(along, vec_all(v[l]), vec_load(row + l * ld)));
        const mpc_vec swapped = vec_load(row + pivot);
        vec_store(row + pivot, vec_load(row + last));
        vec_store(row + last, swapped);
    }
}

MPC_INLINE void mpc_swap_pivot(int width, const mpc_real *v, mpc_real *x)
{
    const mpc_real swapped = x[(int)v[width + 1]];
    x[(int)v[width + 1]] = x[width - 1];
    x[width - 1] = swapped;
}

/* Takes a vector into the new coordinates, as such a row; or `back` into the old ones. It has no padding. */
MPC_HELPER void mpc_reflect(int width, const mpc_real *v, int back, mpc_real *x)
{
    if (back) mpc_swap_pivot(width, v, x);
    mpc_axpy_exactly(width, -v[width] * mpc_dot_exactly(width, v, x), v, x);
    if (!back) mpc_swap_pivot(width, v, x);
}

/* The time update. In: M (n, q + n) = [G, A S]. Out: in its last n columns, an upper triangle that is a root of M M'.
 * Row j's reflector, of width q + j + 1, goes to reflectors + j * stride; the last row's comes first. */
MPC_HELPER void mpc_triangularise(int n, int q, mpc_real *M, mpc_real *reflectors, int stride)
{
    const int ld = mpc_pad(n);
    for (int j = n - 1; j >= 0; j--) {
        mpc_real *v = reflectors + j * stride, *column = M + (q + j) * ld;
        for (int l = 0; l <= q + j; l++) v[l] = M[l * ld + j];
        const mpc_real length = mpc_make_reflector(q + j + 1, v);
        mpc_reflect_rows(j, q + j + 1, v, M, ld);
        for (int i = j; i < n; i++) column[i] = i == j ? length : 0;
    }
}

/* The measurement update, for one reading y = c'x + deviation nu with a standard normal nu. S (n, n) has room for one
 * more column. Out: the reflector of (xi, nu), which has room for padding too. Returns the last of the new coordinates,
 * which the reading fixes: the innovation over its deviation. */
MPC_HELPER mpc_real mpc_condition(int n, const mpc_real *c, mpc_real y, mpc_real deviation, mpc_real *mean, mpc_real *S,
                                  mpc_real *reflector)
{
    const int ld = mpc_pad(n);
    mpc_real *gain = S + n * ld;
    mpc_transposed_times(n, n, S, c, NULL, reflector);
    reflector[n] = deviation;
    mpc_zero_stage(n, gain);
    const mpc_real innovation = (y - mpc_dot(n, c, mean)) / mpc_make_reflector(n + 1, reflector);
    mpc_reflect_rows(n, n + 1, reflector, S, ld);
    mpc_axpy(n, innovation, gain, mean);
    return innovation;
}

/* variance = the diagonal of S S', for S (n, n). */
MPC_HELPER void mpc_find_variances(int n, const mpc_real *S, mpc_real *variance)
{
    VEC_FOR (i, n) {
        mpc_vec sum = vec_all(0);
        for (int j = 0; j < n; j++) {
            const mpc_vec entry = vec_load(S + j * mpc_pad(n) + i);
            sum = vec_fma(entry, entry, sum);
        }
        vec_store(variance + i, sum);
    }
}

/* From the caller's matrix (rows, cols), which has no padding, and back. */
MPC_HELPER void mpc_load_columns(int rows, int cols, const mpc_io *from, mpc_real *M)
{
    for (int j = 0; j < cols; j++, from += rows)
        for (int i = 0; i < mpc_pad(rows); i++) *M++ = i < rows ? (mpc_real)from[i] : 0;
}

MPC_HELPER void mpc_store_columns(int rows, int cols, const mpc_real *M, mpc_io *out)
{
    for (int j = 0; j < cols; j++, M += mpc_pad(rows)) {
        for (int i = 0; i < rows; i++) {
            *out++ = (mpc_io)M[i];
            MPC_KEEP_LOOP;
        }
    }
}

#endif
