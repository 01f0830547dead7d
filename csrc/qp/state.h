/* The sparse solver's memory, and the steps that its files share. All of it is in equilibrated units. */
#ifndef MPC_QP_STATE_H
#define MPC_QP_STATE_H

#include <float.h>
#include <math.h>
#include <string.h>

#include "sparse.h"

#define QP_SLACK_ROW 1e40 /* 1/rho of a row that exerts no force */
#define QP_HOST_WORK 1e5  /* what a call to the host costs, however small the matrix */
#define QP_AMPLY 1e-3     /* of tol: the error at which more accuracy is not worth a step */
#define QP_DIRECTIONS 10  /* that refinement may take, each with one solve */

/* The kinds of data whose range the scaling watches: P's diagonal, q and the bounds. */
enum { QP_CURVATURE, QP_SLOPE, QP_BOUND, QP_KINDS };

/* How large x and the cost's gradient are. Their ratio is the unit of sigma and rho. */
typedef struct {
    double x, gradient;
} qp_sizes;

/* As shares of those. */
typedef struct {
    double primal, dual;
} qp_residuals;

/* One finite bound of an inequality, for the interior-point method: sign * (a'x - bound) + slack = 0. */
typedef struct {
    int row;
    double sign, bound, slack, force, d_slack, d_force, weight, shift;
} qp_side;

struct mpc_sparse_qp {
    int n, m;
    const int *start, *row;
    double *value, *P_diagonal; /* K's diagonal changes, so P's is kept apart */
    double *stated_q, *lower, *upper;
    const double *q; /* stated_q, or zeros while only feasibility is in question */
    double *zeros, *spare_P;
    double *scale, cost_scale;
    double excess;     /* of the data over their safe range, when a new scale was last sought */
    int curved;        /* P is not zero */
    double expected_x; /* the size of x, as far as the data tell */

    mpc_qp_host host;
    mpc_qp_ldl ldl[2];
    int factorised[2];

    /* This solve. Work is counted in multiply-adds, so that a solve is repeatable. */
    mpc_qp_status status;
    double tol;
    int iterations, max_iter;
    double work, polled_at, factor_work, solve_work;
    double *best, best_error;
    double *certificate;

    /* ADMM: its point, its last step, Ax kept inside the bounds, and the penalties. A row's rho is the penalty times
     * its lean. */
    double *point, *change, *z, *rho, *lean, penalty, sigma;

    /* Polishing and the interior-point method. A row is held at its upper (1) or lower (-1) bound, or is not (0). */
    double *trial, *step, *rhs, *diagonal;
    signed char *held, *factorised_held;
    qp_side *sides;

    /* Scratch. */
    double *product, *magnitude, *Px, *Px_magnitude, *permuted;
    double *residual, *weight, *directions; /* of refinement */
};

static inline double qp_min(double a, double b) { return a < b ? a : b; }
static inline double qp_max(double a, double b) { return a > b ? a : b; }
static inline double qp_clip(double v, double lower, double upper) { return qp_min(qp_max(v, lower), upper); }
static inline int qp_is_equality(const mpc_sparse_qp *s, int i) { return s->lower[i] == s->upper[i]; }
static inline int qp_entries(const mpc_sparse_qp *s, int k) { return s->start[k + 1] - s->start[k] - 1; }
static inline int qp_is_plain_bound(const mpc_sparse_qp *s, int k) { return k >= s->n && qp_entries(s, k) == 1; }
static inline void qp_copy(int count, const double *from, double *to) { memcpy(to, from, sizeof *to * (size_t)count); }
static inline void qp_clear(int count, double *v) { memset(v, 0, sizeof *v * (size_t)count); }

/* The largest magnitude, or infinity if there is a NaN. */
static inline double qp_norm(int count, const double *v)
{
    double most = 0, sum = 0;
    for (int i = 0; i < count; i++) {
        most = qp_max(most, fabs(v[i]));
        sum += fabs(v[i]);
    }
    return sum == sum ? most : HUGE_VAL;
}

/* The smaller of a row's bounds that are neither zero nor infinite; or zero. */
static inline double qp_telling_bound(const mpc_sparse_qp *s, int i)
{
    const double a = fabs(s->lower[i]), b = fabs(s->upper[i]),
                 least = qp_min(a > 0 ? a : HUGE_VAL, b > 0 ? b : HUGE_VAL);
    return least < HUGE_VAL ? least : 0;
}

