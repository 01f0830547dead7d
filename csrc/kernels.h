/* The steps that the methods share, by the file that holds them. Arrays are as in workspace.h. */
#ifndef MPC_KERNELS_H
#define MPC_KERNELS_H

#include "workspace.h"

/* Relative tolerances. "Loose" is the most that a limit is ever bent, and only where a problem is
 * infeasible by so little: a closed loop that rides a limit is, by the last step's rounding. */
#define MPC_TOL_EXACT MPC_BY_PRECISION(1e-9, 1e-5)
#define MPC_TOL_ADMM MPC_BY_PRECISION(1e-6, 1e-4)
#define MPC_TOL_LOOSE MPC_BY_PRECISION(1e-6, 1e-4)
#define MPC_HAIR MPC_REAL(0.1) /* a breach within this share of the loose tolerance */

#define MPC_ROUNDING (32 * MPC_EPSILON)

/* A smaller breach is none, as its square would underflow. */
#define MPC_NOTHING MPC_BY_PRECISION(1e-100, 1e-14)

/* ---- problem.c ---- */

/* Each rebuilds derived matrices from the stated ones: F; W; G and Gt; bias. */
MPC_API void mpc_pack_model(mpc_solver *s);
MPC_API void mpc_pack_weights(mpc_solver *s);
MPC_API void mpc_pack_rows(mpc_solver *s);
MPC_API void mpc_pack_bias(mpc_solver *s);

/* W (s, s) = diag(Q, 0, R), with the Q on x_{q+1} and the R on u_r. */
MPC_API void mpc_stage_weights(const mpc_solver *s, int q, int r, mpc_real *W);

/* ---- riccati.c ---- */

#define MPC_LEAST_PIVOT MPC_BY_PRECISION(1e-11, 1e-6)

/* One step back: H = W + F'PF, from which u is eliminated. P (z, z), with columns sp apart, is P_{k+1}
 * on entry and P_k on return, and needs room for H. Out: one stage of a factor in `gain`.
 * Returns whether Quu is singular: a pivot was below `least_pivot` of its scale, and was raised.
 * Leaves the diagonal of H in stage[0], as the scale of P's rounding. Scratch: matrix[1] and [2]. */
MPC_API int mpc_riccati_step(mpc_solver *s, int k, const mpc_real *W, mpc_real *P, mpc_real *gain,
                             mpc_real least_pivot);

/* Whether `change` (z, z) is within `tol` of the cost-to-go of the last mpc_riccati_step. */
MPC_API int mpc_riccati_settled(const mpc_solver *s, const mpc_real *change, mpc_real tol);

/* Factorises the cost as stated, and sets the damping. */
MPC_API mpc_error mpc_factorise(mpc_solver *s);

/* Factorises the damped cost plus y' Omega y / 2, where Omega is as in mpc_bend. `normal` may be NULL. */
MPC_API void mpc_factorise_penalised(mpc_solver *s, const mpc_real *curvature, const mpc_real *normal, mpc_factor *f);

/* ---- damping.c ---- */

/* Sets input_scale. */
MPC_API void mpc_measure_inputs(mpc_solver *s);

/* Adds to the damping if the factor is `singular` or nearly so. Returns whether it did. Scratch: w, step. */
MPC_API int mpc_add_damping(mpc_solver *s, int singular);

typedef struct {
    mpc_real change; /* of the centre, last time; start from infinity */
    mpc_real size;   /* the plan's largest so far */
    int run;         /* slow moves in a row */
} mpc_centring;

/* Returns whether the plan is at the damping's centre. If not, moves the centre, and sets w to its feedforward. */
MPC_API int mpc_recentre(mpc_solver *s, mpc_centring *centring);

/* ---- dare.c ---- */

/* Replaces Qf, a first guess, by the solution of the last stage's Riccati equation. */
MPC_API mpc_error mpc_solve_dare(mpc_solver *s);

