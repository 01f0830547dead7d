/* Shares a solve out among the methods. ADMM goes first, and is polished whenever its guess of the active rows has
 * settled. The interior-point method takes over once ADMM has used as much work as that would need, or sooner if ADMM
 * is still far from converging. */
#include "state.h"

#define POLL_WORK 2e6
#define NEAR 0.03        /* the residual from which ADMM's guess is worth a large factorisation */
#define FAR 0.1          /* the residual above which ADMM gives up early */
#define EARLY 0.35       /* the share of its work after which it may */
#define INTERIOR_WORK 10 /* in factorisations, each with its solves */
enum { CHECK_EVERY = 10, POLISH_ROUNDS = 6, LEANS = 6, LATEST_INTERIOR = 1000 };

int mpc_qp_may_iterate(mpc_sparse_qp *s)
{
    if (s->status == MPC_QP_RUNNING && s->iterations == s->max_iter) s->status = MPC_QP_MAX_ITER;
    if (s->status == MPC_QP_RUNNING && s->work > s->polled_at + POLL_WORK) {
        s->polled_at = s->work;
        if (s->host.poll(s->host.context)) s->status = MPC_QP_STOPPED;
    }
    s->iterations += s->status == MPC_QP_RUNNING;
    return s->status == MPC_QP_RUNNING;
}

static int is_open(const mpc_sparse_qp *s) { return s->status == MPC_QP_RUNNING && s->best_error > s->tol; }

/* Runs ADMM until the solve ends, or for about this much work and this many iterations. */
static void run_admm(mpc_sparse_qp *s, double work, int iterations)
{
    const double begin = s->work, end = begin + work;
    /* A wrong guess costs a factorisation, so a start that has none at hand gives its guess some time. */
    double polish_at = s->work + (s->factorised[MPC_QP_FOR_NEWTON] ? 0 : s->factor_work / 3);
    double adapt_at = s->work + s->factor_work / 2, wait = 1, residual = HUGE_VAL, polished = 0;
    for (int done = 0, leans = 0; is_open(s) && s->work < end && done < iterations; done += CHECK_EVERY) {
        mpc_qp_admm_iterate(s, CHECK_EVERY - 1);
        mpc_qp_admm_guess(s);
        mpc_qp_admm_iterate(s, 1);
        const int settled = !mpc_qp_admm_guess(s);
        const qp_sizes size = mpc_qp_sizes(s, s->point);
        const qp_residuals left = mpc_qp_admm_residuals(s, size);
        const double last = residual;
        residual = qp_max(left.primal, left.dual);

        /* While the residual is large and falls, there is neither an answer nor a certificate to look for. */
        const int telling = !(residual > s->tol && residual < 0.9 * last);
        const double error = telling ? mpc_qp_judge(s, s->point) : HUGE_VAL;
        if (qp_norm(s->n + s->m, s->point) == HUGE_VAL) s->status = MPC_QP_NUMERICAL;
        if (s->status != MPC_QP_RUNNING || error <= QP_AMPLY * s->tol) break;
        if (telling) mpc_qp_certify(s, s->point, s->change);

        const double small = QP_HOST_WORK / s->factor_work; /* a small problem can afford to guess early */
        const int promising = settled && residual < NEAR + small * small * small;
        if (error <= s->tol || (promising && (s->work >= polish_at || residual < polished / 100))) {
            const double before = s->work;
            qp_copy(s->n + s->m, s->point, s->trial);
            mpc_qp_polish(s, POLISH_ROUNDS);
            polish_at = s->work + wait * (s->work - before);
            wait *= 2;
            polished = residual;
        }
        /* No new factor pays at the end of the turn, and a residual that is still large ends the turn early. */
        if (s->work + s->factor_work >= end || (s->work - begin > EARLY * work && residual > FAR)) break;
        if (is_open(s) && s->work >= adapt_at) {
            if (leans++ < LEANS) mpc_qp_admm_lean(s);
            else mpc_qp_admm_adapt(s, size, left);
            adapt_at = s->work + qp_max(s->factor_work / 2, done * s->solve_work / 4);
        }
    }
    if (s->best_error > s->tol) mpc_qp_judge(s, s->point);
}

static void run_interior(mpc_sparse_qp *s, const double *near, double regularity, double spread)
{
    if (!is_open(s)) return;
    mpc_qp_interior(s, near, regularity, spread);
    mpc_qp_polish(s, POLISH_ROUNDS);
}

static void attempt(mpc_sparse_qp *s)
{
    s->status = MPC_QP_RUNNING;
    mpc_qp_admm_start(s);
    run_admm(s, INTERIOR_WORK * (s->factor_work + 10 * s->solve_work), LATEST_INTERIOR);
    run_interior(s, s->point, 1e-10, 3);
}