/* In four sums, as one would wait on its own latency. */
static inline double qp_dot(int count, const double *a, const double *b)
{
    double sum[4] = {0, 0, 0, 0};
    int k = 0;
    for (; k + 4 <= count; k += 4)
        for (int i = 0; i < 4; i++) sum[i] += a[k + i] * b[k + i];
    for (; k < count; k++) sum[0] += a[k] * b[k];
    return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

static inline void qp_add_multiple(int count, double times, const double *v, double *sum)
{
    for (int k = 0; k < count; k++) sum[k] += times * v[k];
}

/* assemble.c */
double mpc_qp_entry(mpc_qp_matrix M, int i, int j);

/* setup.c */

/* The first call puts zero in the place of P, and the next puts it back. */
void mpc_qp_swap_P(mpc_sparse_qp *s);

/* units.c */

/* Out: a scale (n + m) that undoes the caller's units. `data` is q, and then a bound of each row, or zero. */
void mpc_qp_undo_units(mpc_sparse_qp *s, const double *data, double *scale);

/* scale.c */
void mpc_qp_equilibrate(mpc_sparse_qp *s);
/* Scales anew if that narrows a very wide range of q or the bounds. Returns whether it did. */
int mpc_qp_rescale(mpc_sparse_qp *s);

/* kkt.c */

/* product = (Px + A'y, Ax), and Px. */
void mpc_qp_multiply(mpc_sparse_qp *s, const double *point);
/* The same sums over absolute values: Px_magnitude, and from that, magnitude. */
void mpc_qp_measure_P(mpc_sparse_qp *s, const double *point);
void mpc_qp_measure_A(mpc_sparse_qp *s, const double *point);
/* Factorises [P A'; A 0] + diag(s->diagonal), moved away from singularity by at least sigma and delta. Returns the
 * factor by which rounding forced those up, or zero if the solve has ended. */
double mpc_qp_factorise(mpc_sparse_qp *s, mpc_qp_slot slot, double sigma, double delta);
/* v = K^-1 v. */
void mpc_qp_backsolve(mpc_sparse_qp *s, mpc_qp_slot slot, double *v);

/* refine.c */

/* step = ([P A'; A 0] + diag(s->diagonal))^-1 rhs, by refinement on the Newton factor, until the residual is
 * `reduction` times the first. Returns how many solves. */
int mpc_qp_refine(mpc_sparse_qp *s, qp_sizes size, double reduction);

/* verdict.c */

/* The sizes at a point, for which it calls mpc_qp_multiply and mpc_qp_measure_P. */
qp_sizes mpc_qp_sizes(mpc_sparse_qp *s, const double *point);
/* How far a point is from optimal, to compare with tol. Keeps the best point. */
double mpc_qp_judge(mpc_sparse_qp *s, const double *point);

/* certificates.c */

/* Ends the solve if a step from `point` proves that there is no feasible point, or no least cost. */
void mpc_qp_certify(mpc_sparse_qp *s, const double *point, const double *step);

/* solve.c */

/* Counts one iteration, unless the solve has ended or must end now. */
int mpc_qp_may_iterate(mpc_sparse_qp *s);

/* admm.c */
void mpc_qp_admm_start(mpc_sparse_qp *s);
void mpc_qp_admm_iterate(mpc_sparse_qp *s, int count);
/* From the product with ADMM's point. */
qp_residuals mpc_qp_admm_residuals(const mpc_sparse_qp *s, qp_sizes size);
void mpc_qp_admm_adapt(mpc_sparse_qp *s, qp_sizes size, qp_residuals left);
/* Raises rho on the held rows and lowers it on the rest, which is halfway to polishing. */
void mpc_qp_admm_lean(mpc_sparse_qp *s);
/* Sets `held` from ADMM's multipliers, and returns how many rows that changed. */
int mpc_qp_admm_guess(mpc_sparse_qp *s);

/* polish.c */

/* Solves with the held rows as equalities, from `trial`, and corrects the guess for a few rounds. */
void mpc_qp_polish(mpc_sparse_qp *s, int most_rounds);

/* interior.c */

/* Starts at the x of `near`, with slacks and forces `spread` times the sizes there. Leaves its last point in `trial`,
 * with `held` to match. `regularity` is the first factor's sigma and 1/rho, as a share of their units. */
void mpc_qp_interior(mpc_sparse_qp *s, const double *near, double regularity, double spread);
/* Ends the solve if it finds that the rows conflict. */
void mpc_qp_seek_conflict(mpc_sparse_qp *s, const double *near);

#endif
