/* Lays out the sparse solver, and takes its data into equilibrated units. */
#include "state.h"

#define NO_LIMIT 1e20  /* other solvers' files write infinity as this, or as more */
#define EMPTY_ROW 1e-9 /* by which a row of zeros may miss its bounds, as they may be rounded */

static void *take(void *memory, size_t *used, size_t bytes)
{
    void *block = memory ? (char *)memory + *used : NULL;
    *used += (bytes + sizeof(double) - 1) / sizeof(double) * sizeof(double);
    return block;
}

/* With no memory it only counts. */
static size_t lay_out(mpc_sparse_qp *s, void *memory)
{
    const size_t n = (size_t)s->n, m = (size_t)s->m;
    double **of_columns[] = {&s->P_diagonal, &s->stated_q, &s->Px, &s->Px_magnitude};
    double **of_rows[] = {&s->lower, &s->upper, &s->z, &s->rho, &s->lean};
    double **of_both[] = {&s->zeros,   &s->scale,     &s->best,     &s->certificate, &s->point,
                          &s->change,  &s->trial,     &s->step,     &s->rhs,         &s->diagonal,
                          &s->product, &s->magnitude, &s->permuted, &s->residual,    &s->weight};
    size_t used = 0;
    take(memory, &used, sizeof *s);
#define TAKE_EACH(list, count) \
    for (size_t k = 0; k < sizeof list / sizeof *list; k++) \
    *list[k] = (double *)take(memory, &used, (count) * sizeof(double))
    TAKE_EACH(of_columns, n);
    TAKE_EACH(of_rows, m);
    TAKE_EACH(of_both, n + m);
#undef TAKE_EACH
    s->directions = (double *)take(memory, &used, 2 * QP_DIRECTIONS * (n + m) * sizeof(double));
    s->spare_P = (double *)take(memory, &used, (size_t)s->start[s->n] * sizeof(double));
    s->sides = (qp_side *)take(memory, &used, 2 * m * sizeof(qp_side));
    s->held = (signed char *)take(memory, &used, m);
    s->factorised_held = (signed char *)take(memory, &used, m);
    return used;
}

size_t mpc_qp_bytes(int n, int m, const int *start)
{
    mpc_sparse_qp s;
    s.n = n;
    s.m = m;
    s.start = start;
    return lay_out(&s, NULL);
}

mpc_sparse_qp *mpc_qp_create(int n, int m, const int *start, const int *row, double *value, mpc_qp_host host,
                             void *memory)
{
    mpc_sparse_qp *s = (mpc_sparse_qp *)memset(memory, 0, mpc_qp_bytes(n, m, start));
    s->n = n;
    s->m = m;
    s->start = start;
    s->row = row;
    s->value = value;
    s->host = host;
    lay_out(s, memory);
    s->q = s->stated_q;
    for (int j = 0; j < n; j++) s->P_diagonal[j] = value[start[j + 1] - 1];
    mpc_qp_equilibrate(s);
    s->curved = qp_norm(start[n], value) > 0;
    return s;
}

double mpc_qp_scale(const mpc_sparse_qp *s, double *scale)
{
    qp_copy(s->n + s->m, s->scale, scale);
    return s->cost_scale;
}

/* x is as large as the bounds force it to be. Beyond that it goes as far as q pulls it, or as a typical bound. */
static double expected_x(const mpc_sparse_qp *s)
{
    double forced = 0, logs = 0, count = 0;
    for (int i = 0; i < s->m; i++) {
        const double bounds[] = {fabs(s->lower[i]), fabs(s->upper[i])};
        forced = qp_max(forced, qp_max(s->lower[i], -s->upper[i]));
        for (int k = 0; k < 2; k++)
            if (bounds[k] > 0 && bounds[k] < HUGE_VAL) {
                logs += log(bounds[k]);
                count++;
            }
    }
    const double pulled = s->curved ? qp_norm(s->n, s->q) : HUGE_VAL;
    const double size = qp_max(forced, qp_min(pulled, count > 0 ? exp(logs / count) : HUGE_VAL));
    return size > 0 && size < HUGE_VAL ? size : 1;
}

static void scale_data(mpc_sparse_qp *s, const double *q, const double *lower, const double *upper)
{
    for (int j = 0; j < s->n; j++) s->stated_q[j] = s->cost_scale * s->scale[j] * q[j];
    for (int i = 0; i < s->m; i++) {
        const int ranged = lower[i] < upper[i];
        const int idle = !qp_entries(s, s->n + i) && lower[i] <= EMPTY_ROW && upper[i] >= -EMPTY_ROW;
        s->lower[i] = idle || (ranged && lower[i] <= -NO_LIMIT) ? -HUGE_VAL : s->scale[s->n + i] * lower[i];
        s->upper[i] = idle || (ranged && upper[i] >= NO_LIMIT) ? HUGE_VAL : s->scale[s->n + i] * upper[i];
    }
}

void mpc_qp_set(mpc_sparse_qp *s, const double *q, const double *lower, const double *upper)
{
    scale_data(s, q, lower, upper);
    if (mpc_qp_rescale(s)) {
        scale_data(s, q, lower, upper);
        mpc_qp_reset(s);
    }
    /* A start from a far larger problem would stay far out along any direction in which the cost is flat. */
    const double before = s->expected_x;
    s->expected_x = expected_x(s);
    if (s->expected_x < 1e-3 * before) qp_clear(s->n + s->m, s->point);
}

static void swap(double *a, double *b)
{
    const double first = *a;
    *a = *b;
    *b = first;
}

void mpc_qp_swap_P(mpc_sparse_qp *s)
{
    for (int j = 0; j < s->n; j++) {
        const int last = s->start[j + 1] - 1;
        for (int p = s->start[j]; p <= last; p++) swap(p < last ? &s->value[p] : &s->P_diagonal[j], &s->spare_P[p]);
    }
}

void mpc_qp_start_from(mpc_sparse_qp *s, const double *point)
{
    for (int k = 0; k < s->n + s->m; k++) s->point[k] = point[k] / s->scale[k] * (k < s->n ? 1 : s->cost_scale);
}

void mpc_qp_reset(mpc_sparse_qp *s)
{
    qp_clear(s->n + s->m, s->point);
    s->penalty = 0;
    s->factorised[MPC_QP_FOR_ADMM] = s->factorised[MPC_QP_FOR_NEWTON] = 0;
}
