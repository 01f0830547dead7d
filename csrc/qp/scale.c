/* Ruiz equilibration of [P A'; A 0], by the root mean square of each row's entries. Every factor is a power of two, so
 * the scaled problem is the same problem.
 * The result depends on the start. From the caller's units, faint entries stay faint, as is right for rounding and for
 * the tails of a matrix exponential. But if the units are what made them faint, q or the bounds are left with entries
 * too small for the verdict to see. A start that is free of units is then the better one. */
#include "state.h"

/* Not to convergence, which along a chain of rows gives scales that grow exponentially. */
enum { PASSES = 12 };
#define MOST_FOR_BOUNDED 1e5 /* as the verdict excuses 1e-5 of the largest entry */
#define SAFE_RANGE 1e4       /* of each kind of data */
#define SLIGHT_EXCESS 8      /* even if twice this is all in one entry, the verdict still sees that entry */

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

/* The powers of two by which an entry that is not zero falls below the safe range. */
static int shortfall(double v, double largest)
{
    const double least = largest / SAFE_RANGE;
    return v != 0 && fabs(v) < least ? ilogb(least) - ilogb(v) : 0;
}

static double excess(int count, const double *v)
{
    const double largest = qp_min(qp_norm(count, v), DBL_MAX);
    double sum = 0;
    for (int k = 0; k < count; k++) sum += shortfall(v[k], largest);
    return sum;
}

/* Of q, the bounds and the root of P's diagonal, under a further scale. Returns the sum. */
static double measure(mpc_sparse_qp *s, const double *data, const double *scale, double *excesses)
{
    double *v = s->product;
    for (int k = 0; k < s->n + s->m; k++) v[k] = data[k] * (scale ? scale[k] : 1);
    excesses[QP_SLOPE] = excess(s->n, v);
    excesses[QP_BOUND] = excess(s->m, v + s->n);
    for (int j = 0; j < s->n; j++) v[j] = sqrt(fabs(s->P_diagonal[j])) * (scale ? scale[j] : 1);
    excesses[QP_CURVATURE] = excess(s->n, v);
    return excesses[QP_SLOPE] + excesses[QP_BOUND] + excesses[QP_CURVATURE];
}

/* The same for the entries of A, of which the largest in each row is about one. */
static double excess_of_A(const mpc_sparse_qp *s, const double *scale)
{
    double sum = 0;
    for (int k = s->n; k < s->n + s->m; k++)
        for (int p = s->start[k]; p < s->start[k + 1] - 1; p++)
            sum += shortfall(s->value[p] * (scale ? scale[k] * scale[s->row[p]] : 1), 1);
    return sum;
}

int mpc_qp_rescale(mpc_sparse_qp *s)
{
    double *data = s->residual, *scale = s->weight, before[QP_KINDS], after[QP_KINDS];
    qp_copy(s->n, s->stated_q, data);
    for (int i = 0; i < s->m; i++) data[s->n + i] = qp_telling_bound(s, i);
    const double total = measure(s, data, NULL, before);
    if (total <= 2 * s->excess + SLIGHT_EXCESS) return 0;
    s->excess = total;

    mpc_qp_undo_units(s, data, scale);
    balance(s, HUGE_VAL, scale);
    const double new_total = measure(s, data, scale, after);
    if (new_total > total / 2) return 0;
    /* Rounding in the data looks like units, but scaling it up only moves the excess from one kind to another. */
    for (int kind = 0; kind < QP_KINDS; kind++)
        if (after[kind] > before[kind] + 2 * SLIGHT_EXCESS) return 0;
    if (excess_of_A(s, scale) > excess_of_A(s, NULL) + 2 * SLIGHT_EXCESS) return 0;
    s->excess = new_total;
    apply(s, scale);
    return 1;
}
