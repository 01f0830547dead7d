/* Decides whether a point is the optimum, whichever method found it.
 * Each row and each column is measured by its own terms, so that a large one cannot hide a small one's error. */
#include "state.h"

#define SPAN_SHARE 1e-2  /* of its span, by which a variable that is at zero counts */
#define LONGEST_SPAN 1e9 /* of the size of x, past which only entries that are rounding have set it */
#define LEAST_X 1e-6     /* of the expected size, for an optimum at the origin */

/* What a residual is measured against, besides the result of its sum: a share of the terms that cancel in that sum,
 * and a share of the largest entry of its kind. With a tight tol, they grow to leave room for rounding. */
typedef struct {
    double terms, largest;
} shares;

qp_sizes mpc_qp_sizes(mpc_sparse_qp *s, const double *point)
{
    mpc_qp_multiply(s, point);
    mpc_qp_measure_P(s, point);
    const double x = qp_max(qp_norm(s->n, point), LEAST_X * s->expected_x), pull = qp_norm(s->n, s->q);
    const qp_sizes size = {.x = x, .gradient = qp_max(qp_norm(s->n, s->Px_magnitude), pull > 0 ? pull : LEAST_X * x)};
    return size;
}

/* The largest share that row i's multiplier has in any column's balance. */
static double influence(const mpc_sparse_qp *s, int i, double y, const double *column_scale)
{
    double most = 0;
    for (int p = s->start[s->n + i]; p < s->start[s->n + i + 1] - 1; p++)
        most = qp_max(most, fabs(s->value[p] * y) / column_scale[s->row[p]]);
    return most;
}

/* The largest entry of q, less what the variable's own bounds take of it. That part reaches no other variable, so a
 * huge penalty on one that rests at its bound must excuse no error in the others. */
static double shared_pull(mpc_sparse_qp *s, const double *point)
{
    double *left = s->permuted, least = HUGE_VAL;
    for (int j = 0; j < s->n; j++) {
        left[j] = s->q[j];
        if (left[j] != 0) least = qp_min(least, fabs(left[j]));
    }
    for (int k = s->n; k < s->n + s->m; k++)
        if (qp_is_plain_bound(s, k)) left[s->row[s->start[k]]] += s->value[s->start[k]] * point[k];
    return qp_max(qp_norm(s->n, left), least);
}

/* The same for x: its largest term in P, or in a row that has other variables too. */
static double shared_x(const mpc_sparse_qp *s)
{
    double most = qp_max(qp_norm(s->n, s->Px_magnitude), LEAST_X * s->expected_x);
    for (int k = s->n; k < s->n + s->m; k++)
        if (!qp_is_plain_bound(s, k)) most = qp_max(most, s->magnitude[k]);
    return most;
}

/* Where no scale suits the data, the largest entries excuse too much. This test is free of units: it prices each
 * column's residual over the span that the rows' bounds give its variable, and holds that and the gap against the
 * cost's terms, or where they vanish, against the least that a variable could add over its span. Scratch: span (n). */
static double error_in_any_units(const mpc_sparse_qp *s, const double *x, double size_x, double gap, double *span)
{
    double loss = 0, terms = 0, least = HUGE_VAL;
    for (int j = 0; j < s->n; j++) span[j] = HUGE_VAL;
    for (int i = 0; i < s->m; i++) {
        const double bound = qp_telling_bound(s, i), reach = bound + s->magnitude[s->n + i];
        for (int p = s->start[s->n + i]; p < s->start[s->n + i + 1] - 1 && bound > 0; p++)
            span[s->row[p]] = qp_min(span[s->row[p]], reach / fabs(s->value[p]));
    }
    for (int j = 0; j < s->n; j++) {
        const double pull = fabs(s->q[j]) + s->Px_magnitude[j];
        const double residual = fabs(s->product[j] + s->q[j]) - s->tol * s->magnitude[j];
        loss = qp_max(loss, residual * qp_min(span[j], size_x));
        /* A long span may be a huge bound's, which would make much of any rounding. But q is none. */
        if (span[j] < LONGEST_SPAN * size_x) loss = qp_max(loss, qp_min(residual, fabs(s->q[j])) * span[j]);
        terms += pull * fabs(x[j]);
        if (s->q[j] != 0) least = qp_min(least, pull * span[j]);
    }
    return (SPAN_SHARE * loss + gap) / (10 * (terms + SPAN_SHARE * least));
}