/* ---- sweep.c ---- */

/* From stage `last` down: g_k += F' g_{k+1},  w_k = L^-1 g_u,  g_z += K' g_u.
 * In: the linear cost g, a trajectory, which is destroyed. Out: w_0..w_last. */
MPC_API void mpc_backward(const mpc_solver *s, const mpc_factor *f, int last, mpc_real *g, mpc_real *w);

/* u_k = K z_k - L^-T w_k,  z_{k+1} = F (z_k, u_k) + drift_{k+1}.
 * In: z_0 at the head of `trajectory`; w and drift, either of which may be NULL. */
MPC_API void mpc_rollout(const mpc_solver *s, const mpc_factor *f, const mpc_real *w, const mpc_real *drift,
                         mpc_real *trajectory);

/* out_k = add_k + M_k x_k for N stages, where M (rows, cols) is one matrix unless it varies. */
MPC_API void mpc_stage_products(int N, int varies, int rows, int cols, const mpc_real *M, const mpc_real *x, int ldx,
                                const mpc_real *add, mpc_real *out, int ldo);

/* y = add + G trajectory */
MPC_API void mpc_row_values(const mpc_solver *s, const mpc_real *trajectory, const mpc_real *add, mpc_real *y);

/* g = add + G' force */
MPC_API void mpc_row_forces(const mpc_solver *s, const mpc_real *force, const mpc_real *add, mpc_real *g);

/* g = H trajectory, for the stated cost's Hessian H, with or without the damping. */
MPC_API void mpc_hessian_times(const mpc_solver *s, const mpc_real *trajectory, int damped, mpc_real *g);

/* The rollout of s->w from z_0 = 0, and its rows' values. */
MPC_API void mpc_apply(mpc_solver *s, const mpc_factor *f, mpc_real *move, mpc_real *y);

/* Minimises the factor's quadratic plus (add + G' force)' move, from z_0 = 0. Out: s->w, move, y. */
MPC_API void mpc_respond(mpc_solver *s, const mpc_factor *f, const mpc_real *force, const mpc_real *add, mpc_real *move,
                         mpc_real *y);

/* ---- reach.c ---- */

/* Sets reach and stiffness. */
MPC_API void mpc_measure_reach(mpc_solver *s);

/* ---- projection.c ---- */

/* One cone: rows first..last of a stage. */
typedef struct {
    int first, last, ball;
} mpc_cone;

/* Moves on to the next cone of a stage, if there is one. Start from MPC_BEFORE_CONES. */
#define MPC_BEFORE_CONES {0, -1, 0}
MPC_API int mpc_next_cone(const mpc_solver *s, mpc_cone *cone);

/* Gives all of a cone's rows the largest of their values, at one stage. */
MPC_API void mpc_share_over_cones(const mpc_solver *s, mpc_real *values);

/* |h| at one stage's rows y + move, where move may be NULL. */
MPC_API mpc_real mpc_head_norm(mpc_cone cone, const mpc_real *y, const mpc_real *move);

/* |h| - t, likewise. Positive outside the cone. */
MPC_API mpc_real mpc_cone_breach(mpc_cone cone, const mpc_real *y, const mpc_real *move);

/* z = the point that minimises rho |z - v|^2 / 2 plus the limits' cost: for hard limits, the projection.
 * Unless NULL, curvature and normal describe the derivative Omega of the force rho (v - z). */
MPC_API void mpc_project(const mpc_solver *s, const mpc_real *v, mpc_real *z, mpc_real *curvature, mpc_real *normal);

/* out = Omega y. On bounded rows Omega = diag(curvature). On a cone with the unit normal n, curvature a
 * on its head rows and b on its last, Omega = a (I - n n') + b (n, -1)(n, -1)'. */
MPC_API void mpc_bend(const mpc_solver *s, const mpc_real *curvature, const mpc_real *normal, const mpc_real *y,
                      mpc_real *out);

/* ---- residual.c ---- */

