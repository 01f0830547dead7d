/* A primal-dual interior-point method, with Mehrotra's predictor and corrector, for problems on which ADMM crawls:
 * degenerate and nearly linear ones. Eliminating each bound's slack and force leaves K with another diagonal. */
#include "state.h"

/* The share of the way to the boundary that a step may take. It grows as the predictor nears the optimum. */
#define LEAST_TO_BOUNDARY 0.99
#define MOST_TO_BOUNDARY 0.9999

/* Of the residual, by refinement. The predictor only aims the corrector. */
#define PREDICTOR_REDUCTION 1e-2
#define CORRECTOR_REDUCTION 1e-6

#define LEAST_REGULARITY 1e-13
#define LIFT 30 /* of all forces at once, where they are far too small */

/* The shares of the first factor's regularity that refinement leaves. A row misses its bound by delta times the step
 * in its multiplier, which may be huge. Sigma keeps x from leaping so far along a ray that rounding hides the slope. */
#define REFINED_DELTA 1e-8
#define REFINED_SIGMA 1e-3

enum { MOST_STEPS = 200, PATIENCE = 16, FEW_PASSES = 4 };

typedef struct {
    int count; /* of sides */
    qp_sizes size;
    double regularity, least_regularity; /* of the factor */
    int passes;                          /* of the last refinement */
    double sigma, delta;
    double softness; /* every row gives way by this times its force */
} path;

static void gather_forces(mpc_sparse_qp *s, const path *p)
{
    double *y = s->trial + s->n;
    for (int i = 0; i < s->m; i++) y[i] = qp_is_equality(s, i) ? y[i] : 0;
    for (int k = 0; k < p->count; k++) y[s->sides[k].row] += s->sides[k].sign * s->sides[k].force;
}

/* Starts well inside, with every product of slack and force the same, so that a distant bound exerts no force. */
static path start(mpc_sparse_qp *s, const double *near, double regularity, double spread, int soft)
{
    qp_copy(s->n, near, s->trial);
    qp_clear(s->m, s->trial + s->n);
    path p;
    p.count = p.passes = 0;
    p.size = mpc_qp_sizes(s, s->trial);
    p.regularity = regularity;
    p.least_regularity = qp_min(regularity, LEAST_REGULARITY);
    p.sigma = REFINED_SIGMA * regularity * p.size.gradient / p.size.x;
    p.delta = (soft ? 1 : REFINED_DELTA * regularity) * p.size.x / p.size.gradient;
    p.softness = soft ? p.delta : 0;
    for (int i = 0; i < s->m; i++) {
        for (int sign = -1; sign <= 1 && !qp_is_equality(s, i); sign += 2) {
            const double bound = sign > 0 ? s->upper[i] : s->lower[i];
            if (fabs(bound) == HUGE_VAL) continue;
            const double slack = qp_max(sign * (bound - s->product[s->n + i]), 0) + spread * p.size.x;
            const double force = spread * p.size.x * spread * p.size.gradient / slack;
            const qp_side side = {.row = i, .sign = (double)sign, .bound = bound, .slack = slack, .force = force};
            s->sides[p.count++] = side;
        }
    }
    gather_forces(s, &p);
    return p;
}

/* The regularity falls while refinement is slow. Once rounding has forced it up, it stays there. */
static int factorise(mpc_sparse_qp *s, path *p)
{
    const double unit = p->size.gradient / p->size.x;
    double *rows = s->diagonal + s->n;
    for (int j = 0; j < s->n; j++) s->diagonal[j] = p->sigma;
    for (int i = 0; i < s->m; i++) rows[i] = qp_is_equality(s, i) ? 1 / p->delta : unit / QP_SLACK_ROW;
    for (qp_side *side = s->sides; side < s->sides + p->count; side++) {
        side->weight = 1 / (side->slack / side->force + p->delta);
        rows[side->row] += side->weight;
    }
    for (int i = 0; i < s->m; i++) rows[i] = -1 / rows[i];

    if (p->passes > FEW_PASSES) p->regularity = qp_max(p->regularity / 10, p->least_regularity);
    const double boost = mpc_qp_factorise(s, MPC_QP_FOR_NEWTON, p->regularity * unit, p->regularity / unit);
    if (boost > 1) p->least_regularity = p->regularity *= boost;
    s->factorised[MPC_QP_FOR_NEWTON] = 0; /* of no use to polishing */
    return boost > 0;
}

/* The Newton step to slack * force = target - d_slack * d_force, for the d_slack and d_force that the sides hold.
 * With t = a'dx, each side has d_force = weight * (sign * t + shift). */
static void find_step(mpc_sparse_qp *s, path *p, double target, double reduction)
{
    const double *Ax = s->product + s->n, *y = s->trial + s->n, *rows = s->diagonal + s->n, *dy = s->step + s->n;
    double *rhs = s->rhs + s->n;
    mpc_qp_multiply(s, s->trial);
    for (int j = 0; j < s->n; j++) s->rhs[j] = -s->q[j] - s->product[j];
    for (int i = 0; i < s->m; i++) rhs[i] = qp_is_equality(s, i) ? s->upper[i] - Ax[i] + p->softness * y[i] : 0;
    for (qp_side *side = s->sides; side < s->sides + p->count; side++) {
        const double aim = (target - side->d_slack * side->d_force) / side->force;
        side->shift = side->sign * (Ax[side->row] - side->bound) - p->softness * side->force + aim;
        side->d_slack = aim - side->slack;
        rhs[side->row] += side->sign * side->weight * side->shift * rows[side->row];
    }
    p->passes = mpc_qp_refine(s, p->size, reduction);
    for (qp_side *side = s->sides; side < s->sides + p->count; side++) {
        const int i = side->row;
        side->d_force = side->weight * (side->sign * rhs[i] + side->shift - side->sign * rows[i] * dy[i]);
        side->d_slack -= side->slack / side->force * side->d_force;
    }
}

