/* Products and solves with K. */
#include "state.h"

#define HOST_WORK 1e5 /* what a call to the host costs, however small the matrix */

/* Adds the off-diagonal entries of columns first..end, and their mirror images. */
static void add_columns(mpc_sparse_qp *s, int first, int end, const double *v)
{
    for (int k = first; k < end; k++) {
        double sum = 0, magnitude = 0;
        for (int p = s->start[k]; p < s->start[k + 1] - 1; p++) {
            const int j = s->row[p];
            const double along = s->value[p] * v[j], across = s->value[p] * v[k];
            sum += along;
            magnitude += fabs(along);
            s->product[j] += across;
            s->magnitude[j] += fabs(across);
        }
        s->product[k] = sum + (k < s->n ? s->P_diagonal[k] * v[k] : 0);
        s->magnitude[k] = magnitude + (k < s->n ? fabs(s->P_diagonal[k] * v[k]) : 0);
    }
}

void mpc_qp_multiply(mpc_sparse_qp *s, const double *point)
{
    add_columns(s, 0, s->n, point);
    qp_copy(s->n, s->product, s->Px);
    qp_copy(s->n, s->magnitude, s->Px_magnitude);
    add_columns(s, s->n, s->n + s->m, point);
    s->work += 3.0 * s->start[s->n + s->m];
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
    s->factor_work = HOST_WORK + 4 * s->solve_work;
    for (int k = 0; k < size; k++) {
        const double height = ldl->start[k + 1] - ldl->start[k];
        s->factor_work += height * height / 2;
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

void mpc_qp_backsolve(mpc_sparse_qp *s, mpc_qp_slot slot, double *v)
{
    const mpc_qp_ldl L = s->ldl[slot];
    const int size = s->n + s->m;
    double *w = s->permuted;
    for (int k = 0; k < size; k++) w[k] = v[L.order[k]];
    for (int k = 0; k < size; k++) {
        const double entry = w[k];
        for (int p = L.start[k]; p < L.start[k + 1]; p++) w[L.row[p]] -= L.value[p] * entry;
    }
    for (int k = size - 1; k >= 0; k--) {
        double entry = w[k] / L.pivot[k];
        for (int p = L.start[k]; p < L.start[k + 1]; p++) entry -= L.value[p] * w[L.row[p]];
        v[L.order[k]] = w[k] = entry;
    }
    s->work += s->solve_work;
}

static double relative_norm(const mpc_sparse_qp *s, qp_sizes size, const double *residual)
{
    return qp_max(qp_norm(s->n, residual) / size.gradient, qp_norm(s->m, residual + s->n) / size.x);
}

void mpc_qp_refine(mpc_sparse_qp *s, qp_sizes size, int most_passes)
{
    const int count = s->n + s->m;
    double error = HUGE_VAL;
    qp_clear(count, s->step);
    qp_copy(count, s->rhs, s->residual);
    for (int pass = 0; pass < most_passes; pass++) {
        mpc_qp_backsolve(s, MPC_QP_FOR_NEWTON, s->residual);
        for (int k = 0; k < count; k++) s->candidate[k] = s->step[k] + s->residual[k];
        mpc_qp_multiply(s, s->candidate);
        for (int k = 0; k < count; k++) s->residual[k] = s->rhs[k] - s->product[k] - s->diagonal[k] * s->candidate[k];
        const double last = error;
        error = relative_norm(s, size, s->residual);
        if (error < last) qp_copy(count, s->candidate, s->step);
        if (!(error < 0.8 * last) || error < 1e-14) break;
    }
}
