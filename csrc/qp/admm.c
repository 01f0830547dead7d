/* ADMM on the splitting Ax = z, with z kept inside the bounds. Each iteration is one solve with a cached factor:
 *     K (x~, v) = (sigma x - q, z - y / rho)        z~ = z + (v - y) / rho
 * followed by a relaxed step to x~ and z~, a projection of z, and an update of y. */
#include "state.h"

#define RELAXATION 1.6
#define SIGMA 1e-6        /* of the penalty */
#define EQUALITY_RHO 1e5  /* of the penalty */
#define FREE_RHO 1e-6     /* of the penalty */
#define WORTH_A_FACTOR 5  /* the change of penalty that pays for a factorisation */
#define PENALTY_RANGE 1e6 /* either side of the ratio of the gradient to x */

#define FIRST_LEAN 10
#define MOST_LEAN 300
#define LEAST_LEAN 3e-3

static double rho_of(const mpc_sparse_qp *s, int i)
{
    const int is_free = s->lower[i] == -HUGE_VAL && s->upper[i] == HUGE_VAL;
    return s->penalty * (is_free ? FREE_RHO : qp_is_equality(s, i) ? EQUALITY_RHO : s->lean[i]);
}

static void factorise(mpc_sparse_qp *s)
{
    qp_clear(s->n, s->diagonal);
    for (int i = 0; i < s->m; i++) {
        s->rho[i] = rho_of(s, i);
        s->diagonal[s->n + i] = -1 / s->rho[i];
    }
    s->sigma = SIGMA * s->penalty * mpc_qp_factorise(s, MPC_QP_FOR_ADMM, SIGMA * s->penalty, 0);
}

void mpc_qp_admm_start(mpc_sparse_qp *s)
{
    if (s->penalty == 0) {
        const double stiffness = qp_max(s->curved, qp_norm(s->n, s->q) / s->expected_x);
        int coupled = 0; /* through equalities, a row feels the curvature of many variables */
        for (int i = 0; i < s->m; i++) coupled |= qp_is_equality(s, i);
        s->penalty = stiffness > 0 ? stiffness * (coupled ? 8 : 0.25) : 1;
        for (int i = 0; i < s->m; i++) s->lean[i] = 1;
    }
    int cached = s->factorised[MPC_QP_FOR_ADMM];
    mpc_qp_multiply(s, s->point);
    for (int i = 0; i < s->m; i++) {
        s->z[i] = qp_clip(s->product[s->n + i], s->lower[i], s->upper[i]);
        cached &= s->rho[i] == rho_of(s, i);
    }
    if (!cached) factorise(s);
}

void mpc_qp_admm_iterate(mpc_sparse_qp *s, int count)
{
    double *x = s->point, *y = s->point + s->n, *dx = s->change, *dy = s->change + s->n;
    for (; count > 0 && mpc_qp_may_iterate(s); count--) {
        for (int j = 0; j < s->n; j++) dx[j] = s->sigma * x[j] - s->q[j];
        for (int i = 0; i < s->m; i++) dy[i] = s->z[i] - y[i] / s->rho[i];
        mpc_qp_backsolve(s, MPC_QP_FOR_ADMM, s->change);
        for (int j = 0; j < s->n; j++) {
            dx[j] = RELAXATION * (dx[j] - x[j]);
            x[j] += dx[j];
        }
        for (int i = 0; i < s->m; i++) {
            const double pushed = s->z[i] + (y[i] + RELAXATION * (dy[i] - y[i])) / s->rho[i];
            s->z[i] = qp_clip(pushed, s->lower[i], s->upper[i]);
            const double force = s->rho[i] * (pushed - s->z[i]);
            dy[i] = force - y[i];
            y[i] = force;
        }
    }
}

qp_residuals mpc_qp_admm_residuals(const mpc_sparse_qp *s, qp_sizes size)
{
    double primal = 0, dual = 0;
    for (int j = 0; j < s->n; j++) dual = qp_max(dual, fabs(s->product[j] + s->q[j]));
    for (int i = 0; i < s->m; i++) primal = qp_max(primal, fabs(s->product[s->n + i] - s->z[i]));
    const qp_residuals left = {.primal = primal / size.x, .dual = dual / size.gradient};
    return left;
}

/* A larger penalty shrinks the primal residual and a smaller one the dual, so it is set to balance them.
 * Where rows lean, the residuals say nothing of it, and they are first set upright. */
void mpc_qp_admm_adapt(mpc_sparse_qp *s, qp_sizes size, qp_residuals left)
{
    const double ratio = sqrt((left.primal + DBL_EPSILON) / (left.dual + DBL_EPSILON));
    const double unit = size.gradient / size.x;
    const double penalty = qp_clip(s->penalty * qp_clip(ratio, 1e-2, 1e2), unit / PENALTY_RANGE, unit * PENALTY_RANGE);
    const int due = penalty > WORTH_A_FACTOR * s->penalty || penalty < s->penalty / WORTH_A_FACTOR;
    int leaning = 0;
    for (int i = 0; i < s->m; i++) {
        leaning |= s->lean[i] != 1;
        s->lean[i] = 1;
    }
    if (due && !leaning) s->penalty = penalty;
    if (due || leaning) factorise(s);
}

void mpc_qp_admm_lean(mpc_sparse_qp *s)
{
    for (int i = 0; i < s->m; i++) {
        const double lean = s->lean[i];
        s->lean[i] = !s->held[i] ? qp_clip(lean / 3, LEAST_LEAN, 1.0 / 3) : lean > 1 ? MOST_LEAN : FIRST_LEAN;
    }
    factorise(s);
}

int mpc_qp_admm_guess(mpc_sparse_qp *s)
{
    int changes = 0;
    for (int i = 0; i < s->m; i++) {
        const double y = s->point[s->n + i];
        const signed char side = qp_is_equality(s, i) || y > 0 ? 1 : y < 0 ? -1 : 0;
        changes += side != s->held[i];
        s->held[i] = side;
    }
    return changes;
}