/* The user's tolerance, or else the method's. */
MPC_API mpc_real mpc_tol(const mpc_solver *s);

/* Sets the tolerance of each row, in its own units, for the current y. */
MPC_API void mpc_set_tolerance(mpc_solver *s, mpc_real tol);
MPC_API void mpc_set_loose_tolerance(mpc_solver *s);

/* The largest |a - b| / tolerance. b may be NULL. */
MPC_API mpc_real mpc_excess(const mpc_solver *s, const mpc_real *a, const mpc_real *b);

/* ---- verdict.c ---- */

/* Whether y is near z by the scale of the unconstrained plan. A plan that diverges inflates every other scale. */
MPC_API int mpc_is_near_limits(mpc_solver *s);

/* The last word on a plan that a method calls solved. */
MPC_API mpc_status mpc_vouch(mpc_solver *s);

/* ---- infeasibility.c ---- */

typedef enum {
    MPC_NO_CONFLICT,
    MPC_SUSPECTED_CONFLICT, /* a feasible plan is far away, if there is one; the verdict should a method fail */
    MPC_PROVEN_CONFLICT
} mpc_conflict;

/* What the direction nu, a row array that is destroyed, shows of the hard limits.
 * Leaves the tolerance loose. Scratch: adjoint, w. */
MPC_API mpc_conflict mpc_find_conflict(mpc_solver *s, mpc_real *nu);

/* ---- responses.c and inverse_factor.c: the dual active set's linear algebra ---- */

/* Empties the active set and the pool of responses. */
MPC_API void mpc_forget_responses(mpc_solver *s);

/* Makes room for MPC_CANDIDATES more responses. May move the members'. */
MPC_API void mpc_reserve_responses(mpc_solver *s);

/* Sets a member's response and length from its row. Scratch: adjoint. */
MPC_API void mpc_find_response(mpc_solver *s, mpc_member *member);

/* out += a * sum_j weight_j l_j, over the members. */
MPC_API void mpc_add_responses(const mpc_solver *s, mpc_real a, const mpc_real *weight, mpc_real *out);

/* out += J'J b, the inverse of S over the members. Zeroes b's padding. */
MPC_API void mpc_add_inverse_times(const mpc_solver *s, mpc_real *b, mpc_real *out);

/* What a row adds to the members. */
typedef struct {
    mpc_real pivot; /* the Schur complement of S */
    mpc_real mass;  /* what its square root would be without cancellation */
    int length;     /* of the remainder */
} mpc_novelty;

/* Splits a row's response as l = sum_j direction_j l_j + remainder. */
MPC_API mpc_novelty mpc_split_response(mpc_solver *s, const mpc_member *member);

/* Adds the row that was split last. */
MPC_API void mpc_append_member(mpc_solver *s, const mpc_member *member, mpc_real pivot, mpc_real multiplier);

/* Removes member i, and changes the others' multipliers so that those rows keep their values. */
MPC_API void mpc_remove_member(mpc_solver *s, int i);

MPC_API void mpc_remove_all_members(mpc_solver *s);

/* ---- The methods. Each starts from lambda where s->warm, and sets move, y and lambda. ---- */

/* Returns MPC_NUMERICAL where it gives up: too many rows are active, or they are too nearly dependent. */
MPC_API mpc_status mpc_active_set(mpc_solver *s);
MPC_API mpc_status mpc_newton(mpc_solver *s);
MPC_API mpc_status mpc_admm(mpc_solver *s);

/* Sets rho to ADMM's starting penalty, and factorises for it unless that is cached. */
MPC_API void mpc_start_penalty(mpc_solver *s);

/* ---- report.c ---- */

/* Makes u_k (u) finite, and clips it to the hard rate limits from u_prev, and then to the hard input bounds. */
MPC_API void mpc_clip_input(const mpc_solver *s, int k, const mpc_real *u_prev, mpc_real *u);

#endif
