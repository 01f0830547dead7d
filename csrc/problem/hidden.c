/* The inputs that a problem adds to the plant's. They have no effect on its state.
 *
 * A peak starts from its floor, which stands as its u_{-1}. Its rows keep it from falling, and above the quantities
 * that it is the peak of. Its last value has the price.
 *
 * A rest point is read at the last stage alone, by the end rows and by the end's cost. That cost is |y|^2 / 2, and
 * end_outputs has, for each entry of y: a row over that stage, a row over the last reference, and a constant. */
#include "../stages/products.h"
#include "problem.h"

MPC_INLINE const mpc_real *end_output(const mpc_problem *p, int i)
{
    return p->end_outputs + i * (2 * mpc_dims_of(mpc_qp_of(p)).sp + 1);
}

/* Before the last stage it is idle, and any weight holds it at zero. Its last one keeps the factor's scales alike. */
MPC_API void mpc_add_end_weights(const mpc_problem *p, int k, mpc_real *W)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    for (int i = 0; i < mpc_shape_of(mpc_qp_of(p)).end_outputs; i++) {
        const mpc_real *row = end_output(p, i);
        for (int j = 0; j < n.s; j++) {
            if (k == n.N - 1) mpc_axpy(n.sp, row[j], row, W + j * n.sp);
            else if (j >= n.z + mpc_stated_inputs(p)) W[j * n.sp + j] += row[j] * row[j];
        }
    }
}

MPC_API mpc_real mpc_evaluate_end(const mpc_problem *p, mpc_real *g)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    mpc_real *reference = mpc_qp_of(p)->stage0, value = 0;
    mpc_last_reference(p, reference);
    for (int i = 0; i < mpc_shape_of(mpc_qp_of(p)).end_outputs; i++) {
        const mpc_real *row = end_output(p, i);
        const mpc_real y =
            mpc_dot(n.s, row, p->target + (n.N - 1) * n.sp) + mpc_dot(n.s, row + n.sp, reference) + row[2 * n.sp];
        mpc_axpy(n.s, y, row, g);
        value += y * y / 2;
    }
    return value;
}

MPC_API void mpc_lower_peaks(const mpc_problem *p, int k, mpc_real *stage)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real *peaks = stage + n.z + mpc_stated_inputs(p), *y = p->search;
    for (int j = 0; j < mpc_shape_of(qp).peaks; j++) peaks[j] = 0;
    mpc_times_G(qp, n, k, stage, p->shift ? p->shift + k * n.rp : NULL, y);
    for (int j = 0; j < mpc_shape_of(qp).peaks; j++) {
        const mpc_group rows = qp->groups[p->peak_groups[j]];
        peaks[j] = y[rows.first];
        for (int i = 1; i < rows.count; i++) peaks[j] = mpc_max(peaks[j], y[rows.first + i]);
    }
}
