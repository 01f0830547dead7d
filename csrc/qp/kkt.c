/* Products and solves with K. */
#include "state.h"

static inline double term(double entry, double v, int absolute) { return absolute ? fabs(entry * v) : entry * v; }

/* Adds the off-diagonal entries of columns first..end times v, and their mirror images. */
static inline void add_columns(const mpc_sparse_qp *s, int first, int end, const double *v, int absolute, double *out)
{
    const int *row = s->row;
    const double *value = s->value;
    for (int k = first; k < end; k++) {
        const int last = s->start[k + 1] - 1;
        const double own = v[k];
        double sum[2] = {k < s->n ? term(s->P_diagonal[k], own, absolute) : 0, 0};
        int p = s->start[k];
        for (; p + 2 <= last; p += 2) {
            const int i = row[p], j = row[p + 1];
            const double a = value[p], b = value[p + 1];
            sum[0] += term(a, v[i], absolute);
            sum[1] += term(b, v[j], absolute);
            out[i] += term(a, own, absolute);
            out[j] += term(b, own, absolute);
        }
        if (p < last) {
            sum[0] += term(value[p], v[row[p]], absolute);
            out[row[p]] += term(value[p], own, absolute);
        }
        out[k] = sum[0] + sum[1];
    }
}

void mpc_qp_multiply(mpc_sparse_qp *s, const double *point)
{
    add_columns(s, 0, s->n, point, 0, s->product);
    qp_copy(s->n, s->product, s->Px);
    add_columns(s, s->n, s->n + s->m, point, 0, s->product);
    s->work += 2.0 * s->start[s->n + s->m];
}

void mpc_qp_measure_P(mpc_sparse_qp *s, const double *point) { add_columns(s, 0, s->n, point, 1, s->Px_magnitude); }

void mpc_qp_measure_A(mpc_sparse_qp *s, const double *point)
{
    qp_copy(s->n, s->Px_magnitude, s->magnitude);
    add_columns(s, s->n, s->n + s->m, point, 1, s->magnitude);
    s->work += 2.0 * s->start[s->n + s->m];
}

/* A quasi-definite matrix has n positive pivots and m negative ones, in any order. */
static int has_right_inertia(const mpc_sparse_qp *s, const mpc_qp_ldl *ldl)
{
    int positive = 0, negative = 0;
    for (int k = 0; k < s->n + s->m; k++) {
        positive += ldl->pivot[k] > 0;
        negative += ldl->pivot[k] < 0;
    }
    return positive == s->n && negative == s->m && qp_norm(s->n + s->m, ldl->pivot) < HUGE_VAL;
}

static void count_work(mpc_sparse_qp *s, const mpc_qp_ldl *ldl)
{
    const int size = s->n + s->m;
    s->solve_work = 2.0 * ldl->start[size] + 10.0 * size;
    s->factor_work = QP_HOST_WORK + 6 * s->solve_work;
    for (int k = 0; k < size; k++) {
        const double height = ldl->start[k + 1] - ldl->start[k];
        s->factor_work += 1.5 * height * height; /* three times its count, as those are slower than a solve's */
    }
    s->work += s->factor_work;
}

double mpc_qp_factorise(mpc_sparse_qp *s, mpc_qp_slot slot, double sigma, double delta)
{
    s->factorised[slot] = 0;
    for (double boost = 1; boost < 1e13; boost *= 30) {
        for (int k = 0; k < s->n + s->m; k++)
            s->value[s->start[k + 1] - 1] = k < s->n ? s->P_diagonal[k] + qp_max(s->diagonal[k], boost * sigma)
                                                     : qp_min(s->diagonal[k], -boost * delta);
        if (s->host.factorise(s->host.context, slot, &s->ldl[slot])) {
            s->status = MPC_QP_STOPPED;
            return 0;
        }
        count_work(s, &s->ldl[slot]);
        if (has_right_inertia(s, &s->ldl[slot])) {
            s->factorised[slot] = 1;
            return boost;
        }
    }
    s->status = MPC_QP_NUMERICAL;
    return 0;
}

/* In four sums, as one would wait on its own latency; and the first rows last, as they are the last to be known. */
static inline double column_times(const mpc_qp_ldl *L, int k, const double *w)
{
    const int first = L->start[k];
    int p = L->start[k + 1];
    double sum[4] = {0, 0, 0, 0};
    for (; p >= first + 4; p -= 4)
        for (int i = 0; i < 4; i++) sum[i] += L->value[p - 4 + i] * w[L->row[p - 4 + i]];
    double total = (sum[3] + sum[2]) + (sum[1] + sum[0]);
    while (p-- > first) total += L->value[p] * w[L->row[p]];
    return total;
}

static inline void subtract_column(const mpc_qp_ldl *L, int k, double times, double *w)
{
    const int end = L->start[k + 1];
    int p = L->start[k];
    for (; p + 4 <= end; p += 4) {
        double left[4];
        for (int i = 0; i < 4; i++) left[i] = w[L->row[p + i]] - L->value[p + i] * times;
        for (int i = 0; i < 4; i++) w[L->row[p + i]] = left[i];
    }
    for (; p < end; p++) w[L->row[p]] -= L->value[p] * times;
}

void mpc_qp_backsolve(mpc_sparse_qp *s, mpc_qp_slot slot, double *v)
{
    const mpc_qp_ldl L = s->ldl[slot];
    const int size = s->n + s->m;
    double *w = s->permuted;
    for (int k = 0; k < size; k++) w[k] = v[L.order[k]];
    for (int k = 0; k < size; k++) subtract_column(&L, k, w[k], w);
    for (int k = size - 1; k >= 0; k--) {
        v[L.order[k]] = w[k] = w[k] / L.pivot[k] - column_times(&L, k, w);
    }
    s->work += s->solve_work;
}
