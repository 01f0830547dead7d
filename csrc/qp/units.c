/* Finds scales that undo the caller's units, by the method of Curtis and Reid: they minimise the sum of the squared
 * logarithms of the scaled data. A change of units only shifts that minimum, so the scaled problem stays the same.
 * Each datum is scaled by two unknowns. Those of A have a row's and a column's. The bounds, q and the root of P's
 * diagonal have a row's or a column's, and one that all of their kind share. */
#include "state.h"

#define SETTLED 0.02     /* the largest mean logarithm of an unknown's data, at the end */
#define MOST_SCALE 1e100 /* so that a product of scales cannot overflow */
enum { MOST_STEPS = 100 };

/* What a datum adds to the normal equations: to their diagonal, their right-hand side, or their product with v. */
typedef enum { COUNT, LOGARITHM, PRODUCT } part;

static inline void add(part what, double datum, double power, int a, int b, const double *v, double *sum)
{
    if (datum == 0) return;
    const double term = what == COUNT ? 1 : what == LOGARITHM ? -power * log(fabs(datum)) : v[a] + v[b];
    sum[a] += term;
    sum[b] += term;
}

static inline void add_all(const mpc_sparse_qp *s, part what, const double *data, const double *v, double *sum)
{
    const int size = s->n + s->m;
    qp_clear(size + QP_KINDS, sum);
    for (int j = 0; j < s->n; j++) {
        add(what, s->P_diagonal[j], 0.5, j, size + QP_CURVATURE, v, sum);
        add(what, data[j], 1, j, size + QP_SLOPE, v, sum);
    }
    for (int k = s->n; k < size; k++) {
        add(what, data[k], 1, k, size + QP_BOUND, v, sum);
        for (int p = s->start[k]; p < s->start[k + 1] - 1; p++) add(what, s->value[p], 1, k, s->row[p], v, sum);
    }
}

/* By conjugate gradients, with the diagonal as the preconditioner. */
void mpc_qp_undo_units(mpc_sparse_qp *s, const double *data, double *scale)
{
    const int size = s->n + s->m + QP_KINDS;
    double *logs = s->directions, *direction = logs + size, *count = direction + size, *residual = count + size;
    double *image = residual + size, last = 1;
    qp_clear(2 * size, logs);
    add_all(s, COUNT, data, NULL, count);
    add_all(s, LOGARITHM, data, NULL, residual);
    for (int steps = 0; steps < MOST_STEPS; steps++) {
        for (int k = 0; k < size; k++) image[k] = residual[k] / qp_max(count[k], 1);
        if (qp_norm(size, image) < SETTLED) break;
        const double squared = qp_dot(size, residual, image), kept = squared / last;
        for (int k = 0; k < size; k++) direction[k] = image[k] + kept * direction[k];
        add_all(s, PRODUCT, data, direction, image);
        const double length = squared / qp_dot(size, direction, image);
        qp_add_multiple(size, length, direction, logs);
        qp_add_multiple(size, -length, image, residual);
        last = squared;
    }
    for (int k = 0; k < s->n + s->m; k++) scale[k] = qp_clip(exp(logs[k]), 1 / MOST_SCALE, MOST_SCALE);
}
