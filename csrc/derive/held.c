/* Solves the QP again with its active constraints held: on the active set's own inverse if it has one for those rows,
 * and otherwise by the method of multipliers, on one factor of Newton's method. */
#include "derive.h"

#define HOLD MPC_BY_PRECISION(1e8, 1e3)           /* the penalty on a row that is held, over its inverse variance */
#define IN_THE_POLAR MPC_BY_PRECISION(1e-6, 1e-3) /* by how much a multiplier must be, to hold its cone at the apex */
#define MOST_HOLDING_ROUNDS 200                   /* a few will do, unless the rows are nearly dependent */
#define FLAT_ROUNDS 3

static mpc_real in_series(mpc_real softness, mpc_real rho)
{
    return softness < MPC_NO_WEIGHT ? 1 / (softness + 1 / rho) : 0;
}

static mpc_real resistance(const mpc_qp *qp, int i, mpc_real multiplier, mpc_real rho)
{
    return mpc_withstands(qp, i, multiplier) ? rho : in_series(mpc_softness(qp, i), rho);
}

/* Past its apex, a cone that gives way pushes straight back towards that point. */
static void hold_apex(const mpc_newton *m, const mpc_qp *qp, mpc_cone cone, const mpc_real *y, const mpc_real *lambda,
                      mpc_real multiplier)
{
    const mpc_real rho = m->split.rho[cone.last], head = mpc_head_norm(cone, y, NULL);
    const mpc_real distance = mpc_sqrt(head * head + y[cone.last] * y[cone.last]);
    const mpc_real along = resistance(qp, cone.last, multiplier, rho),
                   across = along == rho ? rho : in_series(distance / multiplier, rho);
    const mpc_real length = mpc_sqrt(mpc_max(1 - mpc_sqrt(along / across), 0));
    for (int i = cone.first; i <= cone.last; i++) {
        m->curvature[i] = across;
        m->normal[i] = length * lambda[i] / multiplier;
    }
}

static void hold_cone(const mpc_newton *m, const mpc_qp *qp, mpc_cone cone, const mpc_real *y, const mpc_real *lambda)
{
    const mpc_real head = mpc_head_norm(cone, lambda, NULL), axis = cone.ball ? 0 : lambda[cone.last];
    const mpc_real multiplier = mpc_sqrt(head * head + axis * axis), rho = m->split.rho[cone.last];
    if (multiplier == 0 || rho == 0) return;
    if (!cone.ball && cone.slope * head < -(1 - IN_THE_POLAR) * axis) {
        hold_apex(m, qp, cone, y, lambda, multiplier);
        return;
    }
    for (int i = cone.first; i < cone.last; i++) {
        m->curvature[i] = in_series(mpc_head_norm(cone, y, NULL) / head, rho);
        m->normal[i] = lambda[i] / head;
    }
    m->curvature[cone.last] =
        resistance(qp, cone.last, multiplier, rho) / (cone.ball ? 1 : 1 + cone.slope * cone.slope);
    m->normal[cone.last] = cone.slope;
}

MPC_API int mpc_hold_constraints(const mpc_solver *solver, const mpc_real *y, const mpc_real *lambda)
{
    const mpc_newton *m = &solver->newton;
    const mpc_factor *f = &solver->iterate.factor;
    const mpc_qp *qp = &f->qp;
    const mpc_dims n = mpc_dims_of(qp);
    int held = 0;
    mpc_zero(n.all_rows, m->curvature);
    mpc_zero(n.all_rows, m->normal);
    for (int i = 0; i < n.all_rows; i++) m->split.edit_rho[i] = f->row_scale[i] > 0 ? HOLD * f->inverse_variance[i] : 0;
    mpc_share_over_cones(qp, m->split.edit_rho);
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = at; i < at + mpc_interval_rows(qp); i++)
            if (m->split.rho[i] > 0 && (lambda[i] != 0 || qp->lower[i] == qp->upper[i]))
                m->curvature[i] = resistance(qp, i, mpc_abs(lambda[i]), m->split.rho[i]);
    }
    MPC_FOR_HELD_CONES (cone, qp) hold_cone(m, qp, cone, y, lambda);
    for (int i = 0; i < n.all_rows; i++) held += m->curvature[i] > 0;
    return held;
}

MPC_API const mpc_real *mpc_held_gains(const mpc_solver *solver, int held)
{
    if (!held) return solver->iterate.factor.gains;
    mpc_forget_newton(&solver->newton);
    mpc_refactorise(&solver->newton, &solver->iterate);
    return solver->newton.split.adapted;
}

