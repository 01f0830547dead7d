/* The Riccati step for weights that lie many decades apart. The usual step subtracts, and so loses a small weight
 * beside a large one. This holds each cost as U'DU, for a unit upper triangle U, and adds to it by Gentleman's
 * rotations, which lose half as many digits. One matrix holds both: D on its diagonal, and a row of U in each column.
 */
#include "factor.h"

/* Turns the upper triangle of a semidefinite T (size, size) into that form. Scratch: stage0. */
static void decompose(const mpc_factor *f, int size, mpc_real *T)
{
    const int sp = mpc_dims_of(&f->qp).sp;
    mpc_real *rounding = f->qp.stage0;
    for (int a = 0; a < size; a++) rounding[a] = 4 * MPC_EPSILON * T[a * sp + a];
    for (int a = 0; a < size; a++) {
        mpc_real *row = T + a * sp;
        if (row[a] <= rounding[a]) row[a] = 0;
        for (int b = a + 1; b < size; b++) {
            const mpc_real share = row[a] > 0 ? row[b] / row[a] : 0;
            for (int c = b; c < size && share != 0; c++) T[b * sp + c] -= share * row[c];
            row[b] = share;
        }
    }
}

/* T (s, s) += weight v v'. Destroys v. */
static void add_square(mpc_dims n, mpc_real weight, mpc_real *v, mpc_real *T)
{
    for (int a = 0; a < n.s && weight > 0; a++) {
        mpc_real *row = T + a * n.sp;
        const mpc_real lead = v[a], sum = row[a] + weight * lead * lead;
        if (lead == 0 || sum < MPC_SMALLEST) continue;
        const mpc_real kept = row[a] / sum, taken = weight * lead / sum;
        for (int b = a + 1; b < n.s; b++) {
            const mpc_real entry = v[b];
            v[b] -= lead * row[b];
            row[b] = kept * row[b] + taken * entry;
        }
        row[a] = sum;
        weight *= kept;
    }
}

/* The entry of a stage that comes in place a, with the inputs first. */
MPC_INLINE int entry_at(mpc_dims n, int a) { return a < n.u ? n.z + a : a - n.u; }

/* Sets the gain from the inputs' rows of T. Returns whether a pivot had to be raised. */
static int read_gain(const mpc_factor *f, const mpc_real *T, mpc_real *gain, mpc_real least_pivot)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *Kt = mpc_gain_Kt(n.z, n.u, gain, f->matrix2);
    mpc_real *root = mpc_gain_root(n.z, n.u, gain, f->matrix2 + n.zp * n.u);
    int singular = 0;
    mpc_zero(n.zp * n.u, Kt);
    mpc_zero(n.up * n.u, root);
    for (int j = n.u - 1; j >= 0; j--) {
        const mpc_real *row = T + j * n.sp, least = least_pivot * f->input_scale[j];
        singular |= row[j] <= least;
        root[j * n.up + j] = 1 / mpc_sqrt(mpc_max(row[j], least));
        for (int i = 0; i < n.z; i++) Kt[j * n.zp + i] = -row[n.u + i];
        for (int b = j + 1; b < n.u; b++) {
            mpc_axpy(n.zp, -row[b], Kt + b * n.zp, Kt + j * n.zp);
            mpc_axpy(n.up, -row[b], root + b * n.up, root + j * n.up);
        }
    }
    mpc_finish_gain(n.z, n.u, Kt, root, gain);
    return singular;
}

MPC_API MPC_RARE void mpc_start_carefully(const mpc_factor *f, mpc_real *P) { decompose(f, mpc_dims_of(&f->qp).z, P); }

MPC_API MPC_RARE int mpc_step_carefully(const mpc_factor *f, int k, const mpc_real *W, mpc_real *P, mpc_real *gain,
                                        mpc_real least_pivot)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const mpc_real *Ft = mpc_Ft(&f->qp, n, k);
    mpc_real *T = f->matrix1, *sum = f->qp.stage0, *v = f->qp.stage1;
    mpc_zero(n.sp * n.s, T);
    for (int a = 0; a < n.s; a++)
        for (int b = a; b < n.s; b++) T[a * n.sp + b] = W[entry_at(n, a) * n.sp + entry_at(n, b)];
    decompose(f, n.s, T);
    for (int i = 0; i < n.z; i++) {
        mpc_matvec(n.s, n.z - i - 1, Ft + (i + 1) * n.sp, P + i * n.sp + i + 1, Ft + i * n.sp, sum);
        for (int a = 0; a < n.s; a++) v[a] = sum[entry_at(n, a)];
        add_square(n, P[i * n.sp + i], v, T);
    }
    for (int i = 0; i < n.z; i++) mpc_copy(n.z - i, T + (n.u + i) * (n.sp + 1), P + i * (n.sp + 1));
    return read_gain(f, T, gain, least_pivot);
}
