/* Proofs that a problem has no optimum. Where there is none, the steps of every method tend to one of these:
 *   infeasible   a y with A'y = 0, whose product with any z within the bounds is negative
 *   unbounded    an x with Px = 0 and q'x < 0, along which no bound is ever met
 * A sum counts as zero only against its own terms. So a proof is exact for matrices whose entries differ from the
 * stated ones by a share of ZERO, and a problem that merely has a very distant optimum is not mistaken for either. */
#include "state.h"

#define ZERO 1e-11
#define ROUNDING 1e-15 /* of the largest entry of a step */
#define PROMISING 1e-3
#define MARGIN 1e-9 /* of its terms, by which the deciding sum must be negative */

typedef enum { HOPELESS, CLOSE, PROVEN } finding;

static finding worse(finding a, finding b) { return a < b ? a : b; }

static finding vanishes(double sum, double terms, double rounding)
{
    return fabs(sum) <= ZERO * terms + rounding ? PROVEN : fabs(sum) <= PROMISING ? CLOSE : HOPELESS;
}

static void multiply_certificate(mpc_sparse_qp *s)
{
    mpc_qp_multiply(s, s->certificate);
    mpc_qp_measure_P(s, s->certificate);
    mpc_qp_measure_A(s, s->certificate);
}

static finding conflict(mpc_sparse_qp *s, double size_x)
{
    double *y = s->certificate + s->n, support = 0, terms = 0;
    for (int i = 0; i < s->m; i++) {
        const double bound = y[i] > 0 ? s->upper[i] : s->lower[i];
        if (fabs(bound) == HUGE_VAL) y[i] = 0;
        if (y[i] != 0) {
            support += y[i] * bound;
            terms += fabs(y[i] * bound);
        }
    }
    if (!(support < 0)) return CLOSE;
    multiply_certificate(s);
    finding found = PROVEN;
    double leak = 0;
    for (int j = 0; j < s->n; j++) {
        found = worse(found, vanishes(s->product[j], s->magnitude[j], ROUNDING));
        leak += fabs(s->product[j]);
    }
    /* What is left of A'y must not explain the conflict, for any x of about the present size. */
    return -support > MARGIN * terms + (100 * leak + 100 * ROUNDING) * size_x ? found : worse(found, CLOSE);
}

static finding ray(mpc_sparse_qp *s)
{
    double slope = 0, terms = 0;
    for (int j = 0; j < s->n; j++) {
        slope += s->q[j] * s->certificate[j];
        terms += fabs(s->q[j] * s->certificate[j]);
    }
    if (!(slope < 0)) return HOPELESS;
    multiply_certificate(s);
    finding found = -slope > MARGIN * terms + 100 * ROUNDING * qp_norm(s->n, s->q) ? PROVEN : CLOSE;
    for (int j = 0; j < s->n; j++) /* curvature, however slight, ends a ray: hence the stricter test */
        found = worse(found, vanishes(s->Px[j], s->Px_magnitude[j] / 100, ROUNDING * sqrt(fabs(s->P_diagonal[j]))));
    for (int i = 0; i < s->m; i++) {
        const double rate = s->product[s->n + i];
        if (fabs(rate > 0 ? s->upper[i] : s->lower[i]) < HUGE_VAL)
            found = worse(found, vanishes(rate, s->magnitude[s->n + i], ROUNDING));
    }
    return found;
}

/* Tries the entries first..first + count of a step. Those that should be zero never quite are, so it drops ever
 * larger ones. */
static int proves(mpc_sparse_qp *s, const double *step, int first, int count, double size_x)
{
    const double largest = qp_norm(count, step + first);
    if (largest < DBL_MIN || largest == HUGE_VAL) return 0;
    qp_clear(s->n + s->m, s->certificate);
    for (double least = 1e-16; least < 1e-3; least *= 1e3) {
        for (int k = first; k < first + count; k++)
            s->certificate[k] = fabs(step[k]) > least * largest ? step[k] / largest : 0;
        const finding found = first ? conflict(s, size_x) : ray(s);
        if (found != CLOSE) return found == PROVEN;
    }
    return 0;
}

void mpc_qp_certify(mpc_sparse_qp *s, const double *point, const double *step)
{
    if (s->status != MPC_QP_RUNNING || s->best_error <= s->tol) return;
    const double size_x = qp_norm(s->n, point);
    if (proves(s, step, s->n, s->m, size_x)) s->status = MPC_QP_INFEASIBLE;
    else if (proves(s, step, 0, s->n, size_x)) s->status = MPC_QP_UNBOUNDED;
}
