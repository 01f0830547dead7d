/* Ruiz equilibration of [P A'; A 0], by the root mean square of each row's entries. Every factor is a power of two, so
 * the scaled problem is the same problem.
 * The result depends on the start. From the caller's units, faint entries stay faint, as is right for rounding and for
 * the tails of a matrix exponential. But if the units are what made them faint, q or the bounds are left with entries
 * too small for the verdict to see. A start that is free of units is then the better one. */
#include "state.h"

/* Not to convergence, which along a chain of rows gives scales that grow exponentially. */
enum { PASSES = 12 };
#define MOST_FOR_BOUNDED 1e5 /* as the verdict excuses 1e-5 of the largest entry */
#define SAFE_RANGE 1e4       /* of q, and of the bounds */
#define HARMLESS_EXCESS 16   /* even if it is all in one entry, the verdict still sees that */

static double power_of_two(double v) { return ldexp(1, ilogb(v * sqrt(2))); }

/* The mean of P's diagonal under the present scale, leaving out zeros. */
static double typical_curvature(const mpc_sparse_qp *s, const double *scale)
{
    double sum = 0, count = 0;
    for (int j = 0; j < s->n; j++) {
        const double entry = s->P_diagonal[j] * scale[j] * scale[j];
        if (entry > 0) {
            sum += entry;
            count++;
        }
    }
    return count > 0 ? sum / count : 1;
}

static void scale_rows(const mpc_sparse_qp *s, double *scale)
{
    for (int k = s->n; k < s->n + s->m; k++) {
        double most = 0;
        for (int p = s->start[k]; p < s->start[k + 1] - 1; p++)
            most = qp_max(most, fabs(s->value[p]) * scale[s->row[p]]);
        if (most > DBL_MIN) scale[k] = 1 / most;
    }
}

/* A variable's entries may be faint because they are rounding, or a tie-break, and not because of its units. Scaling
 * those up to one would blow up its q and shrink its bounds, until it hid the errors of all the others. */
static void limit_bounded_variables(const mpc_sparse_qp *s, double most, double *scale)
{
    for (int k = s->n; k < s->n + s->m; k++) {
        const int j = s->row[s->start[k]];
        if (qp_is_plain_bound(s, k)) scale[j] = qp_min(scale[j], most);
    }
}

/* Improves `scale`, and leaves the matrix as it is. */
static void balance(mpc_sparse_qp *s, double most_for_bounded, double *scale)
{
    const int size = s->n + s->m;
    double *norm = s->product, *count = s->magnitude;
    scale_rows(s, scale);
    for (int pass = 0; pass < PASSES; pass++) {
        const double cost_scale = 1 / typical_curvature(s, scale);
        qp_clear(size, norm);
        qp_clear(size, count);
        for (int k = 0; k < size; k++) {
            if (qp_is_plain_bound(s, k))
                continue; /* its row can take any scale, so it tells nothing of the variable's */
            const double factor = scale[k] * (k < s->n ? cost_scale : 1);
            const int last = s->start[k + 1] - 1;
            const double diagonal = k < s->n ? s->P_diagonal[k] * factor * scale[k] : 0;
            double sum = diagonal * diagonal;
            for (int p = s->start[k]; p < last; p++) {
                const int j = s->row[p];
                const double entry = s->value[p] * factor * scale[j];
                sum += entry * entry;
                norm[j] += entry * entry;
                count[j]++;
            }
            norm[k] = sum;
            count[k] = last - s->start[k] + (diagonal != 0);
        }
        for (int k = 0; k < size; k++)
            if (norm[k] > DBL_MIN && norm[k] < HUGE_VAL) scale[k] /= sqrt(sqrt(norm[k] / count[k]));
        limit_bounded_variables(s, most_for_bounded, scale);
    }
    scale_rows(s, scale);
    for (int k = 0; k < size; k++) scale[k] = power_of_two(scale[k]);
}

/* Scales the matrix further. */
static void apply(mpc_sparse_qp *s, const double *scale)
{
    const double cost_scale = power_of_two(1 / typical_curvature(s, scale));
    for (int k = 0; k < s->n + s->m; k++) {
        for (int p = s->start[k]; p < s->start[k + 1]; p++)
            s->value[p] = s->value[p] * scale[k] * scale[s->row[p]] * (k < s->n ? cost_scale : 1);
        if (k < s->n) s->P_diagonal[k] = s->P_diagonal[k] * scale[k] * scale[k] * cost_scale;
        s->scale[k] *= scale[k];
    }
    s->cost_scale *= cost_scale;
}

void mpc_qp_equilibrate(mpc_sparse_qp *s)
{
    double *scale = s->weight;
    for (int k = 0; k < s->n + s->m; k++) scale[k] = s->scale[k] = 1;
    s->cost_scale = 1;
    balance(s, MOST_FOR_BOUNDED, scale);
    apply(s, scale);
}

/* The powers of two by which the entries that are not zero fall below the safe range, all added up. */
static double excess(int count, const double *v)
{
    const double least = qp_min(qp_norm(count, v), DBL_MAX) / SAFE_RANGE;
    double sum = 0;
    for (int k = 0; k < count; k++)
        if (v[k] != 0 && fabs(v[k]) < least) sum += ilogb(least) - ilogb(v[k]);
    return sum;
}

/* The smaller of a row's bounds that are neither zero nor infinite; or zero. An empty row has no units to go by. */
static double telling_bound(const mpc_sparse_qp *s, int i)
{
    const double a = fabs(s->lower[i]), b = fabs(s->upper[i]),
                 least = qp_min(a > 0 ? a : HUGE_VAL, b > 0 ? b : HUGE_VAL);
    return least < HUGE_VAL && qp_entries(s, s->n + i) > 0 ? least : 0;
}

int mpc_qp_rescale(mpc_sparse_qp *s)
{
    double *data = s->residual, *scale = s->weight;
    qp_copy(s->n, s->stated_q, data);
    for (int i = 0; i < s->m; i++) data[s->n + i] = telling_bound(s, i);
    const double of_q = excess(s->n, data), of_bounds = excess(s->m, data + s->n);
    if (of_q + of_bounds <= 2 * s->excess + 2) return 0;
    s->excess = of_q + of_bounds;

    mpc_qp_undo_units(s, data, scale);
    balance(s, HUGE_VAL, scale);
    for (int k = 0; k < s->n + s->m; k++) data[k] *= scale[k];
    const double new_of_q = excess(s->n, data), new_of_bounds = excess(s->m, data + s->n);
    /* Rounding in the data looks like units, but scaling it up only moves the excess from one to the other. */
    const int moved = new_of_q > of_q + HARMLESS_EXCESS || new_of_bounds > of_bounds + HARMLESS_EXCESS;
    if (moved || new_of_q + new_of_bounds > s->excess / 2) return 0;
    s->excess = new_of_q + new_of_bounds;
    apply(s, scale);
    return 1;
}
