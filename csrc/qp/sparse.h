/* Sparse convex quadratic programs:  minimise x'Px/2 + q'x  subject to  lower <= Ax <= upper.
 * Every method solves with the quasi-definite matrix K = [P + sigma I, A'; A, -diag(1/rho)], and they differ only in
 * its diagonal. The host factorises K, so this part is for the desktop, and always in double precision.
 * A "point" is x (n) followed by y (m), as is any other vector of n + m entries. */
#ifndef MPC_QP_SPARSE_H
#define MPC_QP_SPARSE_H

#include <stddef.h>

typedef enum {
    MPC_QP_SOLVED,
    MPC_QP_INFEASIBLE,
    MPC_QP_UNBOUNDED,
    MPC_QP_MAX_ITER,
    MPC_QP_STOPPED, /* by the host */
    MPC_QP_NUMERICAL,
    MPC_QP_RUNNING
} mpc_qp_status;

/* K[order, order] = (I + L) diag(pivot) (I + L)', with L strictly lower triangular, in compressed columns. */
typedef struct {
    const int *start, *row, *order;
    const double *value, *pivot;
} mpc_qp_ldl;

/* ADMM keeps its factor while the other methods come and go. */
typedef enum { MPC_QP_FOR_ADMM, MPC_QP_FOR_NEWTON } mpc_qp_slot;

/* Each call returns zero to go on, and anything else to stop the solve. */
typedef struct {
    void *context;
    /* Factorise K as it stands. The arrays must last until the next call for the same slot. */
    int (*factorise)(void *context, mpc_qp_slot slot, mpc_qp_ldl *ldl);
    /* Called every few milliseconds. */
    int (*poll)(void *context);
} mpc_qp_host;

/* Compressed columns, sorted and with no duplicates. */
typedef struct {
    const int *start, *row;
    const double *value;
} mpc_qp_matrix;

/* Whether M, whose arrays hold `count` entries, is as described above, within its shape, and finite. */
int mpc_qp_is_sound(int height, int width, int count, mpc_qp_matrix M);

/* Whether there is no NaN, and no infinity unless that is allowed. */
int mpc_qp_are_numbers(int count, const double *v, int infinite);

/* Whether some number lies within each pair of bounds. */
int mpc_qp_are_ordered(int m, const double *lower, const double *upper);

/* Whether P (n, n) is neither symmetric, but for rounding, nor an upper triangle. If so, (i, j) is where. */
int mpc_qp_is_lopsided(int n, mpc_qp_matrix P, int *i, int *j);

/* Out: the upper triangle of [P A'; A 0], whose columns each end with their diagonal entry, zero or not. `start` has
 * n + m + 1 entries. `row` and `value` need room for those of P and A, and n + m more. */
void mpc_qp_assemble(int n, int m, mpc_qp_matrix P, mpc_qp_matrix A, int *start, int *row, double *value);

/* Writes M's entries into a row-major matrix of zeros. */
void mpc_qp_scatter(int width, mpc_qp_matrix M, double *dense);

/* Out: new values for the first n columns of an assembled K. They are a multiple of P, with as much added to the
 * diagonal as printing with six digits can take from an eigenvalue. Returns whether they are plainly semidefinite.
 * Scratch: n entries. */
int mpc_qp_cushion(int n, mpc_qp_matrix K, double *value, double *scratch);

typedef struct mpc_sparse_qp mpc_sparse_qp;

size_t mpc_qp_bytes(int n, int m, const int *start);

/* Lays a solver out in `memory`, which must be aligned for doubles. It keeps the arrays from mpc_qp_assemble,
 * equilibrates `value` in place, and from then on holds K there. */
mpc_sparse_qp *mpc_qp_create(int n, int m, const int *start, const int *row, double *value, mpc_qp_host host,
                             void *memory);

/* Out: the equilibration. The matrix was multiplied by `scale` (n + m) on both sides, and P also by the result. */
double mpc_qp_scale(const mpc_sparse_qp *s, double *scale);

/* Sets q (n) and the bounds (m), which are no limit from 1e20 on. Call it before the first solve. It may change the
 * equilibration, and then resets the solver. */
void mpc_qp_set(mpc_sparse_qp *s, const double *q, const double *lower, const double *upper);

/* Starts the next solve from this point, in place of the last answer. */
void mpc_qp_start_from(mpc_sparse_qp *s, const double *point);

/* Forgets the last answer and the penalty. */
void mpc_qp_reset(mpc_sparse_qp *s);

/* Out: the best point found, its cost, and the count of iterations. The point of an infeasible problem has a
 * certificate for y, and that of an unbounded one has a ray for x. */
mpc_qp_status mpc_qp_solve(mpc_sparse_qp *s, double tol, int max_iter, double *point, double *cost, int *iterations);

#endif
