/* What a solver holds.
 *
 * The state z is x, followed by u_{k-1} where there are rates. A stage is (z, u).
 * A trajectory is N + 1 padded stages; a row array is N padded sets of rows.
 * The plan is target + free + move: the reference, the unconstrained optimum's error from it,
 * and the limits' correction. The methods work on the correction alone, so large coordinates
 * never enter their iterations. */
#ifndef MPC_WORKSPACE_H
#define MPC_WORKSPACE_H

#include "dense.h"
#include "mpc.h"

/* Sizes, with the padded ones ending in p. */
typedef struct {
    int N, x, u, z, s, rows;
    int up, zp, sp, rp;
    int trajectory, all_rows, all_inputs; /* lengths over the whole horizon */
    int gain;                             /* length of one stage of a factor */
} mpc_dims;

/* A Riccati factorisation. With Quu = L L', a stage holds
 *     (K, -L^-T) as (u, s),    K' as (z, u),    L^-1 as (u, u),    for the policy u = K z - L^-T w. */
typedef struct {
    mpc_real *gains;
    int settled; /* stages 0..settled share the first gain */
} mpc_factor;

/* An active row. */
typedef struct {
    int row;                  /* its index in a row array */
    int side;                 /* 1 at its upper bound, -1 at its lower, 0 for an equality */
    int length;               /* of the response */
    const mpc_real *response; /* l, such that the row's value is -l'w */
} mpc_member;

#define MPC_CANDIDATES 16 /* violated rows that the active set tries between two rollouts */

/* Derived data that mpc_set has outdated. */
enum {
    MPC_STALE_MODEL = 1,
    MPC_STALE_WEIGHTS = 2,
    MPC_STALE_ROWS = 4,
    MPC_STALE_BIAS = 8,
    MPC_STALE_TERMINAL = 16,
    MPC_STALE_FACTOR = 32,
    MPC_STALE_TARGET = 64,
    MPC_STALE_REACH = 128,
    MPC_STALE_PENALTY = 256,
    MPC_STALE_ACTIVE = 512,
    MPC_STALE_ALL = 1023
};

struct mpc_solver {
    mpc_shape shape;
    mpc_settings settings;
    unsigned stale;

    /* As stated. */
    mpc_row *row;
    mpc_real *Ft;                                /* (A B)' as (s, z) */
    mpc_real *c;                                 /* (N, x) */
    mpc_real *Q, *R, *R_du;                      /* unpadded */
    mpc_real *Qf;                                /* (z, z), with columns sp apart */
    mpc_real *stated_rows;                       /* (s, rows) */
    mpc_real *offset, *lower, *upper, *softness; /* row arrays */
    int soft;                                    /* some row is */
    mpc_real *target;                            /* trajectory */

    /* Derived. */
    mpc_real *F;      /* (A B) as (z, s) */
    mpc_real *W;      /* the stage cost's Hessian, (s, s) */
    mpc_real *G, *Gt; /* the rows as functions of a stage, (rows, s), and the transpose */
    mpc_real *bias;   /* row array: y = G (z, u) + bias */
    mpc_factor factor;
    mpc_real *input_scale; /* (u): the curvature that each input would have, were none degenerate */
    mpc_real *damping;     /* (s): proximal weights, where the Hessian is singular */
    int damped;
    int damped_by_rows;    /* the damping depends on the limits, so the factor does */
    mpc_real *drift;       /* trajectory: by how much the target misses the dynamics */
    int drifts;            /* otherwise drift and feedforward are zero, and not set */
    mpc_real *feedforward; /* (N, u) */
    mpc_real *y_target;    /* row array */
    mpc_real *reach;       /* row array: sqrt(S_ii), how far a unit of effort moves a row */
    mpc_real *stiffness;   /* row array: 1 / S_ii, kept finite */

    /* One solve. */
    mpc_real *start;               /* (z): z_0 */
    mpc_real *free, *move;         /* trajectories */
    mpc_real *centre, *last_plan;  /* trajectories: the damping's centre, and the plan that set it */
    mpc_real *w;                   /* (N, u) */
    mpc_real *y_free, *y;          /* row arrays: the rows at target + free, and their move */
    mpc_real *low, *high;          /* row arrays: the bounds on y */
    mpc_real *tolerance;           /* row array */
    mpc_real *scale;               /* (rows), as the tolerance last took it */
    mpc_real *lambda;              /* row array: multipliers, positive at an upper bound */
    mpc_real effort, least_effort; /* about |w|, as the tolerance last took it; and its floor */
    int iterations;
    int excused;     /* a hard limit was bent, within the loose tolerance */
    int handed_over; /* to Newton's method, for the rest of this solve */
    int limited;     /* the unconstrained optimum broke a limit; otherwise move, y and lambda are void */
    mpc_status status;

    /* The warm start. */
    int warm, shift;
    mpc_real *last_lambda, *last_y; /* row arrays */
    mpc_real *past_scale;           /* (rows): the scale in recent solves */

    /* The dual active set. */
    int count;
    mpc_member *members;
    unsigned char *is_member; /* for each entry of a row array */
    mpc_real *J;              /* lower triangular, with J'J the inverse of S over the members */
    mpc_real *multiplier, *coupling, *direction, *carry; /* (capacity) */
    mpc_real *remainder;                                 /* (N, u) */
    mpc_real *responses;                                 /* a pool */
    int *response_at;                                    /* for each entry of a row array, a place in the pool or -1 */
    int pool_size, pool_used;