static double error_of(mpc_sparse_qp *s, const double *point)
{
    qp_sizes size = mpc_qp_sizes(s, point);
    size.gradient = qp_min(size.gradient, qp_max(qp_norm(s->n, s->Px_magnitude), shared_pull(s, point)));
    mpc_qp_measure_A(s, point);
    size.x = qp_min(size.x, shared_x(s));
    if (qp_norm(s->n + s->m, s->magnitude) + qp_norm(s->n + s->m, point) == HUGE_VAL) return HUGE_VAL;
    const shares share = {.terms = qp_max(1e-3, 1e-14 / s->tol), .largest = qp_max(1e-5, 2e-15 / s->tol)};
    const double *x = point, *y = point + s->n, *Ax = s->product + s->n;
    double *column_scale = s->permuted;
    double error = 0, cost = 0, cost_terms = 0, gap = 0;

    /* Far along a ray the terms that cancel would excuse anything, so the data set a limit to what they may. */
    const double pull = qp_norm(s->n, s->q), idle = s->curved || pull == 0 ? s->expected_x : 0;
    const double force = qp_max(pull, qp_norm(s->n, s->Px));
    size.gradient = qp_min(size.gradient, 10 * force + idle);
    const double most_for_column = share.terms * (1e4 * force + idle);
    const double most_for_row = share.terms * 1e4 * qp_max(s->expected_x, s->curved ? pull : 0);

    for (int j = 0; j < s->n; j++) { /* Px + q + A'y = 0 */
        const double residual = s->product[j] + s->q[j];
        column_scale[j] = fabs(s->q[j] + s->Px[j]) + share.terms * s->magnitude[j] + share.largest * size.gradient;
        column_scale[j] = qp_min(column_scale[j], most_for_column);
        error = qp_max(error, fabs(residual) / column_scale[j]);
        cost += x[j] * (s->Px[j] / 2 + s->q[j]);
        cost_terms += fabs(x[j]) * (fabs(s->Px[j]) + fabs(s->q[j]));
        gap += x[j] * residual;
    }
    gap = fabs(gap);
    for (int i = 0; i < s->m; i++) { /* Ax is within its bounds, and at the one that y pushes from */
        const double inside = qp_clip(Ax[i], s->lower[i], s->upper[i]);
        const double excused = share.terms * s->magnitude[s->n + i] + share.largest * size.x;
        const double row_scale = fabs(inside) + qp_min(excused, most_for_row);
        error = qp_max(error, fabs(Ax[i] - inside) / row_scale);
        if (y[i] == 0) continue;
        const double room = fabs(Ax[i] - (y[i] > 0 ? s->upper[i] : s->lower[i]));
        if (room == HUGE_VAL) return HUGE_VAL;
        error = qp_max(error, qp_min(room / row_scale, 1) * qp_min(influence(s, i, y[i], column_scale), 1));
        gap += fabs(y[i]) * room;
    }
    if (error <= s->tol) error = qp_max(error, error_in_any_units(s, x, size.x, gap, column_scale));
    gap /= fabs(cost) + share.largest * (10 * cost_terms + share.terms * size.x * size.gradient);
    return gap == gap ? qp_max(error, gap) : HUGE_VAL;
}

double mpc_qp_judge(mpc_sparse_qp *s, const double *point)
{
    const double error = error_of(s, point);
    if (error < s->best_error) {
        s->best_error = error;
        qp_copy(s->n + s->m, point, s->best);
    }
    return error;
}
