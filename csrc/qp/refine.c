/* Solves with K as it is, from a factor of K that was regularised. Where multipliers are large the two differ in a few
 * directions, along which plain iterative refinement stalls. So this is a minimal-residual Krylov method (GCR), with
 * the factor as its preconditioner. */
#include "state.h"

#define ROUNDING 1e-14

static double length_of(int count, const double *v) { return sqrt(qp_dot(count, v, v)); }

/* Makes a direction z from a weighted residual, and after it its weighted image K z, which is of length one and
 * orthogonal to the earlier images. Returns whether there is such a direction. */
static int find_direction(mpc_sparse_qp *s, const double *source, double *z)
{
    const int count = s->n + s->m;
    double *image = z + count;
    for (int k = 0; k < count; k++) z[k] = source[k] / s->weight[k];
    mpc_qp_backsolve(s, MPC_QP_FOR_NEWTON, z);
    mpc_qp_multiply(s, z);
    for (int k = 0; k < count; k++) image[k] = s->weight[k] * (s->product[k] + s->diagonal[k] * z[k]);
    for (const double *earlier = s->directions; earlier < z; earlier += 2 * count)
        qp_add_multiple(2 * count, -qp_dot(count, earlier + count, image), earlier, z);
    const double scale = 1 / length_of(count, image);
    for (int k = 0; k < 2 * count; k++) z[k] *= scale;
    return scale > 0 && scale < HUGE_VAL;
}

int mpc_qp_refine(mpc_sparse_qp *s, qp_sizes size, double reduction)
{
    const int count = s->n + s->m;
    for (int k = 0; k < count; k++) { /* a row that is far from its bound counts by the force that it would exert */
        s->weight[k] = 1 / (k < s->n ? size.gradient : size.x - s->diagonal[k] * size.gradient);
        s->residual[k] = s->weight[k] * s->rhs[k];
    }
    qp_clear(count, s->step);
    double error = length_of(count, s->residual), *z = s->directions;
    const double goal = qp_max(ROUNDING, reduction * error), *source = s->residual;
    int passes = 0;
    while (find_direction(s, source, z)) {
        const double *image = z + count, along = qp_dot(count, image, s->residual), last = error;
        qp_add_multiple(count, along, z, s->step);
        qp_add_multiple(count, -along, image, s->residual);
        error = length_of(count, s->residual);
        if (++passes == QP_DIRECTIONS || error <= goal) break;
        source = error < 0.9 * last ? s->residual : image; /* a residual that stands still gives no new direction */
        z += 2 * count;
    }
    return passes;
}