static int are_the_working_set(const mpc_solver *solver, int held)
{
    const mpc_active_set *a = &solver->active_set;
    const mpc_factor *f = &solver->iterate.factor;
    if (!held || mpc_has_prices(&f->qp) || mpc_is_regularised(f) || mpc_is_ill_conditioned(f)) return 0;
    if (a->live->count != held) return 0;
    for (int j = 0; j < held; j++)
        if (solver->newton.curvature[a->rows[j]] == 0) return 0;
    return 1;
}

static void solve_on_working_set(const mpc_solver *solver, const mpc_real *g, mpc_real *v)
{
    const mpc_active_set *a = &solver->active_set;
    const mpc_iterate *s = &solver->iterate;
    const mpc_dims n = mpc_sizes(s);
    mpc_zero(mpc_pad(n.all_inputs), s->w);
    mpc_backward(&s->factor, s->factor.gains, NULL, g, s->w);
    mpc_weigh_responses(a, n.all_inputs, s->w);
    mpc_solve_working_set(a, a->direction);
    mpc_add_responses(a, -1, a->direction, s->w);
    mpc_zero(n.trajectory, v);
    mpc_rollout(&s->factor, s->factor.gains, s->w, NULL, v, NULL, NULL);
    mpc_zero(n.all_rows, solver->newton.split.multiplier);
    for (int j = 0; j < a->live->count; j++) solver->newton.split.multiplier[a->rows[j]] = -a->direction[j];
}

/* With the proximal term. Each round is a Newton step from the last, so it also mends the rounding that the penalty
 * brings. */
static void solve_by_multipliers(const mpc_solver *solver, const mpc_real *gains, const mpc_real *g, mpc_real *v)
{
    const mpc_newton *m = &solver->newton;
    const mpc_iterate *s = &solver->iterate;
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    mpc_real *y = m->split.z, *pushed = m->split.v, *multiplier = m->split.multiplier, first = 0, last = 0;
    mpc_zero(n.trajectory, v);
    mpc_zero(n.all_rows, y);
    mpc_zero(n.all_rows, multiplier);
    for (int round = 0; round < MOST_HOLDING_ROUNDS; round++) {
        for (int i = 0; i < n.all_rows; i++)
            pushed[i] = y[i] + (multiplier[i] != 0 ? multiplier[i] / m->split.rho[i] : 0);
        mpc_bend(&f->qp, m->curvature, m->normal, pushed, multiplier);
        mpc_regularised_times(f, v, f->adjoint);
        mpc_axpy(n.trajectory, 1, g, f->adjoint);
        mpc_backward(f, gains, n.rows ? multiplier : NULL, f->adjoint, s->w);
        mpc_zero(n.trajectory, m->step);
        mpc_rollout(f, gains, s->w, NULL, m->step, NULL, m->split.dy);
        mpc_axpy(n.trajectory, 1, m->step, v);
        mpc_axpy(n.all_rows, 1, m->split.dy, y);
        mpc_axpy(n.all_rows, 1, m->split.dy, pushed);
        mpc_bend(&f->qp, m->curvature, m->normal, pushed, multiplier);
        const mpc_real size = mpc_dot(n.all_inputs, s->w, s->w);
        if (!round) first = size;
        else if (size <= MPC_EPSILON * MPC_EPSILON * HOLD * first || !(size < last)) break;
        last = round ? size : MPC_INFINITY;
    }
}

/* out = g + sign * diag(proximal) v, where g may be NULL. */
static void add_proximal(const mpc_factor *f, const mpc_real *g, mpc_real sign, const mpc_real *v, mpc_real *out)
{
    if (g) mpc_copy(mpc_dims_of(&f->qp).trajectory, g, out);
    else mpc_zero(mpc_dims_of(&f->qp).trajectory, out);
    mpc_add_proximal(f, sign, v, out);
}

MPC_API void mpc_solve_held(const mpc_solver *solver, int held, mpc_real *g, mpc_real *v)
{
    const mpc_factor *f = &solver->iterate.factor;
    if (are_the_working_set(solver, held)) {
        solve_on_working_set(solver, g, v);
        return;
    }
    const mpc_real *gains = mpc_held_gains(solver, held);
    solve_by_multipliers(solver, gains, g, v);
    if (!mpc_is_regularised(f)) return;

    /* Only what the proximal term alone resists survives being solved for again from that term's own gradient. */
    for (int round = 0; round < FLAT_ROUNDS; round++) {
        add_proximal(f, NULL, -1, v, solver->spare);
        solve_by_multipliers(solver, gains, solver->spare, v);
    }
    add_proximal(f, g, 1, v, g);
    mpc_zero(mpc_dims_of(&f->qp).trajectory, v);
    for (int round = 0; round <= FLAT_ROUNDS; round++) { /* and the rest is freed of the proximal term, as a plan is */
        add_proximal(f, g, -1, v, solver->spare);
        solve_by_multipliers(solver, gains, solver->spare, v);
    }
}