    /* ADMM and Newton's method. */
    mpc_factor cached, adapted;
    mpc_real *rho, *v, *z, *force, *curvature, *normal;                 /* row arrays */
    mpc_real *factored_curvature, *factored_normal, *dy, *trial, *bend; /* row arrays */
    mpc_real *step, *gradient;                                          /* trajectories */

    /* Scratch. */
    mpc_real *adjoint;      /* trajectory */
    mpc_real *matrix[6];    /* (s, s) */
    mpc_real *loaded[2];    /* (s, rows) */
    mpc_real *stage[2];     /* (s) */
    mpc_real *row_scale[2]; /* (rows) */
};

MPC_INLINE mpc_shape mpc_shape_of(const mpc_solver *s)
{
#ifdef MPC_FIXED_SHAPE
    const mpc_shape fixed = MPC_FIXED_SHAPE;
    (void)s;
    return fixed;
#else
    return s->shape;
#endif
}

MPC_INLINE mpc_dims mpc_dims_for(mpc_shape shape, int z, int u)
{
    mpc_dims n;
    n.N = shape.horizon, n.x = shape.nx, n.u = u, n.z = z, n.s = z + u, n.rows = shape.rows;
    n.up = mpc_pad(u), n.zp = mpc_pad(z), n.sp = mpc_pad(n.s), n.rp = mpc_pad(n.rows);
    n.trajectory = (n.N + 1) * n.sp, n.all_rows = n.N * n.rp, n.all_inputs = n.N * u;
    n.gain = n.up * n.s + n.zp * u + n.up * u;
    return n;
}

MPC_INLINE mpc_dims mpc_dims_of(const mpc_solver *s)
{
    const mpc_shape shape = mpc_shape_of(s);
    return mpc_dims_for(shape, shape.nx + (shape.rates ? shape.nu : 0), shape.nu);
}

/* Rows that look ahead contain A and B, so G varies where the model does. */
MPC_INLINE int mpc_rows_vary(mpc_shape shape) { return shape.varying_rows || shape.varying_model; }

/* Stage k of a matrix that may be the same for all stages. */
MPC_INLINE mpc_real *mpc_at(mpc_real *first, int varies, int k, int size) { return varies ? first + k * size : first; }

MPC_INLINE mpc_real *mpc_F(const mpc_solver *s, mpc_dims n, int k)
{
    return mpc_at(s->F, mpc_shape_of(s).varying_model, k, n.zp * n.s);
}
MPC_INLINE mpc_real *mpc_Ft(const mpc_solver *s, mpc_dims n, int k)
{
    return mpc_at(s->Ft, mpc_shape_of(s).varying_model, k, n.sp * n.z);
}
MPC_INLINE mpc_real *mpc_W(const mpc_solver *s, mpc_dims n, int k)
{
    return mpc_at(s->W, mpc_shape_of(s).varying_weights, k, n.sp * n.s);
}
MPC_INLINE mpc_real *mpc_G(const mpc_solver *s, mpc_dims n, int k)
{
    return mpc_at(s->G, mpc_rows_vary(mpc_shape_of(s)), k, n.rp * n.s);
}
MPC_INLINE mpc_real *mpc_Gt(const mpc_solver *s, mpc_dims n, int k)
{
    return mpc_at(s->Gt, mpc_rows_vary(mpc_shape_of(s)), k, n.sp * n.rows);
}

MPC_INLINE mpc_real *mpc_gain(const mpc_factor *f, mpc_dims n, int k)
{
    return f->gains + mpc_more(k - f->settled, 0) * n.gain;
}
MPC_INLINE int mpc_gain_Kt(mpc_dims n) { return n.up * n.s; }
MPC_INLINE int mpc_gain_root(mpc_dims n) { return n.up * n.s + n.zp * n.u; }

/* Entry i of the plan, as a trajectory, less the target or as it is. */
MPC_INLINE mpc_real mpc_plan_error(const mpc_solver *s, int i) { return s->free[i] + (s->limited ? s->move[i] : 0); }
MPC_INLINE mpc_real mpc_planned(const mpc_solver *s, int i) { return s->target[i] + mpc_plan_error(s, i); }

/* How far `value` lies outside the stated bounds of entry i of a row array. */
MPC_INLINE mpc_real mpc_breach(const mpc_solver *s, int i, mpc_real value)
{
    return mpc_abs(value - mpc_clip(value, s->lower[i], s->upper[i]));
}

/* Whether entry i of a row array is a row of zeros. */
MPC_INLINE int mpc_row_is_empty(const mpc_solver *s, mpc_dims n, int i)
{
    const mpc_real *g = mpc_Gt(s, n, i / n.rp) + i % n.rp * n.sp;
    return mpc_dot(n.s, g, g) == 0;
}

/* The room for row j of J: its j + 1 entries, then zeros, enough to load whole registers from the second on. */
MPC_INLINE int mpc_row_room(int j) { return mpc_pad(j) + MPC_LANES; }

/* Where row j of J starts: the sum of the rooms before it. */
MPC_INLINE int mpc_triangle(int j)
{
    const int blocks = (j + MPC_LANES - 1) / MPC_LANES, rest = (j + MPC_LANES - 1) % MPC_LANES;
    return MPC_LANES * ((blocks + 1) * (MPC_LANES * blocks + 2 * rest) / 2 - (MPC_LANES - 1));
}

#endif