/* How far along the step every slack and force stays positive. */
static double reach(const mpc_sparse_qp *s, const path *p)
{
    double rate = DBL_MIN;
    for (const qp_side *side = s->sides; side < s->sides + p->count; side++)
        rate = qp_max(rate, qp_max(-side->d_slack / side->slack, -side->d_force / side->force));
    return 1 / rate;
}

static double mean_product(const mpc_sparse_qp *s, const path *p, double length)
{
    double sum = DBL_MIN;
    for (const qp_side *side = s->sides; side < s->sides + p->count; side++)
        sum += (side->slack + length * side->d_slack) * (side->force + length * side->d_force);
    return sum / qp_max(p->count, 1);
}

/* Along a chain of active rows the multipliers may have to grow a millionfold, and a step adds only a fraction to
 * them. That shows as a short, accurate step that raises them and hardly lowers mu. */
static int needs_larger_forces(const mpc_sparse_qp *s, const path *p, double length, double mu)
{
    if (length > 0.45 || p->passes > 2 || mean_product(s, p, length) < 0.75 * mu) return 0;
    double total = 0, growth = 0;
    for (const qp_side *side = s->sides; side < s->sides + p->count; side++) {
        total += side->force;
        growth += length * side->d_force;
    }
    return growth > 0.15 * total;
}

static void advance(mpc_sparse_qp *s, path *p)
{
    const double mu = mean_product(s, p, 0);
    find_step(s, p, 0, PREDICTOR_REDUCTION);
    const double progress = mean_product(s, p, qp_min(reach(s, p), 1)) / mu;
    find_step(s, p, mu * qp_clip(progress * progress * progress, 1e-6, 1), CORRECTOR_REDUCTION);

    const double length = qp_min(qp_clip(1 - progress, LEAST_TO_BOUNDARY, MOST_TO_BOUNDARY) * reach(s, p), 1);
    const double lift = needs_larger_forces(s, p, length, mu) ? LIFT : 1;
    qp_add_multiple(s->n + s->m, length, s->step, s->trial);
    for (qp_side *side = s->sides; side < s->sides + p->count; side++) {
        side->slack += length * side->d_slack;
        side->force = lift * (side->force + length * side->d_force);
        side->d_slack = side->d_force = 0;
    }
    gather_forces(s, p);
}

static void guess_held(mpc_sparse_qp *s, const path *p)
{
    for (int i = 0; i < s->m; i++) s->held[i] = (signed char)qp_is_equality(s, i);
    for (const qp_side *side = s->sides; side < s->sides + p->count; side++)
        if (side->force * p->size.x > side->slack * p->size.gradient && side->sign * s->trial[s->n + side->row] > 0)
            s->held[side->row] = (signed char)side->sign;
}

void mpc_qp_interior(mpc_sparse_qp *s, const double *near, double regularity, double spread)
{
    path p = start(s, near, regularity, spread, 0);
    const double first_mu = mean_product(s, &p, 0);
    double least = HUGE_VAL;
    for (int steps = 0, stale = 0; steps < MOST_STEPS && stale < PATIENCE; steps++) {
        if (!mpc_qp_may_iterate(s) || !factorise(s, &p)) return;
        advance(s, &p);
        const double error = mpc_qp_judge(s, s->trial);
        mpc_qp_certify(s, s->trial, s->step);
        mpc_qp_certify(s, s->trial, s->trial);
        if (error <= QP_AMPLY * s->tol || error == HUGE_VAL) break;
        if (least <= s->tol && error > 0.3 * least) break; /* what is left is rounding */

        /* Early on the error tells little. It must keep falling once the path has ended, or has run off. */
        const double mu = mean_product(s, &p, 0);
        const int late = least < 1e-4 || mu <= 1e-10 * first_mu || mu >= 1e3 * first_mu;
        stale = error < 0.9 * least ? 0 : stale + late;
        least = qp_min(least, error);
    }
    guess_held(s, &p);
}

/* Without the cost and with soft rows, the optimum is the point of least squared violation. There A'y = 0, so unless
 * the violation is zero, y is a certificate. That problem is always well posed, which an infeasible one never is. */
void mpc_qp_seek_conflict(mpc_sparse_qp *s, const double *near)
{
    const double *q = s->q;
    s->q = s->zeros;
    mpc_qp_swap_P(s);
    path p = start(s, near, 1e-13, 1, 1);
    for (int steps = 0; steps < MOST_STEPS / 2 && mpc_qp_may_iterate(s) && factorise(s, &p); steps++) {
        advance(s, &p);
        mpc_qp_certify(s, s->trial, s->trial);
        const int feasible = qp_norm(s->m, s->trial + s->n) < 1e-12 * p.size.gradient;
        if (feasible || (p.count && mean_product(s, &p, 0) < 1e-40 * p.size.gradient * p.size.x)) break;
    }
    mpc_qp_swap_P(s);
    s->q = q;
}
