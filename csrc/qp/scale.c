/* Ruiz equilibration of [P A'; A 0], by the root mean square of each row's entries. Every factor is a power of two, so
 * the scaled problem is the same problem. */
#include "state.h"

/* Not to convergence, which along a chain of rows gives scales that grow exponentially. */
enum { PASSES = 12 };
#define MOST_FOR_BOUNDED 1e5 /* as the verdict excuses 1e-5 of the largest entry */

static double power_of_two(double v) { return ldexp(1, ilogb(v * sqrt(2))); }

/* The mean of P's diagonal under the present scale, leaving out zeros. */
static double typical_curvature(const mpc_sparse_qp *s)
{
    double sum = 0, count = 0;
    for (int j = 0; j < s->n; j++) {
        const double entry = s->value[s->start[j + 1] - 1] * s->scale[j] * s->scale[j];
        if (entry > 0) {
            sum += entry;
            count++;
        }
    }
    return count > 0 ? sum / count : 1;
}

/* A bound on one variable is left out: its row can take any scale, so it tells nothing of that variable's. */
static int is_plain_bound(const mpc_sparse_qp *s, int k) { return k >= s->n && s->start[k + 1] - s->start[k] == 2; }

static void scale_rows(mpc_sparse_qp *s)
{
    for (int k = s->n; k < s->n + s->m; k++) {
        double most = 0;
        for (int p = s->start[k]; p < s->start[k + 1] - 1; p++)
            most = qp_max(most, fabs(s->value[p]) * s->scale[s->row[p]]);
        if (most > DBL_MIN) s->scale[k] = 1 / most;
    }
}

/* A variable's entries may be faint because they are rounding, or a tie-break, and not because of its units. Scaling
 * those up to one would blow up its q and shrink its bounds, until it hid the errors of all the others. */
static void limit_bounded_variables(mpc_sparse_qp *s)
{
    for (int k = s->n; k < s->n + s->m; k++) {
        double *scale = &s->scale[s->row[s->start[k]]];
        if (is_plain_bound(s, k)) *scale = qp_min(*scale, MOST_FOR_BOUNDED);
    }
}

void mpc_qp_equilibrate(mpc_sparse_qp *s)
{
    const int size = s->n + s->m;
    double *norm = s->product, *count = s->magnitude;
    for (int k = 0; k < size; k++) s->scale[k] = 1;
    scale_rows(s);
    for (int pass = 0; pass < PASSES; pass++) {
        const double cost_scale = 1 / typical_curvature(s);
        qp_clear(size, norm);
        qp_clear(size, count);
        for (int k = 0; k < size; k++) {
            if (is_plain_bound(s, k)) continue;
            const double factor = s->scale[k] * (k < s->n ? cost_scale : 1);
            const int last = s->start[k + 1] - 1;
            const double diagonal = s->value[last] * factor * s->scale[k];
            double sum = diagonal * diagonal;
            for (int p = s->start[k]; p < last; p++) {
                const int j = s->row[p];
                const double entry = s->value[p] * factor * s->scale[j];
                sum += entry * entry;
                norm[j] += entry * entry;
                count[j]++;
            }
            norm[k] = sum;
            count[k] = last - s->start[k] + (diagonal != 0);
        }
        for (int k = 0; k < size; k++)
            if (norm[k] > DBL_MIN && norm[k] < HUGE_VAL) s->scale[k] /= sqrt(sqrt(norm[k] / count[k]));
        limit_bounded_variables(s);
    }
    scale_rows(s);

    for (int k = 0; k < size; k++) s->scale[k] = power_of_two(s->scale[k]);
    s->cost_scale = power_of_two(1 / typical_curvature(s));
    for (int k = 0; k < size; k++)
        for (int p = s->start[k]; p < s->start[k + 1]; p++)
            s->value[p] = s->value[p] * s->scale[k] * s->scale[s->row[p]] * (k < s->n ? s->cost_scale : 1);
}
