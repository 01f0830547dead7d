/* Turns a guess of the active rows into an answer that is exact up to rounding.
 * The held rows may be dependent and P singular, so the solve is a few proximal steps, which stay near their start in
 * whatever directions are left open. */
#include "state.h"

#define REGULARITY 1e-9
enum { MOST_STEPS = 20 };

static int factorise(mpc_sparse_qp *s, qp_sizes size)
{
    if (s->factorised[MPC_QP_FOR_NEWTON] && !memcmp(s->held, s->factorised_held, (size_t)s->m)) return 1;
    qp_clear(s->n, s->diagonal);
    for (int i = 0; i < s->m; i++) s->diagonal[s->n + i] = s->held[i] ? 0 : -QP_SLACK_ROW * size.x / size.gradient;
    memcpy(s->factorised_held, s->held, (size_t)s->m);
    const double unit = size.gradient / size.x;
    return mpc_qp_factorise(s, MPC_QP_FOR_NEWTON, REGULARITY * unit, REGULARITY / unit) > 0;
}

/* Returns whether the equations were met. If not, the last step shows why. */
static int solve_held(mpc_sparse_qp *s, qp_sizes size)
{
    double *y = s->trial + s->n, *dy = s->step + s->n, error = HUGE_VAL;
    for (int i = 0; i < s->m; i++) y[i] = s->held[i] ? y[i] : 0;
    for (int steps = 0; steps < MOST_STEPS; steps++) {
        mpc_qp_multiply(s, s->trial);
        for (int j = 0; j < s->n; j++) s->step[j] = -s->q[j] - s->product[j];
        for (int i = 0; i < s->m; i++)
            dy[i] = s->held[i] ? (s->held[i] > 0 ? s->upper[i] : s->lower[i]) - s->product[s->n + i] : 0;
        const double last = error;
        error = qp_norm(s->n, s->step) / size.gradient + qp_norm(s->m, dy) / size.x;
        mpc_qp_backsolve(s, MPC_QP_FOR_NEWTON, s->step);
        for (int i = 0; i < s->m; i++) dy[i] = s->held[i] ? dy[i] : 0;
        for (int k = 0; k < s->n + s->m; k++) s->trial[k] += s->step[k];
        if (error < 1e-15 || (steps > 1 && !(error < 0.7 * last))) break;
    }
    return error < 1e-12;
}

/* Lets go of the rows that pull, and holds those that are broken. Returns how many changed. */
static int correct_guess(mpc_sparse_qp *s, qp_sizes size)
{
    double *y = s->trial + s->n;
    int changes = 0;
    mpc_qp_multiply(s, s->trial);
    mpc_qp_measure_A(s, s->trial);
    for (int i = 0; i < s->m; i++) {
        const double Ax = s->product[s->n + i], rounding = 1e-14 * (s->magnitude[s->n + i] + size.x);
        signed char side = s->held[i];
        if (!side) side = Ax > s->upper[i] + rounding ? 1 : Ax < s->lower[i] - rounding ? -1 : 0;
        else if (side * y[i] < 0 && !qp_is_equality(s, i)) {
            side = 0;
            y[i] = 0;
        }
        changes += side != s->held[i];
        s->held[i] = side;
    }
    return changes;
}

void mpc_qp_polish(mpc_sparse_qp *s, int most_rounds)
{
    const qp_sizes size = mpc_qp_sizes(s, s->trial);
    double *start = s->rhs; /* each round goes back to it, as a wrong guess can end very far away */
    qp_copy(s->n + s->m, s->trial, start);
    int fewest = s->m + 1, setbacks = 0;
    for (int round = 0; round < most_rounds && mpc_qp_may_iterate(s) && factorise(s, size); round++) {
        qp_copy(s->n + s->m, start, s->trial);
        if (!solve_held(s, size)) mpc_qp_certify(s, s->point, s->step);
        const int changes = correct_guess(s, size);
        if (mpc_qp_judge(s, s->trial) <= QP_AMPLY * s->tol || !changes) return;
        if (changes >= fewest && (++setbacks == 2 || s->best_error <= s->tol)) return;
        if (changes < fewest) fewest = changes;
    }
}