static mpc_qp_status search(mpc_sparse_qp *s)
{
    const int warm = s->penalty > 0 || qp_norm(s->n + s->m, s->point) > 0;
    s->best_error = HUGE_VAL;
    qp_clear(s->n + s->m, s->best);
    if (mpc_qp_judge(s, s->zeros) == 0 || mpc_qp_judge(s, s->point) <= QP_AMPLY * s->tol) return MPC_QP_SOLVED;
    s->best_error = HUGE_VAL; /* an early stop should return an iterate, not its start */

    attempt(s);
    if (warm && (is_open(s) || s->status == MPC_QP_NUMERICAL)) { /* the start may be what is wrong */
        mpc_qp_reset(s);
        attempt(s);
    }
    if (is_open(s)) mpc_qp_seek_conflict(s, s->point);
    /* Where one path fails another seldom does: with truer steps, from further inside, or with steadier steps. */
    run_interior(s, s->best, 1e-12, 1);
    run_interior(s, s->point, 1e-10, 1e3);
    run_interior(s, s->best, 1e-7, 1);
    run_admm(s, HUGE_VAL, s->max_iter);
    return s->best_error <= s->tol ? MPC_QP_SOLVED : s->status;
}

/* A ray makes a problem unbounded only if it has a feasible point. Without q it has a least cost, so ask that. */
static mpc_qp_status confirm_ray(mpc_sparse_qp *s, double *ray)
{
    qp_copy(s->n, s->certificate, ray);
    s->q = s->zeros;
    mpc_qp_reset(s);
    const mpc_qp_status status = search(s);
    s->q = s->stated_q;
    if (status != MPC_QP_SOLVED) return status;
    qp_clear(s->n + s->m, s->certificate);
    qp_copy(s->n, ray, s->certificate);
    return MPC_QP_UNBOUNDED;
}

/* A row of zeros has no scale for the verdict to go by. It has bounds only if it breaks them. */
static int breaks_empty_row(mpc_sparse_qp *s)
{
    for (int i = 0, k = s->n; i < s->m; i++, k++) {
        if (qp_entries(s, k) || (s->lower[i] <= 0 && s->upper[i] >= 0)) continue;
        qp_clear(s->n + s->m, s->certificate);
        s->certificate[k] = s->lower[i] > 0 ? -1 : 1;
        return 1;
    }
    return 0;
}

/* The verdict excuses an error that is tiny beside the largest entry of x. For a variable that hardly enters the
 * problem, that may be more than its whole range. */
static void keep_tiny_bounds(mpc_sparse_qp *s, double *x)
{
    for (int i = 0, k = s->n; i < s->m; i++, k++) {
        if (!qp_is_plain_bound(s, k)) continue;
        const int j = s->row[s->start[k]];
        const double a = s->value[s->start[k]], inside = qp_clip(a * x[j], s->lower[i], s->upper[i]);
        if (fabs(a * x[j] - inside) > 2 * s->tol * fabs(inside)) x[j] = inside / a;
    }
}

static double cost_of(mpc_sparse_qp *s, const double *point)
{
    double cost = 0;
    mpc_qp_multiply(s, point);
    for (int j = 0; j < s->n; j++) cost += point[j] * (s->Px[j] / 2 + s->q[j]);
    return cost / s->cost_scale;
}

mpc_qp_status mpc_qp_solve(mpc_sparse_qp *s, double tol, int max_iter, double *point, double *cost, int *iterations)
{
    s->tol = tol;
    s->max_iter = max_iter;
    s->iterations = 0;
    s->work = s->polled_at = 0;
    mpc_qp_status status = breaks_empty_row(s) ? MPC_QP_INFEASIBLE : search(s);
    if (status == MPC_QP_UNBOUNDED) status = confirm_ray(s, point);
    if (status == MPC_QP_SOLVED) keep_tiny_bounds(s, s->best);

    const int proven = status == MPC_QP_INFEASIBLE || status == MPC_QP_UNBOUNDED;
    const double *answer = proven ? s->certificate : s->best;
    for (int k = 0; k < s->n + s->m; k++) point[k] = answer[k] * s->scale[k] / (k < s->n ? 1 : s->cost_scale);
    *cost = !proven ? cost_of(s, answer) : status == MPC_QP_INFEASIBLE ? HUGE_VAL : -HUGE_VAL;
    *iterations = s->iterations;
    if (status == MPC_QP_SOLVED && qp_norm(s->n + s->m, point) == HUGE_VAL) status = MPC_QP_NUMERICAL;

    /* Iterates that diverged, and the penalty that followed them, would only spoil the next solve. */
    if (proven || status == MPC_QP_NUMERICAL) mpc_qp_reset(s);
    else if (status == MPC_QP_SOLVED) qp_copy(s->n + s->m, s->best, s->point);
    return status;
}
